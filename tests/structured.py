"""Random problems that are made of blocks, with everything shuffled and in awkward units, and their LP."""

import itertools

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import erd3ro as er


def blocks_problem(seed, blocks, entries=1, prices=0, lost_sales=False, complete=True, budget=False):
    """Each block has some uncertain `entries`, a stock, and one of the prices. One row sums the revenue."""
    rng, rows, d = np.random.default_rng(seed), 1 + entries, blocks * entries
    slack = np.eye(rows)[:, : rows - (not complete)]
    W = sp.block_diag([*(np.c_[rng.normal(size=(rows, 2)), slack] for _ in range(blocks)), [[1]]]).toarray()
    each = np.r_[np.tile(np.r_[0, 1, [2] * slack.shape[1]], blocks), 3]  # the kind of each recourse variable
    q = np.choose(
        each, [rng.normal(size=len(each)), rng.uniform(0, 2, len(each)), rng.uniform(2, 6, len(each)), 1]
    )
    low, high = np.choose(each, [-2, 0, 0, -np.inf]), np.choose(each, [3, np.inf, np.inf, np.inf])
    T = sp.block_diag([rng.normal(size=(rows, entries)) for _ in range(blocks)]).toarray()
    T, h = np.r_[T, rng.normal(size=(1, d))], rng.normal(size=len(W))
    size, height, y = prices + blocks, len(W), rng.permutation(d)
    z, block = rng.permutation(size), np.arange(d) // entries
    price, stock = z[np.arange(blocks) % (prices or 1)], z[prices:]
    h_z, T_z, h_zz = np.zeros((height, size)), {i: np.zeros(T.shape) for i in z[:prices]}, {}
    h_z[np.arange(height - 1), stock.repeat(rows)] = -rng.uniform(0.2, 1, height - 1)
    for j in range(d if prices else 0):
        T_z[price[block[j]]][-1, j] = -1
    for b in range(blocks if lost_sales else 0):
        h_zz[price[b], stock[b]] = -0.2 * np.eye(height)[b * rows]
    c, bounds = np.zeros(size), np.zeros((2, size))
    c[stock], bounds[1], bounds[0, z[:prices]] = rng.uniform(0.5, 2, blocks), 30, 1
    bounds[1, z[:prices]] = 5

    r, w = rng.permutation(height), rng.permutation(len(q))
    row_unit, w_unit, money = (
        10 ** rng.uniform(-3, 3, height),
        10 ** rng.uniform(-3, 3, len(q)),
        10 ** rng.uniform(-3, 4),
    )

    def in_rows(matrix):
        return (matrix.T * row_unit).T[r]

    return er.TwoStageProblem(
        c=c * money,
        q=(q * w_unit * money)[w],
        W=in_rows(W * w_unit)[:, w],
        T=in_rows(T)[:, y],
        T_z={i: in_rows(T_i)[:, y] for i, T_i in T_z.items()},
        h=in_rows(h),
        h_z=in_rows(h_z),
        h_zz={pair: in_rows(vector) for pair, vector in h_zz.items()},
        offset=money,
        bounds=tuple(bounds),
        constraints=(np.isin(np.arange(size), stock)[None] * 1.0, 0, 2 * blocks) if budget else None,
        influence=price[block[y]] if prices == d else z[:prices],
        recourse_bounds=((low / w_unit)[w], (high / w_unit)[w]),
    )


def history(problem, seed, n):
    """(X, Z, Y). With a price for each outcome, it is the one that the outcome follows."""
    rng, k, d = np.random.default_rng(seed), len(problem.influence), len(problem.uncertain_names)
    Z = rng.uniform(1, 5, (n, k))
    pull = Z if k == d else Z.mean(axis=1, keepdims=True) if k else 2
    return None, Z if k else None, 8 - rng.uniform(1, 1.6, d) * pull + rng.normal(size=(n, d))


def optimum_at(problem, model, prices=(), radius=0, risk=None):
    """The least cost with the prices held, by one LP with a second stage for every move of every scenario."""
    held, size = dict(zip(problem.influence, prices, strict=True)), len(problem.c)
    scenarios = model.scenarios(None, list(prices) or None)
    (n, d), weight, premium = scenarios.shape, risk.weight if risk else 0, risk.premium if risk else 0
    boxed = model.support is not None and not model.projection_only
    sides = np.array(
        [
            np.broadcast_to(np.array(side, float), d)
            for side in (model.support if boxed else (-np.inf, np.inf))
        ]
    )
    T, h_z = problem.T + sum(held[i] * T_i for i, T_i in problem.T_z.items()), problem.h_z.copy()
    for (i, j), vector in problem.h_zz.items():
        h_z[:, j if i in held else i] += held[i if i in held else j] * vector
    points = [  # the scenario, the outcome, and 1; or None, a direction, and 0
        (k, np.array(point), 1)
        for k, y in enumerate(scenarios)
        for point in itertools.product(
            *({v, *s[np.isfinite(s) & (radius > 0)]} for v, s in zip(y, sides.T, strict=True))
        )
    ]
    points += [(None, (2 * s - 1) * np.eye(d)[j], 0) for s, j in np.argwhere(np.isinf(sides)) if radius]
    money, W = problem.offset, problem.W.toarray()
    w_unit = money / abs(problem.q)
    row_unit = abs(W * w_unit).max(axis=1)
    own = np.vstack([-W * w_unit / row_unit[:, None], np.outer([1, 1 + premium], np.sign(problem.q))])
    shared, limits, bounds = (
        [],
        [],
        [*np.c_[problem.lower, problem.upper], (0, None), *[(None, None)] * (n + 1)],
    )
    for i, value in held.items():
        bounds[i] = value, value
    for k, y, real in points:  # the shared columns are z, λ, the CVaR's threshold, and each scenario's loss
        rows = np.zeros((len(own), size + 2 + n))
        rows[:-2, :size], rows[-2:, size] = real * h_z / row_unit[:, None], -1
        if real:
            rows[-2:, size], rows[-1, size + 1], rows[-2:, size + 2 + k] = (
                -abs(y - scenarios[k]).sum(),
                -premium,
                -1,
            )
        shared.append(rows)
        limits += [*-(T @ y + real * problem.h) / row_unit, 0, 0]
        box = np.c_[problem.w_lower, problem.w_upper] / w_unit[:, None]
        bounds += list(box if real else np.where(np.isinf(box), box, 0))
    matrix = sp.hstack([sp.csr_array(np.vstack(shared)), sp.block_diag([own] * len(points))])
    cost = np.r_[problem.c / money, radius, weight, model.probabilities_, np.zeros(len(points) * len(w_unit))]
    budget = sp.csr_array(np.pad(problem.A, [(0, 0), (0, len(cost) - size)]))
    result = linprog(cost, sp.vstack([matrix, budget]), np.r_[limits, problem.A_upper], bounds=bounds)
    return {0: money * (1 + (result.fun or 0)), 2: np.inf}[result.status]
