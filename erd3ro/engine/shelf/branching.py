"""Branch and bound. Where the relaxation mixes two far-apart prices of a product, its box is cut in two."""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from erd3ro.engine.shelf.multipliers import Coordinator, Mixture, Reply
from erd3ro.engine.shelf.relaxation import Box, Relaxation
from erd3ro.engine.shelf.search import Search

ACCURACY, OPEN_SHARE = 0.25, 0.1  # a box is solved to this share of the slack, or of the gap that must stay
INHERITED = 12  # replies that a box hands on to its halves
NEGLIGIBLE = 1e-3  # of the slack: a mixture that is in doubt by less is not cut
NARROWEST, MIDDLE = 1e-7, (0.1, 0.9)  # of a price's size; and the part of its range in which a cut may fall
NARROWING = 0.7  # a box whose widths shrink to this share is solved again before it is cut
HELPER_FIRST = 0.02  # a cut in the concave helper serves every product, so it comes first by this factor
HOPELESS = 100  # times the typical cost: a box with this bound has no feasible decision worth finding
NUDGES = np.array([0, -1e-9, 1e-9, -1e-7, 1e-7, -1e-6, 1e-6])  # of a price's size, to get off a tree's jump


class Node(NamedTuple):
    """A box, and what was learnt on the box around it."""

    box: Box
    multipliers: np.ndarray | None = None
    replies: tuple[tuple[Reply, np.ndarray], ...] = ()


