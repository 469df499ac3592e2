"""Every ball on a support, held against RSOME at a fixed price, and against fixed prices elsewhere."""

import itertools

import numpy as np
import pytest
from brute_force import market, shipment
from scipy.optimize import linprog
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor

import erd3ro as er
from erd3ro.engine.adversary import listed_pieces, shifts

BALLS = list(itertools.product((1, 2, np.inf), repeat=2))
X0, RISK, BOX = [1.0], er.MeanCVaR(2, 0.7), (np.array([35.0, 40]), np.array([75, np.inf]))
TRANSPORT, HISTORY = market(3, n=5)
MODEL, LOST_SALES = er.ResidualModel(support=BOX).fit(*HISTORY), er.pricing_newsvendor(2, (2, 9), sites=2)
LOG_LINEAR = TransformedTargetRegressor(LinearRegression(), func=np.log, inverse_func=np.exp)


def by_rsome(Y, price, radius, order, norm, risk):
    """The best stock's worst case. Each site sells out or has stock left, so the loss has four pieces."""
    rsome = pytest.importorskip("rsome")
    from rsome import dro

    conic = 2 in (order, norm)
    solver = pytest.importorskip("rsome.eco_solver") if conic else None
    rival = dro.Model(len(Y))
    y, distance, spent = rival.rvar(2), rival.rvar(), rival.rvar()
    stock, threshold, loss, ball = rival.dvar(2), rival.dvar(), rival.dvar(), rival.ambiguity()
    for k, scenario in enumerate(Y):
        limit = {1: distance <= spent, 2: rsome.square(distance) <= spent, np.inf: distance <= radius}[order]
        ball[k].suppset(rsome.norm(y - scenario, norm) <= distance, limit, y >= BOX[0], y[0] <= BOX[1][0])
        loss.adapt(k)
    ball.exptset(rsome.E(spent) <= radius ** min(order, 2))
    ball.probset(rival.p == 1 / len(Y))
    loss.adapt(y), loss.adapt(spent)
    rival.minsup(2 * stock.sum() + risk.weight * threshold + rsome.E(loss), ball)
    for left in map(np.array, itertools.product((0, 1), repeat=2)):
        cost = -price * (left @ y + (1 - left) @ stock)
        rival.st(loss >= cost, loss >= (1 + risk.premium) * cost - risk.premium * threshold)
    rival.st(stock >= 0)
    rival.solve(solver, display=False)
    return rival.get()


@pytest.mark.parametrize("order, norm", BALLS)
def test_fixed_price_values_on_a_box_agree_with_rsome(order, norm):
    radius, risk = (3, RISK) if order == norm else (7, er.MeanCVaR(0.2, 0.5))
    ball = {"radius": radius, "order": order, "norm": norm, "risk": risk}
    solution = er.solve(LOST_SALES.fixed({"price": 6}), MODEL, X0, **ball)
    assert solution.status == "optimal"
    assert solution.cost == pytest.approx(by_rsome(MODEL.scenarios(X0, [6]), 6, **ball), rel=1e-5)

    worst = er.worst_case(LOST_SALES, MODEL, X0, solution, **ball)
    assert worst.cost == pytest.approx(solution.cost, rel=2e-6)
    assert ((BOX[0] <= worst.atoms) & (worst.atoms <= BOX[1])).all()
    distances = np.linalg.norm(worst.atoms[:, None] - MODEL.scenarios(X0, [6]), norm, axis=2)
    tolls = 1.0 * (distances > radius + 1e-9) if order == np.inf else distances**order
    rows = np.vstack([np.kron(np.eye(len(tolls)), np.ones(5)), np.tile(np.eye(5), len(tolls))])
    moved = linprog(tolls.ravel(), A_eq=rows, b_eq=np.append(worst.weights, [0.2] * 5)).fun
    assert moved <= (0 if order == np.inf else radius**order) + 1e-6


@pytest.mark.parametrize(
    "problem, regressor, radius, order, norm",
    [
        (LOST_SALES, LinearRegression(), 8, np.inf, 2),
        (shipment(TRANSPORT), LinearRegression(), 8, 2, np.inf),
        (shipment(TRANSPORT), LinearRegression(), er.StandardErrors(1), 1, 1),
        (shipment(TRANSPORT), LOG_LINEAR, 5, np.inf, 2),
        (shipment(TRANSPORT), DecisionTreeRegressor(max_depth=1), 5, 1, 2),
        (
            LOST_SALES.among({"price": np.linspace(2, 9, 8)}),
            LinearRegression(),
            er.StandardErrors(1),
            np.inf,
            1,
        ),
    ],
)
def test_no_fixed_price_beats_the_bound(problem, regressor, radius, order, norm):
    model = er.ResidualModel(regressor, support=(35, 75)).fit(*HISTORY)
    problem.upper = np.minimum(problem.upper, [9, np.inf, np.inf])
    ball = {"radius": radius, "order": order, "norm": norm, "risk": RISK, "tol": 1e-5}
    solution = er.solve(problem, model, X0, **ball)
    prices = [solution.z[0], *np.linspace(2, 9, 8)]
    costs = [er.solve(problem.fixed({"price": price}), model, X0, **ball).cost for price in prices]
    assert solution.status == "optimal" and solution.cost == pytest.approx(costs[0], rel=2e-5)
    assert solution.bound <= min(costs) + 1e-7 * abs(solution.bound)


