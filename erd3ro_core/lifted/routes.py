"""The lifted method: one summed cut an evaluation, in a space whose size does not grow with n.

It takes the simplest route that is exact: cutting planes where the cost is convex, the envelope where
one price makes it nonconvex, and otherwise a small master problem on SCIP or Gurobi.
"""

import contextlib
from types import ModuleType

import numpy as np

from erd3ro_core.builders.formulation import Formulation
from erd3ro_core.builders.master import accept, add_summed_cuts, iterate, planes_for_the_rest, seed
from erd3ro_core.instance.planes import CuttingPlanes
from erd3ro_core.instance.progress import INTERPOLATED, Search
from erd3ro_core.instance.shape import is_convex, pivots, price_pieces
from erd3ro_core.learning.responses import Affine
from erd3ro_core.lifted.coupling import NoFiniteRange
from erd3ro_core.lifted.one_price import solve_one_price
from erd3ro_core.lifted.scouting import scout


def solve_lifted(search: Search, solver: ModuleType) -> None:
    instance, held, movable = search.instance, pivots(search.instance), search.lower < search.upper
    integers = set(np.flatnonzero(instance.problem.integer & movable[:-1]).tolist())
    if not integers and not movable[held].any():
        planes = planes_for_the_rest(search)
        planes.hold(search.start, instance.start_moments)
        return _descend(search, planes)
    if (
        len(held) == 1
        and movable[held[0]]
        and integers <= set(held)
        and (pieces := price_pieces(instance, held[0]))
    ):
        search.doubt = "" if pieces.exact else INTERPOLATED
        with contextlib.suppress(NoFiniteRange):
            return solve_one_price(search, held[0], pieces)
    if not integers and is_convex(instance):
        return _descend(search, _along_the_line(search))
    return _solve_master(search, solver)


def _descend(search: Search, planes: CuttingPlanes) -> None:
    """Cut in stages, each of which closes most of the open gap and leaves a bound."""
    before = None
    while not search.closed and before != (search.cost, search.bound):
        before = search.cost, search.bound
        search.record(planes.minimize(lambda cost: search.accuracy(cost, 0.1), search.cutoff).bound)


def _along_the_line(search: Search) -> CuttingPlanes:
    """Cutting planes over every decision, for a linear model under which the cost is convex."""
    instance, response = search.instance, search.instance.response
    assert isinstance(response, Affine)
    slopes = np.zeros((2 * instance.d, len(instance.units)))
    slopes[: instance.d, instance.driving] = response.slope
    planes = CuttingPlanes(search, np.arange(len(instance.units)))
    planes.hold(instance.start, instance.start_moments, slopes)
    return planes


def _solve_master(search: Search, solver: ModuleType) -> None:
    instance, form, planes = (
        search.instance,
        Formulation(search, solver, lifted=True),
        planes_for_the_rest(search),
    )
    cost, sent = form.program.variables(1, unit=instance.money), 0

    def send_cuts() -> None:
        nonlocal sent
        add_summed_cuts(form, cost, search.cuts[sent:])
        sent = len(search.cuts)

    def refine(point: np.ndarray, moments: np.ndarray) -> None:
        if result := accept(search, point):
            planes.hold(point, result.moments)
            planes.minimize(lambda cost: search.accuracy(cost, 0.01), search.cost)
        if not result or not np.allclose(result.moments, moments, rtol=1e-6):
            search.evaluate(point, moments, allowed=False)  # so that the master does not return here
        send_cuts()

    seed(search)
    scout(search, planes)
    send_cuts()
    iterate(form, cost + form.multiplier * search.radius, refine)
