"""Forecasts whose outcomes each follow only some of the decisions, and so can be taken apart."""

from copy import copy
from dataclasses import replace
from itertools import compress

import numpy as np

from .forecast import Forecast
from .own_price import OwnPrice


def reactions(forecast: Forecast) -> tuple[np.ndarray, ...] | None:
    """Outcomes, and for each a decision that it follows. None if any may follow any."""
    if forecast.scale_varies and forecast.scale is not forecast.regressor:
        return None
    if type(forecast.regressor) is OwnPrice and forecast.n_decisions:
        return np.diag_indices(forecast.n_decisions)
    return None if forecast.n_decisions else np.diag_indices(0)


def forecast_of(whole: Forecast, outcomes: np.ndarray, decisions: np.ndarray) -> Forecast:
    """Of the marked outcomes alone, which follow no other decisions than the marked ones."""
    residuals, regressor, inputs = whole.residuals * whole.fixed_scale, None, whole.inputs
    if whole.n_decisions:
        regressor = copy(whole.regressor)
        regressor.estimators_ = [*compress(regressor.estimators_, outcomes)]
        regressor.columns_ = [*compress(regressor.columns_, outcomes)]
        inputs = replace(
            inputs, directions=inputs.directions[:, decisions], observed=whole.observed[:, decisions]
        )
    else:
        residuals = whole.scenarios(np.empty(0))
    return replace(
        whole,
        regressor=regressor,
        inputs=inputs,
        residuals=residuals[:, outcomes],
        lower=whole.lower[outcomes],
        upper=whole.upper[outcomes],
        scale=regressor if whole.scale_varies else None,
        scale_floor=whole.scale_floor[outcomes],
        scale_unit=np.broadcast_to(whole.scale_unit, whole.lower.shape)[outcomes],
        decision_names=None,
        outcome_names=None,
    )
