"""What a solver is handed and what it hands back, and a solve that its tolerances cannot fool."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

Layers = list[tuple[np.ndarray, np.ndarray]]
Status = Literal["optimal", "time_limit", "unbounded", "infeasible", "unsettled"]
LEAK = 1e-4  # by how much rounding the integers may move a row: more than any tolerance, less than a big-M
MOST_BRANCHINGS = 6  # in a row, on integers that leak


@dataclass(frozen=True)
class ScaledProgram:
    """What a solver sees: minimise cost·x with row_lower ≤ rows x ≤ row_upper.

    x[0] is 1, and x[k] stands for x[i]·x[j] where `products[k]` is (i, j); the rest are variables.
    """

    cost: np.ndarray
    rows: sp.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    products: dict[int, tuple[int, int]]
    networks: list[tuple[Layers, np.ndarray, np.ndarray]]
    column_names: list[str] | None = None
    row_names: list[str] | None = None

    def column_name(self, k: int) -> str:
        return self.column_names[k] if self.column_names else ""

    def variables(self, deadline: float) -> Iterator[int]:
        return _in_time((k for k in range(1, len(self.cost)) if k not in self.products), deadline)

    def each_row(self, deadline: float) -> Iterator[tuple[Iterable[tuple[int, float]], float, float, str]]:
        """Each row's (column, coefficient) pairs, its two sides, and its name."""
        starts, columns, values = (
            part.tolist() for part in (self.rows.indptr, self.rows.indices, self.rows.data)
        )
        names = self.row_names or [""] * len(self.row_lower)
        rows = zip(starts, starts[1:], self.row_lower, self.row_upper, names, strict=False)
        for a, b, lower, upper, name in _in_time(rows, deadline):
            yield zip(columns[a:b], values[a:b], strict=True), lower, upper, name


@dataclass(frozen=True)
class Outcome:
    """A solver's answer. "unsettled" is its "infeasible or unbounded"; `values` has one entry a column."""

    status: Status
    values: np.ndarray | None = None
    bound: float = -np.inf


def solve_strictly(
    solver: ModuleType, program: ScaledProgram, gap: float, deadline: float, depth: int = 0
) -> Outcome:
    """An integer within a solver's tolerance of 0 can still let much through a big-M, so branch on it."""
    outcome = _settled(solver, program, gap, deadline)
    if (
        outcome.status != "optimal"
        or outcome.values is None
        or depth == MOST_BRANCHINGS
        or not program.integer.any()
    ):
        return outcome
    values = outcome.values.clip(program.lower, program.upper)
    leaks = abs(values - values.round()) * program.integer * abs(program.rows).max(axis=0).toarray()
    if leaks[k := leaks.argmax()] <= LEAK:
        return outcome
    upper, lower = program.upper.copy(), program.lower.copy()
    upper[k], lower[k] = np.floor(values[k]), np.ceil(values[k])
    branches = replace(program, upper=upper), replace(program, lower=lower)
    found = [solve_strictly(solver, branch, gap, deadline, depth + 1) for branch in branches]
    if not (found := [each for each in found if each.status != "infeasible"]):
        return Outcome("infeasible")
    best = min(found, key=lambda each: np.inf if each.values is None else program.cost @ each.values)
    status: Status = next((each.status for each in found if each.status != "optimal"), "optimal")
    return Outcome(status, best.values, max(outcome.bound, min(each.bound for each in found)))


def _settled(solver: ModuleType, program: ScaledProgram, gap: float, deadline: float) -> Outcome:
    """A program is unbounded only if it has a feasible point."""
    try:
        outcome = solver.solve(program, gap=gap, deadline=deadline)
        if outcome.status not in ("unsettled", "unbounded"):
            return outcome
        status = solver.solve(replace(program, cost=0 * program.cost), gap=gap, deadline=deadline).status
    except TimeoutError:
        return Outcome("time_limit")
    return Outcome("unbounded" if status == "optimal" else status if status == "time_limit" else "infeasible")


def _in_time(items: Iterable[Any], deadline: float) -> Iterator[Any]:
    """Handing a large model to a solver can outlast the time limit by itself."""
    for item in items:
        if time.perf_counter() > deadline:
            raise TimeoutError
        yield item
