"""Pyomo models, given directly."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import erd3ro as er

SITES = ["south", "New York"]
DEMAND = np.array([[40.0, 4], [50, 5], [60, 6], [70, 7]])
COST = 1.1 * 262.5 + 7  # the second site is a tenth of the first
from_model = er.TwoStageProblem.from_model


def objective(problem):
    return pytest.approx(er.solve(problem, er.ResidualModel().fit(None, None, DEMAND)).objective)


def shop(demand="variable"):
    m = pyo.ConcreteModel()
    m.stock, m.rush = (pyo.Var(SITES, within=pyo.NonNegativeReals) for _ in range(2))
    m.demand = pyo.Param(SITES, default=3, mutable=True) if demand == "parameter" else pyo.Var(SITES)
    if demand == "fixed":
        m.demand.fix(3)
    m.unit_cost, m.root = pyo.Param(initialize=4, mutable=True), pyo.Var(initialize=3)
    m.root.fix()
    m.unused = pyo.Var(within=pyo.Binary)
    m.serve = pyo.Constraint(SITES, rule=lambda m, s: m.stock[s] + m.rush[s] >= m.demand[s])
    m.bill = pyo.Expression(expr=sum(m.unit_cost * m.stock[s] + m.root**2 * m.rush[s] for s in SITES))
    m.cost = pyo.Objective(expr=m.bill + 7)
    return m


def printed(m, capsys):
    m.pprint()
    return capsys.readouterr().out


@pytest.mark.parametrize("demand", ["variable", "fixed", "parameter"])
def test_the_uncertain_data_may_be_a_variable_or_a_parameter(demand, capsys):
    m = shop(demand)
    before = printed(m, capsys)
    for given in "demand", m.demand, [m.demand[s] for s in SITES], ["demand[south]", "demand[New York]"]:
        problem = from_model(m, m.stock[:], given)
        assert problem.names == ["stock[south]", "stock[New York]"]
        assert problem.recourse_names == ["rush[south]", "rush[New York]"]
        assert objective(problem) == COST
    assert printed(m, capsys) == before


def test_an_uncertain_parameter_in_a_bound_a_range_and_the_objective():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(SITES, initialize=3, mutable=True)
    m.stock = pyo.Var(SITES, bounds=(0, None))
    m.sold = pyo.Var(SITES, bounds=lambda m, s: (0, m.demand[s]))
    m.asked = pyo.Var(SITES, within=pyo.NonNegativeReals, bounds=lambda m, s: (m.demand[s], None))
    m.same = pyo.Var(SITES)
    m.shelf = pyo.Constraint(SITES, rule=lambda m, s: m.sold[s] <= m.stock[s])
    m.near = pyo.Constraint(SITES, rule=lambda m, s: (m.demand[s] - 1, m.asked[s], m.demand[s] + 1))
    m.equal = pyo.Constraint(SITES, rule=lambda m, s: m.same[s] == m.demand[s])
    profits = (9 * m.sold[s] - 4 * m.stock[s] - m.asked[s] - m.same[s] + 2 * m.demand[s] for s in SITES)
    m.profit = pyo.Objective(expr=sum(profits), sense=pyo.maximize)
    assert objective(from_model(m, "stock", "demand")) == 1.1 * (9 * 55 - 262.5)


def test_an_uncertain_parameter_needs_no_value():
    m = shop()
    m.del_component("serve")
    m.south, m.north = pyo.Param(mutable=True), pyo.Param([1], mutable=True)
    needs = dict(zip(SITES, [m.south, m.north[1]], strict=True))
    m.serve = pyo.Constraint(SITES, rule=lambda m, s: m.stock[s] + m.rush[s] >= needs[s])
    assert objective(from_model(m, "stock", [m.south, "north"])) == COST


def test_blocks_fixed_decisions_and_what_is_switched_off():
    m = pyo.ConcreteModel()
    m.shop, m.closed = shop(), shop()
    m.closed.deactivate()
    m.cap = pyo.Constraint(expr=m.shop.stock["south"] ** 3 <= 1)
    m.cap.deactivate()
    m.cancels = pyo.Constraint(expr=(m.shop.rush["south"] + 1e9) - 1e9 >= 0)
    m.shop.stock["south"].fix(65)
    problem = from_model(m, "shop.stock", m.shop.demand)
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([65, 0], [65, np.inf])
    assert objective(problem) == COST - 262.5 + 271.25


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (lambda m: pyo.Constraint(expr=m.stock["south"] ** 3 <= 27), "'extra' has a higher power"),
        (lambda m: pyo.Constraint(expr=abs(m.rush["south"]) <= 2), "'extra' .* nonlinear function"),
        (
            lambda m: pyo.Constraint(expr=m.rush["south"] <= pyo.sqrt(m.demand["south"])),
            "'extra' .* nonlinear",
        ),
        (lambda m: pyo.Constraint(expr=m.rush["south"] * m.demand["south"] <= 9), "multiplies a recourse"),
        (lambda m: pyo.SOSConstraint(var=m.stock, sos=1), "SOSConstraint 'extra'"),
        (lambda m: Disjunction(expr=[[m.stock[s] == 0] for s in SITES]), "Disjunct.* 'extra"),
        (lambda m: pyo.LogicalConstraint(expr=pyo.lnot(pyo.BooleanVar())), "LogicalConstraint 'extra'"),
        (lambda m: pyo.Objective(expr=m.bill), "one active objective, and this one has cost, extra"),
    ],
)
def test_whatever_is_not_read_is_refused(part, message):
    m = shop("parameter")
    m.extra = part(m)
    with pytest.raises(ValueError, match=message):
        from_model(m, "stock", "demand")


def test_slips_get_their_remedy():
    m = shop()
    m.given = pyo.Param(SITES, initialize=3)
    for given in m.given, "given":
        with pytest.raises(ValueError, match="mutable=True"):
            from_model(m, "stock", given)
    with pytest.raises(ValueError, match="'unit_cost' is a parameter"):
        from_model(m, ["stock", "unit_cost"], "demand")
    m.stock["south"].domain = pyo.RangeSet(0, 60, 12)
    with pytest.raises(ValueError, match=r"'stock\[south\]' has the domain"):
        from_model(m, "stock", "demand")
    with pytest.raises(ValueError, match="create_instance"):
        from_model(pyo.AbstractModel(), "stock", "demand")
