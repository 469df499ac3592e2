"""The lifted method where a grid of discrete decisions holds all that is nonconvex. It needs no master.

At a point of the grid the rest is convex, and cutting planes solve it. Their blended cut bounds the cost
at every other point too, and the point with the lowest bound is tried next.
"""

import itertools
from functools import partial

import numpy as np

from erd3ro.engine.cutting.cutting_planes import PRESSING, Certificate, CuttingPlanes
from erd3ro.engine.cutting.progress import Progress
from erd3ro.engine.instance.cuts import ON_COST
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.scenario_map import MOST_GRID_POINTS
from erd3ro.engine.lifted.envelope import ROUNDING
from erd3ro.engine.lifted.one_price import MOST_REPEATS, SHARE
from erd3ro.engine.lifted.price_path import FLAT
from erd3ro.engine.lifted.projection import Projection


def listed_decisions(instance: Instance) -> list[int]:
    """The discrete and the driving decisions, if they take few values and leave a linear program."""
    domain = instance.domain
    listed = {*np.flatnonzero(domain.discrete).tolist(), *instance.driving.tolist()}
    few = np.prod([domain.count(i) for i in listed], dtype=float) <= MOST_GRID_POINTS
    return sorted(listed) if few and all(listed & set(pair) for pair in instance.space.pairs.tolist()) else []


def solve_by_listing(progress: Progress, listed: list[int]) -> None:
    planes = CuttingPlanes(progress, np.setdiff1d(np.arange(len(progress.start)), listed))
    grid = _Grid(progress, listed, planes)
    k = grid.nearest(progress.start)
    while not progress.closed and grid.visits[k] < MOST_REPEATS:
        point = progress.start.copy()
        point[listed] = grid.values[k]
        planes.hold(point, grid.moments[k])
        accuracy = partial(progress.accuracy, share=SHARE / (1 + grid.visits[k]) ** 4)
        proof = planes.minimize(accuracy, progress.cost)
        if proof.bound == -np.inf:
            return
        grid.raise_bounds(k, planes.blend(proof), proof)
        k = grid.lowest()
        progress.record(min(grid.bounds[k], grid.dropped))


class _Grid:
    """The `values` of the listed decisions that may still be best, each with its forecast and its bound."""

    def __init__(self, progress: Progress, listed: list[int], planes: CuttingPlanes) -> None:
        self.progress, self.instance, self.listed = progress, progress.instance, listed
        driving, (seen, moments) = self.instance.driving.tolist(), self.instance.outlook.grid
        others = [i for i in listed if i not in driving]
        rest = np.array(list(itertools.product(*map(self.instance.domain.values, others))))
        values = np.hstack([seen.repeat(len(rest), axis=0), np.tile(rest, (len(seen), 1))])
        self.values, self.moments = values[:, np.argsort(driving + others)], moments.repeat(len(rest), axis=0)
        self.bounds, self.visits = np.full(len(values), -np.inf), np.zeros(len(values), dtype=int)
        self.free, self.dropped = planes.free, np.inf  # the least bound on the points that are not kept
        self._by_group = np.full((len(values), planes.groups + 1), -np.inf)
        self._projection = Projection(self.instance.forecast)

    def nearest(self, point: np.ndarray) -> int:
        distances = abs(self.values - point[self.listed]) / self.instance.units.point[self.listed]
        return int(distances.sum(axis=1).argmin())

    def raise_bounds(self, k: int, cuts: np.ndarray, proof: Certificate) -> None:
        """By the cuts that were blended at point k. A proof of infeasibility rules points out instead."""
        least, money = self._least(k, cuts.sum(axis=0), proof), self.instance.money
        if proof.bound == np.inf:
            self.bounds[least > ROUNDING] = np.inf
        else:
            if len(cuts) > 1 and np.isinf(least).any():  # a stock cancels only at its own price
                own = np.transpose([self._least(k, cut, proof) for cut in cuts])
                least = np.maximum(least, np.maximum(self._by_group, own, out=self._by_group).sum(axis=1))
            np.maximum(self.bounds, least * money, out=self.bounds)
        self.bounds[k] = max(self.bounds[k], proof.bound)
        self.visits[k] += 1

    def lowest(self) -> int:
        """The point with the lowest bound, after dropping those that cannot beat the best cost."""
        kept = self.bounds < self.progress.cost
        kept[self.bounds.argmin()] = True
        self.dropped = self.bounds[~kept].min(initial=self.dropped)
        self.values, self.moments, self._by_group = (
            self.values[kept],
            self.moments[kept],
            self._by_group[kept],
        )
        self.bounds, self.visits = self.bounds[kept], self.visits[kept]
        return int(self.bounds.argmin())

    def _least(self, k: int, cut: np.ndarray, proof: Certificate) -> np.ndarray:
        """The cut's least value at each point, over the bounds of the free entries."""
        units = self.instance.units.point[self.free]
        rest, (level, slopes) = proof.scaled_point * units, self._as_planes(cut)
        down, up = self.progress.lower[self.free] - rest, self.progress.upper[self.free] - rest
        level += slopes @ rest
        slopes -= slopes[k] * (abs(slopes[k]) * units <= PRESSING)  # what the LP takes for 0
        slopes[abs(slopes) * units < FLAT] = 0
        return level + (slopes * np.where(slopes > 0, down, np.where(slopes < 0, up, 0))).sum(axis=1)

    def _as_planes(self, cut: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each point the cut is affine in the free entries: its level where they are 0, and its slopes."""
        space, width = self.instance.space, 2 * self.instance.d
        weights = cut[len(space.first_cost) : ON_COST].reshape(len(space.factors), -1)
        if self.instance.outlook.projected:
            moments, radius = np.hsplit(self.moments, [width])
            sums = self._projection.sums(weights, self._projection.ranks(moments), moments)
            on_factors = np.add(*sums).T + radius * weights[:, -1] if radius.size else np.add(*sums).T
        else:
            on_factors = self.moments @ weights.T
        terms = np.tile(cut[: space.multiplier + 1], (len(self.values), 1))
        terms[:, space.factors] += on_factors
        for pair, coefficient in zip(space.pairs.tolist(), cut[space.multiplier + 1 :], strict=False):
            held, other = pair if pair[0] in self.listed else pair[::-1]
            terms[:, 1 + other] += coefficient * self.values[:, self.listed.index(held)]
        return terms[:, 0] + (terms[:, 1:][:, self.listed] * self.values).sum(axis=1), terms[:, 1 + self.free]
