"""Many LPs that differ only in their right-hand sides, solved through a pool of optimal bases.

    min q·w   subject to   W w ≥ rhs,   lower ≤ w ≤ upper

A right-hand side carries one more entry, which multiplies the bounds: 1 for a scenario, and 0 for a
direction, whose optimum is then the slope of the cost far out along it. A basis gives a dual vector,
whose product with any right-hand side is a lower bound, and a check matrix, whose product with it is
nonnegative exactly when the basis is optimal there. Only what no pooled basis settles goes to HiGHS.

In a large LP two points seldom share a basis, and check matrices cost more than they save. The pool then
does without them, and HiGHS starts each point from the basis at which it last ended.
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from erd3ro.engine.recourse.vertices import dual_vertices
from erd3ro.solvers.highs import WarmLp

POOL_FLOATS = 8_000_000  # bounds the pool's memory
MOST_BASES, FEWEST_BASES = 2000, 50  # with room for fewer check matrices, none is kept
FULL = 0.75  # of the capacity: the rest is room for the bases of one more evaluation
MOST_START_BYTES = 50_000_000  # and that of the points' last bases, a byte a column
CHECK_HEIGHT = 100  # the check matrix of an LP with this many rows costs about one warm solve
CREDIT = 100.0  # warm solves that check matrices may cost beyond those that they save
CHUNK_FLOATS = 200_000  # scenarios go in chunks that stay in the cache
ROUNDING = 1e-10  # relative to the terms of a sum
DEAR = 1e4  # a cost of this many times the ordinary ones is a penalty, which is seldom paid
LP_TOLERANCE = 1e-9  # by which HiGHS may miss a scaled row
ZERO_COST = 1e-9  # HiGHS's dual tolerance: a smaller reduced cost has no sign


class InfeasibleRecourse(Exception):
    """No w exists at the point `index`; `ray`·rhs ≤ 0 wherever one does."""

    def __init__(self, ray: np.ndarray, index: int) -> None:
        self.ray, self.index = ray, index


class UnboundedRecourse(Exception):
    """The recourse cost has no lower limit."""


class BasisPool:
    """One such LP, with W given as coordinates sorted by row."""

    def __init__(
        self,
        entries: tuple[np.ndarray, ...],
        q: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        uncertain: np.ndarray,
    ):
        self.uncertain = uncertain  # which rows hold an entry of y
        self._row, self._column, values = entries
        row_unit, self.column_unit = _equilibrate(self._row, self._column, values)
        self.row_unit = np.append(row_unit, 1.0)
        self._values = values * self.column_unit[self._column] / row_unit[self._row]
        self.cost_unit, self.is_costly = ordinary(q * self.column_unit), bool(q.any())
        self._q = q * self.column_unit / self.cost_unit
        self.has_penalty = bool(abs(self._q).max() > DEAR)
        self._lower, self._upper = lower / self.column_unit, upper / self.column_unit
        sides = np.concatenate([lower, upper])
        self._conic = not sides[np.isfinite(sides)].any()  # no bound but 0, so none needs rescaling
        self._empty()

    def emptied(self) -> Self:
        """A pool for the same LP that holds no basis yet."""
        twin = copy(self)
        twin._empty()
        return twin

    @cached_property
    def _lp(self) -> WarmLp:
        lp = WarmLp(self._q, self._lower, self._upper, tolerance=LP_TOLERANCE)
        lp.add_entries(self._row, self._column, self._values, np.zeros(len(self.row_unit) - 1))
        return lp

    def _empty(self) -> None:
        vars(self).pop("_lp", None)
        height, width = len(self.row_unit) - 1, len(self._q)
        check_rows = height + min(height, int((np.isfinite(self._lower) & np.isfinite(self._upper)).sum()))
        room = POOL_FLOATS // (check_rows * (height + 1))
        self._capacity, self._credit = min(room, MOST_BASES), CREDIT * (room >= FEWEST_BASES)
        if self._credit:
            self._W = np.zeros((height, width))
            self._W[self._row, self._column] = self._values
        self._starts: dict[int, Any] | None = None  # each point's last basis, once there are no checks
        self.duals = np.empty((0, height + 1))  # in the units of the scaled LP
        self._checks = np.empty((0, check_rows, height + 1))
        self._last_used, self._size, self._clock = np.empty(0), 0, 0

    def magnitude(self, sizes: np.ndarray) -> float:
        """The typical scaled right-hand side, from each row's size. Uncertain rows tell what is loose."""
        scaled = sizes[:-1] / self.row_unit[:-1]
        return ordinary(scaled[scaled <= DEAR * scaled[self.uncertain & (scaled > 0)].min(initial=np.inf)])

    def dual_vertices(self, most: int) -> tuple[np.ndarray, ...] | None:
        """The dual's vertices and its extreme rays, each followed by what the bounds of w add to it."""
        W = np.zeros((len(self.row_unit) - 1, len(self._q)))
        W[self._row, self._column] = self._values
        if (found := dual_vertices(W, self._q, self._lower, self._upper, most)) is None:
            return None
        return found[0] * self.cost_unit / self.row_unit, found[1] / self.row_unit

    def solve(
        self, rhs: np.ndarray, points: np.ndarray, exact: bool, check_time: Callable[[], None]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
        """Solve for the right-hand sides `rhs @ point`, or only price them against the pool.

        Returns the optima, a table of duals, each point's row in it, and whether the optima are exact.
        """
        rhs = rhs / self.row_unit[:, None]
        exact = exact or not self._size
        if exact:
            self._make_room()
        values, choice = np.empty(len(points)), np.empty(len(points), dtype=np.intp)
        extra: list[np.ndarray] = []  # duals for which the pool has no room
        step = max(CHUNK_FLOATS // max(self._size, self._checks.shape[1] * rhs.shape[1], 1), 256)
        lines = self.duals[: self._size] @ rhs
        for start in range(0, len(points), step):
            check_time()
            if len(lines) < self._size:
                lines = np.concatenate([lines, self.duals[len(lines) : self._size] @ rhs])
            part = slice(start, start + step)
            scores = points[part] @ lines.T
            if self._size:
                choice[part] = best = scores.argmax(axis=1)
                values[part] = scores.take(best + np.arange(0, scores.size, self._size))
            else:
                values[part] = -np.inf
            if exact:
                try:
                    outputs = values[part], choice[part], extra
                    self._confirm(rhs, points[part], start, scores, *outputs, check_time)
                except InfeasibleRecourse as proof:
                    worst = int((points @ (proof.ray @ rhs)).argmax())
                    raise InfeasibleRecourse(proof.ray / self.row_unit, worst) from None
        table = np.vstack([self.duals[: self._size], *extra]) if extra else self.duals[: self._size]
        return values * self.cost_unit, table * (self.cost_unit / self.row_unit), choice, exact

    def _confirm(
        self,
        rhs: np.ndarray,
        points: np.ndarray,
        offset: int,
        scores: np.ndarray,
        values: np.ndarray,
        choice: np.ndarray,
        extra: list[np.ndarray],
        check_time: Callable[[], None],
    ) -> None:
        """Make `values` and `choice` optimal, in place, for the points from position `offset` on."""
        columns = points.T.copy()  # NumPy reduces long rows several times as fast as short ones
        largest = abs(columns).max(axis=1)
        sizes = abs(rhs[:, :-1]) @ largest[:-1]
        magnitude = self.magnitude((sizes + abs(rhs[:, -1]) * largest[-1]) * self.row_unit)
        sizes[:-1] += magnitude / 100  # rounding in a check matrix reaches rows that are 0, too
        tie, priced = 100 * ROUNDING * magnitude, self._size > 0
        waiting = np.arange(len(points))
        if priced:
            if self._starts is None:
                waiting = self._unsettled(rhs, points, sizes, scores, values - tie, choice)
                self._credit += len(points) - len(waiting)
            self._last_used[choice[waiting]] = self._clock
            waiting = waiting[choice[waiting].argsort(kind="stable")]  # like follows like: few pivots
        while len(waiting):
            check_time()
            first, waiting = waiting[0], waiting[1:]
            if self._starts is None and self._credit <= 0:
                self._drop_checks()
            if self._starts and offset + first in self._starts:
                self._lp.start_from(self._starts[offset + first])
            dual, resting = self._solve_one(rhs @ points[first], magnitude)
            if self._starts is not None and (offset + first) * len(self._q) < MOST_START_BYTES:
                self._starts[offset + first] = self._lp.start()
            line = dual @ rhs
            if priced and self._starts and (dual == self.duals[choice[first]]).all():
                continue
            values[first], choice[first] = points[first] @ line, self._size + len(extra)
            if self._size == self._capacity or extra:
                extra.append(dual)
            elif (check := self._keep(dual, resting)) is not None:
                others, least = columns.take(waiting, axis=1), -ROUNDING * (abs(check) @ sizes)
                fits = (_slacks(check, rhs) @ others >= least[:, None]).all(axis=0)
                settled, waiting = waiting[fits], waiting[~fits]
                values[settled], choice[settled] = (line @ others)[fits], choice[first]
                self._credit += len(settled) - (len(self._W) / CHECK_HEIGHT) ** 2

    def _unsettled(
        self,
        rhs: np.ndarray,
        points: np.ndarray,
        sizes: np.ndarray,
        scores: np.ndarray,
        least: np.ndarray,
        basis: np.ndarray,
    ) -> np.ndarray:
        """The points for which neither their `basis` is optimal, nor another that scores at `least`."""
        trying, unsettled = np.arange(len(points)), np.ones(len(points), dtype=bool)
        while len(trying):
            used = np.bincount(basis, minlength=self._size) > 0
            self._last_used[: self._size][used] = self._clock
            checks, position = self._checks[: self._size][used], (used.cumsum() - 1)[basis]
            slack = np.einsum("kij,kj->ki", _slacks(checks, rhs).take(position, 0), points.take(trying, 0))
            failed = (slack < (abs(checks) @ (-ROUNDING * sizes)).take(position, 0)).T.copy().any(axis=0)
            unsettled[trying], trying = failed, trying[failed]
            if not len(trying):
                break
            scores[trying, basis[failed]] = -np.inf
            basis = scores[trying].argmax(axis=1)
            tied = scores[trying, basis] >= least[trying]
            trying, basis = trying[tied], basis[tied]
        return np.flatnonzero(unsettled)

    def _drop_checks(self) -> None:
        self._starts, self._checks = {}, self._checks[:, :0].copy()
        self._capacity = max(min(POOL_FLOATS // len(self.row_unit), MOST_BASES), self._capacity)

    def _solve_one(self, rhs: np.ndarray, magnitude: float) -> tuple[np.ndarray, np.ndarray | None]:
        """The optimal dual, and the bound at which each nonbasic variable rests (None: all at 0)."""
        self._lp.set_sides(rhs[:-1] / magnitude)
        factor, bounds = rhs[-1] / magnitude, [self._lower, self._upper]
        if not self._conic:
            bounds = [np.multiply(b, factor, b.copy(), where=np.isfinite(b)) for b in bounds]
            self._lp.set_bounds(*bounds)
        try:
            if (status := self._lp.solve()) == "unbounded":
                raise UnboundedRecourse
            dual = self._lp.multipliers() if status == "optimal" else self._lp.farkas()
        except RuntimeError:
            status, dual = self._solve_with_slacks(rhs[:-1] / magnitude, bounds)
        resting, constant = None, 0.0
        if not self._conic:
            w = self._lp.solution()[0] if status == "optimal" else 0 * self._q
            used = np.bincount(self._column, dual[self._row] * self._values, len(w))
            reduced = (self._q if status == "optimal" else 0) - used
            low, high = (np.where(np.isfinite(b), b, 0) for b in (self._lower, self._upper))
            nearer_upper = abs(w - high * factor) < abs(w - low * factor)
            at_upper = np.where(abs(reduced) > ZERO_COST, reduced < 0, nearer_upper) | np.isinf(self._lower)
            resting = np.where(at_upper & np.isfinite(self._upper), high, low)
            constant = float(reduced @ resting)
        if status == "infeasible":
            raise InfeasibleRecourse(np.append(dual, constant), 0)
        return np.concatenate((dual, (constant,))), resting

    def _solve_with_slacks(self, sides: np.ndarray, bounds: list[np.ndarray]) -> tuple[str, np.ndarray]:
        """For an LP that HiGHS cannot settle. With a slack in each row it always has an optimum.

        If the least slack is positive, its duals prove infeasibility. Otherwise its w is a feasible start.
        """
        height, width = len(sides), len(self._q)
        rows = np.eye(height, width + height, k=width)
        rows[self._row, self._column] = self._values
        lower, upper = np.append(bounds[0], np.zeros(height)), np.append(bounds[1], np.full(height, np.inf))
        lp = WarmLp(np.repeat([0.0, 1.0], [width, height]), lower, upper, LP_TOLERANCE)
        lp.add_rows(rows, sides)
        lp.solve()
        slacks, ray = lp.solution()[0][width:], lp.multipliers().clip(min=0)
        if slacks.sum() > LP_TOLERANCE * height:
            return "infeasible", ray / ray.sum()
        del self._lp
        self._lp.set_bounds(*bounds)
        self._lp.set_sides(sides - slacks - LP_TOLERANCE * height)
        if (status := self._lp.solve()) == "unbounded":
            raise UnboundedRecourse
        return status, self._lp.multipliers() if status == "optimal" else self._lp.farkas()

    def _keep(self, dual: np.ndarray, resting: np.ndarray | None) -> np.ndarray | None:
        """Pool the basis that HiGHS now holds, and return its check matrix if it gets one."""
        if self._size == len(self.duals):
            grown = min(4 * self._size + 32, self._capacity)
            self.duals, self._checks, self._last_used = (
                np.concatenate([a, np.zeros((grown - len(a), *a.shape[1:]))])
                for a in (self.duals, self._checks, self._last_used)
            )
        self.duals[self._size], self._last_used[self._size] = dual, self._clock
        self._size += 1
        if self._starts is not None:
            return None
        basic, loose = self._lp.basis()
        height = len(self._W)
        # [W_basic, -I_loose] (w_basic, slack) = rhs - W_nonbasic w_nonbasic
        matrix = np.zeros((height, height))
        matrix[:, : len(basic)], matrix[loose, np.arange(len(basic), height)] = self._W[:, basic], -1
        solved = np.zeros((height, height + 1))
        solved[:, :-1] = np.linalg.inv(matrix)
        low, high = np.zeros(height), np.full(height, np.inf)
        low[: len(basic)], high[: len(basic)] = self._lower[basic], self._upper[basic]
        if resting is not None:
            resting[basic] = 0
            solved[:, -1] = -solved[:, :-1] @ (self._W @ resting)
        above, below = low > -np.inf, high < np.inf
        rows = np.concatenate([solved[above], -solved[below]])
        rows[:, -1] += np.concatenate([-low[above], high[below]])
        check = self._checks[self._size - 1]
        check[: len(rows)], check[len(rows) :] = rows, 0
        return check

    def _make_room(self) -> None:
        """Once the pool is nearly full, keep the half that was used last."""
        self._clock += 1
        if self._size > FULL * self._capacity:
            kept = np.argsort(-self._last_used[: self._size], kind="stable")[: self._capacity // 2]
            for array in (self.duals, self._checks, self._last_used):
                array[: len(kept)] = array[kept]
            self._size = len(kept)


def _slacks(checks: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    """Their product, with leeway for the constant's rounding. A direction has no constant, and gets none."""
    slacks = checks @ rhs
    slacks[..., -1] += ROUNDING * (abs(checks) @ abs(rhs[:, -1]))
    return slacks


def ordinary(values: np.ndarray) -> float:
    """The median size of the nonzero values, less any penalties and big-Ms, which may be three in four."""
    sizes = sorted(abs(value) for value in values.tolist() if value)
    cheap = [size for size in sizes if size <= DEAR * sizes[(len(sizes) - 1) // 4]]
    return cheap[len(cheap) // 2] if cheap else 1.0


def _equilibrate(row: np.ndarray, column: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Units of the rows and columns that bring the entries near 1, by least squares on their logs."""
    logs, in_row, in_column = np.log(abs(values)), np.bincount(row), np.bincount(column)
    rows, columns = np.zeros(len(in_row)), np.zeros(len(in_column))
    for _ in range(30 if logs.any() else 0):
        rows = np.bincount(row, logs + columns[column]) / in_row
        columns = np.bincount(column, rows[row] - logs) / in_column
    return np.exp(rows), np.exp(columns)
