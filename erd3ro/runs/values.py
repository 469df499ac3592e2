"""The content of values whose pickles also hold accidents: an address, a cache, or how a table was built."""

import datetime
import numbers
import sys
from pathlib import PurePath
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

IMMUTABLE = (
    *(str, bytes, tuple, frozenset, range, numbers.Number, PurePath, CodeType),
    *(datetime.date, datetime.timedelta, datetime.tzinfo),
    *(np.dtype, np.generic, pd.Index, pd.api.extensions.ExtensionDtype),
)


def content(value: Any) -> Any:
    """All that a task can tell of the value, or None if its pickle is just that."""
    if type(value) is pd.DataFrame:
        return value.index, value.columns, [_entries(column) for _, column in value.items()], value.attrs
    if type(value) is pd.Series:
        return value.index, value.name, _entries(value), value.attrs
    if isinstance(value, pd.Index) and not isinstance(value, pd.MultiIndex):
        return value.name, _entries(value), getattr(value, "freqstr", None)
    if sp.issparse(value) and value.format in ("csr", "csc", "coo"):
        return {name: part for name, part in sorted(vars(value).items()) if "has_" not in name}
    if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
        dense = value.detach().cpu().to_dense().resolve_conj().resolve_neg()
        entries = (dense.dequantize() if dense.is_quantized else dense).flatten()
        raw = entries.clone(memory_format=torch.contiguous_format).view(torch.uint8).numpy()
        kind = f"{value.dtype} {value.layout} {value.device} {value.shape} {value.requires_grad}"
        return kind, raw, value.grad if value.is_leaf else None, vars(value)
    return None


def _entries(column: pd.Series | pd.Index) -> Any:
    return (
        column.to_numpy(copy=True) if isinstance(column.dtype, np.dtype) else (column.dtype, column.tolist())
    )
