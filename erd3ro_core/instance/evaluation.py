"""Evaluate a point on all scenarios, and sum their Benders cuts, equation (4.7), into one.

A cut is a vector over the lifted space with one more entry. That entry is 1 when the cut says
cut·u ≤ cost - λ·radius, and 0 when it says cut·u ≤ 0. Either holds at every decision and radius.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from erd3ro_core.instance.adversary import Adversary, least_multiplier
from erd3ro_core.instance.instance import Instance
from erd3ro_core.instance.units import constraint_rows
from erd3ro_core.recourse.bases import InfeasibleRecourse
from erd3ro_core.recourse.blocks import Costs


@dataclass(slots=True)
class Evaluation:
    """`cost` is infinite where the recourse is infeasible, and only a lower estimate unless `exact`."""

    point: np.ndarray
    moments: np.ndarray
    cost: float
    exact: bool
    cuts: list[np.ndarray]
    costs: Costs | None = None
    culprit: int | None = None  # the uncertain entry whose move made the recourse infeasible


def evaluate_point(
    instance: Instance,
    point: np.ndarray,
    moments: np.ndarray,
    radius: float,
    exact: bool = True,
    check_time: Callable[[], None] = lambda: None,
) -> Evaluation:
    """The worst-case cost at a point whose forecast is `moments`, and the cuts that it yields."""
    monomials = instance.monomials(point)
    rhs = instance.right_hand_side(monomials)
    scenarios = (
        _Projected(instance, moments, radius) if instance.projected else _Shifted(instance, moments, radius)
    )
    try:
        costs = scenarios.costs(rhs, exact, check_time)
    except InfeasibleRecourse as proof:
        culprit: int | None
        if (ray := proof.index - scenarios.count) >= 0:
            cut, culprit = _ray_cut(instance, proof.ray, ray), int(instance.rays[ray] % instance.d)
        else:
            cut, culprit = scenarios.feasibility_cut(proof.ray, proof.index)
        return Evaluation(point, moments, np.inf, True, [cut], culprit=culprit)

    least, ray = least_multiplier(instance, costs.values[scenarios.count :] / scenarios.ray_stretch)
    multiplier = max(least, point[-1]) if instance.confined else least
    risk, cut = scenarios.optimality_cut(costs, multiplier)
    cut[: len(monomials)] += instance.first_cost
    cut[-1], cuts = 1, [cut]
    if least > point[-1] * (1 + 1e-12):
        dual = costs.duals(slice(scenarios.count + ray, scenarios.count + ray + 1))[0]
        cuts.append(_ray_cut(instance, (1 + instance.risk._premium) * dual, ray))
        cuts[-1][1 + instance.multiplier] = -1
    point = point.copy()
    point[-1] = multiplier
    cost = float(instance.first_cost @ monomials) + risk + radius * multiplier
    return Evaluation(point, moments, cost, costs.exact, cuts, costs)


def constraint_cuts(instance: Instance) -> list[np.ndarray]:
    """The first-stage constraints, as cuts."""
    rows = list(constraint_rows(instance.problem)) if len(instance.problem.A) else []
    return [np.append(row, np.zeros(len(instance.lifted_units) + 1 - len(row))) for row in rows]


def summed_cut(instance: Instance, sums: np.ndarray) -> np.ndarray:
    """The cut for scenarios that are not projected, from Σ weight · dual ⊗ (residual, 1)."""
    T, dual = instance.T, sums[:, -1]
    on_features = np.concatenate([dual @ T, (T * sums[:, :-1]).sum(axis=1)], axis=1)
    return np.concatenate([dual @ instance.h, on_features.ravel(), (0.0,)])


def _ray_cut(instance: Instance, dual: np.ndarray, ray: int) -> np.ndarray:
    cut = np.zeros(len(instance.lifted_units) + 1)
    cut[instance.factors] = dual @ instance.T @ instance.ray_points[ray, :-1] / instance.ray_lengths[ray]
    return cut


class _Shifted:
    """Scenarios mean + scale·residual. The points are the residuals, which never change."""

    def __init__(self, instance: Instance, moments: np.ndarray, radius: float) -> None:
        self.instance, self.count = instance, instance.n
        self.mean, self.scale = moments[: instance.d], moments[instance.d :]
        self.points = instance.residual_points if radius else instance.residual_points[: instance.n]
        self.ray_stretch = self.scale[instance.rays % instance.d] if radius else 1.0

    def costs(self, rhs: np.ndarray, exact: bool, check_time: Callable[[], None]) -> Costs:
        rhs[:, -1] += rhs[:, :-1] @ self.mean
        rhs[:, :-1] *= self.scale
        return self.instance.recourse.solve(rhs, self.points, exact, check_time)

    def optimality_cut(self, costs: Costs, multiplier: float) -> tuple[float, np.ndarray]:
        values = costs.values[: self.count]
        weights = self.instance.risk._weights(values, self.instance.forecast.probabilities)
        return float(weights @ values), summed_cut(self.instance, costs.moments(weights, self.points))

    def feasibility_cut(self, ray: np.ndarray, index: int) -> tuple[np.ndarray, None]:
        return summed_cut(self.instance, ray[:, None] * self.points[index]), None


class _Projected(Adversary):
    """Scenarios clipped to the support, and the points on its boundary to which they can be moved."""

    ray_stretch = 1.0

    def optimality_cut(self, costs: Costs, multiplier: float) -> tuple[float, np.ndarray]:
        reply = self.reply(costs.values, multiplier)
        used = np.flatnonzero(reply.mass)
        duals = costs.duals(reply.points[used]) * reply.weights[used, None]
        return reply.gain - multiplier * reply.distance, self._cut(
            duals, reply.points[used], reply.mass[used]
        )

    def feasibility_cut(self, ray: np.ndarray, index: int) -> tuple[np.ndarray, int | None]:
        harm = (ray @ self.instance.T[0]) * (
            self.points[index, :-1] - self.scenarios[index % self.instance.n]
        )
        culprit = int(harm.argmax()) if index >= self.instance.n else None
        return self._cut(ray[None], np.array([index]), np.zeros(1)), culprit

    def _cut(self, duals: np.ndarray, points: np.ndarray, mass: np.ndarray) -> np.ndarray:
        instance = self.instance
        move, owner = np.divmod(points, instance.n)
        stays = np.isnan(self.moves)[move]
        target = np.nan_to_num(self.moves)[move]
        slopes = duals @ instance.T  # factors × points × entries
        on_monomials = duals.sum(axis=0) @ instance.h
        on_monomials[instance.factors] += (slopes * target).sum(axis=(1, 2))
        slopes *= stays
        if instance.confined:  # minus λ times the distance moved, which is ±(y - target)
            slopes[-1] = mass[:, None] * ~stays * np.where(target == instance.forecast.lower, -1, 1)
            on_monomials[instance.factors[-1]] -= (slopes[-1] * target).sum()
        cells = (owner[:, None] * instance.d + np.arange(instance.d)).ravel()
        on_features = [np.bincount(cells, slope.ravel(), instance.n * instance.d) for slope in slopes]
        return np.concatenate([on_monomials, *on_features, (0.0,)])
