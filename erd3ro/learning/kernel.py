"""The paper's Nadaraya-Watson regression with a uniform kernel."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from .tables import NUMBER, NumericRegressor, query_matrix, training_arrays

BLOCK = 2**22  # the most distances held at a time
FEW = 2**14  # so few distances that sorting the queries would not pay
LARGE = 2.0**480  # probabilities times this have squares that neither overflow nor vanish


class KernelRegression(NumericRegressor):
    """The mean outcome of the observations within `bandwidth` of a point; NaN where there is none.

    Distance is Euclidean in the raw columns. Put a scaler in front when their units differ.

    >>> er.KernelRegression(bandwidth=1).fit([[1], [2], [6]], [10, 20, 60]).predict([[1.5], [4]])
    array([15., nan])
    """

    def __init__(self, bandwidth: float = 8) -> None:
        self.bandwidth = bandwidth

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        if not (isinstance(self.bandwidth, NUMBER) and 0 < self.bandwidth < np.inf):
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


class WindowErrors(KernelRegression):
    """The standard error of a window's mean, sqrt(Σ (weight · size)²) / Σ weight, fitted to errors' sizes."""

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        weights = np.asarray(sample_weight) * LARGE
        self.unit_ = np.max(y, axis=0)
        return super().fit(X, weights[:, None] * (y / self.unit_) ** 2, weights)

    def predict(self, X: ArrayLike) -> np.ndarray:
        return self.from_sums(self.window_sums(query_matrix(self, X)))

    def from_sums(self, sums: np.ndarray) -> np.ndarray:
        return self.unit_ * np.sqrt(sums[:, :-1]) / np.where(sums[:, -1:] > 0, sums[:, -1:], np.nan)
