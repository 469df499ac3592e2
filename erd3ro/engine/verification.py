"""The last check, whatever the method: the decision is feasible, its cost is true, and the bound is valid."""

import time
from dataclasses import replace

import numpy as np

from erd3ro.engine.adversary.move_search import Unproved
from erd3ro.engine.cutting.cutting_planes import polish
from erd3ro.engine.cutting.evaluation import Evaluation, proved_cost, solve_subproblems
from erd3ro.engine.cutting.progress import GRACE_SECONDS, LEAST_GAP, Progress, TimeUp, Unbounded
from erd3ro.engine.instance.conditioning import widest_span
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.lifted_coordinates import DECISION, MULTIPLIER
from erd3ro.engine.lifted.forecast_branching import needs_branching
from erd3ro.engine.recourse.bases import UnboundedRecourse
from erd3ro.engine.recourse.primal import endless_variables
from erd3ro.solution import FEWEST_DIGITS, Solution, Status

FEASIBLE = 1e-8  # a row may be missed by this share of its terms
SMALL_TERM = 1e-2  # of a continuous decision's typical size: a value near 0 counts as this much in a row
SAME_FORECAST, SAME_PIECE = 1e-9, 1e-4  # of an outcome's size: rounding, and less than any jump
NUDGES = np.array([0, *(sign * 10.0**power for power in range(-9, -4) for sign in (1, -1))])
ZERO_COST, ZERO_GAP = 1e-9, 1e-8  # of the typical cost: a cost of 0 has no relative gap
LAST_DIGITS = 1e-15  # of the terms of a sum
CONTRADICTION = 1e-9  # of the typical cost: a bound that is higher than a cost by more is no rounding
DIGITS = (FEWEST_DIGITS, 9, 12, 17)
ROUNDING = "Rounding kept the gap from closing. The cost is true."
STILL_FALLING = "The cost is true. It still falls as far out as was searched, but too slowly to call endless."
AT_MOST = "The worst case on this support is not proved. It costs this much at most."
STILL_OPEN = (
    "Branching on the prices did not close the gap. The cost and the bound are true. Use a larger tol, "
    "the default ball, or ResidualModel(..., projection_only=True)."
)
CONTRADICTED = "The solver's bound lies above a true cost, so none is claimed. The cost is true."


def certify(progress: Progress, ending: Exception | None, method: str, started: float) -> Solution:
    instance, z, cost, digits = progress.instance, None, np.inf, FEWEST_DIGITS
    offset = instance.space.first_cost[0]
    if isinstance(ending, Unbounded) and -instance.money < progress.cost - offset < np.inf:
        progress.doubt, ending = f"{STILL_FALLING} {_remedy(instance)}", None
    if isinstance(ending, Unbounded | UnboundedRecourse):
        return _solution(
            progress, "unbounded", None, -np.inf, -np.inf, _why_unbounded(instance, ending), method, started
        )
    with progress.overtime():
        if checked := _checked_best(progress):
            z, cost = checked.point[DECISION] + 0.0, checked.cost
            digits = _digits_to_print(progress, checked)
    try:
        if checked and instance.ball.confined and not instance.ball.shifts:
            cost, _ = proved_cost(
                instance, checked, max(progress.deadline, time.perf_counter()) + GRACE_SECONDS
            )
            z = z if cost < np.inf else None
        status, bound, message = _verdict(progress, cost, isinstance(ending, TimeUp))
    except Unproved as reason:
        status = "time_limit" if time.perf_counter() > progress.deadline else "approximate"
        bound = -np.inf if progress.doubt else progress.bound
        cost, message = _unproved_cost(progress, max(cost, bound), reason)
    return _solution(progress, status, z, cost, bound, message, method, started, digits)


def _unproved_cost(progress: Progress, estimate: float, reason: Unproved) -> tuple[float, str]:
    """A cost that the best point cannot exceed, if there is one: that of a ball which may leave the box."""
    assert progress.best
    instance, endless = progress.instance, np.full(progress.instance.d, np.inf)
    ball, point = replace(instance.ball, lower=-endless, upper=endless), progress.best.point
    unconfined = Instance.of(instance.problem, instance.forecast, instance.risk, ball, point[DECISION])
    if (most := solve_subproblems(unconfined, point).cost) == np.inf:
        return estimate, str(reason)
    return most, f"{AT_MOST} {reason.args[0]}"


def _checked_best(progress: Progress) -> Evaluation | None:
    """The best point, held against the problem as it was given, and evaluated afresh through `predict()`."""
    instance = progress.instance
    for attempt in ("as found", "repaired"):
        if (best := progress.best) is None:
            break
        fresh = solve_subproblems(instance, best.point)
        agrees = _mismatch(instance, fresh.moments, best.moments) <= SAME_FORECAST
        stands = fresh.predicted and fresh.cost < np.inf and is_feasible(instance, fresh.point[DECISION])
        if stands and (agrees or attempt == "repaired"):
            progress.best = fresh
            return fresh
        progress.best, progress.cost = None, np.inf
        if attempt == "as found":
            polish(progress, _on_its_piece(progress, best))
    return None


def is_feasible(instance: Instance, z: np.ndarray) -> bool:
    """By the problem's own bounds, integrality, ladders and rows, in the user's units."""
    problem = instance.problem
    if not ((problem.lower <= z) & (z <= problem.upper)).all() or (z[problem.integer] % 1).any():
        return False
    if not all(z[i] in rungs for i, rungs in problem.ladders.items()):
        return False
    if not len(problem.A_lower):
        return True
    least = (SMALL_TERM * instance.units.point * ~instance.domain.discrete)[DECISION]
    values, leeway = problem.A @ z, FEASIBLE * abs(problem.A) @ np.maximum(abs(z), least)
    return bool(((problem.A_lower - leeway <= values) & (values <= problem.A_upper + leeway)).all())


