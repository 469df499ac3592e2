"""Cutting planes over the decisions in which the cost is convex, while the others are held.

Most points are only priced against the pool of bases, which gives a valid cut at a fraction of the
cost. A point is confirmed on every scenario when it is about to become the best one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from erd3ro.engine.cutting.evaluation import Evaluation
from erd3ro.engine.cutting.progress import REACHES, Progress, Unbounded
from erd3ro.engine.instance.cuts import ON_COST
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.lifted_coordinates import MULTIPLIER
from erd3ro.engine.instance.nonconvexity import pivots
from erd3ro.solvers.highs import WarmLp

LP_TOLERANCE = 1e-10  # the finest that HiGHS takes
SAME_ROW = 1e-14  # rows that agree to this share need not be sent to the LP again
LARGEST_SIDE = 1e3  # far out, the costs dwarf the LP's tolerances unless they are scaled back to this
WELL_KNOWN = 1e-3  # the box is widened only once the cost inside it is known to this share
PRESSING = 2e-9  # a reduced cost above HiGHS's dual tolerance, with which a wall holds a decision back
LEANS, SAME_POINT = (1e-1, 1e-2, 1e-3, 1e-4), 1e-12  # tilts of the objective that must not move its minimiser
POLISHED = 0.1  # of the gap at which a solve stops
FEW_DECISIONS = 3  # which plain cutting planes settle quickly
MOST_FLOATS = 2e7  # in the groups' cuts at one point, before they are made sparse


@dataclass(frozen=True)
class Certificate:
    """The LP's optimum (+inf: infeasible), the multipliers of the cuts that prove it, and its minimiser."""

    bound: float
    multipliers: np.ndarray
    scaled_point: np.ndarray


