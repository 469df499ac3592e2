"""A fitted model refitted on parts of its own data, for cross-validation."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from .fitting import NoPrediction
from .leave_one_out import NEARLY_ONE, Update, closed_form
from .model import ResidualModel
from .tables import take_rows


class Refitter:
    def __init__(self, model: ResidualModel) -> None:
        self.model, self.data = model, model.observations
        self.covariates, self.decisions = self.data.covariates, self.data.decisions

    def on(self, rows: np.ndarray) -> ResidualModel:
        part = self.data.take(rows)
        try:
            return copy(self.model).fit_observations(part)
        except NoPrediction:
            raise
        except ValueError as error:
            raise ValueError(f"The model cannot be fitted to a fold of {len(part)} rows. {error}") from error

    def without(self, k: int) -> ResidualModel:
        """The last residual fills row k's place, so that the others keep theirs from fold to fold."""
        rest = np.arange(len(self.data)) != k
        if self._update and self._update.leverage[k] <= NEARLY_ONE:
            model = copy(self.model).fit_observations(self.data.take(rest), self._update.without(k))
        else:
            model = self.on(rest)
        order = np.arange(len(model.residuals_))
        order[k:] = np.roll(order[k:], 1)
        model.residuals_, model.probabilities_ = model.residuals_[order], model.probabilities_[order]
        return model

    def query(self, k: int) -> Any:
        """The covariates of row k, as an `x`."""
        return np.asarray(take_rows(self.covariates, [k]))[0] if self.data.x.width else None

    def replaying(self, model: ResidualModel, rows: np.ndarray) -> ResidualModel:
        """`model` with the residuals of `rows`: what those days would have brought under any decision."""
        held = self.data.take(rows)
        held, residuals = held.with_values(model.residuals_of(held))
        if not len(held):
            raise NoPrediction("The regressor has no prediction for any of the held-out rows.")
        replay = copy(model)
        replay.residuals_, replay.probabilities_ = residuals, held.probabilities
        return replay

    @cached_property
    def _update(self) -> Update | None:
        return closed_form(self.model.regressor_, self.data)
