"""Branch and bound over a few prices, for a forecast that is smooth in them.

A linear program bounds the cost on a box of prices. It also narrows the box, and the range of each stock
that a price multiplies, to what could still beat the best decision. Its error then falls with the square
of the box's width, so few boxes are needed near the optimum.
"""

import heapq
import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from erd3ro.engine.cutting.cutting_planes import polish, splitting
from erd3ro.engine.cutting.progress import Progress
from erd3ro.engine.instance.cuts import ON_COST
from erd3ro.engine.instance.nonconvexity import pivots
from erd3ro.engine.lifted.box_relaxation import Cuts, Products, Relaxation
from erd3ro.engine.lifted.curved_path import moments_on_curves
from erd3ro.learning.curves import Curves

MOST_ROUNDS, ENOUGH = 30, 0.2  # of cuts on a box; they stop once they gain less than this share of its gap
WORTH_A_REPEAT = 0.7  # a box whose widest side was narrowed to this share is solved again, and not split
NARROWEST = 1e-9  # of a decision's size: such a side is split no further
MOST_UNBOUNDED = 200  # boxes without a finite bound, after which the search gives up
RECENT_CUTS = 20  # of those found before the search, with which it starts
FAR_STAGE = 2  # of the REACHES: cuts from there show that a decision without a bound does not pay


@dataclass(order=True, frozen=True)
class Box:
    """`sides` is the lower and the upper bound of each entry of a point."""

    bound: float
    sides: np.ndarray = field(compare=False)
    cuts: Cuts = field(compare=False)


def branch_on_prices(progress: Progress, curves: Curves) -> bool:
    """False if the cuts bound no box, as when a price multiplies a decision of either sign and any size."""
    search = _Search(progress, curves)
    if np.isinf(search.sides[:, search.products.entries]).all(axis=0).any():
        return False
    boxes, counter = [search.root()], itertools.count(1)
    while boxes and not progress.closed and search.unbounded < MOST_UNBOUNDED:
        count = next(counter)
        for box in search.visit(heapq.heappop(boxes), polishing=np.sqrt(count) % 1 == 0):
            heapq.heappush(boxes, box)
        progress.record(min(boxes[0].bound if boxes else np.inf, search.dropped))
    return progress.bound > -np.inf


