"""The distribution in the Wasserstein ball that makes a decision cost the most."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from erd3ro.analysis.moves import Moves, ShowsMoves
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
from erd3ro.engine.instance.subproblems import NoRecourse, Subproblems
from erd3ro.engine.recourse.bases import InfeasibleRecourse, UnboundedRecourse
from erd3ro.engine.recourse.costs import first_stage_cost
from erd3ro.learning import ResidualModel
from erd3ro.problems.problem import TwoStageProblem
from erd3ro_core.risk import MeanCVaR

SHARES_SENT = 0.1 ** np.arange(13)  # of the costliest atom's mass, each ten times as far as the last


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase(ShowsMoves):
    """The distribution in the ball under which a decision costs the most.

    Attributes
    ----------
    atoms : ndarray
        The outcomes that it can take, a row each.
    weights : ndarray
        Their probabilities.
    cost : float
        What the decision costs under it.
    supremum : float
        The least upper bound on the cost over the ball. `cost` is within the tolerance of it.
    moves : DataFrame
        Which scenarios move, how far, and what that adds to the cost.
    """

    atoms: np.ndarray
    weights: np.ndarray
    cost: float
    supremum: float
    _moves: Moves | None = None


class _Attack(NamedTuple):
    risk: float
    atoms: np.ndarray
    weights: np.ndarray
    sources: np.ndarray  # the scenario from which each atom comes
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
    """Find the distribution in the ball under which the decision `z` costs the most.

    Parameters
    ----------
    problem, model, x, radius, order, norm, risk
        As in `solve`.
    z : sequence, mapping by name, or Solution
        The whole first-stage decision.
    tol : float
        At order 1, where the support has an open side, the worst cost is often only approached, by ever
        less probability sent ever further. The result then has one such outcome, far enough out for its
        cost to be within this relative distance of the supremum.

    Returns
    -------
    WorstCase
        The distribution's `atoms` and `weights`, its `cost`, and a table of the `moves` that lead to it.

    Examples
    --------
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
    except (InfeasibleRecourse, UnboundedRecourse, NoRecourse):
        raise ValueError(
            "This decision has no finite worst case: the ball holds outcomes whose recourse is infeasible "
            "or unbounded. Pass the decision that solve() gave for this model and radius."
        ) from None
    supremum = risk.first_stage_weight * first_stage_cost(problem, z) + attack.risk
    columns = instance.outlook.entries.argsort()
    atoms, weights, escape = attack.atoms[:, columns], attack.weights, attack.escape[columns]

    found, sources = (
        WorstCase(atoms, weights, evaluate(problem, z, atoms, risk, weights), supremum),
        attack.sources,
    )
    costliest = int(scenario_costs(problem, z, atoms).argmax())
    for sent in weights[costliest] * SHARES_SENT if escape.any() else ():
        if supremum - found.cost <= max(tol * abs(supremum), LEAST_GAP * instance.money):
            break
        rest = np.append(weights - sent * (np.arange(len(weights)) == costliest), sent)
        more = np.vstack([atoms, atoms[costliest] + escape / sent])[rest > 0]
        sources = np.append(attack.sources, attack.sources[costliest])[rest > 0]
        found = WorstCase(more, rest[rest > 0], evaluate(problem, z, more, risk, rest[rest > 0]), supremum)
    return replace(
        found, _moves=Moves.of(problem, forecast, z, risk, ball, found.atoms, found.weights, sources)
    )


def _by_moves(subproblems: Subproblems) -> _Attack:
    """In the paper's ball. What the moves leave of the radius goes along the steepest ray."""
    instance, (directions, lengths) = subproblems.instance, subproblems.instance.rays
    adversary, costs, (risk, _, replies) = MoveSearch(subproblems, instance.start_moments).worst(0, np.inf)
    mass = np.sum([share * np.bincount(r.points, r.mass, adversary.count) for share, r in replies], axis=0)
    spare = instance.ball.size - sum(share * reply.distance for share, reply in replies)
    slopes = costs.values[adversary.count :] / lengths
    escape = spare * directions[slopes.argmax()] if slopes.max(initial=0) > 0 else np.zeros(instance.d)
    used = np.flatnonzero(mass)
    return _Attack(risk, adversary.points[used, :-1], mass[used], used % instance.n, escape)


def _by_shifts(subproblems: Subproblems) -> _Attack:
    instance, moments = subproblems.instance, subproblems.instance.start_moments
    shifts.check_size(instance)
    plan, _ = shifts.best_plan(subproblems, moments)
    atoms = instance.outlook.scenarios(moments)[plan.owners] + plan.shifts
    distinct, atom = np.unique(np.column_stack([plan.owners, atoms]), axis=0, return_inverse=True)
    atoms = distinct[:, 1:].clip(instance.ball.lower, instance.ball.upper)
    return _Attack(plan.risk, atoms, np.bincount(atom, plan.mass), distinct[:, 0].astype(int), plan.escape)
