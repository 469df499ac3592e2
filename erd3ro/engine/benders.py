"""The core's Algorithm 1, run on the library's guarded master problems and subproblems.

Its shortcuts leave the answer as it is. The first master already holds the cuts of a starting point. While
the gap is wide, a master is solved only roughly, and the lower bound is the solver's. docs/methods.md lists
every departure from the paper.
"""

from functools import partial
from types import SimpleNamespace

import numpy as np

from erd3ro.engine.builders import blocks
from erd3ro.engine.builders.formulation import Formulation
from erd3ro.engine.builders.master import Master
from erd3ro.engine.cutting.cutting_planes import seed
from erd3ro.engine.cutting.evaluation import Evaluation, solve_subproblems
from erd3ro.engine.cutting.progress import Progress
from erd3ro_core.benders import loop


def solve_benders(master: Master, progress: Progress) -> None:
    """Algorithm 1. The best decision and both bounds are left in `progress`."""

    def add_cuts(subproblems: Evaluation) -> bool:
        master.add_cuts(subproblems)
        return True  # even if none is new: a master that stalls tightens its tolerances, or ends the solve

    for subproblems in seed(progress):  # the starting cuts
        add_cuts(subproblems)
    guarded = SimpleNamespace(solve=master.solve, add_cuts=add_cuts, cuts=None)
    solve = partial(solve_subproblems, progress.instance, check_time=progress.check_time)
    steps = loop(guarded, solve, tol=0)  # `progress` decides when the gap is closed
    while not progress.closed and (step := next(steps, None)):
        progress.update(step.lower_bound, step.subproblems)


class MultiCutMaster(Master):
    """MP as the paper writes it, from (4.5): a Θ_k, and a cut an iteration, for each scenario."""

    def __init__(self, form: Formulation) -> None:
        blocks.multiplier_block(form)
        self.scenarios, self.d = blocks.moved_points(form), form.instance.d
        self.theta = form.program.variables(len(self.scenarios) // self.d, unit=form.instance.money)
        self.known: set[tuple[int, bytes]] = set()  # the cuts so far, by scenario and dual
        super().__init__(form, blocks.objective(form, self.theta))

    def add_cuts(self, subproblems: Evaluation) -> None:
        if subproblems.costs is None:  # a scenario has no recourse, which the paper assumes away
            return blocks.summed_cuts(self.form, self.theta[0], subproblems.cuts)
        duals = subproblems.costs.duals(slice(len(self.theta)))
        cuts = list(enumerate(map(bytes, duals)))
        new = np.array([k for k, dual in cuts if (k, dual) not in self.known], dtype=int)
        self.known.update(cuts)
        entries = (new[:, None] * self.d + np.arange(self.d)).ravel()
        blocks.scenario_cuts(self.form, self.theta[new], duals[new], self.scenarios[entries])


class SingleCutMaster(Master):
    """MP with one Θ for c·z and the second stage, and one cut an iteration: the scenarios', averaged."""

    def __init__(self, form: Formulation) -> None:
        blocks.multiplier_block(form)
        self.theta = form.program.variables(1, unit=form.instance.money)
        super().__init__(form, self.theta + blocks.ball_cost(form))

    def add_cuts(self, subproblems: Evaluation) -> None:
        blocks.summed_cuts(self.form, self.theta, subproblems.cuts[:1])  # the block already bounds λ
