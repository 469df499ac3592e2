"""Estimators that pass their work on to another: pipelines, searches and transformed targets."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import RANSACRegressor
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MaxAbsScaler,
    MinMaxScaler,
    RobustScaler,
    StandardScaler,
)

from ..inputs import Inputs
from ..trained import Trained
from .affine import Affine
from .curve import Curve
from .logarithms import exponential_of, read_in_logs
from .network import Network
from .reading import read
from .registry import Response, reads
from .staircase import staircase_of
from .transformers import pass_through_all


@reads(Pipeline)
def read_pipeline(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    if transformed := pass_through_all(model.steps[:-1], inputs):
        return read(model.steps[-1][1], transformed, low, high)
    return read_in_logs(model, inputs, low, high)


@reads(GridSearchCV, RandomizedSearchCV)
def read_search(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    return read(model.best_estimator_, inputs, low, high)


@reads(RANSACRegressor)
def read_ransac(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    return read(model.estimator_, Inputs(inputs.origin[None], inputs.directions, inputs.observed), low, high)


@reads(FrozenEstimator, Trained)
def read_frozen(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    if isinstance(model, Trained):
        directions = inputs.directions[model.columns_ or slice(None)]
        inputs = replace(inputs, row=model.arranged(inputs.row), directions=directions)
    return read(model.estimator, inputs, low, high)


@reads(TransformedTargetRegressor)
def read_transformed_target(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    inner, scaling = read(model.regressor_, inputs, low, high), target_map(model)
    if scaling is None:
        function = model.transformer_
        if isinstance(inner, Affine | Curve) and type(function) is FunctionTransformer:
            inverse = partial(function.inverse_func, **function.inv_kw_args or {})
            return exponential_of(inverse, Curve.of(inner))
        return staircase_of(inner, model, inputs)
    unit, shift = scaling
    match inner:
        case _ if (unit == 1).all() and not shift.any():
            return inner
        case Affine(intercept, slope):
            return Affine(unit * intercept + shift, unit[:, None] * slope)
        case Curve(level, linked):
            curve = inner.stretched(np.where(linked, 1, unit), linked * np.log(unit))
            return replace(curve, level=unit * level + shift)
        case Network([*hidden, (weights, bias)]):
            return Network([*hidden, (unit[:, None] * weights, unit * bias + shift)])
    return staircase_of(inner, model, inputs)


def target_map(model: TransformedTargetRegressor) -> tuple[np.ndarray, np.ndarray] | None:
    """The unit and shift that take the inner regressor's predictions to outcomes, if the map is affine."""
    scaler = model.transformer_
    if type(scaler) is FunctionTransformer and scaler.inverse_func is None:
        return np.ones(1), np.zeros(1)
    if type(scaler) not in (StandardScaler, MinMaxScaler, MaxAbsScaler, RobustScaler):
        return None
    shift = scaler.inverse_transform(np.zeros((1, scaler.n_features_in_)))[0]
    unit = np.ones(len(shift)) if scaler.scale_ is None else scaler.scale_
    return 1 / unit if type(scaler) is MinMaxScaler else unit, shift
