"""A mixed-integer program with quadratic rows, written once and handed to any solver.

Formulations are written in the user's units with vectors of expressions. Each variable declares
its typical size, and the solver sees variables, rows and objective scaled to about 1.
"""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from erd3ro_core.solvers.expression import Expression

log = logging.getLogger("erd3ro_core.solvers")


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
    networks: list[tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray, np.ndarray]]

    def variables(self, deadline: float) -> Iterator[int]:
        return _in_time((k for k in range(1, len(self.cost)) if k not in self.products), deadline)

    def each_row(self, deadline: float) -> Iterator[tuple[Iterable[tuple[int, float]], float, float]]:
        """Each row's (column, coefficient) pairs, and its two sides."""
        starts, columns, values = (
            self.rows.indptr.tolist(),
            self.rows.indices.tolist(),
            self.rows.data.tolist(),
        )
        for a, b, lower, upper in _in_time(
            zip(starts, starts[1:], self.row_lower, self.row_upper, strict=False), deadline
        ):
            yield zip(columns[a:b], values[a:b], strict=True), lower, upper


@dataclass(frozen=True)
class Outcome:
    """A solver's answer. "unsettled" is its "infeasible or unbounded"; `values` has one entry a column."""

    status: Literal["optimal", "time_limit", "unbounded", "infeasible", "unsettled"]
    values: np.ndarray | None = None
    bound: float = -np.inf


