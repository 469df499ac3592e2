"""A fitted model with its covariates fixed: scenarios as a function of the decisions alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .fitting import NoPrediction
from .inputs import Inputs
from .pieces import Pieces, settle, side_by_side
from .responses import Affine, Opaque, Response, respond
from .responses.opaque import predict_at
from .responses.window import bandwidth_advice
from .standard_errors import SamplingError

ROUNDING = 1e-12  # jumps this close, relative to the observed decisions, are told apart by predict() alone


@dataclass(frozen=True)
class ErrorPieces:
    """On piece p, outcome j's squared standard error is  variances[p, j] @ (1, t, t²),  a sum of squares."""

    pieces: Pieces  # of the mean, then the scale
    variances: np.ndarray  # (P, d, 3)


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
    scale_unit: Any  # the scale is the prediction of `scale` over this, so that residuals have Y's units
    sampling_error: SamplingError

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
            sizes = moments[:, :d] if self._proportional else predict_at(self.scale, self.inputs, points)
            moments[:, d:] = np.maximum(sizes, self.scale_floor) / self.scale_unit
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
        return self._settled(self._explicit_moments, self.moments, low, high)

    def standard_errors(self, points: np.ndarray) -> np.ndarray:
        """Of the mean, (m, d) at the (m, k) decisions; NaN where there is no prediction."""
        values = self._moments_and_basis(points := np.asarray(points, dtype=float))
        self.sampling_error.warn_of_blind_spots(self.inputs, points)
        basis = values[:, 2 * len(self.lower) :]
        errors = np.linalg.norm(self.sampling_error.loadings @ basis.T, axis=1).T
        return np.where(np.isnan(values[:, :1]), np.nan, errors)

    def error_pieces(self, low: float, high: float) -> ErrorPieces:
        """`pieces`, cut further wherever a standard error changes its formula."""

        def explicit(box: np.ndarray) -> Pieces:
            moments = self._explicit_moments(box)
            bases = [self._explicit(basis, box) for basis in self.sampling_error.bases]
            return side_by_side([moments, *bases], in_step=len(bases) == 1 and not self.scale_varies)

        whole, width = self._settled(explicit, self._moments_and_basis, low, high), 2 * len(self.lower)
        a, b = (self.sampling_error.loadings @ part[:, width:].T for part in (whole.intercept, whole.slope))
        variances = np.array([(a * a).sum(axis=1), 2 * (a * b).sum(axis=1), (b * b).sum(axis=1)]).T
        moments = replace(whole, intercept=whole.intercept[:, :width], slope=whole.slope[:, :width])
        return ErrorPieces(moments, variances)

    def error_factors(self) -> list[np.ndarray] | None:
        """For an affine mean, matrices with  standard error j = |F[j] @ (1, z)|;  otherwise None."""
        box, error = np.full((2, self.n_decisions), [[-np.inf], [np.inf]]), self.sampling_error
        columns = []
        for regressor in error.bases if self.regressor is None else [self.regressor, *error.bases]:
            if not isinstance(line := respond(regressor, self.inputs, *box), Affine):
                return None
            columns.append(np.column_stack([line.intercept, line.slope]))
        basis = np.vstack(columns[-len(error.bases) :])
        return [np.asarray(np.linalg.qr(loading @ basis, "r")) for loading in error.loadings]

    def _moments_and_basis(self, points: np.ndarray) -> np.ndarray:
        bases = (predict_at(basis, self.inputs, points) for basis in self.sampling_error.bases)
        return np.hstack([self.moments(points), *bases])

    def _settled(self, explicit: Callable, actual: Callable, low: float, high: float) -> Pieces:
        """The pieces that `explicit` gives for a box, with `actual` deciding wherever rounding would."""
        box = np.full((2, self.n_decisions), [[low], [high]], dtype=float)
        if low == high or not self.n_decisions:
            values = actual(box[:1])
            pieces = Pieces.steps(np.array([float(low)]), np.array([float(high)]), values)
            pieces = pieces.take(np.isfinite(values[:, 0]))
        else:
            pieces = settle(explicit(box), actual, low, high, self._rounding)
        if not len(pieces):
            raise self._no_prediction(*box)
        return pieces

    def _explicit(self, regressor: Any, box: np.ndarray) -> Pieces:
        """Its pieces on a slightly wider box, so that a jump on a bound shows."""
        wide = box + [[-self._rounding], [self._rounding]]
        is_mean = regressor is self.regressor
        response = self.response(*wide) if is_mean else respond(regressor, self.inputs, *wide)
        # An opaque predict() may not be defined beyond the bounds.
        return response.pieces(*(box if isinstance(response, Opaque) else wide)[:, 0])

    def _explicit_moments(self, box: np.ndarray) -> Pieces:
        mean, d = self._explicit(self.regressor, box), len(self.lower)
        if not self.scale_varies:
            intercept, slope = np.zeros((2, len(mean), 2 * d))
            intercept[:, :d], intercept[:, d:], slope[:, :d] = mean.intercept, self.fixed_scale, mean.slope
            return replace(mean, intercept=intercept, slope=slope)
        scale, unit = mean if self._proportional else self._explicit(self.scale, box), self.scale_unit
        scale = replace(scale, intercept=scale.intercept / unit, slope=scale.slope / unit)
        both = side_by_side([mean, scale], in_step=self._proportional)
        return both.at_least(np.append(np.full(d, -np.inf), self.scale_floor / unit))

    @property
    def _proportional(self) -> bool:
        return self.scale is self.regressor

    @cached_property
    def _rounding(self) -> float:
        return ROUNDING * (abs(self.observed).max() or 1.0)

    @cached_property
    def fixed_scale(self) -> np.ndarray:
        if self.scale is None or self.scale_varies:
            return np.ones(len(self.lower))
        scale = predict_at(self.scale, self._covariates, np.zeros((1, self.n_decisions)))
        return np.maximum(scale[0], self.scale_floor) / self.scale_unit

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
