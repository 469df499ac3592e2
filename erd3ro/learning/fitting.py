"""Fit and call any scikit-learn regressor in one way: (n, f) features in, (n, d) outcomes out."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from .least_squares import ORDINARY
from .observations import Observations
from .tables import Table, take_rows
from .trained import NATIVE, Trained, is_a, predictions, with_trained_parts

RESERVED = re.compile(r'[][<{}",:]')  # XGBoost or LightGBM refuses a column whose name has one of these
BETTER_ORDER = 0.25  # of the squared error: outcomes that fit this well in another order look swapped


class NoPrediction(ValueError):
    """The regressor has no prediction where one is needed, as in an empty kernel window."""


class TooFewRows(ValueError):
    """The regressor cannot be fitted to so few."""


def check_regressor(regressor: Any, label: str = "regressor") -> None:
    usable = not isinstance(regressor, type) and hasattr(regressor, "fit") and hasattr(regressor, "predict")
    if not (usable or is_a(regressor, *NATIVE)) or _classifies(regressor):
        raise TypeError(
            f"Unsupported {label} {regressor!r}: give an instance of a scikit-learn regressor, "
            "with fit and predict, such as LinearRegression()."
        )


def _classifies(model: Any) -> bool:
    if isinstance(model, Pipeline | FrozenEstimator):  # whose tags a native booster inside cannot supply
        return _classifies(model[-1] if isinstance(model, Pipeline) else model.estimator)
    return isinstance(model, BaseEstimator) and is_classifier(
        model if type(model) in ORDINARY else template_of(model)
    )


def template_of(regressor: Any) -> Any:
    """An unfitted copy, in which a model that was trained elsewhere finds its columns by name."""
    return with_trained_parts(regressor if is_a(regressor, *NATIVE) else clone(regressor, safe=False))


def fit_clone(regressor: Any, features: Table, outcomes: np.ndarray, weights: np.ndarray | None) -> Any:
    """A fitted copy of `regressor`; one for each outcome if it cannot learn several."""
    n, width = features.shape
    needed = max(2, width + regressor.fit_intercept) if type(regressor) in ORDINARY else 2
    if n < needed:
        raise TooFewRows(
            f"Too few rows: {type(regressor).__name__} on {width} columns needs at least {needed}, "
            f"and got {n}. Give more observations."
        )
    model = template_of(regressor)
    tags = get_tags(model).target_tags if isinstance(model, BaseEstimator) else None
    flat = outcomes.shape[1] == 1 and (tags is None or tags.single_output)
    try:
        if outcomes.shape[1] == 1 or not _takes_one_outcome(model):
            return _fit(_respelling(model, features), features, outcomes[:, 0] if flat else outcomes, weights)
    except (ValueError, TypeError) as error:
        _explain(error, features)
        # Tags alone do not tell: many a user's estimator learns several outcomes without saying so, and
        # a pipeline has the tags of its last step.
        wrapper = type(regressor).__module__.startswith("sklearn.")
        if outcomes.shape[1] == 1 or tags is None or tags.multi_output and not wrapper:
            raise
        if isinstance(_innermost(model), Trained):
            raise
    fitted = MultiOutputRegressor(regressor)
    fitted.estimators_ = [fit_clone(regressor, features, y[:, None], weights) for y in outcomes.T]
    return fitted


def fit_and_predict(template: Any, data: Observations) -> tuple[Any, np.ndarray]:
    regressor = fit_clone(template, data.features, data.outcomes, data.weights)
    values, name = predict(regressor, data.features), type(template).__name__
    if values.shape[1] != data.y.width:
        raise ValueError(f"{name} predicts {values.shape[1]} outcomes, but Y has {data.y.width} columns.")
    if not np.isfinite(values).all():
        raise ValueError(f"{name} predicts NaN or infinity on its own data. Rescale them, or change it.")
    return regressor, values


def warn_of_swapped_outcomes(regressor: Any, data: Observations) -> None:
    """A trained model keeps no names for its outcomes, so only their values can show a wrong order."""
    if data.y.width == 1 or not isinstance(_innermost(regressor), Trained):
        return
    errors = cdist(predict(regressor, data.features).T, data.outcomes.T, "sqeuclidean")
    outputs, columns = linear_sum_assignment(errors)
    if errors[outputs, columns].sum() < BETTER_ORDER * errors.trace():
        order = [data.y.names[j] if data.y.names else j for j in columns.tolist()]
        warnings.warn(
            f"The trained model fits Y far better with its columns in the order {order}. Outcomes are "
            "matched by position, so give Y's columns in the order that the model was trained on.",
            stacklevel=3,
        )


def predict(regressor: Any, features: Table) -> np.ndarray:
    if type(regressor) in ORDINARY and "predict" not in vars(regressor):
        # Its predict() to the letter, less a validation of checked input that would be a tenth of a solve.
        values = np.asarray(features, dtype=float) @ regressor.coef_.T + regressor.intercept_
    else:
        values = np.asarray(predictions(regressor, features.copy()), dtype=float)  # it may overwrite them
    return values.reshape(features.shape[0], -1)


def predict_known(regressor: Any, features: Table, d: int) -> np.ndarray:
    """NaN in the rows that predict() refuses, such as those with a label that it never saw."""
    try:
        return predict(regressor, features)
    except ValueError:
        if len(features) == 1:
            return np.full((1, d), np.nan)
    halves = np.array_split(np.arange(len(features)), 2)
    return np.vstack([predict_known(regressor, take_rows(features, half), d) for half in halves])


def _fit(model: Any, features: Table, outcomes: np.ndarray, weights: np.ndarray | None) -> Any:
    """It gets copies, because copy_X=False and its like overwrite the data."""
    routing = get_config()["enable_metadata_routing"] and _wrapped(model) is not None
    options = {} if weights is None else {"sample_weight" if routing else _weight_name(model): weights.copy()}
    try:
        model.fit(features.copy(), outcomes.copy(), **options)
    except ValueError as error:  # by its text, because a search wraps the errors of its fits
        if not (routing and "UnsetMetadataPassedError" in repr(error)):
            raise
        with config_context(enable_metadata_routing=False):  # the last step then gets the weights
            return _fit(model, features, outcomes, weights)
    return model


def _wrapped(model: Any) -> Any:
    """The estimator to which a pipeline, a search or a target scaler hands its keywords, or None."""
    if isinstance(model, Pipeline):
        return model[-1]
    hands_on = any(has_fit_parameter(model, name) for name in ("fit_params", "params"))
    return getattr(model, "estimator", getattr(model, "regressor", None)) if hands_on else None


def _weight_name(model: Any) -> str:
    if (inner := _wrapped(model)) is not None:
        return (f"{model.steps[-1][0]}__" if isinstance(model, Pipeline) else "") + _weight_name(inner)
    if not any(
        has_fit_parameter(model, name) for name in ("sample_weight", "fit_params", "params", "kwargs")
    ):
        raise ValueError(
            f"{type(model).__name__} cannot be fitted with sample_weight. "
            "Leave the weights out, or choose a regressor that takes them."
        )
    return "sample_weight"


def _innermost(model: Any) -> Any:
    return model if isinstance(model, Trained) or (inner := _wrapped(model)) is None else _innermost(inner)


def _takes_one_outcome(model: Any) -> bool:
    """CatBoost's losses do, but for those named "Multi...". Its error is of no class that could be told."""
    if isinstance(model, MultiOutputRegressor) or not is_a(
        last := _innermost(model), "catboost.core.CatBoost"
    ):
        return False
    options = last.get_params()
    return not str(options.get("objective", options.get("loss_function"))).startswith("Multi")


