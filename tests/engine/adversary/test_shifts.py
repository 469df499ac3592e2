"""Balls of every order and norm, and radii in standard errors."""

import itertools

import numpy as np
import pytest
from brute_force import market, shipment
from scipy.optimize import linprog, minimize_scalar
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

import erd3ro as er

BALLS = list(itertools.product((1, 2, np.inf), repeat=2))
DUAL = {1: np.inf, 2: 2, np.inf: 1}
X0, RISK, LOST_SALES = [1.0], er.MeanCVaR(2, 0.7), er.pricing_newsvendor(2, (2, 9), sites=2, salvage=[0, 0.5])
HISTORY = market(3, n=9)[1]


def lost_sales_worst_case(z, Y, radius, order, norm, risk):
    """By the dual formula. Each site is sold out or has stock left, so the loss has four affine pieces."""
    price, stock, salvage = z[0], z[1:], np.array([0, 0.5])
    left = np.array(list(itertools.product((0, 1), repeat=2)))
    a, b = -left * (price - salvage), -(left * salvage + (1 - left) * price) @ stock
    values, slopes, steep = (
        Y @ a.T + b,
        np.linalg.norm(a, DUAL[norm], axis=1),
        1 + risk.weight / (1 - risk.level),
    )

    def raised(bonus):
        body, tail = ((s * values + bonus(s * slopes)).max(axis=1) for s in (1, steep))
        return min(
            risk.weight * t + np.maximum(body, tail - (steep - 1) * t).mean()
            for t in (tail - body) / (steep - 1)
        )

    if order == 1:
        second = raised(lambda s: 0) + radius * steep * slopes.max()
    elif order == np.inf:
        second = raised(lambda s: radius * s)
    else:
        dual = lambda t: np.exp(t) * radius**2 + raised(lambda s: s**2 / (4 * np.exp(t)))  # noqa: E731
        second = minimize_scalar(dual, bounds=(-12, 12), method="bounded", options={"xatol": 1e-10}).fun
    return 2 * stock.sum() + second


def assert_optimal(solution, cost_at):
    assert solution.status == "optimal" and solution.cost == pytest.approx(cost_at(solution.z), rel=1e-7)
    rng = np.random.default_rng(0)
    for spread in np.geomspace(1e-3, 0.5, 30):
        z = (solution.z * (1 + spread * rng.normal(size=3))).clip([2, 0, 0], [9, np.inf, np.inf])
        assert cost_at(z) >= solution.bound - 1e-7 * abs(solution.bound)


@pytest.mark.parametrize("order, norm", BALLS)
@pytest.mark.parametrize("support", [None, (40, 70)])
def test_each_ball_matches_its_dual_formula(order, norm, support):
    model = er.ResidualModel(support=support, projection_only=True).fit(*HISTORY)
    solution = er.solve(LOST_SALES, model, X0, radius=3, order=order, norm=norm, risk=RISK)
    assert solution.radius == 3
    assert_optimal(
        solution, lambda z: lost_sales_worst_case(z, model.scenarios(X0, z[:1]), 3, order, norm, RISK)
    )


@pytest.mark.parametrize(
    "regressor, order, norm",
    [
        (LinearRegression(), 1, 1),
        (LinearRegression(), 2, 2),
        (er.KernelRegression(3), np.inf, 1),
        (DecisionTreeRegressor(min_samples_leaf=3, random_state=0), np.inf, np.inf),
        (KNeighborsRegressor(3), 1, 2),
    ],
)
def test_a_radius_in_standard_errors_follows_the_price(regressor, order, norm):
    model = er.ResidualModel(regressor).fit(*HISTORY)

    def radius(z):
        return 0.5 * np.linalg.norm(model.standard_error(X0, z[:1]), norm)

    solution = er.solve(
        LOST_SALES, model, X0, radius=er.StandardErrors(0.5), order=order, norm=norm, risk=RISK
    )
    assert solution.radius == pytest.approx(radius(solution.z)) and "radius" in repr(solution)
    assert_optimal(
        solution, lambda z: lost_sales_worst_case(z, model.scenarios(X0, z[:1]), radius(z), order, norm, RISK)
    )


@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_standard_errors_with_two_prices_beat_every_fixed_pair(norm):
    transport, history = market(1, prices=2)
    problem, model = shipment(transport, price_per_site=True), er.ResidualModel().fit(*history)
    ball = {"order": np.inf, "norm": norm, "tol": 1e-5}
    solution = er.solve(problem, model, X0, radius=er.StandardErrors(2), **ball)

    def cost(prices):
        radius = 2 * np.linalg.norm(model.standard_error(X0, prices), norm)
        return er.solve(problem.fixed(dict(enumerate(prices))), model, X0, radius=radius, **ball).cost

    assert solution.status == "optimal" and solution.cost == pytest.approx(cost(solution.z[:2]), rel=3e-5)
    assert (
        min(cost(solution.z[:2] + step) for step in itertools.product((-0.1, 0.1), repeat=2))
        >= solution.bound
    )


def test_standard_errors_with_whole_units_of_stock():
    model, problem = (
        er.ResidualModel(er.KernelRegression(3)).fit(*HISTORY),
        er.pricing_newsvendor(2, (2, 9), sites=2),
    )
    relaxed = er.solve(problem, model, X0, radius=er.StandardErrors(1))
    problem.integrality = [0, 1, 1]
    whole = er.solve(problem, model, X0, radius=er.StandardErrors(1))
    rounded = er.solve(
        problem.fixed({1: round(relaxed.z[1]), 2: round(relaxed.z[2])}),
        model,
        X0,
        radius=er.StandardErrors(1),
    )
    assert whole.status == "optimal" and relaxed.bound <= whole.cost <= rounded.cost + 1e-3


