"""Errors of varying size, followed through a solve and held against a brute force."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor

import erd3ro as er


@pytest.mark.parametrize("support", [None, (0, np.inf)])
@pytest.mark.parametrize("scale_on", ["covariates", "all"])
@pytest.mark.parametrize(
    "scale", [LinearRegression(), DecisionTreeRegressor(max_depth=2, random_state=0), "forecast"]
)
def test_no_price_and_stock_beat_the_solution(scale, scale_on, support):
    rng, risk = np.random.default_rng(0), er.MeanCVaR(1, 0.8)
    x, prices = rng.uniform(1, 3, 40), rng.uniform(100, 300, 40)
    demand = rng.normal(350 - prices, x * prices / 4)
    model = er.ResidualModel(support=support, scale=scale, scale_on=scale_on).fit(x, prices, demand)
    solution = er.solve(er.shipment_pricing([[10]], price_bounds=(100, 300)), model, 2.5, risk=risk)

    def cost(price, stock, y):
        return 5 * stock + risk(10 * y.clip(min=0) + 100 * (y - stock).clip(min=0) - price * y)

    def least_cost(price):
        y = model.scenarios(2.5, price)[:, 0]
        return min(cost(price, stock, y) for stock in y.clip(min=0))

    assert solution.status == "optimal"
    assert solution.cost == pytest.approx(cost(*solution.z, model.scenarios(2.5, solution.z[0])[:, 0]))
    least = min(map(least_cost, np.linspace(100, 300, 41)))
    assert solution.bound <= least + 1e-9 * abs(least)
    assert solution.cost == pytest.approx(least, rel=0.03)


@pytest.mark.parametrize("method", ["auto", "extensive", "benders"])
@pytest.mark.parametrize("scale", [LinearRegression(), "forecast"])
def test_the_cost_follows_the_units_of_demand(scale, method):
    rng, problem = np.random.default_rng(0), er.shipment_pricing([[1]], 2, 12, price_bounds=(2, 9))
    x, prices = rng.uniform(1, 3, 8), rng.uniform(2, 9, 8)
    demand, costs = rng.normal(140 - 12 * prices, 4 * x), []
    for unit in 1, 1e9, 1e-10:
        model = er.ResidualModel(scale=scale).fit(x, prices, unit * demand)
        solution = er.solve(problem, model, 2, radius=unit, method=method)
        assert solution.status == "optimal"
        costs.append(solution.cost / unit)
    np.testing.assert_allclose(costs, costs[0], rtol=1e-5)


def test_own_prices_with_errors_in_proportion_are_solved_as_each_alone():
    rng = np.random.default_rng(0)
    prices = rng.uniform(2, 9, (30, 2))
    demand = ([140, 900] - [12, 70] * prices) * rng.lognormal(0, 0.2, prices.shape)
    model = er.ResidualModel(er.OwnPrice(LinearRegression()), scale="forecast").fit(None, prices, demand)
    together = er.solve(er.pricing_newsvendor(2, (2, 9), sites=2, price_per_site=True), model)
    alone = (er.ResidualModel(scale="forecast").fit(None, prices[:, j], demand[:, j]) for j in range(2))
    costs = [er.solve(er.pricing_newsvendor(2, (2, 9)), own).cost for own in alone]
    assert together.status == "optimal" and together.cost == pytest.approx(sum(costs), rel=2e-6)
