"""A function of one decision as affine pieces, and the few operations on such functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Pieces:
    """intercept + slope * price inside each closed interval [left, right].

    Pieces are sorted and overlap at their ends only. There are gaps where the function has no value.
    A price with a value of its own is a piece with left == right.
    """

    left: np.ndarray  # (P,)
    right: np.ndarray  # (P,)
    intercept: np.ndarray  # (P, k)
    slope: np.ndarray  # (P, k)
    exact: bool = True

    @classmethod
    def steps(cls, left: np.ndarray, right: np.ndarray, values: np.ndarray, exact: bool = True) -> "Pieces":
        return cls(left, right, values, np.zeros(values.shape), exact)

    def __len__(self) -> int:
        return len(self.left)

    def take(self, rows: Any) -> "Pieces":
        return Pieces(self.left[rows], self.right[rows], self.intercept[rows], self.slope[rows], self.exact)

    def __call__(self, prices: np.ndarray, side: Any = "right") -> np.ndarray:
        """The values at `prices`, NaN in a gap. At a shared end, those of the piece on that `side`."""
        if not len(self):
            return np.full((len(prices), self.slope.shape[1]), np.nan)
        rows, held = self.locate(prices, side)
        return np.where(held[:, None], self.intercept[rows] + self.slope[rows] * prices[:, None], np.nan)

    def locate(self, prices: np.ndarray, side: Any = "right") -> tuple[np.ndarray, np.ndarray]:
        """The nearest piece for each price, and whether it holds the price."""
        rows = (
            self.left.searchsorted(prices, "right") - 1
            if side == "right"
            else self.right.searchsorted(prices)
        )
        rows = rows.clip(0, len(self) - 1)
        return rows, (self.left[rows] <= prices) & (prices <= self.right[rows])

    def including(self, other: "Pieces") -> "Pieces":
        """These pieces and `other`, which lie in the gaps or at the ends."""
        left, right = np.r_[self.left, other.left], np.r_[self.right, other.right]
        both = Pieces(left, right, np.r_[self.intercept, other.intercept], np.r_[self.slope, other.slope])
        return replace(both.take(np.lexsort((right, left))), exact=self.exact and other.exact)

    def at_least(self, floor: np.ndarray) -> "Pieces":
        """The entrywise maximum with `floor`."""
        cut = self.split_at_zeros(self.intercept - floor, self.slope)
        above = cut.intercept + cut.slope * interior(cut.left, cut.right)[:, None] > floor
        return replace(cut, intercept=np.where(above, cut.intercept, floor), slope=cut.slope * above)

    def split_at_zeros(self, intercept: np.ndarray, slope: np.ndarray) -> "Pieces":
        """The same function, also cut wherever an entry of intercept + slope * price changes sign."""
        with np.errstate(all="ignore"):
            zeros = -intercept / slope
        rows, columns = ((self.left[:, None] < zeros) & (zeros < self.right[:, None])).nonzero()
        cuts = zeros[rows, columns]
        left, right = np.sort(np.concatenate([self.left, cuts])), np.sort(np.concatenate([cuts, self.right]))
        owners = np.sort(np.concatenate([np.arange(len(self)), rows]))
        return Pieces(left, right, self.intercept[owners], self.slope[owners], self.exact)


def interior(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A point inside each of the sorted intervals, of which the outer ones may be unbounded."""
    if len(left) and (left[0] == -np.inf or right[-1] == np.inf):
        ends = np.concatenate([left, right])
        far = 1 + 2 * np.abs(ends[np.isfinite(ends)]).max(initial=0)
        left, right = left.clip(-far, far), right.clip(-far, far)
    return (left + right) / 2


def side_by_side(parts: Sequence[Pieces]) -> Pieces:
    """The function with all the outputs of `parts`, where every one of them has a value."""
    edges, sharers = np.unique(
        np.concatenate([np.union1d(part.left, part.right) for part in parts]), return_counts=True
    )
    # Parts that jump at the same price need not take the same side there.
    shared = edges[(sharers > 1) & np.isfinite(edges)]
    points = np.union1d(shared, np.concatenate([part.left[part.left == part.right] for part in parts]))
    ends = np.sort(np.concatenate([edges, points]))
    left, right = ends[:-1], ends[1:]
    if not all(map(len, parts)):
        return Pieces.steps(left[:0], right[:0], np.empty((0, sum(part.slope.shape[1] for part in parts))))
    rows, held = zip(*(part.locate(interior(left, right)) for part in parts), strict=True)
    intercept = np.hstack([part.intercept[own] for part, own in zip(parts, rows, strict=True)])
    slope = np.hstack([part.slope[own] for part, own in zip(parts, rows, strict=True)])
    return Pieces(left, right, intercept, slope, all(part.exact for part in parts)).take(np.all(held, axis=0))


def settle(
    pieces: Pieces, function: Callable[[np.ndarray], np.ndarray], low: float, high: float, rounding: float
) -> Pieces:
    """Let `function` itself decide the prices at which rounding or a tie decides the value.

    `pieces` cover [low - rounding, high + rounding], so that a jump on a bound shows as a sliver.
    Slivers give way to the single prices at which `function` differs from the pieces on both sides.
    """
    left, right = np.maximum(pieces.left, low), np.minimum(pieces.right, high)
    clipped = Pieces(left, right, pieces.intercept, pieces.slope, pieces.exact)
    slivers = right - left <= rounding
    if not slivers.any():
        return clipped
    wide = clipped.take(~slivers)
    left, right = left[slivers], right[slivers]
    prices = np.concatenate([left, (left + right) / 2, right])
    prices = np.unique((prices + np.arange(-2, 3)[:, None] * np.spacing(prices)).clip(low, high))
    values = function(prices[:, None])
    own = np.isfinite(values).all(axis=1)
    for side, nudge in (("left", -2 * rounding), ("right", 2 * rounding)):
        for near in (prices, prices + nudge):
            own &= ~np.isclose(wide(near, side), values, rtol=1e-10, atol=0).all(axis=1)
    own[1:] &= ~own[:-1] | (values[1:] != values[:-1]).any(axis=1)
    return wide.including(Pieces.steps(prices[own], prices[own], values[own]))
