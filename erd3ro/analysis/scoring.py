"""What a given decision costs on given scenarios."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from erd3ro.arguments import (
    Decisions,
    Scenarios,
    check_problem,
    in_order,
    read_decision,
    read_forecast,
    read_risk,
)
from erd3ro.engine.instance.alignment import align
from erd3ro.engine.recourse.blocks import Recourse
from erd3ro.engine.recourse.costs import first_stage_cost, recourse_costs, right_hand_side
from erd3ro.engine.recourse.primal import minimisers
from erd3ro.learning import ResidualModel
from erd3ro.problems.checking import finite_array
from erd3ro.problems.problem import TwoStageProblem
from erd3ro_core.risk import MeanCVaR


def evaluate(
    problem: TwoStageProblem,
    z: Decisions,
    scenarios: Scenarios,
    risk: MeanCVaR | None = None,
    weights: ArrayLike | None = None,
) -> float:
    """What a decision costs on given scenarios: its first-stage cost plus the risk of its recourse cost.

    Parameters
    ----------
    problem : TwoStageProblem
    z : sequence, mapping by name, or Solution
        The whole first-stage decision.
    scenarios : array_like or table
        A row for each scenario, and a column for each uncertain outcome.
    risk : MeanCVaR, optional
        By default, the mean alone.
    weights : array_like, optional
        The scenarios' probabilities, or any multiple of them. By default they are equally likely.

    Returns
    -------
    float
        Infinite if some scenario has no feasible recourse.

    Examples
    --------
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
    return measure.first_stage_weight * first + measure(second, mass / mass.sum())


def scenario_costs(problem: TwoStageProblem, z: Decisions, scenarios: Scenarios) -> np.ndarray:
    """The total cost of a decision, c·z + H(z, y), in each scenario y.

    Parameters
    ----------
    problem : TwoStageProblem
    z : sequence, mapping by name, or Solution
        The whole first-stage decision.
    scenarios : array_like or table
        A row for each scenario, and a column for each uncertain outcome.

    Returns
    -------
    numpy.ndarray
        A cost for each scenario; infinite where there is no feasible recourse.

    Examples
    --------
    >>> er.scenario_costs(er.pricing_newsvendor(2, (2, 9)), {"price": 5, "stock": 50}, [40, 60])
    array([-100., -150.])
    """
    first, second = _stage_costs(problem, z, scenarios)
    return first + second


def second_stage(problem: TwoStageProblem, z: Decisions, scenarios: Scenarios) -> pd.DataFrame:
    """What is best done after the decision in each scenario: what is shipped, rushed or lost, say.

    Parameters
    ----------
    problem : TwoStageProblem
    z : sequence, mapping by name, or Solution
        The whole first-stage decision.
    scenarios : array_like or table
        A row for each scenario, and a column for each uncertain outcome.

    Returns
    -------
    pandas.DataFrame
        A row for each scenario, and a column for each recourse variable; NaN where there is no recourse.

    Examples
    --------
    >>> problem = er.shipment_pricing([[1]], early_cost=2, late_cost=3)
    >>> er.second_stage(problem, {"price": 5, "stock[0]": 50}, [40, 60]).round(6)
       ship[0,0]  late[0]  minus revenue
    0       40.0      0.0         -200.0
    1       60.0     10.0         -300.0
    """
    costs, z = _stage_costs(problem, z, scenarios)[1], read_decision(problem, z)
    points, (rhs, terms) = _read_scenarios(problem, scenarios), right_hand_side(problem, z)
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


def _stage_costs(problem: TwoStageProblem, z: Any, scenarios: Any) -> tuple[float, np.ndarray]:
    check_problem(problem)
    z = read_decision(problem, z)
    return first_stage_cost(problem, z), recourse_costs(
        problem, z, _read_scenarios(problem, scenarios)[:, :-1]
    )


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
