"""Small random problems with their histories, and other ways to write the same problem."""

import copy
from types import SimpleNamespace

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

RUNGS = [1.5, 3.25, 4.99, 7.0, 8.5]
REGRESSORS = {
    "linear": LinearRegression(),
    "kernel": None,
    "tree": DecisionTreeRegressor(max_depth=2, random_state=0),
    "forest": RandomForestRegressor(2, max_depth=1, random_state=0),
    "neighbours": KNeighborsRegressor(2),
}
BANDWIDTH = 2.5


def draw(rng):
    """Up to two prices, then two other decisions. The last columns of W are a slack for most rows."""

    def sparse(*shape):
        return rng.normal(size=shape).round(1) * (rng.random(shape) < 0.6)

    prices, rows, d, n = (
        rng.choice(3, p=[0.3, 0.6, 0.1]),
        rng.integers(2, 4),
        rng.integers(1, 3),
        rng.integers(4, 6),
    )
    size, slacks = prices + 2, np.eye(rows)[:, : rows - (rng.random() < 0.2)]
    case = SimpleNamespace(prices=prices, slacks=slacks.shape[1], money=1.0, z_units=np.ones(size))
    case.own_prices = False
    case.c, case.q = (
        np.r_[rng.normal(size=size - 1), rng.uniform(0.5, 3)],
        np.r_[rng.normal(size=2), rng.uniform(2, 5, case.slacks)],
    )
    case.W, case.T, case.h, case.h_z = (
        np.c_[3 * sparse(rows, 2), slacks],
        sparse(rows, d) / 5,
        rng.normal(size=rows),
        2 * sparse(rows, size),
    )
    case.T[0, 0] = 0.3
    case.T_z = {i: sparse(rows, d) / 30 for i in range(prices)}
    case.h_zz = {(0, size - 2): sparse(rows) / 3} if prices and rng.random() < 0.25 else {}
    case.lower, case.upper = np.r_[[1.0] * prices, -3, 0], np.r_[[9.0] * prices, 6, rng.choice([8, np.inf])]
    case.w_lower, case.w_upper = np.r_[-2.0, 0, [0] * case.slacks], np.r_[3.0, 4, [np.inf] * case.slacks]
    case.A, case.A_lower, case.A_upper = np.ones((1, size)), np.array([2.0]), np.array([6.0 * prices + 9])
    case.integer = np.r_[np.zeros(prices, bool), rng.random(2) < 0.2]
    case.laddered = prices and rng.random() < 0.3 * prices

    case.X, case.Z, case.x = rng.uniform(0, 2, (n, 1)), rng.uniform(1, 9, (n, prices)), [1.0]
    case.Y = 30 + 5 * case.X**2 - case.Z @ rng.uniform(1, 3, (prices, d)) + 4 * rng.normal(size=(n, d))
    case.regressor = rng.choice([name for name in REGRESSORS if prices < 2 or name != "neighbours"])
    case.predict = _predictor(case)
    case.weight, case.level, case.radius = (
        rng.choice([0, 0.5, 2]),
        rng.choice([0.5, 0.8]),
        rng.choice([0, 0.3, 4]),
    )
    case.order, case.norm = (
        (1, 1) if rng.random() < 0.7 else (rng.choice([1, np.inf]), rng.choice([1, np.inf]))
    )
    case.support = [(-np.inf, np.inf), (15.0, np.inf), (10.0, 35.0)][rng.choice(3, p=[0.8, 0.15, 0.05])]
    case.confined = bool(case.radius and (case.order, case.norm) == (1, 1) and rng.random() < 0.7)
    case.y_unit, case.order_of_z = 1.0, np.arange(size)
    return case


