"""Why a problem is infeasible: the rows, bounds and scenarios that cannot hold together."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from erd3ro.engine.builders.formulation import Formulation, first_stage
from erd3ro.engine.cutting.progress import Progress
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.lifted_coordinates import DECISION
from erd3ro.engine.instance.nonconvexity import pivots
from erd3ro.solvers import backend
from erd3ro.solvers.expression import Expression
from erd3ro.solvers.program import Program

SECONDS = 5.0  # for the search, which is only a courtesy
MOST_SCENARIOS, MOST_NAMES = 20, 12
MARK = "\x1f"  # starts the name of a row that is the user's, and ends it before the scenario's number


def explain(progress: Progress) -> str:
    """A sentence for an infeasible solve, or none if the solver finds no conflict in time."""
    instance, deadline = progress.instance, time.perf_counter() + SECONDS
    with suppress(TimeoutError, ValueError):  # the second: the regressor cannot be written as constraints
        if names := _in_the_first_stage(instance, deadline):
            return _sentence(instance, names, "No decision meets the constraints.")
        if names := _with_scenarios(instance, sorted(progress.unserved)[:MOST_SCENARIOS] or [0], deadline):
            held = ", ".join(instance.problem.names[i] for i in pivots(instance))
            lead = "No decision has a second stage in every scenario" + (
                held and f", with {held} within bounds"
            )
            return _sentence(instance, names, f"{lead}.")
    return ""


def _in_the_first_stage(instance: Instance, deadline: float) -> list[str]:
    program, endless = Program(backend("scip")), np.full(len(instance.start), np.inf)
    marked = replace(instance, domain=replace(instance.domain, row_names=_marked(instance.domain.row_names)))
    point, _ = first_stage(program, marked, -endless, endless)
    _bounds_as_rows(
        program, point[DECISION], instance.problem.lower, instance.problem.upper, instance.problem.names
    )
    return program.conflict(deadline)


def _with_scenarios(whole: Instance, scenarios: list[int], deadline: float) -> list[str]:
    """Only those that lacked a recourse during the solve, which are enough to prove it infeasible."""
    problem, mass = whole.problem, np.full(len(scenarios), 1 / len(scenarios))
    forecast = replace(whole.forecast, residuals=whole.forecast.residuals[scenarios], probabilities=mass)
    instance = Instance.of(problem, forecast, whole.risk, replace(whole.ball, size=0))
    instance = replace(
        instance, domain=replace(instance.domain, row_names=_marked(instance.domain.row_names))
    )
    progress, free = Progress(instance, 0, deadline), np.setdiff1d(range(len(problem.c)), pivots(instance))
    progress.lower[free], progress.upper[free] = -np.inf, np.inf
    form = Formulation(progress, backend("scip"))
    _bounds_as_rows(
        form.program,
        form.point[free],
        problem.lower[free],
        problem.upper[free],
        [problem.names[i] for i in free],
    )
    for k, scenario in enumerate(scenarios):
        y, space = form.scenarios[k * instance.d : (k + 1) * instance.d], instance.space
        w = form.program.variables(len(problem.q), unit=instance.units.recourse)
        sides = form.times_factors([T[:-1] @ y for T in space.T]) + space.h[:-1] @ form.monomials
        form.program.at_least(problem.W @ w, sides, _marked(problem.row_names, scenario))
        _bounds_as_rows(form.program, w, problem.w_lower, problem.w_upper, problem.recourse_names, scenario)
    return form.program.conflict(deadline)


def _bounds_as_rows(
    program: Program,
    variables: Expression,
    lower: np.ndarray,
    upper: np.ndarray,
    names: list[str],
    scenario: int | str = "",
) -> None:
    for sign, symbol, side in ((1, "≥", lower), (-1, "≤", upper)):
        finite = np.flatnonzero(np.isfinite(side))
        labels = _marked([f"{names[i]} {symbol} {side[i]:g}" for i in finite], scenario)
        program.at_least(variables[finite] * sign, side[finite] * sign, labels)


def _marked(names: list[str], scenario: int | str = "") -> list[str]:
    return [f"{MARK}{name}{MARK}{scenario}{MARK}" for name in names]


def _sentence(instance: Instance, found: list[str], lead: str) -> str:
    own = [name.split(MARK)[1:3] for name in found if name.startswith(MARK)]
    names, scenarios = list(dict.fromkeys(name for name, _ in own)), sorted({int(k) for _, k in own if k})
    names += [name for name in found if name.startswith("ladder of ")]
    listed = "; ".join(names[:MOST_NAMES]) + (
        f"; and {len(names) - MOST_NAMES} more" * (len(names) > MOST_NAMES)
    )
    where = f" in scenario{'s' * (len(scenarios) > 1)} {', '.join(map(str, scenarios))} (from 0)" * bool(
        scenarios
    )
    whole = ", given the integers" * bool(instance.problem.integer.any())
    return f"{lead} These are in conflict{where}{whole}: {listed}. Loosen one of them."
