"""The paper's two nonparametric regressors, (5.5) and (5.6), as scikit-learn estimators.

Its third, ordinary least squares (5.4), is scikit-learn's own `LinearRegression`.
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from numbers import Integral
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y, validate_data

BLOCK = 2**22  # the most distances held at a time
FEW = 2**14  # so few distances that sorting the queries would not pay
Widths = int | tuple[int, ...]
Layers = list[tuple[Any, Any]]  # (weights (out, in), bias (out,)), as arrays or tensors


class NumericRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """What scikit-learn asks of an estimator that learns several outcomes from numbers, dense or sparse."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def training_arrays(X: Any, y: Any, sample_weight: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The features, outcomes and weights given to `fit`, checked."""
    X, y = check_X_y(X, y, accept_sparse="csr", dtype=float, multi_output=True, y_numeric=True)
    weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, dtype=float)
    if weights.shape != (len(y),) or not (np.isfinite(weights).all() and weights.min() >= 0 < weights.max()):
        raise ValueError(f"sample_weight must be {len(y)} finite weights, nonnegative and not all zero.")
    return X.toarray() if sp.issparse(X) else X, y.astype(float), weights


def query_matrix(estimator: BaseEstimator, X: Any) -> np.ndarray:
    """The features given to `predict`, checked. Plain good ones skip scikit-learn's slow checks."""
    width = getattr(estimator, "n_features_in_", None)
    if not (type(X) is np.ndarray and X.dtype == float and X.shape[1:] == (width,) and np.isfinite(X).all()):
        check_is_fitted(estimator)
        X = check_array(X, accept_sparse="csr", dtype=float, ensure_min_samples=0)
        validate_data(estimator, X, reset=False, skip_check_array=True)
    return X.toarray() if sp.issparse(X) else X


