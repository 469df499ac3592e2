"""The lifted method: one summed cut an evaluation, in a space whose size does not grow with n.

It takes the simplest route that is exact: cutting planes where the cost is convex, the envelope where
one price makes it nonconvex, and otherwise a small master problem on SCIP or Gurobi.
"""

import contextlib
from types import ModuleType

import numpy as np

from erd3ro_core.instance.planes import CuttingPlanes
from erd3ro_core.instance.progress import INTERPOLATED, Progress
from erd3ro_core.instance.shape import is_convex, pivots, price_pieces
from erd3ro_core.learning.responses import Affine
from erd3ro_core.lifted.coupling import NoFiniteRange
from erd3ro_core.lifted.one_price import solve_one_price
from erd3ro_core.lifted.small_master import solve_small_master
from erd3ro_core.lifted.trust_region import without_a_price

STAGE_SHARE = 0.1  # of the open gap, which a stage of cutting planes leaves open


def solve_lifted(progress: Progress, solver: ModuleType) -> None:
    instance, held, movable = progress.instance, pivots(progress.instance), progress.lower < progress.upper
    discrete = set(np.flatnonzero(instance.domain.discrete & movable).tolist())
    if not discrete and not movable[held].any():
        planes = without_a_price(progress)
        planes.hold(progress.start, instance.start_moments)
        return _descend(progress, planes)
    one_price = len(held) == 1 and movable[held[0]] and discrete <= set(held)
    if one_price and (pieces := price_pieces(instance, held[0])):
        progress.doubt = progress.doubt if pieces.exact else INTERPOLATED
        with contextlib.suppress(NoFiniteRange):
            return solve_one_price(progress, held[0], pieces)
    if not discrete and is_convex(instance):
        return _descend(progress, _along_the_line(progress))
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
    planes = CuttingPlanes(progress, np.arange(len(instance.start)))
    planes.hold(instance.start, instance.start_moments, slopes)
    return planes
