"""Fit and call any scikit-learn regressor in one way: (n, f) features in, (n, d) outcomes out."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.linear_model import LinearRegression
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from .tables import Table


def check_regressor(regressor: Any, label: str = "regressor") -> None:
    usable = not isinstance(regressor, type) and hasattr(regressor, "fit") and hasattr(regressor, "predict")
    if not usable or (isinstance(regressor, BaseEstimator) and is_classifier(regressor)):
        raise TypeError(
            f"Unsupported {label} {regressor!r}: give an instance of a scikit-learn regressor, "
            "with fit and predict, such as LinearRegression()."
        )


def fit_clone(regressor: Any, features: Table, outcomes: np.ndarray, weights: np.ndarray | None) -> Any:
    """A fitted copy of `regressor`; one for each outcome if it cannot learn several."""
    n, width = features.shape
    needed = max(2, width + regressor.fit_intercept) if type(regressor) is LinearRegression else 2
    if n < needed:
        raise ValueError(
            f"Too few rows: {type(regressor).__name__} on {width} columns needs at least {needed}, "
            f"and got {n}. Give more observations."
        )
    fitted = clone(regressor, safe=False)
    options = {} if weights is None else {_weight_parameter(regressor): weights}
    tags = get_tags(regressor).target_tags if isinstance(regressor, BaseEstimator) else None
    flat = outcomes.shape[1] == 1 and (tags is None or tags.single_output)
    try:
        fitted.fit(features, outcomes[:, 0] if flat else outcomes, **options)
    except ValueError as error:
        if "could not convert string" in str(error) and isinstance(features, pd.DataFrame):
            raise ValueError(
                f"The text columns {list(features.select_dtypes(exclude='number'))} of X reached a regressor "
                "that needs numbers. Encode them in a pipeline, with ColumnTransformer and OneHotEncoder."
            ) from error
        # Tags alone do not tell: many a user's estimator learns several outcomes without saying so.
        if outcomes.shape[1] == 1 or tags is None or tags.multi_output:
            raise
        fitted = MultiOutputRegressor(regressor)
        fitted.estimators_ = [fit_clone(regressor, features, y[:, None], weights) for y in outcomes.T]
    return fitted


def predict(regressor: Any, features: Table) -> np.ndarray:
    if type(regressor) is LinearRegression and "predict" not in vars(regressor):
        # Its predict() to the letter, less a validation of checked input that would be a tenth of a solve.
        values = np.asarray(features, dtype=float) @ regressor.coef_.T + regressor.intercept_
    else:
        values = np.asarray(regressor.predict(features), dtype=float)
    return values.reshape(len(features), -1)


def _weight_parameter(regressor: Any) -> str:
    if isinstance(regressor, Pipeline):
        name, last = regressor.steps[-1]
        return f"{name}__{_weight_parameter(last)}"
    wraps = any(has_fit_parameter(regressor, name) for name in ("fit_params", "params", "kwargs"))
    if not (wraps or has_fit_parameter(regressor, "sample_weight")):
        raise ValueError(
            f"{type(regressor).__name__} cannot be fitted with sample_weight. "
            "Leave the weights out, or choose a regressor that takes them."
        )
    return "sample_weight"
