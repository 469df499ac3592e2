"""The risk of the total cost, and answers that no earlier call can change."""

import pickle

import numpy as np
import pytest

import erd3ro as er

PRICES = np.linspace(3, 8, 9)
MODEL = er.ResidualModel().fit(None, PRICES, 100 - 9 * PRICES + np.random.default_rng(0).normal(0, 6, 9))
SALVAGE = er.pricing_newsvendor(3, (4, 9), salvage=2)
TOTAL = er.MeanCVaR(1, 0.7, of="total")


@pytest.mark.parametrize("method", ["lifted", "extensive", "benders", "benders-single"])
def test_every_method_minimises_the_risk_of_the_total(method):
    solution = er.solve(SALVAGE.fixed({"price": 7}), MODEL, risk=TOTAL, method=method)
    demand = MODEL.scenarios(None, [7])
    risks = [TOTAL(er.scenario_costs(SALVAGE, [7, stock], demand)) for stock in demand.ravel()]
    assert solution.status == "optimal"
    assert solution.cost == pytest.approx(min(risks))


def test_the_worst_case_and_the_solvers_model_count_the_first_stage_alike():
    solution = er.solve(SALVAGE, MODEL, radius=2, risk=TOTAL)
    assert er.worst_case(SALVAGE, MODEL, None, solution, radius=2, risk=TOTAL).supremum == pytest.approx(
        solution.cost
    )
    scip = er.extensive_form(SALVAGE.fixed({"price": solution.z[0]}), MODEL, radius=2, risk=TOTAL)
    scip.hideOutput()
    scip.optimize()
    assert abs(scip.getObjVal()) == pytest.approx(abs(solution.cost), rel=1e-5)


def test_salvage_under_the_papers_risk_names_the_remedy():
    solution = er.solve(SALVAGE, MODEL, risk=er.MeanCVaR(1, 0.9))
    assert solution.status == "unbounded"
    assert "MeanCVaR(1, 0.9, of='total')" in solution.message
    with pytest.raises(ValueError, match="its status is 'unbounded'"):
        er.evaluate(SALVAGE, solution, [40])


def test_a_risk_that_was_stored_without_the_option_is_the_papers():
    stored = er.MeanCVaR(2, 0.8)
    del vars(stored)["of"]
    assert pickle.loads(pickle.dumps(stored)) == er.MeanCVaR(2, 0.8, of="recourse")
    with pytest.raises(ValueError, match="of='total'"):
        er.MeanCVaR(of="all")


def test_earlier_calls_do_not_change_which_of_two_equal_warehouses_is_stocked():
    rng = np.random.default_rng(1)
    heat, price = rng.uniform(0, 20, 60), rng.uniform(2, 9, 60)
    model = er.ResidualModel().fit(heat, price, 90 + 3 * heat - 10 * price + rng.normal(0, 9, 60))
    used = er.shipment_pricing([[1], [1]], 2, 8, (2, 9))
    for x in range(0, 20, 2):
        fresh = er.solve(er.shipment_pricing([[1], [1]], 2, 8, (2, 9)), model, [x], radius=1)
        assert er.solve(used, model, [x], radius=1).z.tolist() == fresh.z.tolist()
