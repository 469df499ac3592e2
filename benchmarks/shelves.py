"""Shelves of many products, each beside the search that a user would write. The search proves nothing."""

from typing import Any

import cases
import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import erd3ro as er

BOUNDS, LADDER, WEEKS = (3.0, 10.0), np.arange(3.49, 10, 0.5), 250
TOL, TIME_LIMIT = 1e-4, 5  # seconds; a solve that ends without a proof shows its gap
REGRESSORS: dict[str, Any] = {
    "linear": None,
    "own-price": er.OwnPrice(LinearRegression()),
    "log-log": TransformedTargetRegressor(
        make_pipeline(FunctionTransformer(np.log), LinearRegression()), func=np.log, inverse_func=np.exp
    ),
    "boosting": GradientBoostingRegressor(n_estimators=60, random_state=0),
}
CASES = [
    (20, "linear"),
    (100, "linear"),
    (20, "linear", "a budget"),
    (20, "linear", "a ladder"),
    (20, "linear", "a radius"),
    (100, "own-price", "a budget"),
    (100, "own-price", "a budget", "a ladder"),
    (1000, "own-price", "a budget", "a ladder"),
    (10, "log-log"),
    (10, "boosting", "a ladder"),
]


class Market:
    """Demand falls with a product's own price and, unless the model is own-price, rises with the others'."""

    def __init__(self, count: int, regressor: str, *extras: str) -> None:
        rng, self.count, self.alone = np.random.default_rng(0), count, regressor == "own-price"
        self.unit_cost, own = rng.uniform(1.5, 3, count), rng.uniform(10, 16, count)
        prices = rng.uniform(*BOUNDS, (WEEKS, count))
        others = (prices.sum(axis=1, keepdims=True) - prices) / (count - 1) * (not self.alone)
        demand = own * (11 + 0.2 * others - prices) + 20 + rng.normal(0, 7, prices.shape)
        self.model = er.ResidualModel(REGRESSORS[regressor]).fit(None, prices, demand.clip(1))
        self.errors = np.sort(self.model.residuals_, axis=0)
        self.budget = 120.0 * count if "a budget" in extras else np.inf
        self.radius, self.laddered = 3.0 * count * ("a radius" in extras), "a ladder" in extras

    def problem(self) -> er.TwoStageProblem:
        problem = er.pricing_newsvendor(self.unit_cost, BOUNDS, sites=self.count, price_per_site=True)
        if self.budget < np.inf:
            problem = problem.constrained(dict(enumerate(self.unit_cost, self.count)), upper=self.budget)
        return problem.among({"price": LADDER}) if self.laddered else problem

    def stocked(self, prices: np.ndarray, markup: float) -> tuple[np.ndarray, np.ndarray]:
        """For rows of prices: the best stock if units cost `markup` times as much, and its revenue."""
        mean, share = self.model.predict(None, prices), 1 - markup * self.unit_cost / prices
        safety = np.take_along_axis(self.errors, (WEEKS * share.clip(0)).astype(int), axis=0)
        stock = np.where(share > 0, mean + safety, 0).clip(0)
        return stock, prices * (mean + np.minimum(self.errors[:, None], stock - mean).mean(axis=0))

    def best_prices(self, markup: float) -> np.ndarray:
        """A grid if the products stand alone. Otherwise sweeps over one price at a time, until none gains."""

        def costs(prices: np.ndarray) -> np.ndarray:
            stock, revenue = self.stocked(prices, markup)
            return markup * self.unit_cost * stock - revenue

        if self.alone:
            grid = LADDER if self.laddered else np.linspace(*BOUNDS, 141)
            return grid[costs(np.tile(grid[:, None], self.count)).argmin(axis=0)]
        prices = np.full(self.count, LADDER[len(LADDER) // 2])
        for reach in [0] if self.laddered else [3, 0.5, 0.1, 0.02]:
            before = None
            while not np.array_equal(before, prices):
                before = prices
                for j in range(self.count):
                    values = LADDER if self.laddered else prices[j] + reach * np.linspace(-1, 1, 9)
                    rows = np.where(np.arange(self.count) == j, values.clip(*BOUNDS)[:, None], prices)
                    prices = rows[(costs(rows).sum(axis=1) + self.radius * rows.max(axis=1)).argmin()]
        return prices

    def search(self) -> float:
        """The cost of the search's decision. A budget is met by bisecting on the markup."""
        low, high, markup, best = 1.0, 5.0, 1.0, np.inf
        for _ in range(14):
            prices = self.best_prices(markup)
            stock, revenue = self.stocked(prices[None], markup)
            if (spent := float(stock[0] @ self.unit_cost)) <= self.budget:
                best, high = min(best, spent - revenue.sum() + self.radius * prices.max()), markup
            else:
                low = markup
            if high == 1:
                break
            markup = (low + high) / 2
        return best


def against_a_search(*market: Any) -> cases.Row:
    """With our gap, and how much more profit we find, both in per cent."""
    shelf = Market(*market)
    problem, options = shelf.problem(), {"radius": shelf.radius, "tol": TOL, "time_limit": TIME_LIMIT}
    (ours, theirs), (seconds, spent) = cases.in_turn(
        lambda: er.solve(problem, shelf.model, **options), shelf.search
    )
    if ours.bound > theirs + 1e-9 * abs(theirs):
        raise RuntimeError(f"The bound {ours.bound} lies above the search's cost, {theirs}.")
    gain = 100 * (theirs - ours.cost) / abs(theirs)
    return cases.row(
        seconds, "a search", float(np.median(spent)), gap_percent=100 * ours.gap, gain_percent=gain
    )
