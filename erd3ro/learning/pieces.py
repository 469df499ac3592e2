"""A function of one decision as affine pieces, and the few operations on such functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

SAME_VALUE = 1e-10  # a piece and predict() sum in different orders, and so differ by up to this share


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

    def __call__(self, prices: np.ndarray) -> np.ndarray:
        """The values at `prices`, NaN in a gap. At a shared end, those of the last piece that holds it."""
        if not len(self):
            return np.full((len(prices), self.slope.shape[1]), np.nan)
        rows, held = self.locate(prices)
        return np.where(held[:, None], self.intercept[rows] + self.slope[rows] * prices[:, None], np.nan)

    def locate(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The last piece that starts by each price, and whether it holds the price."""
        rows = (self.left.searchsorted(prices, "right") - 1).clip(min=0)
        return rows, (self.left[rows] <= prices) & (prices <= self.right[rows])

    def with_points(self, prices: np.ndarray, values: np.ndarray) -> "Pieces":
        """Add single prices that lie in gaps or, up to rounding, at the ends of these pieces."""
        left, right = self.left.copy(), self.right.copy()
        if len(self):
            rows, held = self.locate(prices)
            early = prices - left[rows] < right[rows] - prices
            np.maximum.at(left, rows[held & early], prices[held & early])
            np.minimum.at(right, rows[held & ~early], prices[held & ~early])
        left, right = np.r_[left, prices], np.r_[right, prices]
        intercept, slope = np.r_[self.intercept, values], np.r_[self.slope, np.zeros(values.shape)]
        return Pieces(left, right, intercept, slope, self.exact).take(np.lexsort((right, left)))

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


def side_by_side(parts: Sequence[Pieces], in_step: bool = False) -> Pieces:
    """The function with all the outputs of `parts`, where every one of them has a value.

    Parts that are `in_step` take the same side of a jump, so they need no cutting if their ends agree.
    """
    left, right, exact = parts[0].left, parts[0].right, all(part.exact for part in parts)
    if in_step and all(np.array_equal([part.left, part.right], [left, right]) for part in parts):
        intercept, slope = np.hstack([p.intercept for p in parts]), np.hstack([p.slope for p in parts])
        return Pieces(left, right, intercept, slope, exact)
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
    return Pieces(left, right, intercept, slope, exact).take(np.all(held, axis=0))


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
    gaps = left[1:] - right[:-1]
    cracks = (gaps > 0) & (gaps <= rounding)
    if not (slivers.any() or cracks.any()):
        return clipped
    wide = clipped.take(~slivers)
    starts, ends = np.r_[left[slivers], right[:-1][cracks]], np.r_[right[slivers], left[1:][cracks]]
    prices = np.concatenate([starts, (starts + ends) / 2, ends])
    prices = np.unique((prices + np.arange(-2, 3)[:, None] * np.spacing(prices)).clip(low, high))
    values = function(prices[:, None])
    own = np.isfinite(values).all(axis=1)
    for near in (prices - 2 * rounding, prices + 2 * rounding):
        own &= ~np.isclose(wide(near), values, rtol=SAME_VALUE, atol=0).all(axis=1)
    # Of a run of prices with one value, keep the one that is shortest to write.
    runs = np.cumsum(np.r_[True, (values[1:] != values[:-1]).any(axis=1) | (np.diff(prices) > rounding)])
    rows = np.array(sorted(own.nonzero()[0], key=lambda row: len(str(prices[row]))), dtype=int)
    rows = rows[np.unique(runs[rows], return_index=True)[1]]
    return wide.with_points(prices[rows], values[rows])
