"""A fitted model with its covariates fixed: scenarios as a function of the decisions alone."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .inputs import Inputs
from .pieces import Pieces, settle, side_by_side
from .responses import Affine, Opaque, Response, respond
from .responses.opaque import predict_at
from .responses.window import bandwidth_advice

ROUNDING = 1e-12  # jumps this close, relative to the observed decisions, are told apart by predict() alone


class NoPrediction(ValueError):
    """The regressor has no prediction where one is needed, as in an empty kernel window."""


@dataclass(frozen=True)
class Forecast:
    """Scenario k is  clip(mean(z) + scale(z) * residuals[k], lower, upper)."""

    residuals: np.ndarray  # (n, d)
    probabilities: np.ndarray  # (n,), positive
    lower: np.ndarray  # (d,)
    upper: np.ndarray  # (d,)
    projection_only: bool
    decision_names: list[str] | None
    outcome_names: list[str] | None
    inputs: Inputs
    regressor: Any  # None: the mean is 0
    scale: Any  # None: the scale is 1
    scale_varies: bool
    scale_floor: np.ndarray  # (d,)

    @property
    def n_decisions(self) -> int:
        return self.inputs.directions.shape[1]

    @property
    def observed(self) -> np.ndarray:
        return self.inputs.observed

    def moments(self, points: np.ndarray) -> np.ndarray:
        """Mean then scale at each row of `points`, by the regressors' own predict(); NaN if there is none."""
        points, d = np.asarray(points, dtype=float), len(self.lower)
        moments = np.zeros((len(points), 2 * d))
        if self.regressor is not None:
            moments[:, :d] = predict_at(self.regressor, self.inputs, points)
        if self.scale_varies:
            moments[:, d:] = np.maximum(predict_at(self.scale, self.inputs, points), self.scale_floor)
        else:
            moments[:, d:] = self.fixed_scale
        moments[~np.isfinite(moments).all(axis=1)] = np.nan
        return moments

    def scenarios(self, z: np.ndarray) -> np.ndarray:
        moments = self.moments(z[None])[0]
        if np.isnan(moments[0]):
            raise self._no_prediction(z, z)
        return self.around(moments)

    def around(self, moments: np.ndarray) -> np.ndarray:
        """The scenarios for one row of `moments`."""
        mean, scale = moments.reshape(2, -1)
        return (mean + scale * self.residuals).clip(self.lower, self.upper)

    def response(self, low: Any, high: Any) -> Response:
        """The mean as a function of the decisions in the box [low, high]."""
        d = len(self.lower)
        if self.regressor is None:
            return Affine(np.zeros(d), np.zeros((d, 0)))
        low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
        response = respond(self.regressor, self.inputs, low, high)
        if response.is_empty or np.isnan(self.fixed_scale).any():
            raise self._no_prediction(low, high)
        return response

    def pieces(self, low: float, high: float) -> Pieces:
        """Mean then scale as affine pieces of the one decision, or of a decision that is ignored."""
        box = np.full((2, self.n_decisions), [[low], [high]], dtype=float)
        if low == high or not self.n_decisions:
            values = self.moments(box[:1])
            pieces = Pieces.steps(np.array([float(low)]), np.array([float(high)]), values)
            pieces = pieces.take(np.isfinite(values[:, 0]))
        else:
            pieces = self._pieces(low, high)
        if not len(pieces):
            raise self._no_prediction(*box)
        return pieces

    def _pieces(self, low: float, high: float) -> Pieces:
        rounding = ROUNDING * (abs(self.observed).max() or 1.0)
        box = np.array([[low - rounding], [high + rounding]])

        def widened(response: Response) -> Pieces:
            if isinstance(response, Opaque):  # its predict() may not be defined beyond the bounds
                return response.pieces(low, high)
            return response.pieces(*box[:, 0])

        pieces = widened(self.response(*box))
        if self.scale_varies:
            scale = widened(respond(self.scale, self.inputs, *box)).at_least(self.scale_floor)
            pieces = side_by_side([pieces, scale])
        else:
            intercept, slope = np.zeros((2, len(pieces), 2, len(self.lower)))
            intercept[:, 0], intercept[:, 1], slope[:, 0] = pieces.intercept, self.fixed_scale, pieces.slope
            shape = len(pieces), 2 * len(self.lower)
            pieces = replace(pieces, intercept=intercept.reshape(shape), slope=slope.reshape(shape))
        return settle(pieces, self.moments, low, high, rounding)

    @cached_property
    def fixed_scale(self) -> np.ndarray:
        if self.scale is None or self.scale_varies:
            return np.ones(len(self.lower))
        scale = predict_at(self.scale, self._covariates, np.zeros((1, self.n_decisions)))
        return np.maximum(scale[0], self.scale_floor)

    @property
    def _covariates(self) -> Inputs:
        return self.inputs.select(~self.inputs.moving)

    def _no_prediction(self, low: np.ndarray, high: np.ndarray) -> NoPrediction:
        where = "at these covariates"
        if self.n_decisions:
            least, most = (", ".join(f"{round(entry, 6) + 0:g}" for entry in ends) for ends in (low, high))
            where += (
                f" and the decision {least}" if least == most else f" for any decision from {least} to {most}"
            )
        advice = bandwidth_advice(self.regressor, self.inputs, low, high)
        if advice is None and self.scale is not None:
            advice = bandwidth_advice(
                self.scale, self.inputs if self.scale_varies else self._covariates, low, high
            )
        advice = advice or "Stay closer to the data or, if it holds a kernel, give that a larger bandwidth."
        return NoPrediction(f"The regressor has no prediction {where}. {advice}")
