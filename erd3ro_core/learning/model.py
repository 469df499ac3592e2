"""The residual model: scenario k at (x, z) is  clip(f(x, z) + s(x, z) * residual_k, lower, upper)."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression

from .fitting import check_regressor, fit_clone, predict
from .forecast import Forecast, NoPrediction
from .inputs import Inputs
from .leave_one_out import jackknife_residuals
from .observations import Observations
from .own_price import OwnPrice, check_pairing
from .tables import Columns, Table

SCALE_FLOOR = 0.1  # of the mean absolute residual: a fitted scale may reach zero, and it is a divisor


class ResidualModel(BaseEstimator):
    """A regression of the outcomes Y on covariates X and decisions Z, with its residuals as scenarios.

    regressor: any scikit-learn regressor; it is cloned, and fitted on the raw columns [X, Z]. OLS if None.
    support: (lower, upper), a box for the outcomes. Scenarios are projected onto it, and the
        Wasserstein ball holds only distributions on it, unless `projection_only`.
    residuals: "in-sample", or "jackknife" for each row's residual from a fit without it. That is in
        closed form for OLS and the kernel, and by `folds` folds for the rest.
    scale: a second regressor, fitted to the absolute residuals, for errors whose size varies.
        It sees X (`scale_on="covariates"`) or [X, Z] (`"all"`, for one decision).

    After `fit`: `regressor_`, `scale_`, `residuals_` (divided by their scale), their `probabilities_`,
    and `n_skipped_`, the number of rows that have no jackknife residual.
    """

    def __init__(
        self,
        regressor: Any = None,
        support: Any = None,
        *,
        projection_only: bool = False,
        residuals: str = "in-sample",
        folds: int = 10,
        scale: Any = None,
        scale_on: str = "covariates",
    ) -> None:
        self.regressor = regressor
        self.support = support
        self.projection_only = projection_only
        self.residuals = residuals
        self.folds = folds
        self.scale = scale
        self.scale_on = scale_on

    def fit(self, X: Any, Z: Any, Y: Any, sample_weight: Any = None) -> Self:
        """X and Z may be None; with both None the scenarios are Y itself. Rows of weight 0 are dropped."""
        return self._fit(Observations.read(X, Z, Y, sample_weight))

    def predict(self, X: Any = None, Z: Any = None) -> np.ndarray:
        """The mean outcomes, a row for each row of X and Z; NaN where the regressor has no prediction."""
        data = self._fitted_data()
        if self.regressor_ is None:
            return (self.probabilities_ @ self.residuals_)[None]
        Z = data.z.match(Z) if data.z.width else None
        X = data.x.match(X) if data.x.width else _no_covariates(X, len(Z))
        if Z is not None and len(X) != len(Z):
            raise ValueError(f"X has {len(X)} rows and Z has {len(Z)}; give one row of each a prediction.")
        return predict(self.regressor_, data.join(X, np.empty((len(X), 0)) if Z is None else Z))

    def scenarios(self, x: Any = None, z: Any = None) -> np.ndarray:
        """One scenario a residual, at covariates `x` and the influencing decisions `z`."""
        forecast = self.forecast(x)
        return forecast.scenarios(self._data.z.match_row(z)[0] if forecast.n_decisions else np.empty(0))

    def forecast(self, x: Any = None) -> Forecast:
        """The model with its covariates fixed, which is all that a solve needs of it."""
        data = self._fitted_data()
        covariates = data.x.match_row(x) if data.x.width else _no_covariates(x, 1)
        k = data.z.width
        row = data.join(covariates, np.zeros((1, k)))
        return Forecast(
            residuals=self.residuals_,
            probabilities=self.probabilities_,
            lower=self._lower,
            upper=self._upper,
            projection_only=bool(self.projection_only),
            decision_names=data.z.names,
            outcome_names=data.y.names,
            inputs=Inputs(row, np.eye(row.shape[1], k, k - row.shape[1]), self._observed),
            regressor=self.regressor_,
            scale=self.scale_,
            scale_varies=self._scale_varies,
            scale_floor=self._scale_floor,
        )

    def _fit(self, data: Observations, ready: tuple[Any, np.ndarray] | None = None) -> Self:
        """`ready` is the fitted regressor and its fitted values, where a closed form gives them.

        Nothing is stored until all has succeeded, so a failed fit leaves the last one whole.
        """
        self._check_options(data)
        lower, upper = _read_support(self.support, data.y)
        regressor, residuals = self._regress(data, ready)
        usable, known = data, np.isfinite(residuals).all(axis=1)
        if not known.all():
            usable, residuals = data.take(known), residuals[known]
        scale, floor = None, np.zeros(data.y.width)
        if self.scale is not None:
            scale, floor, residuals = self._standardize(usable, residuals)
        self._data, self._lower, self._upper = data, lower, upper
        self._observed = np.array([[f(column) for column in data.decisions.T] for f in (np.min, np.max)])
        self.regressor_, self.residuals_, self.probabilities_ = regressor, residuals, usable.probabilities
        self.scale_, self._scale_floor = scale, floor
        self._scale_varies = scale is not None and self.scale_on == "all" and data.z.width > 0
        self.n_skipped_ = len(data) - len(usable)
        return self

    def _regress(self, data: Observations, ready: tuple[Any, np.ndarray] | None) -> tuple[Any, np.ndarray]:
        if not data.features.shape[1]:
            return None, data.outcomes
        template = LinearRegression() if self.regressor is None else self.regressor
        regressor, fitted_values = ready or _fit_and_predict(template, data.features, data)
        residuals = data.outcomes - fitted_values
        if self.residuals == "jackknife":
            residuals = jackknife_residuals(template, regressor, data, residuals, self.folds)
            if np.isnan(residuals).any(axis=1).all():
                raise NoPrediction(
                    "No row can be predicted from the others, so there is no jackknife residual. "
                    "Give the kernel a larger bandwidth."
                )
        return regressor, residuals

    def _standardize(self, data: Observations, residuals: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
        features = data.features if self.scale_on == "all" else data.covariates
        if not features.shape[1]:
            raise ValueError("The scale model has no columns to learn from. Give X, or Z and scale_on='all'.")
        scale, sizes = _fit_and_predict(self.scale, features, replace(data, outcomes=abs(residuals)))
        typical = data.probabilities @ abs(residuals)
        floor = np.where(typical > 0, SCALE_FLOOR * typical, 1.0)
        return scale, floor, residuals / np.maximum(sizes, floor)

    def _check_options(self, data: Observations) -> None:
        for label, regressor in (("regressor", self.regressor), ("scale regressor", self.scale)):
            if regressor is not None:
                check_regressor(regressor, label)
        if self.residuals not in ("in-sample", "jackknife"):
            raise ValueError(f"residuals must be 'in-sample' or 'jackknife', not {self.residuals!r}.")
        if not isinstance(self.folds, Integral) or self.folds < 2:
            raise ValueError(f"folds must be an integer of at least 2, not {self.folds!r}.")
        if self.scale_on not in ("covariates", "all"):
            raise ValueError(f"scale_on must be 'covariates' or 'all', not {self.scale_on!r}.")
        if self.scale is not None and self.scale_on == "all" and data.z.width > 1:
            raise ValueError(
                f"The scale can depend on one decision, and Z has {data.z.width}. Use scale_on='covariates'."
            )
        if isinstance(self.regressor, OwnPrice):
            check_pairing(data.z, data.y)

    def _fitted_data(self) -> Observations:
        if not hasattr(self, "residuals_"):
            raise NotFittedError("This ResidualModel is not fitted yet. Call fit(X, Z, Y) first.")
        return self._data


def _fit_and_predict(template: Any, features: Table, data: Observations) -> tuple[Any, np.ndarray]:
    regressor = fit_clone(template, features, data.outcomes, data.weights)
    values, name = predict(regressor, features), type(template).__name__
    if values.shape[1] != data.y.width:
        raise ValueError(f"{name} predicts {values.shape[1]} outcomes, but Y has {data.y.width} columns.")
    if not np.isfinite(values).all():
        raise ValueError(f"{name} predicts NaN or infinity on its own data. Rescale them, or change it.")
    return regressor, values


def _no_covariates(given: Any, rows: int) -> np.ndarray:
    if given is not None and np.size(given):
        raise ValueError("Covariates were given, but the model was fitted with X=None. Leave them out.")
    return np.empty((rows, 0))


def _read_support(support: Any, outcomes: Columns) -> tuple[np.ndarray, np.ndarray]:
    def side(bound: Any, default: float) -> np.ndarray:
        if isinstance(bound, pd.Series | Mapping) and outcomes.names:
            by_name = {str(name): value for name, value in bound.items()}
            bound = [by_name.pop(name, default) for name in outcomes.names]
            if by_name:
                raise ValueError(f"{list(by_name)} are not among the columns {outcomes.names}")
        entries = [default if entry is None else entry for entry in np.atleast_1d(bound)]
        return np.full(outcomes.width, entries, dtype=float)

    try:
        low, high = (None, None) if support is None else support
        lower, upper = side(low, -np.inf), side(high, np.inf)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"support must be (lower, upper), each a number or {outcomes.width} numbers, "
            f"such as (0, numpy.inf): {error}."
        ) from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"The support is empty: its bounds {lower} and {upper} are crossed or NaN.")
    return lower, upper
