"""What a given decision costs on given scenarios."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from erd3ro_core.arguments import (
    Decisions,
    Scenarios,
    check_problem,
    in_order,
    read_decision,
    read_forecast,
    read_risk,
)
from erd3ro_core.checking import finite_array
from erd3ro_core.instance.alignment import align
from erd3ro_core.learning import ResidualModel
from erd3ro_core.problem import TwoStageProblem
from erd3ro_core.recourse.bases import InfeasibleRecourse, UnboundedRecourse
from erd3ro_core.recourse.blocks import Recourse
from erd3ro_core.recourse.primal import minimisers
from erd3ro_core.risk import MeanCVaR


def evaluate(
    problem: TwoStageProblem,
    z: Decisions,
    scenarios: Scenarios,
    risk: MeanCVaR | None = None,
    weights: ArrayLike | None = None,
) -> float:
    """The first-stage cost of `z` plus the risk of its recourse cost; infinite if a scenario has no recourse.

    `z` is a sequence, or a mapping by name. `scenarios` has a row each, and they are equally likely
    unless `weights` are given. `risk` is `MeanCVaR`, or None for the mean alone.

    >>> er.evaluate(er.pricing_newsvendor(2, (2, 9)), {"price": 5, "stock": 50}, [40, 60])
    -125.0
    """
    measure, (first, second) = read_risk(risk), _stage_costs(problem, z, scenarios)
    mass = np.ones(len(second)) if weights is None else finite_array("weights", weights, (len(second),))
    if mass.min() < 0 or not mass.any():
        raise ValueError("weights must not be negative, nor all 0. Give each scenario its probability.")
    second, mass = second[mass > 0], mass[mass > 0]
    if np.isinf(second).any():
        return np.inf if second.max() == np.inf else -np.inf
    return first + measure(second, mass / mass.sum())


def scenario_costs(problem: TwoStageProblem, z: Decisions, scenarios: Scenarios) -> np.ndarray:
    """The total cost c·z + H(z, y) for each row y of `scenarios`; infinite where there is no recourse.

    >>> er.scenario_costs(er.pricing_newsvendor(2, (2, 9)), {"price": 5, "stock": 50}, [40, 60])
    array([-100., -150.])
    """
    first, second = _stage_costs(problem, z, scenarios)
    return first + second


def second_stage(problem: TwoStageProblem, z: Decisions, scenarios: Scenarios) -> pd.DataFrame:
    """A best recourse for the decision `z` in each row of `scenarios`, by name; NaN where there is none.

    >>> problem = er.shipment_pricing([[1]], early_cost=2, late_cost=3)
    >>> er.second_stage(problem, {"price": 5, "stock[0]": 50}, [40, 60]).round(6)
       ship[0,0]  late[0]  minus revenue
    0       40.0      0.0         -200.0
    1       60.0     10.0         -300.0
    """
    costs, z = _stage_costs(problem, z, scenarios)[1], read_decision(problem, z)
    points, (rhs, terms) = _read_scenarios(problem, scenarios), _right_hand_side(problem, z)
    values, served = np.full((len(points), len(problem.q)), np.nan), np.isfinite(costs)
    sizes = terms @ abs(points).max(axis=0)
    values[served] = minimisers(problem, points[served] @ rhs[:-1].T, *Recourse.of(problem).units(sizes)[:2])
    index = (
        scenarios.index
        if isinstance(scenarios, pd.DataFrame | pd.Series) and len(scenarios) == len(points)
        else None
    )
    return pd.DataFrame(values, index, problem.recourse_names)


def scenarios_at(problem: TwoStageProblem, model: ResidualModel, x: Any, z: Any) -> np.ndarray:
    """The model's scenarios for the whole decision `z`, with their columns in the problem's order."""
    forecast = read_forecast(problem, model, x)
    driving, entries = align(problem, forecast)
    return forecast.scenarios(read_decision(problem, z)[driving])[:, entries.argsort()]


def first_stage_cost(problem: TwoStageProblem, z: np.ndarray) -> float:
    products = sum(coefficient * z[i] * z[j] for (i, j), coefficient in problem.c_zz.items())
    return float(problem.offset + problem.c @ z + products)


def _right_hand_side(problem: TwoStageProblem, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[T(z), h(z)] above (0, 1), and the sizes of the terms that were summed for each entry."""
    rhs, sizes = np.zeros((2, len(problem.h) + 1, len(problem.uncertain_names) + 1))
    sparse, rhs[-1, -1] = problem.sparse, 1
    rhs[:-1, -1], sizes[:, -1] = problem.h, np.append(abs(problem.h), 1)
    terms = [(sparse.T.coords, sparse.T.data), ((sparse.h_z.row, -1), sparse.h_z.data * z[sparse.h_z.col])]
    terms += [(T.coords, z[i] * T.data) for i, T in sparse.T_z.items()]
    terms += [((h.coords[0], -1), z[i] * z[j] * h.data) for (i, j), h in sparse.h_zz.items()]
    for cells, values in terms:
        np.add.at(rhs, cells, values)
        np.add.at(sizes, cells, abs(values))
    return rhs, sizes


def _stage_costs(problem: TwoStageProblem, z: Any, scenarios: Any) -> tuple[float, np.ndarray]:
    check_problem(problem)
    z, points = read_decision(problem, z), _read_scenarios(problem, scenarios)
    rhs, terms = _right_hand_side(problem, z)
    costs, left = np.full(len(points), np.inf), np.arange(len(points))
    while len(left):
        try:
            costs[left] = (
                Recourse.of(problem).solve(rhs, points[left], lambda: terms @ abs(points).max(axis=0)).values
            )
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
    if isinstance(scenarios, pd.Series) and len(names) > 1:
        labels = [str(label) for label in scenarios.index]
    if np.ndim(scenarios) == 1:
        scenarios = np.reshape(np.asarray(scenarios), (-1, 1) if len(names) == 1 else (1, -1))
    table = finite_array("scenarios (a row each)", scenarios, (None, len(names)))
    if not len(table):
        raise ValueError("scenarios has no rows. Give at least one.")
    return np.column_stack([in_order("scenarios", table, labels, names), np.ones(len(table))])
