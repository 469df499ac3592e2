"""The second stage, equation (4.2), for all scenarios at once.

Rows that only bound one variable become bounds, and the rest fall into independent blocks, each with
its own pool of bases. Ten sites with two bases each then need twenty bases, not a thousand.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from erd3ro.engine.recourse.bases import BasisPool, InfeasibleRecourse, UnboundedRecourse
from erd3ro.engine.recourse.batch import MOST_VERTICES, Batch
from erd3ro.engine.recourse.sharing import warm_starts
from erd3ro.problems.problem import TwoStageProblem

FEASIBLE = 1e-9  # a row may be missed by this share of its terms, as in any solver
LEAST_LEEWAY = 1e-5  # of that allowance: just more than floating point's own error
CHUNK = 8192  # scenarios whose duals are formed at a time
MANY_BLOCKS, SMALL_BLOCK = 4, 8  # so many of one shape, with so few rows and columns, are solved together


@dataclass(slots=True)
class Costs:
    """The recourse cost at each point, or a lower bound on it unless `exact`, with the duals behind it."""

    values: np.ndarray
    exact: bool
    by_block: np.ndarray  # blocks × points
    _shared_dual: np.ndarray
    _batches: list[tuple[np.ndarray, np.ndarray, np.ndarray]]  # of blocks: rows, a table of duals, choices

    def duals(self, which: slice | np.ndarray) -> np.ndarray:
        duals = np.tile(self._shared_dual, (len(self.values[which]), 1))
        for rows, table, choice in self._batches:
            chosen = table[choice[:, which].T]
            duals[:, rows[:, :-1]] = chosen[..., :-1]
            duals[:, -1] += chosen[..., -1].sum(axis=1)
        return duals

    def constants(self, which: slice | np.ndarray) -> np.ndarray:
        """Blocks × points: each block's share of a dual's last entry, which comes from the bounds of w."""
        return np.vstack([table[choice[:, which], -1] for _, table, choice in self._batches])

    def moments(self, weights: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Σ weight · dual ⊗ point over the leading points, without forming every dual."""
        total = self._shared_dual[:, None] * (weights @ points[: len(weights)])
        for rows, table, choice in self._batches:
            for start in range(0, len(weights), CHUNK):
                part = slice(start, min(start + CHUNK, len(weights)))
                sums = (table.take(choice[:, part], axis=0).mT * weights[part]) @ points[part]
                total[rows[:, :-1]] += sums[:, :-1]
                total[-1] += sums[:, -1].sum(axis=0)
        return total


