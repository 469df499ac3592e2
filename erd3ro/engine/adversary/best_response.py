"""The adversary's best response inside the paper's ball, to scenarios on a support.

With the ℓ1 norm it leaves each entry of a scenario alone, sends it to a bound, or sends a vanishing
mass far out along a ray. Distance costs it λ a unit, and the worst case is

    min over λ ≥ the steepest ray of   λ·radius + the best response's gain - λ·its distance.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from erd3ro.engine.instance.cuts import group_cuts, on_features
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.subproblems import Subproblems
from erd3ro.engine.recourse.blocks import Costs

FAR_BOUND = 100  # typical outcomes: a point that far out is scaled down, or its rounding swamps the rest
ROUNDING = 1e-13  # of the gains: a reply that is better by less is no better


@dataclass(frozen=True)
class Reply:
    """Each scenario's mass, split between a point in the body and a point in the CVaR's tail."""

    points: np.ndarray  # (2n,) positions among the moved points
    mass: np.ndarray
    weights: np.ndarray  # the mass, with the tail's premium
    gain: float
    distance: float


class Mixture(NamedTuple):
    """The worst-case risk, its λ, and the replies that reach it, each with its share."""

    risk: float
    multiplier: float
    replies: list[tuple[float, Reply]]


class Adversary:
    """The points to which scenarios can be moved, move by move, followed by the rays if it has a budget."""

    ray_stretch = 1.0

    def __init__(self, instance: Instance, moments: np.ndarray, moves: np.ndarray | None = None) -> None:
        """`moves` are tries × scenarios × entries, with NaN for an entry that stays. None lists them all."""
        self.instance, self.scenarios = instance, instance.outlook.scenarios(moments)
        moves = instance.moves[:, None] if moves is None else moves
        self.moves = np.broadcast_to(moves, (len(moves), instance.n, instance.d))
        self.count, rays = len(moves) * instance.n, instance.ray_points
        moved = np.where(np.isnan(moves), self.scenarios, moves)
        self.distances = abs(moved - self.scenarios) @ np.ones(instance.d)
        self.points = np.ones((self.count + len(rays), instance.d + 1))
        self.points[: self.count, :-1], self.points[self.count :] = moved.reshape(self.count, -1), rays
        self._reach = np.fmax.reduce(abs(moves) / instance.units.outcomes, axis=2, initial=1)

    def costs(self, subproblems: Subproblems) -> Costs:
        """The recourse cost at each point."""
        if self._reach.max() < FAR_BOUND:
            return subproblems.solve(self.points)
        stretch = np.ones(len(self.points))
        stretch[: self.count] = np.broadcast_to(self._reach, self.distances.shape).ravel()
        costs = subproblems.solve(self.points / stretch[:, None])
        return replace(costs, values=costs.values * stretch, by_block=costs.by_block * stretch)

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
            in_tail = in_body + risk.premium * costs
            body, tail = (
                v.reshape(-1, len(each)).argmax(axis=0) * len(each) + each for v in (in_body, in_tail)
            )
            excess = in_tail[tail] - in_body[body]
        share = risk.tail(excess, mass)
        points, split = np.concatenate([body, tail]), np.concatenate([mass - share, share])
        weights = np.concatenate([mass - share, (1 + risk.premium) * share])
        return Reply(points, split, weights, float(weights @ costs[points]), float(split @ distances[points]))

    def best_mixture(self, costs: np.ndarray) -> Mixture:
        """The worst case that these points allow."""
        ball, slopes = self.instance.ball, costs[self.count :] / self.instance.rays[1]
        radius, least = ball.size, ball.least_multiplier(slopes, self.instance.risk)
        far = self.reply(costs, least)
        if far.distance <= radius:
            return Mixture(far.gain + least * (radius - far.distance), least, [(1.0, far)])
        near = self.reply(costs, None)
        while True:  # cutting planes in λ alone; each reply is a line
            multiplier = (far.gain - near.gain) / (far.distance - near.distance)
            value = near.gain + multiplier * (radius - near.distance)
            new = self.reply(costs, multiplier)
            rise = new.gain + multiplier * (radius - new.distance) - value
            if (
                rise <= ROUNDING * (abs(far.gain) + abs(near.gain))
                or not near.distance < new.distance < far.distance
            ):
                share = (radius - near.distance) / (far.distance - near.distance)
                return Mixture(value, multiplier, [(share, far), (1 - share, near)])
            far, near = (new, near) if new.distance > radius else (far, new)

    def optimality_cut(self, costs: Costs, multiplier: float) -> tuple[float, np.ndarray]:
        reply = self.reply(costs.values, multiplier)
        used = np.flatnonzero(reply.mass)
        duals = costs.duals(reply.points[used]) * reply.weights[used, None]
        cut, _ = self._cut(duals, reply.points[used], reply.mass[used])
        return reply.gain - multiplier * reply.distance, cut

    def mean_cuts(self, costs: Costs, multiplier: float) -> np.ndarray:
        """A cut on each group's mean cost."""
        mass = self.instance.forecast.probabilities
        body = self.reply(costs.values, multiplier).points[: len(mass)]
        cut, moved = self._cut(duals := costs.duals(body) * mass[:, None], body, mass)
        return group_cuts(self.instance, cut, duals.sum(axis=0), costs.constants(body) @ mass, moved)

    def feasibility_cut(self, ray: np.ndarray, index: int) -> tuple[np.ndarray, int | None]:
        """The cut, and the entry whose move did most harm, if the scenario was moved."""
        move = self.points[index, :-1] - self.scenarios[index % self.instance.n]
        culprit = int((ray @ self.instance.space.T[0] * move).argmax()) if index >= self.instance.n else None
        return self._cut(ray[None], np.array([index]), np.zeros(1))[0], culprit

    def _cut(self, duals: np.ndarray, points: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cut, and what the entries that moved add to it, as factors × entries."""
        instance, space = self.instance, self.instance.space
        move, owners = np.divmod(points, instance.n)
        stays = np.isnan(target := self.moves[move, owners])
        target[stays] = 0
        slopes = duals @ space.T  # factors × points × entries
        moved = (slopes * target).sum(axis=1)
        slopes *= stays
        if len(self.moves) > 1:  # minus λ times the distance moved, which is ±(y - target)
            slopes[-1] = mass[:, None] * ~stays * np.where(target == instance.ball.lower, -1, 1)
            moved[-1] = -(slopes[-1] * target).sum(axis=0)
        on_monomials = duals.sum(axis=0) @ space.h
        on_monomials[space.factors] += moved.sum(axis=1)
        return np.concatenate([on_monomials, on_features(instance, slopes, owners).ravel(), (0.0,)]), moved
