"""Cuts from the adversary's plan, which are linear in the scenarios and the radius.

Without sides, the same shifts make a cut at every decision. On a box, a shift that fits at one decision may
leave the box at another. So there a cut holds only while the scenarios and the radius stay in the instance's
`reach`. It is the cost of a rule that is affine in them, and keeps to the box and the ball in that reach:

- An entry that the plan sends to a side is *pinned* there, so its move is its room.
- The other entries are *free*. They keep their moves, times a common `level` that is 1 at the plan itself.
- At order ∞ the level takes up what the pinned entries leave of the radius. At orders 1 and 2 the cut
  instead pays λ for each unit by which the moves exceed the budget, and λ is a variable of the master.

Where no such rule fits, an atom keeps a constant shift that does. As the reach narrows, what a cut loses
falls with the square of its width.
"""

from typing import NamedTuple

import numpy as np

from erd3ro.engine.adversary.mixtures import Plan
from erd3ro.engine.adversary.water_filling import FAR, WaterFilling, rooms
from erd3ro.engine.instance.cuts import ON_COST, on_features, ray_cut, shifted_cut
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.subproblems import NoRecourse
from erd3ro.engine.recourse.blocks import Costs

SAME_LENGTH = 1 - 1e-12


class _Rule(NamedTuple):
    """For each atom, moves = scale · (pinned · room + free · level).

    The level's slopes are `on_room` and `on_radius`. The length^order of the moves is at most
    `spent`, plus `spent_on_room` times the change in the rooms.
    """

    scale: np.ndarray
    pinned: np.ndarray
    free: np.ndarray
    on_room: np.ndarray
    on_radius: np.ndarray
    spent: np.ndarray
    spent_on_room: np.ndarray


def optimality_cuts(
    instance: Instance, plan: Plan, own: Costs, moments: np.ndarray, monomials: np.ndarray
) -> tuple[list[np.ndarray], float]:
    """Cuts on the second stage's risk, and by how much they fall short of the plan's here."""
    if not instance.reach:
        return [shifted_cut(instance, plan.duals, plan.owners, plan.pull / (moments[-1] or 1))], 0.0
    cut, lost, excess = _local_cut(instance, plan, moments, monomials)
    if instance.ball.order == np.inf:
        return [cut], lost
    # To move nothing is a plan too. It bounds λ, and a little of it makes up for any excess.
    mass = instance.forecast.probabilities
    weights, each = instance.risk.weights(own.values, mass), np.arange(instance.n)
    still = shifted_cut(instance, own.duals(each) * weights[:, None], each, 0 * plan.pull)
    budget, rate = _budget(instance, moments[-1])
    still[instance.space.multiplier], still[ON_COST - 1] = budget - rate * moments[-1], rate
    gain = plan.risk - float(weights @ own.values)
    share = excess / (budget + excess) if excess > 0 else 0
    return [cut, still], max(min(lost + share * (gain - lost), gain), 0)


def feasibility_cut(
    instance: Instance, proof: NoRecourse, moments: np.ndarray, monomials: np.ndarray
) -> np.ndarray:
    ball, ray, shift = instance.ball, proof.ray, proof.shift
    if proof.scenario is None:
        return ray_cut(instance, ray, shift)
    owners, outcome = np.array([proof.scenario]), instance.outlook.scenarios(moments)[proof.scenario]
    if ball.order < np.inf and ball.confined and shift.any():  # a little mass can go there from any scenario
        cut = ray_cut(instance, ray, outcome + shift)
        cut[: len(monomials)] += ray @ instance.space.h
        return cut
    if not instance.reach or not shift.any():
        return shifted_cut(instance, ray[None], owners, np.outer(ray, shift) / (moments[-1] or 1))
    slopes = (ray @ instance.space.right_hand_side(monomials))[None, :-1]
    shifts = WaterFilling(ball, abs(slopes), rooms(ball, outcome, slopes)).best(moments[-1])[0].T * np.sign(
        slopes
    )
    plan = Plan(np.inf, 0, owners, np.ones(1), shifts, ray[None], 0 * shift, 0 * ray)
    return _local_cut(instance, plan, moments, monomials)[0]


