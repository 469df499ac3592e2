"""One solve of a shelf: its data, the best decision so far, the bound and the clock."""

import time
from copy import copy
from functools import cached_property

import numpy as np
from scipy.optimize import milp

from erd3ro.engine.builders.rounding import nearest_allowed
from erd3ro.engine.cutting.progress import GRACE_SECONDS, LEAST_GAP, USED_TOL, TimeUp
from erd3ro.engine.instance.alignment import align
from erd3ro.engine.instance.domain import Domain
from erd3ro.engine.shelf.multipliers import Coordinator, Reply, Sizes, Ties
from erd3ro.engine.shelf.newsvendors import Demand, Newsvendors
from erd3ro.engine.shelf.products import DEMAND, STOCK, NoShelf, read_products
from erd3ro.learning.forecast import Forecast
from erd3ro.learning.separation import reactions
from erd3ro.problems.ball import Ball
from erd3ro.problems.problem import TwoStageProblem
from erd3ro_core.risk import MeanCVaR

MOST_RUNGS = 10_000  # values of one price, which are listed
STOCKING_SHARE = 0.05  # of the gap at which a solve stops: the stock for given prices is found this closely
MANY_PRODUCTS = 100  # the general routes' memory grows with the cube of their number
MOST_NODES = 200  # for rounding the stocks under rows, which is a knapsack problem


