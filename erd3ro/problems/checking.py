"""Users' arrays, bounds and names, checked once and made read-only, with errors that say what to change."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint

from erd3ro.solvers.written_model import INFINITY

Matrix: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix
Limits: TypeAlias = Bounds | tuple[ArrayLike | None, ArrayLike | None]
Constraints: TypeAlias = LinearConstraint | tuple | Sequence[LinearConstraint | tuple]
Shape = tuple[int | None, ...]  # None: any length
Key = TypeVar("Key")


def frozen(array: np.ndarray) -> np.ndarray:
    """An edit in place would go unchecked, and leave what solves have pooled stale."""
    array.flags.writeable = False
    return array


def finite_array(name: str, values: Any, shape: Shape) -> np.ndarray:
    """A read-only float copy of `values`, which must be finite and of this shape."""
    try:
        array = np.array(values.toarray() if sp.issparse(values) else values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers in a regular array ({error}).") from None
    _check_shape(name, array.shape, shape)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or an infinite value. Replace it with a finite number.")
    return frozen(array)


def nonzeros(name: str, values: Any, shape: Shape) -> sp.coo_array:
    """The same checks for a dense or sparse array, of which only the nonzeros are kept."""
    if not sp.issparse(values):
        return sp.coo_array(finite_array(name, values, shape))
    _check_shape(name, values.shape, shape)
    entries = sp.coo_array(values, dtype=float, copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    finite_array(name, entries.data, (None,))
    return entries


class DenseValues(Mapping[Key, np.ndarray]):
    """A mapping to sparse arrays, which hands each out dense."""

    def __init__(self, sparse: Mapping[Key, sp.coo_array]) -> None:
        self._sparse = sparse

    def __getitem__(self, key: Key) -> np.ndarray:
        return frozen(self._sparse[key].toarray())

    def __iter__(self) -> Iterator[Key]:
        return iter(self._sparse)

    def __len__(self) -> int:
        return len(self._sparse)

    def __repr__(self) -> str:
        return repr(dict(self))


def items(function: str, mapping: Any, example: str) -> Iterable[tuple[Any, Any]]:
    if not hasattr(mapping, "items"):
        raise TypeError(f"{function} takes a mapping by decision, such as {example}, not {mapping!r}.")
    return mapping.items()


def read_names(argument: str, names: Sequence[str] | None, count: int, pattern: str) -> list[str]:
    """The given names, or else `pattern` with each position."""
    if names is None:
        return [pattern.format(i) for i in range(count)]
    labels = [str(name) for name in names]
    if len(labels) != count or len(set(labels)) != count:
        raise ValueError(f"{argument} must be {count} different names, but is {labels}.")
    return labels


def read_bounds(argument: str, bounds: Any, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    try:
        low, high = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
        lower, upper = _side(low, -np.inf, len(names)), _side(high, np.inf, len(names))
    except (TypeError, ValueError):
        raise ValueError(
            f"{argument} must be (lower, upper), each a number or {len(names)} numbers, but is {bounds!r}."
        ) from None
    for i in np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)):
        raise ValueError(
            f"The bounds of {names[i]} are crossed or NaN: lower {lower[i]:g}, upper {upper[i]:g}. "
            "Give a lower bound that is at most the upper one; use ±inf for none."
        )
    return lower, upper


def read_constraints(constraints: Any, size: int) -> tuple[sp.coo_array, tuple[np.ndarray, np.ndarray]]:
    """The matrix and the two sides, from any of the forms that `scipy.optimize.milp` takes."""
    if constraints is None:
        constraints = []
    elif isinstance(constraints, LinearConstraint):
        constraints = [constraints]
    elif len(constraints) == 3 and not any(isinstance(c, LinearConstraint | tuple) for c in constraints):
        constraints = [LinearConstraint(*constraints)]
    parts = [item if isinstance(item, LinearConstraint) else LinearConstraint(*item) for item in constraints]
    blocks = [nonzeros("constraints", part.A, (None, size)) for part in parts]
    sides = np.concatenate([[], *(p.lb for p in parts)]), np.concatenate([[], *(p.ub for p in parts)])
    return sp.vstack(blocks, format="coo") if blocks else sp.coo_array((0, size)), sides


def read_integrality(integrality: Any, size: int) -> np.ndarray:
    kinds = np.asarray(0 if integrality is None else integrality)
    if kinds.shape not in ((), (1,), (size,)) or not ((kinds == 0) | (kinds == 1)).all():
        raise ValueError(f"integrality must be {size} entries, each 0 (continuous) or 1 (integer).")
    return np.broadcast_to(kinds == 1, size)


def _side(values: Any, default: float, count: int) -> np.ndarray:
    side = np.array(default if values is None else values, dtype=float)
    return np.broadcast_to(np.where(abs(side) >= INFINITY, np.copysign(np.inf, side), side), count)


def _check_shape(name: str, found: tuple[int, ...], shape: Shape) -> None:
    if len(found) != len(shape) or any(s not in (None, got) for s, got in zip(shape, found, strict=True)):
        wanted = " × ".join("any" if s is None else str(s) for s in shape) or "a single number"
        raise ValueError(f"{name} has shape {found}, but must be {wanted}. Check its rows and columns.")
