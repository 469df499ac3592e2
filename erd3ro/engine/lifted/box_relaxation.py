"""The cuts as a linear program that is valid on one box of decisions.

On the box every lifted coordinate is a quadratic in the offsets δ from a reference point, up to an error
with a proved bound. Each product δ_i·δ_j becomes a variable within McCormick's rows, and each cut is lowered
by the most that the errors could add to it.

Those rows alone lose much on price × stock. So each cut is also multiplied by 1 + δ and by 1 - δ for the
prices concerned, after Sherali and Adams. That lets the LP blend the cuts differently at a price's two ends,
and the stock then cancels all along the way.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from erd3ro.engine.cutting.cutting_planes import LP_TOLERANCE
from erd3ro.engine.instance.cuts import ON_COST
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.lifted_coordinates import MULTIPLIER
from erd3ro.learning.curves import Curves
from erd3ro.learning.expansion import Expansion
from erd3ro.solvers.highs import WarmLp

STEEPEST = 1e6  # a row with a larger entry is left out, which only weakens the bound
MARGIN = 1e-8  # by which a narrowed range is widened again, for the LP's tolerances
TANGENTS = (-0.5, 0.0, 0.5)  # where δ² is bounded from below, besides the ends of its range


class Cuts(NamedTuple):
    """Row r says  on_costs[r] · (Θ of each group, the cost)  ≥  terms[r] · u."""

    terms: np.ndarray
    on_costs: np.ndarray

    def take(self, rows: np.ndarray) -> "Cuts":
        return Cuts(self.terms[rows], self.on_costs[rows])

    def join(self, other: "Cuts") -> "Cuts":
        return Cuts(np.vstack([self.terms, other.terms]), np.vstack([self.on_costs, other.on_costs]))

    @staticmethod
    def by_owner(groups: int) -> np.ndarray:
        """The `on_costs` of a cut on each group, and of one on the rest of the cost."""
        on_costs = np.eye(groups + 1)
        on_costs[-1, :-1] = -1
        return on_costs

    @classmethod
    def on_the_whole(cls, cuts: list[np.ndarray], instance: Instance, groups: int) -> "Cuts":
        table = np.reshape(cuts, (len(cuts), len(instance.units.lifted) + 1))
        return cls(table[:, :ON_COST], np.pad(table[:, ON_COST:], [(0, 0), (groups, 0)]))


@dataclass(frozen=True)
class Products:
    """The monomials in δ that the LP needs, numbered among (1, δ, pairs, the rest)."""

    pairs: np.ndarray  # (pairs, 2): what the lifted coordinates need, once the forecast is a quadratic
    column: np.ndarray  # of each pair, in either order
    entries: np.ndarray  # those that are in some pair
    couplings: np.ndarray  # (couplings, 2): a driving decision, and another that it multiplies
    slides: np.ndarray  # (slides, 2): a group, or the rest of the cost, and a price that multiplies its cuts
    times: dict[int, np.ndarray]  # for such a price, where it takes each of (1, δ, pairs)
    rest: np.ndarray  # (monomials, 3): the entries of δ in each, filled up with -1

    @classmethod
    def of(cls, instance: Instance, groups: int) -> "Products":
        size, driving = len(instance.start), instance.driving
        used = np.zeros((size, size), bool)
        used[*instance.space.pairs.T] = True
        used[np.ix_(np.union1d(instance.space.factors[1:] - 1, driving), driving)] = True
        used |= used.T
        pairs, column = np.argwhere(np.triu(used)), np.zeros((size, size), int)
        column[*pairs.T] = column[*pairs.T[::-1]] = 1 + size + np.arange(len(pairs))

        drives = np.isin(np.arange(size), driving)
        coupled = used & np.outer(drives, ~drives)
        owned = instance.groups.decisions if groups else np.zeros((0, size), bool)
        owned = np.vstack([owned, np.full(size, not groups or instance.risk.weight > 0)])
        slides = np.argwhere(owned & coupled.any(axis=1))
        plain = [(), *((i,) for i in range(size)), *map(tuple, pairs.tolist())]
        numbers = {monomial: k for k, monomial in enumerate(plain)}
        times = {
            i: np.array([numbers.setdefault(tuple(sorted((i, *m))), len(numbers)) for m in plain])
            for i in np.unique(slides[:, 1]).tolist()
        }
        rest = np.array([(*m, -1)[:3] for m in numbers if numbers[m] >= len(plain)], int).reshape(-1, 3)
        return cls(pairs, column, np.unique(pairs), np.argwhere(coupled), slides, times, rest)

    def ranges_of_the_rest(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """For δ in [low, high]."""
        sizes = np.append(np.maximum(-low, high).clip(min=MARGIN), 1)[self.rest].prod(axis=1)
        odd = (self.rest[:, :, None] == self.rest[:, None]).sum(axis=2) % 2 == 1
        signed = (np.append(low < 0, False)[self.rest] & odd).any(axis=1)
        return np.array([np.where(signed, -sizes, 0), sizes])


class Relaxation:
    """A point is  origin + step·δ.  The LP's columns are δ's monomials, each slide's δ·Θ, each Θ, the cost.

    A driving decision's δ runs from -1 to 1. Any other that is in a product starts at 0, on a finite bound.
    """

    def __init__(
        self, instance: Instance, curves: Curves, products: Products, box: np.ndarray, cuts: Cuts
    ) -> None:
        self.instance, self.products, self.box = instance, products, box
        self._place(*box)
        self._lift(self._features(curves))
        counts = len(products.pairs), len(products.slides) + cuts.on_costs.shape[1]
        pairs, costs = (np.tile([[-np.inf], [np.inf]], count) for count in counts)
        ends = np.hstack(
            [[self.low, self.high], pairs, products.ranges_of_the_rest(self.low, self.high), costs]
        )
        charge, self._cost = instance.ball.priced_radius / instance.money, np.zeros(ends.shape[1])
        self._cost[[len(self.origin) - 1, -1]] = charge * self.step[MULTIPLIER], 1
        self._offset = charge * self.origin[MULTIPLIER]
        self._lp = WarmLp(self._cost, ends[0], ends[1], LP_TOLERANCE)
        rows, sides = self._product_rows()
        self._lp.add_rows(rows, sides)
        self._sources = np.full(len(sides), -1)  # the cut that each row comes from
        self.cuts, self.used, self._x = cuts.take(np.arange(0)), np.zeros(0, bool), np.empty(0)
        self.add(cuts)

    def add(self, cuts: Cuts) -> float:
        """Returns by how much the last minimum breaks them, in money; infinite for a broken constraint."""
        rows, sides, sources = self._slid(self._cut_rows(cuts), cuts.on_costs)
        kept = np.maximum(abs(rows).max(axis=1), abs(sides)) < STEEPEST
        excess = np.zeros(len(cuts.terms))
        if len(self._x):
            np.maximum.at(excess, sources[kept], (sides - rows @ self._x)[kept])
            kept &= excess[sources] > LP_TOLERANCE
        self._lp.add_rows(rows[kept], sides[kept])
        self._sources = np.append(self._sources, len(self.used) + sources[kept])
        self.cuts, self.used = self.cuts.join(cuts), np.append(self.used, excess > LP_TOLERANCE)
        excess *= excess > LP_TOLERANCE
        return np.inf if excess[~cuts.on_costs.any(axis=1)].any() else excess.sum() * self.instance.money

    def ends(self) -> list[np.ndarray]:
        """The last minimum is a mix of points at the two ends of each price. These are near to those."""
        (price, other), delta, points = self.products.couplings.T, self._x[: len(self.origin)], []
        for sign in (-1, 1) if len(price) else ():
            share, mixed = 1 + sign * delta[price], self._x[self.products.column[price, other] - 1]
            end = delta.copy()
            end[other] = np.divide(delta[other] + sign * mixed, share, out=end[other], where=share > MARGIN)
            end[price] = np.where(share > MARGIN, sign, delta[price])
            points.append((self.origin + self.step * end).clip(*self.box))
        return points

    def minimum(self) -> tuple[float, np.ndarray | None]:
        """A lower bound on the cost over the box, and the point that gives it if it is finite."""
        if (status := self._solve()) != "optimal":
            return (np.inf if status == "infeasible" else -np.inf), None
        point = (self.origin + self.step * self._x[: len(self.origin)]).clip(*self.box)
        return float(self._cost @ self._x + self._offset) * self.instance.money, point

    def narrowed(self, cutoff: float) -> np.ndarray | None:
        """The part of the box in which the cost can be below `cutoff`; None if there is no such part."""
        if cutoff < np.inf:
            self._lp.add_rows(-self._cost[None], np.array([self._offset - cutoff / self.instance.money]))
        ends, reached = np.array([self.low, self.high]), np.zeros((2, len(self.low)), bool)
        for side, sign in enumerate((1, -1)):
            for i in self.products.entries[self.step[self.products.entries] != 0].tolist():
                reached |= self._x[: len(self.low)] == [self.low, self.high]
                if reached[side, i]:
                    continue
                self._lp.set_cost(sign * np.eye(1, len(self._cost), i)[0])
                if (status := self._solve()) == "infeasible":
                    return None
                if status == "optimal":
                    ends[side, i] = self._x[i] - sign * MARGIN
        return np.sort(self.origin + self.step * ends, axis=0).clip(*self.box)

    def _solve(self) -> str:
        if (status := self._lp.solve()) == "optimal":
            self._x, multipliers = self._lp.solution()
            sources = self._sources[multipliers[: len(self._sources)] != 0]
            self.used[sources[sources >= 0]] = True
        return status

    def _place(self, lower: np.ndarray, upper: np.ndarray) -> None:
        driving, entries = self.instance.driving, self.products.entries
        self.origin, self.step = np.clip(0, lower, upper), self.instance.units.point.copy()
        from_below = abs(lower) <= abs(upper)
        self.origin[entries] = np.where(from_below, lower, upper)[entries]
        self.step[entries] *= np.where(from_below, 1, -1)[entries]
        self.low, self.high = np.sort((self.box - self.origin) / self.step, axis=0)
        self.origin[driving] = (lower[driving] + upper[driving]) / 2
        self.step[driving] = (upper[driving] - lower[driving]) / 2
        self.low[driving], self.high[driving] = -1, 1

    def _features(self, curves: Curves) -> Expansion:
        ball, (low, high) = self.instance.ball, self.box[:, None, self.instance.driving]
        features = (curves.scenarios if self.instance.outlook.projected else curves.moments)(low, high)
        if not ball.shifts:
            return features
        return Expansion.stack(features, Expansion.constant(np.array([ball.size]), *low.shape))

    def _lift(self, features: Expansion) -> None:
        """Write each lifted coordinate as a row over (1, δ, products)."""
        space, driving, column = self.instance.space, self.instance.driving, self.products.column
        origin, step, size = self.origin, self.step, len(self.origin)
        width, (first, second) = 1 + size + len(self.products.pairs), space.pairs.T
        entries = np.hstack([origin[:, None], np.eye(size, width - 1) * step[:, None]])
        pairs = origin[first, None] * entries[second] + origin[second, None] * entries[first]
        pairs[:, 0] /= 2
        pairs[np.arange(len(pairs)), column[first, second]] = step[first] * step[second]

        value, gradient = features.value[:, 0], features.gradient[:, 0]
        plain = np.zeros((len(value), width))
        plain[:, 0], plain[:, 1 + driving] = value, gradient
        each = np.arange(len(plain))[:, None, None]
        np.add.at(plain, (each, column[np.ix_(driving, driving)]), features.curvature[:, 0])
        rows = [np.eye(1, width), entries, pairs, plain]
        for i in (space.factors[1:] - 1).tolist():  # δ_i times the feature's curvature is left to the error
            rows.append(origin[i] * plain)
            rows[-1][:, 1 + i] += step[i] * value
            rows[-1][:, column[i, driving]] += step[i] * gradient
        self._lifted = np.vstack(rows)
        self._errors = features.error[:, 0], features.off_the_tangent[:, 0]

    def _cut_rows(self, cuts: Cuts) -> np.ndarray:
        """Over (1, δ, pairs): what lies below each cut's terms all over the box."""
        space, (error, off_the_tangent) = self.instance.space, self._errors
        table, factors = cuts.terms @ self._lifted, space.factors[1:] - 1
        weights = cuts.terms[:, len(space.first_cost) :].reshape(len(table), len(space.factors), len(error))
        table[:, 0] -= abs(np.append(1, self.origin[factors]) @ weights) @ error
        # A factor's offset multiplies the rest. |δ| is at most 1 for a driving decision, and else δ itself.
        losses = abs(weights[:, 1:]) @ off_the_tangent * abs(self.step[factors])
        for i, loss in zip(factors.tolist(), losses.T, strict=True):
            table[:, 0 if self.low[i] < 0 else 1 + i] -= loss
        return table

    def _slid(self, table: np.ndarray, on_costs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The LP's rows and sides, and the cut of each. A cut's products with 1 ± δ add up to itself."""
        plain = np.zeros((len(table), 1 + len(self._cost)))
        plain[:, : table.shape[1]], plain[:, -on_costs.shape[1] :] = -table, on_costs
        first_slide = plain.shape[1] - on_costs.shape[1] - len(self.products.slides)
        owners = Cuts.by_owner(on_costs.shape[1] - 1)
        rows, sources, alone = [], [], np.ones(len(table), bool)
        for k, (owner, price) in enumerate(self.products.slides.tolist()):
            own = np.flatnonzero((on_costs == owners[owner]).all(axis=1))
            tilt = np.zeros((len(own), plain.shape[1]))
            tilt[:, self.products.times[price]], tilt[:, first_slide + k] = -table[own], 1
            rows += [plain[own] + tilt, plain[own] - tilt]
            sources += [own, own]
            alone[own] = False
        whole = np.vstack([*rows, plain[alone]])
        return whole[:, 1:], -whole[:, 0], np.concatenate([*sources, np.flatnonzero(alone)])

    def _product_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """sign · (δ_i - a)(δ_j - b) ≥ 0,  at the corners (a, b) of their ranges, and a square's tangents."""
        (i, j), low, high = self.products.pairs.T, self.low, self.high
        corners = [(1, low[i], low[j]), (1, high[i], high[j]), (-1, low[i], high[j])]
        corners.append((-1, np.where(i == j, np.inf, high[i]), low[j]))  # a square has this row already
        for share in TANGENTS:
            at = np.where(i == j, low[i] + (high[i] - low[i]) * (1 + share) / 2, np.inf)
            corners.append((1, at, at))
        signs = np.repeat([corner[0] for corner in corners], len(i))
        a, b = (np.concatenate([corner[k] for corner in corners]) for k in (1, 2))
        kept = np.flatnonzero(np.maximum(abs(a), abs(b)) < STEEPEST**0.5)
        a, b, pair, row = a[kept], b[kept], kept % len(i), np.arange(len(kept))
        rows = np.zeros((len(kept), len(self._cost)))
        rows[row, len(low) + pair] = 1
        rows[row, i[pair]] -= b
        rows[row, j[pair]] -= a
        return signs[kept, None] * rows, -signs[kept] * a * b
