"""The uniform kernel: each observation counts while the decision is inside its window."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs import Inputs
from ..kernel import KernelRegression
from ..pieces import Pieces
from .registry import Response, reads

GRAZING = 1e-14  # of the squared bandwidth: rounding may put such a row just inside its window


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
        middles, half = self.intervals()
        events = np.concatenate([middles - half, middles + half])
        order = events.argsort(kind="stable")[: 2 * np.count_nonzero(half >= 0)]
        events, rows, signs = events[order], order % len(half), np.where(order < len(half), 1.0, -1.0)
        changes = signs * self.weights[rows]
        sums = (changes[:, None] * self.outcomes.take(rows, axis=0)).cumsum(axis=0)
        # Where different windows end at one price, that price is a piece, for predict() to settle.
        left, right, middles = events[:-1], events[1:], middles[rows]
        distinct = (left < right) | (signs[:-1] > signs[1:]) | (middles[:-1] != middles[1:])
        kept = (distinct & (signs.cumsum()[:-1] > 0) & (low <= right) & (left <= high)).nonzero()[0]
        means = sums.take(kept, axis=0) / changes.cumsum()[kept, None]
        return Pieces.steps(np.maximum(left[kept], low), np.minimum(right[kept], high), means)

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
        near = _squared_distances(transform, centres, low, high) <= reach + GRAZING * model.bandwidth**2
        rows, centres, reach = rows[near], centres[near], reach[near]
    return Window(
        transform, centres, np.maximum(reach, 0), model.outcomes_.take(rows, 0), model.weights_[rows]
    )


def bandwidth_advice(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> str | None:
    """What to say if `model` is a kernel whose window is empty all over the box."""
    if not isinstance(model, KernelRegression):
        return None
    nearest = np.sqrt(_squared_distances(inputs.directions, model.points_ - inputs.origin, low, high).min())
    if nearest < model.bandwidth:
        return None
    return (
        f"The kernel's window is empty: the nearest observation is {nearest:.4g} away, and the bandwidth "
        f"is {model.bandwidth:g}. Try KernelRegression(bandwidth={1.5 * nearest:.3g}) or more."
    )


def _squared_distances(transform: np.ndarray, centres: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """A lower bound on |transform @ z - centre|^2 over the box; exact if each decision is one feature."""
    with np.errstate(invalid="ignore"):
        ends = np.where(transform == 0, 0, [transform * low, transform * high])
    return ((centres - centres.clip(ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1))) ** 2).sum(
        axis=1
    )