class Shelf:
    """Prices and stocks are in the products' order. `cost` belongs to the decision `z`.

    The costs here count the paper's ball on an open support, which adds radius × the steepest slope in
    demand. Any other ball is left out, and then they are not `exact`, but only lower bounds.
    """

    doubt = ""

    def __init__(
        self,
        problem: TwoStageProblem,
        forecast: Forecast,
        risk: MeanCVaR,
        ball: Ball,
        tol: float,
        deadline: float,
    ) -> None:
        self.problem, self.forecast, self.risk, self.ball = problem, forecast, risk, ball
        self.tol, self.deadline, self.domain = tol, deadline, Domain.of(problem)
        domain, (self.driving, self.entries) = self.domain, align(problem, forecast)
        self.products = products = read_products(problem, self.entries, domain.lower, domain.upper)
        price, stock = products.price, products.stock
        self.count, self.each = len(price), np.arange(len(price))
        counts = [domain.count(i) for i in price[domain.discrete[price]]]
        if set(price) != set(self.driving) or max(counts, default=0) > MOST_RUNGS:
            raise NoShelf
        self.column = self.driving.argsort()[np.sort(self.driving).searchsorted(price)]  # in the model's Z
        self.own_prices = reactions(forecast) is not None and bool((self.column == self.each).all())
        self.box, self.limits = (np.array([domain.lower[own], domain.upper[own]]) for own in (price, stock))
        self.ladders = {j: domain.values(price[j]) for j in np.flatnonzero(domain.discrete[price]).tolist()}
        self.whole = domain.discrete[stock]
        rows, none = domain.rows, np.empty((len(domain.rows), 0))
        self.ties = Ties(rows[:, 0], rows[:, 1 + price], rows[:, 1 + stock], none, np.zeros(len(rows), bool))
        self.exact = not (ball.shifts or ball.confined)
        self.radius = ball.size * (1 + risk.premium) * self.exact
        self.reweigh(forecast.probabilities * (1 + risk.weight))
        if (self.least_charges > 0).any():  # more stock always pays
            raise NoShelf
        self.z: np.ndarray | None = None
        self.cost, self.bound = np.inf, -np.inf
        self.log: list[tuple[float, float, float]] = []
        self._offered: set[bytes] = set()

    def reweigh(self, weights: np.ndarray) -> None:
        """Weigh the scenarios like this, in the search and in the bound. `cost` keeps to the true risk."""
        forecast, first = self.forecast, self.risk.first_stage_weight
        support = np.array([forecast.lower, forecast.upper])
        self.vendors = Newsvendors(self.products, forecast.residuals, weights, first, support, self.limits)
        self._offered = set()

    @property
    def is_untied(self) -> bool:
        """Whether neither a price nor a row joins two products."""
        members = ((self.ties.on_price != 0) | (self.ties.on_stock != 0)).sum(axis=1)
        return self.own_prices and bool((members <= 1).all())

    @property
    def is_large(self) -> bool:
        return self.count > MANY_PRODUCTS

    @cached_property
    def least_charges(self) -> np.ndarray:
        """With a lower charge on it, a stock without an upper limit would grow without end."""
        constant, slope = self.vendors.terms[STOCK]
        return np.where(self.limits[1] < np.inf, -np.inf, -(constant + slope * self.box).min(axis=0))

    @cached_property
    def start(self) -> Demand:
        """At allowed prices amid those of the history."""
        return self.demand(self.nearest(self.forecast.observed.mean(axis=0)[self.column]))

    @cached_property
    def sizes(self) -> Sizes:
        mean, scale = np.nan_to_num(self.start.mean), np.nan_to_num(self.start.scale, nan=1)
        demand = abs(mean) + scale * abs(self.forecast.residuals).max(axis=0)
        price, demand = (np.where(size > 0, size, 1) for size in (abs(self.box).max(axis=0), demand))
        return Sizes(price, demand / self.products.per_unit, float(np.mean(self.slopes(price) * demand)) or 1)

    @cached_property
    def slope_lines(self) -> np.ndarray:
        """The recourse's slope in demand below and above the kink, as coefficients of 1 and p."""
        below = self.products.second_stage[DEMAND]
        return np.array([below, below + self.products.on_shortage])

    def slopes(self, prices: np.ndarray) -> np.ndarray:
        """The most that a unit of each product's demand can change the cost."""
        return np.maximum(*(abs(constant + slope * prices) for constant, slope in self.slope_lines))

    def demand(self, prices: np.ndarray) -> Demand:
        """At one row of prices or several, by the regressor's own `predict()`."""
        moments = self.forecast.moments(np.atleast_2d(prices)[:, self.column.argsort()])
        mean, scale = (part.reshape(prices.shape) for part in np.hsplit(moments, 2))
        return Demand(self.each, prices, mean, scale)

    def nearest(self, prices: np.ndarray) -> np.ndarray:
        """Within the bounds, and on the ladders."""
        prices = prices.clip(*self.box)
        for j, rungs in self.ladders.items():
            prices[..., j] = rungs[((rungs[:-1] + rungs[1:]) / 2).searchsorted(prices[..., j])]
        return prices

    def within_rows(self, prices: np.ndarray) -> np.ndarray | None:
        """The nearest prices at which some stock meets the first-stage rows."""
        weights = self.point(1 / self.sizes.price, 0 * prices)
        units = self.point(self.sizes.price, self.sizes.stock)
        found = nearest_allowed(
            self.domain, self.point(prices, self.limits[0]), units, weights, self.deadline
        )
        return None if found is None else found[self.products.price]

    def point(self, prices: np.ndarray, stock: np.ndarray) -> np.ndarray:
        """As the engine's point (z, λ)."""
        point = np.zeros(2 * self.count + 1)
        point[self.products.price], point[self.products.stock] = prices, stock
        return point

    def charged(
        self, on_price: np.ndarray, on_stock: np.ndarray, vendors: Newsvendors | None = None
    ) -> Newsvendors:
        """The products, with these charges on each unit of price and of stock."""
        vendors = copy(vendors or self.vendors)
        vendors.terms = vendors.terms.copy()
        vendors.terms[1] += on_price
        vendors.terms[STOCK.start] += on_stock
        return vendors

    def offer(self, prices: np.ndarray) -> None:
        """Find the best stock for these prices, and keep the decision if it is the best so far."""
        if (key := (prices := self.nearest(prices)).tobytes()) not in self._offered:
            self._offered.add(key)
            if not np.isnan((demand := self.demand(prices)).mean).any():
                self.keep(demand, self.stock_for(demand))

    def keep(self, demand: Demand, stock: np.ndarray) -> None:
        """Round a stock that must be whole, and keep the decision if it is feasible and the best so far."""
        stock = stock.clip(*self.limits)
        stock = self._rounded(demand, stock) if self.whole.any() else stock
        point = self.point(demand.price, stock)
        if not self.domain.meets_rows(point, 0 * point):
            return
        if self.risk.weight:
            first = self.risk.first_stage_weight * _polynomial(
                self.products.first_stage, demand.price, 0, stock
            )
            cost = first.sum() + self.risk(self.recourse_costs(demand, stock), self.forecast.probabilities)
        else:
            cost = self.vendors.cost(demand, stock).sum()
        if (cost := cost + self.radius * self.slopes(demand.price).max()) < self.cost:
            self.z, self.cost = point[:-1], float(cost)

    def stock_for(self, demand: Demand) -> np.ndarray:
        """The best stock under the rows, before any rounding."""

        def reply(_: np.ndarray, on_stock: np.ndarray) -> Reply:
            stock = self.charged(0 * on_stock, on_stock).best_stock(demand)
            return Reply(demand.price, stock, self.vendors.cost(demand, stock))

        ties, stock = (
            Ties(*(part[self.ties.on_stock.any(axis=1)] for part in self.ties)),
            self.vendors.best_stock(demand),
        )
        if (ties.constant + ties.on_price @ demand.price + ties.on_stock @ stock <= 0).all():
            return stock
        coordinator = Coordinator(ties, reply, self.sizes, self.least_charges)
        coordinator.ask(coordinator.multipliers)
        for mixture in coordinator.rounds():
            if mixture.cost - coordinator.bound <= STOCKING_SHARE * self.slack(mixture.cost):
                break
        return mixture.stock

    def recourse_costs(self, demand: Demand, stock: np.ndarray) -> np.ndarray:
        """The second stage's cost in each scenario."""
        products, p = self.products, demand.price
        y = self.forecast.around(np.append(demand.mean, demand.scale))
        short = np.maximum(y - products.per_unit * stock - products.on_hand, 0)
        penalty = products.on_shortage[0] + products.on_shortage[1] * p
        return (_polynomial(products.second_stage, p, y, stock) + penalty * short).sum(axis=1)

    def neighbours(self, stock: np.ndarray) -> np.ndarray:
        """The allowed values just below and just above each stock, a row each."""
        sides = np.where(self.whole, np.array([np.floor(stock), np.ceil(stock)]), stock)
        for j in np.flatnonzero(np.isin(self.products.stock, [*self.domain.ladders])):
            rungs = self.domain.ladders[self.products.stock[j]]
            sides[:, j] = rungs[
                (rungs.searchsorted(stock[j]) + [-(stock[j] not in rungs), 0]).clip(0, len(rungs) - 1)
            ]
        return sides

    def _rounded(self, demand: Demand, stock: np.ndarray) -> np.ndarray:
        """Each stock goes up or down, whichever costs less and keeps to the rows."""
        ties, (below, above) = self.ties, self.neighbours(stock)
        extra = self.vendors.cost(demand, above) - self.vendors.cost(demand, below)
        room = -(ties.constant + ties.on_price @ demand.price + ties.on_stock @ below)
        usage, up = ties.on_stock * (above - below), extra < 0
        if (usage @ up > room).any():
            rows, options = (usage, -np.inf, room), {"node_limit": MOST_NODES}
            found = milp(
                extra / self.sizes.money, integrality=1, bounds=(0, 1), constraints=rows, options=options
            )
            up = up if found.x is None else np.round(found.x) > 0
        return np.asarray(np.where(up, above, below))

    def record(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self.log.append((time.perf_counter(), min(self.bound, self.cost), self.cost))

    def slack(self, cost: float) -> float:
        """The gap at which to stop."""
        return max(USED_TOL * self.tol * abs(cost), LEAST_GAP * self.sizes.money * self.count)

    @property
    def cutoff(self) -> float:
        """A bound of this much ends the search."""
        return np.inf if self.z is None else self.cost - self.slack(self.cost)

    @property
    def closed(self) -> bool:
        return self.bound >= self.cutoff

    @property
    def late(self) -> bool:
        return time.perf_counter() > self.deadline + GRACE_SECONDS * (self.z is None)

    def check_time(self) -> None:
        if self.late:
            raise TimeUp


def _polynomial(terms: np.ndarray, p: np.ndarray, y: np.ndarray | float, s: np.ndarray) -> np.ndarray:
    return (
        terms[0]
        + (terms[1] + terms[2] * p) * p
        + (terms[3] + terms[4] * p) * y
        + (terms[5] + terms[6] * p) * s
    )
