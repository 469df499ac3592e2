"""The subproblems SP^k at one point: the second stage's cost and dual π for any outcomes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.recourse.blocks import Costs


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

    def term_sizes(self) -> np.ndarray:
        space, units = self.instance.space, self.instance.units
        known_to = units.point * ~self.instance.domain.discrete
        return space.term_sizes(units.outcomes) @ np.maximum(abs(self.monomials), space.monomials(known_to))
