"""Algorithm 1 of the paper: Benders decomposition with nonconvex cuts.

The master problem MP holds z, the λ, φ, ψ block, the regressor f(x, z) and an estimate Θ_k of each
scenario's second-stage cost. At its solution the subproblem SP^k gives a dual π_k, and with that the cut

    Θ_k ≥ π_k·(T(z) (f(x, z) + residual_k) + h(z)),                                        (4.6)

which holds at every z, and is nonconvex in it.

Two shortcuts leave the answer as it is. While the gap is wide, MP is solved only roughly, and LB is the
solver's bound on it. And UB takes the least λ that (4.4a) allows at z, which MP's own may exceed.
"""

import numpy as np

from erd3ro.engine.builders import blocks
from erd3ro.engine.builders.formulation import Formulation
from erd3ro.engine.builders.master import Master
from erd3ro.engine.cutting.cutting_planes import seed
from erd3ro.engine.cutting.evaluation import Evaluation, solve_subproblems
from erd3ro.engine.cutting.progress import Progress


def solve_benders(master: Master, progress: Progress) -> None:
    """Algorithm 1. The best decision and both bounds are left in `progress`."""
    for subproblems in seed(progress):  # a few cuts to start from, or MP would be unbounded
        master.add_cuts(subproblems)
    while not progress.closed:  # while UB - LB > ε
        point, lower_bound = master.solve()  # MP, whose point is (z, λ)
        subproblems = solve_subproblems(progress.instance, point, progress.check_time)  # SP^k, for every k
        progress.update(lower_bound, subproblems)  # LB, and UB ← min(UB, subproblems.upper_bound)
        master.add_cuts(subproblems)  # (4.6)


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
