"""The residual model: scenario k at (x, z) is  clip(f(x, z) + s(x, z) * residual_k, lower, upper)."""

from __future__ import annotations

from functools import cached_property
from numbers import Integral
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from .fitting import (
    check_regressor,
    fit_and_predict,
    predict,
    predict_known,
    template_of,
    warn_of_swapped_outcomes,
)
from .forecast import Forecast
from .inputs import Inputs
from .least_squares import LeastSquares
from .leave_one_out import jackknife_residuals
from .observations import Observations
from .own_price import OwnPrice, check_pairing
from .parts import warn_of_lost_rank
from .responses import NUMERIC
from .scales import Scale, fit_scale, in_proportion
from .standard_errors import SamplingError
from .summary import ShowsFit
from .tables import Data, Row


class _Options(NamedTuple):
    """Those that are still needed after a fit."""

    template: Any
    jackknife: bool
    folds: int
    projection_only: bool


class ResidualModel(ShowsFit):
    """A regression of the outcomes Y on covariates X and decisions Z, with its residuals as scenarios.

    A scenario at covariates x and decisions z is the regression's forecast there, plus one past residual.

    Parameters
    ----------
    regressor : scikit-learn regressor, optional
        A copy is fitted on the columns of X and Z, with no scaling. The default is ordinary least squares.
        A `FrozenEstimator`, or a native XGBoost or LightGBM booster, is used as it was trained.
    support : (lower, upper), optional
        The range of the outcomes. Each side is a number, one number for each outcome, a mapping by name, or
        None. Scenarios outside it are moved to its edge, and the ball holds only distributions inside it.
    projection_only : bool
        Move the scenarios into the support, but let the ball leave it. That is quicker, and more cautious.
    residuals : {"in-sample", "jackknife"}
        "jackknife" takes each row's residual from a fit without that row. Use it for a flexible regressor.
    folds : int
        How many refits a jackknife takes, for regressors other than least squares and the kernel.
    scale : "forecast" or scikit-learn regressor, optional
        For errors whose size varies. "forecast" makes them proportional to the forecast. A regressor is
        fitted to the absolute residuals.
    scale_on : {"covariates", "all"}
        Whether that second regressor sees X alone, or X and Z.

    Attributes
    ----------
    regressor_, scale_ : estimator or None
        The fitted regressors.
    residuals_ : numpy.ndarray
        A row for each scenario and a column for each outcome. With a scale, they are divided by it.
    probabilities_ : numpy.ndarray
        Of the scenarios.
    n_skipped_ : int
        The number of rows that gave no residual.

    Examples
    --------
    >>> model = er.ResidualModel().fit(None, [2, 2, 4, 4], [78, 82, 58, 62])  # X, prices, demands
    >>> model.scenarios(z=3).round(6).ravel(), model.standard_error(z=3).round(2)
    (array([68., 72., 68., 72.]), array([1.41]))
    """

    def __init__(
        self,
        regressor: BaseEstimator | None = None,
        support: tuple[Row | None, Row | None] | None = None,
        *,
        projection_only: bool = False,
        residuals: str = "in-sample",
        folds: int = 10,
        scale: BaseEstimator | Literal["forecast"] | None = None,
        scale_on: str = "covariates",
    ) -> None:
        self.regressor = regressor
        self.support = support
        self.projection_only = projection_only
        self.residuals = residuals
        self.folds = folds
        self.scale = scale
        self.scale_on = scale_on

    def fit(self, X: Data | None, Z: Data | None, Y: Data, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the regression, and keep its residuals.

        Each table has a row for each observation. It may be an array, or a dataframe from pandas, polars or
        the like. Named columns are matched by name wherever they are given again.

        Parameters
        ----------
        X : table or None
            The covariates. They may hold labels and missing values, if the regressor takes those.
        Z : table or None
            The decisions that influenced the outcomes. If X and Z are both None, the scenarios are Y itself.
        Y : table
            The outcomes.
        sample_weight : array, optional
            Weights for the regression, which also become the scenarios' probabilities. Rows of weight 0 are
            dropped.

        Returns
        -------
        ResidualModel
            This model.

        Examples
        --------
        >>> er.ResidualModel().fit(None, None, [40, 60], sample_weight=[1, 3]).probabilities_
        array([0.25, 0.75])
        """
        numeric = all(part is None or type(part) in (str, *NUMERIC) for part in (self.regressor, self.scale))
        data = Observations.read(X, Z, Y, sample_weight, as_given=not numeric)
        self.fit_observations(data)
        for regressor, whole in (self.regressor_, True), (self.scale_, self._scale_varies):
            features = data.features if whole else data.covariates
            warn_of_lost_rank(regressor, features, data.probabilities, data.y.width)
        warn_of_swapped_outcomes(self.regressor_, data)
        return self

    def predict(self, X: Data | None = None, Z: Data | None = None) -> np.ndarray:
        """Forecast the mean outcomes.

        Parameters
        ----------
        X, Z : table, optional
            Covariates and decisions, with the columns that `fit` was given. Z may also be a `Solution`.

        Returns
        -------
        numpy.ndarray
            A row for each of theirs, and a column for each outcome. NaN where there is no prediction.

        Examples
        --------
        >>> model = er.ResidualModel().fit(None, [2, 2, 4, 4], [78, 82, 58, 62])
        >>> model.predict(None, [3, 5]).round(6).ravel()
        array([70., 50.])
        """
        data = self.observations
        if self.regressor_ is None:
            return (self.probabilities_ @ self.residuals_)[None]
        return predict(self.regressor_, data.match(X, Z))

    def scenarios(self, x: Row | None = None, z: Row | None = None) -> np.ndarray:
        """List the outcomes that may follow a decision: the forecast plus each residual.

        Parameters
        ----------
        x : sequence, mapping or one-row table, optional
            The covariates.
        z : sequence, mapping, one-row table or Solution, optional
            A value for each column of Z. From a solution, the decisions that are those columns are taken.

        Returns
        -------
        numpy.ndarray
            A row for each scenario, and a column for each outcome.

        Raises
        ------
        NoPrediction
            If the regressor has none there, as when no row is within a kernel's bandwidth.

        Examples
        --------
        >>> model = er.ResidualModel().fit(None, [2, 2, 4, 4], [78, 82, 58, 62])
        >>> model.scenarios(z=5).round(6).ravel()
        array([48., 52., 48., 52.])
        """
        return self.forecast(x).scenarios(self._data.match_decisions(z))

    def standard_error(self, x: Row | None = None, z: Row | None = None) -> np.ndarray:
        """Estimate how far the forecast would move if another history were collected.

        It cannot see that a regressor is wrong, as a straight line through curved demand is. It warns if the
        history never varied in the direction of this x and z.

        Parameters
        ----------
        x : sequence, mapping or one-row table, optional
            The covariates.
        z : sequence, mapping, one-row table or Solution, optional
            A value for each column of Z. From a solution, the decisions that are those columns are taken.

        Returns
        -------
        numpy.ndarray
            One for each outcome. NaN where there is no prediction.

        Examples
        --------
        >>> model = er.ResidualModel().fit(None, [2, 2, 4, 4], [78, 82, 58, 62])
        >>> model.standard_error(z=6).round(2)
        array([4.47])
        """
        return self.forecast(x).standard_errors(self._data.match_decisions(z)[None])[0]

    def forecast(self, x: Row | None = None) -> Forecast:
        """Fix the covariates, which leaves all that a solve needs of the model.

        Parameters
        ----------
        x : sequence, mapping or one-row table, optional
            The covariates.

        Returns
        -------
        Forecast
            The scenarios as a function of the decisions alone.

        Examples
        --------
        >>> model = er.ResidualModel().fit(None, [2, 2, 4, 4], [78, 82, 58, 62])
        >>> model.forecast().n_decisions
        1
        """
        data = self.observations
        row, k = data.match_covariates(x), data.z.width
        unit = self._scale.unit(self.regressor_)
        return Forecast(
            residuals=self.residuals_ if self.scale_ is None else self.residuals_ * unit,
            probabilities=self.probabilities_,
            lower=self._lower,
            upper=self._upper,
            projection_only=self._options.projection_only,
            decision_names=data.z.names,
            outcome_names=data.y.names,
            inputs=Inputs(row, np.eye(row.shape[1], k, k - row.shape[1]), self._observed),
            regressor=self.regressor_,
            scale=self.scale_,
            scale_varies=self._scale_varies,
            scale_floor=self._scale_floor,
            scale_unit=unit,
            sampling_error=self._sampling_error,
        )

    @property
    def observations(self) -> Observations:
        """The checked data of the last fit."""
        if not hasattr(self, "residuals_"):
            raise NotFittedError("This ResidualModel is not fitted yet. Call fit(X, Z, Y) first.")
        return self._data

    def fit_observations(self, data: Observations, ready: tuple[Any, np.ndarray] | None = None) -> Self:
        """`fit`, on checked data. `ready` is the regressor and its fitted values, if they are known.

        Nothing is stored until all has succeeded, so a failed fit leaves the last one whole.
        """
        self._check_options(data)
        lower, upper = data.y.match_support(self.support)
        regressor, residuals = self._regress(data, ready)
        usable, residuals = data.with_values(residuals)
        scale = Scale(None, np.zeros(data.y.width), varies=False)
        if isinstance(self.scale, str):
            scale, residuals = in_proportion(regressor, usable, residuals)
            usable, residuals = usable.with_values(residuals)
        elif self.scale is not None:
            scale, residuals = fit_scale(self.scale, self.scale_on, usable, residuals)
        self._data, self._lower, self._upper = data, lower, upper
        self._observed = np.array([[f(column) for column in data.decisions.T] for f in (np.min, np.max)])
        self.regressor_, self.residuals_, self.probabilities_ = regressor, residuals, usable.probabilities
        self.scale_, self._scale_floor, self._scale_varies = scale.regressor, scale.floor, scale.varies
        self._fitted_with = self._options_now()
        self.n_skipped_ = len(data) - len(usable)
        self.__dict__.pop("_sampling_error", None)
        return self

    def residuals_of(self, data: Observations) -> np.ndarray:
        """The residuals of other rows, divided by their scale; NaN where there is no prediction."""
        if self.regressor_ is None:
            return data.outcomes
        residuals = data.outcomes - predict_known(self.regressor_, data.features, data.y.width)
        sizes = self._scale.at(data)
        if self.scale_ is self.regressor_:  # an error in proportion needs a positive forecast
            sizes[sizes <= self._scale_floor] = np.nan
        return residuals / sizes

    def _regress(self, data: Observations, ready: tuple[Any, np.ndarray] | None) -> tuple[Any, np.ndarray]:
        if not data.features.shape[1]:
            return None, data.outcomes
        regressor, fitted_values = ready or fit_and_predict(self._template, data)
        residuals = data.outcomes - fitted_values
        if self.residuals == "jackknife":
            residuals = jackknife_residuals(self._template, regressor, data, residuals, self.folds)
        return regressor, residuals

    @property
    def _template(self) -> BaseEstimator:
        return LeastSquares() if self.regressor is None else self.regressor

    @property
    def _scale(self) -> Scale:
        return Scale(self.scale_, self._scale_floor, self._scale_varies)

    @cached_property
    def _sampling_error(self) -> SamplingError:
        template, jackknife, folds, _ = self._options
        jackknifed = (self.residuals_, self.probabilities_) if jackknife else None
        return SamplingError(template, self.regressor_, self._data, self._scale, folds, jackknifed)

    @property
    def _options(self) -> _Options:
        """As they were at the fit. Models that an earlier version stored have only the present ones."""
        return vars(self).get("_fitted_with") or self._options_now()

    def _options_now(self) -> _Options:
        template = LeastSquares() if self.regressor is None else template_of(self.regressor)
        return _Options(template, self.residuals == "jackknife", self.folds, bool(self.projection_only))

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles start without the cache."""
        return {name: value for name, value in super().__getstate__().items() if name != "_sampling_error"}

    def _check_options(self, data: Observations) -> None:
        proportional = isinstance(self.scale, str)
        if proportional and self.scale != "forecast":
            raise ValueError(f"scale must be 'forecast' or a scikit-learn regressor, not {self.scale!r}.")
        check_regressor(self._template)
        if self.scale is not None and not proportional:
            check_regressor(self.scale, "scale regressor")
        if self.residuals not in ("in-sample", "jackknife"):
            raise ValueError(f"residuals must be 'in-sample' or 'jackknife', not {self.residuals!r}.")
        if not isinstance(self.folds, Integral) or self.folds < 2:
            raise ValueError(f"folds must be an integer of at least 2, not {self.folds!r}.")
        if self.scale_on not in ("covariates", "all"):
            raise ValueError(f"scale_on must be 'covariates' or 'all', not {self.scale_on!r}.")
        if isinstance(self.regressor, OwnPrice):
            check_pairing(data.z, data.y)