class Recourse:
    """The recourse LP of one problem. A right-hand side has one entry a row, then the bounds' factor."""

    @staticmethod
    def of(problem: TwoStageProblem) -> Recourse:
        """The problem's own instance. Solve with `for_call`, so that no basis outlives a call."""
        if not hasattr(problem.pooled, "recourse"):
            problem.pooled.recourse = Recourse(problem)
        return problem.pooled.recourse

    @staticmethod
    def for_call(problem: TwoStageProblem, job: Literal["solving", "scoring"]) -> Recourse:
        """An instance with the bases of this call and job alone, so that no earlier call changes a digit."""
        if job not in (kept := vars(warm_starts(problem))):
            kept[job] = twin = copy(Recourse.of(problem))
            twin._batches = [
                (rows, solver.emptied() if isinstance(solver, BasisPool) else solver)
                for rows, solver in twin._batches
            ]
        return kept[job]

    def __init__(self, problem: TwoStageProblem) -> None:
        W, (height, width), self.q = problem.W, problem.W.shape, problem.q
        counts = np.diff(W.indptr)
        row, column, value = np.repeat(np.arange(height), counts), W.indices, W.data
        uncertain = _rows_of(height, problem.sparse.T, *problem.sparse.T_z.values())
        varies = uncertain | _rows_of(height, problem.sparse.h_z, *problem.sparse.h_zz.values())
        self.lower, self.upper, self.kept = _bounds_from_rows(problem, (counts == 1) & ~varies)
        row, column, value = (a[self.kept[row]] for a in (row, column, value))

        # A row without recourse variables gets one that is fixed at 0.
        empty = np.flatnonzero(counts == 0)
        row, value = np.append(row, empty), np.append(value, np.ones(len(empty)))
        column = np.append(column, width + np.arange(len(empty)))
        q, lower, upper = (np.append(a, 0.0 * empty) for a in (problem.q, self.lower, self.upper))

        self.shared_dual = np.zeros(height + 1)  # what is the same in every scenario
        idle = (np.bincount(column, minlength=len(q)) == 0) & (q != 0)
        self.shared_dual[-1] = q[idle] @ np.where(q > 0, lower, upper)[idle]
        self._pools: list[tuple[np.ndarray, np.ndarray, BasisPool]] = []
        self._epigraphs: list[tuple[int, int, float]] = []
        self.listed: dict[bytes, Any] = {}  # the results of `dual_vertices`, which are dear
        block = components(height + len(q), row, height + column)[row]
        for label in np.unique(block):
            r, c, v = (a[block == label] for a in (row, column, value))
            if len(r) == 1 and q[c[0]] / v[0] >= 0 and upper[c[0]] == -lower[c[0]] == np.inf:
                self.shared_dual[r[0]] = q[c[0]] / v[0]
                self._epigraphs.append((r[0], c[0], abs(v[0])))
                continue
            rows, columns = np.flatnonzero(np.bincount(r)), np.flatnonzero(np.bincount(c))
            entries = rows.searchsorted(r), columns.searchsorted(c), v
            pool = BasisPool(entries, q[columns], lower[columns], upper[columns], uncertain[rows])
            self._pools.append((np.append(rows, height), columns, pool))
        self.block_count, self._batches = len(self._pools), self._in_batches()

    def _in_batches(self) -> list[tuple[np.ndarray, Any]]:
        """The blocks' rows, with what solves them: a `Batch` for many small ones alike, else a pool each."""
        batches, alike = [], defaultdict(list)
        shapes = Counter((len(rows), len(columns)) for rows, columns, _ in self._pools)
        for rows, columns, pool in self._pools:
            many = shapes[len(rows), len(columns)] >= MANY_BLOCKS and len(rows) + len(columns) <= SMALL_BLOCK
            plain = columns[-1] < len(self.q) and not pool.has_penalty
            if many and plain and (duals := pool.dual_vertices(MOST_VERTICES)):
                alike[len(rows)].append((rows, duals))
                continue
            batches.append((rows[None], pool))
        return batches + [
            (np.array([r for r, _ in own]), Batch([d for _, d in own])) for own in alike.values()
        ]

    def block_rows(self) -> np.ndarray:
        """A row for each block, in the order of `Costs.by_block`, with a 1 for each of its rows of W."""
        each = [own[:-1] for rows, _ in self._batches for own in rows]
        return (
            np.reshape(
                [np.bincount(own, minlength=len(self.shared_dual)) for own in each],
                (-1, len(self.shared_dual)),
            )
            * 1.0
        )

    @property
    def has_penalty(self) -> bool:
        """Whether some recourse variable is far dearer than the others in its block."""
        return any(pool.has_penalty for _, _, pool in self._pools)

    def solve(
        self,
        rhs: np.ndarray,
        points: np.ndarray,
        term_sizes: Callable[[], np.ndarray],
        exact: bool = True,
        check_time: Callable[[], None] = lambda: None,
    ) -> Costs:
        """The costs for the right-hand sides `rhs @ point`. Without `exact`, only the pools price them.

        Terms that cancel leave rounding behind, so a row counts as met within a share of its `term_sizes`.
        """
        loosened = np.zeros(len(rhs), dtype=bool)
        while True:
            try:
                return self._solve(rhs, points, exact, check_time)
            except InfeasibleRecourse as proof:
                rows, point = np.append(proof.ray[:-1] > 0, False) & ~loosened, points[proof.index]
                leeway = FEASIBLE * term_sizes() * rows
                if not rows.any() or proof.ray @ rhs @ point > proof.ray @ leeway * point[-1]:
                    raise
                needed = max(proof.ray @ rhs @ point, 0) / (proof.ray @ leeway * point[-1] or 1)
                rhs, loosened = rhs.copy(), loosened | rows
                rhs[:, -1] -= leeway * min(2 * needed + LEAST_LEEWAY, 1)

    def dual_vertices(self, groups: np.ndarray, most: int) -> tuple[list[np.ndarray], np.ndarray] | None:
        """The dual's vertices for each group of blocks, and all its extreme rays, a row each.

        `groups` marks each one's blocks, in the order of `block_rows`. None if one has more than `most`.
        """
        width, pools = len(self.shared_dual), {rows[0]: (rows, pool) for rows, _, pool in self._pools}
        firsts, tables, rays = self.block_rows().argmax(axis=1), [], [np.empty((0, width))]
        for members in groups:
            table = np.zeros((1, width))
            for rows, pool in (pools[first] for first in firsts[members > 0]):
                if (found := pool.dual_vertices(most // len(table))) is None:
                    return None
                own, own_rays = (np.zeros((len(part), width)) for part in found)
                own[:, rows], own_rays[:, rows] = found
                table = (table[:, None] + own).reshape(-1, width)
                rays.append(own_rays)
            tables.append(table)
        return tables, np.vstack(rays)

    def _solve(
        self, rhs: np.ndarray, points: np.ndarray, exact: bool, check_time: Callable[[], None]
    ) -> Costs:
        solved, values, all_exact = [], [np.empty((0, len(points)))], True
        for rows, solver in self._batches:
            try:
                if isinstance(solver, Batch):
                    costs, table, choice = solver.solve(rhs[rows], points)
                else:
                    costs, table, choice, confirmed = solver.solve(rhs[rows[0]], points, exact, check_time)
                    costs, choice, all_exact = costs[None], choice[None], all_exact and confirmed
            except InfeasibleRecourse as proof:
                ray = np.bincount(rows.ravel(), proof.ray.ravel(), len(rhs))
                raise InfeasibleRecourse(ray, proof.index) from None
            solved.append((rows, table, choice))
            values.append(costs)
        if self.shared_dual[-1] == -np.inf:
            raise UnboundedRecourse
        by_block = np.concatenate(values)
        total = by_block.sum(axis=0) + points @ (self.shared_dual @ rhs)
        return Costs(total, all_exact, by_block, self.shared_dual, solved)

    def units(self, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From the right-hand sides' sizes: the typical size of each row, each w and each block's cost."""
        row_units, w_units = sizes.copy(), np.full(len(self.lower) + len(sizes), np.inf)  # inf: in no row
        costs = [abs(self.shared_dual[r]) * sizes[r] for r, _, _ in self._epigraphs]
        for r, c, coefficient in self._epigraphs:
            w_units[c] = sizes[r] / coefficient
        for rows, columns, pool in self._pools:
            magnitude = pool.magnitude(sizes[rows])
            row_units[rows], w_units[columns] = magnitude * pool.row_unit, magnitude * pool.column_unit
            costs.append(magnitude * pool.cost_unit * pool.is_costly)
        return row_units[:-1], w_units[: len(self.lower)], np.array(costs)


def _rows_of(height: int, *matrices: sp.coo_array) -> np.ndarray:
    """Which rows have an entry in any of these."""
    return np.bincount(np.concatenate([matrix.coords[0] for matrix in matrices]), minlength=height) > 0


def _bounds_from_rows(
    problem: TwoStageProblem, single: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bounds of w with the `single` rows folded in, and the rows that remain."""
    lower, upper = problem.w_lower.copy(), problem.w_upper.copy()
    if single.any():
        first = problem.W.indptr[:-1][single]
        column, value = problem.W.indices[first], problem.W.data[first]
        limit = problem.h[single] / value
        np.maximum.at(lower, column[value > 0], limit[value > 0])
        np.minimum.at(upper, column[value < 0], limit[value < 0])
    if (lower > upper).any():  # as rows, they yield a proof of infeasibility
        return problem.w_lower, problem.w_upper, np.ones_like(single)
    return lower, upper, ~single


def components(size: int, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """For each node, the least that these links lead to. (SciPy's set-up outlasts a small solve.)"""
    labels = np.arange(size)
    while True:
        spread = labels.copy()
        np.minimum.at(spread, right, labels[left])
        np.minimum.at(spread, left, spread[right])
        if (spread == labels).all():
            return labels
        labels = spread[spread]
