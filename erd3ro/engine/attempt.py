"""Run one method on one instance, and follow up on each way in which it can fall short."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from types import ModuleType

import numpy as np

from erd3ro.engine.benders import MultiCutMaster, SingleCutMaster, solve_benders
from erd3ro.engine.builders.formulation import Formulation
from erd3ro.engine.builders.scenarios import check_papers_method
from erd3ro.engine.cutting.cutting_planes import seed
from erd3ro.engine.cutting.progress import Ending, Exhausted, Progress, TimeUp, Unbounded
from erd3ro.engine.extensive import solve_extensive
from erd3ro.engine.infeasibility import explain
from erd3ro.engine.instance.conditioning import widest_span
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.nonconvexity import pivots, suits_extensive_form
from erd3ro.engine.instance.reduced_instances import averaged
from erd3ro.engine.instance.units import typical_sizes
from erd3ro.engine.lifted.routes import solve_lifted
from erd3ro.engine.recourse.bases import DEAR, UnboundedRecourse
from erd3ro.engine.verification import certify
from erd3ro.problems.ball import Ball
from erd3ro.problems.problem import without_costs
from erd3ro.solution import Solution
from erd3ro.solvers import backend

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


def attempt(progress: Progress, method: str, solver: str, started: float, strict: bool) -> Solution:
    """The method's certified answer. If `strict`, no relaxation lends it a bound at the time limit."""
    ending = _run(progress, method, solver)
    if isinstance(ending, TimeUp) and progress.bound == -np.inf and not strict:
        progress.bound = _bound_at_the_mean(progress, solver)
    solution = certify(progress, ending, method, started)
    if solution.status == "approximate" and DEAR * progress.instance.money < abs(solution.cost) < np.inf:
        return _at_its_real_size(solution, progress, solver, started)
    return solution


def choose(instance: Instance, solver: str) -> tuple[str, str]:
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
    except TimeoutError:  # while a model was being built
        with progress.overtime(), suppress(UnboundedRecourse):
            if not progress.best:
                seed(progress)
        return TimeUp()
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
    is_open = np.any(progress.open_sides(), axis=0)
    open_ended = held[is_open[held]]
    in_a_product = is_open[instance.space.pairs].any()  # SCIP may call such a model optimal if unbounded
    if not (len(open_ended) or in_a_product) and (solver == "highs" or not widest_span(instance).is_wide):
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
    # With many prices the lifted method has few cuts in this time, so a solver gets its turn too.
    for route in dict.fromkeys([choose(instance, solver), ("extensive", solver)]):
        mean = Progress(instance, max(progress.tol, RELAXATION_TOL), time.perf_counter() + RELAXATION_SECONDS)
        mean.searched = True  # only its bound is wanted
        with suppress(ValueError):  # the paper's form does not take every problem
            _run(mean, *route)
        if np.isfinite(mean.bound) and not mean.doubt:
            return mean.bound
    return -np.inf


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


def with_the_cause(solution: Solution, progress: Progress, solver: str) -> Solution:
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
