"""HiGHS: small LPs that are re-solved warm, and whole linear programs.

No thread count is ever set, because HiGHS fails when models in one process ask for different ones.
"""

import time
from typing import Any

import highspy
import numpy as np

from erd3ro.solvers.running import run_interruptibly
from erd3ro.solvers.scaled import Outcome, ScaledProgram

_MODEL = highspy.HighsModelStatus
_STATUSES: dict[Any, Any] = {
    _MODEL.kOptimal: "optimal",
    _MODEL.kInfeasible: "infeasible",
    _MODEL.kUnbounded: "unbounded",
    _MODEL.kUnboundedOrInfeasible: "unsettled",
    _MODEL.kTimeLimit: "time_limit",
}
DUAL_TOLERANCE, ZERO = 1e-9, 1e-12  # ZERO is the least entry that HiGHS can be told to keep
FALLBACK_TOLERANCES = (1e-9, 1e-7)  # after numerical trouble
TOLERANCES = 1e-10, 1e-8  # the finest and the coarsest for a whole program, which takes a tenth of its gap
# From a given basis few pivots follow. Steepest-edge weights and perturbed costs take more than they save.
FEW_PIVOTS = {"simplex_dual_edge_weight_strategy": 1, "dual_simplex_cost_perturbation_multiplier": 0.0}
# On a row that is steeper than this, a multiplier of the wrong sign can hide in the dual tolerance.
STEEP, WRONG_SLOPE = 1e3, 1e-7
_ERROR = highspy.HighsStatus.kError
_ROWWISE, _MINIMIZE = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)


