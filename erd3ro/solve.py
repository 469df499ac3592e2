"""The entry point: check the arguments, run a method, and hand back its certified answer."""

from __future__ import annotations

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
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
from erd3ro.engine.cutting.progress_table import Reporter
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.lifted.warm_starts import Recycler, carry_over
from erd3ro.engine.recourse.sharing import one_call
from erd3ro.engine.separate import solve_apart
from erd3ro.engine.shelf.route import hand_on, read_shelf, solve_shelf, with_its_bound
from erd3ro.learning import Forecast, ResidualModel
from erd3ro.problems.ball import Ball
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
    progress: bool | None = None,
) -> Solution:
    """Find the decision whose worst-case risk is least, over the ball around the model's scenarios.

    Parameters
    ----------
    problem : TwoStageProblem
        The decisions and their costs.
    model : ResidualModel
        A fitted model, which gives the scenarios at each decision.
    x : sequence, mapping or one row of a table, optional
        The covariates to decide for. Leave it out if the model has none. For several rows, see `sweep`.
    radius : float, callable or StandardErrors
        Of the Wasserstein ball, in the units of Y. A callable is given `x`. At 0 the scenarios are trusted.
    order, norm : {1, 2, numpy.inf}
        The order of the Wasserstein distance, and the norm of the distance between two outcomes.
    risk : MeanCVaR, optional
        The attitude to risk. By default the mean cost is minimised.
    method : {"auto", "lifted", "extensive", "benders", "benders-single"}
        The last three are the paper's. "auto" takes the quickest, which is nearly always "lifted".
    solver : {"scip", "gurobi"}
        For whatever is nonconvex. Linear programs go to HiGHS, and under "auto" some integer ones do too.
    tol : float
        The relative gap between cost and bound that counts as optimal.
    time_limit : float, optional
        In seconds. When it passes, the result holds the best decision so far, and its bound.
    progress : bool, optional
        True prints the time, the cost, the bound and the gap on standard error as the solve goes on. By
        default a solve without a time limit prints one notice after ten seconds. False prints nothing.

    Returns
    -------
    Solution
        Look at its `status` first. "optimal" is a proof. "approximate" is a decision with its true cost
        but no proof, as when several prices drive a regressor that is known only through `predict()`.

    Examples
    --------
    >>> model = er.ResidualModel().fit(None, [2, 4, 6, 8], [82, 58, 38, 22])
    >>> solution = er.solve(er.pricing_newsvendor(unit_cost=2, price_bounds=(2, 9)), model, radius=1)
    >>> solution.status, round(solution.cost, 1)
    ('optimal', -150.0)
    """
    question: dict[str, Any] = {"order": order, "norm": norm, "risk": risk}
    _check_one_question(x, radius=radius, **question)
    shown = None if progress is None and time_limit is None else bool(progress)
    options: dict[str, Any] = {"method": method, "solver": solver, "tol": tol, "time_limit": time_limit}
    return solve_radii(problem, model, x, [radius], **question, **options, explained=True, shown=shown)[0]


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
    shown: bool | None = False,
) -> list[Solution]:
    """A solution for each radius, each with the whole time limit. The paper's balls share their cuts."""
    started = time.perf_counter()
    _check_options(method, solver, tol, time_limit)
    forecast = model if isinstance(model, Forecast) else read_forecast(problem, model, x)
    risk = read_risk(risk)
    balls = [read_ball(radius, order, norm, forecast, x) for radius in radii]
    question = _Question(problem, forecast, risk, balls, method, solver, tol, recycler, explained)
    solutions: dict[Ball, Solution] = {}
    for ball in sorted(balls, key=lambda ball: ball.size):  # a cut from a positive radius does not hold at 0
        with Reporter(shown) as reporter:
            solutions[ball] = solution = question.answer(
                ball, started, started + (time_limit or np.inf), reporter
            )
            reporter.last_row(solution.cost, solution.bound)
        started = time.perf_counter()
    return [solutions[ball] for ball in balls]


