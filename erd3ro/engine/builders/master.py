"""Solving a master problem on SCIP or Gurobi, with the care that floating point needs."""

from abc import ABC, abstractmethod

import numpy as np

from erd3ro.engine.builders.formulation import Formulation
from erd3ro.engine.cutting.cutting_planes import polish
from erd3ro.engine.cutting.evaluation import Evaluation
from erd3ro.engine.cutting.progress import REACHES, Exhausted, Progress, TimeUp, Unbounded
from erd3ro.engine.instance.lifted_coordinates import DECISION
from erd3ro.solvers.expression import Expression
from erd3ro.solvers.program import FINEST_GAP
from erd3ro.solvers.scaled import Outcome

# Early masters are solved loosely: their bound is still valid, and their point as good a guess.
LOOSEST_GAP, SHARE_OF_OPEN_GAP = 1e-2, 0.1
TIGHTENING, MOST_TIGHTENING = 10, 1e3  # of the gap, and with it the solver's tolerances, after a stall
BOX_KNOWN = 0.02  # the box is widened once the cost inside it is known to this share
SAME_POINT = 1e-7  # in typical sizes
NO_GAIN = 0.01  # of the gap at which a solve stops


class Master(ABC):
    """Minimises `objective` over the cuts so far. `moments` is the forecast that it last saw at its point."""

    def __init__(self, form: Formulation, objective: Expression) -> None:
        self.form, self.objective, self.progress = form, objective, form.progress
        self.moments = form.instance.start_moments
        self._loosest, self._tightest = LOOSEST_GAP, form.progress.tol / 2
        self._stage = 0  # of the box
        self._boxed_bound: float | None = None
        self._rounds: list[
            tuple[np.ndarray, float, float]
        ] = []  # each point, and the cost and bound before it

    @abstractmethod
    def add_cuts(self, subproblems: Evaluation) -> None: ...

    def solve(self) -> tuple[np.ndarray, float]:
        """The best point (z, λ), and a lower bound on the cost. Raises an `Ending` if there is no point."""
        self._review()
        while True:
            outcome, point, bound = self._minimize()
            if outcome.status == "time_limit":
                _stop(self.progress, point, bound)
            if point is not None and outcome.values is not None:
                self.moments = self.form.moments.at(outcome.values)
                self._rounds = [*self._rounds[-1:], (point, self.progress.cost, self.progress.bound)]
                self.progress.bound = max(
                    self.progress.bound, bound
                )  # in case time runs out in the subproblems
                return point, bound
            self.progress.record(bound)
            if self._boxed_bound is None:
                raise Exhausted
            self._widen()

    def _minimize(self) -> tuple[Outcome, np.ndarray | None, float]:
        """Without a cut on the cost, any feasible point will do. If unbounded, look for cuts in a box."""
        form, progress, gap = self.form, self.progress, self._gap()
        outcome, point = form.minimize(self.objective * progress.priced, gap)
        bound = np.inf if outcome.status == "infeasible" else outcome.bound if progress.priced else -np.inf
        self._boxed_bound = None
        if outcome.status == "unbounded":
            form.program.bound(form.point, *progress.box(self._stage))
            outcome, point = form.minimize(self.objective, gap)
            form.program.bound(form.point, progress.lower, progress.upper)
            self._boxed_bound = outcome.bound
        return outcome, point, bound

    def _gap(self) -> float:
        cost, bound = self.progress.cost, self.progress.bound
        open_gap = (cost - bound) / abs(cost) if 0 < abs(cost) < np.inf else 1
        return max(min(SHARE_OF_OPEN_GAP * open_gap, self._loosest), self._tightest)

    def _review(self) -> None:
        """After the last round: widen a box that has been searched, or get out of a stall."""
        progress = self.progress
        if self._boxed_bound is not None:
            if progress.cost - self._boxed_bound <= BOX_KNOWN * abs(self._boxed_bound):
                self._widen()
        elif self._stalled():
            polish(progress, self._rounds[-1][0])
            if progress.best:
                self.add_cuts(progress.try_point(progress.best.point))
            self._loosest = self._tightest = self._tightest / TIGHTENING
            if progress.closed or self._tightest <= min(progress.tol / MOST_TIGHTENING, FINEST_GAP):
                raise Exhausted

    def _stalled(self) -> bool:
        """Whether the last round came back to the point before it, and moved neither bound."""
        if len(self._rounds) < 2:
            return False
        progress, ((earlier, _, _), (point, cost, bound)) = self.progress, self._rounds
        noise = NO_GAIN * progress.slack(progress.cost) if progress.best else 0
        same = (abs(point - earlier) <= SAME_POINT * progress.instance.units.point)[DECISION].all()
        return bool(same) and not (progress.cost < cost - noise or progress.bound > bound + noise)

    def _widen(self) -> None:
        self._stage += 1
        if self._stage == len(REACHES):
            raise Unbounded


def _stop(progress: Progress, point: np.ndarray | None, bound: float) -> None:
    with progress.overtime():
        if point is not None:
            progress.try_point(point)
    progress.record(bound)
    raise TimeUp
