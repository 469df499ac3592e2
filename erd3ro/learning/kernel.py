"""The paper's kernel regression, from the core, and the standard error of its window's mean."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from erd3ro_core.regressors import KernelRegression, query_matrix

LARGE = 2.0**480  # probabilities times this have squares that neither overflow nor vanish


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
