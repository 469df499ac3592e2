"""Prove that a user's function is affine in the decisions, by running it on numbers that can be nothing else.

Sampling could miss a kink. A `Traced` number that depends on a decision can be added and scaled, and raises
an error if it is compared, rounded, converted or multiplied by another. Covariates behave as floats do.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..inputs import Inputs

ROUNDING = 1e-12  # of a feature's size: traced and real numbers that differ by more took different paths


class Traced:
    """value + slope @ z.  With `Inputs.log_bases` it also has the logarithm of a single decision."""

    def __init__(self, value: Any, slope: Any = 0.0, bases: np.ndarray | None = None) -> None:
        self.value, self.slope, self.bases = np.float64(value), slope, bases

    def __float__(self) -> float:
        if np.any(self.slope):
            raise TypeError("not affine in the decisions")
        return float(self.value)

    def __add__(self, other: Any) -> "Traced":
        if np.ndim(other):
            return NotImplemented
        other = _traced(other)
        bases = other.bases if self.bases is None else self.bases
        return Traced(self.value + other.value, self.slope + other.slope, bases)

    def __mul__(self, other: Any) -> "Traced":
        if np.ndim(other):
            return NotImplemented
        line, factor = (self, other) if np.any(self.slope) else (_traced(other), self)
        return Traced(line.value * float(factor), line.slope * float(factor), line.bases)

    def __truediv__(self, other: Any) -> "Traced":
        if np.ndim(other):
            return NotImplemented
        return Traced(self.value / float(other), self.slope / np.float64(float(other)), self.bases)

    def __neg__(self) -> "Traced":
        return self * -1

    def __sub__(self, other: Any) -> "Traced":
        return self + other * -1

    def __rsub__(self, other: Any) -> "Traced":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def log(self) -> "Traced":
        """log(value + rate·z_i) = log(value) + log(1 + z_i / base),  if that base is value / rate."""
        if self.bases is None or not np.any(self.slope):
            return Traced(np.log(float(self)))
        (i,), k = np.flatnonzero(self.slope).tolist(), len(self.bases)
        if not (i < k and self.value > 0 and abs(self.slope[i] * self.bases[i] / self.value - 1) <= ROUNDING):
            raise TypeError("not the logarithm of a decision")
        return Traced(np.log(self.value), np.eye(1, 2 * k, k + i)[0], self.bases)

    def log1p(self) -> "Traced":
        return (self + 1).log() if np.any(self.slope) else Traced(np.log1p(self.value))

    def log2(self) -> "Traced":
        return self.log() / np.log(2) if np.any(self.slope) else Traced(np.log2(self.value))

    def log10(self) -> "Traced":
        return self.log() / np.log(10) if np.any(self.slope) else Traced(np.log10(self.value))

    def __getattr__(self, name: str) -> Callable[[], "Traced"]:
        """On an array of objects, numpy.sin calls each entry's sin(), and so on."""
        if not isinstance(getattr(np, name, None), np.ufunc):
            raise AttributeError(name)
        return lambda: Traced(getattr(np, name)(float(self)))


def _as_float(name: str) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        result = getattr(float, name)(*map(float, operands))
        return Traced(result) if isinstance(result, float) else result

    return method


for _name in "lt le gt ge eq ne bool int abs pow rpow mod floordiv rtruediv floor ceil trunc repr".split():  # noqa: SIM905
    setattr(Traced, f"__{_name}__", _as_float(f"__{_name}__"))


def _traced(entry: Any) -> Traced:
    return entry if isinstance(entry, Traced) else Traced(entry)


def trace(function: Callable[[Any], Any], inputs: Inputs) -> np.ndarray | None:
    """The directions of function(row), or None without a proof that it is affine."""
    row = inputs.row.copy() if isinstance(inputs.row, pd.DataFrame) else inputs.row.astype(object)
    for j, (entry, slope) in enumerate(zip(np.asarray(inputs.row)[0], inputs.directions, strict=True)):
        if isinstance(row, pd.DataFrame):
            if slope.any():
                row.isetitem(j, np.array([Traced(entry, slope, inputs.log_bases)]))
        elif not isinstance(entry, str):
            row[0, j] = Traced(entry, slope, inputs.log_bases)
    try:
        with warnings.catch_warnings(action="ignore"):
            (entries,) = np.asarray(function(row), dtype=object)
            zero = np.zeros(inputs.directions.shape[1])
            directions = np.array([zero + getattr(entry, "slope", 0.0) for entry in entries])
            return directions if _agrees(function, inputs, directions) else None
    except Exception:  # whatever the user's code raises, there is no proof
        return None


def _agrees(function: Callable[[Any], Any], inputs: Inputs, directions: np.ndarray) -> bool:
    """Whether real numbers take the same path: code can tell them from traced ones, or mix its rows."""
    outputs = Inputs(function(inputs.row.copy()), directions, inputs.observed)
    claimed, actual = (
        np.asarray(outputs.at(inputs.observed)),
        np.asarray(function(inputs.at(inputs.observed))),
    )
    moving = outputs.moving
    errors, sizes = abs(claimed[:, moving] - actual[:, moving]), abs(actual[:, moving]).max(axis=0)
    same = (claimed == actual) | (pd.isna(claimed) & pd.isna(actual))
    return bool(same[:, ~moving].all() and (errors <= ROUNDING * sizes).all())
