"""The distribution in the Wasserstein ball that makes a decision cost the most."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from erd3ro.analysis.scoring import evaluate, scenario_costs
from erd3ro.arguments import (
    Covariates,
    Decisions,
    Radius,
    check_tol,
    read_ball,
    read_decision,
    read_forecast,
    read_risk,
)
from erd3ro.engine.adversary import shifts
from erd3ro.engine.adversary.move_search import MoveSearch
from erd3ro.engine.cutting.progress import LEAST_GAP
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.subproblems import Subproblems
from erd3ro.engine.recourse.bases import InfeasibleRecourse, UnboundedRecourse
from erd3ro.engine.recourse.costs import first_stage_cost
from erd3ro.learning import ResidualModel
from erd3ro.problems.problem import TwoStageProblem
from erd3ro_core.risk import MeanCVaR

SHARES_SENT = 0.1 ** np.arange(13)  # of the costliest atom's mass, each ten times as far as the last


@dataclass(frozen=True, eq=False)
class WorstCase:
    """A distribution in the ball: `atoms`, a row each, and their `weights`.

    The decision costs `cost` under it, which is within the tolerance of the `supremum` over the ball.
    """

    atoms: np.ndarray
    weights: np.ndarray
    cost: float
    supremum: float


class _Attack(NamedTuple):
    risk: float
    atoms: np.ndarray
    weights: np.ndarray
    escape: np.ndarray  # mass × displacement, for a vanishing mass that is sent far out


def worst_case(
    problem: TwoStageProblem,
    model: ResidualModel,
    x: Covariates,
    z: Decisions,
    *,
    radius: Radius,
    order: float = 1,
    norm: float = 1,
    risk: MeanCVaR | None = None,
    tol: float = 1e-6,
) -> WorstCase:
    """The worst-case distribution for the decision `z`, a sequence or a mapping by name.

    The other arguments are those of `solve`. At order 1 on an open support, the supremum is often only
    approached, by ever less mass sent ever further. The result then has one such atom, far enough out to
    be within `tol`, relatively.

    >>> model, problem = er.ResidualModel().fit(None, None, [40, 60]), er.pricing_newsvendor(2, (2, 9))
    >>> er.worst_case(problem, model, None, {"price": 5, "stock": 70}, radius=3, order=np.inf).atoms
    array([[37.],
           [57.]])
    """
    forecast, risk = read_forecast(problem, model, x), read_risk(risk)
    check_tol(tol)
    z, ball = read_decision(problem, z), read_ball(radius, order, norm, forecast, x)
    instance = Instance.of(problem, forecast, risk, ball, at=z)
    subproblems = Subproblems(instance, instance.space.monomials(instance.start))
    try:
        attack = _by_shifts(subproblems) if ball.shifts else _by_moves(subproblems)
    except (InfeasibleRecourse, UnboundedRecourse, shifts.NoRecourse):
        raise ValueError(
            "This decision has no finite worst case: the ball holds outcomes whose recourse is infeasible "
            "or unbounded. Pass the decision that solve() gave for this model and radius."
        ) from None
    supremum = risk.first_stage_weight * first_stage_cost(problem, z) + attack.risk
    columns = instance.outlook.entries.argsort()
    atoms, weights, escape = attack.atoms[:, columns], attack.weights, attack.escape[columns]

    found = WorstCase(atoms, weights, evaluate(problem, z, atoms, risk, weights), supremum)
    costliest = int(scenario_costs(problem, z, atoms).argmax())
    for sent in weights[costliest] * SHARES_SENT if escape.any() else ():
        if supremum - found.cost <= max(tol * abs(supremum), LEAST_GAP * instance.money):
            break
        rest = np.append(weights - sent * (np.arange(len(weights)) == costliest), sent)
        more = np.vstack([atoms, atoms[costliest] + escape / sent])[rest > 0]
        found = WorstCase(more, rest[rest > 0], evaluate(problem, z, more, risk, rest[rest > 0]), supremum)
    return found


def _by_moves(subproblems: Subproblems) -> _Attack:
    """In the paper's ball. What the moves leave of the radius goes along the steepest ray."""
    instance, (directions, lengths) = subproblems.instance, subproblems.instance.rays
    adversary, costs, (risk, _, replies) = MoveSearch(subproblems, instance.start_moments).worst(0, np.inf)
    mass = np.sum([share * np.bincount(r.points, r.mass, adversary.count) for share, r in replies], axis=0)
    spare = instance.ball.size - sum(share * reply.distance for share, reply in replies)
    slopes = costs.values[adversary.count :] / lengths
    escape = spare * directions[slopes.argmax()] if slopes.max(initial=0) > 0 else np.zeros(instance.d)
    return _Attack(risk, adversary.points[np.flatnonzero(mass), :-1], mass[mass != 0], escape)


def _by_shifts(subproblems: Subproblems) -> _Attack:
    instance, moments = subproblems.instance, subproblems.instance.start_moments
    shifts.check_size(instance)
    reply, radius = shifts.best_reply(subproblems, moments), moments[-1]
    atoms = instance.outlook.scenarios(moments)[reply.owners] + radius * reply.shifts
    return _Attack(
        reply.risk, atoms, reply.mass, np.zeros(instance.d) if reply.escape is None else radius * reply.escape
    )
