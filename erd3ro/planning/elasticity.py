"""Demand with a constant price elasticity, drawn through straight pieces so that the solver is exact.

    demand = exp(covariates · β) · price ^ elasticity

If `curved`, a factor exp(γ · price) lets the elasticity grow with the price, as it does when customers
have a limit. A straight line through such sales goes below zero at high prices, and a tree puts the
price on whichever of its steps was luckiest.
"""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.linear_model import PoissonRegressor

from erd3ro.learning.inputs import Inputs
from erd3ro.learning.pieces import Pieces
from erd3ro.learning.responses.registry import Response, reads

PIECES = 32
LEAST_SPREAD = 1e-6  # stands in for that of a price that never changed
CONVERGED = 1e-8  # far below the solver's tolerance, so that the units of sales do not move the plan
MOST_GROWTH = 2.0  # of the logarithm, past what the covariates gave on any row seen


class Elasticity(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A Poisson regression, which fits the mean and allows sales of 0. The price is the last feature.

    `shrinkage` is the ridge penalty, counted in rows.
    """

    curved = False  # for stored models that lack it

    def __init__(self, shrinkage: float = 1e-3, curved: bool = False) -> None:
        self.shrinkage = shrinkage
        self.curved = curved

    def fit(self, X: Any, y: Any) -> Self:
        X, Y = np.asarray(X, dtype=float), np.reshape(y, (len(X), -1)).clip(min=0)
        least, most = X[:, -1].min(), X[:, -1].max()
        shift = max(0, most / 20 - least) if most else 1.0  # a giveaway has no logarithm
        seen = self._terms(X[:, -1] + shift)
        centre, spread = seen.mean(axis=0), seen.std(axis=0).clip(min=LEAST_SPREAD)
        features = np.column_stack([X[:, :-1], (seen - centre) / spread])
        fits = np.array([self._fit_one(features, sales) for sales in Y.T]).T
        self.coef_, on_price, self._shape = fits[: X.shape[1] - 1], fits[X.shape[1] - 1 : -1], np.shape(y)[1:]
        levels = X[:, :-1] @ self.coef_
        self._levels = levels.min(axis=0) - MOST_GROWTH, levels.max(axis=0) + MOST_GROWTH

        knots = np.geomspace(
            least + shift, max(most + shift, (least + shift) * (1 + LEAST_SPREAD)), PIECES + 1
        )
        values = fits[-1] * np.exp((self._terms(knots) - centre) / spread @ on_price)
        knots, slope = knots - shift, np.diff(values, axis=0) / np.diff(knots)[:, None]
        edges = np.r_[-np.inf, knots[1:-1], np.inf]  # straight on past the prices seen
        self.curve_ = Pieces(edges[:-1], edges[1:], values[:-1] - slope * knots[:-1, None], slope)
        return self

    def predict(self, X: Any) -> np.ndarray:
        X = np.asarray(X, dtype=float)
        return (self.level(X[:, :-1]) * self.curve_(X[:, -1])).reshape(len(X), *self._shape)

    def level(self, covariates: np.ndarray) -> np.ndarray:
        """The factor by which the covariates multiply the curve."""
        return np.exp((covariates @ self.coef_).clip(*self._levels))

    def _terms(self, prices: np.ndarray) -> np.ndarray:
        return np.column_stack([np.log(prices), prices] if self.curved else [np.log(prices)])

    def _fit_one(self, features: np.ndarray, sales: np.ndarray) -> np.ndarray:
        """The coefficients, then the sales where all features are 0."""
        if not sales.any():
            return np.zeros(features.shape[1] + 1)
        model = PoissonRegressor(alpha=self.shrinkage / len(sales), solver="newton-cholesky", tol=CONVERGED)
        with warnings.catch_warnings(action="ignore"):  # about its own fallback; validation judges the fit
            model.fit(features, sales / sales.mean())
        return np.append(model.coef_, sales.mean() * np.exp(model.intercept_))


@dataclass(frozen=True)
class ScaledCurve(Response):
    curve: Pieces
    level: np.ndarray

    def pieces(self, low: float, high: float) -> Pieces:
        left, right = self.curve.left.clip(min=low), self.curve.right.clip(max=high)
        scaled = Pieces(left, right, self.level * self.curve.intercept, self.level * self.curve.slope)
        return scaled.take(left <= right)


@reads(Elasticity)
def read_elasticity(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> ScaledCurve | None:
    return ScaledCurve(model.curve_, model.level(inputs.origin[:-1])) if len(low) == 1 else None
