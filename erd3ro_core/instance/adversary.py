"""The adversary's best response inside the Wasserstein ball.

With the ℓ1 norm it leaves each entry of a scenario alone, sends it to a bound, or sends a vanishing
mass far out along a ray. Distance costs it λ a unit, and the worst case is

    min over λ ≥ the steepest ray of   λ·radius + the best response's gain - λ·its distance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from erd3ro_core.instance.instance import Instance
from erd3ro_core.recourse.blocks import Costs


@dataclass(frozen=True)
class Reply:
    """Each scenario's mass, split between a point in the body and a point in the CVaR's tail."""

    points: np.ndarray  # (2n,) positions among the moved points
    mass: np.ndarray
    weights: np.ndarray  # the mass, with the tail's premium
    gain: float
    distance: float


class Adversary:
    """The points to which scenarios can be moved, move by move, followed by the rays if it has a budget."""

    def __init__(self, instance: Instance, moments: np.ndarray, radius: float) -> None:
        self.instance, self.scenarios = instance, instance.scenarios(moments)
        self.moves = instance.moves if radius else instance.moves[:1]
        self.count, rays = (
            len(self.moves) * instance.n,
            instance.ray_points if radius else instance.ray_points[:0],
        )
        moved = np.where(np.isnan(self.moves[:, None]), self.scenarios, self.moves[:, None])
        self.distances = abs(moved - self.scenarios) @ np.ones(instance.d)
        self.points = np.ones((self.count + len(rays), instance.d + 1))
        self.points[: self.count, :-1], self.points[self.count :] = moved.reshape(self.count, -1), rays

    def costs(
        self, rhs: np.ndarray, exact: bool = True, check_time: Callable[[], None] = lambda: None
    ) -> Costs:
        """The recourse cost at each point. Far ones are scaled down, or their rounding swamps the rest."""
        reach = (abs(np.nan_to_num(self.moves)) / self.instance.y_units).max(axis=1)
        if reach.max() < 100:
            return self.instance.recourse.solve(rhs, self.points, exact, check_time)
        stretch = np.ones(len(self.points))
        stretch[: self.count] = np.repeat(np.maximum(reach, 1), self.instance.n)
        costs = self.instance.recourse.solve(rhs, self.points / stretch[:, None], exact, check_time)
        return replace(costs, values=costs.values * stretch)

    def reply(self, costs: np.ndarray, multiplier: float | None) -> Reply:
        """The best response to the recourse costs at all points; with no multiplier, nothing moves."""
        risk, mass, each = (
            self.instance.risk,
            self.instance.forecast.probabilities,
            np.arange(self.instance.n),
        )
        costs, distances = costs[: self.count], self.distances.ravel()
        body, tail, excess = each, each, costs[: len(each)]
        if multiplier is not None and len(self.moves) > 1:
            in_body = costs - multiplier * distances
            in_tail = in_body + risk._premium * costs
            body, tail = (
                v.reshape(-1, len(each)).argmax(axis=0) * len(each) + each for v in (in_body, in_tail)
            )
            excess = in_tail[tail] - in_body[body]
        share = risk._tail(excess, mass)
        points, split = np.concatenate([body, tail]), np.concatenate([mass - share, share])
        weights = np.concatenate([mass - share, (1 + risk._premium) * share])
        return Reply(points, split, weights, float(weights @ costs[points]), float(split @ distances[points]))

    def best_mixture(
        self, costs: np.ndarray, radius: float, least: float
    ) -> tuple[float, list[tuple[float, Reply]]]:
        """The worst-case risk for λ ≥ `least`, and the mixture of replies that reaches it."""
        far = self.reply(costs, least)
        if far.distance <= radius:
            return far.gain + least * (radius - far.distance), [(1.0, far)]
        near = self.reply(costs, None)
        while True:  # cutting planes in λ alone; each reply is a line
            multiplier = (far.gain - near.gain) / (far.distance - near.distance)
            value = near.gain + multiplier * (radius - near.distance)
            new = self.reply(costs, multiplier)
            rise = new.gain + multiplier * (radius - new.distance) - value
            if (
                rise <= 1e-13 * (abs(far.gain) + abs(near.gain))
                or not near.distance < new.distance < far.distance
            ):
                share = (radius - near.distance) / (far.distance - near.distance)
                return value, [(share, far), (1 - share, near)]
            far, near = (new, near) if new.distance > radius else (far, new)


def least_multiplier(instance: Instance, ray_costs: np.ndarray) -> tuple[float, int]:
    """The least λ at which no ray pays the adversary without limit, and the steepest ray."""
    if not len(ray_costs):
        return 0.0, -1
    slopes = ray_costs / instance.ray_lengths
    steepest = int(slopes.argmax())
    return (1 + instance.risk._premium) * max(float(slopes[steepest]), 0.0), steepest
