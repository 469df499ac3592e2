"""The adversary in a ball of any order and norm, on an open support.

The second stage's cost is the greatest of affine functions a·y + b, one for each dual vertex π, with
a = T(z)ᵀπ. Against one of them the best shift of a scenario gains ‖a‖* a unit of distance. So the worst
case at radius ξ is

    order 1   the scenarios' risk, plus ξ · the steepest ‖a‖*, which counts as in the CVaR's tail
    order 2   min over λ of  λξ² + the risk with each piece raised by ‖a‖*² / 4λ
    order ∞   the risk with each piece raised by ξ · ‖a‖*

The pieces that matter are found by solving the subproblems along a few directions from each scenario.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from erd3ro.engine.adversary.order_two import Candidates, Stretches
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.subproblems import Subproblems
from erd3ro.engine.recourse.bases import InfeasibleRecourse
from erd3ro.engine.recourse.blocks import Costs

MOST_DIRECTIONS = 4096
MOST_FLOATS = 1e8  # in the shifted scenarios: 800 MB


@dataclass(frozen=True)
class Reply:
    """Atoms: the `mass` of each comes from the scenario that owns it, and is shifted by `shifts` radii."""

    risk: float
    owners: np.ndarray
    mass: np.ndarray
    shifts: np.ndarray
    duals: np.ndarray  # times each atom's weight in the risk
    pull: np.ndarray  # Σ dual ⊗ shift: what a unit of radius adds
    escape: np.ndarray | None = None  # at order 1, the direction in which a vanishing mass goes far out


class NoRecourse(Exception):
    """`ray` proves that there is none for this scenario under this shift, or (None) far out along it."""

    def __init__(self, ray: np.ndarray, scenario: int | None, shift: np.ndarray) -> None:
        self.ray, self.scenario, self.shift = ray, scenario, shift


def best_reply(subproblems: Subproblems, moments: np.ndarray) -> Reply:
    instance = subproblems.instance
    scenarios, radius = instance.outlook.scenarios(moments), float(moments[-1])
    slopes = subproblems.right_hand_side()[:, :-1]
    replies = {1: _order_one, 2: _order_two, np.inf: _order_infinity}
    reply = replies[instance.ball.order] if radius > 0 else _order_infinity
    return reply(subproblems, scenarios, radius, _directions(instance, slopes))


def check_size(instance: Instance) -> None:
    """Refuse a ball that has too many directions to try."""
    ball, count = (
        instance.ball,
        {1: 2.0 * instance.d, np.inf: 2.0 ** min(instance.d, 99)}.get(instance.ball.norm),
    )
    if count is None or ball.norm != 1 and count > MOST_DIRECTIONS:
        duals = instance.recourse.dual_vertices(MOST_DIRECTIONS)
        if duals is None:
            raise ValueError(
                f"norm={ball.norm:g} needs the vertices of the second stage's dual, and this one has "
                "too many. Use norm=1, which takes a second stage of any size at every order."
            )
        count = len(duals)
    if ball.order != 1 and count * instance.n * (instance.d + 1) > MOST_FLOATS:
        raise ValueError(
            f"order={ball.order:g} tries {count:.0f} directions from each of {instance.n:,} scenarios, "
            "which is too many to hold. Use order=1, or fewer scenarios."
        )


def _directions(instance: Instance, T: np.ndarray) -> np.ndarray:
    """Unit shifts, among which is the best one against each piece of the cost."""
    ball, d = instance.ball, instance.d
    if ball.norm == 1 or d == 1:
        return instance.rays[0]
    if ball.norm == np.inf and 2**d <= MOST_DIRECTIONS:
        return np.array(list(itertools.product((1.0, -1.0), repeat=d)))
    duals = instance.recourse.dual_vertices(MOST_DIRECTIONS)
    assert duals is not None
    return np.unique(ball.steepest(duals @ T), axis=0)


def _solve_shifted(
    subproblems: Subproblems, scenarios: np.ndarray, owners: np.ndarray, shifts: np.ndarray, radius: float
) -> Costs:
    points = np.ones((len(owners), scenarios.shape[1] + 1))
    points[:, :-1] = scenarios.take(owners, axis=0) + radius * shifts
    try:
        return subproblems.solve(points)
    except InfeasibleRecourse as proof:
        raise NoRecourse(proof.ray, int(owners[proof.index]), shifts[proof.index]) from None


def _solve_rays(subproblems: Subproblems, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cost's slope far out along each direction, and the dual of the steepest."""
    reach = (abs(directions) / subproblems.instance.units.outcomes).max(axis=1)
    lengths = 1 / np.where(reach > 0, reach, 1)
    try:
        costs = subproblems.solve(np.column_stack([directions * lengths[:, None], 0 * lengths]))
    except InfeasibleRecourse as proof:
        raise NoRecourse(proof.ray, None, directions[proof.index]) from None
    slopes = costs.values / lengths
    return slopes, costs.duals(slopes.argmax(keepdims=True))[0]


