"""Problems off the paper's case, each with the route that a user would write in a few lines.

Each function returns two calls: our solve, on a fresh problem object, and the rival's optimal cost.
"""

import itertools
from collections.abc import Callable

import numpy as np
import rivals
import scipy.sparse as sp
from scipy.optimize import linprog
from sklearn.linear_model import LinearRegression

import erd3ro as er

Contest = tuple[Callable[[], er.Solution], Callable[[], float]]
TIME_LIMIT = 120  # seconds, after which our solve counts as failed


def capacity_planning(links: int, n: int, seed: int = 0) -> Contest:
    """Buy capacity on a ring of links. Each of as many demands has four paths nearby, or is refused."""
    rng, paths = np.random.default_rng(seed), 4 * links
    nearby = np.pad(rng.permuted(np.tile(np.arange(8) < 3, (paths, 1)), axis=1), [(0, 0), (0, links - 8)])
    uses = np.array([np.roll(path, k // 4) for k, path in enumerate(nearby)]).T * 1.0
    W = np.block([[np.repeat(np.eye(links), 4, axis=1), np.eye(links)], [-uses, np.zeros((links, links))]])
    c, q = rng.uniform(1, 2, links), np.r_[rng.uniform(0, 1, paths), rng.uniform(10, 20, links)]
    Y = rng.gamma(2, rng.uniform(2, 10, links), (n, links))
    model = er.ResidualModel().fit(None, None, Y)

    def problem() -> er.TwoStageProblem:
        T, h_z = np.eye(2 * links, links), -np.eye(2 * links, links, -links)
        return er.TwoStageProblem(c=c, q=q, W=W, T=T, h=0 * W[:, 0], h_z=h_z, recourse_bounds=(0, None))

    return (
        lambda: er.solve(problem(), model, time_limit=TIME_LIMIT),
        lambda: rivals.highs_cost(problem(), Y, np.full(n, 1 / n)),
    )


def newsvendor_on_a_box(items: int, n: int = 50, seed: int = 0) -> Contest:
    """Orders share a shelf, and each unit that is left over loses its margin. Demand lies in a box."""
    rng = np.random.default_rng(seed)
    margin, top = rng.uniform(2, 6, items), rng.uniform(30, 90, items)
    Y, shelf, radius = top * rng.beta(2, 2, (n, items)), top.sum() / 2, 5.0 * items
    model, eye = er.ResidualModel(support=(0, top)).fit(None, None, Y), np.eye(items)

    def ours() -> er.Solution:
        first = {"c": -margin, "constraints": (np.ones((1, items)), -np.inf, shelf)}
        problem = er.TwoStageProblem(
            q=margin, W=eye, T=-eye, h=0 * margin, h_z=eye, recourse_bounds=(0, None), **first
        )
        return er.solve(problem, model, radius=radius, time_limit=TIME_LIMIT)

    def one_lp() -> float:
        """Over the orders, λ and a loss a cell, which covers its demand both as it is and sent to 0."""
        worth, cell = sp.kron(np.ones((n, 1)), sp.diags(margin)), sp.eye(Y.size)
        stays, falls = (sp.hstack([worth, -moved.reshape(-1, 1), -cell]) for moved in (0 * Y, Y))
        cost = np.r_[-margin, radius, np.full(Y.size, 1 / n)]
        rows = sp.vstack([stays, falls, 1.0 * (np.arange(len(cost)) < items)[None]])
        return linprog(cost, rows, np.r_[(Y * margin).ravel(), 0 * Y.ravel(), shelf]).fun

    return ours, one_lp


def stores(count: int, districts: int = 20, n: int = 50, seed: int = 0) -> Contest:
    """Each open store raises demand, which is cut off at 0, and can serve a quota of every district."""
    rng = np.random.default_rng(seed)
    rent, quota = rng.uniform(150, 400, count), rng.uniform(2, 8, (districts, count))
    margin, Z = rng.uniform(3, 6, districts), rng.integers(2, size=(n, count)) * 1.0
    Y = np.maximum(Z @ rng.uniform(0, 6, (count, districts)) + rng.normal(5, 15, (n, districts)), 0)
    model = er.ResidualModel(support=(0, None), projection_only=True).fit(None, Z, Y)

    def ours() -> er.Solution:
        eye = np.eye(districts)  # sales are at most the demand, and at most the open stores' quotas
        problem = er.TwoStageProblem(
            **{"c": rent, "bounds": (0, 1), "integrality": 1, "influence": range(count)},
            **{"q": -margin, "W": np.r_[-eye, -eye], "T": np.r_[-eye, 0 * eye], "h": np.zeros(2 * districts)},
            h_z=np.r_[0 * quota, -quota],
        )
        return er.solve(problem, model, time_limit=TIME_LIMIT)

    def listing() -> float:
        openings = np.array(list(itertools.product((0.0, 1.0), repeat=count)))
        demand = np.maximum(model.predict(None, openings)[:, None] + model.residuals_, 0)
        return (
            openings @ rent - np.minimum(demand, (openings @ quota.T)[:, None]).mean(axis=1) @ margin
        ).min()

    return ours, listing


def lost_sales(sites: int, own_prices: bool, n: int = 200, seed: int = 0) -> Contest:
    """Stock costs 3 a unit, prices lie between 4 and 12, and demand beyond the stock is lost."""
    rng = np.random.default_rng(seed)
    Z = rng.uniform(4, 12, (n, sites if own_prices else 1))
    Y = rng.normal(rng.uniform(200, 260, sites) - rng.uniform(10, 15, sites) * Z, 12)
    model = er.ResidualModel(er.OwnPrice(LinearRegression()) if own_prices else None).fit(None, Z, Y)

    def ours() -> er.Solution:
        problem = er.pricing_newsvendor(3, (4, 12), sites=sites, price_per_site=own_prices)
        return er.solve(problem, model, time_limit=TIME_LIMIT)

    def grid() -> float:
        """At each price the best stock is a quantile of the demand."""
        price, errors = np.linspace(4, 12, 4001)[:, None], np.sort(model.residuals_, axis=0)
        mean, k = model.predict(None, price * np.ones(Z.shape[1])), (n * (1 - 3 / price[:, 0])).astype(int)
        sold = mean + (errors.cumsum(axis=0)[k] + (n - 1 - k)[:, None] * errors[k]) / n
        costs = 3 * (mean + errors[k]) - price * sold
        return costs.min(axis=0).sum() if own_prices else costs.sum(axis=1).min()

    return ours, grid
