"""linopy models, given directly."""

import linopy
import numpy as np
import pandas as pd
import pytest

import erd3ro as er

SITES = pd.Index(["south", "New York", "closed"], name="site")
from_model = er.TwoStageProblem.from_model


def shop():
    m, is_open = linopy.Model(), pd.Series([True, True, False], SITES)
    stock, demand = (m.add_variables(0, coords=[SITES], name=n, mask=is_open) for n in ("stock", "demand"))
    rush = m.add_variables(0, coords=[pd.Index([1, 2], name="van"), SITES], name="rush")
    m.add_constraints(stock + rush.sum("van") >= demand, name="serve", mask=is_open)
    m.add_objective(4 * stock.sum() + 9 * rush.sum())
    return m, stock, demand


def cost(problem):
    demand = np.array([[40.0, 4], [50, 5], [60, 6], [70, 7]])
    return pytest.approx(er.solve(problem, er.ResidualModel().fit(None, None, demand)).objective)


def test_families_selections_and_masks():
    m, stock, demand = shop()
    for given in "demand", demand, [demand.loc[["south"]], demand.at["New York"]]:
        problem = from_model(m, stock, given, constant=7)
        assert problem.uncertain_names == ["demand[south]", "demand[New York]"]
        assert cost(problem) == 1.1 * 262.5 + 7
    assert problem.recourse_names[:2] == ["rush[1,south]", "rush[1,New York]"]
    assert problem.row_names == ["serve[south]", "serve[New York]"]


def test_a_price_times_the_demand():
    m, stock, demand = shop()
    price = m.add_variables(1, 20, name="price")
    m.add_objective(
        (price * demand.loc[SITES[:2]]).sum() - price * price - m.objective.expression, True, "max"
    )
    problem = from_model(m, [price, stock], demand, price)
    assert cost(problem) == 20 * 60.5 - 400 - 1.1 * 262.5


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            lambda m, x: m.add_sos_constraints(
                m.add_variables(0, 1, [pd.RangeIndex(2, name="k")], "s"), 1, "k"
            ),
            "SOS",
        ),
        (lambda m, x: m.add_variables(1, 2, name="lot", semi_continuous=True), "'lot' is semi-continuous"),
        (
            lambda m, x: m.add_indicator_constraints(
                m.add_variables(binary=True), 1, x.sum(), "<=", 5, name="if"
            ),
            "'if' is an indicator",
        ),
        (lambda m, x: m.remove_objective(), "no objective"),
    ],
)
def test_what_a_linopy_model_may_not_hold(edit, message):
    m, stock, _ = shop()
    edit(m, stock)
    with pytest.raises(ValueError, match=message):
        from_model(m, "stock", "demand")
