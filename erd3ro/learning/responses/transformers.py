"""Follow the decisions through a pipeline's transformers, for as long as they provably stay affine.

A rule gives the directions of a transformer's output from those of its input, or None if it bends them.
What never sees a decision needs no rule: its own transform() is called.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn import feature_selection as selection
from sklearn import get_config, preprocessing
from sklearn.compose import ColumnTransformer
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.frozen import FrozenEstimator
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.pipeline import FeatureUnion, Pipeline

from ..inputs import Inputs
from ..tables import as_pandas
from .registry import look_up
from .tracing import trace


def pass_through_all(steps: list[tuple[str, Any]], inputs: Inputs) -> Inputs | None:
    for _, transformer in steps:
        if (outputs := _pass_through(transformer, inputs)) is None:
            return None
        inputs = outputs
    return inputs


def _pass_through(transformer: Any, inputs: Inputs) -> Inputs | None:
    if transformer is None or transformer == "passthrough":
        return inputs
    if type(transformer) is FrozenEstimator:
        return _pass_through(transformer.estimator, inputs)
    sparse = False
    rule, directions = look_up(RULES, transformer) or _unknown, None
    if inputs.directions.any() and (directions := rule(transformer, inputs)) is None:
        return None
    if (
        rule is _standard and not inputs.sparse and _returns_arrays(transformer)
    ):  # the common case, spared the validation
        row = (inputs.origin - (transformer.mean_ if transformer.with_mean else 0))[None]
        row = row if transformer.scale_ is None else row / transformer.scale_
    else:
        row = transformer.transform(sp.csr_matrix(inputs.row) if inputs.sparse else inputs.row.copy())
        row = row.toarray() if (sparse := sp.issparse(row)) else as_pandas(row)
    if directions is None:
        directions = np.zeros((np.shape(row)[-1], inputs.directions.shape[1]))
    elif np.ndim(row) != 2 or not isinstance(row, np.ndarray | pd.DataFrame):
        return None
    return replace(inputs, row=row, directions=directions, sparse=sparse)


def _returns_arrays(transformer: Any) -> bool:
    return (
        not hasattr(transformer, "_sklearn_output_config") and get_config()["transform_output"] == "default"
    )


def _standard(scaler: Any, inputs: Inputs) -> np.ndarray:
    return inputs.directions if scaler.scale_ is None else inputs.directions / scaler.scale_[:, None]


def _divided(scaler: Any, inputs: Inputs) -> np.ndarray | None:
    return None if getattr(scaler, "clip", False) else _standard(scaler, inputs)


def _min_max(scaler: Any, inputs: Inputs) -> np.ndarray | None:
    return None if scaler.clip else inputs.directions * scaler.scale_[:, None]


def _projection(model: Any, inputs: Inputs) -> np.ndarray:
    directions = model.components_ @ inputs.directions
    if getattr(model, "whiten", False):
        directions /= np.sqrt(model.explained_variance_).clip(min=np.finfo(float).eps)[:, None]
    return directions


def _selection(selector: Any, inputs: Inputs) -> np.ndarray:
    return inputs.directions[selector.get_support()]


def _imputation(imputer: Any, inputs: Inputs) -> np.ndarray | None:
    """A decision is never NaN, so it passes untouched. But neighbours would fill a gap by it."""
    simple = isinstance(imputer, SimpleImputer)
    if not pd.isna(imputer.missing_values) or not simple and np.isnan(inputs.origin).any():
        return None
    if pd.isna(imputer.statistics_).any() if simple else not imputer._valid_mask.all():  # it drops a column
        return None
    indicators = len(imputer.indicator_.features_) if imputer.add_indicator else 0
    return np.pad(inputs.directions, [(0, indicators), (0, 0)])


def _polynomial(model: Any, inputs: Inputs) -> np.ndarray | None:
    """Products of covariates with one decision are affine once the covariates are fixed."""
    moving, powers = inputs.moving, model.powers_
    if powers[:, moving].sum(axis=1).max() > 1:
        return None
    factors = (inputs.origin[~moving] ** powers[:, ~moving]).prod(axis=1)
    return factors[:, None] * (powers[:, moving] @ inputs.directions[moving])


def _function(model: Any, inputs: Inputs) -> np.ndarray | None:
    if model.func is None:
        return inputs.directions
    if model.validate:
        inputs = replace(inputs, row=inputs.origin[None], sparse=False)
    return trace(lambda row: model.func(row, **model.kw_args or {}), inputs)


def _unknown(transformer: Any, inputs: Inputs) -> np.ndarray | None:
    return trace(transformer.transform, inputs)


def _chain(pipeline: Any, inputs: Inputs) -> np.ndarray | None:
    outputs = pass_through_all(pipeline.steps, inputs)
    return outputs.directions if outputs else None


def _union(union: Any, inputs: Inputs) -> np.ndarray | None:
    blocks = []
    for name, transformer in union.transformer_list:
        if transformer != "drop":
            if (outputs := _pass_through(transformer, inputs)) is None:
                return None
            blocks.append(outputs.directions * (union.transformer_weights or {}).get(name, 1))
    return np.vstack(blocks)


def _by_column(model: Any, inputs: Inputs) -> np.ndarray | None:
    width = max(place.stop for place in model.output_indices_.values())
    directions = np.zeros((width, inputs.directions.shape[1]))
    for name, transformer, _ in model.transformers_:
        columns = model._transformer_to_input_indices[name]
        if transformer == "drop" or not inputs.directions[columns].any():
            continue
        if (outputs := _pass_through(transformer, inputs.select(columns))) is None:
            return None
        weight = (model.transformer_weights or {}).get(name, 1)
        directions[model.output_indices_[name]] = weight * outputs.directions
    return directions


SELECTORS = (
    selection.RFE, selection.RFECV, selection.SelectFromModel, selection.SelectKBest,
    selection.SelectPercentile, selection.SequentialFeatureSelector, selection.VarianceThreshold,
)  # fmt: skip
RULES: dict[type, Callable[[Any, Inputs], np.ndarray | None]] = {
    preprocessing.StandardScaler: _standard,
    preprocessing.RobustScaler: _divided,
    preprocessing.MaxAbsScaler: _divided,
    preprocessing.MinMaxScaler: _min_max,
    preprocessing.PolynomialFeatures: _polynomial,
    preprocessing.FunctionTransformer: _function,
    PCA: _projection,
    TruncatedSVD: _projection,
    SimpleImputer: _imputation,
    KNNImputer: _imputation,
    Pipeline: _chain,
    FeatureUnion: _union,
    ColumnTransformer: _by_column,
    **dict.fromkeys(SELECTORS, _selection),
}
