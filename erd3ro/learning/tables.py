"""Users' tables, checked once: a float64 array, or a DataFrame where names or text must reach a regressor."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import ArrayLike

Data: TypeAlias = ArrayLike | pd.DataFrame | Mapping[str, ArrayLike]  # or another library's dataframe
Row: TypeAlias = ArrayLike | pd.DataFrame | Mapping[str, float | str | None]  # one observation
Table = Any  # a two-dimensional array or a DataFrame
NUMBER = (int, float, np.integer, np.floating)
PANDAS_DTYPES = {nw.Categorical: "category", nw.Enum: "category", nw.Boolean: "boolean", nw.Decimal: "float"}


@dataclass(frozen=True)
class Columns:
    """The layout of X, Z or Y at fit time, which later tables are matched against."""

    label: str
    width: int = 0
    names: list[str] | None = None
    text: dict[int, Any] | None = None  # position -> dtype of each column that does not become floats
    gaps: bool = False  # whether values may be missing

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
        return _typed(data, self)

    def match_row(self, row: Any) -> Table:
        """One observation (a sequence, Series, mapping or one-row table) as a table in this layout."""
        row = as_pandas(row, series=False)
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
            raise ValueError(
                f"Got {len(table)} rows; give one row, with {self._expected()}. "
                "To solve for several, use er.sweep."
            )
        return table

    def match_support(self, support: Any) -> tuple[np.ndarray, np.ndarray]:
        """A lower and an upper bound for each column."""

        def side(bound: Any, default: float) -> np.ndarray:
            if isinstance(bound, pd.Series | Mapping) and self.names:
                by_name = {str(name): value for name, value in bound.items()}
                bound = [by_name.pop(name, default) for name in self.names]
                if by_name:
                    raise ValueError(f"{list(by_name)} are not among the columns {self.names}")
            entries = [default if entry is None else entry for entry in np.atleast_1d(bound)]
            return np.full(self.width, entries, dtype=float)

        try:
            low, high = (None, None) if support is None else support
            lower, upper = side(low, -np.inf), side(high, np.inf)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"support must be (lower, upper), each a number or {self.width} numbers, "
                f"such as (0, numpy.inf): {error}."
            ) from None
        if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            raise ValueError(f"The support is empty: its bounds {lower} and {upper} are crossed or NaN.")
        return lower, upper

    def _expected(self) -> str:
        return f"a value for each of the {self.width} columns of {self.label}" + (
            f" {self.names}" if self.names else ""
        )


def read_table(
    data: Any, label: str, allow_text: bool = False, as_given: bool = False
) -> tuple[Table, Columns]:
    """A checked table and its layout. `as_given` keeps missing values, and named integers and Booleans."""
    data, names, text = _tabular(data, label), None, None
    if isinstance(data, pd.DataFrame):
        names = _names(data, label)
    if allow_text and (isinstance(data, pd.DataFrame) or data.dtype.kind in "OUS"):
        dtypes, kept = pd.DataFrame(data).infer_objects().dtypes, "iub" if as_given and names else ""
        numeric = pd.api.types.is_numeric_dtype
        text = {j: dtype for j, dtype in enumerate(dtypes) if not numeric(dtype) or dtype.kind in kept}
    columns = Columns(label, data.shape[1], names, text or None, as_given)
    return _typed(data, columns), columns


def read_weights(sample_weight: Any, n: int) -> np.ndarray:
    weights = as_floats(sample_weight, "sample_weight")
    if weights.shape != (n,):
        raise ValueError(f"sample_weight has shape {weights.shape}; give one weight for each of {n} rows.")
    if (weights < 0).any() or not weights.any():
        raise ValueError("sample_weight must be nonnegative, and not all zero.")
    return weights


def as_floats(data: Any, label: str, gaps: bool = False) -> np.ndarray:
    """`data` as finite float64 numbers, or NaN if it may have `gaps`."""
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
    _refuse_missing(np.isinf(values) if gaps else ~np.isfinite(values), label)
    return values


def as_matrix(data: Any, label: str) -> np.ndarray:
    """A table of features, dense or sparse, as an array of finite numbers."""
    return as_floats(data.toarray() if sp.issparse(data) else data, label)


def take_rows(table: Table, rows: Any) -> Table:
    return table.iloc[rows].reset_index(drop=True) if isinstance(table, pd.DataFrame) else table[rows]


def take_columns(table: Table, columns: Any) -> Table:
    return table.iloc[:, columns] if isinstance(table, pd.DataFrame) else table[:, columns]


def as_pandas(data: Any, series: bool = True) -> Any:
    """Another library's dataframe or named series as a pandas DataFrame; anything else as it is."""
    if isinstance(data, np.ndarray):
        return pd.DataFrame(data) if data.dtype.names else data
    if data is None or isinstance(data, list | tuple | Mapping | pd.Series | pd.DataFrame):
        return data
    frame = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(frame, nw.Series) and series and frame.name:
        frame = frame.to_frame()
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        return data
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    # Column by column, because the libraries' own conversions need pyarrow.
    table = pd.DataFrame({column.name: column.to_numpy() for column in frame.iter_columns()})
    kinds = {name: PANDAS_DTYPES.get(type(dtype)) for name, dtype in frame.schema.items()}
    return table.astype({name: kind for name, kind in kinds.items() if kind and table[name].dtype != bool})


def _tabular(data: Any, label: str) -> Table:
    data = as_pandas(data)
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


def _typed(data: Table, layout: Columns) -> Table:
    if not (dtypes := layout.text):
        return as_floats(data, layout.label, layout.gaps)
    frame, columns = pd.DataFrame(data).reset_index(drop=True), {}
    for j, (name, column) in enumerate(frame.items()):
        where, dtype = f"Column {name!r} of {layout.label}", dtypes.get(j)
        if dtype is None or pd.api.types.is_numeric_dtype(dtype):
            columns[j] = values = as_floats(column.to_frame(), where, layout.gaps)[:, 0]
            with np.errstate(invalid="ignore"):  # a query of 22.5 in a column of integers stays 22.5
                if (
                    dtype is not None
                    and (values.astype(getattr(dtype, "numpy_dtype", dtype)) == values).all()
                ):
                    columns[j] = (column if column.dtype == dtype else pd.Series(values)).astype(dtype)
            continue
        _refuse_missing(column.isna().to_numpy() & (not layout.gaps), where)
        if isinstance(dtype, pd.CategoricalDtype) and (new := set(column.dropna()) - set(dtype.categories)):
            raise ValueError(f"{where} holds {sorted(new)}; use one of {list(dtype.categories)}.")
        columns[j] = column.astype(dtype).where(column.notna())  # scikit-learn's missing value is NaN
    return pd.DataFrame(columns)


def _refuse_missing(missing: np.ndarray, label: str) -> None:
    if missing.any():
        first = np.argwhere(np.atleast_1d(missing))[0]
        where = ", ".join(f"{axis} {index}" for axis, index in zip(("row", "column"), first, strict=False))
        raise ValueError(
            f"{label} has NaN or infinite values ({missing.sum()}, the first at {where}). Drop or fill them."
        )
