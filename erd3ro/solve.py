"""The entry point: check the arguments, run a method, and hand back its certified answer."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from erd3ro.arguments import (
    Covariates,
    Radius,
    check_choice,
    check_tol,
    read_ball,
    read_forecast,
    read_risk,
)
from erd3ro.engine.adversary.shifts import check_size
from erd3ro.engine.attempt import METHODS, attempt, choose, with_the_cause
from erd3ro.engine.cutting.progress import Progress
from erd3ro.engine.cutting.progress_table import showing
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.lifted.warm_starts import Recycler, carry_over
from erd3ro.engine.recourse.sharing import one_call
from erd3ro.engine.separate import solve_apart
from erd3ro.learning import Forecast, ResidualModel
from erd3ro.problems.problem import TwoStageProblem
from erd3ro.solution import Solution
from erd3ro.solvers import SOLVERS, backend
from erd3ro_core.risk import MeanCVaR

LARGEST_RADIUS = 1e7  # times the size of the outcomes; beyond it their part of the cost is lost in rounding


def solve(
    problem: TwoStageProblem,
    model: ResidualModel,
    x: Covariates = None,
    *,
    radius: Radius = 0,
    order: float = 1,
    norm: float = 1,
    risk: MeanCVaR | None = None,
    method: str = "auto",
    solver: str = "scip",
    tol: float = 1e-6,
    time_limit: float | None = None,
    progress: bool = False,
) -> Solution:
    """Minimise the worst-case risk over the ball around the fitted model's scenarios at the covariates `x`.

    x: a sequence, a mapping by name, or one row of a table; None if the model has no covariates.
    radius: of the Wasserstein ball, in the units of Y; a number, a function of `x`, or `StandardErrors`.
    order, norm: of the Wasserstein distance, and of the distance between outcomes; each 1, 2 or `np.inf`.
    risk: `MeanCVaR`, or None for the mean alone.
    method: "auto", "lifted", or the paper's "extensive", "benders" and "benders-single".
    solver: "scip" or "gurobi", for whatever is nonconvex or integer. Linear programs go to HiGHS.
    tol: the relative gap between cost and bound that counts as optimal.
    time_limit: in seconds; the result then holds the best decision so far, and its bound.
    progress: whether to print the time, the cost, the bound and the gap as the solve goes on.

    >>> model = er.ResidualModel().fit(None, [2, 4, 6, 8], [82, 58, 38, 22])
    >>> solution = er.solve(er.pricing_newsvendor(unit_cost=2, price_bounds=(2, 9)), model, radius=1)
    >>> solution.status, round(solution.cost, 1)
    ('optimal', -150.0)
    """
    question: dict[str, Any] = {"order": order, "norm": norm, "risk": risk}
    options: dict[str, Any] = {"method": method, "solver": solver, "tol": tol, "time_limit": time_limit}
    return solve_radii(problem, model, x, [radius], **question, **options, explained=True, shown=progress)[0]


@one_call()
def solve_radii(
    problem: TwoStageProblem,
    model: ResidualModel | Forecast,
    x: Covariates,
    radii: Sequence[Radius],
    *,
    order: float = 1,
    norm: float = 1,
    risk: MeanCVaR | None = None,
    method: str = "auto",
    solver: str = "scip",
    tol: float = 1e-6,
    time_limit: float | None = None,
    recycler: Recycler | None = None,
    explained: bool = False,
    shown: bool = False,
) -> list[Solution]:
    """A solution for each radius, each with the whole time limit. The paper's balls share their cuts."""
    started = time.perf_counter()
    _check_options(method, solver, tol, time_limit)
    forecast = model if isinstance(model, Forecast) else read_forecast(problem, model, x)
    risk = read_risk(risk)
    balls = [read_ball(radius, order, norm, forecast, x) for radius in radii]
    if method in ("auto", "lifted") and not risk.weight and not any(ball.size for ball in balls):
        each = partial(solve_radii, x=None, radii=[0], method=method, solver=solver, explained=explained)
        deadline = started + (time_limit or np.inf)
        if joined := solve_apart(problem, forecast, each, tol, started, deadline, shown):
            return [joined] * len(balls)
    widest = max((ball for ball in balls if not ball.shifts), key=lambda ball: ball.size, default=None)
    shared = Instance.of(problem, forecast, risk, widest) if widest else None
    solutions, earlier = {}, None
    for ball in sorted(balls, key=lambda ball: ball.size):  # a cut from a positive radius does not hold at 0
        deadline = started + (time_limit or np.inf)
        if shared and not ball.shifts:
            progress = earlier = Progress(shared.at_radius(ball.size), tol, deadline, earlier)
        else:
            progress = Progress(Instance.of(problem, forecast, risk, ball), tol, deadline)
        _check_ball(progress.instance)
        name, library = choose(progress.instance, solver) if method == "auto" else (method, solver)
        if name == "lifted" and not ball.shifts and (recycler or len(balls) == 1):
            (recycler.join if recycler else carry_over)(progress)
        with showing(progress, started) if shown else nullcontext() as last_row:
            solution = attempt(progress, name, library, started, strict=method not in ("auto", "lifted"))
            if last_row:
                last_row(solution.cost, solution.bound)
        if explained and solution.status == "infeasible":
            solution = with_the_cause(solution, progress, solver)
        solutions[ball], started = solution, time.perf_counter()
    return [solutions[ball] for ball in balls]


def _check_options(method: str, solver: str, tol: float, time_limit: float | None) -> None:
    check_choice("method", method, ("auto", *METHODS))
    check_choice("solver", solver, SOLVERS)
    check_tol(tol)
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise ValueError(f"time_limit must be a positive number of seconds, or None, not {time_limit!r}.")
    backend(solver)  # a missing extra is reported even where HiGHS would do all the work


def _check_ball(instance: Instance) -> None:
    ball, size = instance.ball, instance.units.outcomes.sum()
    if not ball.follows_errors and ball.size > LARGEST_RADIUS * size:
        raise ValueError(
            f"The radius {ball.size:g} dwarfs the outcomes, of size about {size:.3g}. "
            "It is a distance in the units of Y: give a smaller one."
        )
    if ball.shifts:
        check_size(instance)
