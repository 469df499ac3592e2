"""A problem, a forecast and a risk measure, in the lifted space where every cut is linear.

A *point* is (z, λ): the decision, then the price of a unit of Wasserstein distance. Its *monomials*
are 1, the point, and the products of decisions. The *features* describe all the scenarios: their
mean and scale, or each entry when they are projected. Every right-hand side is linear in

    u = (monomials, factors ⊗ features)

where the *factors* are the few monomials that multiply the uncertainty.
"""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np

from erd3ro_core.builders.regressors import output_range
from erd3ro_core.instance.alignment import align
from erd3ro_core.instance.units import decision_bounds, decision_units
from erd3ro_core.learning.forecast import Forecast
from erd3ro_core.learning.pieces import Pieces
from erd3ro_core.learning.responses import Response
from erd3ro_core.problem import TwoStageProblem
from erd3ro_core.recourse.blocks import Recourse
from erd3ro_core.risk import MeanCVaR

MOST_BOUNDED_ENTRIES = 8
MOST_MOVE_FLOATS = 1e8


class Instance:
    """Everything that a solve needs to know, and that does not change while it runs."""

    def __init__(self, problem: TwoStageProblem, forecast: Forecast, risk: MeanCVaR, robust: bool) -> None:
        self.problem, self.forecast, self.risk = problem, forecast, risk
        self.recourse = Recourse.of(problem)
        self.driving, self.entries = align(problem, forecast)  # both in the order of the model's columns
        self.n, self.d = forecast.residuals.shape
        self.projected = bool(np.isfinite(forecast.lower).any() or np.isfinite(forecast.upper).any())
        self.confined = self.projected and robust and not forecast.projection_only
        self.moves = self._moves()
        self.lower, self.upper = decision_bounds(problem)

        size, pairs = len(problem.c), sorted({*problem.h_zz, *problem.c_zz})
        self.multiplier = size  # where λ is in a point
        self.pairs = np.array(pairs, dtype=int).reshape(-1, 2)
        self.factors = np.array([0, *(1 + i for i in problem.T_z), *[1 + size] * self.confined])
        self.first_cost = np.array([problem.offset, *problem.c, 0, *(problem.c_zz.get(p, 0) for p in pairs)])
        self.h = np.zeros((len(problem.h) + 1, len(self.first_cost)))  # rows × monomials
        self.h[:-1, 0], self.h[:-1, 1 : size + 1], self.h[-1, 0] = problem.h, problem.h_z, 1
        for k, pair in enumerate(pairs):
            self.h[:-1, size + 2 + k] = problem.h_zz.get(pair, 0)
        self.T = np.zeros((len(self.factors), len(self.h), self.d))  # factors × rows × entries
        for k, T in enumerate([problem.T, *problem.T_z.values()]):
            self.T[k, :-1] = T[:, self.entries]

    def start_at(self, point: np.ndarray, moments: np.ndarray) -> None:
        """Take a typical point and forecast, and from them the typical size of everything."""
        self.start, self.start_moments = point, moments
        spread = np.maximum(self.forecast.residuals.max(axis=0), -self.forecast.residuals.min(axis=0))
        sizes = abs(moments[: self.d]) + moments[self.d :] * spread
        self.y_units = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        self.units, self.w_units, self.money = decision_units(self)
        features = (
            np.tile(self.y_units, self.n) if self.projected else np.append(self.y_units, moments[self.d :])
        )
        self.lifted_units = self.lift(self.units, features)

        # Far out along these, the cost's slope bounds λ from below: equations (4.4b) and (4.4c).
        sides = np.append(self.forecast.upper, self.forecast.lower)
        self.rays = np.flatnonzero(np.isinf(sides) | (not self.confined))  # entry j up, or d + j down
        self.ray_lengths = self.y_units[self.rays % self.d]
        self.ray_points = np.zeros((len(self.rays), self.d + 1))
        signs = np.where(self.rays < self.d, 1, -1)
        self.ray_points[np.arange(len(self.rays)), self.rays % self.d] = signs * self.ray_lengths

    def typical_forecast(self) -> tuple[np.ndarray, np.ndarray]:
        """A typical point and its forecast, or some other forecast if the regressor has none there."""
        point, low, high = self._typical_point(), self.lower[self.driving], self.upper[self.driving]
        if len(low) == 1 and low[0] < high[0] and not self.problem.integer[self.driving[0]]:
            pieces, price = self.pieces, point[self.driving[0]]
            k = int(np.maximum(pieces.left - price, price - pieces.right).argmin())
            point[self.driving] = price = min(max(price, pieces.left[k]), pieces.right[k])
            return point, pieces.intercept[k] + pieces.slope[k] * price
        moments = self.predict(point)
        if np.isnan(moments[0]):
            if (low == high).all():
                self.forecast.scenarios(low)  # raises NoPrediction, with its advice
            mean = np.mean(output_range(self.response, low, high), axis=0)
            moments = np.append(mean, self.forecast.fixed_scale)
        return point, moments

    def _typical_point(self) -> np.ndarray:
        """Amid the past decisions, and otherwise as near 0 as the bounds allow."""
        point = np.zeros(len(self.lower))
        point[self.driving] = self.forecast.observed.mean(axis=0)
        for i in self.problem.influence if not len(self.driving) else ():
            point[i] = self.upper[i] / 2 if self.upper[i] < np.inf else 0
        point[:-1] = np.where(self.problem.integer, point[:-1].round(), point[:-1])
        return np.minimum(np.maximum(point, self.lower), self.upper)

    @cached_property
    def response(self) -> Response:
        return self.forecast.response(self.lower[self.driving], self.upper[self.driving])

    @cached_property
    def pieces(self) -> Pieces:
        return self.forecast.pieces(self.lower[self.driving[0]], self.upper[self.driving[0]])

    @cached_property
    def residual_points(self) -> np.ndarray:
        """(residual, 1) for each scenario, then the rays."""
        points = np.ones((self.n + len(self.rays), self.d + 1))
        points[: self.n, :-1], points[self.n :] = self.forecast.residuals, self.ray_points
        return points

    def predict(self, point: np.ndarray) -> np.ndarray:
        """The mean and scale at this point, from the regressors' own `predict()`."""
        return self.forecast.moments(point[None, self.driving])[0]

    def scenarios(self, moments: np.ndarray) -> np.ndarray:
        raw = moments[: self.d] + moments[self.d :] * self.forecast.residuals
        return np.minimum(np.maximum(raw, self.forecast.lower), self.forecast.upper)

    def features(self, moments: np.ndarray) -> np.ndarray:
        return self.scenarios(moments).ravel() if self.projected else moments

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
        rhs = np.empty((len(self.h), self.d + 1))
        rhs[:, :-1] = (monomials[self.factors] @ self.T.reshape(len(self.T), -1)).reshape(-1, self.d)
        rhs[:, -1] = self.h @ monomials
        return rhs

    def _moves(self) -> np.ndarray:
        """Where the adversary may send a scenario: each entry to a bound, or nowhere (NaN)."""
        if not self.confined:
            return np.full((1, self.d), np.nan)
        sides = zip(self.forecast.lower, self.forecast.upper, strict=True)
        options = [[np.nan, *(side for side in pair if np.isfinite(side))] for pair in sides]
        bounded = sum(len(option) > 1 for option in options)
        floats = np.prod([float(len(option)) for option in options]) * self.n * (self.d + 1)
        if bounded > MOST_BOUNDED_ENTRIES or floats > MOST_MOVE_FLOATS:
            raise ValueError(
                f"A ball on a support takes at most {MOST_BOUNDED_ENTRIES} bounded uncertain entries and "
                f"{MOST_MOVE_FLOATS:.0e} numbers to list the adversary's moves; this has {bounded} and "
                f"needs {floats:.0e}. Use projection alone, ResidualModel(..., projection_only=True): it "
                "has no such limit, is exact at radius 0, and is conservative above."
            )
        return np.array(list(itertools.product(*options)))
