"""The distribution in the Wasserstein ball that makes a decision cost the most."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from erd3ro_core.arguments import check_tol, read_decision, read_forecast, read_radius, read_risk
from erd3ro_core.instance.adversary import Adversary, least_multiplier
from erd3ro_core.instance.instance import Instance
from erd3ro_core.learning import ResidualModel
from erd3ro_core.problem import TwoStageProblem
from erd3ro_core.recourse.bases import InfeasibleRecourse, UnboundedRecourse
from erd3ro_core.risk import MeanCVaR
from erd3ro_core.scoring import evaluate, first_stage_cost


@dataclass(frozen=True, eq=False)
class WorstCase:
    """A distribution in the ball: `atoms`, a row each, and their `weights`.

    The decision costs `cost` under it, which is within the tolerance of the `supremum` over the ball.
    """

    atoms: np.ndarray
    weights: np.ndarray
    cost: float
    supremum: float


def worst_case(
    problem: TwoStageProblem,
    model: ResidualModel,
    x: Any,
    z: Any,
    *,
    radius: Any,
    risk: MeanCVaR | None = None,
    tol: float = 1e-6,
) -> WorstCase:
    """The worst-case distribution for the decision `z`.

    Where the support is open, the supremum is often only approached, by ever less mass sent ever
    further. The result then has one such atom, far enough out to be within `tol`, relatively.
    """
    forecast, radius, risk = read_forecast(problem, model, x), read_radius(radius, x), read_risk(risk)
    check_tol(tol)
    z, instance = read_decision(problem, z), Instance(problem, forecast, risk, robust=radius > 0)
    point = np.append(z, 0)
    forecast.scenarios(z[instance.driving])  # raises NoPrediction, with its advice
    instance.start_at(point, instance.predict(point))
    adversary = Adversary(instance, instance.start_moments, radius)
    try:
        costs = adversary.costs(instance.right_hand_side(instance.monomials(point))).values
    except (InfeasibleRecourse, UnboundedRecourse):
        raise ValueError(
            "This decision has no finite worst case: the ball holds outcomes whose recourse is infeasible "
            "or unbounded. Pass the decision that solve() gave for this model and radius."
        ) from None
    least, ray = least_multiplier(instance, costs[adversary.count :])
    value, replies = adversary.best_mixture(costs, radius, least)
    supremum = first_stage_cost(problem, z) + value
    mass = np.sum(
        [share * np.bincount(reply.points, reply.mass, adversary.count) for share, reply in replies], axis=0
    )
    used = np.flatnonzero(mass)
    atoms, weights = adversary.points[used, :-1], mass[used]
    spare = radius - sum(share * reply.distance for share, reply in replies)

    def distribution(atoms: np.ndarray, weights: np.ndarray) -> WorstCase:
        atoms = atoms[:, instance.entries.argsort()]
        return WorstCase(atoms, weights, evaluate(problem, z, atoms, risk, weights), supremum)

    found = distribution(atoms, weights)
    costliest = int(costs[used].argmax())
    for sent in weights[costliest] * 0.1 ** np.arange(13 if least else 0):
        if supremum - found.cost <= max(tol * abs(supremum), 1e-12 * instance.money):
            break
        far = atoms[costliest] + instance.ray_points[ray, :-1] / instance.ray_lengths[ray] * spare / sent
        rest = np.append(weights - sent * (np.arange(len(used)) == costliest), sent)
        found = distribution(np.vstack([atoms, far])[rest > 0], rest[rest > 0])
    return found