@pytest.mark.parametrize("order, norm", BALLS[1:])
def test_every_search_finds_the_same_pieces(monkeypatch, order, norm):
    """All pieces at once, the branch and bound over the blocks, and the probes along the paths."""
    model = er.ResidualModel(support=(40, [70, 80, np.inf, 90])).fit(*market(1, n=6, sites=4)[1])
    problem, z = (
        er.pricing_newsvendor([1, 2, 3, 2], (2, 9), sites=4, salvage=[0, 1, 2, 0]),
        [6, 45, 50, 42, 55],
    )

    def supremum():
        return er.worst_case(problem, model, X0, z, radius=9, order=order, norm=norm, risk=RISK).supremum

    listed = supremum()
    monkeypatch.setattr(listed_pieces, "FEW_PIECES", 0)
    assert supremum() == pytest.approx(listed, rel=1e-9)
    if norm != 2:
        monkeypatch.setattr(shifts, "_probes", lambda instance: True)
        assert supremum() == pytest.approx(listed, rel=1e-9)


@pytest.mark.parametrize("order", [1, 2, np.inf])
def test_many_blocks_take_the_l2_norm(order):
    """With stock for any demand the cost is linear, so each order takes the radius along the diagonal."""
    model = er.ResidualModel().fit(*market(0, n=5, sites=25)[1])
    problem, z = er.pricing_newsvendor(2, (2, 9), sites=25), [6, *[500] * 25]
    worst = er.worst_case(problem, model, X0, z, radius=2, order=order, norm=2)
    assert worst.supremum == pytest.approx(er.evaluate(problem, z, model.scenarios(X0, [6])) + 2 * 6 * 5)


def test_a_degenerate_dual_is_counted_by_its_vertices():
    """Seven stores trade stock at one cost, so each of the dual's 2^7 vertices has many bases."""
    pairs = [np.eye(7)[i] - np.eye(7)[j] for i, j in itertools.permutations(range(7), 2)]
    problem = er.TwoStageProblem(
        c=np.ones(7), q=np.ones(49), W=np.c_[np.transpose(pairs), np.eye(7)], T=np.eye(7), h=np.zeros(7),
        h_z=-np.eye(7), recourse_bounds=(0, None),
    )  # fmt: skip
    model = er.ResidualModel().fit(None, None, np.ones((2, 7)))
    worst = er.worst_case(problem, model, None, np.ones(7), radius=3, norm=2)
    assert worst.supremum == pytest.approx(7 + 3 * 7**0.5)


@pytest.mark.parametrize("order, norm, needed", [(np.inf, 2, 101 + 8**0.5), (2, 2, 141), (1, np.inf, 141)])
def test_a_box_keeps_an_incomplete_recourse_finite(order, norm, needed):
    problem = er.TwoStageProblem(c=[1], q=[1], W=[[0]], T=[[1, 1]], h=[0], h_z=[[-1]], recourse_bounds=(0, 1))
    model = er.ResidualModel(support=(0, [41, 100])).fit(None, None, [[40, 60], [30, 20]])
    assert er.solve(problem, model, radius=3, order=order, norm=norm).cost == pytest.approx(needed)


def test_tuning_takes_any_ball_on_a_support():
    radii = [0, 2, er.StandardErrors(1)]
    table = er.tune_radius(LOST_SALES, MODEL, radii=radii, order=np.inf, norm=2, subset=2, tol=1e-3).table
    assert table.scored.tolist() == [2, 2, 2] and table.promised[0] < table.promised[1:].min()


def test_stock_that_must_cover_every_demand_in_the_ball_follows_the_price():
    problem = er.TwoStageProblem(
        c=[0, 2], q=[1], W=[[1], [0]], T=[[0, 0], [1, 1]], T_z={0: [[-1, -1], [0, 0]]}, h=[0, 0],
        h_z=[[0, 0], [0, -1]], bounds=([2, 0], [9, np.inf]), influence=[0],
    )  # fmt: skip
    model, ball = er.ResidualModel(support=(0, 70)).fit(*HISTORY), {"radius": 8, "order": np.inf, "norm": 2}
    solution = er.solve(problem, model, X0, **ball)
    costs = [er.solve(problem.fixed({0: price}), model, X0, **ball).cost for price in np.linspace(2, 9, 15)]
    assert solution.status == "optimal" and solution.bound <= solution.cost <= min(costs) + 1e-6
