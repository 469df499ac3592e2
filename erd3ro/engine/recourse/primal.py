"""The recourse variables themselves, which a solve never needs: it works with costs and duals alone."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from erd3ro.engine.recourse.bases import LP_TOLERANCE, ordinary
from erd3ro.problems.problem import TwoStageProblem
from erd3ro.solvers.highs import WarmLp

MOST_NAMES = 5
FALLING = 1e-7  # a gentler slope is within the LP's tolerance of 0


def minimisers(
    problem: TwoStageProblem, sides: np.ndarray, row_units: np.ndarray, w_units: np.ndarray
) -> np.ndarray:
    """A least-cost w with W w ≥ side, for each row of `sides`; NaN where HiGHS finds none."""
    row_units, w_units = (
        np.where((units > 0) & (units < np.inf), units, 1) for units in (row_units, w_units)
    )
    W, q = sp.coo_array(problem.W * w_units / row_units[:, None]), problem.q * w_units
    lp = WarmLp(q / ordinary(q), problem.w_lower / w_units, problem.w_upper / w_units, LP_TOLERANCE)
    order = W.row.argsort(kind="stable")
    lp.add_entries(W.row[order], W.col[order], W.data[order], np.zeros(len(row_units)))
    found = np.full((len(sides), len(q)), np.nan)
    for k, side in enumerate(sides):
        lp.set_sides(side / row_units)
        if lp.solve() == "optimal":
            found[k] = (lp.solution()[0] * w_units).clip(problem.w_lower, problem.w_upper) + 0.0
    return found


def endless_variables(problem: TwoStageProblem, w_units: np.ndarray) -> list[str]:
    """The names of a few variables along which the second stage's cost falls without limit, if it does."""
    W, q = problem.W * w_units, problem.q * w_units
    sizes = abs(W).max(axis=1).toarray()[:, None]
    box = np.column_stack([-1.0 * np.isinf(problem.w_lower), np.isinf(problem.w_upper)])
    found = linprog(q / ordinary(q), -W / np.where(sizes > 0, sizes, 1), np.zeros(len(sizes)), bounds=box)
    falling = np.flatnonzero(found.x * q < 0) if found.success and found.fun < -FALLING else np.empty(0, int)
    return [problem.recourse_names[j] for j in falling[:MOST_NAMES]]
