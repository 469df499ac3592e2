"""What a regressor is fed once the covariates are fixed: one row, affine in the decisions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from .tables import Table, take_columns, take_rows


@dataclass(frozen=True)
class Inputs:
    """The features  row + directions @ z."""

    row: Table  # (1, f), at z = 0; columns that do not move may hold text
    directions: np.ndarray  # (f, k)
    observed: np.ndarray  # (2, k): the least and greatest decision in the data
    sparse: bool = False  # whether the regressor gets the row as a sparse matrix
    log_bases: np.ndarray | None = None  # if z is k decisions and then log(1 + decision / base) for each

    @property
    def origin(self) -> np.ndarray:
        return np.asarray(self.row, dtype=float)[0]

    @property
    def moving(self) -> np.ndarray:
        """Which features depend on the decisions."""
        return np.asarray(self.directions.any(axis=1))

    def at(self, points: np.ndarray) -> Table:
        """A row of features for each of the (m, k) decisions."""
        shifts = points @ self.directions.T
        if not isinstance(self.row, pd.DataFrame):
            if self.row.dtype == float:
                return self.row + shifts
            table = self.row.repeat(len(points), axis=0)
            table[:, self.moving] += shifts[:, self.moving]
            return table
        values = self.row.to_numpy()
        if self._all_floats:
            return pd.DataFrame(values + shifts, columns=self.row.columns, copy=False)
        frame = take_rows(self.row, np.zeros(len(points), int))
        for j in np.flatnonzero(self.moving):
            frame.isetitem(j, values[0, j] + shifts[:, j])
        return frame

    def as_given(self, points: np.ndarray) -> Table:
        """`at`, and sparse if the regressor gets it so: to XGBoost a sparse zero is a missing value."""
        return sp.csr_matrix(self.at(points)) if self.sparse else self.at(points)

    def range(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value of each feature, for decisions in the box."""
        with np.errstate(invalid="ignore"):
            ends = np.where(self.directions == 0, 0, [self.directions * low, self.directions * high])
        return self.origin + ends.min(axis=0).sum(axis=1), self.origin + ends.max(axis=0).sum(axis=1)

    def select(self, columns: Any) -> "Inputs":
        return replace(self, row=take_columns(self.row, columns), directions=self.directions[columns])

    @cached_property
    def _all_floats(self) -> bool:
        return all(dtype == "float64" for dtype in self.row.dtypes)
