"""The observations a model is fitted on, with the raw columns [X, Z] side by side as its features."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .names import by_name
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
    def read(cls, X: Any, Z: Any, Y: Any, sample_weight: Any, as_given: bool) -> "Observations":
        """With `as_given`, X keeps its missing values and its integer and Boolean columns."""
        if Y is None:
            raise ValueError("Y is None. Give the observed outcomes: fit(X, Z, Y).")
        Y, y = read_table(Y, "Y")
        n = len(Y)
        if not Y.size:
            raise ValueError(f"Y is empty, with shape {Y.shape}. Give at least one row of outcomes.")
        X, x = read_table(np.empty((n, 0)) if X is None else X, "X", allow_text=True, as_given=as_given)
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

    def with_values(self, values: np.ndarray) -> tuple["Observations", np.ndarray]:
        """These rows and `values`, less the rows in which a value is NaN."""
        known = np.isfinite(values).all(axis=1)
        return (self, values) if known.all() else (self.take(known), values[known])

    def match(self, X: Any, Z: Any) -> Table:
        """New rows of covariates and decisions, in the form of `features`."""
        if is_solution(Z):  # one decision, for every row of X
            Z = np.tile(self.match_decisions(Z), (len(self.x.match(X)) if self.x.width else 1, 1))
        Z = self.z.match(Z) if self.z.width else None
        X = self.x.match(X) if self.x.width else _no_covariates(X, len(Z))
        if Z is not None and len(X) != len(Z):
            raise ValueError(f"X has {len(X)} rows and Z has {len(Z)}; give one row of each a prediction.")
        return _join(X, np.empty((len(X), 0)) if Z is None else Z, getattr(self.features, "columns", None))

    def match_covariates(self, x: Any) -> Table:
        """One row of `features`, with decisions of 0."""
        covariates = self.x.match_row(x) if self.x.width else _no_covariates(x, 1)
        return _join(covariates, np.zeros((1, self.z.width)), getattr(self.features, "columns", None))

    def match_decisions(self, z: Any) -> np.ndarray:
        if not self.z.width:
            return np.empty(0)
        return self.z.match_row(self._of_solution(z) if is_solution(z) else z)[0]

    def _of_solution(self, solution: Any) -> np.ndarray:
        """Those of its decisions that are the columns of Z, matched as a solve matches them."""
        if solution.z is None:
            raise ValueError(f"This solution has no decision: its status is {solution.status!r}.")
        decisions = solution.decisions
        if self.z.names and set(self.z.names) <= set(decisions.index):
            return decisions[self.z.names].to_numpy()
        influencing = decisions.iloc[list(getattr(solution, "_influence", ()))]
        if len(influencing) != self.z.width:
            raise ValueError(
                f"Which of the solution's decisions, {list(decisions.index)}, are the {self.z.width} columns "
                "of Z? Give their values, from solution.decisions."
            )
        return influencing.to_numpy()[by_name("Z", self.z.names, list(influencing.index))]


def is_solution(z: Any) -> bool:
    """By its attributes, since solutions are defined in a later layer."""
    return hasattr(type(z), "decisions") and hasattr(z, "status")


def _no_covariates(given: Any, rows: int) -> np.ndarray:
    if given is not None and np.size(given):
        raise ValueError("Covariates were given, but the model was fitted with X=None. Leave them out.")
    return np.empty((rows, 0))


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