@dataclass
class _Question:
    """What the solves at several radii have in common. `earlier` hands its cuts on to the next."""

    problem: TwoStageProblem
    forecast: Forecast
    risk: MeanCVaR
    balls: list[Ball]
    method: str
    solver: str
    tol: float
    recycler: Recycler | None
    explained: bool
    earlier: Progress | None = None

    def answer(self, ball: Ball, started: float, deadline: float, reporter: Reporter) -> Solution:
        """Use the problem's structure if it has any: a shelf of products, or parts that nothing ties."""
        papers = self.method not in ("auto", "lifted")
        shelf = (
            None if papers else read_shelf(self.problem, self.forecast, self.risk, ball, self.tol, deadline)
        )
        separable = not (papers or self.risk.weight or ball.size)
        if shelf:
            reporter.follows = shelf
            _check_radius(ball, (shelf.sizes.stock * shelf.products.per_unit).sum())
            solution, final = solve_shelf(shelf, started, has_parts=separable and shelf.is_untied)
            if solution and final:
                return solution
        if separable and (joined := self._in_parts(started, deadline, reporter)):
            return with_its_bound(joined, shelf, solution) if shelf else joined
        if shelf and solution and shelf.is_large:
            return solution
        reporter.follows = progress = self._progress(ball, deadline)
        if shelf:
            hand_on(shelf, progress)
        name, solver = (
            choose(progress.instance, self.solver) if self.method == "auto" else (self.method, self.solver)
        )
        if name == "lifted" and not ball.shifts and (self.recycler or len(self.balls) == 1):
            (self.recycler.join if self.recycler else carry_over)(progress)
        found = attempt(progress, name, solver, started, strict=papers)
        if self.explained and found.status == "infeasible":
            return with_the_cause(found, progress, self.solver)
        return with_its_bound(found, shelf, solution) if shelf else found

    def _in_parts(self, started: float, deadline: float, reporter: Reporter) -> Solution | None:
        options: dict[str, Any] = {"method": self.method, "solver": self.solver, "explained": self.explained}
        each = partial(solve_radii, x=None, radii=[0], **options)
        return solve_apart(self.problem, self.forecast, each, self.tol, started, deadline, reporter.say)

    def _progress(self, ball: Ball, deadline: float) -> Progress:
        if ball.shifts:
            progress = Progress(Instance.of(self.problem, self.forecast, self.risk, ball), self.tol, deadline)
        else:
            progress = self.earlier = Progress(
                self._shared.at_radius(ball.size), self.tol, deadline, self.earlier
            )
        _check_radius(ball, progress.instance.units.outcomes.sum())
        if ball.shifts:
            check_size(progress.instance)
        return progress

    @cached_property
    def _shared(self) -> Instance:
        widest = max((ball for ball in self.balls if not ball.shifts), key=lambda ball: ball.size)
        return Instance.of(self.problem, self.forecast, self.risk, widest)


def _check_one_question(x: Any, **options: Any) -> None:
    for name, value in options.items():
        if (
            isinstance(value, Collection)
            and not isinstance(value, str)
            and np.asarray(value, dtype=object).size > 1
        ):
            raise ValueError(
                f"solve takes one {name}. For several, use er.sweep(problem, model, x, {name}=[...])."
            )


def _check_options(method: str, solver: str, tol: float, time_limit: float | None) -> None:
    check_choice("method", method, ("auto", *METHODS))
    check_choice("solver", solver, SOLVERS)
    check_tol(tol)
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise ValueError(f"time_limit must be a positive number of seconds, or None, not {time_limit!r}.")
    backend(solver)  # a missing extra is reported even where HiGHS would do all the work


def _check_radius(ball: Ball, size: float) -> None:
    if not ball.follows_errors and ball.size > LARGEST_RADIUS * size:
        raise ValueError(
            f"The radius {ball.size:g} dwarfs the outcomes, of size about {size:.3g}. "
            "It is a distance in the units of Y: give a smaller one."
        )
