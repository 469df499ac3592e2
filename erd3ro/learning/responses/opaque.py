"""Any other regressor: known only through predict(), which is interpolated and so proves nothing."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fitting import NoPrediction, predict
from ..inputs import Inputs
from ..pieces import Pieces
from .registry import Response

GRID = 65  # first knots, on the allowed and again on the observed decisions
TOLERANCE = 1e-5  # of an outcome's size
HALVINGS = 18
MOST_KNOTS = 4000


@dataclass(frozen=True)
class Opaque(Response):
    regressor: Any
    inputs: Inputs

    def pieces(self, low: float, high: float) -> Pieces:
        """Halve the intervals on whose midpoint the chord is wrong."""
        if not np.isfinite([low, high]).all():
            raise ValueError(
                f"{type(self.regressor).__name__} is solved by interpolating its predictions, which needs "
                f"finite bounds on the decision, not ({low:g}, {high:g}). Bound it, or use a linear model."
            )
        least, most = self.inputs.observed[:, 0].clip(low, high)
        knots = np.linspace(low, high, GRID)
        if most - least < (high - low) / 2:
            knots = np.union1d(knots, np.linspace(least, most, GRID))
        values = self._values(knots)
        typical = np.median(abs(np.nan_to_num(values)), axis=0) + np.finfo(float).tiny
        doubtful = np.ones(len(knots), dtype=bool)  # of the interval that starts at each knot
        for _ in range(HALVINGS):
            rows = np.flatnonzero(doubtful[:-1])
            if not len(rows) or len(knots) + len(rows) > MOST_KNOTS:
                doubtful[:] = False
                break
            middles = (knots[rows] + knots[rows + 1]) / 2
            actual = self._values(middles)
            errors = abs((values[rows] + values[rows + 1]) / 2 - actual)
            blank = np.isnan([values[rows], actual, values[rows + 1]]).any(axis=2).all(axis=0)
            doubtful[rows] = ~(errors <= TOLERANCE * (typical + abs(actual))).all(axis=1) & ~blank
            split = doubtful[rows]
            places = rows[split] + 1
            knots, values = (
                np.insert(knots, places, middles[split]),
                np.insert(values, places, actual[split], 0),
            )
            doubtful = np.insert(doubtful, places, True)
        widths = np.diff(knots)[:, None]
        slope = np.diff(values, axis=0) / np.where(widths > 0, widths, 1)
        chords = Pieces(knots[:-1], knots[1:], values[:-1] - slope * knots[:-1, None], slope, exact=False)
        # What is still wrong after every halving is a jump, and a chord across it is nobody's value.
        return chords.take(np.isfinite(slope).all(axis=1) & ~doubtful[:-1])

    def _values(self, prices: np.ndarray) -> np.ndarray:
        values = predict_at(self.regressor, self.inputs, prices[:, None])
        return np.where(np.isfinite(values), values, np.nan)


def predict_at(regressor: Any, inputs: Inputs, points: np.ndarray) -> np.ndarray:
    """predict() at the (m, k) decisions; NaN at those it refuses, such as a price of 0 under a logarithm."""
    with np.errstate(all="ignore"):
        try:
            return predict(regressor, inputs.as_given(points))
        except ValueError:
            try:
                blank = np.full_like(predict(regressor, inputs.as_given(inputs.observed[1:])), np.nan)
            except ValueError as error:  # it refuses an observed decision too
                raise NoPrediction(f"The regressor has no prediction at these covariates: {error}") from error
    if len(points) <= 1:
        return blank[: len(points)]
    return np.vstack([predict_at(regressor, inputs, half) for half in np.array_split(points, 2)])
