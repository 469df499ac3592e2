"""The state of one solve: the best decision, the bound, the cuts and the clock."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from erd3ro.engine.cutting.evaluation import Evaluation, evaluate_point, solve_subproblems
from erd3ro.engine.instance.cuts import ON_COST, TERMS, constraint_cuts
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.lifted_coordinates import MULTIPLIER

GRACE_SECONDS = 2.0  # the first evaluation may overrun the limit by this, so that there is a decision
USED_TOL = 0.9  # a little of `tol` is left for rounding in the final check
LEAST_GAP = 1e-12  # of the typical cost: a cost of 0 has no relative gap
# An infinite bound is approached in these steps, in units of the decision's typical size. A cost that
# still falls at the last is unbounded.
REACHES = (4.0, 1e2, 1e4, 1e6, 1e8)
ROUNDING = 1e-14  # of a cut's terms: smaller ones may be what is left of a cancellation
LOOSE = 1e4  # a finite bound this many units out is approached in the same way
INTERPOLATED = (
    "There is no certified bound: this regressor is interpolated from its predictions. The cost is true, "
    "but a better decision may exist. For a proof, put the price on a ladder with problem.among(...), or use "
    "a regressor and a radius that the manual's page on learning lists as exact."
)


class Ending(Exception):
    """A method stops before the gap has closed."""


class TimeUp(Ending):
    """The time limit has passed."""


class Unbounded(Ending):
    """The cost falls without limit as the entry `args[0]` of z grows."""


class Exhausted(Ending):
    """The method has no further point to try."""


class Progress:
    """Methods improve `cost`, the upper bound, and `bound`, the lower one, until the gap is `closed`.

    A bound of +inf proves infeasibility. An `earlier` solve, at a smaller radius, hands on its cuts and
    its best point. `watch` is shown every evaluation.
    """

    def __init__(
        self,
        instance: Instance,
        tol: float,
        deadline: float,
        earlier: Progress | None = None,
    ):
        self.instance, self.tol, self.deadline = instance, tol, deadline
        self.watch: Callable[[Evaluation], None] = lambda _: None
        self._smooth = ~instance.domain.discrete
        self.cuts: list[np.ndarray] = earlier.cuts if earlier else []
        self.start: np.ndarray = earlier.best.point if earlier and earlier.best else instance.start
        if not earlier:
            self.add_cuts(constraint_cuts(instance))
        self.lower, self.upper = instance.bounds()
        self.best: Evaluation | None = None
        self.latest: Evaluation | None = None
        self.cost, self.bound = np.inf, -np.inf
        self.doubt = ""  # why the bound is no proof, if it is none
        self.evaluations: int = earlier.evaluations if earlier else 0
        self.priced = False  # whether some point has had a finite cost, and so given a cut on the cost
        self.searched = False  # whether `best` comes from a search already
        self.culprit: int | None = None
        self.unserved: set[int] = set()  # the scenarios that had no recourse at some point
        self.log: list[tuple[float, float, float]] = []

    def update(self, lower_bound: float, subproblems: Evaluation) -> None:
        """End an iteration of Algorithm 1:  LB ← the master's value,  UB ← min(UB, the point's cost)."""
        self.keep(subproblems)
        self.record(lower_bound)

    def evaluate(
        self, point: np.ndarray, moments: np.ndarray, exact: bool = True, allowed: bool = True
    ) -> Evaluation:
        """Evaluate a point and keep the result. One that is not `allowed` cannot become the best."""
        self.check_time()
        result = evaluate_point(self.instance, point, moments, exact, self.check_time)
        result.allowed = allowed
        return self.keep(result)

    def try_point(self, point: np.ndarray) -> Evaluation:
        """The same for a point from elsewhere, whose forecast and feasibility are still to be found."""
        return self.keep(solve_subproblems(self.instance, point, self.check_time))

    def keep(self, result: Evaluation) -> Evaluation:
        self.add_cuts(result.cuts)
        self.watch(result)
        self.latest, self.evaluations = result, self.evaluations + 1
        self.priced |= result.cost < np.inf
        if result.culprit is not None:
            self.culprit = result.culprit
        if result.scenario is not None:
            self.unserved.add(result.scenario)
        if result.upper_bound < self.cost:
            self.best, self.cost = result, result.cost
        return result

    def add_cuts(self, cuts: list[np.ndarray]) -> None:
        """Keep cuts, scaled in place so that their terms are about 1."""
        for cut in cuts:
            if cut[ON_COST]:
                cut[TERMS] /= self.instance.money
            else:
                cut /= self._size_of(cut)
            self.cuts.append(cut)

    def _size_of(self, cut: np.ndarray) -> float:
        """A big-M on a discrete decision must not push the other terms under the solvers' tolerances."""
        sizes = abs(cut[1:ON_COST]) * self.instance.units.lifted[1:]
        whole, sizes[: len(self.instance.start)] = (
            sizes.sum(),
            sizes[: len(self.instance.start)] * self._smooth,
        )
        return sizes.sum() if ROUNDING * whole < sizes.sum() else whole or abs(cut[0]) or 1

    def record(self, bound: float) -> None:
        """End an iteration, with a new lower bound."""
        self.bound = max(self.bound, bound)
        self.log.append((time.perf_counter(), min(self.bound, self.cost), self.cost))

    def slack(self, cost: float) -> float:
        """The gap at which to stop."""
        return max(USED_TOL * self.tol * abs(cost), LEAST_GAP * self.instance.money)

    def accuracy(self, cost: float, share: float) -> float:
        """How closely to solve a part of the problem: to a `share` of the gap that is still open."""
        return max(share * min(cost - self.bound, abs(cost) + self.instance.money), self.slack(cost) / 2)

    @property
    def cutoff(self) -> float:
        """A bound of this much ends the search."""
        return self.cost - self.slack(self.cost) if self.best else np.inf

    @property
    def closed(self) -> bool:
        return self.bound >= self.cutoff

    def check_time(self) -> None:
        if time.perf_counter() > self.deadline + (0 if self.best else GRACE_SECONDS):
            raise TimeUp

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """Stop the clock, to put a true cost on a decision that was found in time."""
        deadline, self.deadline = self.deadline, np.inf
        try:
            yield
        finally:
            self.deadline = deadline

    def open_sides(self) -> tuple[np.ndarray, np.ndarray]:
        """Which lower and which upper bounds are infinite, or so loose that they say nothing of size."""
        centre, far = np.minimum(np.maximum(self.lower, 0), self.upper), LOOSE * self.instance.units.point
        return self.lower < centre - far, self.upper > centre + far

    def box(self, stage: int, stretch: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of a point, the open ones at one of the `REACHES`. The last keeps finite bounds."""
        centre, (below, above) = np.minimum(np.maximum(self.lower, 0), self.upper), self.open_sides()
        far = REACHES[stage] * stretch * self.instance.units.point
        far[MULTIPLIER] *= 1 + self.instance.risk.premium
        if stage == len(REACHES) - 1:
            below, above = np.isinf(self.lower), np.isinf(self.upper)
        low, high = np.maximum(centre - far, self.lower), np.minimum(centre + far, self.upper)
        return np.where(below, low, self.lower), np.where(above, high, self.upper)
