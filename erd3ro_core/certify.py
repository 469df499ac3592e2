"""From a finished search to a solution that keeps the contract: a true cost and a valid bound."""

import time

import numpy as np

from erd3ro_core.builders.master import accept
from erd3ro_core.instance.adversary import Adversary, least_multiplier
from erd3ro_core.instance.progress import Search, TimeUp, Unbounded
from erd3ro_core.recourse.bases import UnboundedRecourse
from erd3ro_core.solution import Solution, Status

SAME_FORECAST = 1e-12  # relative to an outcome's size
NUDGES = np.array([0, *(sign * 10.0**power for power in range(-9, -4) for sign in (1, -1))])
NUMERICAL = "Rounding kept the gap from closing. The cost is true. Try a larger tol, or tighter bounds."


def certify(search: Search, ending: Exception | None, method: str, started: float) -> Solution:
    problem, money = search.instance.problem, search.instance.money

    def solution(
        status: Status, z: np.ndarray | None, cost: float, bound: float, message: str = ""
    ) -> Solution:
        log = [
            (at - started, lower, upper) for at, lower, upper in search.log[: -1 if z is not None else None]
        ]
        seconds = time.perf_counter() - started
        log += [(seconds, bound, cost)] if z is not None else []
        if search.doubt:
            log = [(at, -np.inf, upper) for at, _, upper in log]
        return Solution(
            status,
            z,
            float(cost),
            float(bound),
            method,
            seconds,
            message,
            problem.names,
            problem.maximize,
            log,
            float(search.best.point[-1]) if search.best else 0.0,
        )

    if isinstance(ending, Unbounded | UnboundedRecourse):
        return solution("unbounded", None, -np.inf, -np.inf, _why_unbounded(search, ending))
    with search.overtime():
        cost = _true_cost(search)
    bound = -np.inf if search.doubt else search.bound
    if search.best is None:
        if isinstance(ending, TimeUp):
            return solution(
                "time_limit", None, np.inf, bound, "No decision was found in time. Raise time_limit."
            )
        if search.bound == np.inf:
            return solution(
                "infeasible", None, np.inf, np.inf, "No decision meets the constraints in every scenario."
            )
        return solution(
            "approximate", None, np.inf, bound, "Rounding hid every feasible decision. Rescale the problem."
        )

    noise = (1e-8 if abs(cost) <= 1e-9 * money else 1e-12) * money  # a cost of 0 has no relative gap
    if bound > cost + max(search.tol * abs(cost), 1e-7 * money):
        bound = -np.inf  # a solver's proof is contradicted, so nothing is claimed
    elif bound >= cost - noise:
        bound = cost
    z = search.best.point[:-1] + 0.0
    if cost - bound <= search.tol * abs(cost):
        return solution("optimal", z, cost, bound)
    if isinstance(ending, TimeUp):
        return solution("time_limit", z, cost, bound, search.doubt)
    return solution("approximate", z, cost, bound, search.doubt or NUMERICAL)


def _true_cost(search: Search) -> float:
    """Make the best point one whose forecast came from `predict()`, and return its worst-case cost."""
    instance, best = search.instance, search.best
    if best and _mismatch(search, instance.predict(best.point)) > SAME_FORECAST:
        # predict() rounds in its own way, so a jump may lie a little off its place.
        points = np.tile(best.point, (len(NUDGES), 1))
        smooth = instance.driving[~instance.problem.integer[instance.driving]]
        points[:, smooth] += NUDGES[:, None] * instance.units[smooth] * (not search.doubt)
        points = points.clip(search.lower, search.upper)
        errors = _mismatch(search, instance.forecast.moments(points[:, instance.driving]))
        search.best, search.cost = None, np.inf
        accept(search, points[(errors <= errors.min() + 1e-4).argmax()], polish=True)
    if not (search.best and instance.confined and search.radius):
        return search.cost
    best, adversary = search.best, Adversary(instance, search.best.moments, search.radius)
    assert best.costs is not None
    least, _ = least_multiplier(instance, best.costs.values[adversary.count :])
    risk, _ = adversary.best_mixture(best.costs.values, search.radius, least)
    return float(instance.first_cost @ instance.monomials(best.point)) + risk


def _mismatch(search: Search, moments: np.ndarray) -> np.ndarray:
    """How far each forecast is from the best point's; infinite where there is none."""
    assert search.best is not None
    sizes = np.append(search.instance.y_units, search.best.moments[search.instance.d :])
    return np.fmin((abs(moments - search.best.moments) / sizes).max(axis=-1), np.inf)


def _why_unbounded(search: Search, ending: Exception) -> str:
    if isinstance(ending, UnboundedRecourse):
        return "The second stage's cost has no lower limit. Bound its variables, or check the signs of q."
    names = search.instance.problem.names
    name = names[ending.args[0]] if ending.args and ending.args[0] < len(names) else "a decision"
    return f"The cost falls without limit as {name} grows in size. Give it a finite bound."
