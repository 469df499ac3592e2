"""Fits without one observation, in closed form for OLS and the kernel, and the jackknife residuals."""

from copy import copy
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.model_selection import KFold

from erd3ro_core.regressors import KernelRegression

from .fitting import NoPrediction, TooFewRows, fit_clone, predict_known
from .least_squares import ORDINARY, Design
from .observations import Observations
from .tables import take_rows

NEARLY_ONE = 1 - 1e-6  # beyond this leverage a closed form divides rounding by rounding


class LeastSquaresUpdate:
    """Sherman and Morrison's update. A row's leverage is its own outcome's share in its fitted value."""

    def __init__(self, fitted: Any, data: Observations) -> None:
        self.fitted, self.data = fitted, data
        self.features = np.asarray(data.features, dtype=float)
        self.design = Design(self.features, data.probabilities, fitted.fit_intercept)
        self.leverage = self.design.leverage

    def without(self, k: int) -> tuple[Any, np.ndarray]:
        """The regressor fitted without row k, and its fitted values on the other rows."""
        coefficients, intercept = np.atleast_2d(self.fitted.coef_), self.fitted.intercept_
        error = (self.data.outcomes[k] - coefficients @ self.features[k] - intercept) / (1 - self.leverage[k])
        on_coefficients, design = self.design.on_coefficients[k], self.design
        coefficients = coefficients - np.outer(error, on_coefficients)
        intercept = intercept - error * (design.on_mean[k] - design.centre @ on_coefficients)
        refitted = copy(self.fitted)
        refitted.coef_, refitted.intercept_ = coefficients, intercept
        return refitted, np.delete(self.features @ coefficients.T + intercept, k, axis=0)


class KernelUpdate:
    """Row k is taken out of the sums of the windows that hold it."""

    def __init__(self, fitted: Any, data: Observations) -> None:
        self.fitted, self.data = fitted, data
        self.features = np.asarray(data.features, dtype=float)
        self.weights = np.ones(len(data)) if data.weights is None else data.weights
        self.sums = fitted.window_sums(self.features)
        self.leverage = self.weights / self.sums[:, -1]

    def without(self, k: int) -> tuple[Any, np.ndarray]:
        near = cdist(self.features, self.features[[k]], "sqeuclidean") <= self.fitted.bandwidth**2
        rest = np.arange(len(near)) != k
        sums = (self.sums - near * self.weights[k] * np.append(self.data.outcomes[k], 1))[rest]
        refitted = copy(self.fitted).fit(self.features[rest], self.data.outcomes[rest], self.weights[rest])
        if (drowned := near[rest, 0] & (sums[:, -1] < (1 - NEARLY_ONE) * self.weights[k])).any():
            sums[drowned] = refitted.window_sums(self.features[rest][drowned])
        return refitted, sums[:, :-1] / sums[:, -1:]


Update = LeastSquaresUpdate | KernelUpdate


def closed_form(fitted: Any, data: Observations) -> Update | None:
    if type(fitted) is KernelRegression:
        return KernelUpdate(fitted, data)
    if type(fitted) in ORDINARY and not fitted.positive:
        update = LeastSquaresUpdate(fitted, data)
        return update if update.design.rank == fitted.rank_ else None
    return None


def jackknife_residuals(
    template: Any, fitted: Any, data: Observations, residuals: np.ndarray, folds: int
) -> np.ndarray:
    """Each row's residual from a fit without it, given the in-sample ones; NaN if it has no prediction."""
    if update := closed_form(fitted, data):
        pivotal = update.leverage > NEARLY_ONE
        residuals = residuals / np.where(pivotal, np.nan, 1 - update.leverage)[:, None]
        alone = (isinstance(update, KernelUpdate) and data.weights is None) & (update.leverage == 1)
        groups = list(np.flatnonzero(pivotal & ~alone)[:, None])
    else:
        splitter = KFold(min(folds, len(data)), shuffle=True, random_state=0)
        residuals, groups = residuals.copy(), [held for _, held in splitter.split(residuals)]
    for held in groups:
        rest = data.take(np.delete(np.arange(len(data)), held))
        try:
            refitted = fit_clone(template, rest.features, rest.outcomes, rest.weights)
        except ValueError as error:
            cause = "" if isinstance(error, TooFewRows) else f" The refit said: {error}"
            raise ValueError(
                f"{type(template).__name__} fits these {len(data)} rows, but cannot be refitted without "
                f"{len(held)} of them, so its errors cannot be measured. Give more observations.{cause}"
            ) from error
        forecasts = predict_known(refitted, take_rows(data.features, held), data.y.width)
        residuals[held] = data.outcomes[held] - forecasts
    if np.isnan(residuals).any(axis=1).all():
        raise NoPrediction(
            "No row can be predicted from the others, so there is no jackknife residual. "
            "Give a kernel a larger bandwidth, and drop a column whose labels are all different."
        )
    return residuals
