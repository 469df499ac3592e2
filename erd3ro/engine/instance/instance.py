"""Everything that one solve needs to know: matched, scaled, and never changed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from erd3ro.engine.instance.alignment import align
from erd3ro.engine.instance.domain import Domain
from erd3ro.engine.instance.lifted_coordinates import MULTIPLIER, Space
from erd3ro.engine.instance.outcome_groups import Groups
from erd3ro.engine.instance.scenario_map import Outlook
from erd3ro.engine.instance.units import Units, typical_sizes
from erd3ro.engine.recourse.blocks import Recourse
from erd3ro.learning.forecast import Forecast
from erd3ro.problems.ball import Ball
from erd3ro.problems.problem import TwoStageProblem
from erd3ro_core.risk import MeanCVaR

FEW_MOVES, MOST_MOVES = 64, 3**8  # of the adversary on a box: so few are always listed, and more never
MOST_VERTICES = 4096  # of the dual of one group of blocks


class Reach(NamedTuple):
    """The least and the greatest that each scenario and the radius can be, over a range of decisions."""

    scenarios: np.ndarray  # 2 × scenarios × entries
    radius: tuple[float, float]


class Proofs(NamedTuple):
    """From proofs of the adversary's best moves: the duals that were missing, and each point's result."""

    duals: list[np.ndarray]
    costs: dict[bytes, tuple[float, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Instance:
    """`start` is a typical point, and `start_moments` its forecast."""

    problem: TwoStageProblem
    risk: MeanCVaR
    ball: Ball
    domain: Domain
    outlook: Outlook
    space: Space
    recourse: Recourse
    units: Units
    start: np.ndarray
    start_moments: np.ndarray
    n: int  # scenarios
    d: int  # uncertain entries
    papers_method: bool = False
    reach: Reach | None = None  # if it is given, the cuts hold only there

    @classmethod
    def of(
        cls,
        problem: TwoStageProblem,
        forecast: Forecast,
        risk: MeanCVaR,
        ball: Ball,
        at: np.ndarray | None = None,
    ) -> Self:
        """Scaled for decisions like `at`, or else like those of the history."""
        domain, recourse = Domain.of(problem), Recourse.for_call(problem, "solving")
        outlook = Outlook(forecast, ball, domain, *align(problem, forecast))
        space = Space.of(
            problem, outlook.entries, ball.confined and ball.order < np.inf, risk.first_stage_weight
        )
        if at is None:
            start, moments = outlook.typical(_amid_the_history(problem, outlook))
        else:
            forecast.scenarios(at[outlook.driving])  # raises NoPrediction, with its advice
            start, moments = np.append(at, 0), outlook.predict(at[None, outlook.driving])[0]
        units = typical_sizes(space, outlook, recourse, start, moments)
        n, d = forecast.residuals.shape
        return cls(problem, risk, ball, domain, outlook, space, recourse, units, start, moments, n, d)

    def at_radius(self, radius: float) -> Self:
        """The same under a smaller ball of the paper's kind. The two share a space, and so their cuts."""
        return self if radius == self.ball.size else replace(self, ball=replace(self.ball, size=radius))

    @property
    def forecast(self) -> Forecast:
        return self.outlook.forecast

    @property
    def driving(self) -> np.ndarray:
        return self.outlook.driving

    @property
    def money(self) -> float:
        return self.units.money

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Of a point, as new arrays. λ stays at 0 where the ball has no use for it."""
        upper = self.domain.upper.copy()
        upper[MULTIPLIER] = (
            np.inf if self.ball.priced_radius or self.reach and self.ball.order < np.inf else 0
        )
        return self.domain.lower.copy(), upper

    def predict(self, point: np.ndarray) -> np.ndarray:
        """The moments at this point, from the regressors' own `predict()`."""
        return self.outlook.predict(point[None, self.driving])[0]

    @cached_property
    def moves(self) -> np.ndarray:
        if self.ball.move_count > MOST_MOVES:
            raise ValueError(
                f"The paper's formulation lists the adversary's moves on a support: at most {MOST_MOVES:,}, "
                f"and this has {self.ball.move_count:.3g}. Use solve() with method='auto', which generates "
                "them, or ResidualModel(..., projection_only=True), which is conservative."
            )
        return self.ball.moves()

    @cached_property
    def lists_moves(self) -> bool:
        return self.papers_method or self.ball.move_count <= FEW_MOVES

    @cached_property
    def proofs(self) -> Proofs:
        return Proofs([], {})

    @cached_property
    def groups(self) -> Groups:
        return Groups.of(self.space, self.recourse)

    @property
    def listed_duals(self) -> tuple[list[np.ndarray], np.ndarray] | None:
        """The dual's vertices for each of the `groups`, and its extreme rays; None if they are too many."""
        kept, key = self.recourse.listed, self.outlook.entries.tobytes()
        if key not in kept:
            kept[key] = self.recourse.dual_vertices(self.groups.blocks, MOST_VERTICES)
        return kept[key]

    @cached_property
    def rays(self) -> tuple[np.ndarray, np.ndarray]:
        """The ball's rays, and for each the length of a typical outcome along it."""
        directions = self.ball.rays()
        return directions, abs(directions) @ self.units.outcomes

    @cached_property
    def ray_points(self) -> np.ndarray:
        """(ray, 0) for each ray. The 0 drops h and w's bounds, which leaves the slope far out."""
        directions, lengths = self.rays
        return np.column_stack([directions * lengths[:, None], 0 * lengths])

    @cached_property
    def residual_points(self) -> np.ndarray:
        """(residual, 1) for each scenario, then the rays."""
        points = np.ones((self.n + len(self.ray_points), self.d + 1))
        points[: self.n, :-1], points[self.n :] = self.forecast.residuals, self.ray_points
        return points


def _amid_the_history(problem: TwoStageProblem, outlook: Outlook) -> np.ndarray:
    """A point amid the past decisions, and otherwise as near 0 as the bounds allow."""
    point, upper = np.zeros(len(problem.c) + 1), outlook.domain.upper
    point[outlook.driving] = outlook.forecast.observed.mean(axis=0)
    for i in problem.influence if not len(outlook.driving) else ():
        point[i] = upper[i] / 2 if upper[i] < np.inf else 0
    return outlook.domain.nearest(point)
