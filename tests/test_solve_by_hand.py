"""Cases whose answers can be worked out on paper."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.tree import DecisionTreeRegressor

import erd3ro as er

METHODS = ["lifted", "extensive", "benders", "benders-single"]
PRICES = np.array([[2.0], [2.0], [8.0], [8.0]])


def line(intercept=100, slope=-10, noise=0, **options):
    """Demand intercept + slope · price ± noise."""
    demand = intercept + slope * PRICES + noise * np.array([[1], [-1], [1], [-1]])
    return er.ResidualModel(**options).fit(None, PRICES, demand)


def one_site(price_bounds=(0, 10)):
    return er.shipment_pricing([[1.0]], early_cost=1, late_cost=4, price_bounds=price_bounds)


def covering(**options):
    """Buy z at 2 now and at most 5 more at 3 later, to cover y."""
    arrays = {"c": [2], "q": [3], "W": [[1]], "T": [[1]], "h": [0], "h_z": [[-1]]}
    return er.TwoStageProblem(**arrays, recourse_bounds=(0, 5), uncertain_names=["load"], **options)


def loads(*values, **options):
    return er.ResidualModel(**options).fit(None, None, np.array(values, dtype=float)[:, None])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("highest", [10, np.inf])
def test_the_monopoly_price(method, highest):
    # Profit is (p - 2)(100 - 10p).
    solution = er.solve(one_site((0, highest)), line(), method=method)
    assert solution.status == "optimal" and solution.cost == pytest.approx(-160, rel=1e-6)
    assert solution.z == pytest.approx([6, 40], rel=3e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_radius_costs_the_steepest_slope_times_the_tails_factor(method):
    # At price 6 the stock is 45. Stock 45, then H = -5·35 or -5·45; the slope is 6 and the factor 1 + 1/0.5.
    solution = er.solve(one_site((6, 6)), line(noise=5), radius=2, risk=er.MeanCVaR(1, 0.5), method=method)
    assert solution.cost == pytest.approx(45 - 200 - 175 + 2 * 3 * 6, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_price_at_a_jump_lies_on_its_good_side(method):
    # The tree predicts 80 up to the price 5, and 20 beyond.
    model = line(regressor=DecisionTreeRegressor())
    solution = er.solve(one_site(), model, method=method)
    assert solution.cost == pytest.approx(-3 * 80, rel=1e-6)
    assert model.predict(None, solution.z[None, :1]) == 80


@pytest.mark.parametrize("method", METHODS)
def test_feasibility_cuts(method):
    solution = er.solve(covering(), loads(10, 20, 35), method=method)
    assert solution.z == pytest.approx([30]) and solution.cost == pytest.approx(60 + 5)


@pytest.mark.parametrize("method", METHODS)
def test_infeasible_and_unbounded_are_told_apart(method):
    assert er.solve(covering(bounds=(0, 20)), loads(10, 35), method=method).status == "infeasible"
    assert er.solve(covering(constraints=([[1]], -2, -1)), loads(1, 2), method=method).status == "infeasible"
    rising = er.solve(one_site((0, np.inf)), line(slope=1), method=method)
    assert (rising.status, rising.z, rising.cost) == (
        "unbounded",
        None,
        -np.inf,
    ) and "price" in rising.message
    ignorant = er.ResidualModel().fit(None, None, [[30.0], [50.0]])
    assert er.solve(one_site((0, np.inf)), ignorant, radius=1, method=method).status == "unbounded"
    arrays = {"c": [1], "q": [-1], "W": [[1]], "T": [[1]], "h": [0]}
    assert er.solve(er.TwoStageProblem(**arrays), loads(1, 2), method=method).status == "unbounded"


def test_flat_demand_is_unbounded_unless_the_radius_outweighs_it():
    model = line(regressor=DecisionTreeRegressor())  # 20 at every price above 5
    assert er.solve(one_site((0, np.inf)), model, radius=19).status == "unbounded"
    solution = er.solve(one_site((0, np.inf)), model, radius=21)
    assert solution.status == "optimal" and solution.cost == pytest.approx(-3 * 80 + 21 * 5, rel=1e-6)


def test_a_huge_finite_bound_is_not_unbounded():
    solution = er.solve(one_site((0, 1e9)), line(regressor=DecisionTreeRegressor()), radius=1)
    assert solution.status == "optimal" and solution.cost == pytest.approx(-19e9, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_an_incomplete_recourse_names_the_entry_and_a_support_mends_it(method):
    with pytest.raises(ValueError, match="not complete.*'load'.*support"):
        er.solve(covering(), loads(10, 20), radius=1, method=method)
    # Any load up to 40 must be covered. Moving 20 to 40 costs 15 more, for a distance of 20.
    solution = er.solve(covering(), loads(10, 20, support=(0, 40)), radius=1, method=method)
    assert solution.cost == pytest.approx(70 + 15 / 20, rel=1e-6)


def test_the_newsvendor_meets_the_classical_conditions():
    # For demand a - b·p + ε and stock a - b·p + s (Petruzzi and Dada, 1999):
    # F(s) = (p - c) / (p - salvage), and p = (a + b·c - E[ε - s]⁺) / 2b.
    noise = 8 * norm.ppf((np.arange(2000) + 0.5) / 2000)
    prices = np.repeat([[3.0], [7.0]], 2000, axis=0)
    model = er.ResidualModel().fit(None, prices, 100 - 10 * prices + np.tile(noise, 2)[:, None])
    solution = er.solve(er.pricing_newsvendor(2, (0, 10), salvage=0.5), model, tol=1e-9)
    price, stock = solution.z
    safety = stock - (100 - 10 * price)
    assert (solution.status, solution.method) == ("optimal", "lifted")
    assert (noise <= safety).mean() == pytest.approx((price - 2) / (price - 0.5), abs=2e-3)
    assert price == pytest.approx((120 - np.maximum(noise - safety, 0).mean()) / 20, abs=1e-3)


@pytest.mark.parametrize("unit_cost, radius", [(11, 0), (2, 100)])
def test_a_business_that_cannot_pay_is_proved_to_cost_nothing(unit_cost, radius):
    model = line(noise=5, support=(0, np.inf))
    solution = er.solve(er.pricing_newsvendor(unit_cost, (1, 9)), model, radius=radius)
    assert (solution.status, solution.cost, solution.gap, solution.z[1]) == ("optimal", 0, 0, 0)


def test_an_unbounded_range_that_cannot_be_ruled_out_claims_no_bound():
    model = line(regressor=DecisionTreeRegressor())
    solution = er.solve(er.pricing_newsvendor(2, (0, np.inf)), model, radius=25)
    assert solution.cost == pytest.approx(-3 * 80 + 25 * 5, rel=1e-5)
    assert solution.status == "optimal" or "finite bound" in solution.message and solution.bound == -np.inf


def test_evaluate():
    # With price 6 and stock 40 the totals are 40 - 5·30, 40 - 5·40 and 40 - 5·50 + 4·10.
    problem, scenarios = one_site(), [[30], [40], [50]]
    assert er.scenario_costs(problem, [6, 40], scenarios) == pytest.approx([-110, -160, -170])
    assert er.evaluate(problem, {"stock[0]": 40, "price": 6}, scenarios, weights=[2, 1, 1]) == pytest.approx(
        -137.5
    )
    tail = (-150 / 3 - 200 / 6) / 0.5
    assert er.evaluate(problem, [6, 40], scenarios, er.MeanCVaR(2, 0.5)) == pytest.approx(-440 / 3 + 2 * tail)
    assert er.scenario_costs(covering(), [10], [9, 16, 12, 90]).tolist() == [20, np.inf, 26, np.inf]
    assert er.evaluate(covering(), [10], [9, 16], weights=[1, 0]) == 20


def test_named_columns_match_by_name():
    problem = er.shipment_pricing(pd.DataFrame({"north": [1.0], "south": [3.0]}), 1, 4, (0, 10))
    demand = pd.DataFrame({"north": 100 - 10 * PRICES[:, 0], "south": 50 - 2 * PRICES[:, 0]})
    straight, swapped = (
        er.solve(problem, er.ResidualModel().fit(None, PRICES, table))
        for table in (demand, demand.iloc[:, ::-1])
    )
    assert swapped.cost == pytest.approx(straight.cost, rel=1e-6)
    assert er.evaluate(problem, straight.z, demand.iloc[:, ::-1]) == er.evaluate(problem, straight.z, demand)


def test_the_radius_may_depend_on_the_covariates():
    model = er.ResidualModel().fit([[0], [1], [1], [0]], PRICES, 100 - 10 * PRICES)
    assert er.solve(one_site((6, 6)), model, [3], radius=lambda x: x[0]).cost == pytest.approx(-160 + 3 * 6)
