"""One regression an outcome, each seeing only its own decision."""

from __future__ import annotations

from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .fitting import check_regressor, fit_clone, predict
from .tables import Columns, Table, read_table, read_weights, take_columns

ANY_FEATURES = {"dtype": None, "ensure_all_finite": False}  # text and gaps are for the regressor to judge


class OwnPrice(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Fit a copy of `regressor` for each outcome j, on the covariates and decision j alone.

    Use it for products whose demand does not depend on each other's prices. Column j of Z belongs to
    column j of Y. Outside a `ResidualModel`, the decisions are the last columns of the features.

    Parameters
    ----------
    regressor : scikit-learn regressor
        What to fit for each outcome.

    Attributes
    ----------
    estimators_ : list
        The fitted copies, in the order of the outcomes.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> prices, demands = [[2, 5], [3, 3], [4, 4]], [[80, 25], [70, 35], [60, 30]]
    >>> er.OwnPrice(LinearRegression()).fit(prices, demands).predict([[5, 2]]).round()
    array([[50., 40.]])
    """

    def __init__(self, regressor: BaseEstimator) -> None:
        self.regressor = regressor

    def fit(self, X: Table, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        check_regressor(self.regressor)
        table, y = validate_data(self, X, y, multi_output=True, ensure_min_samples=2, **ANY_FEATURES)
        X, Y = X if isinstance(X, pd.DataFrame) else table, read_table(y, "y")[0]
        weights = None if sample_weight is None else read_weights(sample_weight, len(Y))
        shared = X.shape[1] - Y.shape[1]
        if shared < 0:
            raise ValueError(
                f"OwnPrice needs a decision for each of {Y.shape[1]} outcomes; got {X.shape[1]}."
            )
        self.columns_ = [[*range(shared), shared + j] for j in range(Y.shape[1])]
        self.estimators_ = [
            fit_clone(self.regressor, take_columns(X, columns), Y[:, [j]], weights)
            for j, columns in enumerate(self.columns_)
        ]
        self._shape = np.shape(y)[1:]
        return self

    def predict(self, X: Table) -> np.ndarray:
        check_is_fitted(self)
        if not (isinstance(X, pd.DataFrame | np.ndarray) and X.shape[1:] == (self.n_features_in_,)):
            X = validate_data(self, X, reset=False, **ANY_FEATURES)
        parts = zip(self.estimators_, self.columns_, strict=True)
        means = np.hstack([predict(part, take_columns(X, columns)) for part, columns in parts])
        return means if self._shape else means[:, 0]


def check_pairing(decisions: Columns, outcomes: Columns) -> None:
    """Refuse data in which decision j is visibly not outcome j's own."""
    if decisions.width != outcomes.width:
        raise ValueError(
            f"OwnPrice needs one decision for each outcome, but Z has {decisions.width} columns "
            f"and Y has {outcomes.width}. With one shared price, use the regressor by itself."
        )
    prices, sites = (
        [name.partition("[")[2].removesuffix("]") or name for name in columns.names or []]
        for columns in (decisions, outcomes)
    )
    if prices != sites and sorted(prices) == sorted(sites):
        raise ValueError(f"OwnPrice pairs columns by position. Put the columns of Z in Y's order, {sites}.")