class KernelRegression(NumericRegressor):
    """Nadaraya-Watson regression with a uniform kernel, equation (5.5).

    It predicts the mean outcome of the observations in a window around the point, and NaN if there is none.

    Parameters
    ----------
    bandwidth : float
        The window's radius h. Distance is Euclidean in the raw columns, so put a scaler in front when their
        units differ.

    Examples
    --------
    >>> er.KernelRegression(bandwidth=1).fit([[1], [2], [6]], [10, 20, 60]).predict([[1.5], [4]])
    array([15., nan])
    """

    def __init__(self, bandwidth: float = 8) -> None:
        self.bandwidth = bandwidth

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        if not (isinstance(self.bandwidth, int | float | np.number) and 0 < self.bandwidth < np.inf):
            raise ValueError(f"bandwidth must be a positive finite number, not {self.bandwidth!r}.")
        X, y, weights = training_arrays(X, y, sample_weight)
        # Rows are kept sorted along the widest column, so that a point's neighbours lie in one short run.
        self.axis_ = int(np.ptp(X, axis=0).argmax())
        order = np.argsort(X[:, self.axis_], kind="stable")
        order = order[weights[order] > 0]
        self.points_, self.weights_ = X[order], weights[order]
        self.outcomes_ = y.reshape(len(y), -1)[order]
        self.n_features_in_, self._shape = X.shape[1], y.shape[1:]
        self._summands = np.column_stack([self.outcomes_ * self.weights_[:, None], self.weights_])
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        sums = self.window_sums(query_matrix(self, X))
        means = sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], np.nan)
        return means.reshape(len(means), *self._shape)

    def window_sums(self, queries: np.ndarray) -> np.ndarray:
        """For each query, its window's weighted outcomes and then its weight."""
        limit = self.bandwidth**2
        step = max(1, min(128, BLOCK // len(self.points_)))
        if len(queries) * len(self.points_) <= FEW:
            return (cdist(queries, self.points_, "sqeuclidean") <= limit) @ self._summands
        along, margin = self.points_[:, self.axis_].copy(), 1.001 * self.bandwidth
        order = np.argsort(queries[:, self.axis_])
        sums = np.empty((len(queries), self._summands.shape[1]))
        for start in range(0, len(queries), step):
            rows = order[start : start + step]
            first, last = queries[rows[[0, -1]], self.axis_]
            run = slice(along.searchsorted(first - margin), along.searchsorted(last + margin, "right"))
            near = cdist(queries[rows], self.points_[run], "sqeuclidean") <= limit
            sums[rows] = near @ self._summands[run]
        return sums


def forward(layers: Layers, inputs: Any) -> Any:
    for weights, bias in layers[:-1]:
        inputs = (inputs @ weights.T + bias).clip(min=0)
    weights, bias = layers[-1]
    return inputs @ weights.T + bias


class ReluNetwork(NumericRegressor):
    """A ReLU neural network, equation (5.6), fitted by L-BFGS on standardized features and outcomes.

    Parameters
    ----------
    hidden : int or tuple of int
        The number of neurons in each hidden layer.
    alpha : float
        The loss is the mean squared error plus `alpha / n` times the sum of the squared weights. Here n
        counts the rows, or their sample weights if those add up to more.
    max_iter : int
        The most steps that L-BFGS takes.
    random_state : int, optional
        The seed of the starting weights.

    Examples
    --------
    >>> prices = np.linspace(2, 9, 50)[:, None]
    >>> er.ReluNetwork(hidden=8).fit(prices, 100 - prices[:, 0] ** 2).predict([[5]]).round()
    array([75.])
    """

    def __init__(
        self, hidden: Widths = 16, *, alpha: float = 0.01, max_iter: int = 300, random_state: int | None = 0
    ) -> None:
        self.hidden, self.alpha, self.max_iter, self.random_state = hidden, alpha, max_iter, random_state

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        hidden = np.ravel(self.hidden).tolist()
        if not all(isinstance(count, Integral) and int(count) > 0 for count in [*hidden, self.max_iter]):
            raise ValueError(f"hidden and max_iter must be positive integers, but are those of {self!r}.")
        if not (isinstance(self.alpha, int | float | np.number) and 0 <= self.alpha < np.inf):
            raise ValueError(f"alpha must be a nonnegative number, not {self.alpha!r}.")
        X, y, weights = training_arrays(X, y, sample_weight)
        Y = y.reshape(len(y), -1)
        (x_mean, x_unit), (y_mean, y_unit) = _standardization(X, weights), _standardization(Y, weights)
        layers = self._train((X - x_mean) / x_unit, (Y - y_mean) / y_unit, weights, hidden)
        # Fold the standardization into the first and last layers, which then work in the data's own units.
        matrix, bias = layers[0]
        layers[0] = matrix / x_unit, bias - matrix @ (x_mean / x_unit)
        matrix, bias = layers[-1]
        layers[-1] = matrix * y_unit[:, None], bias * y_unit + y_mean
        self.layers_, self.n_features_in_, self._shape = layers, X.shape[1], y.shape[1:]
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        features = query_matrix(self, X)
        return forward(self.layers_, features).reshape(len(features), *self._shape)

    def _train(self, X: np.ndarray, Y: np.ndarray, weights: np.ndarray, hidden: list[int]) -> Layers:
        try:
            import torch
        except ImportError as error:
            raise ImportError('ReluNetwork needs torch: pip install ".[notebooks]" in a clone.') from error
        rng = np.random.default_rng(self.random_state)
        sizes = list(pairwise([X.shape[1], *hidden, Y.shape[1]]))
        draws = [rng.uniform(-1, 1, (fan_in + 1) * fan_out) / np.sqrt(fan_in) for fan_in, fan_out in sizes]
        # Numbers cross to torch as lists, because its last version for Intel Macs cannot take NumPy 2's.
        tensor = partial(torch.tensor, dtype=torch.float64)
        inputs, targets, shares = (tensor(a.tolist()) for a in (X, Y, weights / weights.sum() / Y.shape[1]))
        n = max(np.count_nonzero(weights), weights.sum())

        def loss_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
            parameters = tensor(flat.tolist(), requires_grad=True)
            layers = _unpack(parameters, sizes)
            loss = shares @ (forward(layers, inputs) - targets).square().sum(dim=1)
            loss = loss + self.alpha / n * sum(matrix.square().sum() for matrix, _ in layers)
            return loss.item(), np.array(torch.autograd.grad(loss, parameters)[0].tolist())

        # SciPy takes the steps because torch.optim needs seconds to import.
        with torch.enable_grad():
            start, options = np.concatenate(draws), {"maxiter": self.max_iter}
            best = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options=options)
        self.n_iter_ = best.nit
        return _unpack(best.x, sizes)


def _unpack(flat: Any, sizes: list[tuple[int, int]]) -> Layers:
    layers, start = [], 0
    for fan_in, fan_out in sizes:
        middle = start + fan_in * fan_out
        layers.append((flat[start:middle].reshape(fan_out, fan_in), flat[middle : middle + fan_out]))
        start = middle + fan_out
    return layers


def _standardization(data: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = np.average(data, axis=0, weights=weights)
    deviation = np.sqrt(np.average((data - mean) ** 2, axis=0, weights=weights))
    return mean, np.where(np.ptp(data[weights > 0], axis=0) > 0, deviation, 1.0)
