"""Plain and slow answers to hold the methods against, and the instances to ask them about.

Nothing here uses the package's methods: one SciPy LP a scenario, and one for the adversary.
"""

import itertools

import numpy as np
from scipy.optimize import linprog
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

import erd3ro as er

REGRESSORS = {
    "ols": LinearRegression(),
    "kernel": er.KernelRegression(2.5),
    "network": make_pipeline(
        StandardScaler(), MLPRegressor(hidden_layer_sizes=(4, 3), solver="lbfgs", max_iter=60, random_state=0)
    ),
    "forest": RandomForestRegressor(3, max_depth=2, random_state=0),
    "boosting": MultiOutputRegressor(GradientBoostingRegressor(n_estimators=3, max_depth=2, random_state=0)),
    "neighbours": KNeighborsRegressor(3),
    "tree": DecisionTreeRegressor(min_samples_leaf=2, random_state=0),
}


def recourse_cost(problem, z, y, direction=False):
    rhs = (problem.T + sum(z[i] * T for i, T in problem.T_z.items())) @ y
    bounds = np.c_[problem.w_lower, problem.w_upper]
    if direction:
        bounds = np.where(np.isinf(bounds), bounds, 0)
    else:
        rhs = rhs + problem.h + problem.h_z @ z + sum(z[i] * z[j] * h for (i, j), h in problem.h_zz.items())
    result = linprog(problem.q, -problem.W.toarray(), -rhs - 1e-12 * abs(rhs).max(), bounds=bounds)
    return {0: result.fun, 2: np.inf, 3: -np.inf}[result.status]


def true_cost(problem, model, x, z, radius=0, risk=None):
    """The worst-case cost of z, from the model's `predict()`, by the dual of the adversary's problem."""
    scenarios = model.scenarios(x, z[list(problem.influence)])
    (n, d), weight, level = scenarios.shape, risk.weight if risk else 0, risk.level if risk else 0.5
    sides = (-np.inf, np.inf) if model.support is None or model.projection_only else model.support
    lower, upper = (np.broadcast_to(side, d) for side in sides)
    premium, steepest = weight / (1 - level), 0
    for j, sign in itertools.product(range(d), (1, -1)) if radius else ():
        if np.isinf((upper if sign > 0 else lower)[j]):
            steepest = max(steepest, recourse_cost(problem, z, sign * np.eye(d)[j], direction=True))
    rows, limits = [], []  # over (λ, the CVaR's threshold, each scenario's loss)
    for k, y in enumerate(scenarios):
        choices = [{y[j], *(b[j] for b in (lower, upper) if radius and np.isfinite(b[j]))} for j in range(d)]
        for point in map(np.array, itertools.product(*choices)):
            cost, distance = recourse_cost(problem, z, point), abs(point - y).sum()
            rows += [[-distance, 0, *-np.eye(n)[k]], [-distance, -premium, *-np.eye(n)[k]]]
            limits += [-cost, -(1 + premium) * cost]
    if not np.isfinite([steepest, *limits]).all():
        return np.inf
    bounds = [((1 + premium) * steepest, None)] + [(None, None)] * (n + 1)
    risk = linprog([radius, weight, *model.probabilities_], rows, limits, bounds=bounds).fun
    return problem.offset + problem.c @ z + sum(v * z[i] * z[j] for (i, j), v in problem.c_zz.items()) + risk


def assert_keeps_the_contract(solution, problem, model, x, radius=0, risk=None, tol=1e-6, rivals=4):
    """The cost is true, the gap is closed, and no nearby or random decision is below the bound."""
    assert solution.status == "optimal", solution
    slack = 1e-7 * abs(solution.cost) + 1e-9
    assert abs(true_cost(problem, model, x, solution.z, radius, risk) - solution.cost) <= slack
    assert 0 <= solution.cost - solution.bound <= tol * abs(solution.cost)
    rng = np.random.default_rng(0)
    for spread in np.geomspace(1e-3, 1, rivals):
        z = solution.z + spread * (abs(solution.z) + 1) * rng.normal(size=len(solution.z))
        z = np.where(problem.integer, z.round(), z).clip(problem.lower, problem.upper)
        allowed = ((problem.A_lower <= problem.A @ z) & (problem.A @ z <= problem.A_upper)).all()
        if (
            allowed
            and np.isfinite(model.predict([x] if x is not None else None, [z[list(problem.influence)]])).all()
        ):
            assert true_cost(problem, model, x, z, radius, risk) >= solution.bound - slack


def market(seed, n=12, sites=2, prices=1):
    """Transport costs from two warehouses, and a history (X, Z, Y) with prices from 1 to 9."""
    rng = np.random.default_rng(seed)
    X, Z = rng.uniform(0, 2, (n, 1)), rng.uniform(1, 9, (n, prices))
    Y = (
        rng.uniform(80, 120, sites)
        + 10 * X**2
        - Z * rng.uniform(8, 12, sites)
        + 5 * rng.normal(size=(n, sites))
    )
    return rng.uniform(0.1, 1, (2, sites)), (X, Z, Y)


def shipment(transport, **options):
    return er.shipment_pricing(
        transport, **{"early_cost": 1, "late_cost": 4, "price_bounds": (0, 10), **options}
    )


def random_problem(seed, prices=1, integers=False, products=False, complete=True):
    """A bit of everything: bounded recourse, constraints, T(z), and slacks if complete."""
    rng, size, rows, d = np.random.default_rng(seed), prices + 2, 3, 2

    def sparse(*shape):
        return rng.normal(size=shape).round(1) * (rng.random(shape) < 0.6)

    slacks = np.eye(rows)[:, : rows if complete else rows - 1]
    return er.TwoStageProblem(
        c=rng.normal(size=size),
        q=np.r_[rng.normal(size=3), rng.uniform(2, 5, slacks.shape[1])],
        W=np.c_[sparse(rows, 3) * 3, slacks],
        T=sparse(rows, d) / 10,
        T_z={i: sparse(rows, d) / 50 for i in range(prices + products)},
        h=rng.normal(size=rows),
        h_z=sparse(rows, size) * 2,
        h_zz={(0, size - 1): sparse(rows) / 3} if products else None,
        c_zz={(0, 0): rng.normal() / 5} if products else None,
        bounds=(np.r_[[1] * prices, 0, -3], np.r_[[9] * prices, 8, 6]),
        constraints=(np.ones((1, size)), 2, 6 * prices + 6),
        integrality=rng.random(size) < 0.5 if integers else None,
        influence=range(prices),
        recourse_bounds=(np.r_[-2, 0, 1, [0] * slacks.shape[1]], np.r_[3, 4, 5, [np.inf] * slacks.shape[1]]),
    )
