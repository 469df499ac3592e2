"""A cut's terms in the projected scenarios, at many forecasts at once, by running sums over the residuals."""

import numpy as np

from erd3ro.learning.forecast import Forecast


class Projection:
    """`residuals` has a row for each entry, in order. Each row of `moments` is a mean and then a scale."""

    def __init__(self, forecast: Forecast) -> None:
        self.forecast, self._order = forecast, forecast.residuals.argsort(axis=0).T
        self.residuals = np.take_along_axis(forecast.residuals.T, self._order, axis=1)

    def ranks(self, moments: np.ndarray) -> np.ndarray:
        """2 × entries × forecasts: how many scenarios lie below the support's lower and upper edge."""
        forecast, d = self.forecast, len(self.residuals)
        edges = [(limits - moments[:, :d]) / moments[:, d:] for limits in (forecast.lower, forecast.upper)]
        return np.array([[self.residuals[j].searchsorted(edge[:, j]) for j in range(d)] for edge in edges])

    def sums(
        self, weights: np.ndarray, ranks: np.ndarray, moments: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Σ weight · scenario: over those inside the support, which is linear in `moments`, and the rest."""
        (under, over), (d, n) = ranks, self.residuals.shape
        inside = np.zeros((*weights.shape[:-1], len(moments)))
        clipped = inside.copy()
        for j in range(d):
            sums = np.zeros((2, *weights.shape[:-1], n + 1))
            ordered = weights[..., self._order[j] * d + j]
            np.cumsum([ordered, ordered * self.residuals[j]], axis=-1, out=sums[..., 1:])
            plain, scaled = sums[..., over[j]] - sums[..., under[j]]
            inside += plain * moments[:, j] + scaled * moments[:, d + j]
            if np.isfinite(self.forecast.lower[j]):
                clipped += self.forecast.lower[j] * sums[0][..., under[j]]
            if np.isfinite(self.forecast.upper[j]):
                clipped += self.forecast.upper[j] * (sums[0][..., -1:] - sums[0][..., over[j]])
        return inside, clipped