def draw_shelf(rng):
    """Two or three products, each with a price and a stock. Their sales are lost, or else rushed in."""
    k, n = rng.integers(2, 4), rng.integers(6, 9)
    eye, rushed = np.eye(k), rng.random(k) < 0.3
    case = SimpleNamespace(
        prices=k, money=1.0, y_unit=1.0, z_units=np.ones(2 * k), order_of_z=np.arange(2 * k)
    )
    salvage, pack, on_hand = rng.choice([0, 0.5], k), rng.choice([1, 1, 4], k), rng.choice([0, 0, 3], k)
    rush = rng.uniform(4, 12, k)
    # Minus the revenue is at least the first row, with stock left over, and at least the second, without.
    case.c, case.q, case.W = (
        np.r_[rng.normal(size=k), pack * rng.uniform(1, 5, k)],
        np.ones(k),
        np.r_[eye, eye],
    )
    case.T, case.h = (
        np.r_[eye * salvage, eye * rush * rushed],
        -np.r_[salvage, rush * rushed] * np.tile(on_hand, 2),
    )
    case.h_z = np.block(
        [[0 * eye, -eye * salvage * pack], [-eye * on_hand * ~rushed, -eye * rush * pack * rushed]]
    )
    case.T_z = {j: -np.r_[eye, eye * rushed] * eye[j] for j in range(k)}
    case.h_zz = {(j, k + j): -np.eye(2 * k)[k + j] * pack[j] for j in np.flatnonzero(~rushed)}
    case.lower = np.r_[np.ones(k), rng.choice([0, 0, 2], k)]
    case.upper = np.r_[np.full(k, 9.0), rng.choice([np.inf, np.inf, 6], k)]
    case.w_lower, case.w_upper = np.full(k, -np.inf), np.full(k, np.inf)
    rows = [
        (
            np.r_[0 * pack, case.c[k:]],
            -np.inf,
            case.c[k:] @ case.lower[k:] + k * rng.uniform(5, 60),
        ),  # a budget
        (np.r_[0 * pack, pack], k * rng.uniform(5, 40), np.inf),  # a least order
        (np.r_[np.ones(k), 0 * pack], -np.inf, k * rng.uniform(3, 7)),  # a cap on the mean price
        (np.ones(2 * k), -np.inf, 1e3),
    ]
    chosen = [row for row, chance in zip(rows, (0.5, 0.15, 0.3, 1), strict=True) if rng.random() < chance]
    case.A, case.A_lower, case.A_upper = map(np.array, zip(*chosen, strict=True))
    case.integer, case.laddered = np.r_[np.zeros(k, bool), rng.random(k) < 0.15], rng.random() < 0.35

    case.X, case.Z, case.x = rng.uniform(0, 2, (n, 1)), rng.uniform(1, 9, (n, k)), [1.0]
    slopes = np.diag(rng.uniform(3, 6, k)) - rng.uniform(-1, 2, (k, k)) * (1 - eye)
    case.Y = 35 + 5 * case.X - case.Z @ slopes + 6 * rng.normal(size=(n, k))
    case.regressor, case.own_prices = rng.choice(["linear", "linear", "tree", "forest"]), rng.random() < 0.4
    case.predict = _predictor(case)
    case.weight, case.level, case.radius = rng.choice([0, 0, 0, 0.5]), 0.7, rng.choice([0, 0, 3])
    case.order, case.norm = (1, 1) if rng.random() < 0.9 else (np.inf, 1)
    case.support, case.confined = (
        [(-np.inf, np.inf), (5.0, np.inf), (5.0, 35.0)][rng.choice(3, p=[0.6, 0.3, 0.1])],
        False,
    )
    return case


def _predictor(case):
    features = np.c_[case.X, case.Z]
    if case.own_prices:
        fits = [
            clone(REGRESSORS[case.regressor]).fit(features[:, [0, 1 + j]], y) for j, y in enumerate(case.Y.T)
        ]
        return lambda points: np.column_stack(
            [fit.predict(points[:, [0, 1 + j]]) for j, fit in enumerate(fits)]
        )
    if case.regressor != "kernel":
        fitted = clone(REGRESSORS[case.regressor]).fit(features, case.Y.squeeze())
        return lambda points: fitted.predict(points).reshape(len(points), -1)

    def window_mean(points):
        near = ((points[:, None] - features) ** 2).sum(axis=2) <= BANDWIDTH**2
        with np.errstate(invalid="ignore"):
            return near @ case.Y / near.sum(axis=1, keepdims=True)

    return window_mean


def _powers(rng, size=None):
    return 10.0 ** rng.integers(-6, 7, size)


def row_units(case, rng):
    f, g = _powers(rng, len(case.h)), _powers(rng, len(case.A))
    case.W, case.T, case.h_z, case.h = (
        case.W * f[:, None],
        case.T * f[:, None],
        case.h_z * f[:, None],
        case.h * f,
    )
    case.T_z, case.h_zz = (
        {i: T * f[:, None] for i, T in case.T_z.items()},
        {p: v * f for p, v in case.h_zz.items()},
    )
    case.A, case.A_lower, case.A_upper = case.A * g[:, None], case.A_lower * g, case.A_upper * g


def column_units(case, rng):
    f = _powers(rng, len(case.q))
    case.W, case.q, case.w_lower, case.w_upper = case.W * f, case.q * f, case.w_lower / f, case.w_upper / f
    g = np.where(case.integer | (np.arange(len(case.c)) < case.prices), 1, _powers(rng, len(case.c)))
    case.c, case.h_z, case.A, case.lower, case.upper = (
        case.c * g,
        case.h_z * g,
        case.A * g,
        case.lower / g,
        case.upper / g,
    )
    case.h_zz, case.z_units = {(i, j): v * g[j] for (i, j), v in case.h_zz.items()}, case.z_units * g


def outcome_units(case, rng):
    case.y_unit = f = 2.0 ** rng.integers(-10, 24)  # exact, so that a tree finds the same splits
    case.T, case.T_z = case.T / f, {i: T / f for i, T in case.T_z.items()}


def money_units(case, rng):
    case.money = f = _powers(rng)
    case.c, case.q = case.c * f, case.q * f


def loose_bounds(case, rng):
    """A slack's bound would end the recourse far out along a ray, so it gets one only at radius 0."""
    far = 10.0 ** rng.choice([6, 9, 12, 20, 30])
    case.upper = np.where(np.isinf(case.upper), far, case.upper)
    case.w_upper = np.where(np.isinf(case.w_upper) & (not case.radius), far, case.w_upper)


