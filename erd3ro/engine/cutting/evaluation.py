"""The worst-case cost of a point over all scenarios, and the cuts that it yields."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from erd3ro.engine.adversary import shift_cuts, shifts
from erd3ro.engine.adversary.best_response import Adversary
from erd3ro.engine.adversary.move_search import MoveSearch
from erd3ro.engine.instance.cuts import TERMS, as_cost_cut, group_cuts, ray_cut, residual_cut
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.lifted_coordinates import DECISION, MULTIPLIER
from erd3ro.engine.instance.subproblems import NoRecourse, Subproblems
from erd3ro.engine.recourse.bases import InfeasibleRecourse
from erd3ro.engine.recourse.blocks import FEASIBLE, Costs

SAME_MULTIPLIER = 1e-12  # a λ that falls short by this share is rounding, and needs no cut
SMALLER_RADII = 1 - np.logspace(-8, 0, 9)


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
    scenario: int | None = None  # the scenario that had no recourse
    allowed: bool = True  # whether the point is a decision that may be returned
    predicted: bool = True  # whether the regressor has a forecast there
    mean_cuts: Callable[[], np.ndarray] | None = None  # gives a cut on each group's mean cost
    shortfall: float = 0.0  # within a `reach`, `cost` is what the cuts show, and the true one this much more

    @property
    def upper_bound(self) -> float:
        return self.cost if self.allowed and self.exact else np.inf


def solve_subproblems(
    instance: Instance, point: np.ndarray, check_time: Callable[[], None] = lambda: None
) -> Evaluation:
    """SP^k for every scenario k, on the forecast that the regressor's own `predict()` gives at the point."""
    check_time()
    moments = instance.predict(point)
    known = not np.isnan(moments).any()  # a cut from any other forecast is valid too
    result = evaluate_point(instance, point, moments if known else instance.start_moments, True, check_time)
    result.predicted = known
    result.allowed = known and instance.domain.meets_rows(point, instance.units.point)
    return result


def evaluate_point(
    instance: Instance,
    point: np.ndarray,
    moments: np.ndarray,
    exact: bool = True,
    check_time: Callable[[], None] = lambda: None,
    moves: np.ndarray | None = None,
) -> Evaluation:
    """The same on given moments, and any given moves. The result's point has a λ that the rays allow."""
    subproblems = Subproblems(instance, instance.space.monomials(point), exact, check_time)
    if instance.ball.shifts:
        return _under_shifts(subproblems, point, moments)
    if moves is None and not instance.lists_moves:
        moves = MoveSearch(subproblems, moments).find(point[MULTIPLIER])
    projected = instance.outlook.projected
    scenarios = Adversary(instance, moments, moves) if projected else _Residuals(instance, moments)
    directions, lengths = instance.rays
    try:
        costs = scenarios.costs(subproblems)
    except InfeasibleRecourse as proof:
        if (ray := proof.index - scenarios.count) >= 0:
            cut, culprit = ray_cut(instance, proof.ray, directions[ray]), int(abs(directions[ray]).argmax())
            return Evaluation(point, moments, np.inf, True, [cut], culprit=culprit)
        cut, moved = scenarios.feasibility_cut(proof.ray, proof.index)
        return Evaluation(point, moments, np.inf, True, [cut], None, moved, proof.index % instance.n)

    slopes = costs.values[scenarios.count :] / (scenarios.ray_stretch * lengths)
    least, given, point = (
        instance.ball.least_multiplier(slopes, instance.risk),
        point[MULTIPLIER],
        point.copy(),
    )
    point[MULTIPLIER] = multiplier = max(least, given) if instance.ball.confined else least
    risk, cut = scenarios.optimality_cut(costs, multiplier)
    cuts = [as_cost_cut(instance, cut)]
    if least > given * (1 + SAME_MULTIPLIER):  # λ ≥ the slope along the steepest ray
        ray = int(slopes.argmax())
        dual = costs.duals(np.array([scenarios.count + ray]))[0]
        cuts.append(ray_cut(instance, (1 + instance.risk.premium) * dual, directions[ray]))
        cuts[-1][instance.space.multiplier] = -1
    cost = float(instance.space.first_cost @ subproblems.monomials) + risk
    cost += instance.ball.priced_radius * multiplier
    mean_cuts = partial(scenarios.mean_cuts, costs, multiplier)
    return Evaluation(point, moments, cost, costs.exact, cuts, costs, mean_cuts=mean_cuts)


