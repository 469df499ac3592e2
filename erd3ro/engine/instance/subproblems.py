"""The subproblems SP^k at one point: the second stage's cost and dual π for any outcomes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.recourse.bases import InfeasibleRecourse
from erd3ro.engine.recourse.blocks import Costs


class NoRecourse(Exception):
    """`ray` proves that there is none for this scenario under this shift, or (None) far out along it."""

    def __init__(self, ray: np.ndarray, scenario: int | None, shift: np.ndarray) -> None:
        self.ray, self.scenario, self.shift = ray, scenario, shift


@dataclass(slots=True)
class Subproblems:
    """Unless `exact`, they are only priced against the pooled bases, which gives lower bounds."""

    instance: Instance
    monomials: np.ndarray
    exact: bool = True
    check_time: Callable[[], None] = lambda: None

    def right_hand_side(self) -> np.ndarray:
        return self.instance.space.right_hand_side(self.monomials)

    def solve(self, points: np.ndarray, rhs: np.ndarray | None = None) -> Costs:
        """At each (y, 1) or (ray, 0) of `points`. With an `rhs`, the points are in its coordinates."""
        rhs = self.right_hand_side() if rhs is None else rhs
        return self.instance.recourse.solve(rhs, points, self.term_sizes, self.exact, self.check_time)

    def shifted(self, scenarios: np.ndarray, owners: np.ndarray, shifts: np.ndarray) -> Costs:
        """At the scenario that owns each shift, moved by it."""
        points = np.ones((len(owners), scenarios.shape[1] + 1))
        points[:, :-1] = scenarios.take(owners, axis=0) + shifts
        try:
            return self.solve(points)
        except InfeasibleRecourse as proof:
            raise NoRecourse(proof.ray, int(owners[proof.index]), shifts[proof.index]) from None

    def far_out(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost's slope far out along each direction, and the dual of the steepest."""
        reach = (abs(directions) / self.instance.units.outcomes).max(axis=1)
        lengths = 1 / np.where(reach > 0, reach, 1)
        try:
            costs = self.solve(np.column_stack([directions * lengths[:, None], 0 * lengths]))
        except InfeasibleRecourse as proof:
            raise NoRecourse(proof.ray, None, directions[proof.index]) from None
        slopes = costs.values / lengths
        return slopes, costs.duals(slopes.argmax(keepdims=True))[0]

    def term_sizes(self) -> np.ndarray:
        space, units = self.instance.space, self.instance.units
        known_to = units.point * ~self.instance.domain.discrete
        return space.term_sizes(units.outcomes) @ np.maximum(abs(self.monomials), space.monomials(known_to))
