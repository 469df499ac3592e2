"""Each product's expected cost and best stock, in closed form, for many prices and products at once."""

from typing import NamedTuple

import numpy as np

from erd3ro.engine.shelf.products import DEMAND, STOCK, Products

SPACING = 4.0  # one search serves all the products, whose sorted values are laid end to end this far apart
MOST_FLOATS = 1e6  # in one table of breakpoints


class Demand(NamedTuple):
    """Scenario k of `product` at `price` is mean + scale · its residual k. The arrays broadcast."""

    product: np.ndarray
    price: np.ndarray
    mean: np.ndarray
    scale: np.ndarray


class Segments(NamedTuple):
    """Intervals of a product's price on which its mean and scale are linear, sorted by product.

    `mean` and `scale` have a row of intercepts and a row of slopes. A rung of a ladder has left == right.
    """

    product: np.ndarray
    left: np.ndarray
    right: np.ndarray
    mean: np.ndarray
    scale: np.ndarray

    def take(self, which: np.ndarray) -> "Segments":
        return Segments(*(part[..., which] for part in self))

    def at(self, which: np.ndarray, prices: np.ndarray) -> Demand:
        mean, scale = (line[0][which] + line[1][which] * prices for line in (self.mean, self.scale))
        return Demand(self.product[which], prices, mean, scale)


