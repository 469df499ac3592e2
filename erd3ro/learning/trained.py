"""A model that was trained elsewhere, and is fed the history's columns under the names that it knows."""

from __future__ import annotations

import json
import re
import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from .tables import Table

NATIVE = ("xgboost.core.Booster", "lightgbm.basic.Booster")  # they have no fit, and so are always trained
MADE_UP = re.compile(r"(Column_|[fxz])?\d+")  # what the libraries, and `Observations`, call unnamed columns
SPELLING = re.compile(r'[][<{}",:\s]')  # boosters refuse these in a name, or store "_" for them


class Trained(FrozenEstimator):
    """Fitting learns only where the model's columns are, and which of them it knows as categories."""

    columns_: list[int] | None = None  # None: as they come
    names_: list[str] | None = None
    categorical_: tuple[int, ...] = ()

    def __sklearn_clone__(self) -> Trained:
        return Trained(self.estimator)

    def __sklearn_tags__(self) -> Any:
        own = isinstance(self.estimator, BaseEstimator)
        tags = super().__sklearn_tags__() if own else get_tags(_Regressor())
        tags.target_tags.multi_output = True  # a copy for each outcome would predict them all alike
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return not isinstance(self.estimator, BaseEstimator) or super().__sklearn_is_fitted__()

    def fit(self, X: Table, y: Any, sample_weight: Any = None, **_: Any) -> Self:
        if isinstance(self.estimator, BaseEstimator):
            super().fit(X, y)  # which raises unless it has been trained
        if isinstance(X, pd.DataFrame):
            if names := trained_names(self.estimator):
                self.columns_ = _positions(names, [str(name) for name in X], type(self.estimator).__name__)
                self.names_ = names if self.columns_ else None
            self.categorical_ = _categorical(self.estimator, self.arranged(X))
        return self

    def arranged(self, X: Table) -> Table:
        if not isinstance(X, pd.DataFrame):
            return X
        if self.columns_:
            X = X.iloc[:, self.columns_].set_axis(self.names_, axis=1)
        return X.astype({X.columns[j]: "category" for j in self.categorical_})

    def predict(self, X: Table) -> np.ndarray:
        return predictions(self.estimator, self.arranged(X))


class _Regressor(RegressorMixin, BaseEstimator):
    """Lends its tags to a model that has none."""


def with_trained_parts(model: Any) -> Any:
    """`model` with a `Trained` for each frozen regressor in it. It is changed in place: give a clone."""
    if is_a(model, *NATIVE):
        return Trained(model)
    if type(model) is FrozenEstimator:
        return Trained(model.estimator) if hasattr(model.estimator, "predict") else model
    if isinstance(model, Pipeline):
        model.steps[-1] = model.steps[-1][0], with_trained_parts(model.steps[-1][1])
    elif isinstance(model, BaseEstimator) and not isinstance(model, Trained):
        for name in {"estimator", "regressor"} & vars(model).keys():
            setattr(model, name, with_trained_parts(getattr(model, name)))
    return model


def is_a(model: Any, *classes: str) -> bool:
    """`isinstance` by full names, for libraries that need not be installed."""
    return any(f"{parent.__module__}.{parent.__name__}" in classes for parent in type(model).__mro__)


def predictions(model: Any, features: Table) -> Any:
    if not is_a(model, "xgboost.core.Booster"):
        return model.predict(features)
    from xgboost import DMatrix

    named = isinstance(features, pd.DataFrame)
    return model.predict(DMatrix(features, enable_categorical=True, nthread=1), validate_features=named)


def xgboost_dump(model: Any) -> dict[str, Any]:
    booster = model.get_booster() if hasattr(model, "get_booster") else model
    return json.loads(booster.save_raw("json"))


def xgboost_trees(learner: dict[str, Any]) -> dict[str, Any]:
    """Before version 3.4, dart keeps them one level down."""
    return learner["gradient_booster"].get("gbtree", learner["gradient_booster"])["model"]


def trained_names(model: Any) -> list[str] | None:
    """Of the columns that it was trained on, if they had any."""
    if is_a(model, "lightgbm.basic.Booster"):
        names = model.feature_name()
    else:  # scikit-learn, XGBoost's own booster, CatBoost, and LightGBM before 4.5
        kept = ("feature_names_in_", "feature_names", "feature_names_", "feature_name_")
        names = next((found for name in kept if (found := getattr(model, name, None)) is not None), [])
    return None if all(MADE_UP.fullmatch(str(name)) for name in names) else [str(name) for name in names]


def _positions(trained: list[str], given: list[str], model: str) -> list[int] | None:
    """Where each trained column is among the given ones. None if only their order can tell."""
    for spell in (str, _respelt, lambda name: _respelt(name).casefold()):
        theirs, ours = [*map(spell, trained)], [*map(spell, given)]
        if len(set(theirs)) == len(theirs) and all(ours.count(name) == 1 for name in theirs):
            return [ours.index(name) for name in theirs]
    told = f"{model} was trained on the columns {trained}, but X and Z have {given}."
    if len(theirs) != len(ours) or any(name in ours and name != ours[j] for j, name in enumerate(theirs)):
        raise ValueError(f"{told} Give them the names that it was trained on; their order does not matter.")
    unmatched = [name for name, own in zip(given, ours, strict=True) if own not in theirs]
    if all(MADE_UP.fullmatch(name) for name in unmatched):
        return list(range(len(given)))
    warnings.warn(f"{told} They are taken in this order. Rename them to be matched by name.", stacklevel=2)
    return None


def _respelt(name: str) -> str:
    return SPELLING.sub("_", name)


def _categorical(model: Any, table: pd.DataFrame) -> tuple[int, ...]:
    """The columns that a booster knows as categories. Only with that dtype are labels looked up."""
    if is_a(model, "xgboost.core.Booster", "xgboost.sklearn.XGBModel"):
        learner = xgboost_dump(model)["learner"]
        marked = [j for j, kind in enumerate(learner["feature_types"]) if kind == "c"]
        if marked and not xgboost_trees(learner).get("cats", {}).get("enc"):
            if (table.dtypes == "category").any():
                warnings.warn(
                    "This XGBoost model did not store its categories, so it reads their codes. Give each "
                    "categorical column of X the categories that it was trained on, in their order.",
                    stacklevel=2,
                )
            return ()
        return tuple(marked)
    if is_a(model, "lightgbm.basic.Booster", "lightgbm.sklearn.LGBMModel"):
        return _holding(getattr(model, "booster_", model), table)
    return ()


def _holding(booster: Any, table: pd.DataFrame) -> tuple[int, ...]:
    """LightGBM stores a list of labels for each categorical column, but not always which column that is."""
    if (stored := booster.pandas_categorical) is None:  # it was trained on an array of codes
        return ()
    labelled = {j for j, dtype in enumerate(table.dtypes) if not pd.api.types.is_numeric_dtype(dtype)}
    if len(labelled) < len(stored):
        infos = booster.dump_model(1)["feature_infos"]
        labelled |= {j for j, name in enumerate(booster.feature_name()) if infos.get(name, {}).get("values")}
    if len(labelled) != len(stored):
        raise ValueError(
            f"This LightGBM model was trained on {len(stored)} categorical columns, and X has "
            f"{len(labelled)}. Give those columns, and no others, the dtype 'category'."
        )
    return tuple(sorted(labelled))
