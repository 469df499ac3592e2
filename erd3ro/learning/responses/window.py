"""The uniform kernel: each observation counts while the decision is inside its window."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs import Inputs
from ..kernel import KernelRegression, WindowErrors
from ..pieces import Pieces
from .registry import Response, reads

GRAZING = 1e-14  # of the squared bandwidth: rounding may put such a row just inside its window
NEAR = 1 + 1e-6  # bandwidths: a row is kept if rounding might bring the box within its reach
DROWNED = 1e-6  # a running sum that is under this share of all its terms has lost digits to cancellation


@dataclass(frozen=True)
class Window(Response):
    """The weighted mean of the outcomes with  |transform @ z - centre|^2 <= reach."""

    transform: np.ndarray  # (f, k)
    centres: np.ndarray  # (c, f)
    reach: np.ndarray  # (c,)
    outcomes: np.ndarray  # (c, d)
    weights: np.ndarray  # (c,)

    @property
    def is_empty(self) -> bool:
        return not len(self.reach)

    def pieces(self, low: float, high: float) -> Pieces:
        left, right, sums = self.sums(low, high)
        return Pieces.steps(left, right, sums[:, :-1] / sums[:, -1:])

    def sums(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ends of the pieces, and on each the window's weighted outcomes and then its weight."""
        middles, half = self.intervals()
        events = np.concatenate([middles - half, middles + half])
        order = events.argsort(kind="stable")[: 2 * np.count_nonzero(half >= 0)]
        events, rows, signs = events[order], order % len(half), np.where(order < len(half), 1.0, -1.0)
        summands = np.column_stack([self.outcomes * self.weights[:, None], self.weights])
        # Where different windows end at one price, that price is a piece, for predict() to settle.
        left, right, middles = events[:-1], events[1:], middles[rows]
        distinct = (left < right) | (signs[:-1] > signs[1:]) | (middles[:-1] != middles[1:])
        kept = (distinct & (signs.cumsum()[:-1] > 0) & (low <= right) & (left <= high)).nonzero()[0]
        sums = (signs[:, None] * summands.take(rows, axis=0)).cumsum(axis=0).take(kept, axis=0)
        drowned = abs(sums) < DROWNED * (np.ones(len(half)) @ abs(summands))
        for piece in drowned.any(axis=1).nonzero()[0] if drowned.any() else ():
            passed = slice(kept[piece] + 1)
            sums[piece] = np.bincount(rows[passed], signs[passed], len(half)) @ summands
        return np.maximum(left[kept], low), np.minimum(right[kept], high), sums

    def intervals(self) -> tuple[np.ndarray, np.ndarray]:
        """Each window's middle and half width on the one decision; NaN, which sorts last, if it misses."""
        direction = self.transform[:, 0]
        length = direction @ direction
        middles, room = self.centres @ (direction / length), self.reach
        if len(direction) > 1:
            room = room - ((self.centres - middles[:, None] * direction) ** 2).sum(axis=1)
            room[room < 0] = np.nan
        return middles, np.sqrt(room / length)


@reads(KernelRegression)
def read_kernel(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Window:
    offsets, moving = model.points_ - inputs.origin, inputs.moving
    reach = model.bandwidth**2 - offsets**2 @ ~moving
    rows = (reach >= -GRAZING * model.bandwidth**2).nonzero()[0]
    transform, centres, reach = inputs.directions[moving], offsets.take(rows, 0)[:, moving], reach[rows]
    if len(low) > 1:  # one decision's windows are cut to size in `pieces`
        near = _squared_distances(model.points_[rows], inputs, low, high) <= (NEAR * model.bandwidth) ** 2
        rows, centres, reach = rows[near], centres[near], reach[near]
    return Window(
        transform, centres, np.maximum(reach, 0), model.outcomes_.take(rows, 0), model.weights_[rows]
    )


@dataclass(frozen=True)
class WindowError(Response):
    window: Window
    model: WindowErrors

    def pieces(self, low: float, high: float) -> Pieces:
        left, right, sums = self.window.sums(low, high)
        return Pieces.steps(left, right, self.model.from_sums(sums))


@reads(WindowErrors)
def read_errors(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> WindowError:
    return WindowError(read_kernel(model, inputs, low, high), model)


def bandwidth_advice(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> str | None:
    """What to say if `model` is a kernel whose window is empty all over the box."""
    if not isinstance(model, KernelRegression):
        return None
    nearest = np.sqrt(_squared_distances(model.points_, inputs, low, high).min())
    if nearest < model.bandwidth:
        return None
    return (
        f"The kernel's window is empty: the nearest observation is {nearest:.4g} away, and the bandwidth "
        f"is {model.bandwidth:g}. Try KernelRegression(bandwidth={1.5 * nearest:.3g}) or more."
    )


def _squared_distances(points: np.ndarray, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A lower bound on each point's squared distance over the box; exact if each decision is one feature."""
    return ((points - points.clip(*inputs.range(low, high))) ** 2).sum(axis=1)
