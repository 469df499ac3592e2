"""The entry point: check the arguments, run a method, and hand back its certified answer."""

import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np

from erd3ro_core.arguments import (
    Covariates,
    Radius,
    check_choice,
    check_tol,
    read_ball,
    read_forecast,
    read_risk,
)
from erd3ro_core.ball import Ball
from erd3ro_core.benders import MultiCutMaster, SingleCutMaster, solve_benders
from erd3ro_core.builders.formulation import Formulation
from erd3ro_core.builders.scenarios import check_papers_method
from erd3ro_core.certify import certify
from erd3ro_core.conflict import explain
from erd3ro_core.extensive import solve_extensive
from erd3ro_core.instance.coarse import averaged
from erd3ro_core.instance.display import showing
from erd3ro_core.instance.instance import Instance
from erd3ro_core.instance.progress import Ending, Exhausted, Progress, TimeUp, Unbounded
from erd3ro_core.instance.shape import pivots, suits_extensive_form
from erd3ro_core.instance.shifts import check_size
from erd3ro_core.instance.span import widest_span
from erd3ro_core.instance.units import typical_sizes
from erd3ro_core.learning import Forecast, ResidualModel
from erd3ro_core.lifted.recycling import Recycler, carry_over
from erd3ro_core.lifted.routes import solve_lifted
from erd3ro_core.problem import TwoStageProblem, without_costs
from erd3ro_core.recourse.bases import DEAR, UnboundedRecourse
from erd3ro_core.risk import MeanCVaR
from erd3ro_core.separate import solve_apart
from erd3ro_core.solution import Solution
from erd3ro_core.solvers import SOLVERS, backend

LARGEST_RADIUS = 1e7  # times the size of the outcomes; beyond it their part of the cost is lost in rounding
ROUGH_TOL = 1e-2  # where it only matters whether there is a decision
SCOUTING_SHARE = 0.01  # of tol, to which the lifted method solves before one of the paper's
RELAXATION_TOL, RELAXATION_SECONDS = 1e-4, 0.5  # for a bound after the time limit
METHODS: dict[str, Callable[[Progress, ModuleType], None]] = {
    "lifted": solve_lifted,
    "extensive": solve_extensive,
    "benders": lambda progress, solver: solve_benders(
        MultiCutMaster(Formulation(progress, solver)), progress
    ),
    "benders-single": lambda progress, solver: solve_benders(
        SingleCutMaster(Formulation(progress, solver)), progress
    ),
}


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
    options: dict[str, Any] = {"method": method, "solver": solver, "tol": tol, "time_limit": time_limit}
    return solve_radii(
        problem,
        model,
        x,
        [radius],
        order=order,
        norm=norm,
        risk=risk,
        explained=True,
        shown=progress,
        **options,
    )[0]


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
        options: dict[str, Any] = {"method": method, "solver": solver, "explained": explained, "shown": shown}
        each = partial(solve_radii, x=None, radii=[0], **options)
        if joined := solve_apart(problem, forecast, each, tol, started, started + (time_limit or np.inf)):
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
        name, library = _choose(progress.instance, solver) if method == "auto" else (method, solver)
        if name == "lifted" and not ball.shifts and (recycler or len(balls) == 1):
            (recycler.join if recycler else carry_over)(progress)
        with showing(progress, started) if shown else nullcontext() as last_row:
            ending = _run(progress, name, library)
            if isinstance(ending, TimeUp) and progress.bound == -np.inf and method in ("auto", "lifted"):
                progress.bound = _bound_at_the_mean(progress, solver)
            solution = certify(progress, ending, name, started)
            if (
                solution.status == "approximate"
                and DEAR * progress.instance.money < abs(solution.cost) < np.inf
            ):
                solution = _at_its_real_size(solution, progress, library, started)
            if last_row:
                last_row(solution.cost, solution.bound)
        if explained and solution.status == "infeasible":
            solution = _with_the_cause(solution, progress, solver)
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


def _choose(instance: Instance, solver: str) -> tuple[str, str]:
    """The method and the solver that "auto" stands for."""
    return ("extensive", "highs") if suits_extensive_form(instance) else ("lifted", solver)