class Program:
    """Variables, their products, and rows. With `name_products` each product is a variable too."""

    def __init__(self, solver: ModuleType, name_products: bool = False) -> None:
        self.solver, self._name_products = solver, name_products
        self._columns: list[tuple[float, float, float, bool]] = [(1.0, 1.0, 1.0, False)]
        self._products: dict[int, tuple[int, int]] = {}
        self._column_of: dict[tuple[int, int], int] = {}
        self._rows: list[tuple[Expression, np.ndarray]] = []
        self._networks: list[tuple[list[tuple[np.ndarray, np.ndarray]], Expression, Expression]] = []

    def variables(
        self, count: int, lower: Any = -np.inf, upper: Any = np.inf, unit: Any = 1.0, integer: Any = False
    ) -> Expression:
        first = len(self._columns)
        unit = np.where(np.logical_or(integer, np.equal(unit, 0)), 1.0, unit)
        fields = (np.broadcast_to(field, count).tolist() for field in (lower, upper, unit, integer))
        self._columns += zip(*fields, strict=True)
        return Expression.select(range(first, first + count))

    def bound(self, variables: Expression, lower: np.ndarray, upper: np.ndarray) -> None:
        for k, low, high in zip(variables.columns, lower, upper, strict=True):
            self._columns[k] = (low, high, *self._columns[k][2:])

    def binaries(self, count: int) -> Expression:
        return self.variables(count, 0, 1, integer=True)

    def times(self, expression: Expression, variable: Expression) -> Expression:
        """The product of linear expressions with one variable."""
        terms, factor = expression.terms.copy(), int(variable.columns[0])
        terms.eliminate_zeros()
        used, position = np.unique(terms.indices, return_inverse=True)
        columns = np.array([self._product(*sorted((factor, k))) for k in used.tolist()], dtype=int)
        shape = len(expression), len(self._columns)
        return Expression(sp.csr_array((terms.data, columns[position], terms.indptr), shape))

    def _product(self, i: int, j: int) -> int:
        if i == 0:
            return j
        if (i, j) not in self._column_of:
            column = (-np.inf, np.inf, self._columns[i][2] * self._columns[j][2], False)
            self._products[len(self._columns)] = i, j
            self._columns.append(column)
            if self._name_products:
                self._columns.append(column)
                pair = Expression.select([len(self._columns) - 2, len(self._columns) - 1])
                self.equal(pair[0], pair[1])
            self._column_of[i, j] = len(self._columns) - 1
        return self._column_of[i, j]

    def at_least(self, left: Any, right: Any) -> None:
        difference = Expression.of(left) - right
        self._rows.append((difference, np.full(len(difference), np.inf)))

    def equal(self, left: Any, right: Any) -> None:
        difference = Expression.of(left) - right
        self._rows.append((difference, np.zeros(len(difference))))

    def network(
        self, layers: list[tuple[np.ndarray, np.ndarray]], inputs: Expression, outputs: Expression
    ) -> None:
        """Leave a ReLU network between variables of unit 1 to a solver that has EMBEDS_NETWORKS."""
        self._networks.append((layers, inputs, outputs))

    def minimize(self, objective: Expression, unit: float, gap: float, deadline: float) -> Outcome:
        """Solve to the relative `gap`, or until `time.perf_counter()` passes `deadline`."""
        if time.perf_counter() > deadline:
            return Outcome("time_limit")
        scaled, units = self._scaled(objective * (1 / unit))
        try:
            outcome = self.solver.solve(scaled, gap=gap, deadline=deadline)
            if outcome.status in ("unsettled", "unbounded"):  # unbounded only if there is a feasible point
                probe = self.solver.solve(replace(scaled, cost=0 * scaled.cost), gap=gap, deadline=deadline)
                if probe.status == "time_limit":
                    return Outcome("time_limit")
                return Outcome("unbounded" if probe.status == "optimal" else "infeasible")
        except TimeoutError:
            return Outcome("time_limit")
        values = None if outcome.values is None else outcome.values * units
        # Branching and presolve work to a tolerance, so their bound may be that much too high.
        doubt = min(gap / 20, 1e-6) * bool(self._products or scaled.integer.any())
        return Outcome(outcome.status, values, outcome.bound * (1 - doubt * np.sign(outcome.bound)) * unit)

    def _scaled(self, objective: Expression) -> tuple[ScaledProgram, np.ndarray]:
        lower, upper, units, integer = np.array(self._columns).T
        rows = Expression.stack([row for row, _ in self._rows] or [[]]).widened(len(units))
        constant = rows @ np.eye(1, len(units))[0]
        rows = sp.csr_array(rows @ sp.diags_array(np.append(0, units[1:])))
        rows.eliminate_zeros()
        size = abs(rows).max(axis=1).toarray()
        size[size == 0] = 1
        rows.data /= np.repeat(size, np.diff(rows.indptr))
        slack = np.concatenate([[], *(slack for _, slack in self._rows)])
        networks = [(layers, a.columns, b.columns) for layers, a, b in self._networks]
        cost = objective.widened(len(units)).toarray()[0] * units
        sides = -constant / size, slack - constant / size
        return ScaledProgram(
            cost, rows, *sides, lower / units, upper / units, integer > 0, self._products, networks
        ), units


def _in_time(items: Iterable[Any], deadline: float) -> Iterator[Any]:
    """Handing a large model to a solver can outlast the time limit by itself."""
    for item in items:
        if time.perf_counter() > deadline:
            raise TimeoutError
        yield item


def feasibility_tolerance(gap: float) -> float:
    """The solvers' usual 1e-6, or less where that would spoil the gap."""
    return min(max(gap / 20, 1e-9), 1e-6)


def run_interruptibly(run: Callable[[], Any], stop: Callable[[], Any]) -> None:
    """Run a solver in a thread, so that Ctrl-C reaches Python at once, in a notebook too."""
    failures: list[Exception] = []
    finished = threading.Event()

    def guarded() -> None:
        try:
            run()
        except Exception as error:
            failures.append(error)
        finally:
            finished.set()

    try:
        threading.Thread(target=guarded, daemon=True).start()
        while not finished.wait(0.2):
            pass
    except KeyboardInterrupt:
        for _ in range(20):  # a solver that is only starting forgets the first request
            stop()
            if finished.wait(0.1):
                break
        raise
    if failures:
        raise failures[0]
