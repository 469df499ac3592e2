"""The true regression function in place of a fitted one: the paper's FI-DD-SAA."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin


class KnownRegression(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """`function` maps rows of features [X, Z] to mean outcomes, and fitting learns nothing.

    `affine=True` declares it affine in the decisions at any fixed covariates, which makes solves exact.
    """

    def __init__(self, function: Callable[[Any], Any], affine: bool = False) -> None:
        self.function = function
        self.affine = affine

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        if not callable(self.function):
            raise TypeError(f"KnownRegression needs a function of the features, not {self.function!r}.")
        self.n_features_in_ = np.shape(X)[1]
        return self

    def predict(self, X: Any) -> np.ndarray:
        means = np.asarray(self.function(X), dtype=float)
        if means.shape[:1] != (len(X),):
            raise ValueError(
                f"The function returned shape {means.shape} for {len(X)} rows; return a row each."
            )
        return means
