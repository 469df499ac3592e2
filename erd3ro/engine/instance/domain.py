"""The set Z of first-stage decisions: bounds, rows, and the decisions that take only some values."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from erd3ro.engine.instance.lifted_coordinates import DECISION
from erd3ro.engine.recourse.blocks import FEASIBLE
from erd3ro.problems.problem import TwoStageProblem
from erd3ro.solvers.highs import WarmLp

WHOLE = 1e-9  # a bound this close to an integer admits it


@dataclass(frozen=True, eq=False)
class Domain:
    """Everything here is about a point (z, λ). The upper bound on λ is the ball's business."""

    lower: np.ndarray
    upper: np.ndarray
    rows: np.ndarray  # their product with (1, z) is at most 0
    row_names: list[str]
    integer: np.ndarray
    ladders: dict[int, np.ndarray]  # the values that a decision may take, in order

    @classmethod
    def of(cls, problem: TwoStageProblem) -> Self:
        lower, upper, whole = np.append(problem.lower, 0), np.append(problem.upper, np.inf), problem.integer
        rows, names = _rows(problem) if len(problem.A_lower) else (np.empty((0, len(lower))), [])
        if len(rows):
            _imply_bounds(rows, list(problem.influence), lower[DECISION], upper[DECISION])
        for i in np.flatnonzero(whole).tolist():
            lower[i], upper[i] = np.ceil(lower[i] - WHOLE), np.floor(upper[i] + WHOLE)
            if lower[i] > upper[i]:
                raise ValueError(f"No integer lies between the bounds of {problem.names[i]}. Widen them.")
        ladders = {i: problem.rungs(i) for i in problem.ladders}
        for i, rungs in ladders.items():
            lower[i], upper[i] = rungs[[0, -1]]
        return cls(lower, upper, rows, names, np.append(whole, False), ladders)

    @property
    def discrete(self) -> np.ndarray:
        """Which entries are integers, or on a ladder."""
        discrete = self.integer.copy()
        discrete[list(self.ladders)] = True
        return discrete

    def count(self, i: int) -> float:
        """How many values entry i can take."""
        if i in self.ladders:
            return len(self.ladders[i])
        width = self.upper[i] - self.lower[i]
        return width + 1 if self.integer[i] or not width else np.inf

    def values(self, i: int) -> np.ndarray:
        return self.ladders[i] if i in self.ladders else self.lower[i] + np.arange(self.count(i))

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The nearest points within the bounds whose discrete entries have allowed values."""
        points = np.minimum(
            np.maximum(np.where(self.integer, points.round(), points), self.lower), self.upper
        )
        for i, rungs in self.ladders.items():
            points[..., i] = rungs[((rungs[:-1] + rungs[1:]) / 2).searchsorted(points[..., i])]
        return points

    def meets_rows(self, point: np.ndarray, units: np.ndarray) -> bool:
        """A continuous decision is known only to within a share of its unit. A discrete one is exact."""
        if not len(self.rows):
            return True
        sizes = np.maximum(abs(point), units * ~self.discrete)[DECISION]
        excess, terms = self.rows @ np.append(1, point[DECISION]), abs(self.rows) @ np.append(1, sizes)
        return bool((excess <= FEASIBLE * terms).all())


def _rows(problem: TwoStageProblem) -> tuple[np.ndarray, list[str]]:
    above, below = problem.A_lower > -np.inf, problem.A_upper < np.inf
    sides = np.concatenate([problem.A_lower[above], -problem.A_upper[below]])
    names = [problem.constraint_names[i] for side in (above, below) for i in np.flatnonzero(side)]
    return np.column_stack([sides, np.concatenate([-problem.A[above], problem.A[below]])]), names


def _imply_bounds(rows: np.ndarray, influence: list[int], lower: np.ndarray, upper: np.ndarray) -> None:
    """Give an influencing decision without bounds of its own those that the rows imply, in place."""
    if not (open_ended := [i for i in influence if upper[i] - lower[i] == np.inf]):
        return
    rows = rows / np.maximum(abs(rows[:, 1:]).max(axis=1, keepdims=True), np.finfo(float).tiny ** 0.5)
    lp = WarmLp(np.zeros(len(lower)), lower, upper, tolerance=FEASIBLE)
    lp.add_rows(-rows[:, 1:], rows[:, 0])
    for i in open_ended:
        for sign, side in ((1, lower), (-1, upper)):
            lp.set_cost(sign * np.eye(1, len(lower), i)[0])
            if lp.solve() == "optimal":
                side[i] = lp.solution()[0][i]
