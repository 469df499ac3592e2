"""Whether one site's sales move with another's price, which the plan's model leaves out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from erd3ro.planning.market import ROUNDING, Market

MOST_SITES = 300  # the largest are compared
FALSE_ALARMS = 0.01  # the chance of one among all the pairs
LEAST_CORRELATION = 0.3  # a weaker tie moves the best price little


def rivals(markets: Sequence[Market]) -> list[tuple[str, str]]:
    """Pairs (site, other), strongest first, where the other's price explains the site's errors."""
    sites = [
        (market, j) for market in markets for j in range(market.prices.shape[1]) if _is_comparable(market)
    ]
    sites = sorted(sites, key=lambda site: -site[0].demand.iloc[:, site[1]].sum())[:MOST_SITES]
    if len(sites) < 2:
        return []
    errors, prices = (
        pd.concat(each, axis=1) for each in zip(*(_unexplained(*site) for site in sites), strict=True)
    )
    seen = errors.notna().to_numpy(float)
    e, p = errors.fillna(0).to_numpy(), prices.fillna(0).to_numpy()
    sizes = np.sqrt(((e**2).T @ seen) * (seen.T @ p**2))  # over the periods that both have
    correlations = abs(e.T @ p) / np.where(sizes > 0, sizes, np.inf)
    freedom = (seen.T @ seen - max(market.X.shape[1] for market, _ in sites) - 3).clip(min=1)
    critical = stats.t.isf(FALSE_ALARMS / (2 * len(sites) * (len(sites) - 1)), freedom)
    clear = correlations > np.maximum(critical / np.sqrt(freedom + critical**2), LEAST_CORRELATION)
    pairs = sorted(zip(*clear.nonzero(), strict=True), key=lambda pair: -correlations[pair])
    return [(errors.columns[i], errors.columns[j]) for i, j in pairs if i != j]


def _is_comparable(market: Market) -> bool:
    """Whether its rows can be lined up with other sites': by period, or as the rows of a wide file."""
    return market.times.max() + 1 == len(market) if market.period else market.aligned


def _unexplained(market: Market, j: int) -> tuple[pd.Series, pd.Series]:
    """The site's sales beyond its own price and covariates, and its price beyond the covariates."""
    price, demand = market.prices.iloc[:, j].to_numpy(), market.demand.iloc[:, j].to_numpy()
    base = np.column_stack([np.ones(len(market)), market.X])
    when = market.conditions[market.period].to_numpy() if market.period else None

    def rest(values: np.ndarray, known: np.ndarray) -> pd.Series:
        left = values - known @ np.linalg.lstsq(known, values)[0]
        return pd.Series(left * (left.std() > ROUNDING * abs(values).mean()), when, name=market.sites[j])

    return rest(demand, np.column_stack([base, price / (price.max() or 1)])), rest(price, base)
