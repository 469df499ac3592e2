"""k nearest neighbours along one decision.

Up to a term that all rows share, a row's squared distance is a line in the price. The sum of the k lowest
lines is concave and piecewise linear, and each of its pieces is one set of neighbours. The sweep moves
from left to right: where the sums of two known sets cross, either a third set is lower or they are adjacent.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.neighbors import KNeighborsRegressor

from ..inputs import Inputs
from ..pieces import Pieces, interior
from .opaque import predict_at
from .registry import Response, reads

TIE = 1e-13  # squared distances that agree to this, relatively, are ordered by rounding


@dataclass(frozen=True)
class Neighbours(Response):
    """The mean outcome of the k rows with the least  offset + (price - centre)^2."""

    centres: np.ndarray  # (n,)
    offsets: np.ndarray  # (n,)
    outcomes: np.ndarray  # (n, d)
    k: int
    predict: Callable[[np.ndarray], np.ndarray]

    def pieces(self, low: float, high: float) -> Pieces:
        edges, sets = self._sweep(low, high)
        left, right = edges[:-1], edges[1:]
        values = self.outcomes[sets].mean(axis=1)
        # How a tie among twin rows is broken is up to the search tree, so there is no proof.
        tied = self._splits_twins(sets)
        if tied:
            values = self.predict(interior(left, right)[:, None])
        # Each crossing is a tie too, and so a piece whose value predict() decides.
        ends, values = edges.repeat(2)[1:-1], values.repeat(2, axis=0)[1:]
        if len(edges) > 2:
            values[1::2] = self.predict(edges[1:-1, None])
        return Pieces.steps(ends[:-1], ends[1:], values, exact=not tied)

    def _sweep(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        edges, sets, ahead = [low], [self._nearest(low)], [self._nearest(high)]
        while ahead:
            here, there = sets[-1], ahead[-1]
            leaving, entering = sorted(here - there), sorted(there - here)
            old, new = np.sort(self.centres[leaving]), np.sort(self.centres[entering])
            drift = (new - old).sum()
            if drift <= 0:
                ahead.pop()
                continue
            rise = self.offsets[entering].sum() - self.offsets[leaving].sum() + (new - old) @ (new + old)
            price = min(max(rise / (2 * drift), edges[-1]), high)
            between = self._nearest(price)
            known, found = (self._distances(price, sorted(rows)).sum() for rows in (here, between))
            if found < known * (1 - TIE) and between not in ahead:
                ahead.append(between)
            else:
                edges.append(price)
                sets.append(ahead.pop())
        return np.array([*edges, high]), np.array([sorted(rows) for rows in sets])

    def _distances(self, price: float, rows: Any = slice(None)) -> np.ndarray:
        return self.offsets[rows] + (price - self.centres[rows]) ** 2

    def _nearest(self, price: float) -> set[int]:
        if np.isinf(price):
            return set(np.lexsort((self.offsets, -np.sign(price) * self.centres))[: self.k].tolist())
        return set(self._distances(price).argpartition(self.k - 1)[: self.k].tolist())

    def _splits_twins(self, sets: np.ndarray) -> bool:
        """Whether some set holds only part of a group of rows that are equally far at every price."""
        order = np.lexsort((self.offsets, self.centres))
        centres, offsets, outcomes = self.centres[order], self.offsets[order], self.outcomes[order]
        twin = (np.diff(centres) == 0) & (np.diff(offsets) <= TIE * offsets[1:])
        groups = np.append(0, np.cumsum(~twin))
        disputed = groups[1:][twin & np.diff(outcomes, axis=0).any(axis=1)]
        if not len(disputed):
            return False
        sizes, groups = np.bincount(groups), groups[order.argsort()]
        held = (np.bincount(groups[rows], minlength=len(sizes))[disputed] for rows in sets)
        return any(((counts > 0) & (counts < sizes[disputed])).any() for counts in held)


@reads(KNeighborsRegressor)
def read_neighbours(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Neighbours | None:
    if len(low) != 1 or model.weights not in ("uniform", None) or model.effective_metric_ != "euclidean":
        return None
    points = (model._fit_X.toarray() if sp.issparse(model._fit_X) else model._fit_X) - inputs.origin
    direction = inputs.directions[:, 0]
    length = direction @ direction
    centres = points @ direction / length
    offsets = ((points - centres[:, None] * direction) ** 2).sum(axis=1) / length
    outcomes = np.reshape(model._y, (len(points), -1))
    return Neighbours(centres, offsets, outcomes, model.n_neighbors, partial(predict_at, model, inputs))