class _Search:
    def __init__(self, progress: Progress, curves: Curves) -> None:
        self.progress, self.instance, self.curves = progress, progress.instance, curves
        self.groups = splitting(self.instance, np.arange(len(progress.lower)))[0]
        self.products = Products.of(self.instance, self.groups)
        self.sides = np.array([progress.lower, progress.upper])
        self.pivots = np.isin(np.arange(len(progress.lower)), pivots(self.instance))
        self.dropped, self.unbounded = np.inf, 0  # the least bound on what is no longer kept
        self.lasting = Cuts.on_the_whole([], self.instance, self.groups)  # the cuts that every box gets

    def root(self) -> Box:
        progress, start = self.progress, self.instance.start
        polish(progress, progress.best.point if progress.best else progress.start)
        constraints = [cut for cut in progress.cuts if not cut[ON_COST]]
        self.lasting = Cuts.on_the_whole(constraints, self.instance, self.groups)
        cuts = Cuts.on_the_whole(progress.cuts[-RECENT_CUTS:], self.instance, self.groups)
        for side, is_open in zip(progress.box(FAR_STAGE), progress.open_sides(), strict=True):
            cuts = cuts.join(self._cuts_at(np.where(is_open & ~self.pivots, side, start))[0])
        return Box(progress.bound, self.sides, cuts)

    def visit(self, box: Box, polishing: bool) -> list[Box]:
        """Bound the box, and return what is left of it."""
        progress = self.progress
        progress.check_time()
        lp = Relaxation(self.instance, self.curves, self.products, box.sides, self.lasting.join(box.cuts))
        bound, point, settled = self._cut(lp)
        if point is None and bound < progress.cutoff:
            self.unbounded += 1
            return self._halves(box, self.instance.start.clip(*box.sides), settled=True)
        if point is not None and polishing and bound < progress.cutoff:
            polish(progress, self.instance.domain.nearest(point))
        if point is None or bound >= progress.cutoff:
            return self._drop(bound)
        self.dropped = min(self.dropped, progress.cutoff)  # narrowing cuts off what costs at least that
        if (sides := lp.narrowed(progress.cutoff)) is None or (sides := self._allowed(sides)) is None:
            return []
        endless = np.isinf(sides[:, self.products.entries]).any()  # then the far cuts are still needed
        kept = np.flatnonzero((lp.used | endless)[len(self.lasting.terms) :]) + len(self.lasting.terms)
        narrowed = Box(max(bound, box.bound), sides, lp.cuts.take(kept))
        if (
            self._widths(sides)[self.pivots].max()
            < WORTH_A_REPEAT * self._widths(box.sides)[self.pivots].max()
        ):
            return [narrowed]
        return self._halves(narrowed, point.clip(*sides), settled)

    def _cut(self, lp: Relaxation) -> tuple[float, np.ndarray | None, bool]:
        """The LP's bound and its point after some rounds of cuts, and whether no more cuts would help."""
        progress, (bound, point) = self.progress, lp.minimum()
        for _ in range(MOST_ROUNDS):
            if point is None or bound >= progress.cutoff:
                break
            cuts, cost = self._cuts_at(point)
            if cost < progress.cost - progress.slack(cost) / 10:
                progress.try_point(self.instance.domain.nearest(point))
            for end in lp.ends():
                cuts = cuts.join(self._cuts_at(end)[0])
            if not (gain := lp.add(cuts)):
                return bound, point, True
            bound, point = lp.minimum()
            if gain < ENOUGH * (min(progress.cutoff, cost) - bound):
                break
        return bound, point, False

    def _cuts_at(self, point: np.ndarray) -> tuple[Cuts, float]:
        """The cuts, which the solve as a whole does not keep, and an estimate of the cost."""
        progress, instance = self.progress, self.instance
        before = known = len(progress.cuts)
        moments = moments_on_curves(instance, self.curves, point[instance.driving])
        result = progress.evaluate(point, moments, exact=not progress.best, allowed=False)
        if not result.exact and result.cost < progress.cost:  # the estimate does not rule the point out
            known, result = len(progress.cuts), progress.evaluate(point, moments, allowed=False)
        cuts = Cuts.on_the_whole(progress.cuts[known:], instance, self.groups)
        del progress.cuts[before:]
        if self.groups and result.mean_cuts:  # a cut for each group, and one for the rest of the cost
            parts = result.mean_cuts()[:, :ON_COST] / instance.money
            by_group = Cuts(np.vstack([parts, cuts.terms[0] - parts.sum(axis=0)]), Cuts.by_owner(self.groups))
            cuts = by_group.join(cuts.take(np.arange(1, len(cuts.terms))))
        return cuts, result.cost

    def _halves(self, box: Box, point: np.ndarray, settled: bool) -> list[Box]:
        """Split the widest pivot in the middle, or a discrete decision between two of its values."""
        domain, sizes = self.instance.domain, self.instance.units.point
        off_its_values = abs(domain.nearest(point) - point) / sizes
        widths = np.where(self.pivots, self._widths(box.sides), 2 * off_its_values)
        if widths[i := int(widths.argmax())] <= NARROWEST:
            return self._drop(box.bound) if settled else [box]
        low, high = box.sides[:, i]
        middle = point[i] if not self.pivots[i] else np.sqrt(low * high) if low > 0 else (low + high) / 2
        below, above = box.sides.copy(), box.sides.copy()
        below[1, i] = above[0, i] = middle
        return [
            replace(box, sides=sides) for sides in map(self._allowed, (below, above)) if sides is not None
        ]

    def _widths(self, sides: np.ndarray) -> np.ndarray:
        """Relative to each entry's size, and at most 1."""
        return np.minimum((sides[1] - sides[0]) / (abs(np.clip(0, *sides)) + self.instance.units.point), 1)

    def _allowed(self, sides: np.ndarray) -> np.ndarray | None:
        """With each discrete decision's bounds moved in to values that it can take; None if it has none."""
        domain, (lower, upper) = self.instance.domain, sides.copy()
        lower[domain.integer], upper[domain.integer] = (
            np.ceil(lower)[domain.integer],
            np.floor(upper)[domain.integer],
        )
        for i, rungs in domain.ladders.items():
            inside = rungs[(lower[i] <= rungs) & (rungs <= upper[i])]
            lower[i], upper[i] = inside.min(initial=np.inf), inside.max(initial=-np.inf)
        return np.array([lower, upper]) if (lower <= upper).all() else None

    def _drop(self, bound: float) -> list[Box]:
        self.dropped = min(self.dropped, bound)
        return []
