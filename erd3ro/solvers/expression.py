"""Vectors of linear expressions, so that a formulation reads like its formula."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp


class Expression:
    """A vector of linear combinations of a program's columns. Column 0 is the constant 1."""

    __array_ufunc__ = None  # so that `array @ expression` and the like come here

    def __init__(self, terms: Any) -> None:
        self.terms = sp.csr_array(terms)

    @staticmethod
    def of(value: Any, size: int = 1) -> Expression:
        """`value` as an expression; a single entry is repeated `size` times."""
        if not isinstance(value, Expression):
            value = Expression(np.array(value, dtype=float).reshape(-1, 1))
        return value[np.zeros(size, int)] if len(value) == 1 and size != 1 else value

    @staticmethod
    def select(columns: Any) -> Expression:
        count, columns = len(columns), np.array(columns, dtype=int)
        return Expression(
            sp.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, columns.max(initial=0) + 1))
        )

    @staticmethod
    def stack(parts: Sequence[Any]) -> Expression:
        parts = [Expression.of(part) for part in parts]
        width = max(part.terms.shape[1] for part in parts)
        return Expression(sp.vstack([part.widened(width) for part in parts], format="csr"))

    @property
    def columns(self) -> np.ndarray:
        """Where each entry is a single column: that column."""
        return self.terms.indices

    def scattered(self, positions: np.ndarray, size: int) -> Expression:
        """A longer vector, with these entries at `positions` and 0 elsewhere."""
        return sp.csr_array((np.ones(len(self)), (positions, np.arange(len(self)))), (size, len(self))) @ self

    def widened(self, width: int) -> sp.csr_array:
        return sp.csr_array((self.terms.data, self.terms.indices, self.terms.indptr), (len(self), width))

    def at(self, values: np.ndarray) -> np.ndarray:
        return self.widened(len(values)) @ values

    def dot(self, weights: Any) -> Expression:
        return np.broadcast_to(weights, (1, len(self))) @ self

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        """Not a sequence of numbers, so that `sparse @ expression` comes here too."""
        return np.empty((), dtype=object)

    def __len__(self) -> int:
        return self.terms.shape[0]

    def __getitem__(self, index: Any) -> Expression:
        return Expression(self.terms[np.atleast_1d(np.arange(len(self))[index])])

    def __add__(self, other: Any) -> Expression:
        other = Expression.of(other, len(self))
        mine = Expression.of(self, len(other))
        width = max(mine.terms.shape[1], other.terms.shape[1])
        return Expression(mine.widened(width) + other.widened(width))

    def __mul__(self, factors: Any) -> Expression:
        terms = Expression.of(self, np.size(factors)).terms.copy()
        terms.data *= np.repeat(np.broadcast_to(factors, terms.shape[0]), np.diff(terms.indptr))
        return Expression(terms)

    def __sub__(self, other: Any) -> Expression:
        return self + other * -1.0

    def __rsub__(self, other: Any) -> Expression:
        return self * -1.0 + other

    def __rmatmul__(self, matrix: Any) -> Expression:
        return Expression(sp.csr_array(matrix, dtype=float) @ self.terms)

    __radd__, __rmul__ = __add__, __mul__
