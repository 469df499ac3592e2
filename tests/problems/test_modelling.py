"""Ladders, extra rows, the recourse by name, the model handed over, and named conflicts."""

import copy
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from brute_force import REGRESSORS, market, shipment
from sklearn.svm import SVR

import erd3ro as er

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
RUNGS, RISK = [2.99, 4.49, 5.99, 7.25], er.MeanCVaR(1, 0.8)
DEMANDS = er.ResidualModel().fit(None, None, [10.0, 20, 35])
RUSH = {
    "c": [2], "q": [5], "W": [[1]], "T": [[1]], "h": [0], "h_z": [[-1]], "recourse_bounds": (0, None),
    "names": ["stock"], "recourse_names": ["rush"], "row_names": ["serve"],
}  # fmt: skip


@pytest.mark.parametrize("prices", [1, 2])
@pytest.mark.parametrize("method", ["auto", "extensive"])
@pytest.mark.parametrize(
    "regressor", [REGRESSORS["ols"], REGRESSORS["tree"], SVR(C=50)], ids=["ols", "tree", "svr"]
)
def test_a_ladder_gives_the_best_of_its_rungs(regressor, method, prices):
    transport, history = market(2, n=8, prices=prices)
    problem, model = shipment(transport, price_per_site=prices > 1), er.ResidualModel(regressor).fit(*history)
    costs = {
        rungs: er.solve(problem.fixed(dict(enumerate(rungs))), model, [1], radius=1).cost
        for rungs in itertools.product(RUNGS, repeat=prices)
    }
    solution = er.solve(
        problem.among(dict.fromkeys(range(prices), [*RUNGS, 99])), model, [1], radius=1, method=method
    )
    assert solution.status == "optimal" and solution.cost == pytest.approx(min(costs.values()), rel=3e-6)
    assert tuple(solution.z[:prices]) in costs


def test_stock_in_packs_survives_copies():
    packs = er.TwoStageProblem(**RUSH).among({"stock": [0, 12, 24, 36]})
    for problem in (
        packs,
        copy.deepcopy(packs),
        pickle.loads(pickle.dumps(packs)),
        packs.constrained({0: 1}, lower=1),
    ):
        assert er.solve(problem, DEMANDS).z == [24]
    assert er.solve(packs.among({"stock": [12, 20]}), DEMANDS).z == [12]
    assert er.solve(packs.fixed({"stock": 5}), DEMANDS).z == [5]


def test_a_budget_covers_a_whole_family_and_leaves_the_original_alone():
    problem, model = shipment(market(0)[0]), er.ResidualModel().fit(*market(0)[1])
    free, held = (er.solve(p, model, [1]) for p in (problem, problem.constrained({"stock": 2}, upper=40)))
    assert held.z[1:].sum() == pytest.approx(20) and free.z[1:].sum() > 21 and not len(problem.A)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda p: p.among({"stock": [-1, -2]}), "none of the values"),
        (lambda p: p.among({"stok": [1]}), "such as stock"),
        (lambda p: p.among([1, 2]), "mapping"),
        (lambda p: p.among({"stock": [1, np.nan]}), "NaN"),
        (lambda p: p.constrained({"stock": 1}), "a limit"),
        (lambda p: p.constrained({"stock": 1}, 5, 2), "crossed"),
        (lambda p: er.extensive_form(p, DEMANDS, solver="cplex"), "Unknown solver"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        change(er.TwoStageProblem(**RUSH))


def test_the_second_stage_by_name_costs_what_the_scenarios_do():
    problem, z = shipment(market(0)[0]), [5, 30, 40]
    scenarios = pd.DataFrame({"demand[1]": [20, 70], "demand[0]": [30, 25]}, index=["calm", "busy"])
    table = er.second_stage(problem, z, scenarios)
    assert np.allclose(table @ problem.q + problem.c @ z, er.scenario_costs(problem, z, scenarios))
    assert np.allclose(table["ship[0,1]"] + table["ship[1,1]"], [20, 70]) and list(table.index) == [
        "calm",
        "busy",
    ]
    capped = er.TwoStageProblem(**RUSH | {"recourse_bounds": (0, 4)})
    assert np.allclose(er.second_stage(capped, [10], [13, 15]).rush, [3, np.nan], equal_nan=True)


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
@pytest.mark.parametrize("name", ["ols", "kernel", "network"])
def test_the_model_handed_over_has_the_optimum_in_the_users_units(name, solver, tmp_path):
    transport, history = market(0, n=5)
    problem, model = shipment(transport), er.ResidualModel(REGRESSORS[name]).fit(*history)
    problem.maximize = True
    right = er.solve(problem, model, [1], radius=1, risk=RISK)
    native = er.extensive_form(problem, model, [1], radius=1, risk=RISK, solver=solver)
    native.optimize()
    if solver == "scip":
        value, found = native.getObjVal(), {v.name: native.getVal(v) for v in native.getVars()}
        native.writeProblem(str(tmp_path / "model.cip"), verbose=False)
    else:
        value, found = native.ObjVal, {v.VarName: v.X for v in native.getVars()}
    assert value == pytest.approx(right.objective, rel=2e-4) and right.objective > 0
    assert found["price"] == pytest.approx(right.z[0], rel=0.03) and {"lambda", "ship[1,0][4]"} <= set(found)


@pytest.mark.parametrize("method", ["auto", "extensive", "benders"])
def test_a_conflict_in_the_first_stage_is_named(method):
    rows = {"constraints": ([[1], [3]], [0, 90], [500, np.inf]), "constraint_names": ["shelf", "contract"]}
    solution = er.solve(er.TwoStageProblem(**RUSH, **rows, bounds=(0, 25)), DEMANDS, method=method)
    assert solution.status == "infeasible" and "shelf" not in solution.message
    assert "contract" in solution.message and "stock ≤ 25" in solution.message


@pytest.mark.parametrize("method", ["auto", "extensive"])
@pytest.mark.parametrize("radius", [0, 1])
def test_the_scenario_to_blame_is_named(method, radius):
    problem = er.TwoStageProblem(**RUSH | {"recourse_bounds": (0, 4)}, bounds=(0, 25))
    solution = er.solve(problem, DEMANDS, radius=radius, method=method)
    assert solution.status == "infeasible"
    assert all(part in solution.message for part in ("scenario 2", "serve", "rush ≤ 4", "stock ≤ 25"))
