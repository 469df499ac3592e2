"""Least squares as a linear map of the outcomes, accurate whatever the units and offsets of the columns."""

from typing import Any, Self

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.utils.validation import validate_data

from .tables import read_weights

COLLINEAR = 1e-7  # of the largest singular value, once every column has length 1
CONSTANT = 1e-15  # a column that varies by this little, relatively, varies by rounding alone


class Design:
    """The fit at features φ is  (on_mean + on_coefficients @ (φ - centre)) @ outcomes.

    It minimises the squared errors, averaged with `shares`, plus `penalty` times the squared coefficients.
    """

    def __init__(self, features: np.ndarray, shares: np.ndarray, intercept: bool, penalty: float = 0) -> None:
        self.on_mean, first = intercept * shares, intercept * features[shares.argmax()]
        shifted, roots = features - first, np.sqrt(shares)[:, None]
        self.centre = first + self.on_mean @ shifted
        rows = (shifted - self.on_mean @ shifted) * roots
        if penalty:
            rows = np.vstack([rows, np.sqrt(penalty) * np.eye(rows.shape[1])])
        self.spreads = np.linalg.norm(rows, axis=0)
        units = np.where(self.spreads > CONSTANT * abs(self.centre), self.spreads, np.inf)
        left, self.singular, right = np.linalg.svd(rows / units, full_matrices=False)
        self.rank = rank = np.count_nonzero(self.singular > COLLINEAR * self.singular.max(initial=0))
        left = left[: len(shares), :rank]
        self.on_coefficients = (roots * left / self.singular[:rank]) @ right[:rank] / units
        self._seen, self._units = right[:rank], units
        self.leverage = (left**2).sum(axis=1) + self.on_mean

    def unseen(self) -> np.ndarray:
        """Maps φ - centre to the part of it along which the rows never varied, in each column's own size."""
        sizes = np.where(self._units < np.inf, self._units, np.where(self.centre != 0, abs(self.centre), 1))
        return (np.eye(len(sizes)) - self._seen.T @ self._seen) / sizes


class LeastSquares(LinearRegression):
    """The default regressor. Its parent takes a column for collinear if another is a million times wider."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = validate_data(self, X, y, dtype=float, multi_output=True, y_numeric=True)
        weights = np.ones(len(X)) if sample_weight is None else read_weights(sample_weight, len(X))
        design = Design(X, weights / weights.sum(), self.fit_intercept)
        mean = design.on_mean @ y
        self.coef_ = (y - mean).T @ design.on_coefficients
        self.intercept_ = mean - self.coef_ @ design.centre
        self.rank_, self.singular_ = design.rank, design.singular
        return self


ORDINARY = (LeastSquares, LinearRegression)
