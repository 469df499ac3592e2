"""Linear models, and known functions that are declared affine."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import linear_model as linear
from sklearn.dummy import DummyRegressor
from sklearn.svm import LinearSVR

from ..fitting import predict
from ..inputs import Inputs
from ..known import KnownRegression
from ..pieces import Pieces
from .registry import Response, reads

STRAIGHT = 1e-8  # of its size: a function that strays further from a line does so by more than rounding


@dataclass(frozen=True)
class Affine(Response):
    """intercept + slope @ z."""

    intercept: np.ndarray  # (d,)
    slope: np.ndarray  # (d, k)

    @property
    def is_empty(self) -> bool:
        return not np.isfinite(self.intercept).all()

    def pieces(self, low: float, high: float) -> Pieces:
        piece = Pieces(np.array([low], float), np.array([high], float), self.intercept[None], self.slope.T)
        return piece.take([]) if self.is_empty else piece

    def steps(self) -> list[np.ndarray] | None:
        return None if self.slope.any() else [np.empty(0)] * self.slope.shape[1]


@reads(
    linear.ARDRegression, linear.BayesianRidge, linear.ElasticNet, linear.ElasticNetCV, linear.HuberRegressor,
    linear.Lars, linear.LarsCV, linear.Lasso, linear.LassoCV, linear.LassoLars, linear.LassoLarsCV,
    linear.LassoLarsIC, linear.LinearRegression, linear.MultiTaskElasticNet, linear.MultiTaskElasticNetCV,
    linear.MultiTaskLasso, linear.MultiTaskLassoCV, linear.OrthogonalMatchingPursuit,
    linear.OrthogonalMatchingPursuitCV, linear.QuantileRegressor, linear.Ridge, linear.RidgeCV,
    linear.SGDRegressor, linear.TheilSenRegressor, LinearSVR,
)  # fmt: skip
def read_linear(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Affine:
    coefficients = np.atleast_2d(model.coef_)
    return Affine(coefficients @ inputs.origin + model.intercept_, coefficients @ inputs.directions)


@reads(DummyRegressor)
def read_constant(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Affine:
    mean = np.ravel(model.constant_).astype(float)
    return Affine(mean, np.zeros((len(mean), len(low))))


@reads(KnownRegression)
def read_known(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Affine | None:
    if not model.affine:
        return None
    least, most = inputs.observed
    steps = np.where(most > least, most - least, 1.0)
    ends = np.where(np.isfinite([low, high]), [low, high], inputs.observed)
    checks = np.vstack([ends, ends.mean(axis=0), least + steps / 3])
    means = predict(model, inputs.at(np.vstack([least, least + np.diag(steps), checks])))
    slope = (means[1 : -len(checks)] - means[0]).T / steps
    intercept = means[0] - slope @ least
    if not (
        abs(intercept + checks @ slope.T - means[-len(checks) :]) <= STRAIGHT * abs(means).max(axis=0)
    ).all():
        raise ValueError("The known function is not affine in the decisions. Use affine=False.")
    return Affine(intercept, slope)
