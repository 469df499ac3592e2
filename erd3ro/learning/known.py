"""The true regression function in place of a fitted one: the paper's FI-DD-SAA."""

from __future__ import annotations

from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin

from .tables import Table


class KnownRegression(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A formula for the mean outcomes, in place of a regression. Fitting it learns nothing.

    Parameters
    ----------
    function : callable
        Takes a table with the columns of X and then of Z, and returns the mean outcomes for each row.
    affine : bool
        Declares that at any fixed covariates the formula is a constant plus a multiple of each decision.
        A solve can then prove its answer. The claim is checked at a few points.

    Examples
    --------
    >>> truth = er.KnownRegression(lambda rows: 100 - 10 * rows[:, -1], affine=True)
    >>> er.ResidualModel(truth).fit(None, [2, 4], [83, 59]).residuals_.ravel()
    array([ 3., -1.])
    """

    def __init__(self, function: Callable[[Table], ArrayLike], affine: bool = False) -> None:
        self.function = function
        self.affine = affine

    def fit(self, X: Table, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        if not callable(self.function):
            raise TypeError(f"KnownRegression needs a function of the features, not {self.function!r}.")
        self.n_features_in_ = np.shape(X)[1]
        return self

    def predict(self, X: Table) -> np.ndarray:
        means = np.asarray(self.function(X), dtype=float)
        if means.shape[:1] != (len(X),):
            raise ValueError(
                f"The function returned shape {means.shape} for {len(X)} rows; return a row each."
            )
        return means
