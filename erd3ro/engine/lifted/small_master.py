"""The lifted method where it needs SCIP or Gurobi: a master with one Θ, and cutting planes at each point."""

from types import ModuleType

import numpy as np

from erd3ro.engine.builders import blocks
from erd3ro.engine.builders.formulation import Formulation
from erd3ro.engine.builders.master import Master
from erd3ro.engine.builders.rounding import is_empty
from erd3ro.engine.builders.scenarios import check_bounded, obstacle
from erd3ro.engine.cutting.cutting_planes import planes_for_the_rest, polish, seed
from erd3ro.engine.cutting.evaluation import Evaluation
from erd3ro.engine.cutting.progress import Exhausted, Progress
from erd3ro.engine.lifted.local_search import search

SHARE = 0.01  # of the open gap, to which the rest is solved at each of the master's points
SAME_FORECAST = 1e-6  # the solvers' own tolerance
SEARCHED = "The decision comes from a search through predict(). Its cost is true, but a better one may exist."


class SmallMaster(Master):
    """It gets every cut that was found anywhere. Those bound λ too, so it needs no φ and ψ."""

    def __init__(self, form: Formulation) -> None:
        self.theta, self.sent = form.program.variables(1, unit=form.instance.money), 0
        super().__init__(form, self.theta + blocks.ball_cost(form))

    def add_cuts(self, subproblems: Evaluation | None = None) -> None:
        blocks.summed_cuts(self.form, self.theta, self.progress.cuts[self.sent :])
        self.sent = len(self.progress.cuts)


def solve_small_master(progress: Progress, solver: ModuleType) -> None:
    """A search comes first, so that there is a good decision however long the model takes to build."""
    check_bounded(progress)
    seed(progress)
    instance = progress.instance
    if not progress.best and is_empty(instance.domain, instance.units.point, progress.deadline):
        return progress.record(np.inf)
    if not progress.searched:
        search(progress)
    elif progress.best:
        polish(progress, progress.best.point)
    progress.check_time()
    if progress.closed:
        return
    if reason := obstacle(instance):
        progress.doubt = f"{SEARCHED} {reason}"
        raise Exhausted
    master, planes = SmallMaster(Formulation(progress, solver, compact=True)), planes_for_the_rest(progress)
    while not progress.closed:
        master.add_cuts()
        point, lower_bound = master.solve()
        if (result := progress.try_point(point)).predicted:
            planes.hold(point, result.moments)
            planes.minimize(lambda cost: progress.accuracy(cost, SHARE), progress.cost)
        if not np.allclose(result.moments, master.moments, rtol=SAME_FORECAST, atol=0):
            progress.evaluate(point, master.moments, allowed=False)  # so that the master does not return here
        progress.record(lower_bound)
