"""A good decision for any regressor, by a search over the prices that uses nothing but `predict()`.

A call of `predict()` costs far more than one more row in it. So a step makes two calls: one tries other
values for every price alone, and one tries the best of those changes together.
"""

from itertools import islice

import numpy as np

from erd3ro.engine.shelf.multipliers import Coordinator, Reply
from erd3ro.engine.shelf.state import Shelf

WHOLE_RANGE, NEARBY = 24, 8  # values of one price that a step tries: across its bounds, and near where it is
COARSE, FINE = (1.0, 1 / 8, 1 / 32), (1 / 32, 1 / 128, 1 / 512, 1 / 2048, 1 / 8192)  # reaches, of the range
MOST_STEPS, COMBINATIONS = 20, 12
GAIN = 1e-4  # of the cost, times the reach: a step that gains less is the last at its reach
RESTARTS, SHAKEN, SHAKE = 12, 0.4, 0.2  # how often, what share of the prices, and by what share of the range
SAME_COST, SAME_AGAIN = 1e-5, 2  # restarts end once this many in a row come back to the same cost
MOST_ROUNDS = 25  # of the multipliers
MOST_FLOATS = 5e5  # prices in one call of predict()
FEASIBLE = 1e-9  # of a row's terms


class Search:
    """Minimises the cost plus the rows' charges. Every result is offered to the shelf."""

    def __init__(self, shelf: Shelf) -> None:
        self.shelf, self.prices, self._random = shelf, shelf.start.price, np.random.default_rng(0)
        self._vendors, self._keeps_rows = shelf.vendors, False

    def quickly(self) -> bool:
        """One descent, which ignores the rows. It gives a first decision, and a point to start from.

        Tells whether to go on, which is of no use if no point was found that meets the rows.
        """
        shelf = self.shelf
        self.prices = self._descend(self.prices, COARSE[:1] if shelf.own_prices else COARSE)[0]
        shelf.offer(self.prices)
        if shelf.z is None and len(shelf.ties.constant):
            if (allowed := shelf.within_rows(self.prices)) is None:
                return False
            shelf.offer(allowed)
        return True

    def thoroughly(self, restarts: int = RESTARTS) -> None:
        """Find the rows' charges, and then shake the best prices and descend again, in search of better."""
        shelf, repeats, self._vendors = self.shelf, 0, self.shelf.vendors
        if len(shelf.ties.constant):
            self._price_the_rows()
        prices, cost = self._descend(self.prices, COARSE)
        for _ in range(min(restarts, 2 * shelf.count)):
            shelf.offer(prices)
            shelf.check_time()
            shaken = self._random.random(shelf.count) < max(SHAKEN, 2 / shelf.count)
            shake = SHAKE * np.ptp(shelf.box, axis=0) * self._random.normal(size=shelf.count) * shaken
            other, other_cost = self._descend(shelf.nearest(prices + shake), COARSE)
            repeats = repeats + 1 if np.isclose(other_cost, cost, SAME_COST, 0) else 0
            if other_cost < cost:
                prices, cost = other, other_cost
            if repeats == SAME_AGAIN:
                break
        shelf.offer(prices)
        self.prices = self._descend(prices, FINE)[0]
        shelf.offer(self.prices)

    def improve(self, prices: np.ndarray, multipliers: np.ndarray) -> None:
        """Descend from these prices, at the charges that these multipliers of the rows imply."""
        ties = self.shelf.ties
        self._vendors = self.shelf.charged(multipliers @ ties.on_price, multipliers @ ties.on_stock)
        self.shelf.offer(self._descend(self.shelf.nearest(prices), FINE)[0])

    def _price_the_rows(self) -> None:
        """Leave the search at the best multipliers, and at prices that meet the rows on prices alone."""
        shelf = self.shelf

        def reply(on_price: np.ndarray, on_stock: np.ndarray) -> Reply:
            self._vendors, starts = shelf.charged(on_price, on_stock), [self.prices]
            starts += [earlier.prices for earlier in coordinator.replies]
            start = starts[self._costs(np.array(starts)).argmin()]
            demand = shelf.demand(self._descend(start, (*COARSE, FINE[1]))[0])
            stock = self._vendors.best_stock(demand)
            costs = (
                shelf.vendors.cost(demand, stock)
                + shelf.radius * shelf.slopes(demand.price).max() / shelf.count
            )
            shelf.offer(demand.price)
            return Reply(demand.price, stock, costs)

        if self._costs(self.prices[None])[0] == np.inf and not self._keeps_rows:
            return
        self._keeps_rows = False
        coordinator = Coordinator(shelf.ties, reply, shelf.sizes, shelf.least_charges, separable=False)
        coordinator.ask(coordinator.multipliers)
        for mixture in islice(coordinator.rounds(), MOST_ROUNDS):
            if mixture.cost - coordinator.bound <= SAME_COST * abs(mixture.cost) or shelf.late:
                break
        shelf.offer(mixture.prices)
        on_stock = shelf.ties.on_stock.any(axis=1)
        charges = coordinator.multipliers * on_stock
        self._vendors = shelf.charged(charges @ shelf.ties.on_price, charges @ shelf.ties.on_stock)
        self.prices, self._keeps_rows = mixture.likeliest_prices, not on_stock.all()
        if self._keeps_rows and (allowed := shelf.within_rows(mixture.prices)) is not None:
            self.prices = allowed

    def _descend(self, prices: np.ndarray, reaches: tuple[float, ...]) -> tuple[np.ndarray, float]:
        """Step at each reach in turn, while that gains. A ladder is tried whole, at the first reach."""
        shelf, cost = self.shelf, self._costs(prices[None])[0]
        for reach in reaches[:1] if len(shelf.ladders) == shelf.count and self._short_ladders else reaches:
            for _ in range(MOST_STEPS):
                if shelf.late and cost < np.inf:
                    return prices, cost
                trials = self._trials(prices, cost, reach)
                costs, before = self._costs(trials), cost
                if costs.min() < cost:
                    prices, cost = trials[costs.argmin()], costs.min()
                if cost == np.inf or before - cost <= GAIN * reach * abs(cost) / shelf.count:
                    break
        return prices, cost

    @property
    def _short_ladders(self) -> bool:
        return max(map(len, self.shelf.ladders.values())) <= WHOLE_RANGE

    def _trials(self, prices: np.ndarray, cost: float, reach: float) -> np.ndarray:
        """The best change of each price, made for those that gain most; and moves of many prices."""
        shelf, options = self.shelf, self._options(prices, reach)
        table = self._one_at_a_time(prices, options)
        best, costs = options[table.argmin(axis=0), shelf.each], table.min(axis=0)
        counts = np.unique(np.geomspace(1, max((costs < cost).sum(), 1), COMBINATIONS).round())
        combined = np.where(costs.argsort(kind="stable").argsort() < counts[:, None], best, prices)
        # A radius charges for the steepest product alone, so no single price can lower it when several tie.
        slopes, steps = (
            shelf.slopes(prices),
            np.outer([-1, -1 / 4, 1 / 4, 1], reach * np.ptp(shelf.box, axis=0)),
        )
        ties = (
            slopes
            >= slopes.max() - np.ptp(slopes) * np.array([0, reach / 16, reach / 4, reach])[:, None, None]
        )
        together = (
            prices + np.vstack([steps, *(steps * ties if shelf.radius else ())]),
            (combined + prices) / 2,
        )
        trials = np.vstack([combined, shelf.nearest(np.vstack(together))])
        if cost == np.inf:  # the regressor has no forecast here, so look anywhere
            spread = self._random.uniform(shelf.box[0], shelf.box[1], (WHOLE_RANGE**2, shelf.count))
            trials = np.vstack([trials, shelf.nearest(spread)])
        return trials

    def _options(self, prices: np.ndarray, reach: float) -> np.ndarray:
        """Other values for each price, a row each. The grid shifts at each step, to find narrow gains."""
        shelf = self.shelf
        if len(shelf.ladders) == shelf.count and self._short_ladders:
            longest = max(map(len, shelf.ladders.values()))
            return np.column_stack([np.resize(shelf.ladders[j], longest) for j in range(shelf.count)])
        count = WHOLE_RANGE if reach == 1 else NEARBY
        grid = (np.arange(count) + self._random.random())[:, None] / count
        low, span = shelf.box[0], np.ptp(shelf.box, axis=0)
        return shelf.nearest(
            np.vstack([low + grid * span, shelf.box])
            if reach == 1
            else prices + (2 * grid - 1) * reach * span
        )

    def _one_at_a_time(self, prices: np.ndarray, options: np.ndarray) -> np.ndarray:
        """The cost when only price j takes its value in row r of the options."""
        shelf = self.shelf
        if shelf.own_prices and not self._keeps_rows:  # one row of predict() then serves every product
            own, *others = self._vendors.best_cost(shelf.demand(np.vstack([prices, options])))
            slopes = shelf.slopes(prices)
            second, first = np.sort(slopes)[-2:]
            steepest = np.maximum(shelf.slopes(options), np.where(slopes == first, second, first))
            own = np.where(own < np.inf, own, 0)
            return own.sum() - own + np.array(others) + shelf.radius * steepest
        cells, size = np.arange(options.size), max(int(MOST_FLOATS / shelf.count), 1)
        costs = [
            self._costs(
                np.where(part[:, None] % shelf.count == shelf.each, options[part // shelf.count], prices)
            )
            for part in np.split(cells, range(size, len(cells), size))
        ]
        return np.concatenate(costs).reshape(options.shape)

    def _costs(self, prices: np.ndarray) -> np.ndarray:
        shelf, ties = self.shelf, self.shelf.ties
        costs = self._vendors.best_cost(shelf.demand(prices)).sum(axis=1)
        if self._keeps_rows:
            own = ~ties.on_stock.any(axis=1)
            excess = ties.constant[own] + prices @ ties.on_price[own].T
            costs[(excess > FEASIBLE * abs(prices) @ abs(ties.on_price[own]).T).any(axis=1)] = np.inf
        return costs + shelf.radius * shelf.slopes(prices).max(axis=1)
