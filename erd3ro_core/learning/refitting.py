"""A fitted model refitted on parts of its own data, for cross-validation."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from .leave_one_out import NEARLY_ONE, Update, closed_form
from .model import ResidualModel
from .tables import take_rows


class Refitter:
    def __init__(self, model: ResidualModel) -> None:
        self.model, self.data = model, model._fitted_data()
        self.covariates, self.decisions = self.data.covariates, self.data.decisions

    def on(self, rows: np.ndarray) -> ResidualModel:
        return copy(self.model)._fit(self.data.take(rows))

    def without(self, k: int) -> ResidualModel:
        rest = self.data.take(np.arange(len(self.data)) != k)
        if self._update and self._update.leverage[k] <= NEARLY_ONE:
            return copy(self.model)._fit(rest, self._update.without(k))
        return copy(self.model)._fit(rest)

    def query(self, k: int) -> Any:
        """The covariates of row k, as an `x`."""
        return np.asarray(take_rows(self.covariates, [k]))[0] if self.data.x.width else None

    def replaying(self, model: ResidualModel, k: int) -> ResidualModel:
        """`model` with one residual, that of row k: what that day would have brought under any decision."""
        mean, scale = model.forecast(self.query(k)).mean_and_scale(self.decisions[k])
        replay = copy(model)
        replay.residuals_, replay.probabilities_ = (self.data.outcomes[[k]] - mean) / scale, np.ones(1)
        return replay

    @cached_property
    def _update(self) -> Update | None:
        return closed_form(self.model.regressor_, self.data)