class Tree:
    """The open boxes, lowest bound first. `settled` is the least bound of those that are not cut further."""

    def __init__(self, relaxation: Relaxation, search: Search) -> None:
        self.relaxation, self.shelf, self.search = relaxation, relaxation.shelf, search
        self._tickets, self.settled = itertools.count(1), np.inf
        self._open = [(-np.inf, 0, Node(relaxation.root))]

    def explore(self, most_nodes: float) -> bool:
        """Until the gap is closed, or `most_nodes` have been solved. Tells whether any box is left to cut."""
        shelf, visited = self.shelf, 0
        while self._open and not shelf.closed and visited < most_nodes:
            if visited:  # the first box is quick, and gives even a late solve its bound
                shelf.check_time()
            floor, _, node = heapq.heappop(self._open)
            coordinator, mixture = self.solve(
                node, min(self.settled, self._open[0][0] if self._open else np.inf)
            )
            bound, visited = max(floor, coordinator.bound), visited + 1
            halves = []
            hopeless = shelf.problem.offset + HOPELESS * shelf.sizes.money * shelf.count
            if mixture and bound < (hopeless if shelf.z is None else shelf.cutoff):
                self._look_for_a_decision(coordinator, mixture, first=visited == 1)
                halves = self._parts(node.box, coordinator, mixture)
            for half in halves:
                replies = tuple(zip(coordinator.replies, coordinator.helper_values, strict=True))[-INHERITED:]
                heapq.heappush(
                    self._open, (bound, next(self._tickets), Node(half, coordinator.multipliers, replies))
                )
            self.settled = self.settled if halves else min(self.settled, bound)
            shelf.record(min(self.settled, self._open[0][0] if self._open else np.inf))
        return bool(self._open) and not shelf.closed

    def solve(self, node: Node, elsewhere: float = np.inf) -> tuple[Coordinator, Mixture | None]:
        """The bound on one box, and the mixture unless the box is ruled out. `elsewhere` bounds the rest."""
        shelf, relaxation, mixture = self.shelf, self.relaxation, None
        coordinator = relaxation.on(node.box)
        count = len(coordinator.multipliers)
        if node.multipliers is None or len(node.multipliers) != count:
            coordinator.ask(relaxation.multipliers_at(self.search.prices, count))
        else:
            coordinator.ask(node.multipliers)
        if coordinator.bound >= shelf.cutoff:
            return coordinator, None
        for reply, values in () if relaxation.is_clipped else node.replies:
            coordinator.add(
                Reply(*np.where(relaxation.holds(node.box, reply), reply, coordinator.replies[0])), values
            )
        for mixture in coordinator.rounds():
            shelf.bound = max(shelf.bound, min(coordinator.bound, elsewhere))
            stays = shelf.cutoff - mixture.cost if node.replies and shelf.z is not None else 0
            accuracy = max(ACCURACY * shelf.slack(mixture.cost), OPEN_SHARE * stays)
            if coordinator.bound >= min(shelf.cutoff, mixture.cost - accuracy):
                break
            shelf.check_time()
        return coordinator, mixture

    def _look_for_a_decision(self, coordinator: Coordinator, mixture: Mixture, first: bool) -> None:
        shelf, multipliers = self.shelf, coordinator.multipliers[: len(self.shelf.ties.constant)]
        shelf.offer(mixture.prices)
        if coordinator.bound < shelf.cutoff and shelf.own_prices:
            shelf.offer(self._off_the_jumps(mixture.likeliest_prices, multipliers))
        if coordinator.bound < shelf.cutoff and first:
            self.search.improve(mixture.prices, multipliers)

    def _off_the_jumps(self, prices: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """The best price is often at a jump of a tree, where `predict()` may take the other side."""
        shelf = self.shelf
        if len(shelf.ladders) == shelf.count:
            return prices
        near = shelf.nearest(prices + NUDGES[:, None] * shelf.sizes.price)
        vendors = shelf.charged(multipliers @ shelf.ties.on_price, multipliers @ shelf.ties.on_stock)
        return near[vendors.best_cost(shelf.demand(near)).argmin(axis=0), shelf.each]

    def _parts(self, box: Box, coordinator: Coordinator, mixture: Mixture) -> list[Box]:
        """What is left to solve of the box. If it narrows much, that alone may lift its bound."""
        cutoff = self.shelf.cutoff
        if coordinator.bound >= cutoff or not self.relaxation.curves.exact:
            return []
        narrow = self.relaxation.narrowed(box, coordinator, cutoff)
        if (narrow.prices != box.prices).any():
            self.settled = min(self.settled, cutoff)
        before, after = (np.ptp(each.prices, axis=0) @ (1 / self.shelf.sizes.price) for each in (box, narrow))
        if after < NARROWING * before and self.relaxation.curves.cross is not None:
            return [narrow]
        return self._halves(narrow, mixture) or [narrow] * bool(after < before)

    def _halves(self, box: Box, mixture: Mixture) -> list[Box]:
        """Cut the price, whole stock or concave helper in which the mixture is furthest from a decision."""
        shelf, sizes, prices = self.shelf, self.shelf.sizes, mixture.prices
        stock = self.relaxation.stock(prices, mixture.stock).clip(*box.stock)
        below, above = shelf.neighbours(stock)
        widths = np.ptp(box.prices, axis=0) / sizes.price
        on_prices = mixture.price_variances / sizes.price**2 * (widths > NARROWEST)
        on_stock = (stock - below) * (above - stock) / sizes.stock**2
        doubt, negligible = (
            max(on_prices.max(), on_stock.max()) * sizes.money,
            NEGLIGIBLE * shelf.slack(mixture.cost),
        )
        if self.relaxation.concave:  # its chord lies (value - low)·(high - value) below it
            (low, high), value = self.relaxation.ranges(box)[:, 0], mixture.helpers[0]
            if (value - low) * (high - value) > max(HELPER_FIRST * doubt, negligible):
                value = np.clip(value, *low + np.multiply(MIDDLE, high - low))
                return [box._replace(concave=half) for half in _cut(box.concave, 0, value, value)]
        if doubt <= negligible:
            if not self.relaxation.is_clipped or widths.max() <= NARROWEST:
                return []
            on_prices, on_stock, prices = widths, 0 * widths, box.prices.mean(axis=0)
        if on_stock.max() > on_prices.max():
            j = int(on_stock.argmax())
            return [box._replace(stock=half) for half in _cut(box.stock, j, below[j], above[j])]
        j = int(on_prices.argmax())
        return [box._replace(prices=half) for half in _cut(box.prices, j, *self._around(box, j, prices[j]))]

    def _around(self, box: Box, j: int, price: float) -> tuple[float, float]:
        """Where the lower half ends and the upper begins. Both hold a price that has a forecast."""
        segments, (low, high) = self.relaxation.curves.segments, box.prices[:, j]
        own = (segments.product == j) & (segments.left <= high) & (segments.right >= low)
        left, right = segments.left[own].clip(low, high), segments.right[own].clip(low, high)
        price = float(np.clip(price, *left.min() + np.multiply(MIDDLE, right.max() - left.min())))
        if j in self.shelf.ladders:
            return left[left <= price].max(), left[left > price].min()
        return np.minimum(right, price)[left <= price].max(), np.maximum(left, price)[right >= price].min()


def _cut(bounds: np.ndarray, j: int, end: float, start: float) -> tuple[np.ndarray, np.ndarray]:
    lower_half, upper_half = bounds.copy(), bounds.copy()
    lower_half[1, j], upper_half[0, j] = end, start
    return lower_half, upper_half
