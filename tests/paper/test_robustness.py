"""When robustness pays: its cases against their formulas, and its tables on rows whose answer is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import erd3ro as er
from erd3ro.paper import robustness_cases as cases
from erd3ro.paper import robustness_report as report
from erd3ro.paper import robustness_tasks as tasks
from erd3ro.paper.case_study import DEFAULT, CaseStudy, Setting
from erd3ro.paper.evidence import Evidence
from erd3ro.paper.robustness_results import Results, quoted_gaps, turning_price
from erd3ro.paper.robustness_tasks import FIXED, NO_RADIUS, TUNED, UNTUNED, Design

DESIGN = Design(DEFAULT, n=40, radii=[10], shop_radii=[5], multiples=[1], multiple=2, folds=2, norm=1)


def test_the_shop_marks_a_decision_as_the_normal_newsvendor_does():
    def profit(price, stock):
        mean = 320 - 20 * price
        z = (stock - mean) / 30
        return price * (mean - 30 * (stats.norm.pdf(z) - z * stats.norm.sf(z))) - 4 * stock

    shop, prices = cases.shop(cases.AMPLE, (0, 0)), np.linspace(4.1, 14, 2000)
    best = profit(prices, 320 - 20 * prices + 30 * stats.norm.ppf(1 - 4 / prices)).max()
    assert -shop.true_cost(np.array([9, 150])) == pytest.approx(profit(9, 150), rel=1e-3)
    assert -shop.true_optimum == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("setting", ["default", "typical"])
def test_the_case_study_is_in_the_worlds_of_the_claims(setting):
    row = Evidence.read().costs.set_index(["setting", "replication"]).loc[setting, 1]
    case = cases.case_study(f"{setting} setting, OLS", (0, 1), int(row.n), DEFAULT)
    assert case.true_optimum == pytest.approx(row["true optimum"], rel=1e-5)


def test_each_rule_solves_with_its_own_radius_and_order():
    rows = pd.DataFrame(tasks.compare_radii(cases.ONE_PRICE, (0, 0), DESIGN)).set_index(["rule", "order"])
    shop = cases.shop(cases.ONE_PRICE, (0, 0))
    radii = {NO_RADIUS: 0, FIXED: 5, TUNED: er.StandardErrors(1), UNTUNED: er.StandardErrors(2)}
    for (rule, order), row in rows.iterrows():
        solution = er.solve(shop.problem(), shop.model, radius=radii[rule], order=order)
        assert (row.promised, row.cost) == pytest.approx((solution.cost, shop.true_cost(solution.z)))
    assert rows.promised.nunique() == 7


def test_a_history_without_a_prediction_is_left_out():
    far = Design(Setting((90, 90, 90)), 40, [10], [5], [1], 2, 2, 1)
    assert tasks.compare_radii("default setting, kernel", (0, 0), far) == []


def test_the_papers_ball_costs_least_at_the_turning_price():
    world, turn = CaseStudy.draw(3), turning_price(3)
    model, prices = er.ResidualModel().fit(*world.history(30, 0)), [turn - 1, turn, turn + 1]
    tax = world.cost_by_price(model, DEFAULT, prices, 1) - world.cost_by_price(model, DEFAULT, prices)
    assert (tax / 51).tolist() == pytest.approx([turn + 1, turn, turn + 1], rel=1e-3)


def test_savings_are_paired_and_a_promise_holds_when_the_cost_is_no_higher():
    common = {"case": "a", "replication": [0, 1, 2], "order": 1.0, "true optimum": [-100, -1000, -10]}
    plain = {"rule": NO_RADIUS, "size": 0, "cost": [-80, -500, -9], "promised": [-90, -600, -8]}
    fixed = {"rule": FIXED, "size": [5, 0, np.nan], "cost": [-90, -610, -9.9], "promised": [-80, -600, -9]}
    results = Results({}, pd.DataFrame(), pd.concat([pd.DataFrame(common | own) for own in (plain, fixed)]))
    row = results.summary().loc[FIXED, 1.0, "a"]
    assert (row.difference, row.verdict, row.coverage) == (pytest.approx(10), "holds", 100)
    assert (row["chose 0"], row["not tuned"]) == (1, 1)
    assert results.summary().coverage[NO_RADIUS, 1.0, "a"] == pytest.approx(100 / 3)
    assert results.savings((NO_RADIUS, 1.0), over=(FIXED, 1.0)).verdict["a"] == "reversed"
    assert [results.history_at("a", quantile) for quantile in (0, 0.5, 1)] == [2, 0, 1]


def test_the_papers_picture_needs_a_gap_with_both_regressors():
    assert quoted_gaps().round(1).to_dict() == {"OLS": 17.1, "kernel": 2.1}
    robust = {(0, "OLS"): -150, (0, "kernel"): -100.1, (1, "OLS"): -105, (1, "kernel"): -101}
    same = {"plain": -100, "price": 200, "robust price": 190, "true price": 160, "true optimum": -200}
    rows = [{"network": k, "regressor": name, "robust": cost} | same for (k, name), cost in robust.items()]
    results = Results({}, pd.DataFrame(rows), pd.DataFrame())
    assert results.pictures().networks.tolist() == [2, 2, 2, 1, 1]
    assert report.worlds_table(results).to_numpy()[[0, -1], :2].tolist() == [
        ["some gain with OLS", "2 of 2"],
        ["a clear gain with both, as in the paper", "1 of 2"],
    ]
    assert results.most_alike() == 1
    assert results.taxes().loc["OLS", 0][["error", "gain", "gap"]].tolist() == [25, 25, 50]
