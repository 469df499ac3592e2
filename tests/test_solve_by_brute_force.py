"""Every method and solver, on every kind of regressor and problem, against the brute force."""

import numpy as np
import pytest
from brute_force import REGRESSORS, assert_keeps_the_contract, market, random_problem, shipment, true_cost
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import LinearRegression, Ridge

import erd3ro as er

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

X0, RISK = [1.0], er.MeanCVaR(2, 0.7)
BASELINES = ["extensive", "benders", "benders-single"]


def check(problem, model, methods, radius=1, risk=RISK, solver="scip"):
    """Each method keeps the contract, and no method's bound is above another's cost."""
    options = {"radius": radius, "risk": risk, "tol": 1e-5}
    solutions = [er.solve(problem, model, X0, method=name, solver=solver, **options) for name in methods]
    for k, solution in enumerate(solutions):
        assert_keeps_the_contract(solution, problem, model, X0, rivals=0 if k else 3, **options)
    least = min(solution.cost for solution in solutions)
    assert max(solution.bound for solution in solutions) <= least + 1e-7 * abs(least)
    return solutions[0]


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
@pytest.mark.parametrize("name", ["ols", "kernel", "network"])
def test_the_papers_methods_agree(name, solver):
    transport, history = market(0, n=6)
    check(
        shipment(transport),
        er.ResidualModel(REGRESSORS[name]).fit(*history),
        ["lifted", *BASELINES],
        solver=solver,
    )


@pytest.mark.parametrize("name", REGRESSORS)
def test_no_price_on_a_grid_beats_one_price(name):
    transport, history = market(1, n=10)
    problem, model = shipment(transport), er.ResidualModel(REGRESSORS[name]).fit(*history)
    solution = check(problem, model, ["auto", "extensive"])
    assert solution.method == "lifted"
    grid = np.linspace(0, 10, 41)
    for price in grid[np.isfinite(model.predict(np.ones((41, 1)), grid[:, None])[:, 0])]:
        fixed = er.solve(problem.fixed({"price": price}), model, X0, radius=1, risk=RISK)
        assert fixed.cost >= solution.bound


@pytest.mark.parametrize("name", [*list(REGRESSORS)[:5], "own price"])
def test_several_prices(name):
    transport, history = market(2, n=8, prices=2)
    regressor = REGRESSORS.get(name, er.OwnPrice(REGRESSORS["neighbours"]))
    check(
        shipment(transport, price_per_site=True),
        er.ResidualModel(regressor).fit(*history),
        ["lifted", "extensive"],
    )


@pytest.mark.parametrize("prices", [1, 2])
def test_demand_that_rises_with_the_price(prices):
    transport, (X, Z, Y) = market(3, n=8, prices=prices)
    model = er.ResidualModel(Ridge()).fit(X, Z, 130 - Y)
    solution = check(shipment(transport, price_per_site=prices > 1), model, ["lifted", "extensive"])
    assert solution.z[:prices] == pytest.approx(10, rel=1e-4)


@pytest.mark.parametrize("radius", [0, 3, 40])
@pytest.mark.parametrize(
    "options",
    [
        {"support": (45, np.inf)},
        {"support": ([30, 0], [70, np.inf])},
        {"support": (45, 75), "projection_only": True},
        {"scale": LinearRegression(), "scale_on": "all", "support": (45, np.inf)},
    ],
    ids=["floor", "box", "projection", "scale"],
)
def test_support_and_scale(options, radius):
    transport, history = market(4, n=5)
    methods = ["lifted", "extensive", *["benders"] * (radius == 3 and options["support"] == (45, np.inf))]
    check(shipment(transport), er.ResidualModel(**options).fit(*history), methods, radius)


def test_a_very_distant_support_is_no_support():
    transport, history = market(4, n=5)
    far, none = (
        er.solve(shipment(transport), er.ResidualModel(support=box).fit(*history), X0, radius=3)
        for box in ((-1e11, 1e11), None)
    )
    assert far.status == "optimal" and far.cost == pytest.approx(none.cost, rel=2e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["plain", "integers", "products", "incomplete"])
def test_general_problems(kind, seed):
    prices = 1 + (seed == 2)
    problem = random_problem(seed, prices, kind == "integers", kind == "products", kind != "incomplete")
    X, Z, Y = market(seed, n=6, prices=prices)[1]
    model = er.ResidualModel().fit(X, Z, Y, sample_weight=np.arange(1, 7))
    check(problem, model, ["lifted", BASELINES[seed]], radius=0 if kind == "incomplete" else 2)


@pytest.mark.parametrize("name", ["ols", "kernel", "tree"])
@pytest.mark.parametrize("prices", [1, 2])
def test_lost_sales(name, prices):
    problem = er.pricing_newsvendor(2, (0, 10), sites=2, salvage=0.5, price_per_site=prices > 1)
    check(
        problem,
        er.ResidualModel(REGRESSORS[name]).fit(*market(5, 6, prices=prices)[1]),
        ["lifted", "extensive"],
    )


def test_a_model_without_the_price_is_a_linear_program():
    transport, (X, _, Y) = market(6)
    solution = check(shipment(transport), er.ResidualModel().fit(X, None, Y), ["lifted", *BASELINES])
    assert solution.z[0] == 10


@pytest.mark.parametrize("prices", [1, 2])
def test_integer_prices_take_any_regressor(prices):
    transport, history = market(7, prices=prices)
    problem = shipment(transport, price_per_site=prices > 1, price_bounds=(4, 7))
    whole = er.TwoStageProblem(
        **{name: getattr(problem, name) for name in ("c", "q", "W", "T", "T_z", "h", "h_z", "influence")},
        bounds=(problem.lower, problem.upper),
        recourse_bounds=(problem.w_lower, problem.w_upper),
        integrality=[1] * prices + [0, 0],
    )
    model = er.ResidualModel(GaussianProcessRegressor(alpha=0.1, normalize_y=True)).fit(*history)
    choices = [problem.fixed(dict(enumerate(np.add(grid, 4)))) for grid in np.ndindex(*[4] * prices)]
    best = min(er.solve(choice, model, X0, radius=1, risk=RISK).cost for choice in choices)
    assert check(whole, model, ["auto", "extensive"]).cost == pytest.approx(best, rel=1e-5)


def test_any_other_regressor_gets_a_true_cost_and_no_bound():
    transport, history = market(8)
    problem = shipment(transport)
    model = er.ResidualModel(GaussianProcessRegressor(alpha=0.1, normalize_y=True)).fit(*history)
    solution = er.solve(problem, model, X0, radius=1)
    assert (solution.status, solution.bound) == ("approximate", -np.inf)
    assert "no certified bound" in str(solution) and np.isneginf(solution.history["lower"]).all()
    assert solution.cost == pytest.approx(true_cost(problem, model, X0, solution.z, 1), rel=1e-9)
    fixed = [er.solve(problem.fixed({"price": p}), model, X0, radius=1).cost for p in np.linspace(0, 10, 21)]
    assert solution.cost <= min(fixed) + 1e-4 * abs(solution.cost)
