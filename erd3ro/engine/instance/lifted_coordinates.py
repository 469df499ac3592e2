"""The lifted space, in which every cut is linear.

A *point* is (z, λ): the decision, then the ball's multiplier. Its *monomials* are 1, the point, and the
products of decisions. The *features* describe all the scenarios (see `outlook.py`). Every right-hand
side T(z) y + h(z) is linear in

    u = (monomials, factors ⊗ features)

where the *factors* are the few monomials that multiply the uncertainty.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from erd3ro.problems.problem import TwoStageProblem

DECISION, MULTIPLIER = slice(-1), -1  # the two parts of a point
MOST_FLOATS = 1e8  # in T and h, which are dense here: 800 MB


@dataclass(frozen=True, eq=False)
class Space:
    """T and h have one row more than W, whose right-hand side is the 1 that multiplies w's bounds."""

    pairs: np.ndarray  # the decisions in each product
    factors: np.ndarray  # positions among the monomials
    first_cost: np.ndarray  # on each monomial, times the risk's `first_stage_weight`
    h: np.ndarray  # rows × monomials
    T: np.ndarray  # factors × rows × entries of y
    multiplier: int  # where λ is among the monomials

    @classmethod
    def of(cls, problem: TwoStageProblem, entries: np.ndarray, confined: bool, first_weight: float) -> Self:
        """`entries` orders y as the model does. In a `confined` ball λ multiplies the scenarios too."""
        size, rows, pairs = len(problem.c), len(problem.h), sorted({*problem.h_zz, *problem.c_zz})
        factors = np.array([0, *(1 + i for i in problem.T_z), *[1 + size] * confined])
        first_cost = np.array([problem.offset, *problem.c, 0, *(problem.c_zz.get(p, 0) for p in pairs)])
        if (floats := rows * (len(factors) * len(entries) + len(first_cost))) > MOST_FLOATS:
            raise ValueError(
                f"This problem is too large: {rows:,} second-stage rows, {len(entries):,} uncertain entries "
                f"and {size:,} decisions, {len(problem.T_z):,} of which multiply them, need {floats:.1e} "
                f"numbers, and the limit is {MOST_FLOATS:.0e}. Solve its independent parts one by one."
            )
        h, T = np.zeros((rows + 1, len(first_cost))), np.zeros((len(factors), rows + 1, len(entries)))
        h[:-1, 0], h[:-1, 1 : size + 1], h[-1, 0] = problem.h, problem.h_z, 1
        for k, pair in enumerate(pairs, size + 2):
            h[:-1, k] = problem.h_zz.get(pair, 0)
        for k, matrix in enumerate([problem.T, *problem.T_z.values()]):
            T[k, :-1] = matrix[:, entries]
        return cls(
            np.array(pairs, dtype=int).reshape(-1, 2), factors, first_weight * first_cost, h, T, 1 + size
        )

    def monomials(self, point: np.ndarray) -> np.ndarray:
        products = point[self.pairs[:, 0]] * point[self.pairs[:, 1]] if len(self.pairs) else ()
        return np.concatenate(((1.0,), point, products))

    def lift(self, point: np.ndarray, features: np.ndarray) -> np.ndarray:
        monomials = self.monomials(point)
        return np.concatenate((monomials, (monomials[self.factors, None] * features).ravel()))

    def monomial_slopes(self, point: np.ndarray) -> np.ndarray:
        """The derivative of each monomial by each entry of the point."""
        slopes = np.eye(len(self.first_cost), len(point), k=-1)
        for k, (i, j) in enumerate(self.pairs, len(point) + 1):
            slopes[k, i] += point[j]
            slopes[k, j] += point[i]
        return slopes

    def right_hand_side(self, monomials: np.ndarray) -> np.ndarray:
        """[T(z), h(z)], whose product with (y, 1) is the right-hand side for y."""
        rhs = np.empty((len(self.h), self.T.shape[2] + 1))
        rhs[:, :-1] = (monomials[self.factors] @ self.T.reshape(len(self.T), -1)).reshape(len(rhs), -1)
        rhs[:, -1] = self.h @ monomials
        return rhs

    def term_sizes(self, outcomes: np.ndarray) -> np.ndarray:
        """Rows × monomials: the size of each term of the right-hand sides, for outcomes of these sizes."""
        sizes = abs(self.h)
        sizes[:, self.factors] += (abs(self.T) @ outcomes).T
        return sizes