def _order_one(
    subproblems: Subproblems, scenarios: np.ndarray, radius: float, directions: np.ndarray
) -> Reply:
    risk, still = subproblems.instance.risk, _order_infinity(subproblems, scenarios, 0, directions)
    slopes, dual = _solve_rays(subproblems, directions)
    escape, gain = (
        directions[slopes.argmax()],
        radius * subproblems.instance.ball.least_multiplier(slopes, risk),
    )
    pull = (1 + risk.premium) * np.outer(dual, escape)
    return Reply(still.risk + gain, still.owners, still.mass, still.shifts, still.duals, pull, escape)


def _order_infinity(
    subproblems: Subproblems, scenarios: np.ndarray, radius: float, directions: np.ndarray
) -> Reply:
    """Each scenario goes the whole radius, in the direction that costs most."""
    instance, each = subproblems.instance, np.arange(len(scenarios))
    directions = directions if radius else 0 * directions[:1]
    owners, shifts = np.tile(each, len(directions)), directions.repeat(len(each), axis=0)
    costs = _solve_shifted(subproblems, scenarios, owners, shifts, radius)
    chosen = costs.values.reshape(-1, len(each)).argmax(axis=0) * len(each) + each
    mass, values = instance.forecast.probabilities, costs.values[chosen]
    weights = instance.risk.weights(values, mass)
    duals = costs.duals(chosen) * weights[:, None]
    return Reply(float(weights @ values), each, mass, shifts[chosen], duals, duals.T @ shifts[chosen])


def _order_two(
    subproblems: Subproblems, scenarios: np.ndarray, radius: float, directions: np.ndarray
) -> Reply:
    """Gather pieces of the cost until none along any direction could serve the adversary better."""
    instance, each, rhs = subproblems.instance, np.arange(len(scenarios)), subproblems.right_hand_side()
    slopes, steepest = _solve_rays(subproblems, directions)
    if slopes.max() <= 0:
        return _order_infinity(subproblems, scenarios, 0, directions)
    costs = _solve_shifted(subproblems, scenarios, each, 0 * scenarios, radius)
    candidates = Candidates(instance, rhs, scenarios, costs.duals(each))
    candidates.add(each, np.tile(steepest, (len(each), 1)))
    stretches = Stretches(costs.values, slopes)
    while True:
        mixture = candidates.best_mixture(radius)
        if (probes := stretches.promising(mixture, instance.risk.premium)) is None:
            break
        owners, along, distances = probes
        shifts = directions[along] * (distances / radius)[:, None]
        costs = _solve_shifted(subproblems, scenarios, owners, shifts, radius)
        stretches.split(costs.values)
        new = np.flatnonzero(costs.values > candidates.explained(owners, distances))
        candidates.add(owners[new], costs.duals(new))
    owners, duals = candidates.owners[mixture.chosen], candidates.duals[mixture.chosen]
    shifts = instance.ball.steepest(duals @ rhs[:, :-1]) * (mixture.distances / radius)[:, None]
    duals = duals * mixture.weights[:, None]
    return Reply(mixture.risk, owners, mixture.mass, shifts, duals, duals.T @ shifts)
