"""The lifted method: one summed cut an evaluation, in a space whose size does not grow with n.

It takes the simplest route that is exact: cutting planes where the cost is convex, the envelope where
one price makes it nonconvex, a listing where a few discrete decisions do, and otherwise a small master
problem on SCIP or Gurobi.
"""

import contextlib
from dataclasses import replace
from types import ModuleType

import numpy as np

from erd3ro.engine.adversary.move_search import Unproved
from erd3ro.engine.cutting.cutting_planes import POLISHED, CuttingPlanes
from erd3ro.engine.cutting.evaluation import evaluate_point, proved_cost
from erd3ro.engine.cutting.progress import INTERPOLATED, Exhausted, Progress, Unbounded
from erd3ro.engine.instance.nonconvexity import is_convex, pivots, price_pieces
from erd3ro.engine.lifted.coupling import NoFiniteRange
from erd3ro.engine.lifted.curved import solve_on_curve
from erd3ro.engine.lifted.forecast_branching import needs_branching, solve_by_branching
from erd3ro.engine.lifted.listing import listed_decisions, solve_by_listing
from erd3ro.engine.lifted.one_price import solve_one_price
from erd3ro.engine.lifted.small_master import solve_small_master
from erd3ro.engine.lifted.trust_region import without_a_price
from erd3ro.learning.responses import Affine

STAGE_SHARE = 0.1  # of the open gap, which a stage of cutting planes leaves open


def solve_lifted(progress: Progress, solver: ModuleType) -> None:
    """Where the adversary's moves were only searched for, start again until the best cost is proved."""
    if needs_branching(progress.instance):
        return solve_by_branching(progress, lambda node: _take_a_route(node, solver))
    while True:
        try:
            _take_a_route(progress, solver)
        except (Exhausted, Unbounded):
            if _stands(progress):
                raise
        else:
            if _stands(progress):
                return


def _stands(progress: Progress) -> bool:
    """Whether no move was missed at the best point. If one was, the point gets its true cost."""
    instance, best = progress.instance, progress.best
    if instance.lists_moves or not best:
        return True
    moments = instance.predict(best.point)
    try:
        cost, moves = proved_cost(instance, replace(best, moments=moments), progress.deadline)
    except Unproved:  # which the last check will report
        progress.check_time()
        raise Exhausted from None
    if cost <= best.cost + POLISHED * progress.slack(cost if cost < np.inf else 0):
        return True
    progress.best, progress.cost, progress.start = None, np.inf, best.point
    progress.keep(evaluate_point(instance, best.point, moments, moves=moves))
    return False


def _take_a_route(progress: Progress, solver: ModuleType) -> None:
    instance, held, movable = progress.instance, pivots(progress.instance), progress.lower < progress.upper
    discrete = set(np.flatnonzero(instance.domain.discrete & movable).tolist())
    if not discrete and not movable[held].any():
        planes = without_a_price(progress)
        planes.hold(progress.start, instance.start_moments)
        return _descend(progress, planes)
    if solve_on_curve(progress):
        return None
    one_price = len(held) == 1 and movable[held[0]] and discrete <= set(held)
    if one_price and (pieces := price_pieces(instance, held[0])):
        progress.doubt = progress.doubt if pieces.exact else INTERPOLATED
        with contextlib.suppress(NoFiniteRange):
            return solve_one_price(progress, held[0], pieces)
    if not discrete and is_convex(instance):
        return _descend(progress, _along_the_line(progress))
    if held and (listed := listed_decisions(instance)):
        return solve_by_listing(progress, listed)
    return solve_small_master(progress, solver)


def _descend(progress: Progress, planes: CuttingPlanes) -> None:
    """Cut in stages, each of which closes most of the open gap and leaves a bound."""
    before = None
    while not progress.closed and before != (progress.cost, progress.bound):
        before = progress.cost, progress.bound
        progress.record(
            planes.minimize(lambda cost: progress.accuracy(cost, STAGE_SHARE), progress.cutoff).bound
        )


def _along_the_line(progress: Progress) -> CuttingPlanes:
    """Cutting planes over every decision, for a linear model under which the cost is convex."""
    instance, response = progress.instance, progress.instance.outlook.response
    assert isinstance(response, Affine)
    slopes = np.zeros((len(instance.start_moments), len(instance.start)))
    slopes[: instance.d, instance.driving] = response.slope
    planes = CuttingPlanes(progress, np.arange(len(instance.start)), by_group=False)
    planes.hold(instance.start, instance.start_moments, slopes)
    return planes
