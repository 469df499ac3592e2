"""The worst-case cost as one plain model in `scipy.optimize.milp`. It imports nothing of the package."""

import itertools

import numpy as np
import scipy.sparse as sp
from scipy.optimize import milp


def scenarios(case, prices):
    """The forecast plus each residual, projected; None where the regressor has no forecast."""
    mean = case.predict(np.r_[case.x, prices][None])
    residuals = case.Y - case.predict(np.c_[case.X, case.Z])
    return None if np.isnan(mean).any() else (mean + residuals).clip(*case.support)


def unit_shifts(case):
    d = case.Y.shape[1]
    return (
        np.r_[np.eye(d), -np.eye(d)]
        if case.norm == 1
        else np.array(list(itertools.product((1, -1), repeat=d)))
    )


def reachable(case, y):
    """The points to which the adversary may send y, and what each move is charged."""
    if case.order == np.inf:
        return [(y + case.radius * shift, 0) for shift in unit_shifts(case)]
    sides = [[entry, *(b for b in case.support if case.confined and np.isfinite(b))] for entry in y]
    return [(point, abs(point - y).sum()) for point in map(np.array, itertools.product(*sides))]


def least_cost(case, prices, rest=None):
    """With the prices held, and the other decisions too if they are given. inf if infeasible."""
    if (Y := scenarios(case, prices)) is None:
        return np.inf
    k, size, (n, _), m = len(prices), len(case.c), Y.shape, len(case.q)
    T = case.T + sum(prices[i] * matrix for i, matrix in case.T_z.items())
    h_z = case.h_z + sum(prices[i] * np.outer(v, np.eye(size)[j]) for (i, j), v in case.h_zz.items())
    copies = [(owner, point, charge) for owner, y in enumerate(Y) for point, charge in reachable(case, y)]
    if case.radius and case.order == 1:
        open_side = lambda u: not case.confined or np.isinf(case.support[int(u.sum() > 0)])  # noqa: E731
        copies += [(None, ray, 0) for ray in unit_shifts(case) if open_side(ray)]

    # Columns: z, λ, the CVaR's threshold, a loss for each scenario, then w for each copy.
    steep, head = 1 + case.weight / (1 - case.level), size + 2 + n
    lower, upper = np.r_[case.lower, 0, [-np.inf] * (n + 1)], np.r_[case.upper, [np.inf] * (n + 2)]
    lower[:k] = upper[:k] = prices
    if rest is not None:
        lower[k:size] = upper[k:size] = rest
    heads, tails, sides, columns = [], [], [], np.eye(head)
    for owner, y, charge in copies:
        if owner is None:  # λ ≥ the slope far out
            heads += [np.zeros((len(case.h), head)), columns[size]]
            tails.append(np.vstack([case.W, -steep * case.q]))
            sides += [T @ y, [0]]
        else:
            loss = columns[size + 2 + owner] + charge * columns[size]
            heads += [-h_z @ columns[:size], loss, loss + (steep - 1) * columns[size + 1]]
            tails.append(np.vstack([case.W, -case.q, -steep * case.q]))
            sides += [T @ y + case.h, [0, 0]]
        low, high = (np.where(np.isinf(b) | (owner is not None), b, 0) for b in (case.w_lower, case.w_upper))
        lower, upper = np.r_[lower, low], np.r_[upper, high]

    padding = np.zeros(len(copies) * m)
    cost = np.r_[case.c, case.radius * (case.order == 1), case.weight, np.full(n, 1 / n), padding]
    whole = np.r_[case.integer * (np.arange(size) >= k), np.zeros(n + 2), padding]
    rows = [
        (sp.hstack([np.vstack(heads), sp.block_diag(tails)]), np.concatenate(sides), np.inf),
        (case.A @ np.eye(size, len(cost)), case.A_lower, case.A_upper),
    ]
    for presolve in (True, False):  # with it, HiGHS may answer "infeasible or unbounded"
        options = {"mip_rel_gap": 1e-9, "presolve": presolve}
        result = milp(cost, integrality=whole, bounds=(lower, upper), constraints=rows, options=options)
        if result.status == 0:
            return result.fun
    return {2: np.inf, 3: -np.inf}[result.status]
