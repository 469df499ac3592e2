"""Errors of varying size: the scale s(x, z) by which a residual is divided, and multiplied again."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .fitting import NoPrediction, fit_and_predict, predict_known
from .observations import Observations

FLOOR = 0.1  # of the mean absolute residual: a fitted scale may reach zero, and it is a divisor
LEAST_FORECAST = 1e-6  # of the mean forecast: errors in proportion shrink with it, but never to zero


@dataclass(frozen=True)
class Scale:
    regressor: Any  # None: the scale is 1
    floor: np.ndarray  # (d,)
    varies: bool  # with the decision

    def at(self, data: Observations) -> np.ndarray:
        if self.regressor is None:
            return np.ones((len(data), 1))
        features = data.features if self.varies else data.covariates
        return np.maximum(predict_known(self.regressor, features, data.y.width), self.floor)

    def unit(self, mean_regressor: Any) -> Any:
        """A typical scale. Solves take the scale as a multiple of it, and residuals in the units of Y."""
        if self.regressor is None:
            return 1.0
        return self.floor / (LEAST_FORECAST if self.regressor is mean_regressor else FLOOR)


def fit_scale(template: Any, on: str, data: Observations, residuals: np.ndarray) -> tuple[Scale, np.ndarray]:
    """A regression of the residuals' sizes, and the residuals divided by it."""
    features = data.features if on == "all" else data.covariates
    if not features.shape[1]:
        raise ValueError("The scale model has no columns to learn from. Give X, or Z and scale_on='all'.")
    scale, sizes = fit_and_predict(template, replace(data, features=features, outcomes=abs(residuals)))
    typical = data.probabilities @ abs(residuals)
    floor = np.where(typical > 0, FLOOR * typical, 1.0)
    return Scale(scale, floor, on == "all" and data.z.width > 0), residuals / np.maximum(sizes, floor)


def in_proportion(regressor: Any, data: Observations, residuals: np.ndarray) -> tuple[Scale, np.ndarray]:
    """The forecast as its own scale, and the relative errors: NaN where the forecast is not positive."""
    if regressor is None:
        raise ValueError("scale='forecast' needs a forecast that varies. Give X or Z, or leave scale out.")
    forecasts = data.outcomes - residuals
    floor = LEAST_FORECAST * (data.probabilities @ abs(forecasts))
    if unusable := np.count_nonzero((forecasts <= floor).any(axis=1)):
        message = f"scale='forecast' needs positive forecasts, and {unusable} of {len(data)} rows have none."
        if unusable > len(data) / 2:
            raise NoPrediction(f"{message} Fit the logarithm of Y, or give a regressor as the scale.")
        warnings.warn(f"{message} They give no scenario.", stacklevel=4)
    relative = residuals / np.where(forecasts > floor, forecasts, np.nan)
    return Scale(regressor, floor, data.z.width > 0), relative
