"""A mixed-integer program with quadratic rows, written once and handed to any solver.

Formulations are written in the user's units with vectors of expressions. Each variable declares
its typical size, and the solver sees variables, rows and objective scaled to about 1.
"""

from __future__ import annotations

import itertools
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from erd3ro.solvers.expression import Expression
from erd3ro.solvers.running import feasibility_tolerance
from erd3ro.solvers.scaled import Layers, Outcome, ScaledProgram, solve_strictly

Names = str | Iterable[str]  # a word, which gets a running number, or one name each. They are read late.
FINEST_GAP = 1e-9  # the solvers resolve no finer one
BIG_M = 1e4  # an integer's coefficient that is this many times the others' does not set its row's scale
ROUNDING = 1e-14  # of a row's largest coefficient: a smaller one may be what is left of a cancellation


class Program:
    """Variables, their products, and rows. With `name_products` each product is a variable too.

    Writing a large regressor can outlast a time limit, so adding rows past the `deadline` is a TimeoutError.
    """

    def __init__(self, solver: ModuleType, name_products: bool = False, deadline: float = np.inf) -> None:
        self.solver, self._name_products, self._deadline = solver, name_products, deadline
        self._columns: list[tuple[float, float, float, bool]] = [(1.0, 1.0, 1.0, False)]
        self._column_names: list[tuple[Names, int]] = [(["constant"], 1)]
        self._products: dict[int, tuple[int, int]] = {}
        self._column_of: dict[tuple[int, int], int] = {}
        self._rows: list[tuple[Expression, np.ndarray]] = []
        self._row_names: list[tuple[Names, int]] = []
        self._networks: list[tuple[Layers, Expression, Expression]] = []

    def variables(
        self,
        count: int,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        unit: Any = 1.0,
        integer: Any = False,
        names: Names = "auxiliary",
    ) -> Expression:
        first = len(self._columns)
        unit = np.where(np.logical_or(integer, np.equal(unit, 0)), 1.0, unit)
        fields = (np.broadcast_to(field, count).tolist() for field in (lower, upper, unit, integer))
        self._columns += zip(*fields, strict=True)
        self._column_names.append((names, count))
        return Expression.select(range(first, first + count))

    def binaries(self, count: int, names: Names = "choice") -> Expression:
        return self.variables(count, 0, 1, integer=True, names=names)

    def bound(self, variables: Expression, lower: np.ndarray, upper: np.ndarray) -> None:
        for k, low, high in zip(variables.columns, lower, upper, strict=True):
            self._columns[k] = (low, high, *self._columns[k][2:])

    def times(self, expression: Expression, variable: Expression) -> Expression:
        """The product of linear expressions with one variable."""
        terms, factor = expression.terms.copy(), int(variable.columns[0])
        terms.eliminate_zeros()
        used, position = np.unique(terms.indices, return_inverse=True)
        columns = np.array(
            [self._product(min(factor, k), max(factor, k), self._name_products) for k in used.tolist()],
            dtype=int,
        )
        shape = len(expression), len(self._columns)
        return Expression(sp.csr_array((terms.data, columns[position], terms.indptr), shape))

    def length(self, vector: Expression, most: float, unit: float) -> Expression:
        """A variable that is at least the Euclidean length of `vector`, written as a cone."""
        entries, length = self.variables(len(vector), -most, most, unit), self.variables(1, 0, most, unit)
        self.equal(entries, vector)
        squares = Expression.select(
            [self._product(k, k, False) for k in Expression.stack([length, entries]).columns]
        )
        self.at_least(squares[0], squares[1:].dot(1))
        return length

    def _product(self, i: int, j: int, named: bool) -> int:
        if i == 0:
            return j
        if (i, j) not in self._column_of:
            self._products[len(self._columns)] = i, j
            self._columns += [(-np.inf, np.inf, self._columns[i][2] * self._columns[j][2], False)] * (
                1 + named
            )
            self._column_names.append(("product", 1 + named))
            self._column_of[i, j] = last = len(self._columns) - 1
            if named:
                self.equal(Expression.select([last - 1]), Expression.select([last]))
        return self._column_of[i, j]

    def at_least(self, left: Any, right: Any, names: Names = "link") -> None:
        self._add(Expression.of(left) - right, np.inf, names)

    def equal(self, left: Any, right: Any, names: Names = "link") -> None:
        self._add(Expression.of(left) - right, 0.0, names)

    def _add(self, difference: Expression, most: float, names: Names) -> None:
        if time.perf_counter() > self._deadline:
            raise TimeoutError
        self._rows.append((difference, np.full(len(difference), most)))
        self._row_names.append((names, len(difference)))

    def network(self, layers: Layers, inputs: Expression, outputs: Expression) -> None:
        """Leave a ReLU network between variables of unit 1 to a solver that has EMBEDS_NETWORKS."""
        self._networks.append((layers, inputs, outputs))

    def minimize(self, objective: Expression, unit: float, gap: float, deadline: float) -> Outcome:
        """Solve to the relative `gap`, or until `time.perf_counter()` passes `deadline`."""
        if time.perf_counter() > deadline:
            return Outcome("time_limit")
        scaled = _with_even_rows(self._assembled(objective * (1 / unit), units := self._units()))
        outcome = solve_strictly(self.solver, scaled, gap, deadline)
        values = None if outcome.values is None else outcome.values * units
        # Branching and presolve work to a tolerance, so their bound may be that much too high.
        doubt = min(gap / 20, feasibility_tolerance(gap)) * bool(self._products or scaled.integer.any())
        return Outcome(outcome.status, values, outcome.bound * (1 - doubt * np.sign(outcome.bound)) * unit)

    def as_written(self, objective: Expression) -> ScaledProgram:
        """In the user's own units, and with every name. The names can be read once."""
        program = self._assembled(objective, np.ones(len(self._columns)))
        return replace(program, column_names=_spelt(self._column_names), row_names=_spelt(self._row_names))

    def conflict(self, deadline: float) -> list[str]:
        """The names of rows that cannot hold together; none if the solver finds no such rows in time."""
        scaled = _with_even_rows(self._assembled(Expression.of(0), self._units()))
        return self.solver.conflict(replace(scaled, row_names=_spelt(self._row_names)), deadline)

    def _units(self) -> np.ndarray:
        return np.array([unit for _, _, unit, _ in self._columns])

    def _assembled(self, objective: Expression, units: np.ndarray) -> ScaledProgram:
        lower, upper, _, integer = np.array(self._columns).T
        rows = Expression.stack([row for row, _ in self._rows] or [[]]).widened(len(units))
        sides = -(rows @ np.eye(1, len(units))[0])
        rows = sp.csr_array(rows @ sp.diags_array(np.append(0, units[1:])))
        rows.eliminate_zeros()
        tops = sides + np.concatenate([[], *(most for _, most in self._rows)])
        networks = [(layers, a.columns, b.columns) for layers, a, b in self._networks]
        cost = objective.widened(len(units)).toarray()[0] * units
        return ScaledProgram(
            cost, rows, sides, tops, lower / units, upper / units, integer > 0, self._products, networks
        )


def _with_even_rows(program: ScaledProgram) -> ScaledProgram:
    """Divide each row by its largest coefficient, unless a big-M would push the rest under the tolerances."""
    rows = program.rows
    size = abs(rows).max(axis=1).toarray()
    if program.integer.any():
        smooth = (abs(rows) @ sp.diags_array(1.0 * ~program.integer)).max(axis=1).toarray()
        size = np.where((ROUNDING * size < smooth) & (BIG_M * smooth < size), smooth, size)
    size[size == 0] = 1
    rows.data /= np.repeat(size, np.diff(rows.indptr))
    return replace(program, row_lower=program.row_lower / size, row_upper=program.row_upper / size)


def _spelt(groups: list[tuple[Names, int]]) -> list[str]:
    """All the names. One that is taken gets a number, so a user's own come first."""
    numbers: dict[str, Iterator[int]] = defaultdict(itertools.count)
    taken: Counter[str] = Counter()
    spelt = []
    for names, count in groups:
        for name in (
            (f"{names}[{next(numbers[names])}]" for _ in range(count)) if isinstance(names, str) else names
        ):
            taken[name] += 1
            spelt.append(name if taken[name] == 1 else f"{name}#{taken[name]}")
    return spelt
