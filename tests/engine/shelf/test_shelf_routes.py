"""Many products at their own prices, against the plain cost of every price on a grid."""

import itertools
import time

import numpy as np
import pytest
from pyscipopt import Model, quicksum
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

import erd3ro as er
from erd3ro.engine.cutting import progress_table
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.shelf import route
from erd3ro.engine.shelf.ceilings import ceiling
from erd3ro.solvers import backend
from erd3ro.solvers.program import Program

UNIT_COST, BOUNDS, RUNGS = 2.0, (3, 9), [3.5, 5, 6.5, 8]


def history(count, weeks=40, cross=2.0, seed=0):
    rng = np.random.default_rng(seed)
    prices = rng.uniform(*BOUNDS, (weeks, count))
    others = (prices.sum(axis=1, keepdims=True) - prices) / (count - 1)
    return (
        None,
        prices,
        rng.uniform(8, 12, count) * (11 - prices) + cross * others + rng.normal(0, 4, prices.shape),
    )


def shelf(count, **options):
    return er.pricing_newsvendor(UNIT_COST, BOUNDS, sites=count, price_per_site=True, **options)


def plain_cost(model, prices, radius=0):
    """The best stock is one of the demands, so try them all."""
    demands = model.scenarios(None, prices)
    stocks = demands.clip(0)
    costs = UNIT_COST * stocks - np.multiply(prices, np.minimum(stocks[:, None], demands).mean(axis=1))
    return costs.min(axis=0).sum() + radius * max(prices)


@pytest.fixture
def only_the_shelf(monkeypatch):
    monkeypatch.setattr(Instance, "of", lambda *_: pytest.fail("It took a general route."))


@pytest.mark.parametrize(
    "cross, radius, support", [(2, 0, None), (14, 0, None), (-3, 30, None), (2, 0, (0, None))]
)
def test_a_ladder_gets_the_best_of_all_its_combinations(only_the_shelf, cross, radius, support):
    model = er.ResidualModel(support=support).fit(*history(5, cross=cross))
    solution = er.solve(shelf(5).among({"price": RUNGS}), model, radius=radius)
    best = min(plain_cost(model, prices, radius) for prices in itertools.product(RUNGS, repeat=5))
    assert solution.status == "optimal" and solution.cost == pytest.approx(best, rel=1e-6)
    assert solution.bound <= best + 1e-9 * abs(best)


def test_a_budget_and_a_radius_give_the_papers_optimum():
    problem = shelf(2, salvage=0.5).constrained({"stock": UNIT_COST}, upper=130)
    model = er.ResidualModel().fit(*history(2, weeks=6))
    ours, papers = (er.solve(problem, model, radius=4, method=m, tol=1e-5) for m in ("auto", "benders"))
    assert ours.status == papers.status == "optimal" and ours.cost == pytest.approx(papers.cost, rel=2e-5)
    assert ours.multiplier == pytest.approx(ours.z[:2].max() - 0.5)


def test_a_concave_helper_gives_the_same_optimum(monkeypatch, only_the_shelf):
    problem, model = (
        shelf(5).constrained({"stock": UNIT_COST}, upper=450),
        er.ResidualModel().fit(*history(5)),
    )
    convex = er.solve(problem, model, tol=1e-4, time_limit=60)
    monkeypatch.setattr(route, "CONVEX_NODES", 0)
    concave = er.solve(problem, model, tol=1e-4, time_limit=60)
    assert convex.status == concave.status == "optimal"
    assert max(convex.bound, concave.bound) <= min(convex.cost, concave.cost)


def test_a_budget_for_one_product_puts_the_others_at_their_highest_prices(only_the_shelf):
    model = er.ResidualModel().fit(*history(5, cross=6))
    solution = er.solve(shelf(5).constrained({"stock": UNIT_COST}, upper=100), model, time_limit=60)
    assert solution.status == "optimal" and solution.cost == pytest.approx(50 * (UNIT_COST - 9))


