"""The two-stage problem, equations (4.1) and (4.2) of the paper.

    min over z   c·z + risk of H(z, Y)
    H(z, y) = min over w of  q·w   subject to   W w ≥ T(z) y + h(z)

with T(z) = T + Σ z_i T_z[i] and h(z) = h + h_z z + Σ z_i z_j h_zz[i, j]. The products in h go one
step past the paper: they are what lost sales need.
"""

from __future__ import annotations

import copy
import difflib
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

Pair = tuple[int, int]


class TwoStageProblem:
    """A two-stage problem whose uncertainty `y` may depend on the first-stage decision `z`.

    `bounds`, `constraints` and `integrality` describe `z` as in `scipy.optimize.milp`, so `z ≥ 0`
    unless `bounds` says otherwise. The recourse `w` is free unless `recourse_bounds` is given.
    `influence` lists the entries of `z` that the regression sees. `c_zz` and `offset` add products
    and a constant to the first-stage cost. The data always describe a minimisation: `maximize`
    only makes `Solution.objective` the negated cost. Matrices may be dense or sparse.
    """

    def __init__(
        self,
        *,
        c: Any,
        q: Any,
        W: Any,
        T: Any,
        h: Any,
        T_z: Mapping[int, Any] | Sequence[Any] | None = None,
        h_z: Any = None,
        h_zz: Mapping[Pair, Any] | None = None,
        c_zz: Mapping[Pair, float] | None = None,
        offset: float = 0.0,
        bounds: Any = None,
        constraints: Any = None,
        integrality: Any = None,
        influence: Sequence[int | str] = (),
        recourse_bounds: Any = None,
        names: Sequence[str] | None = None,
        uncertain_names: Sequence[str] | None = None,
        maximize: bool = False,
    ) -> None:
        self.c, self.q = finite_array("c", c, (None,)), finite_array("q", q, (None,))
        size = len(self.c)
        self.W = _sparse("W", W, len(self.q))
        rows = self.W.shape[0]
        self.T, self.h = finite_array("T", T, (rows, None)), finite_array("h", h, (rows,))
        if not (size and rows and len(self.q) and self.T.shape[1]):
            raise ValueError("c, q, W and T must not be empty: give each stage a variable and y an entry.")
        self.names = _names("names", names, size, "z")
        self.uncertain_names = _names("uncertain_names", uncertain_names, self.T.shape[1], "y")

        slices = T_z.items() if isinstance(T_z, Mapping) else enumerate(() if T_z is None else T_z)
        given = {
            self._index(i): finite_array(f"T_z[{i}]", T_i, self.T.shape)
            for i, T_i in slices
            if T_i is not None
        }
        self.T_z = {i: T_i for i, T_i in given.items() if T_i.any()}
        self.h_z = np.zeros((rows, size)) if h_z is None else finite_array("h_z", h_z, (rows, size))
        self.h_zz = self._products("h_zz", h_zz, (rows,))
        self.c_zz = self._products("c_zz", c_zz, ())
        self.offset, self.maximize = float(finite_array("offset", offset, ())), bool(maximize)

        self.lower, self.upper = _bounds("bounds", (0, np.inf) if bounds is None else bounds, self.names)
        free = (-np.inf, np.inf) if recourse_bounds is None else recourse_bounds
        self.w_lower, self.w_upper = _bounds("recourse_bounds", free, _names("", None, len(self.q), "w"))
        self.A, self.A_lower, self.A_upper = _constraints(constraints, size)
        self.integer = _integrality(integrality, size)
        self.influence = tuple(self._index(i) for i in np.atleast_1d(np.array(influence, dtype=object)))
        if len(set(self.influence)) < len(self.influence):
            raise ValueError(f"influence lists a decision twice: {influence!r}. List each once.")
        self._shared = threading.local()  # what solves share, such as the pool of bases

    @classmethod
    def from_model(
        cls, model: Any, first_stage: Sequence[str], uncertain: Sequence[str], influence: Sequence[str] = ()
    ) -> TwoStageProblem:
        """Read one deterministic scenario: a PySCIPOpt model, or the path of an LP or MPS file."""
        from erd3ro_core.importing import problem_from_model

        return problem_from_model(model, first_stage, uncertain, influence)

    def fixed(self, decisions: Mapping[Any, float]) -> TwoStageProblem:
        """A copy in which the named decisions are held at the given values."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for name, value in decisions.items():
            i = self._index(name)
            lower[i] = upper[i] = finite_array(self.names[i], value, ())
        twin = copy.copy(self)
        twin.lower, twin.upper, twin._shared = lower, upper, self._shared
        return twin

    def _index(self, decision: Any) -> int:
        if isinstance(decision, int | np.integer) and 0 <= decision < len(self.names):
            return int(decision)
        if isinstance(decision, str) and decision in self.names:
            return self.names.index(decision)
        near = difflib.get_close_matches(str(decision), self.names, cutoff=0)
        raise ValueError(
            f"There is no decision {decision!r}. Use a position from 0 to {len(self.names) - 1}, "
            f"or a name such as {', '.join(near)}."
        )

    def _products(self, name: str, terms: Mapping[Pair, Any] | None, shape: tuple) -> dict[Pair, np.ndarray]:
        merged: dict[Pair, np.ndarray] = {}
        for pair, coefficient in (terms or {}).items():
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise ValueError(f"{name} has the key {pair!r}. Its keys are pairs (i, j) of decisions.")
            i, j = sorted(map(self._index, pair))
            merged[i, j] = merged.get((i, j), 0) + finite_array(f"{name}[{pair}]", coefficient, shape)
        return {pair: coefficient for pair, coefficient in merged.items() if coefficient.any()}

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_shared"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _shared=threading.local())

    def __repr__(self) -> str:
        seen = ", ".join(self.names[i] for i in self.influence) or "no decision"
        return (
            f"TwoStageProblem({len(self.c)} decisions, {len(self.q)} recourse variables, "
            f"{self.T.shape[1]} uncertain entries that depend on {seen})"
        )


def finite_array(name: str, values: Any, shape: tuple) -> np.ndarray:
    """A read-only float copy of `values`, which must be finite and of `shape` (None: any length)."""
    try:
        array = np.array(values.toarray() if sp.issparse(values) else values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers in a regular array ({error}).") from None
    if array.ndim != len(shape) or any(
        s not in (None, got) for s, got in zip(shape, array.shape, strict=True)
    ):
        wanted = " × ".join("any" if s is None else str(s) for s in shape) or "a single number"
        raise ValueError(f"{name} has shape {array.shape}, but must be {wanted}. Check its rows and columns.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or an infinite value. Replace it with a finite number.")
    array.flags.writeable = False  # an edit would leave the pooled bases stale
    return array


def _sparse(name: str, matrix: Any, columns: int) -> sp.csr_array:
    if not sp.issparse(matrix):
        return sp.csr_array(finite_array(name, matrix, (None, columns)))
    if matrix.shape[1] != columns:
        raise ValueError(f"{name} has {matrix.shape[1]} columns, but must have {columns}, one a variable.")
    matrix = sp.csr_array(matrix, dtype=float, copy=True)
    finite_array(name, matrix.data, (None,))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _names(argument: str, names: Sequence[str] | None, count: int, letter: str) -> list[str]:
    if names is None:
        return [f"{letter}[{i}]" for i in range(count)]
    labels = [str(name) for name in names]
    if len(labels) != count or len(set(labels)) != count:
        raise ValueError(f"{argument} must be {count} different names, but is {labels}.")
    return labels


def _bounds(argument: str, bounds: Any, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    try:
        low, high = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
        lower = np.broadcast_to(np.array(-np.inf if low is None else low, dtype=float), len(names))
        upper = np.broadcast_to(np.array(np.inf if high is None else high, dtype=float), len(names))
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


def _constraints(constraints: Any, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if constraints is None:
        constraints = []
    elif isinstance(constraints, LinearConstraint):
        constraints = [constraints]
    elif len(constraints) == 3 and not any(
        isinstance(item, LinearConstraint | tuple) for item in constraints
    ):
        constraints = [LinearConstraint(*constraints)]
    parts = [item if isinstance(item, LinearConstraint) else LinearConstraint(*item) for item in constraints]
    A = np.vstack([np.empty((0, size)), *(finite_array("constraints", p.A, (None, size)) for p in parts)])
    sides = np.concatenate([[], *(p.lb for p in parts)]), np.concatenate([[], *(p.ub for p in parts)])
    return A, *_bounds("constraints", sides, [f"constraint {i}" for i in range(len(A))])


def _integrality(integrality: Any, size: int) -> np.ndarray:
    kinds = np.asarray(0 if integrality is None else integrality)
    if kinds.shape not in ((), (1,), (size,)) or not ((kinds == 0) | (kinds == 1)).all():
        raise ValueError(f"integrality must be {size} entries, each 0 (continuous) or 1 (integer).")
    return np.broadcast_to(kinds == 1, size)
