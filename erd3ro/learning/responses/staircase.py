"""Trees behind a link or a logarithm. They step where the trees do, and predict() gives the heights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..inputs import Inputs
from ..pieces import Pieces, interior
from .opaque import predict_at
from .registry import Response


@dataclass(frozen=True)
class Staircase(Response):
    """A function that changes only where decision i crosses one of `cuts[i]`."""

    cuts: list[np.ndarray]
    predict: Callable[[np.ndarray], np.ndarray]

    def pieces(self, low: float, high: float) -> Pieces:
        (cuts,) = self.cuts
        edges = np.r_[low, np.unique(cuts[(low < cuts) & (cuts < high)]), high]
        values = self.predict(interior(edges[:-1], edges[1:])[:, None])
        return Pieces.steps(edges[:-1], edges[1:], values).take(np.isfinite(values).all(axis=1))

    def steps(self) -> list[np.ndarray]:
        return self.cuts


def staircase_of(trees: Response | None, model: Any, inputs: Inputs) -> Staircase | None:
    """For a `model` that predicts some function of what the `trees` do. None if they are no trees."""
    cuts = trees.steps() if trees else None
    return Staircase(cuts, partial(predict_at, model, inputs)) if cuts else None
