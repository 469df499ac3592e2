"""The observations a model is fitted on, with the raw columns [X, Z] side by side as its features."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .tables import Columns, Table, read_table, read_weights, take_columns, take_rows


@dataclass(frozen=True)
class Observations:
    features: Table
    outcomes: np.ndarray
    weights: np.ndarray | None  # all positive
    x: Columns
    z: Columns
    y: Columns

    @classmethod
    def read(cls, X: Any, Z: Any, Y: Any, sample_weight: Any) -> "Observations":
        if Y is None:
            raise ValueError("Y is None. Give the observed outcomes: fit(X, Z, Y).")
        Y, y = read_table(Y, "Y")
        n = len(Y)
        if not Y.size:
            raise ValueError(f"Y is empty, with shape {Y.shape}. Give at least one row of outcomes.")
        X, x = read_table(np.empty((n, 0)) if X is None else X, "X", allow_text=True)
        Z, z = read_table(np.empty((n, 0)) if Z is None else Z, "Z")
        for label, table in (("X", X), ("Z", Z)):
            if len(table) != n:
                raise ValueError(f"{label} has {len(table)} rows and Y has {n}; give one row an observation.")
        weights = None if sample_weight is None else read_weights(sample_weight, n).copy()
        data = cls(_join(X, Z, _labels(x, z)), np.array(Y, order="C"), weights, x, z, y)
        return data if weights is None or weights.all() else data.take(weights > 0)

    def __len__(self) -> int:
        return len(self.outcomes)

    @property
    def probabilities(self) -> np.ndarray:
        weights = np.ones(len(self)) if self.weights is None else self.weights
        return weights / weights.sum()

    @property
    def decisions(self) -> np.ndarray:
        return np.asarray(take_columns(self.features, slice(self.x.width, None)), dtype=float)

    @property
    def covariates(self) -> Table:
        return take_columns(self.features, slice(self.x.width))

    def take(self, rows: Any) -> "Observations":
        weights = None if self.weights is None else self.weights[rows]
        return replace(
            self, features=take_rows(self.features, rows), outcomes=self.outcomes[rows], weights=weights
        )

    def join(self, X: Table, Z: np.ndarray) -> Table:
        """New rows of covariates and decisions, in the form of `features`."""
        return _join(X, Z, getattr(self.features, "columns", None))


def _labels(x: Columns, z: Columns) -> list[str] | None:
    if not (x.names or z.names or x.text):
        return None
    covariates = x.names or [f"x{j}" for j in range(x.width)]
    decisions = z.names or [f"z{j}" for j in range(z.width)]
    if shared := sorted(set(covariates) & set(decisions)):
        raise ValueError(f"X and Z both have the columns {shared}. A decision belongs in Z alone.")
    return covariates + decisions


def _join(X: Table, Z: np.ndarray, labels: Any) -> Table:
    if isinstance(X, pd.DataFrame):
        return pd.concat([X, pd.DataFrame(Z)], axis=1).set_axis(labels, axis=1)
    features = np.concatenate([X, Z], axis=1)
    return features if labels is None else pd.DataFrame(features, columns=labels, copy=False)
