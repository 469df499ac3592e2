"""95% intervals, and the verdict that follows from one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats


class Estimate(NamedTuple):
    """A mean with its 95% interval. As evidence for a claim, positive is in the claim's favour."""

    mean: float
    low: float
    high: float
    replications: int

    @property
    def verdict(self) -> str:
        return "holds" if self.low > 0 else "reversed" if self.high < 0 else "inconclusive"

    def as_row(self) -> dict[str, float | str]:
        return {
            "difference": self.mean,
            "low": self.low,
            "high": self.high,
            "replications": self.replications,
            "verdict": self.verdict,
        }


def mean_of(samples: ArrayLike) -> Estimate:
    """Student's t interval. Missing samples are left out; fewer than two give no interval."""
    values = np.asarray(samples, dtype=float)
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return Estimate(float(values[0]) if len(values) else np.nan, np.nan, np.nan, len(values))
    margin = stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values))
    return Estimate(values.mean(), values.mean() - margin, values.mean() + margin, len(values))


def share_above(events: ArrayLike, threshold: float) -> Estimate:
    """How far the events' frequency lies above a threshold, in percentage points (Wilson's interval)."""
    happened = np.asarray(events, dtype=bool)
    test = stats.binomtest(int(happened.sum()), len(happened))
    mean, low, high = 100 * (np.array([test.statistic, *test.proportion_ci(method="wilson")]) - threshold)
    return Estimate(mean, low, high, len(happened))