def _local_cut(
    instance: Instance, plan: Plan, moments: np.ndarray, monomials: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """The cut; by how much it falls short of the plan's risk here; and by how much it exceeds the budget."""
    assert instance.reach
    ball, space, radius = instance.ball, instance.space, float(moments[-1])
    outcomes, signs = instance.outlook.scenarios(moments)[plan.owners], np.sign(plan.shifts)
    slopes = plan.duals @ space.T  # factors × atoms × entries
    gains, room = np.tensordot(monomials[space.factors], slopes, 1) * signs, rooms(ball, outcomes, signs)
    ends = [rooms(ball, side[plan.owners], signs) for side in instance.reach.scenarios]
    room_range = np.minimum(np.minimum(*ends), room), np.maximum(np.maximum(*ends), room)
    radius_range = min(instance.reach.radius[0], radius), max(instance.reach.radius[1], radius)

    arguments = instance, abs(plan.shifts), room, room_range, radius, radius_range
    following, constant = rules = _following(*arguments), _constant(*arguments)
    # The following rule loses here. The constant one loses here too, and more where the pinned rooms grow.
    gained = [(gains * r.scale[:, None] * (r.pinned * room + r.free)).sum(axis=1) for r in rules]
    forgone = (gains * following.pinned * (room_range[1] - room)).sum(axis=1) / 2
    planned = np.linalg.norm(plan.shifts, ball.norm, axis=1) ** min(ball.order, 2)  # at order ∞, λ is 0
    toll = plan.multiplier * plan.mass * (following.spent - planned)
    follows = (following.scale > 0) & (gained[0] - toll >= gained[1] - forgone)
    rule = _Rule(*(np.where(follows, a.T, b.T).T for a, b in zip(*rules, strict=True)))
    moves = rule.scale[:, None] * (rule.pinned * room + rule.free)

    # Each factor's term, as its value at these moments and its slopes.
    uphill = slopes * signs * rule.scale[:, None]
    by_level = (uphill * rule.free).sum(axis=2)
    on_outcomes = slopes - signs * (uphill * rule.pinned + by_level[..., None] * rule.on_room)
    on_radius = by_level @ rule.on_radius
    values = (slopes * (outcomes + signs * moves)).sum(axis=(1, 2)) + plan.escape_dual @ space.T @ plan.escape
    excess = 0.0
    if ball.order < np.inf:  # the last factor is λ
        spent = plan.mass @ rule.spent + np.linalg.norm(plan.escape, ball.norm)
        (budget, on_radius[-1]), unit = _budget(instance, radius), _budget_unit(instance)
        excess = float(spent / unit - budget)
        values[-1] = -excess
        on_outcomes[-1] = plan.mass[:, None] * rule.spent_on_room * signs / unit
    on_monomials = plan.duals.sum(axis=0) @ space.h
    on_monomials[space.factors] += values - (on_outcomes * outcomes).sum(axis=(1, 2)) - on_radius * radius
    terms = np.column_stack([on_features(instance, on_outcomes, plan.owners), on_radius])
    lost = float((gains * (abs(plan.shifts) - moves)).sum())
    return np.concatenate([on_monomials, terms.ravel(), (0.0,)]), lost, excess


def _budget(instance: Instance, radius: float) -> tuple[float, float]:
    """ξ^order in its unit, and its slope. It is never below its tangent."""
    order, unit = instance.ball.order, _budget_unit(instance)
    return radius**order / unit, order * radius ** (order - 1) / unit


def _budget_unit(instance: Instance) -> float:
    """The budget is divided by this, so that λ is a cost for each unit of distance at order 2 as well."""
    return instance.units.moments[-1] ** (instance.ball.order - 1)


def _constant(
    instance: Instance,
    moves: np.ndarray,
    room: np.ndarray,
    room_range: tuple[np.ndarray, np.ndarray],
    radius: float,
    radius_range: tuple[float, float],
) -> _Rule:
    """The same shift everywhere, cut back to the least room and, at order ∞, the least radius."""
    ball, moves, none = instance.ball, np.minimum(moves, room_range[0]), np.zeros(len(moves))
    lengths = np.linalg.norm(moves, ball.norm, axis=1)
    if ball.order == np.inf:
        return _Rule(
            _ratio(radius_range[0], lengths).clip(0, 1), 0 * room, moves, 0 * room, none, none, 0 * room
        )
    return _Rule(none + 1, 0 * room, moves, 0 * room, none, lengths**ball.order, 0 * room)


def _following(
    instance: Instance,
    moves: np.ndarray,
    room: np.ndarray,
    room_range: tuple[np.ndarray, np.ndarray],
    radius: float,
    radius_range: tuple[float, float],
) -> _Rule:
    """The rule that is right to first order. Its scale is 0 for an atom that it does not fit."""
    ball, norm = instance.ball, instance.ball.norm
    pinned = (moves > 0) & (moves >= SAME_LENGTH * room)
    free, changes = moves * ~pinned, [(end - room) * pinned for end in room_range]
    length, rest = (np.linalg.norm(part, norm, axis=1) for part in (moves, free))

    # The length's gradient: in the pinned entries' rooms, and in the level.
    if norm == 1:
        by_room, by_level = 1.0 * pinned, rest
    elif norm == 2:
        by_room, by_level = _ratio(moves * pinned, length[:, None]), _ratio(rest**2, length)
    else:  # a pinned entry may set the length. The level then follows it, and otherwise sets the length.
        longest = (moves * pinned).argmax(axis=1)[:, None] == np.arange(instance.d)
        by_room = 1.0 * (longest & pinned & (moves >= SAME_LENGTH * length[:, None]) & (ball.order < np.inf))
        by_level = rest
    on_room, on_radius = 0 * room, 0 * length
    if ball.order == np.inf:
        on_room, on_radius = _ratio(-by_room, by_level[:, None]), _ratio(1.0, by_level)
    elif norm == np.inf:
        on_room = _ratio(by_room, length[:, None])
    low, high = 1 + _span(on_room, changes) + np.outer(np.subtract(radius_range, radius), on_radius)
    free = np.minimum(free, room_range[0] / high[:, None])

    # The length is at most its tangent, which ranges from `shortest` to `longest`, plus the `bend`.
    shortest, longest = radius_range if ball.order == np.inf else length + _span(by_room, changes)
    if norm == 1:
        bend = 0 * length
    elif norm == 2:
        squares = (np.maximum(-changes[0], changes[1]) ** 2).sum(axis=1)
        squares += (rest * np.maximum(1 - low, high - 1)) ** 2
        bend = _ratio(squares, np.maximum(2 * shortest, squares**0.5))
    else:
        bend = np.maximum((room_range[1] * (pinned & (by_room == 0))).max(axis=1) - shortest, 0)

    fits = (low >= 0) & (high < FAR**0.5)
    if ball.order == np.inf:
        most = np.linalg.norm(room_range[1] * pinned + free * high[:, None], norm, axis=1)
        scale = np.maximum(_ratio(shortest, shortest + bend) * (rest > 0), _ratio(shortest, most))
        return _Rule(
            scale.clip(0, 1) * fits * (shortest > 0), pinned, free, on_room, on_radius, 0 * length, 0 * room
        )
    spent, rate = length + bend, 1 + 0 * length
    if ball.order == 2:  # the square lies under its chord
        spent, rate = spent**2 + (length - shortest) * (longest - length), shortest + longest + 2 * bend
    return _Rule(1.0 * fits, pinned, free, on_room, on_radius, spent, rate[:, None] * by_room)


def _span(slopes: np.ndarray, changes: list[np.ndarray]) -> np.ndarray:
    """The least and the greatest of slopes·change, for each atom."""
    ends = slopes * changes[0], slopes * changes[1]
    return np.array([np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1)])


def _ratio(above: np.ndarray | float, below: np.ndarray) -> np.ndarray:
    """0 where `below` is not positive."""
    return above / np.where(below > 0, below, np.inf)
