"""The entry point: check the arguments, run a method, and hand back its certified answer."""

import time
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from erd3ro_core.arguments import check_choice, check_tol, read_forecast, read_radius, read_risk
from erd3ro_core.benders import solve_multi_cut, solve_single_cut
from erd3ro_core.certify import certify
from erd3ro_core.extensive import solve_extensive
from erd3ro_core.instance.instance import Instance
from erd3ro_core.instance.progress import Search, TimeUp, Unbounded
from erd3ro_core.instance.shape import check_baseline_applies, pivots, suits_extensive_form
from erd3ro_core.learning import ResidualModel
from erd3ro_core.lifted.recycling import Recycler
from erd3ro_core.lifted.routes import solve_lifted
from erd3ro_core.problem import TwoStageProblem
from erd3ro_core.recourse.bases import UnboundedRecourse
from erd3ro_core.risk import MeanCVaR
from erd3ro_core.solution import Solution
from erd3ro_core.solvers import SOLVERS, backend

LARGEST_RADIUS = 1e7  # times the size of the outcomes; beyond it their part of the cost is lost in rounding
METHODS: dict[str, Callable[..., None]] = {
    "lifted": solve_lifted,
    "extensive": solve_extensive,
    "benders": solve_multi_cut,
    "benders-single": solve_single_cut,
}


def solve(
    problem: TwoStageProblem,
    model: ResidualModel,
    x: Any = None,
    *,
    radius: Any = 0,
    risk: MeanCVaR | None = None,
    method: str = "auto",
    solver: str = "scip",
    tol: float = 1e-6,
    time_limit: float | None = None,
) -> Solution:
    """Minimise the worst-case risk over the ball around the model's scenarios at the covariates `x`.

    radius: of the 1-Wasserstein ball, in the units of Y; a number, or a function of `x`.
    risk: `MeanCVaR`, or None for the mean alone.
    method: "auto", "lifted", or the paper's "extensive", "benders" and "benders-single".
    solver: "scip" or "gurobi", for whatever is nonconvex or integer. Linear programs go to HiGHS.
    tol: the relative gap between cost and bound that counts as optimal.
    time_limit: in seconds; the result then holds the best decision so far, and its bound.
    """
    options: dict[str, Any] = {"method": method, "solver": solver, "tol": tol, "time_limit": time_limit}
    return solve_radii(problem, model, x, [radius], risk=risk, **options)[0]


def solve_radii(
    problem: TwoStageProblem,
    model: ResidualModel,
    x: Any,
    radii: Sequence[Any] | np.ndarray,
    *,
    risk: MeanCVaR | None = None,
    method: str = "auto",
    solver: str = "scip",
    tol: float = 1e-6,
    time_limit: float | None = None,
    recycler: Recycler | None = None,
) -> list[Solution]:
    """A solution for each radius. The solves share their cuts, and each has the whole time limit."""
    started = time.perf_counter()
    check_choice("method", method, ("auto", *METHODS))
    check_choice("solver", solver, SOLVERS)
    check_tol(tol)
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise ValueError(f"time_limit must be a positive number of seconds, or None, not {time_limit!r}.")
    backend(solver)  # a missing extra is reported even where HiGHS would do all the work
    forecast, sizes = read_forecast(problem, model, x), [read_radius(radius, x) for radius in radii]
    instance = Instance(problem, forecast, read_risk(risk), robust=any(sizes))
    instance.start_at(*instance.typical_forecast())
    if max(sizes) > LARGEST_RADIUS * instance.y_units.sum():
        raise ValueError(
            f"The radius {max(sizes):g} dwarfs the outcomes, of size about {instance.y_units.sum():.3g}. "
            "It is a distance in the units of Y: give a smaller one."
        )
    if method == "auto":
        method, solver = ("extensive", "highs") if suits_extensive_form(instance) else ("lifted", solver)

    solutions, search, recycler = {}, None, recycler if method == "lifted" else None
    for radius in sorted(set(sizes)):  # a cut from a positive radius does not hold at 0
        search = Search(instance, radius, tol, started + (time_limit or np.inf), search, recycler)
        solutions[radius] = certify(search, _run(search, method, solver), method, started)
        started = time.perf_counter()
        if solutions[radius].status == "infeasible" and radius:
            _blame_the_radius(search, method, solver)
    return [solutions[radius] for radius in sizes]


def _run(search: Search, method: str, solver: str) -> Exception | None:
    """Run a method, and return what cut it short, if anything did."""
    scout = None
    try:
        if method != "lifted":
            check_baseline_applies(search.instance, method)
            scout = _bound_the_prices(search, solver)
        if not scout or scout.best:
            METHODS[method](search, backend(solver))
    except (TimeUp, Unbounded, UnboundedRecourse) as ending:
        return ending
    finally:
        if scout:
            search.doubt = search.doubt or scout.doubt
            search.bound = min(search.bound, scout.bound) if scout.best else scout.bound
    return None


def _bound_the_prices(search: Search, solver: str) -> Search | None:
    """A big-M needs finite bounds. The lifted method proves that some hold the optimum, or that none do."""
    held = np.array(pivots(search.instance), dtype=int)
    if np.isfinite(search.upper[held] - search.lower[held]).all():
        return None
    scout = Search(search.instance, search.radius, search.tol / 100, search.deadline)
    solve_lifted(scout, backend(solver))
    if scout.best:
        far = 2 * (abs(scout.best.point) + search.instance.units)[held]
        search.lower[held], search.upper[held] = (
            np.maximum(search.lower[held], -far),
            np.minimum(search.upper[held], far),
        )
    return scout


def _blame_the_radius(search: Search, method: str, solver: str) -> None:
    """Raise if the problem is infeasible only because the ball reaches outcomes without a recourse."""
    nominal = Search(search.instance, 0, 1e-2, search.deadline)
    ending = _run(nominal, method, solver)
    if nominal.bound == np.inf or isinstance(ending, TimeUp) and not nominal.best:
        return
    if search.culprit is None and nominal.best:
        with search.overtime():
            search.evaluate(nominal.best.point, nominal.best.moments, allowed=False)
    entry = "an uncertain entry"
    if search.culprit is not None:
        entry = repr(search.instance.problem.uncertain_names[search.instance.entries[search.culprit]])
    raise ValueError(
        f"With a positive radius the cost is infinite: the recourse is not complete, and the ball holds "
        f"values of {entry} for which no decision has a feasible second stage. Add a penalised slack "
        "to its constraints, bound it with ResidualModel(support=...), or use radius=0."
    )