@pytest.mark.parametrize("order, norm", BALLS)
def test_the_worst_case_lies_in_the_ball_and_costs_what_was_promised(order, norm):
    model = er.ResidualModel().fit(*HISTORY)
    problem, ball = shipment(market(3)[0]), {"radius": 8, "order": order, "norm": norm, "risk": RISK}
    solution = er.solve(problem, model, X0, **ball)
    worst, scenarios = (
        er.worst_case(problem, model, X0, solution.z, **ball),
        model.scenarios(X0, solution.z[:1]),
    )
    assert worst.cost == pytest.approx(solution.cost, rel=2e-6) and worst.weights.sum() == pytest.approx(1)
    assert wasserstein(worst.atoms, worst.weights, scenarios, order, norm) <= 8 * (1 + 1e-6)


def wasserstein(atoms, weights, scenarios, order, norm):
    """By the transport LP. At order ∞, 8 if the mass can be moved within 8."""
    distances, (m, n) = np.linalg.norm(atoms[:, None] - scenarios, norm, axis=2), (len(atoms), len(scenarios))
    prices = (distances > 8 + 1e-9) * 1e6 if order == np.inf else distances**order
    rows = np.vstack(
        [np.kron(np.eye(m), np.ones(n)) / weights[:, None], np.kron(np.ones(m), np.eye(n))[1:] * n]
    )
    moved = linprog(prices.ravel(), A_eq=rows, b_eq=np.ones(len(rows))).fun
    return 8 + moved if order == np.inf else moved ** (1 / order)


@pytest.mark.parametrize("order, norm", [(1, 1), (1, np.inf), (np.inf, 1), (np.inf, np.inf)])
def test_fixed_price_values_agree_with_rsome(order, norm):
    rsome = pytest.importorskip("rsome")
    from rsome import dro

    model, price = er.ResidualModel().fit(*HISTORY), 6.0
    Y, rival = model.scenarios(X0, [price]), dro.Model(9)
    y, distance, stock, loss = rival.rvar(2), rival.rvar(), rival.dvar(2), rival.dvar()
    ball = rival.ambiguity()
    for k in range(9):
        ball[k].suppset(rsome.norm(y - Y[k], norm) <= distance, *[distance <= 3] * (order == np.inf))
        loss.adapt(k)
    ball.exptset(rsome.E(distance) <= 3)
    ball.probset(rival.p == 1 / 9)
    loss.adapt(y), loss.adapt(distance)
    rival.minsup(2 * stock.sum() + rsome.E(loss), ball)
    for left in map(np.array, itertools.product((0, 1), repeat=2)):
        rival.st(loss >= -price * (left @ y + (1 - left) @ stock))
    rival.st(stock >= 0)
    rival.solve(display=False)
    problem = er.pricing_newsvendor(2, (price, price), sites=2)
    assert er.solve(problem, model, X0, radius=3, order=order, norm=norm).cost == pytest.approx(
        rival.get(), rel=2e-6
    )


@pytest.mark.parametrize("norm, needed", [(1, 103), (2, 100 + 3 * 2**0.5), (np.inf, 106)])
def test_order_infinity_stays_finite_without_complete_recourse(norm, needed):
    problem = er.TwoStageProblem(c=[1], q=[1], W=[[0]], T=[[1, 1]], h=[0], h_z=[[-1]], recourse_bounds=(0, 1))
    model = er.ResidualModel().fit(None, None, [[40, 60], [30, 20]])
    assert er.solve(problem, model, radius=3, order=np.inf, norm=norm).cost == pytest.approx(needed)
    with pytest.raises(ValueError, match="infinite"):
        er.solve(problem, model, radius=3, order=2, norm=norm)


def test_tuning_chooses_among_fixed_radii_and_multiples():
    model, radii = er.ResidualModel().fit(*HISTORY), [er.StandardErrors(1), 0, er.StandardErrors(40), 1]
    tuning = er.tune_radius(LOST_SALES, model, radii=radii, order=np.inf, subset=3)
    assert tuning.table.radius.tolist() == [0, 1, er.StandardErrors(1), er.StandardErrors(40)]
    assert tuning.radius == tuning.table.radius[tuning.table.cost.idxmin()] != er.StandardErrors(40)
    assert tuning.table.promised[0] < tuning.table.promised[2] < tuning.table.promised[3]


@pytest.mark.parametrize(
    "model, arguments, message",
    [
        ({}, {"order": 3}, "order must be 1, 2 or np.inf"),
        ({}, {"norm": "l2"}, "norm must be"),
        ({}, {"order": 2, "method": "benders"}, "method='auto'"),
        ({}, {"radius": er.StandardErrors(1), "method": "extensive"}, "method='auto'"),
    ],
)
def test_a_ball_that_cannot_be_taken_is_refused_with_the_remedy(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        er.solve(LOST_SALES, er.ResidualModel(**model).fit(*HISTORY), X0, **{"radius": 1, **arguments})


def test_a_large_block_takes_the_l1_norm_alone():
    transport, history = market(0, n=5, sites=70)
    problem, model = shipment(transport).fixed({"price": 5}), er.ResidualModel().fit(*history)
    with pytest.raises(ValueError, match="too many. Use norm=1"):
        er.solve(problem, model, X0, radius=1, norm=2)
    assert er.solve(problem, model, X0, radius=1, order=2, tol=1e-3).status == "optimal"
