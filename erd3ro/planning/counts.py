"""Slow sellers. Demand is a count around the forecast, and stock comes in whole units.

"The forecast plus a past error" fails when a period sells 0, 1 or 2. A count's distribution follows from
its mean, and prices and stocks are so few that all can be tried. With lost sales, unit j + 1 of the stock
costs c - salvage, and earns price - salvage whenever demand exceeds j.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from erd3ro_core.risk import MeanCVaR

SMALL = 10  # mean sales up to which a single unit matters
LEAST_DISPERSION = 0.5  # variance over mean; steadier sales are not chance arrivals
LEAST_MEAN = 1e-9  # a straight line can forecast less than nothing


def are_small_counts(demand: pd.DataFrame) -> bool:
    return bool(((demand % 1 == 0) & (demand >= 0)).all(axis=None) and demand.mean().max() <= SMALL)


def price_steps(low: float, high: float) -> np.ndarray:
    """The ends, and between 100 and 1,000 round prices: every cent from 2 to 7."""
    if high == low:
        return np.array([low])
    digits = 2 - int(np.floor(np.log10(high - low)))
    return np.unique(np.r_[low, np.arange(low, high, 10.0**-digits).round(digits).clip(low, high), high])


@dataclass(frozen=True)
class Counts:
    """Demand with the variance  mean + excess · mean²:  Poisson, or negative binomial. Arrays are by site."""

    excess: np.ndarray
    unit_cost: np.ndarray
    salvage: float
    risk: MeanCVaR

    @staticmethod
    def excess_of(demand: np.ndarray, fitted: np.ndarray) -> np.ndarray | None:
        """By moments, where it is over one standard error; None if sales are too steady for counts."""
        means = fitted.clip(min=LEAST_MEAN)
        squares, scale = ((demand - means) ** 2).sum(axis=0), (means**2).sum(axis=0)
        if (squares < LEAST_DISPERSION * demand.sum(axis=0)).any():
            return None
        beyond = squares - demand.sum(axis=0)
        return np.where(beyond > np.sqrt(2 * scale), beyond / scale, 0)

    def quantile(self, level: float, means: np.ndarray) -> np.ndarray:
        """Here and below, `means` has a row for each price and a column for each site."""
        return np.column_stack([self._demand(j, mean).ppf(level) for j, mean in enumerate(means.T)])

    def best_stock(self, prices: np.ndarray, means: np.ndarray) -> np.ndarray:
        """The units that add to  expected profit + weight · tail profit."""
        surest = 1 - ((self.unit_cost - self.salvage) / max(prices.max() - self.salvage, LEAST_MEAN)).min()
        most = self.quantile(max(surest, 0.5), means).max() + 1
        gains = (self._gains(prices, means, j, int(most)) for j in range(means.shape[1]))
        return np.column_stack([(mean + self.risk.weight * tail > 0).sum(axis=1) for mean, tail in gains])

    def profits(self, prices: np.ndarray, stock: np.ndarray, means: np.ndarray) -> np.ndarray:
        """The expected and the tail profit at each price. The sites' tails are added up."""
        units = np.arange(stock.max())
        each = (
            self._gains(prices, means, j, len(units)) * (units < own[:, None])
            for j, own in enumerate(stock.T)
        )
        return np.sum([gains.sum(axis=2) for gains in each], axis=0)

    def profit_at(self, prices: np.ndarray, stock: np.ndarray, demand: np.ndarray) -> np.ndarray:
        sold = np.minimum(stock, demand).sum(axis=1)
        return (prices - self.salvage) * sold - stock @ (self.unit_cost - self.salvage)

    def _gains(self, prices: np.ndarray, means: np.ndarray, site: int, units: int) -> np.ndarray:
        """What each further unit adds, on average and in the tail: 2 by prices by units."""
        unsold = self._demand(site, means[:, [site]]).cdf(np.arange(units))
        sells = np.array([1 - unsold, (1 - unsold / (1 - self.risk.level)).clip(min=0)])
        return (prices[:, None] - self.salvage) * sells - (self.unit_cost[site] - self.salvage)

    def _demand(self, site: int, means: np.ndarray) -> Any:
        means, excess = means.clip(min=LEAST_MEAN), self.excess[site]
        return stats.nbinom(1 / excess, 1 / (1 + excess * means)) if excess else stats.poisson(means)
