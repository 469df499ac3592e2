"""Imported problems, solved, against answers worked out without the package."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyscipopt import Model

import erd3ro as er

FILES = Path(__file__).parent / "files"
DECISIONS = ["price", "stock[north]", "stock[south]", "open"]
DEMAND = ["demand[north]", "demand[south]"]
METHODS = ["auto", "extensive", "benders", "benders-single"]


def shop_profit(price, stock, is_open, scenarios):
    """The mean profit of files/write.py. The best transfer is at a bound or at a kink."""
    north, south = (scenarios - stock).T
    moves = np.clip([north, -south, 0 * north - 5, 0 * north + 8], max(-5, -stock[0]), min(8, stock[1]))
    late = 9 * (np.maximum(north - moves, 0) + np.maximum(south + moves, 0)) + moves / 4
    fee = np.maximum(0.1 * price * scenarios[:, 0] - 3, 0)
    later = price * scenarios.sum(axis=1) - late.min(axis=0) - fee - scenarios[:, 1] / 2
    return later.mean() - 2 * sum(stock) - price**2 / 2 - 15 * is_open + 7


@pytest.mark.parametrize(
    ("file", "method"),
    [("gurobipy.lp", "auto"), ("gurobipy.mps", "extensive"), ("pyomo.lp", "benders"), ("pyomo.mps", "auto")],
)
def test_no_plan_beats_the_solution_of_a_written_file(file, method):
    rng = np.random.default_rng(0)
    prices = pd.DataFrame({"price": rng.uniform(1, 20, 8)})
    demand = pd.DataFrame([90, 70] - prices.to_numpy() * [3, 2.5] + rng.normal(0, 4, (8, 2)), columns=DEMAND)
    model = er.ResidualModel().fit(None, prices, demand[DEMAND[::-1]])  # columns match by name
    truth = er.ResidualModel().fit(None, prices.to_numpy(), demand.to_numpy())
    problem = er.TwoStageProblem.from_model(FILES / file, DECISIONS, DEMAND, ["price"])

    solution = er.solve(problem, model, method=method)

    def profit(price, north, south, is_open=1):
        return shop_profit(price, np.array([north, south]), is_open, truth.scenarios(None, [price]))

    assert (solution.status, list(solution.decisions.index)) == ("optimal", DECISIONS)
    assert solution.objective == -solution.cost == pytest.approx(profit(*solution.z))
    steps = rng.normal(size=(200, 3)) * rng.choice([0.03, 1], (200, 1))
    assert max(profit(*solution.z[:3] + step) for step in steps) <= solution.objective * (1 + 1e-6)


def without_a_fallback():
    """Demand must be met from stock, at a cost of 1 a unit stocked and 2 a unit delivered."""
    m = Model()
    stock, demand, sent = m.addVar("stock", ub=50, obj=1), m.addVar("demand"), m.addVar("sent", obj=2)
    m.addCons(sent <= stock)
    m.addCons(sent >= demand)
    return er.TwoStageProblem.from_model(m, ["stock"], ["demand"])


def observed(*demands, support=None):
    return er.ResidualModel(support=support).fit(None, None, np.array(demands, dtype=float)[:, None])


@pytest.mark.parametrize("method", METHODS)
def test_recourse_that_can_be_infeasible(method):
    problem = without_a_fallback()
    solution = er.solve(problem, observed(10, 20, 30), method=method)
    assert (solution.z[0], solution.cost) == pytest.approx((30, 30 + 2 * 20))
    assert er.solve(problem, observed(10, 60), method=method).status == "infeasible"

    with pytest.raises(ValueError, match="values of 'demand'"):
        er.solve(problem, observed(10, 20, 30), radius=1, method=method)
    boxed = er.solve(problem, observed(10, 20, 30, support=(0, 40)), radius=1, method=method)
    assert (boxed.z[0], boxed.cost) == pytest.approx((40, 40 + 2 * 21))


@pytest.mark.parametrize("method", METHODS)
def test_a_product_of_decisions_in_a_constraint_without_recourse(method):
    m = Model()
    width, depth = m.addVar("width", lb=1, ub=9, obj=1), m.addVar("depth", lb=1, ub=9, obj=4)
    m.addCons(width * depth >= m.addVar("area"))
    problem = er.TwoStageProblem.from_model(m, ["width", "depth"], ["area"])
    solution = er.solve(problem, observed(4, 16), method=method)
    assert solution.cost == pytest.approx(16, rel=1e-5)
    assert solution.z == pytest.approx([8, 2], rel=1e-2)
