"""Ways of writing a model that could be mistaken for another problem."""

import numpy as np
import pandas as pd
import pulp
import pyomo.environ as pyo
import pytest
from pyscipopt import Model

import erd3ro as er

from_model = er.TwoStageProblem.from_model


def solved(problem, demand):
    history = er.ResidualModel().fit(np.arange(4.0)[:, None], None, np.full((4, 1), demand))
    return er.solve(problem, history, [1.0], radius=0)


def capacity_in_scip(lower):
    """Demand passes through a depot that takes at most 40."""
    m = Model()
    stock, demand, depot = m.addVar("stock", obj=4), m.addVar("demand"), m.addVar("depot", lb=lower, ub=40)
    m.addCons(stock >= demand)
    m.addCons(depot >= demand)
    return m


def capacity_in_pyomo(row):
    m = pyo.ConcreteModel()
    m.stock, m.depot, m.demand = pyo.Var(bounds=(0, None)), pyo.Var(), pyo.Param(mutable=True, initialize=1)
    m.depot.fix(40)
    m.serve, m.row = pyo.Constraint(expr=m.stock >= m.demand), pyo.Constraint(expr=row(m))
    m.cost = pyo.Objective(expr=4 * m.stock)
    return m


@pytest.mark.parametrize(
    "make",
    [
        lambda: capacity_in_scip(0),
        lambda: capacity_in_scip(40),
        lambda: capacity_in_pyomo(lambda m: m.depot >= m.demand),
        lambda: capacity_in_pyomo(lambda m: (0, m.demand, m.depot)),
    ],
)
def test_a_capacity_binds_whether_its_variable_is_fixed_or_free_of_cost(make):
    problem = from_model(make(), "stock", "demand")
    assert solved(problem, 30).cost == pytest.approx(120)
    assert solved(problem, 50).status == "infeasible"


def test_placeholders_are_left_out():
    assert solved(from_model(capacity_in_pyomo(lambda m: m.demand <= 40), "stock", "demand"), 50).cost == (
        pytest.approx(200)
    )
    with pytest.warns(UserWarning, match="'row'.*placeholder"):
        problem = from_model(capacity_in_pyomo(lambda m: m.demand == m.depot), "stock", "demand")
    assert solved(problem, 50).cost == pytest.approx(200)


def sites_in_blocks():
    def site(b, _):
        b.stock, b.rush = pyo.Var([1, 2], bounds=(0, 10)), pyo.Var(bounds=(0, None))
        b.demand = pyo.Param(mutable=True, initialize=1)
        b.serve = pyo.Constraint(expr=b.stock[1] + b.stock[2] + b.rush >= b.demand)

    m = pyo.ConcreteModel()
    m.site = pyo.Block(["n", "s"], rule=site)
    m.cost = pyo.Objective(expr=sum(4 * sum(b.stock.values()) + 9 * b.rush for b in m.site.values()))
    return m


def test_slices_and_references_name_the_variables_of_blocks():
    m = sites_in_blocks()
    m.demands = pyo.Reference(m.site[:].demand)
    for model, stock, demand in [
        (m, m.site[:].stock, m.demands),
        (m, pyo.Reference(m.site[:].stock[:]), "demands"),
        (m.clone(), m.site[:].stock[:], m.site[:].demand),
    ]:
        problem = from_model(model, stock, demand)
        assert problem.names == [f"site[{s}].stock[{i}]" for s in "ns" for i in (1, 2)]
        assert problem.uncertain_names == ["site[n].demand", "site[s].demand"]


def test_a_block_is_not_taken_for_one_of_its_families():
    m = sites_in_blocks()
    with pytest.raises(ValueError, match=r"site\[n\]\.stock\[1\].*site\[n\]\.rush"):
        from_model(m, m.site, m.site[:].demand)


def orders(sites):
    lp = pulp.LpProblem("orders")
    order, demand = (lp.add_variable_dicts(name, sites, 0) for name in ("order", "demand"))
    rush, truck = lp.add_variable("order_rush", 0), lp.add_variable("truck_rush", 0)
    lp += 4 * pulp.lpSum(order.values()) + 9 * rush + truck
    lp += pulp.lpSum(order.values()) + rush >= pulp.lpSum(demand.values())
    lp += truck >= rush
    return lp, order, demand


@pytest.mark.parametrize("sites", [["north", "south"], [1, 2]])
def test_a_word_shared_with_an_unrelated_variable_makes_no_member(sites):
    lp, _, demand = orders(sites)
    with pytest.raises(ValueError, match=r"order_rush.*one family or of two"):
        from_model(lp, "order", demand)


def test_a_table_gives_its_variables_and_not_its_headings():
    lp, order, demand = orders([1, 2])
    assert from_model(lp, pd.DataFrame({"order": order}), demand).names == ["order_1", "order_2"]
    history = pd.DataFrame({"demand_2": [1.0], "demand_1": [2.0]})
    assert from_model(lp, order, history).uncertain_names == ["demand_2", "demand_1"]