class Newsvendors:
    """The products under one weighting of the scenarios, whose sum may exceed 1, as it does under CVaR.

    `terms` holds the coefficients of `Products`, summed over the two stages. Demand is clipped to `support`,
    and each stock lies within `limits`; both have a row of lower and a row of upper ends. The methods use
    `terms`, `support` and `limits` as they find them, so a copy may be given others.
    """

    def __init__(
        self,
        products: Products,
        residuals: np.ndarray,
        weights: np.ndarray,
        first_weight: float,
        support: np.ndarray,
        limits: np.ndarray,
    ) -> None:
        total, order = weights.sum(), residuals.T.argsort(axis=1)
        self.terms = first_weight * products.first_stage + total * products.second_stage
        self.on_shortage, self.support, self.limits = total * products.on_shortage, support, limits
        self.per_unit, self.on_hand = products.per_unit, products.on_hand
        self.errors, mass = np.take_along_axis(residuals.T, order, axis=1), weights[order] / total
        # Column i is for the scenarios from the ith smallest on: Σ probability, and Σ probability·error.
        self._tail, self._tail_sum = (
            np.pad(part[:, ::-1].cumsum(axis=1)[:, ::-1], [(0, 0), (0, 1)])
            for part in (mass, mass * self.errors)
        )
        starts, self._least = SPACING * np.arange(len(order))[:, None], self.errors[:, 0]
        self._spread = np.where(np.ptp(self.errors, axis=1) > 0, np.ptp(self.errors, axis=1), 1)
        self._error_keys = (starts + (self.errors - self._least[:, None]) / self._spread[:, None]).ravel()
        self._share_keys = (starts + 1 - self._tail[:, 1:]).ravel()

    def cost(self, demand: Demand, stock: np.ndarray) -> np.ndarray:
        """The expected cost of each product, with this stock."""
        j, p = demand.product, demand.price
        terms, met = self.terms[:, j], self.per_unit[j] * stock + self.on_hand[j]
        if np.isfinite(self.support).any():
            floor, ceiling = self.support[:, j]
            lowest = np.maximum(floor, demand.mean + demand.scale * self._least[j])
            highest = np.minimum(ceiling, demand.mean + demand.scale * self.errors[j, -1])
            lowest, highest = np.minimum(lowest, ceiling), np.maximum(highest, floor)
            beyond = self._excess(demand, highest)
            mean = lowest + self._excess(demand, lowest) - beyond
            short = self._excess(demand, met.clip(lowest, highest)) - beyond + np.maximum(lowest - met, 0)
        else:
            mean, short = demand.mean + demand.scale * self._tail_sum[j, 0], self._excess(demand, met)
        linear = terms[0] + (terms[1] + terms[2] * p) * p + _line(terms[DEMAND], p) * mean
        return linear + _line(terms[STOCK], p) * stock + _line(self.on_shortage[:, j], p) * short

    def best_stock(self, demand: Demand) -> np.ndarray:
        """The newsvendor's rule: run out with probability (cost of a unit) ÷ (cost of a shortage)."""
        j, p, count = demand.product, demand.price, self.errors.shape[1]
        unit_cost = _line(self.terms[STOCK][:, j], p) / self.per_unit[j]
        penalty, (least, most) = _line(self.on_shortage[:, j], p), self.limits[:, j]
        served = 1 - unit_cost / np.where(penalty > 0, penalty, np.inf)
        rank = (self._share_keys.searchsorted(SPACING * j + served.clip(0, 1)) - count * j).clip(0, count - 1)
        met = (demand.mean + demand.scale * self.errors[j, rank]).clip(*self.support[:, j])
        stock = np.where(unit_cost >= penalty, least, (met - self.on_hand[j]) / self.per_unit[j])
        return np.where((unit_cost < 0) & (most < np.inf), most, stock.clip(least, most))

    def best_cost(self, demand: Demand) -> np.ndarray:
        """With the best stock; infinite where the regressor has no forecast."""
        costs = self.cost(demand, self.best_stock(demand))
        return np.where(np.isnan(costs), np.inf, costs)

    def best_prices(self, segments: Segments) -> Demand:
        """For each product, the price on its segments with the least `best_cost`. It is exact."""
        which, prices, regrets = self._regrets(segments)
        winners, best = np.flatnonzero(regrets == 0), np.zeros(len(self.errors), dtype=int)
        best[segments.product[which[winners]]] = winners
        return segments.at(which[best], prices[best])

    def good_prices(self, segments: Segments, allowance: float) -> np.ndarray:
        """Lower and upper bounds on the prices at which each product is within `allowance` of its best."""
        which, prices, regrets = self._regrets(segments)
        j, good, spans = (
            segments.product[which],
            regrets <= allowance,
            (segments.left < segments.right)[which],
        )
        bounds = np.full((2, len(self.errors)), np.inf)
        for bound, signed in zip(bounds, (prices, -prices), strict=True):
            np.minimum.at(bound, j[good], signed[good])
            # The cost has no dip between two neighbouring candidates, so the next one out is far enough.
            outside, next_out = spans & (signed < bound[j]), np.full(len(bound), -np.inf)
            np.maximum.at(next_out, j[outside], signed[outside])
            bound[next_out > -np.inf] = next_out[next_out > -np.inf]
        return bounds * [[1], [-1]]

    def _regrets(self, segments: Segments) -> tuple[np.ndarray, ...]:
        """Each candidate's segment and price, and how much more it costs than its product's best."""
        size = max(int(MOST_FLOATS / self.errors.shape[1]), 1)
        batches = np.split(np.arange(len(segments.left)), range(size, len(segments.left), size))
        found = [self._candidates(segments, batch) for batch in batches]
        which, prices, costs = (np.concatenate(part) for part in zip(*found, strict=True))
        least = np.full(len(self.errors), np.inf)
        np.minimum.at(least, segments.product[which], costs)
        return which, prices, costs - least[segments.product[which]]

    def _candidates(self, segments: Segments, batch: np.ndarray) -> tuple[np.ndarray, ...]:
        """Between two breakpoints the cost is a parabola, so it is least at one of them or at its vertex."""
        which, knots = self._breakpoints(segments, batch)
        costs = self.best_cost(segments.at(which, knots))
        spans = np.flatnonzero((which[1:] == which[:-1]) & (knots[1:] > knots[:-1]))
        middle, half = (knots[spans + 1] + knots[spans]) / 2, (knots[spans + 1] - knots[spans]) / 2
        rise = (costs[spans + 1] - costs[spans]) / 2
        bend = costs[spans + 1] + costs[spans] - 2 * self.best_cost(segments.at(which[spans], middle))
        inside = bend > abs(rise)
        own, vertices = which[spans[inside]], middle[inside] - (half * rise)[inside] / bend[inside]
        lowest = self.best_cost(segments.at(own, vertices))
        return np.append(which, own), np.append(knots, vertices), np.append(costs, lowest)

    def _breakpoints(self, segments: Segments, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each segment's ends, and where the best stock's rank changes or a scenario meets a limit.

        Where demand is flat and the cost has no positive p², the cost is concave, and the ends are enough.
        """
        own = segments.take(batch)
        curved = (own.mean[1] != 0) | (own.scale[1] != 0) | (self.terms[2, own.product] > 0)
        curved &= own.left < own.right
        flat, own = batch[~curved], own.take(curved)
        j, left, right = own.product, own.left[:, None], own.right[:, None]
        unit_cost = (self.terms[STOCK] / self.per_unit)[:, j, None]
        lines = [unit_cost - self.on_shortage[:, j, None] * self._tail[j]]  # each is 0 at a breakpoint
        scenarios = own.mean[..., None] + own.scale[..., None] * self.errors[j]
        for level in (*self.support[:, j], *(self.limits * self.per_unit + self.on_hand)[:, j]):
            if np.isfinite(level).any():
                lines.append([scenarios[0] - level[:, None], scenarios[1]])
        with np.errstate(divide="ignore", invalid="ignore"):
            roots = np.hstack([-intercept / slope for intercept, slope in lines])
        roots[~((left < roots) & (roots < right))] = np.inf
        knots = np.sort(np.hstack([left, right, roots]), axis=1)
        wide = flat[segments.left[flat] < segments.right[flat]]
        which = np.concatenate([batch[curved].repeat((knots < np.inf).sum(axis=1)), wide, flat])
        return which, np.concatenate([knots[knots < np.inf], segments.right[wide], segments.left[flat]])

    def _excess(self, demand: Demand, level: np.ndarray) -> np.ndarray:
        """E max(y - level, 0), before any clipping."""
        j, error = demand.product, (level - demand.mean) / demand.scale
        key = SPACING * j + ((error - self._least[j]) / self._spread[j]).clip(-1, 2)
        count = self.errors.shape[1]
        rank = (self._error_keys.searchsorted(key) - count * j).clip(0, count)
        return demand.scale * (self._tail_sum[j, rank] - error * self._tail[j, rank])


def _line(coefficients: np.ndarray, price: np.ndarray) -> np.ndarray:
    return coefficients[0] + coefficients[1] * price