def proved_cost(instance: Instance, best: Evaluation, deadline: float) -> tuple[float, np.ndarray]:
    """The cost of a decision on a support, at its own best λ, and moves that reach it. May be `Unproved`."""
    monomials, known = instance.space.monomials(best.point), instance.proofs.costs
    if (key := best.point[DECISION].tobytes() + best.moments.tobytes()) not in known:
        search = MoveSearch(Subproblems(instance, monomials), best.moments)
        try:
            risk = search.worst(best.point[MULTIPLIER], deadline)[2].risk
        except InfeasibleRecourse:
            risk = np.inf
        known[key] = float(instance.space.first_cost @ monomials) + risk, search.tried
    return known[key]


def _under_shifts(subproblems: Subproblems, point: np.ndarray, moments: np.ndarray) -> Evaluation:
    instance = subproblems.instance
    try:
        return _by_the_plan(subproblems, point, moments)
    except NoRecourse as proof:
        cut = shift_cuts.feasibility_cut(instance, proof, moments, subproblems.monomials)
        culprit = int(abs(proof.shift).argmax()) if proof.shift.any() else None
        result = Evaluation(point, moments, np.inf, True, [cut], None, culprit, proof.scenario)
    if instance.reach and instance.ball.order == np.inf and culprit is not None:
        terms = cut[TERMS] * instance.space.lift(point, instance.outlook.features(moments))
        # A cut that holds over the whole reach may spare this point. A smaller ball then bounds its cost.
        for share in SMALLER_RADII if terms.sum() <= FEASIBLE * abs(terms).sum() else ():
            with suppress(NoRecourse):
                less = _by_the_plan(subproblems, point, np.append(moments[:-1], share * moments[-1]))
                return replace(result, cost=less.cost, exact=less.exact, cuts=less.cuts, shortfall=np.inf)
    return result


def _by_the_plan(subproblems: Subproblems, point: np.ndarray, moments: np.ndarray) -> Evaluation:
    instance, monomials = subproblems.instance, subproblems.monomials
    plan, own = shifts.best_plan(subproblems, moments)
    cuts, shortfall = shift_cuts.optimality_cuts(instance, plan, own, moments, monomials)
    cost = float(instance.space.first_cost @ monomials) + plan.risk - shortfall
    cuts = [as_cost_cut(instance, cut) for cut in cuts]
    return Evaluation(point, moments, cost, subproblems.exact, cuts, shortfall=shortfall)


class _Residuals:
    """Scenarios mean + scale·residual that stay put. The points are the residuals, which never change."""

    def __init__(self, instance: Instance, moments: np.ndarray) -> None:
        self.instance, self.count, self.points = instance, instance.n, instance.residual_points
        self.mean, self.scale, _ = instance.outlook.split(moments)
        self.ray_stretch = abs(instance.rays[0]) @ self.scale

    def costs(self, subproblems: Subproblems) -> Costs:
        rhs = subproblems.right_hand_side()
        rhs[:, -1] += rhs[:, :-1] @ self.mean
        rhs[:, :-1] *= self.scale
        return subproblems.solve(self.points, rhs)

    def optimality_cut(self, costs: Costs, multiplier: float) -> tuple[float, np.ndarray]:
        values = costs.values[: self.count]
        weights = self.instance.risk.weights(values, self.instance.forecast.probabilities)
        return float(weights @ values), residual_cut(self.instance, costs.moments(weights, self.points))

    def mean_cuts(self, costs: Costs, multiplier: float) -> np.ndarray:
        instance, mass = self.instance, self.instance.forecast.probabilities
        sums, constants = costs.moments(mass, self.points), costs.constants(slice(self.count)) @ mass
        return group_cuts(
            instance, residual_cut(instance, sums), sums[:, -1], constants, 0 * instance.space.T[:, 0]
        )

    def feasibility_cut(self, ray: np.ndarray, index: int) -> tuple[np.ndarray, None]:
        return residual_cut(self.instance, ray[:, None] * self.points[index]), None
