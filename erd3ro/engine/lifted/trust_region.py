"""Cutting planes for many decisions, after Linderoth and Wright (2003).

In many dimensions the LP's minimiser jumps about, and its cuts teach little. So each step stays in a box
around the best point, which grows after a good step and shrinks after a bad one. Without the box, the
same LP gives the bound.
"""

from collections.abc import Callable

import numpy as np

from erd3ro.engine.builders import blocks
from erd3ro.engine.builders.formulation import Formulation
from erd3ro.engine.cutting.cutting_planes import Certificate, CuttingPlanes, planes_for_the_rest, splitting
from erd3ro.engine.cutting.progress import Progress
from erd3ro.engine.instance.nonconvexity import pivots
from erd3ro.engine.instance.reduced_instances import sampled
from erd3ro.engine.lifted.grouped import GroupedCuts, Minimum
from erd3ro.solvers import backend

MANY_DECISIONS = 8  # with fewer, plain cutting planes are quicker
SAMPLE = 10  # scenarios, whose optimum is the start
FIRST_RADIUS, WIDEST = 0.1, 1e4  # in units of each decision's typical size
ENOUGH, GOOD = 1e-3, 0.5  # shares of the promised gain: to move the centre, and to double the radius
MOST_SHRINKING = 2.0  # of the radius, after one step


def suits_trust_region(progress: Progress, free: np.ndarray) -> bool:
    """Whether many of the `free` entries can move, and the adversary leaves each scenario where it is."""
    instance = progress.instance
    if instance.ball.shifts or instance.ball.confined or splitting(instance, free)[1] < MANY_DECISIONS:
        return False
    clipped = instance.outlook.projected and (progress.lower < progress.upper)[pivots(instance)].any()
    return (progress.lower < progress.upper)[free[:-1]].sum() >= MANY_DECISIONS and not clipped


def without_a_price(progress: Progress) -> CuttingPlanes:
    """Cutting planes for a linear program. A trust region starts at the optimum of a few scenarios."""
    plain = planes_for_the_rest(progress)
    if not suits_trust_region(progress, plain.free):
        return plain
    if not progress.evaluations:
        sample = Progress(sampled(progress.instance, SAMPLE), progress.tol, progress.deadline)
        form = Formulation(sample, backend("highs"))
        _, point = form.minimize(blocks.objective(form, blocks.second_stages(form)), progress.tol)
        progress.start = progress.start if point is None else point
    return TrustRegion(progress, plain.free)


class TrustRegion(CuttingPlanes):
    """It leaves to plain cutting planes a problem that looks infeasible or unbounded."""

    def __init__(self, progress: Progress, free: np.ndarray) -> None:
        super().__init__(progress, free, by_group=False)
        self._model = GroupedCuts(progress, free)
        self._centre, self._radius = progress.start.clip(progress.lower, progress.upper), FIRST_RADIUS

    def hold(self, point: np.ndarray, moments: np.ndarray, slopes: np.ndarray | None = None) -> None:
        """Hold the other entries at `point`. The free ones go on from where they were."""
        free = self._centre[self.free]
        self._centre, self._forecast, self._centre_cost = point.copy(), moments, np.inf
        self._centre[self.free] = free
        self._model.hold(point, moments)
        self._visit(self._centre, None)

    def minimize(self, accuracy: Callable[[float], float], cutoff: float = np.inf) -> Certificate:
        """Step until the bound is within `accuracy(cost)` of the best cost, or has reached `cutoff`."""
        wanted = np.inf
        while self._radius < WIDEST:
            if not (step := self._model.minimum(self._centre, self._radius)):
                self._radius *= 2
                continue
            cost = self._centre_cost
            goal = min(cutoff, cost - accuracy(cost)) if cost < np.inf else cutoff
            if step.value >= goal and cost - step.value <= wanted:
                whole = self._model.minimum(self._centre, WIDEST) if step.boxed else step
                if whole and not whole.boxed and whole.value >= goal:
                    return self._certificate(whole)
                wanted = (cost - step.value) / 2  # look again once the steps promise much less
            if self._try(step):
                continue
            if not step.boxed:  # the cuts are within the LP's tolerance
                return self._certificate(self._model.minimum(self._centre, self._radius) or step)
            self._radius *= 2
        super().hold(self._centre, self._forecast)
        return super().minimize(accuracy, cutoff)

    def _try(self, step: Minimum) -> bool:
        """Go to the LP's minimiser, adjust the radius, and tell whether anything was learnt."""
        progress, before, point = self.progress, self._centre_cost, self._centre.copy()
        point[self.free] = step.x[: len(self.free)] * self._model.units
        cost, has_cut = self._visit(point.clip(progress.lower, progress.upper), step)
        if max(cost, before) < np.inf and step.value < before:
            share = (before - cost) / (before - step.value)
            if share >= GOOD and step.boxed:
                self._radius *= 2
            elif share < 0 and has_cut:
                self._radius /= min(1 - share, MOST_SHRINKING)
        return has_cut or self._centre_cost < before

    def _visit(self, point: np.ndarray, step: Minimum | None) -> tuple[float, bool]:
        """The point's cost, and whether its cuts cut off the `step`. One that gains enough is the centre."""
        instance = self.progress.instance
        allowed = instance.domain.meets_rows(point, instance.units.point)
        result = self.progress.evaluate(point, self._forecast, allowed=allowed)
        needed = ENOUGH * max(self._centre_cost - step.value, 0) if step and self._centre_cost < np.inf else 0
        if result.upper_bound < self._centre_cost - needed:
            self._centre, self._centre_cost = result.point, result.cost
        return result.upper_bound, self._model.add(result.costs, step)

    def _certificate(self, whole: Minimum) -> Certificate:
        """One blended cut proves the bound. Projected scenarios meet no price here, and need no proof."""
        if not self.progress.instance.outlook.projected:
            self.progress.add_cuts([self._model.blend(whole)])
        last = np.arange(len(self.progress.cuts)) == len(self.progress.cuts) - 1
        return Certificate(whole.value, 1.0 * last, whole.x[: len(self.free)])