def _respelling(model: Any, features: Table) -> Any:
    """A booster gets a step before it that respells column names such as price[north]."""
    last = model
    if not any(RESERVED.search(str(name)) for name in getattr(features, "columns", ())):
        return model
    if isinstance(_innermost(model), Trained):
        return model
    while (inner := _wrapped(last)) is not None:
        if isinstance(last, Pipeline) and last is not model:  # its steps may ask for the names as they are
            return model
        last = inner
    if not any(parent.__module__.startswith(("xgboost.", "lightgbm.")) for parent in type(last).__mro__):
        return model
    if isinstance(model, Pipeline):
        return Pipeline([*model.steps[:-1], ("respell", FunctionTransformer(respell)), model.steps[-1]])
    return make_pipeline(FunctionTransformer(respell), model)


def respell(table: Table) -> Table:
    is_frame = isinstance(table, pd.DataFrame)
    return table.rename(columns=lambda name: RESERVED.sub("_", str(name))) if is_frame else table


def _explain(error: Exception, features: Table) -> None:
    """Raise a clearer error where the cause is in X."""
    if re.search("could not (convert string|be promoted)", str(error)) and isinstance(features, pd.DataFrame):
        raise ValueError(
            f"The text columns {list(features.select_dtypes(exclude=['number', 'bool']))} of X reached a "
            "regressor that needs numbers. Encode them in a pipeline, with OneHotEncoder."
        ) from error
    if "contains NaN" in str(error) and len(missing := np.argwhere(pd.isna(features))):
        raise ValueError(
            f"X has NaN or infinite values ({len(missing)}, the first at row {missing[0, 0]}, column "
            f"{missing[0, 1]}), which the regressor refuses. Drop them, or put a SimpleImputer before it."
        ) from error
