"""Users' tables, checked once: a float64 array, or a DataFrame where names or text must reach a regressor."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

Table = Any  # a two-dimensional array or a DataFrame
NUMBER = (int, float, np.integer, np.floating)


@dataclass(frozen=True)
class Columns:
    """The layout of X, Z or Y at fit time, which later tables are matched against."""

    label: str
    width: int = 0
    names: list[str] | None = None
    text: dict[int, Any] | None = None  # position -> dtype of each column that is not numeric

    def match(self, data: Any) -> Table:
        """`data` in this layout: by name if both have names, else by position."""
        if data is None:
            raise ValueError(f"The model was fitted with {self.label}, so it needs {self._expected()}.")
        data = _tabular(data, self.label)
        if isinstance(data, pd.DataFrame) and self.names and (names := _names(data, self.label)):
            if missing := [name for name in self.names if name not in names]:
                raise ValueError(f"{self.label} lacks the columns {missing}; it has {names}.")
            if names != self.names:
                data = data.iloc[:, [names.index(name) for name in self.names]]
        if data.shape[1] != self.width:
            raise ValueError(f"Got {data.shape[1]} values a row, but the model needs {self._expected()}.")
        return _typed(data, self.text, self.label)

    def match_row(self, row: Any) -> Table:
        """One observation (a sequence, Series, mapping or one-row table) as a table in this layout."""
        if isinstance(row, pd.Series | Mapping):
            row = dict(row.items())
            if self.names and not self.text and all(name in row for name in self.names):
                row = [[row[name] for name in self.names]]  # a DataFrame costs more than a solve's set-up
            else:
                row = pd.DataFrame([row])
        elif row is not None and not isinstance(row, pd.DataFrame):
            row = np.atleast_2d(np.asarray(row, dtype=object if self.text else None))
        table = self.match(row)
        if len(table) != 1:
            raise ValueError(f"Got {len(table)} rows; give one row, with {self._expected()}.")
        return table

    def _expected(self) -> str:
        return f"a value for each of the {self.width} columns of {self.label}" + (
            f" {self.names}" if self.names else ""
        )


def read_table(data: Any, label: str, *, allow_text: bool = False) -> tuple[Table, Columns]:
    """A checked table and its layout."""
    data, names, text = _tabular(data, label), None, None
    if isinstance(data, pd.DataFrame):
        names = _names(data, label)
    if allow_text and (isinstance(data, pd.DataFrame) or data.dtype.kind in "OUS"):
        dtypes = pd.DataFrame(data).infer_objects().dtypes
        text = {j: dtype for j, dtype in enumerate(dtypes) if not pd.api.types.is_numeric_dtype(dtype)}
    return _typed(data, text, label), Columns(label, data.shape[1], names, text or None)


def read_weights(sample_weight: Any, n: int) -> np.ndarray:
    weights = as_floats(sample_weight, "sample_weight")
    if weights.shape != (n,):
        raise ValueError(f"sample_weight has shape {weights.shape}; give one weight for each of {n} rows.")
    if (weights < 0).any() or not weights.any():
        raise ValueError("sample_weight must be nonnegative, with at least one positive weight.")
    return weights


def as_floats(data: Any, label: str) -> np.ndarray:
    """`data` as finite float64 numbers."""
    try:
        if isinstance(data, pd.DataFrame):
            if any(dtype.kind in "cmM" for dtype in data.dtypes):
                raise TypeError("found dates or complex numbers")
            data = data.to_numpy(dtype=float, na_value=np.nan)
        if np.asarray(data).dtype.kind in "cmM":
            raise TypeError("found dates or complex numbers")
        values = np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label} must hold real numbers ({error}). Convert or drop the rest.") from None
    _refuse_missing(~np.isfinite(values), label)
    return values


def as_matrix(data: Any, label: str, width: int | None = None) -> np.ndarray:
    """A feature matrix for one of our own estimators, without the cost of scikit-learn's validation."""
    matrix = as_floats(data.toarray() if sp.issparse(data) else data, label)
    if matrix.ndim != 2 or width not in (None, matrix.shape[1]):
        raise ValueError(f"{label} has shape {matrix.shape}; expected (rows, {width or 'features'}).")
    return matrix


def training_arrays(X: Any, y: Any, sample_weight: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The features, outcomes and weights given to the `fit` of one of our own estimators."""
    X, y = as_matrix(X, "X"), as_floats(y, "y")
    if y.ndim not in (1, 2) or len(X) != len(y) or not X.size:
        raise ValueError(f"X has shape {X.shape} and y {y.shape}; they need the same rows, at least one.")
    return X, y, np.ones(len(X)) if sample_weight is None else read_weights(sample_weight, len(X))


def take_rows(table: Table, rows: Any) -> Table:
    return table.iloc[rows].reset_index(drop=True) if isinstance(table, pd.DataFrame) else table[rows]


def take_columns(table: Table, columns: Any) -> Table:
    return table.iloc[:, columns] if isinstance(table, pd.DataFrame) else table[:, columns]


def _tabular(data: Any, label: str) -> Table:
    if isinstance(data, pd.Series | Mapping | pd.DataFrame):
        return pd.DataFrame(data)
    try:
        array = data.toarray() if sp.issparse(data) else np.asarray(data)
    except ValueError:
        raise ValueError(f"The rows of {label} differ in length; give a rectangular table.") from None
    if array.dtype.kind in "US":  # NumPy turns the numbers beside a text into text
        array = np.asarray(data, dtype=object)
    if array.ndim not in (1, 2):
        raise ValueError(f"{label} has shape {array.shape}; give a table with one row an observation.")
    return array[:, None] if array.ndim == 1 else array


def _names(frame: pd.DataFrame, label: str) -> list[str] | None:
    labels = list(frame.columns)
    if labels == list(range(len(labels))):
        return None
    names = [str(name) for name in labels]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"{label} has several columns named {repeated}; give each its own name.")
    return names


def _typed(data: Table, text: dict[int, Any] | None, label: str) -> Table:
    if not text:
        return as_floats(data, label)
    frame, columns = pd.DataFrame(data).reset_index(drop=True), {}
    for j, (name, column) in enumerate(frame.items()):
        where = f"Column {name!r} of {label}"
        if j not in text:
            columns[j] = as_floats(column.to_frame(), where)[:, 0]
            continue
        _refuse_missing(column.isna().to_numpy(), where)
        if isinstance(text[j], pd.CategoricalDtype) and (new := set(column) - set(text[j].categories)):
            raise ValueError(f"{where} holds {sorted(new)}; use one of {list(text[j].categories)}.")
        columns[j] = column.astype(text[j])
    return pd.DataFrame(columns)


def _refuse_missing(missing: np.ndarray, label: str) -> None:
    if missing.any():
        first = np.argwhere(np.atleast_1d(missing))[0]
        where = ", ".join(f"{axis} {index}" for axis, index in zip(("row", "column"), first, strict=False))
        raise ValueError(
            f"{label} has NaN or infinite values ({missing.sum()}, the first at {where}). Drop or fill them."
        )
