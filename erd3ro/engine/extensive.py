"""The extensive form: the paper's reformulation (4.4), whole, in one solver call."""

from types import ModuleType

import numpy as np

from erd3ro.engine.builders import blocks
from erd3ro.engine.builders.formulation import Formulation
from erd3ro.engine.cutting.cutting_planes import polish, seed
from erd3ro.engine.cutting.progress import Progress, TimeUp, Unbounded
from erd3ro.solvers.expression import Expression
from erd3ro.solvers.program import FINEST_GAP

GAPS = (0.5, 0.01, 0)  # shares of tol. A later one is tried only if the solver's tolerances spoilt the last.


def reformulation(progress: Progress, solver: ModuleType) -> tuple[Formulation, Expression]:
    """(4.4), and its objective."""
    form = Formulation(progress, solver)
    blocks.multiplier_block(form)
    return form, blocks.objective(form, blocks.second_stages(form))


def solve_extensive(progress: Progress, solver: ModuleType) -> None:
    form, objective = reformulation(progress, solver)
    for share in GAPS:
        outcome, point = form.minimize(objective, share * progress.tol or FINEST_GAP)
        if outcome.status == "unbounded":
            raise Unbounded
        progress.bound = np.inf if outcome.status == "infeasible" else max(progress.bound, outcome.bound)
        with progress.overtime():
            if point is not None and outcome.status == "time_limit":
                progress.try_point(point)
            if point is not None and (outcome.status == "optimal" or not progress.best):
                polish(progress, point)
            elif not progress.best:
                seed(progress)  # some decision to return, or the reason why there is none
        progress.record(progress.bound)
        if progress.closed:
            return
        if outcome.status == "time_limit":
            raise TimeUp