def test_twenty_products_written_in_a_modelling_tool_are_proved(only_the_shelf):
    """As a maximisation in which a leftover is a variable, so that no row looks like the newsvendor's."""
    m, count = Model(), 20
    price, stock = m.addMatrixVar(count, "price", lb=3, ub=9), m.addMatrixVar(count, "stock")
    demand, lost = m.addMatrixVar(count, "demand"), m.addMatrixVar(count, "lost")
    wanted = m.addVar("wanted", lb=None)
    m.addCons(wanted <= quicksum(price[j] * demand[j] for j in range(count)))
    for j in range(count):
        m.addCons(3 * lost[j] >= 3 * price[j] * (demand[j] - stock[j]))
    m.setObjective(wanted - lost.sum() - UNIT_COST * stock.sum(), "maximize")
    problem = er.TwoStageProblem.from_model(m, [stock, price], demand, influence=price)
    model = er.ResidualModel().fit(*history(count, weeks=120))
    imported, ready = (er.solve(each, model, tol=1e-5) for each in (problem, shelf(count)))
    assert imported.status == ready.status == "optimal"
    assert imported.objective == pytest.approx(-plain_cost(model, ready.z[:count]), rel=2e-5)


@pytest.mark.parametrize("regressor", [LinearRegression(), DecisionTreeRegressor(max_depth=3)])
def test_products_under_a_budget_reach_the_dual_bound(only_the_shelf, regressor):
    count, budget = 30, 2000
    model = er.ResidualModel(er.OwnPrice(regressor)).fit(*history(count, cross=0))
    solution = er.solve(shelf(count).constrained({"stock": UNIT_COST}, upper=budget), model, tol=1e-4)
    prices, stock = np.split(solution.z, 2)
    sold = np.minimum(model.scenarios(None, prices), stock).mean(axis=0)
    assert solution.status == "optimal" and UNIT_COST * stock.sum() == pytest.approx(budget)
    assert solution.cost == pytest.approx(budget - prices @ sold)


def test_whole_units_keep_to_a_budget():
    problem = shelf(8).constrained({"stock": UNIT_COST}, upper=601)
    model = er.ResidualModel().fit(*history(8))
    smooth = er.solve(problem, model, tol=1e-4)
    problem.integrality = [0] * 8 + [1] * 8
    whole = er.solve(problem, model, tol=1e-2)
    assert not (whole.z[8:] % 1).any() and whole.z[8:].sum() == 300
    assert smooth.bound <= whole.cost <= 0.995 * smooth.cost


@pytest.mark.parametrize("scale", [None, "forecast"])
def test_a_model_without_constraints_is_searched(scale):
    model = er.ResidualModel(SVR(C=100), scale=scale).fit(*history(2))
    solution = er.solve(shelf(2), model)
    assert solution.status == "approximate" and "search" in solution.message
    assert solution.cost == pytest.approx(plain_cost(model, solution.z[:2]))
    assert solution.cost <= min(
        plain_cost(model, p) for p in itertools.product(np.linspace(3, 9, 9), repeat=2)
    )


@pytest.mark.parametrize("scale", [None, "forecast"])
def test_log_links_under_a_budget_get_a_close_bound(only_the_shelf, scale):
    """The budget never binds, so each product's own grid gives a decision that the bound must not exceed."""
    model = er.ResidualModel(er.OwnPrice(PoissonRegressor()), scale=scale).fit(*history(6, cross=0))
    solution = er.solve(shelf(6).constrained({"stock": 1}, upper=1e4), model, tol=1e-4)
    near = solution.z[:6] + np.kron(np.eye(6), [[-0.05], [0], [0.05]])
    assert solution.status == "optimal"
    assert solution.bound <= min(plain_cost(model, prices) for prices in near.clip(*BOUNDS))


def test_any_problem_is_searched_with_its_integers_and_its_rows():
    """Shipping is no shelf. Its plain optimum over the prices of a grid is a listing, which is proved."""
    problem = er.shipment_pricing([[1, 2, 1], [2, 1, 2]], 1, 4, BOUNDS, price_per_site=True)
    problem = problem.constrained({"price": 1}, upper=18)
    model = er.ResidualModel(SVR(C=100)).fit(*history(3, weeks=25))
    on_a_grid = er.solve(problem.among({"price": np.linspace(3, 9, 7)}), model)
    problem.integrality = [0, 0, 0, 1, 1]
    solution = er.solve(problem, model)
    assert solution.status == "approximate" and not (solution.z[3:] % 1).any()
    assert solution.z[:3].sum() <= 18 + 1e-7 and solution.cost <= 0.998 * on_a_grid.cost < 0


