"""A forecast matched to a problem: the scenarios f(x, z) + residual_k at any decision.

A decision's *moments* are the mean and the scale of its scenarios. Its *features* are what the cuts are
linear in: the moments, or every entry of every scenario when those are projected onto a support. Under a
ball that shifts the scenarios, both end with the radius.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from erd3ro.engine.instance.domain import Domain
from erd3ro.learning.forecast import Forecast
from erd3ro.learning.pieces import Pieces
from erd3ro.learning.responses import Response
from erd3ro.learning.responses.ranges import output_range
from erd3ro.problems.ball import Ball

MOST_GRID_POINTS = 100_000  # values of the discrete decisions that are put through predict() one by one


@dataclass(frozen=True, eq=False)
class Outlook:
    forecast: Forecast
    ball: Ball
    domain: Domain
    driving: np.ndarray  # the position in z of each decision that the model sees
    entries: np.ndarray  # the position in y of each outcome of the model

    @cached_property
    def projected(self) -> bool:
        return bool(np.isfinite(self.forecast.lower).any() or np.isfinite(self.forecast.upper).any())

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of the decisions that the model sees."""
        return self.domain.lower[self.driving], self.domain.upper[self.driving]

    def predict(self, decisions: np.ndarray) -> np.ndarray:
        """The moments at each row of the driving `decisions`, by `predict()`; NaN where there are none."""
        moments = self.forecast.moments(decisions)
        if self.ball.shifts and self.ball.follows_errors:
            errors = self.forecast.standard_errors(decisions)
            moments = np.column_stack([moments, self.ball.radius(errors[..., None])[0]])
            moments[np.isnan(moments[:, -1])] = np.nan
        elif self.ball.shifts:
            moments = np.column_stack([moments, np.full(len(moments), self.ball.size)])
        return moments

    def split(self, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, the scale, and the rest."""
        d = len(self.entries)
        return moments[..., :d], moments[..., d : 2 * d], moments[..., 2 * d :]

    def scenarios(self, moments: np.ndarray) -> np.ndarray:
        mean, scale, _ = self.split(moments)
        raw = mean + scale * self.forecast.residuals
        return np.minimum(np.maximum(raw, self.forecast.lower), self.forecast.upper)

    def features(self, moments: np.ndarray) -> np.ndarray:
        return np.append(self.scenarios(moments), self.split(moments)[2]) if self.projected else moments

    @cached_property
    def response(self) -> Response:
        """The mean as an explicit function of the driving decisions."""
        return self.forecast.response(*self.box)

    @cached_property
    def pieces(self) -> Pieces:
        """Along the one driving decision."""
        low, high = self.box
        return self.along(low[0], high[0])

    def along(self, low: float, high: float) -> Pieces:
        """Mean, scale and the terms of `Ball.radius`, as affine pieces of one decision."""
        if not self.ball.shifts:
            return self.forecast.pieces(low, high)
        if self.ball.follows_errors:
            found = self.forecast.error_pieces(low, high)
            pieces, (level, rate) = found.pieces, _as_two_squares(found.variances)
        else:
            pieces = self.forecast.pieces(low, high)
            level, rate = np.tile([1.0, 0.0], (len(pieces), 1)), np.zeros((len(pieces), 2))
        intercept, slope = np.hstack([pieces.intercept, level]), np.hstack([pieces.slope, rate])
        return replace(pieces, intercept=intercept, slope=slope)

    def moments_on(self, pieces: Pieces, piece: int, price: float) -> np.ndarray:
        values = pieces.intercept[piece] + pieces.slope[piece] * price
        if not self.ball.shifts:
            return values
        mean, scale, terms = self.split(values)
        return np.concatenate([mean, scale, [self.ball.radius(terms.reshape(-1, 2))[0]]])

    def grid_size(self) -> float:
        """How many values the driving decisions can take together."""
        return float(np.prod([self.domain.count(i) for i in self.driving], dtype=float))

    @cached_property
    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Every such value that has a forecast, and its moments."""
        points = np.array(list(itertools.product(*map(self.domain.values, self.driving))))
        moments = self.predict(points)
        known = ~np.isnan(moments).any(axis=1)
        if not known.any():
            self.forecast.scenarios(points[0])  # raises NoPrediction, with its advice
        return points[known], moments[known]

    def grid_pieces(self) -> Pieces:
        """The grid of one decision, as a piece for each value."""
        prices, (mean, scale, radius) = self.grid[0][:, 0], self.split(self.grid[1])
        terms = [radius / self.ball.size, 0 * radius] if self.ball.shifts else []
        return Pieces.steps(prices, prices, np.hstack([mean, scale, *terms]))

    def typical(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """This point or one near it, with its moments; or other moments, if the regressor has none there."""
        point, (low, high) = point.copy(), self.box
        if len(low) == 1 and self.grid_size() == np.inf and not self.domain.integer[self.driving[0]]:
            pieces, price = self.pieces, point[self.driving[0]]
            k = int(np.maximum(pieces.left - price, price - pieces.right).argmin())
            point[self.driving] = price = min(max(price, pieces.left[k]), pieces.right[k])
            return point, self.moments_on(pieces, k, price)
        moments = self.predict(point[None, self.driving])[0]
        if np.isnan(moments[0]):
            if (low == high).all():
                self.forecast.scenarios(low)  # raises NoPrediction, with its advice
            if self.domain.discrete[self.driving].all() and self.grid_size() <= MOST_GRID_POINTS:
                point[self.driving], moments = (part[len(part) // 2] for part in self.grid)
                return point, moments
            mean = np.mean(output_range(self.response, low, high), axis=0)
            moments = np.concatenate([mean, self.forecast.fixed_scale, [self.ball.size] * self.ball.shifts])
        return point, moments


def _as_two_squares(variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each quadratic in t as (a + b·t)² + c²: the intercepts (a, c) and the slopes (b, 0), side by side."""
    constant, linear, square = np.moveaxis(variances, -1, 0)
    b = np.sqrt(np.maximum(square, 0))
    a = np.divide(linear, 2 * b, out=np.zeros_like(b), where=b > 0)
    level, rate = np.stack([a, np.sqrt(np.maximum(constant - a**2, 0))], -1), np.stack([b, 0 * b], -1)
    return level.reshape(len(b), -1), rate.reshape(len(b), -1)
