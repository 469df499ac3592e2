"""From observations to scenarios, as in section 2.1.

Fit a regression f to the observations (x_k, z_k, y_k), and keep its residuals ε_k = y_k - f(x_k, z_k).
Under new covariates x and a decision z, scenario k is then  Y_k = f(x, z) + ε_k.  As in section 4, the
outcomes may take any value, so nothing is projected onto a support.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted regression and its residuals."""

    regressor: Any
    residuals: np.ndarray  # (n, d_y)
    outcome_sizes: np.ndarray  # (d_y,), the rough size of each outcome
    prices: int  # how many decisions the regressor sees. They are the first entries of z.
    covariates: tuple = ()  # the names of X's columns, if it had any. A labelled x is matched to them.

    def predict(self, x: ArrayLike, z: ArrayLike) -> np.ndarray:
        """f(x, z)."""
        features = np.append(x, np.asarray(z)[: self.prices])
        return self.regressor.predict(features[None]).ravel()

    def scenarios(self, x: ArrayLike, z: ArrayLike) -> np.ndarray:
        """f(x, z) + ε_k, a row for each k."""
        return self.predict(x, z) + self.residuals


def fit(regressor: Any, X: ArrayLike | None, Z: ArrayLike, Y: ArrayLike) -> Fit:
    """Fit a copy of the regressor, and keep its residuals.

    X holds the covariates, Z the decisions that move the outcomes, and Y the outcomes: a row an observation.
    """
    features = np.column_stack([Z] if X is None else [X, Z])
    outcomes = np.column_stack([Y])
    fitted = clone(regressor).fit(features, outcomes)
    residuals = outcomes - fitted.predict(features).reshape(outcomes.shape)
    prices, names = np.column_stack([Z]).shape[1], tuple(getattr(X, "columns", ()))
    return Fit(fitted, residuals, abs(outcomes).mean(axis=0), prices, names)
