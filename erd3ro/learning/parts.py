"""The estimators that do the learning inside a fitted regressor, and the steps that lead to each."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression, RANSACRegressor
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from .least_squares import Design
from .own_price import OwnPrice
from .responses.wrappers import target_map
from .tables import Table, as_matrix, as_pandas, take_columns


class Part(NamedTuple):
    estimator: Any
    steps: tuple[Any, ...]  # fitted transformers
    outcomes: list[int]  # the columns of Y that it predicts
    bent: bool  # whether it learnt a nonlinear function of them, such as their logarithm

    def transform(self, features: Table) -> Table:
        for step in self.steps:
            features = as_pandas(step.transform(features.copy()))
        return features

    def ending_in(self, last: Any) -> Any:
        return make_pipeline(*self.steps, last) if self.steps else last


def parts_of(model: Any, outcomes: list[int], steps: tuple = (), bent: bool = False) -> Iterator[Part]:
    if isinstance(model, Pipeline):
        used = (step for _, step in model.steps[:-1] if step not in (None, "passthrough"))
        yield from parts_of(model[-1], outcomes, (*steps, *used), bent)
    elif isinstance(model, GridSearchCV | RandomizedSearchCV):
        yield from parts_of(model.best_estimator_, outcomes, steps, bent)
    elif isinstance(model, RANSACRegressor):
        yield from parts_of(model.estimator_, outcomes, (*steps, FunctionTransformer(np.asarray)), bent)
    elif isinstance(model, TransformedTargetRegressor):
        yield from parts_of(model.regressor_, outcomes, steps, bent or target_map(model) is None)
    elif isinstance(model, MultiOutputRegressor):
        for own, outcome in zip(model.estimators_, outcomes, strict=True):
            yield from parts_of(own, [outcome], steps, bent)
    elif isinstance(model, OwnPrice):
        for own, outcome, columns in zip(model.estimators_, outcomes, model.columns_, strict=True):
            selection = FunctionTransformer(take_columns, kw_args={"columns": columns})
            yield from parts_of(own, [outcome], (*steps, selection.set_output(transform="default")), bent)
    else:
        yield Part(model, steps, outcomes, bent)


def warn_of_lost_rank(regressor: Any, features: Table, shares: np.ndarray, d: int) -> None:
    """Warn if a user's LinearRegression dropped a direction that it would keep in other units."""
    for part in parts_of(regressor, list(range(d))):
        model = part.estimator
        if not isinstance(model, LinearRegression) or getattr(model, "rank_", np.inf) >= model.n_features_in_:
            continue
        table = part.transform(features)
        design = Design(as_matrix(table, "X"), shares, model.fit_intercept)
        if design.rank > model.rank_:
            names = [repr(name) for name in getattr(table, "columns", range(table.shape[1]))]
            varying = [j for j in design.spreads.argsort() if design.spreads[j]]
            narrow, wide = ", ".join(names[j] for j in varying[: design.rank - model.rank_]), varying[-1]
            warnings.warn(
                f"LinearRegression lost rank, so its slopes are wrong: column {narrow} varies too little "
                f"beside column {names[wide]}. Put a StandardScaler before it, or use the default regressor.",
                stacklevel=3,
            )
