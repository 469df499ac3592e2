"""Bounds across prices when the price multiplies another decision, as in price × stock.

A blended cut then cancels that decision only at its own price, and loses (distance × the decision's
range) elsewhere. Sliding from the cut at one tried price to the cut at the next cancels that loss to
second order, so a few dozen prices settle what plain McCormick bounds would need a thousand for.
"""

import bisect

import numpy as np

from erd3ro.engine.cutting.cutting_planes import Certificate
from erd3ro.engine.cutting.progress import REACHES, Progress
from erd3ro.engine.instance.cuts import ON_COST
from erd3ro.engine.lifted.envelope import Envelope, below_cubic, below_negative_part, lowest
from erd3ro.engine.lifted.price_path import PricePath
from erd3ro.solvers.highs import WarmLp

NARROW_AT = (1, 4, 16, 64, 256)  # numbers of prices tried
MOST_TRIES_WITHOUT_RANGE = 40  # prices, after which a master problem takes over
SAME_PRICE = 1e-7  # a blend between two closer ones would divide rounding by rounding
MARGIN, LP_TOLERANCE = 1e-7, 1e-9  # of the typical cost, so that rounding narrows no range too far
HUGE = 1e12  # a coefficient from an endless segment, which no LP can take
CHUNK_FLOATS = 1_000_000


class NoFiniteRange(Exception):
    """The cuts do not bound a decision that the price multiplies."""


class Coupling:
    """The range of each coupled decision among the points that could still be best, and the tried prices."""

    def __init__(self, progress: Progress, path: PricePath) -> None:
        self.progress, self.path, self.units = progress, path, progress.instance.units.point[path.free]
        self.low, self.high = progress.lower[path.free] / self.units, progress.upper[path.free] / self.units
        if (np.isinf(self.low) & np.isinf(self.high))[path.coupled].any():
            raise NoFiniteRange
        self._prices: list[float] = []
        self._cuts: list[tuple[np.ndarray, np.ndarray]] = []
        self._tried = self._feasible = 0

    def tighten(self, envelope: Envelope, t: float, cut: np.ndarray, proof: Certificate) -> None:
        """Raise the envelope by the cut found at price t, alone and blended with its neighbours."""
        self._tried, self._feasible = self._tried + 1, self._feasible + (proof.bound < np.inf)
        if self._feasible in NARROW_AT and proof.bound < np.inf:
            self.narrow(envelope)
        if self._tried > MOST_TRIES_WITHOUT_RANGE and np.isinf(self.high - self.low)[self.path.coupled].any():
            raise NoFiniteRange
        envelope.split_at(t)
        own = cut, proof.scaled_point
        alone = self._least(self._shifted([own], envelope, [t])[0], envelope.left, envelope.right)
        if proof.bound == np.inf:
            envelope.exclude(alone)
            return
        envelope.raise_to(alone)
        first, after = (
            bisect.bisect_left(self._prices, t - SAME_PRICE),
            bisect.bisect_right(self._prices, t + SAME_PRICE),
        )
        self._prices[first:after], self._cuts[first:after] = [t], [own]
        for k in range(max(first - 1, 0), min(first + 1, len(self._prices) - 1)):
            self._slide(envelope, self._prices[k], self._prices[k + 1], self._cuts[k : k + 2])

    def _slide(
        self, envelope: Envelope, a: float, b: float, cuts: list[tuple[np.ndarray, np.ndarray]]
    ) -> None:
        between = np.flatnonzero((envelope.left >= a) & (envelope.right <= b))
        if len(between):
            part = Envelope(envelope.left[between], envelope.right[between], envelope.piece[between])
            start, end = self._shifted(cuts, part, [a, b])
            rate = (end - start) / (b - a)
            cubics = np.zeros((*rate.shape[:2], 4))
            cubics[..., 1:] = rate
            cubics[..., :3] += start - a * rate
            raised = envelope.quadratics.copy()
            raised[between] = self._least(below_cubic(cubics, part.left, part.right), part.left, part.right)
            envelope.raise_to(raised)

    def _origin(self) -> tuple[np.ndarray, np.ndarray]:
        """A finite end of each coupled decision's range, and the direction of the range from it."""
        low, high = self.low[self.path.coupled], self.high[self.path.coupled]
        return np.where(np.isfinite(low), low, high), np.where(np.isfinite(low), 1.0, -1.0)

    def _shifted(
        self, cuts: list[tuple[np.ndarray, np.ndarray]], envelope: Envelope, prices: list[float]
    ) -> np.ndarray:
        """The cuts' constants with each coupled decision at its origin, then their slopes away from it."""
        coupled, (origin, direction) = self.path.coupled, self._origin()
        polynomials = self.path.polynomials(np.array([cut for cut, _ in cuts]), envelope, np.array(prices))
        points = np.array([np.append(1, point) for _, point in cuts])
        points[:, 1 + coupled] = origin
        constants = np.einsum("cs,cskp->ckp", points, polynomials)
        return np.concatenate(
            [constants[:, None], polynomials[:, 1 + coupled] * direction[:, None, None]], axis=1
        )

    def _least(self, polynomials: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """A bound from below on a shifted cut, whatever the coupled decisions are."""
        widths = np.minimum((self.high - self.low)[self.path.coupled], REACHES[-1])
        return polynomials[0] + (below_negative_part(polynomials[1:], left, right).T @ widths).T

    def narrow(self, envelope: Envelope) -> None:
        """Shrink the ranges to what beats the best cost when each cut takes its weakest price."""
        progress, coupled, (origin, direction) = self.progress, self.path.coupled, self._origin()
        if not progress.best:
            return
        if np.isinf(self.high - self.low)[coupled].any():  # a cut from far out shows that it does not pay
            far = progress.best.point.copy()
            far[self.path.free[coupled]] = (origin + direction * REACHES[2]) * self.units[coupled]
            progress.evaluate(far, progress.best.moments, allowed=False)
        lower, upper = self.low.copy(), self.high.copy()
        lower[coupled], upper[coupled] = 0, (self.high - self.low)[coupled]
        lp = WarmLp(0 * lower, lower, upper, tolerance=LP_TOLERANCE)
        step = max(CHUNK_FLOATS // (len(progress.cuts[0]) + len(envelope.piece) * len(lower)), 1)
        for start in range(0, len(progress.cuts), step):
            progress.check_time()
            cuts = np.array(progress.cuts[start : start + step])
            cuts[:, progress.instance.space.multiplier] += (
                cuts[:, ON_COST] * progress.instance.ball.priced_radius / progress.instance.money
            )
            polynomials = self.path.polynomials(
                cuts, envelope, progress.best.point[[self.path.price]] / self.path.unit
            )
            polynomials[:, 0] += np.einsum("s,cskp->ckp", origin, polynomials[:, 1 + coupled])
            polynomials[:, 1 + coupled] *= direction[:, None, None]
            weakest = lowest(polynomials, envelope.left, envelope.right)[0].min(axis=2)
            usable = (abs(weakest) < HUGE).all(axis=1)
            sides = weakest[:, 0] - cuts[:, ON_COST] * progress.cost / progress.instance.money - MARGIN
            lp.add_rows(-weakest[usable, 1:], sides[usable])
        for i, start, sign in zip(coupled.tolist(), origin, direction, strict=True):
            for sense in (1, -1):
                lp.set_cost(sense * np.eye(1, len(lower), i)[0])
                if lp.solve() == "optimal":
                    (self.low if sense * sign > 0 else self.high)[i] = start + sign * lp.solution()[0][i]
