"""How well a fitted model matches its own history, and what its residuals look like."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from erd3ro.display import Block, Displayed, counted, listed

from .fitting import predict

if TYPE_CHECKING:
    from .model import ResidualModel

BARS, BINS = "▁▂▃▄▅▆▇█", 11
ROUNDING = 1e-10  # of the outcomes' size


@dataclass(frozen=True, eq=False, repr=False)
class FitSummary(Displayed):
    """What `ResidualModel.summary` found.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each outcome: its `mean`, the regression's `r_squared` and root mean squared `error` on the
        rows that it was fitted to, and the `lowest` and `highest` residual.
    fitted, observed : pandas.DataFrame
        The regression's value and the actual outcomes, for each of those rows.
    residuals : pandas.DataFrame
        The model's `residuals_`, by name.
    """

    table: pd.DataFrame
    fitted: pd.DataFrame
    observed: pd.DataFrame
    residuals: pd.DataFrame
    _opening: str
    _histograms: list[str]

    def _blocks(self) -> list[Block]:
        shown = self.table.reset_index().assign(histogram=self._histograms)
        shown["r_squared"] = shown.r_squared.round(3)
        labels = {"r_squared": "R²", "lowest": "lowest residual", "highest": "highest"}
        return [
            self._opening,
            shown.rename(columns=labels),
            "R² and the error (a root mean square) are measured on the rows that the model was fitted to, "
            "which flatters a flexible regressor. er.compare measures the error on held-out rows.",
        ]


def summarize(model: ResidualModel) -> FitSummary:
    data = model.observations
    names = pd.Index(data.y.names or [f"y[{j}]" for j in range(data.y.width)], name="outcome")
    mean, rounding = data.probabilities @ data.outcomes, ROUNDING * abs(data.outcomes).max(axis=0)
    plain = model.regressor_ is None
    fitted = np.tile(mean, (len(data), 1)) if plain else predict(model.regressor_, data.features)
    error, spread = (np.sqrt(data.probabilities @ (data.outcomes - each) ** 2) for each in (fitted, mean))
    residuals = model.residuals_ * (abs(model.residuals_) > rounding * (model.scale_ is None))
    table = {
        "mean": mean,
        "r_squared": 1 - (error / np.where(spread > rounding, spread, np.nan)) ** 2,
        "error": error * (error > rounding),
        "lowest": residuals.min(axis=0),
        "highest": residuals.max(axis=0),
    }
    frames = [pd.DataFrame(values, columns=names) for values in (fitted, data.outcomes, model.residuals_)]
    histograms = [_histogram(column, model.probabilities_) for column in residuals.T]
    return FitSummary(
        pd.DataFrame(table, names), frames[0], frames[1], frames[2], _opening(model), histograms
    )


def _opening(model: ResidualModel) -> str:
    data, scenarios = model.observations, counted(len(model.residuals_), "scenario")
    if model.regressor_ is None:
        return f"No regression: the observed outcomes are themselves the {scenarios}."
    covariates, decisions = (
        f"{noun}s: {listed(columns.names)}" if columns.names else counted(columns.width, noun)
        for columns, noun in ((data.x, "covariate"), (data.z, "decision"))
    )
    regressor = "Least squares" if model.regressor is None else type(model.regressor).__name__
    scaled = ", each divided by its scale," if model.scale_ is not None else ""
    skipped = f" {counted(model.n_skipped_, 'row')} gave none." if model.n_skipped_ else ""
    return (
        f"{regressor}, fitted to {counted(len(data), 'row')} ({covariates}; {decisions}). "
        f"Its {model.residuals} residuals{scaled} make {scenarios}.{skipped}"
    )


def _histogram(values: np.ndarray, weights: np.ndarray) -> str:
    """From the lowest value to the highest, as a line of bars."""
    shares = (values - values.min()) / np.ptp(values) if np.ptp(values) else np.full(len(values), 0.5)
    heights = np.histogram(shares, BINS, (0, 1), weights=weights)[0]
    return "".join(BARS[level] for level in np.ceil((7 * heights / heights.max()).round(6)).astype(int))


class ShowsFit(BaseEstimator):
    """The part of `ResidualModel` that describes its fit. `repr` stays scikit-learn's."""

    def summary(self: Any) -> FitSummary:
        """How well the model fits its own rows, and its residuals. A notebook shows this for a fitted model.

        Returns
        -------
        FitSummary
            With a `table` that has a row for each outcome, and the `fitted` values and `residuals` by name.

        Examples
        --------
        >>> model = er.ResidualModel().fit(None, [2, 2, 4, 4], [78, 82, 58, 62])
        >>> model.summary().table[["r_squared", "error"]].round(2).to_dict("records")
        [{'r_squared': 0.96, 'error': 2.0}]
        """
        return summarize(self)

    def _repr_html_(self) -> str | None:
        return self._repr_mimebundle_().get("text/html")

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        if not hasattr(self, "residuals_"):
            return super()._repr_mimebundle_(**options)
        summary = self.summary()
        return {"text/plain": repr(summary), "text/html": summary._repr_html_()}