class CuttingPlanes:
    """An LP over the `free` entries of a point, in their units, and the cost above the cuts.

    Where the second stage falls into groups, each has a Θ and cuts of its own, `by_group`. The columns are
    the free entries, those Θ, and the cost. Each cut has an owner: a group, the rest of the cost, or none.
    """

    def __init__(self, progress: Progress, free: np.ndarray, by_group: bool = True) -> None:
        self.progress, self.instance, self.free = progress, progress.instance, free
        self.units = self.instance.units.point[free]
        charges = np.zeros(len(progress.lower))
        charges[MULTIPLIER] = self.instance.ball.priced_radius
        self.groups, width = splitting(self.instance, free) if by_group else (0, len(free))
        self._cost = np.concatenate(
            [charges[free] * self.units / self.instance.money, [0] * self.groups, [1]]
        )
        self._thetas = np.vstack([np.eye(self.groups), np.outer([-1, 0], np.ones(self.groups))])  # by owner
        self._cuts: Any = None  # with groups, the LP's cuts as a sparse table; otherwise they are the solve's
        self._owners: list[int] = []
        self._known: set[int] = set()
        self._lp = WarmLp(self._cost, 0 * self._cost, 0 * self._cost, tolerance=LP_TOLERANCE)
        self._rows = np.empty((0, len(self._cost)))
        self._count, self._has_cost, self._reach, self._zoom = 0, False, 0, 1.0
        # In many dimensions the LP's minimiser jumps about, so go only part of the way to it.
        self._step = 1.0 if width <= FEW_DECISIONS else max(0.2, 2 / width)
        self._lower, self._upper = progress.lower[free], progress.upper[free]
        self._set_box()

    def hold(self, point: np.ndarray, moments: np.ndarray, slopes: np.ndarray | None = None) -> None:
        """Hold the other entries at `point`. With `slopes` the forecast moves linearly with the point."""
        self._point, self._moments, self._slopes = point.copy(), moments, slopes
        self._best: Evaluation | None = None
        self._linearise(point, moments)
        if self._owners:
            cuts = self._cuts if self.groups else np.array(self.progress.cuts[: self._count])
            rows, sides = self._as_rows(cuts, self._owners)
            zoom = max(abs(sides * rows[:, -1]).max() / LARGEST_SIDE, 1.0)
            if (abs(rows - self._rows) <= SAME_ROW * abs(rows)).all():
                self._lp.set_sides(sides / zoom)
            else:
                self._lp.replace_rows(rows, sides / zoom)
                self._rows = rows
            if zoom != self._zoom:
                self._zoom = zoom
                self._set_box()
        self._add_new_cuts()

    def minimize(self, accuracy: Callable[[float], float], cutoff: float = np.inf) -> Certificate:
        """Cut until the LP is within `accuracy(cost)` of the best point's cost, or has reached `cutoff`."""
        proof = self._cut_until(accuracy, cutoff)
        if self.groups and np.isfinite(proof.bound):  # a master problem knows only cuts on the whole cost
            cut = self._blended(proof).sum(axis=0) * self.instance.money
            cut[ON_COST] = 1
            self.progress.add_cuts([cut])
        return proof

    def _cut_until(self, accuracy: Callable[[float], float], cutoff: float) -> Certificate:
        progress, previous, repeats = self.progress, None, 0
        while True:
            self._add_new_cuts()
            if not self._solve():
                return self._infeasible()
            x, multipliers = self._lp.solution()
            pressed, best, x = self._pressed(x, multipliers), self._best, x * self._zoom
            bound, x = (
                float(self._cost @ x) * self.instance.money if self._has_cost else -np.inf,
                x[: len(self.free)],
            )
            if bound >= cutoff and pressed is None:
                return Certificate(bound, multipliers, x)
            repeats, previous = repeats + 1 if x.tobytes() == previous else 0, x.tobytes()
            stuck = repeats > (self._step < 1)  # the cut from the LP's own minimiser did not move it
            needed = (
                np.inf if pressed is None or not best else WELL_KNOWN * abs(best.cost) + progress.slack(0)
            )
            if best and (stuck or best.cost - bound <= min(accuracy(best.cost), needed)):
                previous = None
                if not self._confirm(best):
                    continue
                if pressed is None:
                    return Certificate(bound, multipliers, x)
                self._widen(pressed)
                continue
            point = self._point.copy()
            point[self.free] = np.minimum(np.maximum(x * self.units, self._lower), self._upper)
            if best and not repeats and self._step < 1:
                point = best.point + self._step * (point - best.point)
            # The first two points lie far apart, so they stock the pool with most of the bases.
            result = self._evaluate(
                point, exact=stuck or not (best or progress.best) or progress.evaluations < 2
            )
            if stuck and result.cost == np.inf:  # the cut is within the LP's tolerance
                return Certificate(bound if pressed is None else -np.inf, multipliers, x)
            if result.cost < (best.cost if best else np.inf):
                self._best = result

    def blend(self, proof: Certificate) -> np.ndarray:
        """The cuts, summed by the proof's multipliers: a row for each group, and a last one for the rest.

        The rows add up to a bound on the whole cost, or else to a feasibility cut.
        """
        cuts = self._blended(proof)
        if proof.bound < np.inf:
            cuts[-1, self.instance.space.multiplier] += self.instance.ball.priced_radius / self.instance.money
        return cuts

    def _blended(self, proof: Certificate) -> np.ndarray:
        used = proof.multipliers.nonzero()[0].tolist()
        if not self.groups:
            return proof.multipliers[None, used] @ np.array([self.progress.cuts[k] for k in used])
        owned = [min(self._owners[k], self.groups) for k in used] == np.arange(self.groups + 1)[:, None]
        return (owned * proof.multipliers[used]) @ self._cuts[used]

    def firmer(self, proof: Certificate, entries: np.ndarray) -> Certificate:
        """Other multipliers for the same bound, under which the `entries` at their lower bounds have room.

        At a degenerate corner, such as no stock at all, the LP's own leave none, and a cut blended by
        them fails at every other price.
        """
        x, lean = proof.scaled_point, np.zeros(len(self._cost))
        lean[entries] = x[entries] * self.units[entries] == self._lower[entries]
        if np.isfinite(proof.bound) and lean[entries].all():
            for size in LEANS:
                self._lp.set_cost(self._cost - size * lean)
                if self._lp.solve() == "optimal" and np.allclose(
                    self._lp.solution()[0][: len(x)] * self._zoom, x, 0, SAME_POINT
                ):
                    proof = Certificate(proof.bound, self._lp.solution()[1], x)
                    break
            self._lp.set_cost(self._cost)
        return proof

    def _confirm(self, best: Evaluation) -> bool:
        """Whether the best point's cost stands, once it is exact or cannot matter."""
        if best.exact or best.cost >= self.progress.cost:
            return True
        confirmed = self._evaluate(best.point, exact=True)
        self._best = confirmed if confirmed.cost < np.inf else None
        return confirmed.cost <= best.cost + self.progress.slack(best.cost) * POLISHED

    def _widen(self, pressed: int) -> None:
        if self._reach == len(REACHES) - 1:
            raise Unbounded(pressed)
        self._reach += 1
        self._set_box()

    def _evaluate(self, point: np.ndarray, exact: bool) -> Evaluation:
        if self._slopes is None:
            result = self.progress.evaluate(point, self._moments, exact)
            if self.groups and result.mean_cuts:
                self._add_by_group(result.mean_cuts() / self.instance.money, result.cuts[0])
            return result
        moments = self._moments + self._slopes @ (point - self._point)
        self._add_new_cuts()
        self._linearise(point, moments)  # the coming cuts are curved: take their tangents here
        return self.progress.evaluate(point, moments, exact)

    def _linearise(self, point: np.ndarray, moments: np.ndarray) -> None:
        """Find the matrix that turns a cut into an LP row and its side."""
        instance = self.instance
        features, slopes = (
            instance.outlook.features(moments),
            instance.space.monomial_slopes(point)[:, self.free],
        )
        on_features = slopes[instance.space.factors, None] * features[:, None]
        if self._slopes is not None:
            on_features += (
                instance.space.monomials(point)[instance.space.factors, None, None]
                * self._slopes[:, self.free]
            )
        slopes = np.concatenate([slopes, on_features.reshape(-1, len(self.free))])
        self._to_rows = np.zeros((len(slopes) + 1, len(self.free) + 2))
        self._to_rows[:-1, :-2], self._to_rows[-1, -2] = slopes * -self.units, 1
        self._to_rows[:-1, -1] = instance.space.lift(point, features) - slopes @ point[self.free]

    def _as_rows(self, cuts: Any, owners: list[int]) -> tuple[np.ndarray, np.ndarray]:
        table = cuts @ self._to_rows
        if self.groups:
            table = np.hstack([table[:, :-2], self._thetas[owners], table[:, -2:]])
        return table[:, :-1], table[:, -1]

    def _add_new_cuts(self) -> None:
        cuts = [cut for cut in self.progress.cuts[self._count :] if not (self.groups and cut[ON_COST])]
        self._count = len(self.progress.cuts)
        self._add(cuts, [self.groups + 1] * len(cuts))

    def _add_by_group(self, parts: np.ndarray, whole: np.ndarray) -> None:
        cuts = np.vstack([parts, whole - parts.sum(axis=0)])
        keys = [hash((owner, cut.tobytes())) for owner, cut in enumerate(cuts)]
        new = [owner for owner, key in enumerate(keys) if key not in self._known]
        self._known.update(keys)
        self._add(cuts[new], new)

    def _add(self, cuts: Any, owners: list[int]) -> None:
        if not owners:
            return
        if self.groups:
            cuts = sp.csr_array(np.asarray(cuts))
            self._cuts = sp.vstack([self._cuts, cuts]) if self._owners else cuts
        rows, sides = self._as_rows(cuts if self.groups else np.array(cuts), owners)
        self._lp.add_rows(rows, sides / self._zoom)
        self._rows, self._owners = np.concatenate([self._rows, rows]), self._owners + owners
        if not self._has_cost and rows[:, -1].any():
            self._has_cost = True
            self._set_box()

    def _set_box(self) -> None:
        sides, size = np.empty((2, len(self._cost))), len(self.free)
        box = np.array(self.progress.box(self._reach, self._zoom**0.5))[:, self.free]
        sides[:, :size] = box / (self.units * self._zoom)
        sides[:, size:] = [[-np.inf], [np.inf]] if self._has_cost else 0
        self._lp.set_bounds(*sides)
        self._walls = np.where(
            box != (self._lower, self._upper), sides[:, :size], np.nan
        )  # the artificial sides

    def _solve(self) -> bool:
        """Solve the LP, widening the box if only that makes it feasible."""
        first = self._reach
        while self._lp.solve() != "optimal":
            if self._reach == len(REACHES) - 1:
                self._ray, self._reach = self._lp.farkas(), first
                self._set_box()
                return False
            self._reach += 1
            self._set_box()
        return True

    def _infeasible(self) -> Certificate:
        slopes = -self._ray @ self._rows[:, : len(self.free)]
        corner = np.where(slopes > 0, self._lower, self._upper) / self.units
        return Certificate(np.inf, self._ray, np.where(np.isinf(corner), 0, corner))

    def _pressed(self, x: np.ndarray, multipliers: np.ndarray) -> int | None:
        """An entry that only the artificial box holds back, in which case the LP proves nothing."""
        touching = x[: len(self.free)] == self._walls
        if not np.count_nonzero(touching):
            return None
        reduced = ((self._cost - multipliers @ self._rows) / np.maximum(self._cost, 1))[: len(self.free)]
        held = (touching[0] & (reduced > PRESSING)) | (touching[1] & (reduced < -PRESSING))
        return int(self.free[held.argmax()]) if held.any() else None


