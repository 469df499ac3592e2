"""Each observation's residual from a fit without it (Kannan, Bayraksan and Luedtke)."""

from typing import Any

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold

from .fitting import fit_clone, predict
from .kernel import KernelRegression
from .observations import Observations
from .tables import take_rows

NEARLY_ONE = 1 - 1e-6  # beyond this leverage the closed form divides rounding by rounding


def jackknife_residuals(
    template: Any, fitted: Any, data: Observations, residuals: np.ndarray, folds: int
) -> np.ndarray:
    """From the in-sample `residuals`; NaN for a row that the others cannot predict."""
    leverage = _leverage(fitted, data)
    if leverage is None:
        groups = [
            held for _, held in KFold(min(folds, len(data)), shuffle=True, random_state=0).split(residuals)
        ]
        residuals = np.empty_like(residuals)
    else:
        alone = leverage == 1 if type(fitted) is KernelRegression else np.zeros(len(data), bool)
        groups = list(np.flatnonzero((leverage > NEARLY_ONE) & ~alone)[:, None])
        residuals = residuals / np.where(leverage > NEARLY_ONE, np.nan, 1 - leverage)[:, None]
    for held in groups:
        rest = data.take(np.delete(np.arange(len(data)), held))
        refitted = fit_clone(template, rest.features, rest.outcomes, rest.weights)
        residuals[held] = data.outcomes[held] - predict(refitted, take_rows(data.features, held))
    return residuals


def is_least_squares(regressor: Any) -> bool:
    return type(regressor) is LinearRegression and not regressor.positive


def _leverage(fitted: Any, data: Observations) -> np.ndarray | None:
    """Each outcome's share h in its own fitted value, if leaving it out divides its residual by 1 - h."""
    if type(fitted) is KernelRegression:
        weights = 1.0 if data.weights is None else data.weights
        return weights / fitted._window_sums(np.asarray(data.features, dtype=float))[:, -1]
    if not is_least_squares(fitted):
        return None
    features, shares = np.asarray(data.features, dtype=float), data.probabilities
    if fitted.fit_intercept:
        features = features - shares @ features
    basis = np.linalg.svd(features * np.sqrt(shares)[:, None], full_matrices=False)[0][:, : fitted.rank_]
    return (basis**2).sum(axis=1) + fitted.fit_intercept * shares
