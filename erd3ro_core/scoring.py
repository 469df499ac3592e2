"""What a given decision costs on given scenarios."""

from typing import Any

import numpy as np

from erd3ro_core.arguments import check_problem, in_order, read_decision, read_forecast, read_risk
from erd3ro_core.checking import finite_array
from erd3ro_core.instance.alignment import align
from erd3ro_core.learning import ResidualModel
from erd3ro_core.problem import TwoStageProblem
from erd3ro_core.recourse.bases import InfeasibleRecourse, UnboundedRecourse
from erd3ro_core.recourse.blocks import Recourse
from erd3ro_core.risk import MeanCVaR


def evaluate(
    problem: TwoStageProblem, z: Any, scenarios: Any, risk: MeanCVaR | None = None, weights: Any = None
) -> float:
    """The first-stage cost of `z` plus the risk of its recourse cost; infinite if a scenario has no recourse.

    `scenarios` has a row each, and they are equally likely unless `weights` are given.
    """
    measure, (first, second) = read_risk(risk), _stage_costs(problem, z, scenarios)
    mass = np.ones(len(second)) if weights is None else finite_array("weights", weights, (len(second),))
    if mass.min() < 0 or not mass.any():
        raise ValueError("weights must not be negative, nor all 0. Give each scenario its probability.")
    second, mass = second[mass > 0], mass[mass > 0]
    if np.isinf(second).any():
        return np.inf if second.max() == np.inf else -np.inf
    return first + measure(second, mass / mass.sum())


def scenario_costs(problem: TwoStageProblem, z: Any, scenarios: Any) -> np.ndarray:
    """The total cost c·z + H(z, y) for each row y of `scenarios`; infinite where there is no recourse."""
    first, second = _stage_costs(problem, z, scenarios)
    return first + second


def scenarios_at(problem: TwoStageProblem, model: ResidualModel, x: Any, z: Any) -> np.ndarray:
    """The model's scenarios for the whole decision `z`, with their columns in the problem's order."""
    forecast = read_forecast(problem, model, x)
    driving, entries = align(problem, forecast)
    return forecast.scenarios(read_decision(problem, z)[driving])[:, entries.argsort()]


def first_stage_cost(problem: TwoStageProblem, z: np.ndarray) -> float:
    products = sum(coefficient * z[i] * z[j] for (i, j), coefficient in problem.c_zz.items())
    return float(problem.offset + problem.c @ z + products)


def _stage_costs(problem: TwoStageProblem, z: Any, scenarios: Any) -> tuple[float, np.ndarray]:
    check_problem(problem)
    z, points = read_decision(problem, z), _read_scenarios(problem, scenarios)
    rhs = np.zeros((len(problem.h) + 1, points.shape[1]))
    rhs[:-1, :-1] = problem.T + sum(z[i] * T for i, T in problem.T_z.items())
    rhs[:-1, -1] = problem.h + problem.h_z @ z + sum(z[i] * z[j] * h for (i, j), h in problem.h_zz.items())
    rhs[-1, -1] = 1
    costs, left = np.full(len(points), np.inf), np.arange(len(points))
    while len(left):
        try:
            costs[left] = Recourse.of(problem).solve(rhs, points[left]).values
            break
        except InfeasibleRecourse as proof:  # one proof usually covers many scenarios
            violations = points[left] @ (proof.ray @ rhs)
            left = left[
                violations < violations[proof.index] / 2
                if violations[proof.index] > 0
                else left != left[proof.index]
            ]
        except UnboundedRecourse:
            costs[left] = -np.inf
            break
    return first_stage_cost(problem, z), costs


def _read_scenarios(problem: TwoStageProblem, scenarios: Any) -> np.ndarray:
    """(y, 1) for each scenario."""
    names = problem.uncertain_names
    labels = [str(label) for label in scenarios.columns] if hasattr(scenarios, "columns") else None
    if np.ndim(scenarios) == 1:
        scenarios = np.reshape(np.asarray(scenarios), (-1, 1) if len(names) == 1 else (1, -1))
    table = finite_array("scenarios (a row each)", scenarios, (None, len(names)))
    if not len(table):
        raise ValueError("scenarios has no rows. Give at least one.")
    return np.column_stack([in_order("scenarios", table, labels, names), np.ones(len(table))])
