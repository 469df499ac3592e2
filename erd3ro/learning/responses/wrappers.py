"""Estimators that pass their work on to another: pipelines, searches and scaled targets."""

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
from .affine import Affine
from .network import Network
from .reading import read
from .registry import Response, reads
from .transformers import pass_through_all


@reads(Pipeline)
def read_pipeline(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    transformed = pass_through_all(model.steps[:-1], inputs)
    return read(model.steps[-1][1], transformed, low, high) if transformed else None


@reads(GridSearchCV, RandomizedSearchCV)
def read_search(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    return read(model.best_estimator_, inputs, low, high)


@reads(RANSACRegressor)
def read_ransac(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    return read(model.estimator_, Inputs(inputs.origin[None], inputs.directions, inputs.observed), low, high)


@reads(FrozenEstimator)
def read_frozen(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    return read(model.estimator, inputs, low, high)


@reads(TransformedTargetRegressor)
def read_scaled_target(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    if (scaling := target_map(model)) is None:
        return None
    unit, shift = scaling
    match read(model.regressor_, inputs, low, high):
        case response if (unit == 1).all() and not shift.any():
            return response
        case Affine(intercept, slope):
            return Affine(unit * intercept + shift, unit[:, None] * slope)
        case Network([*hidden, (weights, bias)]):
            return Network([*hidden, (unit[:, None] * weights, unit * bias + shift)])
    return None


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