class WarmLp:
    """min cost·x with rows x ≥ sides and lower ≤ x ≤ upper; each solve starts from the last basis."""

    def __init__(self, cost: np.ndarray, lower: np.ndarray, upper: np.ndarray, tolerance: float) -> None:
        self._highs = _quiet(
            presolve="off",
            primal_feasibility_tolerance=tolerance,
            dual_feasibility_tolerance=DUAL_TOLERANCE,
            small_matrix_value=ZERO,
        )
        self._columns, self._height = np.arange(len(cost), dtype=np.int32), 0
        self._steep: np.ndarray | None = None  # once a row is steep: each row's size, and its factor
        self._highs.addVars(len(cost), lower, upper)
        self.set_cost(cost)

    def add_rows(self, rows: np.ndarray, sides: np.ndarray) -> None:
        if self._steep is not None or abs(rows).max(initial=0) > STEEP:
            earlier = np.ones((2, self._height)) if self._steep is None else self._steep
            self._steep = np.hstack([earlier, [abs(rows).max(axis=1), np.ones(len(rows))]])
        if len(sides) == 1:  # the usual case, and three times as quick
            self._added(self._highs.addRow(sides[0], np.inf, len(self._columns), self._columns, rows[0]), 1)
        else:
            row, column = rows.nonzero()
            self.add_entries(row, column, rows[row, column], sides)

    def add_entries(self, row: np.ndarray, column: np.ndarray, values: np.ndarray, sides: np.ndarray) -> None:
        """Add rows given as coordinates, sorted by row."""
        count = len(sides)
        starts = row.searchsorted(np.arange(count))
        self._added(
            self._highs.addRows(count, sides, np.full(count, np.inf), len(values), starts, column, values),
            count,
        )

    def _added(self, status: Any, count: int) -> None:
        if status == _ERROR:
            raise _trouble("a coefficient is too large")
        self._height += count

    def replace_rows(self, rows: np.ndarray, sides: np.ndarray) -> None:
        """Swap the rows for as many others, keeping the basis."""
        basis = self._highs.getBasis()
        self._highs.deleteRows(self._height, np.arange(self._height, dtype=np.int32))
        self._height, self._steep = 0, None
        self.add_rows(rows, sides)
        if basis.valid:
            self._highs.setBasis(basis)

    def drop_rows(self, which: np.ndarray) -> None:
        """The basis stays if they all have slack."""
        self._highs.deleteRows(len(which), which.astype(np.int32))
        self._height -= len(which)
        self._steep = None if self._steep is None else np.delete(self._steep, which, axis=1)

    def set_sides(self, sides: np.ndarray) -> None:
        rows = np.arange(self._height, dtype=np.int32)
        self._highs.changeRowsBounds(self._height, rows, self._by_row(sides), np.full(self._height, np.inf))

    def set_bounds(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self._highs.changeColsBounds(len(lower), self._columns, lower, upper)

    def set_cost(self, cost: np.ndarray) -> None:
        self._highs.changeColsCost(len(cost), self._columns, cost)

    def solve(self) -> str:
        """Returns "optimal", "infeasible" or "unbounded"."""
        for tolerance in (None, *FALLBACK_TOLERANCES):
            if tolerance:  # numerical trouble: start cold, with even rows, and ask for less
                self._shrink(np.ones(self._height, bool))
                self._highs.clearSolver()
                self._highs.setOptionValue("primal_feasibility_tolerance", tolerance)
            self._highs.run()
            status = _STATUSES.get(self._highs.getModelStatus())
            if status == "optimal" and self._steep is not None and self._shrink(self._misread(self._steep)):
                return self.solve()
            if status in ("optimal", "infeasible", "unbounded"):
                return status
        raise _trouble(self._highs.modelStatusToString(self._highs.getModelStatus()))

    def _misread(self, steep: np.ndarray) -> np.ndarray:
        """Which rows hold the solution in place by a negative multiplier."""
        return self.multipliers() * steep[0] < -WRONG_SLOPE

    def _shrink(self, suspects: np.ndarray) -> bool:
        """Scale down those of these rows that are steep, and say whether any was."""
        if self._steep is None:
            return False
        sizes, factors = self._steep
        rows = np.flatnonzero(suspects & (sizes * factors > 2 * STEEP))
        for row in rows.tolist():
            factors[row] = STEEP / sizes[row]
            for column, value in zip(*self._highs.getRowEntries(row)[1:], strict=True):
                self._highs.changeCoeff(row, column, value * factors[row])
            self._highs.changeRowBounds(row, self._highs.getRow(row)[1] * factors[row], np.inf)
        return bool(len(rows))

    def solution(self) -> tuple[np.ndarray, np.ndarray]:
        """The optimal x and the rows' multipliers."""
        solution = self._highs.getSolution()
        return np.array(solution.col_value), self._by_row(solution.row_dual)

    def multipliers(self) -> np.ndarray:
        return self._by_row(self._highs.getSolution().row_dual)

    def _by_row(self, values: Any) -> np.ndarray:
        """Sides on their way in, and multipliers on their way out, take their rows' factors."""
        return np.asarray(values) if self._steep is None else self._steep[1] * values

    def start(self) -> Any:
        """The present basis, for `start_from`."""
        return self._highs.getBasis()

    def start_from(self, start: Any) -> None:
        for option in FEW_PIVOTS.items():
            self._highs.setOptionValue(*option)
        self._highs.setBasis(start)

    def basis(self) -> tuple[np.ndarray, np.ndarray]:
        """The basic columns, and the rows with slack."""
        basic = self._highs.getBasicVariables()[1]
        return basic[basic >= 0], -1 - basic[basic < 0]

    def farkas(self) -> np.ndarray:
        """Nonnegative multipliers of the rows, with sum 1, that prove infeasibility."""
        _, found, ray = self._highs.getDualRay()
        if not self._highs.getNumNz():  # HiGHS gives none when every row reads 0 ≥ side
            found, ray = True, self._highs.getLp().row_lower_
        ray = np.maximum(self._by_row(ray), 0)
        if not (found and ray.any()):
            raise _trouble("no proof of infeasibility")
        return ray / ray.sum()


def solve(program: ScaledProgram, *, gap: float, deadline: float) -> Outcome:
    """Solve a program without products."""
    rows, whole = program.rows, program.integer.any()
    tolerance = min(max(gap / 10, TOLERANCES[0]), TOLERANCES[1])
    highs = _quiet(
        time_limit=max(deadline - time.perf_counter(), 0.0),
        mip_rel_gap=gap,
        mip_abs_gap=0.0,
        mip_feasibility_tolerance=tolerance,
        primal_feasibility_tolerance=tolerance,
        dual_feasibility_tolerance=tolerance,
    )
    # HiGHS's dual tolerance is absolute, and each scenario's costs shrink with its probability.
    typical = np.median(abs(program.cost[program.cost != 0])) if program.cost.any() else 1.0
    highs.passModel(
        *(rows.shape[1], rows.shape[0], rows.nnz, _ROWWISE, _MINIMIZE, 0.0),
        *(program.cost / typical, program.lower, program.upper, program.row_lower, program.row_upper),
        *(rows.indptr, rows.indices, rows.data, program.integer.astype(np.int32)),
    )
    highs.HandleUserInterrupt = True
    run_interruptibly(highs.run, highs.cancelSolve)
    if (status := _STATUSES.get(highs.getModelStatus())) is None:
        raise _trouble(highs.modelStatusToString(highs.getModelStatus()))
    info = highs.getInfo()
    feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    bound = (
        info.mip_dual_bound if whole else info.objective_function_value if status == "optimal" else -np.inf
    )
    return Outcome(status, np.array(highs.getSolution().col_value) if feasible else None, bound * typical)


def _quiet(**options: Any) -> Any:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def _trouble(cause: str) -> RuntimeError:
    return RuntimeError(
        f"HiGHS failed numerically ({cause}). The usual cause is a bound or a coefficient many orders of "
        "magnitude beyond the rest: bring it closer, or use an infinite bound in its place."
    )