def _on_its_piece(progress: Progress, best: Evaluation) -> np.ndarray:
    """`predict()` rounds in its own way, so a jump may lie a little off its place. Step back over it."""
    instance, points = progress.instance, np.tile(best.point, (len(NUDGES), 1))
    smooth = instance.driving[~instance.domain.discrete[instance.driving]]
    points[:, smooth] += NUDGES[:, None] * instance.units.point[smooth] * (not progress.doubt)
    points = points.clip(progress.lower, progress.upper)
    errors = _mismatch(instance, instance.outlook.predict(points[:, instance.driving]), best.moments)
    return points[(errors <= errors.min() + SAME_PIECE).argmax()]


def _mismatch(instance: Instance, moments: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """How far each forecast is from the expected one; infinite where there is none."""
    sizes = np.maximum(instance.units.moments, abs(expected))
    return np.fmin((abs(moments - expected) / sizes).max(axis=-1), np.inf)


def _digits_to_print(progress: Progress, best: Evaluation) -> int:
    """Enough that the decision as printed is on the same side of a jump, a hard row or a dear penalty."""
    instance, driving = progress.instance, progress.instance.driving
    if progress.unserved or instance.units.dear:
        return DIGITS[-1]
    if not len(driving):
        return FEWEST_DIGITS
    printed = np.array([[float(f"{value:.{digits}g}") for value in best.point[driving]] for digits in DIGITS])
    return DIGITS[
        (_mismatch(instance, instance.outlook.predict(printed), best.moments) <= SAME_PIECE).argmax()
    ]


def _verdict(progress: Progress, cost: float, timed_out: bool) -> tuple[Status, float, str]:
    """The status, the bound that can be claimed, and why it is no proof if it is none."""
    money, doubt = progress.instance.money, progress.doubt
    if cost < np.inf and progress.bound > cost + max(progress.tol * abs(cost), CONTRADICTION * money):
        doubt = doubt or f"{CONTRADICTED} {_remedy(progress.instance)}"
    bound = -np.inf if doubt else progress.bound
    if cost == np.inf:
        if timed_out:
            return "time_limit", bound, "No decision was found in time. Raise time_limit."
        if bound == np.inf:
            return "infeasible", bound, "No decision meets the constraints in every scenario."
        return "approximate", bound, f"No feasible decision was found. {doubt or _remedy(progress.instance)}"
    no_gap = ZERO_GAP * money if abs(cost) <= ZERO_COST * money else LEAST_GAP * abs(cost)
    if cost - bound <= no_gap or _is_a_rounded_zero(progress, cost, bound):
        bound = cost
    if cost - bound <= progress.tol * abs(cost):
        return "optimal", bound, ""
    if timed_out:
        return "time_limit", bound, doubt
    if not doubt and needs_branching(progress.instance):
        return "approximate", bound, STILL_OPEN
    return "approximate", bound, doubt or f"{ROUNDING} {_remedy(progress.instance)}"


def _is_a_rounded_zero(progress: Progress, cost: float, bound: float) -> bool:
    """Whether both are no more than what is left once the terms of π·(T(z) y + h(z)) have cancelled."""
    instance, best = progress.instance, progress.best
    if not best or best.costs is None or cost - bound <= progress.tol * abs(cost):
        return False
    terms = instance.space.term_sizes(instance.units.outcomes) @ abs(instance.space.monomials(best.point))
    size = float((abs(best.costs.duals(slice(instance.n))) @ terms).mean())
    return max(abs(cost), abs(bound)) <= LAST_DIGITS * size


def _remedy(instance: Instance) -> str:
    span = widest_span(instance)
    return span.advice if span.is_wide else "Try a larger tol, or tighter bounds."


def _solution(
    progress: Progress,
    status: Status,
    z: np.ndarray | None,
    cost: float,
    bound: float,
    message: str,
    method: str,
    started: float,
    digits: int = FEWEST_DIGITS,
) -> Solution:
    instance, best, seconds = (
        progress.instance,
        progress.best if z is not None else None,
        time.perf_counter() - started,
    )
    log = [(at - started, min(lower, bound), upper) for at, lower, upper in progress.log]
    ball = instance.ball
    radius = ball.size if not ball.follows_errors else float(best.moments[-1]) if best else np.nan
    return Solution(
        status,
        z,
        float(cost),
        float(bound),
        method,
        seconds,
        message,
        radius=radius,
        multiplier=float(best.point[MULTIPLIER]) if best and not ball.shifts else np.nan,
        _names=instance.problem.names,
        _maximize=instance.problem.maximize,
        _influence=instance.problem.influence,
        _log=[*log[:-1], (seconds, bound, cost)] if best else log,
        _digits=digits,
        _shows_radius=ball.follows_errors,
    )


def _why_unbounded(instance: Instance, ending: Exception) -> str:
    if along := ", ".join(endless_variables(instance.problem, instance.units.recourse)):
        return f"The second stage's cost falls without limit along {along}. Bound that, or check its cost."
    problem, risk = instance.problem, instance.risk
    growing = [i for i in ending.args[:1] if i < len(problem.names)]
    name = problem.names[growing[0]] if growing else "a decision"
    falls = f"The cost falls without limit as {name} grows in size."
    if risk.weight and risk.of == "recourse" and problem.c[growing or slice(None)].any():
        return (
            f"{falls} This risk counts the second stage {1 + risk.weight:g} times and the first stage once, "
            "so what leftovers fetch can outweigh their purchase. To count both alike, use "
            f"MeanCVaR({risk.weight:g}, {risk.level:g}, of='total'). Otherwise give it a finite bound."
        )
    return f"{falls} Give it a finite bound."
