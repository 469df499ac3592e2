"""The routes that use structure in the matrices, against one plain LP."""

import itertools

import numpy as np
import pytest
from brute_force import market, shipment
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor
from structured import blocks_problem, history, optimum_at

import erd3ro as er
from erd3ro.engine import separate
from erd3ro.engine.adversary import move_search as moves
from erd3ro.engine.instance import instance
from erd3ro.engine.instance import lifted_coordinates as space
from erd3ro.engine.lifted import routes
from erd3ro.engine.recourse.batch import Batch

RISK = er.MeanCVaR(1, 0.7)


def assert_optimum(solution, right):
    assert solution.status == "optimal", solution
    assert solution.cost == pytest.approx(right, rel=2e-6)
    assert solution.bound <= right + 1e-8 * abs(right)


@pytest.fixture
def no_master(monkeypatch):
    monkeypatch.setattr(routes, "solve_small_master", lambda *_: pytest.fail("It took a master problem."))


@pytest.mark.parametrize(
    "shape, model, options",
    [
        ({"lost_sales": True}, {}, {}),
        ({"lost_sales": True, "budget": True}, {"regressor": SVR()}, {"radius": 0.3, "risk": RISK}),
        ({"complete": False}, {"support": (2, 6), "projection_only": True}, {}),
        ({"lost_sales": True}, {"support": (2, np.inf)}, {"radius": 0.5}),
    ],
)
def test_ladders_are_listed(no_master, shape, model, options):
    problem, rungs = blocks_problem(1, 4, prices=2, **shape), [1.5, 2.9, 3.4, 4.6]
    model = er.ResidualModel(**model).fit(*history(problem, 1, 6))
    solution = er.solve(problem.among(dict.fromkeys(problem.influence, rungs)), model, **options)
    right = min(optimum_at(problem, model, prices, **options) for prices in itertools.product(rungs, rungs))
    assert_optimum(solution, right)


def test_a_listing_visits_few_of_ten_thousand_points_and_obeys_a_row(no_master):
    _, data = market(0, n=30, sites=4, prices=4)
    model, rungs = er.ResidualModel(SVR(C=100)).fit(*data), np.linspace(2.5, 9, 10)
    problem = er.pricing_newsvendor(2, (2, 9), sites=4, price_per_site=True)
    solution = er.solve(
        problem.among(dict.fromkeys(range(4), rungs)).constrained({"price": 1}, 0, 20), model, [1]
    )
    prices = np.array([each for each in itertools.product(rungs, repeat=4) if sum(each) <= 20])
    demands = model.predict(np.ones((len(prices), 1)), prices)[:, None] + model.residuals_
    sold = np.minimum(demands[:, :, None], demands[:, None]).mean(axis=2)  # the best stock is some demand
    assert_optimum(solution, (2 * demands - prices[:, None] * sold).min(axis=1).sum(axis=1).min())
    assert len(solution.history) < 200


def test_a_listing_proves_that_no_point_is_feasible(no_master):
    problem = blocks_problem(0, 2, prices=2)
    ladders = problem.among(dict.fromkeys(problem.influence, (2, 4)))
    solution = er.solve(
        ladders.constrained(dict.fromkeys(problem.influence, 1), 4.5, 5.5),
        er.ResidualModel().fit(*history(problem, 0, 6)),
    )
    assert solution.status == "infeasible"


@pytest.mark.parametrize("seed, options", [(0, {}), (1, {"radius": 0.5}), (2, {"radius": 0.5, "risk": RISK})])
def test_blocks_at_one_price_have_cuts_of_their_own(seed, options):
    problem = blocks_problem(seed, 12, prices=1, lost_sales=True, budget=seed == 1)
    model = er.ResidualModel(DecisionTreeRegressor(max_depth=2) if seed else None).fit(
        *history(problem, seed, 8)
    )
    solution = er.solve(problem, model, **options)
    price = solution.z[problem.influence[0]]
    assert_optimum(solution, optimum_at(problem, model, [price], **options))
    for other in np.clip([1, 2, 3, 4, 5, price - 0.02, price + 0.02], 1, 5):
        assert solution.bound <= optimum_at(problem, model, [other], **options) + 1e-8 * abs(solution.cost)