def test_cvar_gets_a_close_bound():
    model, risk = er.ResidualModel().fit(*history(6)), er.MeanCVaR(1, 0.8)
    solution = er.solve(shelf(6), model, risk=risk, tol=2e-3, time_limit=60)
    scenarios = model.scenarios(None, solution.z[:6])
    assert solution.status == "optimal"
    assert solution.cost == pytest.approx(er.evaluate(shelf(6), solution.z, scenarios, risk))
    held = er.solve(shelf(6).fixed(dict(enumerate(solution.z[:6]))), model, risk=risk, method="extensive")
    assert solution.bound <= held.cost <= solution.cost


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "regressor",
    [
        GradientBoostingRegressor(n_estimators=8),
        PoissonRegressor(),
        MLPRegressor(hidden_layer_sizes=(6, 5), max_iter=30, random_state=0),
    ],
)
def test_a_ceiling_lies_above_every_prediction_in_its_box(regressor):
    rng, forecast = np.random.default_rng(0), er.ResidualModel(regressor).fit(*history(3)).forecast()
    low, high = np.sort(rng.uniform(*BOUNDS, (2, 10, 3)), axis=0)
    response = forecast.response([3] * 3, [9] * 3)
    means = forecast.moments(rng.uniform(low, high, (100, 10, 3)).reshape(-1, 3))[:, 1].reshape(100, 10)
    assert (means <= ceiling(response, 1, low, high) + 1e-9).all()
    assert ceiling(response, 1, low, low) == pytest.approx(forecast.moments(low)[:, 1], rel=1e-4)


def test_a_late_shelf_has_a_decision_and_a_bound():
    model = er.ResidualModel().fit(*history(10))
    late, best = (er.solve(shelf(10), model, time_limit=limit, tol=1e-5) for limit in (1e-9, None))
    assert -np.inf < late.bound <= best.cost and best.bound <= late.cost < 0


@pytest.mark.parametrize("regressor", [None, SVR()])
def test_an_impossible_shelf_names_its_conflict(regressor):
    problem = shelf(3).constrained({"stock": 1}, upper=10).constrained({"stock[0]": 1}, lower=20)
    solution = er.solve(problem, er.ResidualModel(regressor).fit(*history(3, weeks=8)))
    assert solution.status == "infeasible" and "stock[0]" in solution.message


def test_a_model_is_not_built_past_the_time_limit():
    program = Program(backend("scip"), deadline=time.perf_counter() - 1)
    with pytest.raises(TimeoutError):
        program.at_least(program.variables(1), 0)
    model = er.ResidualModel().fit(*history(2))
    assert er.solve(shelf(2), model, method="extensive", time_limit=1e-9).status == "time_limit"


@pytest.mark.parametrize(
    "options, told", [({}, True), ({"progress": False}, False), ({"time_limit": 99}, False)]
)
def test_a_long_solve_says_so_once(monkeypatch, capsys, options, told):
    monkeypatch.setattr(progress_table, "NOTICE_SECONDS", 0.001)
    er.solve(shelf(5), er.ResidualModel().fit(*history(5)), **options)
    said = capsys.readouterr().err
    assert said.count("time_limit=") == told and ("gap" in said) == told


def test_several_questions_are_sent_to_sweep():
    model = er.ResidualModel().fit(*history(2))
    for options in {"radius": [0, 1]}, {"order": np.array([1, 2])}, {"risk": (None, er.MeanCVaR())}:
        with pytest.raises(ValueError, match="er.sweep"):
            er.solve(shelf(2), model, **options)


@pytest.mark.parametrize("method", ["auto", "extensive", "benders"])
def test_salvage_that_cvar_counts_twice_is_unbounded(method):
    model = er.ResidualModel().fit(None, [4, 5, 6, 7, 8], [62, 48, 41, 28, 22])
    problem = er.pricing_newsvendor(3, (4, 9), salvage=2)
    assert er.solve(problem, model, risk=er.MeanCVaR(1, 0.9), method=method).status == "unbounded"


@pytest.mark.parametrize("row", [{"stock": 1}, {"price": 1}])
def test_rows_that_nothing_meets_are_reported_without_branching(monkeypatch, row):
    monkeypatch.setattr(route, "Tree", lambda *_: pytest.fail("It branched."))
    solution = er.solve(shelf(6).constrained(row, upper=-1), er.ResidualModel().fit(*history(6)))
    assert solution.status == "infeasible" and "constraint 0" in solution.message
