"""What makes an instance nonconvex, which decides how it can be solved."""

import numpy as np

from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.scenario_map import MOST_GRID_POINTS
from erd3ro.learning.pieces import Pieces
from erd3ro.learning.responses import Affine

FLAT = 1e-13  # of the largest curvature: a negative one this small is rounding
# Cutting planes are slow in many dimensions, and the extensive form is slow with many scenarios.
MANY_DECISIONS, MOST_EXTENSIVE_ENTRIES = 16, 1e6
FEW_SCENARIOS = 30  # with more, a trust region is quicker, where one applies


def pivots(instance: Instance) -> list[int]:
    """Few decisions that leave a linear program once they are held."""
    held = set(instance.driving.tolist())
    pairs = [set(pair) for pair in instance.space.pairs.tolist()]
    while pairs := [pair for pair in pairs if not pair & held]:
        held.add(
            max(
                set.union(*pairs),
                key=lambda i: (sum(i in pair for pair in pairs), i in instance.problem.influence, -i),
            )
        )
    return sorted(held)


def is_convex(instance: Instance) -> bool:
    """Whether the cost is convex in z, as it is with a linear model in which revenue is concave."""
    varies = instance.forecast.scale_varies or instance.ball.follows_errors and len(instance.driving)
    if instance.outlook.projected or varies or not isinstance(instance.outlook.response, Affine):
        return False
    size, units = len(instance.units.point), instance.units.point
    rows = np.vstack([instance.space.h, instance.space.first_cost])[:, size + 1 :]
    for row in np.flatnonzero(rows.any(axis=1) | np.append(instance.space.T[1:].any(axis=(0, 2)), False)):
        form = np.zeros((size, size))
        form[instance.space.pairs[:, 0], instance.space.pairs[:, 1]] = rows[row]
        if row < len(instance.space.h):
            form[np.ix_(instance.space.factors[1:] - 1, instance.driving)] += (
                instance.space.T[1:, row] @ instance.outlook.response.slope
            )
        curvatures = np.linalg.eigvalsh((form + form.T) * units * units[:, None])
        if curvatures[0] < -FLAT * abs(curvatures).max():
            return False
    return True


def price_pieces(instance: Instance, price: int) -> Pieces | None:
    """The forecast along one decision. A discrete one gets a piece a value, if there are not too many."""
    outlook, domain = instance.outlook, instance.domain
    if not domain.discrete[price]:
        return (
            outlook.pieces
            if len(instance.driving)
            else outlook.along(domain.lower[price], domain.upper[price])
        )
    return (
        outlook.grid_pieces() if len(instance.driving) and outlook.grid_size() <= MOST_GRID_POINTS else None
    )


def suits_extensive_form(instance: Instance) -> bool:
    """Whether the problem is linear, and one call of HiGHS likely to be quicker than the lifted method."""
    entries = instance.n * instance.ball.move_count * instance.problem.W.nnz
    small = instance.lists_moves and entries <= MOST_EXTENSIVE_ENTRIES
    if not (instance.ball.confined or instance.domain.discrete.any()):
        small &= instance.n <= FEW_SCENARIOS
    return (
        small
        and not instance.ball.shifts
        and len(instance.problem.c) >= MANY_DECISIONS
        and not pivots(instance)
    )