@pytest.mark.parametrize("complete", [True, False])
def test_small_blocks_are_solved_together(monkeypatch, complete):
    sizes, solve = [], Batch.solve
    monkeypatch.setattr(
        Batch, "solve", lambda self, rhs, points: sizes.append(len(rhs)) or solve(self, rhs, points)
    )
    problem, rng = blocks_problem(3, 6, complete=complete), np.random.default_rng(0)
    z, scenarios = rng.uniform(0, 2, 6), rng.normal(size=(30, 6)) * np.geomspace(0.1, 30, 30)[:, None]
    held = problem.fixed(dict(enumerate(z)))
    right = [optimum_at(held, er.ResidualModel().fit(None, None, [y, y])) for y in scenarios]
    np.testing.assert_allclose([er.evaluate(problem, z, [y]) for y in scenarios], right, rtol=1e-9)
    assert min(sizes) > 1 and np.isfinite(right).any() and np.isfinite(right).all() == complete


@pytest.mark.parametrize("risk", [None, RISK])
@pytest.mark.parametrize(
    "seed, blocks, entries, support, radius",
    [(0, 4, 1, (0, 9), 2), (1, 2, 2, (1, np.inf), 6), (2, 1, 4, (0, 9), 2), (5, 1, 3, (-np.inf, 7), 0.3)],
)
def test_generated_moves_give_what_listed_ones_do(monkeypatch, seed, blocks, entries, support, radius, risk):
    for module, name in (instance, "FEW_MOVES"), (moves, "FEW_MOVES"), (moves, "MOST_MOVES"):
        monkeypatch.setattr(module, name, 3)  # so that a problem that the LP can take goes the long way
    problem = blocks_problem(seed, blocks, entries, budget=True)
    model = er.ResidualModel(support=support).fit(*history(problem, seed, 3))
    solution = er.solve(problem, model, radius=radius, risk=risk)
    assert_optimum(solution, optimum_at(problem, model, (), radius, risk))
    worst = er.worst_case(problem, model, None, solution.z, radius=radius, risk=risk)
    assert [worst.cost, worst.supremum] == pytest.approx([solution.cost] * 2, rel=2e-6)
    assert support[0] <= worst.atoms.min() and worst.atoms.max() <= support[1]


def test_a_side_that_is_very_far_is_like_none():
    problem = blocks_problem(100, 4, budget=True)
    far, open_ended = (
        er.ResidualModel(support=(0, top)).fit(*history(problem, 100, 4)) for top in (1e9, np.inf)
    )
    solution = er.solve(problem, far, radius=0.3, risk=RISK)
    assert_optimum(solution, optimum_at(problem, open_ended, (), 0.3, RISK))


def hidden_corner(d, capped=False):
    """A loss of 10 a unit, but only near the unit box's corner (1, 0, 1, 0, ...), which no slope shows."""
    signs = np.resize([1.0, -1.0], d)
    problem = er.TwoStageProblem(
        c=[1],
        q=[10],
        W=[[1]],
        T=[signs],
        h=[1 - d / 2],
        h_z=[[-1]],
        recourse_bounds=(0, 0.5 if capped else None),
    )
    return problem, er.ResidualModel(support=(0, 1)).fit(None, None, np.full((2, d), 0.5))


@pytest.mark.parametrize("d", [4, 20])
def test_the_proof_finds_a_move_that_the_search_cannot(d):
    problem, model = hidden_corner(d)
    assert_optimum(er.solve(problem, model, radius=d / 4), 1)  # half the mass gets there, so insure it all
    assert er.worst_case(problem, model, None, [0], radius=d / 4).supremum == pytest.approx(5)


def test_an_incomplete_recourse_is_proved_by_listing_or_said_not_to_be():
    assert_optimum(er.solve(*hidden_corner(6, capped=True), radius=0.03), 0.5 + 0.01 * 5)
    solution = er.solve(*hidden_corner(20, capped=True), radius=0.1)
    assert solution.status == "approximate" and "not proved" in solution.message
    assert -np.inf < solution.bound <= solution.cost
    with pytest.raises(ValueError, match="not proved.*slack"):
        er.worst_case(*hidden_corner(20, capped=True), None, [1], radius=0.1)


def test_a_proof_that_runs_out_of_time_says_so():
    transport, data = market(0, n=2000, sites=14)
    model = er.ResidualModel(support=(0, np.inf)).fit(*data)
    solution = er.solve(shipment(transport), model, [1], radius=5, risk=RISK, time_limit=0.1)
    assert solution.status == "time_limit" and "not proved" in solution.message
    held, unconfined = shipment(transport).fixed(solution.decisions.to_dict()), clone(model)
    unconfined.set_params(projection_only=True).fit(*data)
    assert solution.cost == pytest.approx(er.solve(held, unconfined, [1], radius=5, risk=RISK).cost)


