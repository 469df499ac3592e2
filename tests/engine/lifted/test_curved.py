"""Solves under a log link, held against solves at fixed prices, which need no bound across prices."""

import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import erd3ro as er
from erd3ro.engine.lifted import branching, curved_path

LOW, HIGH = 3.0, 12.0
LOGS = make_pipeline(FunctionTransformer(np.log), LinearRegression())
REGRESSORS = {
    "log-log": TransformedTargetRegressor(LOGS, func=np.log, inverse_func=np.exp),
    "poisson": PoissonRegressor(alpha=0, solver="newton-cholesky"),
    "linear-log": LOGS,
    "linear": None,
}
BALLS = {
    "plain": ({}, {}),
    "relative errors": ({"scale": "forecast"}, {}),
    "cvar": ({}, {"risk": er.MeanCVaR(1, 0.8)}),
    "radius": ({}, {"radius": 4}),
    "support": ({"support": (60, 150), "scale": "forecast"}, {}),
    "ball on a support": ({"support": (0, np.inf)}, {"radius": 6}),
    "order inf": ({}, {"radius": 4, "order": np.inf}),
}


def problem_of(kind, prices):
    each = {"price_per_site": prices > 1}
    if kind == "shipment":
        return er.shipment_pricing([[0.5, 1.0]], 2, 5, price_bounds=(LOW, HIGH), **each)
    problem = er.pricing_newsvendor([2, 3], (LOW, HIGH), sites=2, salvage=0.5, **each)
    if kind == "budget":
        return problem.constrained(dict.fromkeys(problem.names[prices:], 1), upper=120)
    if kind == "whole units":
        problem.integrality = [0] * prices + [1, 1]
    return problem.among({problem.names[0]: [4, 5.5, 7, 10]}) if kind == "ladder" else problem


def case(regressor, kind, ball, prices, seed=0):
    rng, (fitting, options) = np.random.default_rng(seed), BALLS[ball]
    Z = rng.uniform(4, 11, (12, prices))
    elasticities = [[-1.9, 0.3], [0.2, -1.6]] if prices > 1 else [[-1.7, -1.3]]
    Y = 90 * np.exp(np.log(Z / 7) @ elasticities + rng.normal(0, 0.15, (12, 2)))
    return (
        problem_of(kind, prices),
        er.ResidualModel(REGRESSORS[regressor], **fitting).fit(None, Z, Y),
        options,
    )


def least_cost(problem, model, options, prices):
    """At fixed prices. With whole units, the newsvendor's best stock is next to one of the scenarios."""
    if not problem.integer.any():
        return er.solve(problem.fixed(dict(enumerate(prices))), model, tol=1e-8, **options).cost
    demand = model.scenarios(None, prices)
    stocks = np.r_[np.floor(demand), np.ceil(demand)].clip(min=0)
    sold = np.minimum(stocks[:, None], demand).mean(axis=1)
    return ((np.array([2, 3]) - 0.5) * stocks - (prices - 0.5) * sold).min(axis=0).sum()


def assert_proved(problem, model, options, count, tol=1e-4):
    """No fixed prices, near the solution's or far from them, may cost less than the bound."""
    solution = er.solve(problem, model, tol=tol, time_limit=60, **options)
    assert solution.status == "optimal", solution
    found = solution.z[:count]
    assert solution.cost == pytest.approx(least_cost(problem, model, options, found), rel=tol)
    for i in range(count):
        for price in problem.ladders.get(i, np.clip(found[i] * np.array([0.7, 0.99, 1.01, 1.4]), LOW, HIGH)):
            cost = least_cost(problem, model, options, np.where(np.arange(count) == i, price, found))
            assert solution.bound <= cost + 1e-8 * abs(cost)


@pytest.mark.parametrize(
    ("regressor", "kind", "ball", "prices"),
    [
        ("log-log", "newsvendor", "relative errors", 1),
        ("log-log", "shipment", "support", 1),
        ("log-log", "whole units", "plain", 1),
        ("poisson", "shipment", "ball on a support", 1),
        ("linear-log", "newsvendor", "order inf", 1),
        ("log-log", "budget", "relative errors", 2),
        ("poisson", "shipment", "cvar", 2),
        ("log-log", "ladder", "radius", 2),
        ("linear", "shipment", "relative errors", 2),
    ],
)
def test_no_fixed_prices_beat_the_bound(regressor, kind, ball, prices):
    assert_proved(*case(regressor, kind, ball, prices), prices)


@pytest.mark.parametrize("ball", ["plain", "support"])
def test_the_bound_holds_however_coarse_the_pieces(ball, monkeypatch):
    problem, model, _ = case("log-log", "newsvendor", ball, 1)
    best = er.solve(problem, model, tol=1e-8)
    monkeypatch.setattr(curved_path, "FINEST", np.inf)
    for count in 4, 20:
        monkeypatch.setattr(curved_path, "FIRST_PIECES", count)
        coarse = er.solve(problem, model)
        assert coarse.status == "approximate" and -np.inf < coarse.bound <= best.cost


def test_no_box_loses_the_optimum(monkeypatch):
    problem, model, _ = case("log-log", "newsvendor", "plain", 2)
    best, visit, holding = er.solve(problem, model, tol=1e-7), branching._Search.visit, []

    def checked(search, box, polishing):
        """With a cutoff above the optimum, every box that holds it must hand it on, under a true bound."""
        search.progress.cost, search.progress.tol = best.cost + 1e-3 * abs(best.cost), 0
        monkeypatch.setattr(
            search.progress, "keep", lambda result: search.progress.add_cuts(result.cuts) or result
        )
        left, inside = visit(search, box, False), np.append(best.z, 0)
        kept = [b for b in left if (b.sides[0] <= inside).all() and (inside <= b.sides[1]).all()]
        assert kept and kept[0].bound <= best.cost
        holding.append(kept[0].bound)
        return kept[:1] if len(holding) < 16 else []

    monkeypatch.setattr(branching._Search, "visit", checked)
    er.solve(problem, model)
    assert len(holding) == 16 and holding[-1] == pytest.approx(best.cost, rel=1e-4)


def test_a_price_that_may_be_zero_has_no_proof_under_a_logarithm():
    _, model, _ = case("log-log", "newsvendor", "plain", 1)
    solution = er.solve(er.pricing_newsvendor([2, 3], (0, HIGH), sites=2), model)
    assert (solution.status, solution.bound) == ("approximate", -np.inf)
