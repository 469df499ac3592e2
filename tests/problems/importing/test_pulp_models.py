"""PuLP problems, given directly. These tests run on PuLP 3 and on PuLP 4."""

import numpy as np
import pulp
import pytest

import erd3ro as er

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
from_model = er.TwoStageProblem.from_model


def shop(sites, names=("stock", "rush", "demand")):
    m = pulp.LpProblem("shop", pulp.LpMaximize)
    family = getattr(m, "add_variable_dicts", None) or pulp.LpVariable.dicts
    stock, rush, demand = (family(name, sites, 0) for name in names)
    m += 7 - pulp.lpSum(4 * stock[s] + 9 * rush[s] for s in sites)
    for s in sites:
        m += stock[s] + rush[s] >= demand[s], f"serve_{s}"
    return m, stock, demand


def profit(problem):
    demand = np.repeat([[40.0], [50], [60], [70]], len(problem.uncertain_names), axis=1)
    return pytest.approx(er.solve(problem, er.ResidualModel().fit(None, None, demand)).objective)


def test_families_keep_their_order_and_the_objective_its_constant():
    m, stock, demand = shop(list(range(12)))
    stock[3].varValue = 5
    for given in "demand", demand:
        problem = from_model(m, "stock", given)
        assert problem.uncertain_names == [f"demand_{i}" for i in range(12)]
        assert profit(problem) == 7 - 12 * 262.5
    assert [stock[i].varValue for i in (2, 3)] == [None, 5]
    m, stock, demand = shop(["south", "New York"])
    assert from_model(m, "stock", demand).names == ["stock_south", "stock_New_York"]


@pytest.mark.parametrize("written", [None, "writeLP", "writeMPS"])
def test_a_numbered_namesake_is_not_taken_for_a_member(tmp_path, written):
    m, stock, demand = shop([1, 2], ("x", "x_2", "d"))
    source = tmp_path / f"shop.{written[5:].lower()}" if written else m
    if written:
        getattr(m, written)(str(source))
    with pytest.raises(ValueError, match="'x_1' and 'x_2_1'"):
        from_model(source, "x", "d")
    assert profit(from_model(source, stock, demand, constant=7 if written else 0)) == 7 - 525


def test_variables_of_one_name_are_told_apart():
    m, stock, demand = shop([1], ("x", "x", "d"))
    assert profit(from_model(m, stock, demand)) == 7 - 262.5


def test_what_a_pulp_problem_may_not_hold():
    m, stock, _ = shop([1, 2])
    weights = {stock[1]: 1, stock[2]: 2}
    if hasattr(m, "add_sos_group"):
        m.add_sos_group(pulp._rustcore.SosKind.Sos1, "either", weights)
    else:
        m.sos1["either"] = weights
    with pytest.raises(ValueError, match="SOS constraints"):
        from_model(m, "stock", "demand")
    with pytest.raises(ValueError, match="no objective"):
        from_model(pulp.LpProblem("empty"), "stock", "demand")
