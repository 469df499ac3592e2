"""Put a price on the rows that tie the products, so that each product can be solved alone.

For multipliers π, the least of  cost + π·(the rows' left sides)  is a lower bound on the cost. The best π is
found by Dantzig and Wolfe's method: each round adds the products' best replies to a small LP, whose solution
is the next π, and whose dual mixes the replies into a decision that meets the rows.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from erd3ro.solvers.highs import WarmLp

LP_TOLERANCE = 1e-10
LARGEST_MULTIPLIER = 1e4  # in typical costs for a row's typical term; it keeps the first LPs bounded
FEW_ROWS, GROUPS = 8, 16  # with so few rows the products reply in groups, so that the LP stays small
MOST_ROUNDS = 200


class Sizes(NamedTuple):
    """Of each price, of each stock, and of one product's cost."""

    price: np.ndarray
    stock: np.ndarray
    money: float


class Helpers(NamedTuple):
    """Variables v that belong to no product. Each costs linear·v + square·v², from `lower` to `upper`."""

    linear: np.ndarray
    square: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def best(self, charges: np.ndarray) -> np.ndarray:
        slope = self.linear + charges
        vertex = np.where(slope + self.square * (self.lower + self.upper) > 0, -np.inf, np.inf)
        np.divide(-slope, 2 * self.square, out=vertex, where=self.square > 0)
        return vertex.clip(self.lower, self.upper)


NO_HELPERS = Helpers(*np.empty((4, 0)))


class Ties(NamedTuple):
    """Rows  constant + on_price·p + on_stock·s + on_helpers·v ≤ 0,  or = 0 where they are `equal`."""

    constant: np.ndarray
    on_price: np.ndarray
    on_stock: np.ndarray
    on_helpers: np.ndarray
    equal: np.ndarray


class Reply(NamedTuple):
    """Each product's price, stock and cost. The cost leaves out the multipliers' charges."""

    prices: np.ndarray
    stock: np.ndarray
    costs: np.ndarray


Replier = Callable[[np.ndarray, np.ndarray], Reply]  # from the charges on each price and on each stock


@dataclass
class Mixture:
    """The LP's solution: each product takes reply r with `weights[r]`, and then `more` stock."""

    replies: list[Reply]
    weights: np.ndarray
    more: np.ndarray
    helpers: np.ndarray  # their mixed values
    cost: float

    @property
    def prices(self) -> np.ndarray:
        return (self.weights * [reply.prices for reply in self.replies]).sum(axis=0)

    @property
    def stock(self) -> np.ndarray:
        return (self.weights * [reply.stock for reply in self.replies]).sum(axis=0) + self.more

    @property
    def likeliest_prices(self) -> np.ndarray:
        return np.array([reply.prices for reply in self.replies])[
            self.weights.argmax(axis=0), range(len(self.more))
        ]

    @property
    def price_variances(self) -> np.ndarray:
        return (self.weights * ([reply.prices for reply in self.replies] - self.prices) ** 2).sum(axis=0)