@pytest.mark.parametrize(
    "seed, regressor, support",
    [(0, LinearRegression(), None), (1, DecisionTreeRegressor(max_depth=2), (2, 6))],
)
def test_blocks_at_their_own_prices_are_solved_apart(no_master, seed, regressor, support):
    problem = blocks_problem(seed, 5, prices=5, lost_sales=not seed)
    model = er.ResidualModel(er.OwnPrice(regressor), support=support).fit(*history(problem, seed, 8))
    solution = er.solve(problem, model)
    prices = solution.z[list(problem.influence)]
    assert_optimum(solution, optimum_at(problem, model, prices))
    for j, other in itertools.product(range(5), (1, 2.5, 4, 5)):
        rival = optimum_at(problem, model, np.where(np.arange(5) == j, other, prices))
        assert solution.bound <= rival + 1e-8 * abs(rival)


def own_prices(sites=4):
    """A spare decision keeps this from being a shelf, which has a route of its own."""
    shelf, (X, Z, Y) = (
        er.pricing_newsvendor(2, (2, 9), sites=sites, price_per_site=True),
        market(0, 30, sites, sites)[1],
    )
    problem = er.TwoStageProblem(
        **{name: getattr(shelf, name) for name in ("q", "W", "T", "h", "T_z", "h_zz", "influence")},
        c=np.append(shelf.c, 1),
        bounds=(np.append(shelf.lower, 0), np.append(shelf.upper, 1)),
        names=[*shelf.names, "spare"],
    )
    model = er.ResidualModel(er.OwnPrice(LinearRegression()), scale=LinearRegression(), scale_on="covariates")
    return problem, model.fit(X, Z, Y, sample_weight=np.arange(1, 31))


def test_the_gap_of_the_parts_is_held_to_the_total_where_their_costs_cancel(no_master):
    problem, model = own_prices()
    profit = -er.solve(problem, model, [1], tol=1e-9).cost
    problem.offset = 1.01 * profit
    solution = er.solve(problem, model, [1], tol=1e-4)
    assert solution.status == "optimal" and solution.gap <= 1e-4
    assert solution.cost == pytest.approx(0.01 * profit, rel=1e-4)


def test_a_row_ties_parts_and_a_part_decides_the_status():
    problem, model = own_prices(3)
    tied = problem.constrained({"stock[0]": 1, "stock[2]": 1}, upper=60).among({"price[1]": [4, 7]})
    solution = er.solve(tied, model, [1])
    assert_optimum(solution, er.solve(tied, model, [1], radius=1e-9, tol=1e-8).cost)  # a ball keeps it whole
    assert solution.decisions[["stock[0]", "stock[2]"]].sum() == pytest.approx(60)
    impossible = er.solve(problem.constrained({"price[2]": 1}, lower=10), model, [1])
    assert impossible.status == "infeasible" and "price[2]" in impossible.message


def test_parts_whose_turn_comes_too_late_are_not_begun(monkeypatch, capsys):
    monkeypatch.setattr(separate, "GRACE_SECONDS", 0)
    solution = er.solve(*own_prices(), [1], time_limit=1e-9)
    assert (solution.status, solution.z, solution.bound) == ("time_limit", None, -np.inf)
    assert "after 0 of the problem's 4 separate parts" in solution.message
    assert er.solve(*own_prices(), [1], progress=True).status == "optimal"
    assert "Separate part 4 of 4" in capsys.readouterr().err


def test_many_tied_prices_have_a_bound_at_the_time_limit():
    problem, model = own_prices(30)
    loose = problem.constrained({"stock": 1}, upper=1e4)
    assert -np.inf < er.solve(loose, model, [1], time_limit=0.01).bound <= er.solve(problem, model, [1]).cost


def test_parts_need_no_dense_form_of_the_whole(monkeypatch):
    monkeypatch.setattr(space, "MOST_FLOATS", 100)
    problem, model = own_prices(6)
    assert er.solve(problem, model, [1]).status == "optimal"
    with pytest.raises(ValueError, match="too large"):
        er.solve(problem, model, [1], radius=1)