def redundant_rows(case, rng):
    """A repeated row in each stage, and one that can never bind."""
    rows, far = np.r_[np.arange(len(case.h)), 0, 1], 10.0 ** rng.choice([3, 6, 9])
    _take_rows(case, rows)
    case.h[-1] -= far
    case.A = np.r_[case.A, 2 * case.A, case.A]
    case.A_lower, case.A_upper = (
        np.r_[case.A_lower, 2 * case.A_lower, -np.inf],
        np.r_[case.A_upper, np.inf, far],
    )


def dear_slack(case, rng):
    """Beside a row's own slack, one that is never worth its cost."""
    case.W, case.q = np.c_[case.W, case.W[:, 2]], np.r_[case.q, 10.0 ** rng.choice([4, 6, 9])]
    case.w_lower, case.w_upper = np.r_[case.w_lower, 0], np.r_[case.w_upper, np.inf]


def dear_block(case, rng):
    """A row of its own, whose dear slack is needed only if the last decision falls under -1."""
    _add_blank_row(case)
    case.h[-1], case.h_z[-1, -1] = -1, -1
    case.W, case.q = np.c_[case.W, np.eye(len(case.h))[-1]], np.r_[case.q, 10.0 ** rng.choice([4, 6, 9])]
    case.w_lower, case.w_upper = np.r_[case.w_lower, 0], np.r_[case.w_upper, np.inf]


def big_m_on_a_stock(case, rng):
    """A recourse variable that is at most 4 anyway is also at most 5 + M times the last decision."""
    M = 10.0 ** rng.choice([4, 7, 10])
    _add_blank_row(case)
    case.W[-1, 1], case.h_z[-1, -1], case.h[-1] = -1, -M, -5


def big_m_on_a_tally(case, rng):
    """A free decision is at least the sum of the others, and eases a limit that never binds by M a unit."""
    size = len(case.c)
    case.A = np.r_[np.c_[case.A, 0 * case.A[:, 0]], [np.r_[np.ones(size), -1]]]
    case.A_lower, case.A_upper = np.r_[case.A_lower, -np.inf], np.r_[case.A_upper, 0]
    _add_free_decision(case, np.inf, integer=False)
    big_m_on_a_stock(case, rng)


def _add_free_decision(case, upper, integer):
    case.c, case.h_z = np.r_[case.c, 0], np.c_[case.h_z, 0 * case.h]
    case.lower, case.upper = np.r_[case.lower, 0], np.r_[case.upper, upper]
    case.integer, case.z_units = np.r_[case.integer, integer], np.r_[case.z_units, 1]
    case.order_of_z = np.arange(len(case.c))


def big_m(case, rng):
    """A free binary that must be 1 for the last decision to be positive."""
    size = len(case.c)
    case.A = np.r_[
        np.c_[case.A, 0 * case.A[:, 0]], [np.r_[np.eye(size)[-1], -(10.0 ** rng.choice([3, 6, 9]))]]
    ]
    case.A_lower, case.A_upper = np.r_[case.A_lower, -np.inf], np.r_[case.A_upper, 0]
    _add_free_decision(case, 1, integer=True)


def permuted(case, rng):
    _take_rows(case, rng.permutation(len(case.h)))
    w, case.order_of_z = rng.permutation(len(case.q)), rng.permutation(len(case.c))
    case.W, case.q, case.w_lower, case.w_upper = case.W[:, w], case.q[w], case.w_lower[w], case.w_upper[w]


def _add_blank_row(case):
    _take_rows(case, np.r_[np.arange(len(case.h)), 0])
    for part in (case.W, case.T, case.h_z, *case.T_z.values(), *case.h_zz.values()):
        part[-1] = 0


def _take_rows(case, rows):
    case.W, case.T, case.h, case.h_z = case.W[rows], case.T[rows], case.h[rows], case.h_z[rows]
    case.T_z, case.h_zz = (
        {key: part[rows] for key, part in terms.items()} for terms in (case.T_z, case.h_zz)
    )


REWRITES = {
    loose_bounds: 0.3, redundant_rows: 0.3, dear_slack: 0.2, dear_block: 0.1, big_m_on_a_stock: 0.15,
    big_m_on_a_tally: 0.08, big_m: 0.1, row_units: 0.4, column_units: 0.4, outcome_units: 0.3,
    money_units: 0.4, permuted: 0.5,
}  # fmt: skip


SHELF_REWRITES = (
    row_units,
    column_units,
    outcome_units,
    money_units,
    permuted,
)  # which leave a shelf a shelf


def rewritten(case, rng, allowed=tuple(REWRITES)):
    """An equivalent case, and the names of the rewrites that made it."""
    twin, chosen = copy.deepcopy(case), [f for f in allowed if rng.random() < REWRITES[f]]
    for rewrite in chosen:
        rewrite(twin, rng)
    return twin, [rewrite.__name__ for rewrite in chosen]