def splitting(instance: Instance, free: np.ndarray) -> tuple[int, int]:
    """How many groups get cuts of their own, if any do, and how many free entries a cut then has at most."""
    tied = instance.ball.shifts or instance.ball.confined and instance.risk.weight  # by the adversary
    if len(free) > FEW_DECISIONS and not tied and instance.recourse.block_count > 1:
        groups, width = instance.groups, int(instance.groups.decisions[:, free].sum(axis=1).max()) + 1
        if width < len(free) and len(groups) * len(instance.units.lifted) <= MOST_FLOATS:
            return len(groups), len(free) if instance.risk.weight else width
    return 0, len(free)


def planes_for_the_rest(progress: Progress) -> CuttingPlanes:
    """Cutting planes over what is left when the pivots and the discrete decisions are held."""
    free = ~progress.instance.domain.discrete
    free[pivots(progress.instance)] = False
    return CuttingPlanes(progress, np.flatnonzero(free))


def polish(progress: Progress, point: np.ndarray) -> None:
    """Try a solver's point, and repair what its tolerances left in the continuous decisions."""
    result = progress.try_point(point)
    if not progress.closed and result.predicted:
        planes = planes_for_the_rest(progress)
        planes.hold(point, result.moments)
        planes.minimize(lambda cost: progress.slack(cost) * POLISHED, progress.cost)


def seed(progress: Progress) -> list[Evaluation]:
    """Cuts from the typical point, and from far out along the decisions that have no bound."""
    instance, (low, high), (below, above) = progress.instance, progress.box(0), progress.open_sides()
    far = np.where(above, high, np.where(below, low, instance.start))
    far[instance.driving] = instance.start[instance.driving]
    return [progress.try_point(point) for point in (instance.start, instance.domain.nearest(far))]