class Coordinator:
    """`bound` is the best value so far, and `multipliers` gave it. It is a proof if the replies are exact.

    A stock without an upper limit must not be paid for: its charge stays at or above `least_charges`. The
    products reply as one if they are not `separable`.
    """

    def __init__(
        self,
        ties: Ties,
        reply: Replier,
        sizes: Sizes,
        least_charges: np.ndarray,
        helpers: Helpers = NO_HELPERS,
        separable: bool = True,
    ) -> None:
        self.ties, self._reply, self._helpers, self._money = ties, reply, helpers, sizes.money
        count, height = len(sizes.price), len(ties.constant)
        groups = 1 if not separable else min(count, GROUPS) if height <= FEW_ROWS else count
        self._group = np.arange(count) * groups // count
        self._starts, self._blocks = self._group.searchsorted(range(groups)), groups + len(helpers.linear)
        terms = (abs(ties.on_price) * sizes.price + abs(ties.on_stock) * sizes.stock).max(axis=1)
        self._row_sizes = np.where(terms > 0, terms, 1)
        self._cost = -np.append(ties.constant / self._row_sizes, np.ones(self._blocks))
        far = np.append(np.full(height, LARGEST_MULTIPLIER), np.full(self._blocks, np.inf))
        self._lp = WarmLp(self._cost, -far * np.append(ties.equal, [True] * self._blocks), far, LP_TOLERANCE)
        self._endless = np.flatnonzero((least_charges > -np.inf) & (ties.on_stock < 0).any(axis=0))
        self._stock_units = sizes.stock[self._endless]
        charges = (ties.on_stock[:, self._endless] / self._row_sizes[:, None] * self._stock_units).T
        sides = least_charges[self._endless] * self._stock_units / self._money
        self._lp.add_rows(np.pad(charges, [(0, 0), (0, self._blocks)]), sides)
        self._owners: list[np.ndarray] = []  # for each reply, the blocks whose rows it added to the LP
        self._seen: set[tuple[int, bytes]] = set()
        self.replies: list[Reply] = []
        self.helper_values: list[np.ndarray] = []
        self.bound, self.multipliers = -np.inf, np.zeros(height)

    def ask(self, multipliers: np.ndarray) -> bool:
        """Get the best replies to these multipliers, and tell whether any was new."""
        ties = self.ties
        reply = self._reply(multipliers @ ties.on_price, multipliers @ ties.on_stock)
        values = self._helpers.best(multipliers @ ties.on_helpers)
        costs, usage = self._by_block(reply, values)
        if (bound := costs.sum() + multipliers @ (ties.constant + usage.sum(axis=1))) > self.bound:
            self.bound, self.multipliers = float(bound), multipliers
        return self.add(reply, values)

    def add(self, reply: Reply, values: np.ndarray) -> bool:
        """A block's value is at most what this reply costs it: one row of the LP for each block."""
        values = values.clip(self._helpers.lower, self._helpers.upper)
        costs, usage = self._by_block(reply, values)
        table = np.vstack([usage / self._row_sizes[:, None], costs / self._money]).T
        new = np.array([b for b, row in enumerate(table) if (b, row.tobytes()) not in self._seen], dtype=int)
        self._seen.update((b, table[b].tobytes()) for b in new.tolist())
        self._lp.add_rows(
            np.hstack([table[new, :-1], -1.0 * (new[:, None] == range(self._blocks))]), -table[new, -1]
        )
        self.replies.append(reply)
        self.helper_values.append(values)
        self._owners.append(new)
        return bool(len(new))

    def rounds(self) -> Iterator[Mixture]:
        """The mixture after each round, until no reply is new. `ask` must have been called once."""
        height = len(self.multipliers)
        for _ in range(MOST_ROUNDS):
            self._lp.solve()
            x, duals = self._lp.solution()
            yield self._mixture(np.maximum(duals, 0), -float(self._cost @ x) * self._money)
            multipliers = np.where(self.ties.equal, x[:height], np.maximum(x[:height], 0))
            if not self.ask(multipliers * self._money / self._row_sizes):
                return

    def _by_block(self, reply: Reply, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost of each group and each helper, and its part of each row."""
        ties, helpers = self.ties, self._helpers
        usage = np.add.reduceat(
            ties.on_price * reply.prices + ties.on_stock * reply.stock, self._starts, axis=1
        )
        costs = (
            np.add.reduceat(reply.costs, self._starts),
            (helpers.linear + helpers.square * values) * values,
        )
        return np.concatenate(costs), np.hstack([usage, ties.on_helpers * values])

    def _mixture(self, duals: np.ndarray, cost: float) -> Mixture:
        weights, more = np.zeros((len(self.replies), self._blocks)), np.zeros(len(self._group))
        reply = np.repeat(range(len(self.replies)), [len(own) for own in self._owners])
        weights[reply, np.concatenate(self._owners)] = duals[len(self._endless) :]
        more[self._endless] = duals[: len(self._endless)] * self._stock_units
        weights /= weights.sum(axis=0)
        helpers = (weights[:, len(self._starts) :] * self.helper_values).sum(axis=0)
        return Mixture([*self.replies], weights[:, self._group], more, helpers, cost)
