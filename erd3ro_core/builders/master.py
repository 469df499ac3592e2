"""The loop around a nonconvex master problem, shared by Algorithm 1 and the lifted method."""

from collections.abc import Callable

import numpy as np

from erd3ro_core.builders.formulation import Formulation
from erd3ro_core.instance.evaluation import Evaluation
from erd3ro_core.instance.planes import CuttingPlanes
from erd3ro_core.instance.progress import REACHES, Search, TimeUp, Unbounded
from erd3ro_core.instance.shape import pivots
from erd3ro_core.instance.units import constraint_rows
from erd3ro_core.solvers.expression import Expression

# Takes the master's point and its forecast there; evaluates, and adds cuts to the master.
Refine = Callable[[np.ndarray, np.ndarray], None]


def iterate(form: Formulation, objective: Expression, refine: Refine) -> None:
    """Solve the master, refine it at its point, and repeat until the gap closes.

    Early masters are solved loosely: their bound is still valid, and their point as good a guess.
    """
    search, reach, loosest, tightest = form.search, 0, 1e-2, form.search.tol / 2
    while not search.closed and tightest > min(search.tol / 1e3, 1e-9):
        before = search.cost, search.bound
        open_gap = (search.cost - search.bound) / abs(search.cost) if 0 < abs(search.cost) < np.inf else 1
        gap = max(min(open_gap / 10, loosest), tightest)
        outcome, point = form.minimize(objective * search.priced, gap)  # first, any feasible point
        bound = np.inf if outcome.status == "infeasible" else outcome.bound if search.priced else -np.inf
        if boxed := outcome.status == "unbounded":  # look for the missing cuts inside a box
            form.program.bound(form.point, *search.box(REACHES[reach]))
            outcome, point = form.minimize(objective, gap)
            form.program.bound(form.point, search.lower, search.upper)
        search.bound, previous = max(search.bound, bound), search.latest
        if outcome.status == "time_limit":
            with search.overtime():
                if point is not None:
                    accept(search, point)
            search.record(bound)
            raise TimeUp
        if point is not None and outcome.values is not None:
            refine(point, form.moments.at(outcome.values))
        search.record(bound)
        if boxed and (point is None or search.cost - outcome.bound <= 0.02 * abs(outcome.bound)):
            if (reach := reach + 1) == len(REACHES):
                raise Unbounded
        elif not boxed and point is not None and not search.closed and _stalled(search, before, previous):
            accept(search, point, polish=True)
            if search.best:
                refine(search.best.point, search.best.moments)
            loosest = tightest = tightest / 10  # which tightens the solver's tolerances too


def _stalled(search: Search, before: tuple[float, float], previous: Evaluation | None) -> bool:
    noise = search.slack(search.cost) / 100 if search.best else 0
    if (
        search.cost < before[0] - noise
        or search.bound > before[1] + noise
        or not (previous and search.latest)
    ):
        return False
    return bool((abs(previous.point - search.latest.point) <= 1e-7 * search.instance.units)[:-1].all())


def accept(search: Search, point: np.ndarray, polish: bool = False) -> Evaluation | None:
    """Evaluate a solver's point through `predict()`. To `polish` is to repair what its tolerances left."""
    moments = search.instance.predict(point)
    if np.isnan(moments).any():
        return None
    result = search.evaluate(point, moments, allowed=satisfies_constraints(search, point, 1e-7))
    if polish and not search.closed:
        planes = planes_for_the_rest(search)
        planes.hold(point, moments)
        planes.minimize(lambda cost: search.slack(cost) / 10, search.cost)
    return result


def planes_for_the_rest(search: Search) -> CuttingPlanes:
    """Cutting planes over what is left when the pivots and the integers are held."""
    free = np.append(~search.instance.problem.integer, True)
    free[pivots(search.instance)] = False
    return CuttingPlanes(search, np.flatnonzero(free))


def seed(search: Search) -> list[Evaluation]:
    """Cuts from the typical point, and from far out along the decisions that have no bound."""
    instance, (low, high) = search.instance, search.box(REACHES[0])
    far = np.where(np.isinf(search.upper), high, np.where(np.isinf(search.lower), low, instance.start))
    far[instance.driving] = instance.start[instance.driving]
    far[:-1] = np.where(instance.problem.integer, far[:-1].round(), far[:-1])
    moments = instance.predict(instance.start)
    real = not np.isnan(moments).any()  # a cut from any other forecast is valid too
    return [
        search.evaluate(
            point,
            moments if real else instance.start_moments,
            allowed=real and satisfies_constraints(search, point, 1e-12),
        )
        for point in (instance.start, far)
    ]


def satisfies_constraints(search: Search, point: np.ndarray, tolerance: float) -> bool:
    rows, units = constraint_rows(search.instance.problem), search.instance.units[:-1]
    return bool(
        (
            rows @ np.append(1, point[:-1])
            <= tolerance * (abs(rows) @ np.append(1, np.maximum(units, abs(point[:-1]))))
        ).all()
    )


def add_summed_cuts(form: Formulation, cost: Expression, cuts: list[np.ndarray]) -> None:
    """Put cuts over the lifted space into a master whose cost, less λ·radius, is `cost`."""
    if cuts:
        table, split = np.array(cuts), len(form.monomials)
        features = form.scenarios if form.instance.projected else form.moments
        weights = table[:, split:-1].reshape(len(table), len(form.instance.factors), -1).transpose(1, 0, 2)
        sides = table[:, :split] @ form.monomials + form.times_factors([part @ features for part in weights])
        form.program.at_least(cost * (table[:, -1] / form.instance.money), sides)
