"""The state of one solve: the best decision, the bound, the cuts and the clock."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from erd3ro_core.instance.evaluation import Evaluation, constraint_cuts, evaluate_point
from erd3ro_core.instance.instance import Instance
from erd3ro_core.lifted.recycling import Recycler

GRACE_SECONDS = 2.0  # the first evaluation may overrun the limit by this, so that there is a decision
# An infinite bound is approached in these steps, in units of the decision's typical size. A cost that
# still falls at the last is unbounded.
REACHES = (4.0, 1e2, 1e4, 1e6, 1e8)
INTERPOLATED = (
    "There is no certified bound: this regressor is interpolated from its predictions. The cost is true, "
    "but a better decision may exist."
)


class TimeUp(Exception):
    """The time limit has passed."""


class Unbounded(Exception):
    """The cost falls without limit as the entry `args[0]` of z grows."""


class Search:
    """Methods improve `best` and `bound` until `closed`. A bound of +inf proves infeasibility."""

    def __init__(
        self,
        instance: Instance,
        radius: float,
        tol: float,
        deadline: float,
        earlier: Search | None = None,
        recycler: Recycler | None = None,
    ):
        """An `earlier` search, at a smaller radius, hands on its cuts and its best point."""
        self.instance, self.radius, self.tol, self.deadline = instance, radius, tol, deadline
        self.cuts: list[np.ndarray] = earlier.cuts if earlier else []
        self.start: np.ndarray = earlier.best.point if earlier and earlier.best else instance.start
        if not earlier:
            self.add_cuts(constraint_cuts(instance) + (recycler.cuts(instance) if recycler else []))
        self.recycler = recycler
        self.lower, self.upper = instance.lower.copy(), instance.upper.copy()
        self.upper[-1] = np.inf if radius else 0
        self.best: Evaluation | None = None
        self.latest: Evaluation | None = None
        self.cost, self.bound = np.inf, -np.inf
        self.doubt = ""  # why the bound is no proof, if it is none
        self.evaluations: int = earlier.evaluations if earlier else 0
        self.priced = False  # whether some point has had a finite cost, and so given a cut on the cost
        self.culprit: int | None = None
        self.log: list[tuple[float, float, float]] = []

    def evaluate(
        self, point: np.ndarray, moments: np.ndarray, exact: bool = True, allowed: bool = True
    ) -> Evaluation:
        """Evaluate a point and keep its cuts. One that is not `allowed` cannot become the best."""
        self.check_time()
        self.latest = result = evaluate_point(
            self.instance, point, moments, self.radius, exact, self.check_time
        )
        self.add_cuts(result.cuts)
        if self.recycler and not exact:  # an exact evaluation mostly repeats the one before it
            self.recycler.keep(self.instance, result)
        self.evaluations += 1
        self.priced |= result.cost < np.inf
        if result.culprit is not None:
            self.culprit = result.culprit
        if allowed and result.exact and result.cost < self.cost:
            self.best, self.cost = result, result.cost
        return result

    def add_cuts(self, cuts: list[np.ndarray]) -> None:
        """Keep cuts, scaled so that their terms are about 1."""
        for cut in cuts:
            if cut[-1]:
                cut[:-1] /= self.instance.money
            else:
                cut /= abs(cut[1:-1]) @ self.instance.lifted_units[1:] or abs(cut[0]) or 1
            self.cuts.append(cut)

    def record(self, bound: float) -> None:
        """End an iteration, with a new lower bound."""
        self.bound = max(self.bound, bound)
        self.log.append((time.perf_counter(), min(self.bound, self.cost), self.cost))

    def slack(self, cost: float) -> float:
        """The gap at which to stop. A little of `tol` is left for rounding in the final check."""
        return max(0.9 * self.tol * abs(cost), 1e-12 * self.instance.money)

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

    def box(self, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of a point, with the infinite ones `reach` units away."""
        centre, far = np.minimum(np.maximum(self.lower, 0), self.upper), reach * self.instance.units
        far[-1] *= 1 + self.instance.risk._premium
        return np.where(np.isinf(self.lower), centre - far, self.lower), np.where(
            np.isinf(self.upper), centre + far, self.upper
        )
