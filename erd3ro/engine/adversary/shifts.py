"""The adversary in a ball of any order and norm, on any box. An open support is a box without sides.

The second stage's cost is the greatest of affine pieces a·y + b, one for each dual vertex π, with
a = T(z)ᵀπ. The adversary starts from the piece on which each scenario lies. It finds the worst case that
the known pieces allow, looks for pieces that would serve it better at that λ, and stops when there are none.
"""

import numpy as np

from erd3ro.engine.adversary.listed_pieces import ListedPieces
from erd3ro.engine.adversary.mixtures import KnownPieces, Plan
from erd3ro.engine.adversary.probed_pieces import MOST_FLOATS, ProbedPieces
from erd3ro.engine.instance.instance import MOST_VERTICES, Instance
from erd3ro.engine.instance.subproblems import Subproblems
from erd3ro.engine.recourse.blocks import Costs

FEW_CORNERS, MOST_CORNERS = 2**8, 2**12  # of ℓ∞: so few are probed without listing vertices, and more never


def best_plan(subproblems: Subproblems, moments: np.ndarray) -> tuple[Plan, Costs]:
    """The worst case, and the costs of the scenarios themselves. Raises `NoRecourse` if it is infinite."""
    instance, ball, rhs = subproblems.instance, subproblems.instance.ball, subproblems.right_hand_side()
    scenarios, radius, each = instance.outlook.scenarios(moments), float(moments[-1]), np.arange(instance.n)
    own = subproblems.shifted(scenarios, each, 0 * scenarios)
    duals = [own.duals(each)]
    if not radius:
        return KnownPieces(instance, rhs, scenarios, duals).worst(0)[0], own
    search = (ProbedPieces if _probes(instance) else ListedPieces)(subproblems, scenarios)
    far_slopes = np.empty(0)
    if ball.order < np.inf and (ways_out := search.ways_out()).any():
        far_slopes, steepest = subproblems.far_out(ways_out)
        duals.append(steepest)
    if ball.order == 1 and not ball.confined:  # nothing beats sending a vanishing mass far out
        return KnownPieces(instance, rhs, scenarios, duals).worst(radius)[0], own
    if isinstance(search, ProbedPieces):
        search.explore(radius, own.values, far_slopes)
    else:
        if len((hardest := search.hardest_moves(radius))[0]):
            subproblems.shifted(scenarios, *hardest)
        duals = search.first_pieces() or duals
    if ball.order == np.inf:  # there is no λ to settle, and the move in the tail is the same as outside it
        if (dual := search.better(radius, 1, own.values)) is not None:
            duals = [*duals, dual]
        return KnownPieces(instance, rhs, scenarios, duals).worst(radius)[0], own
    while True:
        known = KnownPieces(instance, rhs, scenarios, duals)
        plan, response = known.worst(radius)
        parts = zip(known.weights[:, 0], response.worth, strict=True)
        if not (found := [d for part in parts if (d := search.better(response.limit, *part)) is not None]):
            return plan, own
        duals = duals + found


def check_size(instance: Instance) -> None:
    """Refuse a ball whose pieces can be neither listed nor probed."""
    ball, count = instance.ball, _heading_count(instance)
    if not _probes(instance):
        return
    if count == np.inf:
        raise ValueError(
            f"norm={ball.norm:g} needs the vertices of the second stage's dual, at most {MOST_VERTICES:,} "
            "for outcomes that share a block, and this one has too many. Use norm=1."
        )
    if ball.order != 1 and count * instance.n * (instance.d + 1) > MOST_FLOATS:
        raise ValueError(
            f"order={ball.order:g} tries {count:.0f} directions from each of {instance.n:,} scenarios, "
            "which is too many to hold. Use order=1, or fewer scenarios."
        )


def _heading_count(instance: Instance) -> float:
    """How many directions the probes start in; infinite if there are too many."""
    if instance.ball.norm == 1 or instance.d == 1:
        return 2 * instance.d
    return 2**instance.d if instance.ball.norm == np.inf and 2**instance.d <= MOST_CORNERS else np.inf


def _probes(instance: Instance) -> bool:
    """Without sides the paths are straight and few. Otherwise the vertices serve better, if they are few."""
    few = instance.ball.norm == 1 or _heading_count(instance) <= FEW_CORNERS
    return few and not instance.ball.confined or not instance.listed_duals