def _run(progress: Progress, method: str, solver: str) -> Exception | None:
    """Run a method, and return what cut it short, if anything did."""
    scout = None
    try:
        if method != "lifted":
            check_papers_method(progress.instance, method)
            progress.instance = replace(progress.instance, papers_method=True)
            scout = _scout(progress, solver)
        if not scout or scout.best:
            METHODS[method](progress, backend(solver))
    except (Unbounded, UnboundedRecourse) as ending:
        if not (scout and scout.best):
            return ending if progress.best else _unless_infeasible(progress, solver, ending)
        progress.try_point(scout.best.point)  # which has shown that there is an optimum
    except Ending as ending:
        return ending
    finally:
        if scout:
            progress.doubt, progress.unserved = (
                progress.doubt or scout.doubt,
                progress.unserved | scout.unserved,
            )
            progress.bound = min(progress.bound, scout.bound) if scout.best else scout.bound
    return None


def _scout(progress: Progress, solver: str) -> Progress | None:
    """Run the lifted method first, where the paper's big-M rows need its help or a second opinion.

    It proves that tight bounds on the prices hold the optimum, and no higher bound than its own is claimed.
    """
    instance, held = progress.instance, np.array(pivots(progress.instance), dtype=int)
    open_ended = held[np.any(progress.open_sides(), axis=0)[held]]
    if not len(open_ended) and (solver == "highs" or not widest_span(instance).is_wide):
        return None
    scout = Progress(instance, progress.tol * SCOUTING_SHARE, progress.deadline)
    with suppress(Exhausted):
        solve_lifted(scout, backend(solver))
    if scout.best:
        far = 2 * (abs(scout.best.point) + instance.units.point)[open_ended]
        progress.lower[open_ended] = np.maximum(progress.lower[open_ended], -far)
        progress.upper[open_ended] = np.minimum(progress.upper[open_ended], far)
    return scout


def _bound_at_the_mean(progress: Progress, solver: str) -> float:
    """For a solve that ran out of time before it had a bound: that of the mean scenario alone."""
    if progress.doubt or not (instance := averaged(progress.instance)):
        return -np.inf
    mean = Progress(instance, max(progress.tol, RELAXATION_TOL), time.perf_counter() + RELAXATION_SECONDS)
    _run(mean, *_choose(instance, solver))
    return mean.bound if mean.bound < np.inf and not mean.doubt else -np.inf


def _at_its_real_size(solution: Solution, first: Progress, solver: str, started: float) -> Solution:
    """The scaling took a penalty for one that is never paid. Solve again, scaled to the cost found."""
    old, money = first.instance, abs(solution.cost)
    units = typical_sizes(old.space, old.outlook, old.recourse, old.start, old.start_moments, money)
    progress = Progress(replace(old, units=units), first.tol, first.deadline)
    again = certify(progress, _run(progress, solution.method, solver), solution.method, started)
    better = again.cost <= solution.cost + first.tol * money
    return again if better and DEAR * abs(again.cost) > money else solution


def _any_decision(progress: Progress, ball: Ball, solver: str) -> tuple[Progress, Exception | None]:
    """Look for a feasible decision under this ball, whatever it costs."""
    instance = progress.instance
    free = Instance.of(without_costs(instance.problem), instance.forecast, instance.risk, ball)
    search = Progress(free, ROUGH_TOL, progress.deadline)
    return search, _run(search, "extensive" if suits_extensive_form(free) else "lifted", solver)


def _unless_infeasible(progress: Progress, solver: str, unbounded: Exception) -> Exception | None:
    """A cost can fall without limit only if some decision is feasible."""
    search, ending = _any_decision(progress, progress.instance.ball, solver)
    if search.best:
        return unbounded
    progress.bound, progress.unserved = np.inf if search.bound == np.inf else -np.inf, search.unserved
    return ending


def _with_the_cause(solution: Solution, progress: Progress, solver: str) -> Solution:
    """Name the conflict. Raise if there is none but that the ball reaches outcomes without a recourse."""
    instance = progress.instance
    nominal = (
        _any_decision(progress, replace(instance.ball, size=0), solver)[0] if instance.ball.size else progress
    )
    if not nominal.best:
        return replace(solution, message=explain(nominal) or solution.message)
    if progress.culprit is None:
        with progress.overtime(), suppress(UnboundedRecourse):
            progress.try_point(nominal.best.point)
    entry = "an uncertain entry"
    if progress.culprit is not None:
        entry = repr(instance.problem.uncertain_names[instance.outlook.entries[progress.culprit]])
    smaller = "a smaller radius" if instance.ball.order == np.inf else "order=np.inf or radius=0"
    raise ValueError(
        f"With this radius the cost is infinite: the recourse is not complete, and the ball holds "
        f"values of {entry} for which no decision has a feasible second stage. Add a penalised slack "
        f"to its constraints, bound it with ResidualModel(support=...), or use {smaller}."
    )
