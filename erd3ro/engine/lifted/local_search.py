"""A good decision for any problem and any regressor, through `predict()` alone. It proves nothing.

With the pivots held, cutting planes solve the rest. So the search is over the pivots, and its cuts are
kept for the master problem, which costs far more than they do.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.stats import qmc

from erd3ro.engine.builders.rounding import nearest_allowed
from erd3ro.engine.cutting.cutting_planes import Certificate, planes_for_the_rest, polish
from erd3ro.engine.cutting.progress import Progress, Unbounded
from erd3ro.engine.instance.cuts import TERMS
from erd3ro.engine.instance.nonconvexity import pivots

POINTS_A_PIVOT, MOST_POINTS = 8, 24  # that are spread over the pivots' box
ROUGHLY = 1e-2  # the relative accuracy at those points; it tightens with the steps
FIRST_STEP, LAST_STEP, MOST_STEPS = 1 / 8, 1e-3, 40  # of all pivots together, as shares of their ranges
GROWTH, SHRINKING = 1.2, 0.5  # of a pivot's step, when its slope keeps its sign and when it turns
SINGLE_STEPS = (1 / 4, 1 / 16, 1 / 64)  # of one pivot alone


def search(progress: Progress) -> None:
    """Other decisions that are discrete count as continuous during the search, and are rounded after it."""
    instance, domain, held = progress.instance, progress.instance.domain, pivots(progress.instance)
    if not held:
        return
    kept = np.isin(range(len(domain.lower)), held)
    if not (domain.discrete & ~kept).any():
        return _Search(progress).run()
    ladders = {i: rungs for i, rungs in domain.ladders.items() if kept[i]}
    smooth = replace(instance, domain=replace(domain, integer=domain.integer & kept, ladders=ladders))
    relaxed = Progress(smooth, progress.tol, progress.deadline, earlier=progress)
    try:
        with suppress(Unbounded):  # the master problem decides that
            _Search(relaxed).run()
    finally:
        if (
            relaxed.best
            and (point := _allowed(progress, relaxed.best.point, 1 / instance.units.point)) is not None
        ):
            with progress.overtime():
                progress.try_point(point)
            polish(progress, point)


def _allowed(progress: Progress, point: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    instance = progress.instance
    return nearest_allowed(instance.domain, point, instance.units.point, weights, progress.deadline)


class _Search:
    def __init__(self, progress: Progress) -> None:
        self.progress, self.instance, self.held = progress, progress.instance, pivots(progress.instance)
        self.planes, self.low = planes_for_the_rest(progress), progress.lower[self.held]
        self.span = progress.upper[self.held] - self.low

    def run(self) -> None:
        """Descend from the start, and again from any better spread point. Then step each pivot alone."""
        progress, held = self.progress, self.held
        self._descend(self._best[held])
        cost, count = progress.cost, min(POINTS_A_PIVOT * len(held), MOST_POINTS)
        for position in self.low + qmc.Halton(len(held), seed=0).random(count) * self.span:
            self._visit(position, ROUGHLY, progress.cost)
        if progress.cost < cost:
            self._descend(self._best[held])
        for step in SINGLE_STEPS if progress.best else ():
            for move in np.vstack([np.diag(step * self.span), np.diag(-step * self.span)]):
                self._visit(self._best[held] + move, step**2 / 10, progress.cost)

    @property
    def _best(self) -> np.ndarray:
        return self.progress.best.point if self.progress.best else self.progress.start

    def _descend(self, position: np.ndarray) -> None:
        """Move all the pivots downhill, each by its own step, as in Riedmiller and Braun's Rprop."""
        steps, before = np.full(len(position), FIRST_STEP), np.zeros(len(position))
        for _ in range(MOST_STEPS):
            point, proof = self._visit(position, steps.max() ** 2 / 10)
            if proof is None or not np.isfinite(proof.bound):
                return
            downhill = self._downhill(point, proof, steps)
            steps *= np.where(downhill * before > 0, GROWTH, np.where(before != 0, SHRINKING, 1))
            moved = (position + downhill * steps * self.span).clip(self.low, self.low + self.span)
            if (abs(moved - position) <= LAST_STEP * self.span).all():
                return
            position, before = moved, downhill

    def _downhill(self, point: np.ndarray, proof: Certificate, steps: np.ndarray) -> np.ndarray:
        """Which way each pivot lowers the cut that proves the point's cost, from one `predict()`."""
        instance, held, point = self.instance, self.held, point.copy()
        point[self.planes.free] = proof.scaled_point * self.planes.units
        rungs = np.array([instance.domain.count(i) for i in held])
        moves = np.eye(len(point))[held] * (np.maximum(steps, 1 / rungs) * self.span)[:, None]
        points = instance.domain.nearest(np.vstack([point - moves, point + moves]))
        moments, cut = (
            instance.outlook.predict(points[:, instance.driving]),
            self.planes.blend(proof).sum(axis=0),
        )
        lifted = map(instance.space.lift, points, map(instance.outlook.features, moments))
        below, above = np.split(np.array([cut[TERMS] @ each for each in lifted]), 2)
        return np.nan_to_num(np.sign(below - above))

    def _visit(
        self, position: np.ndarray, accuracy: float, cutoff: float = np.inf
    ) -> tuple[np.ndarray, Certificate | None]:
        """Solve the rest at these pivots, or at the nearest that the first-stage rows allow."""
        progress, instance, point = self.progress, self.instance, self._best.copy()
        progress.check_time()
        point[self.held] = position.clip(self.low, self.low + self.span)
        point = instance.domain.nearest(point)
        proof = self._solve_the_rest(point, accuracy, cutoff)
        if proof and proof.bound == np.inf and not instance.domain.meets_rows(point, instance.units.point):
            weights = np.isin(range(len(point)), self.held) / instance.units.point
            if (allowed := _allowed(progress, point, weights)) is not None:
                return allowed, self._solve_the_rest(allowed, accuracy, cutoff)
        return point, proof

    def _solve_the_rest(self, point: np.ndarray, accuracy: float, cutoff: float) -> Certificate | None:
        if np.isnan((moments := self.instance.predict(point))[0]):
            return None
        self.planes.hold(point, moments)
        return self.planes.minimize(lambda cost: accuracy * abs(cost) + self.progress.slack(cost), cutoff)
