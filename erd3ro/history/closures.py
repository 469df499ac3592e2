"""Telling the periods in which a site was shut from those in which it sold nothing."""

import numpy as np
import pandas as pd

IMPLAUSIBLE = 1e-4  # the chance of so many empty periods
SLUMP = 0.5  # of the usual rate of sales: a high price or a dull season is no closure
HOLIDAYS = 0.05  # gaps for each period with sales. With more, an empty period is ordinary
POOR = 0.1  # the quantile of sales that makes a poor period


def closed_periods(sales: pd.Series, calendar: pd.DatetimeIndex, daily: bool) -> pd.DatetimeIndex:
    """Those of the calendar without `sales` on a weekday, or in a run, that is too long for chance."""
    span = calendar[(sales.index[0] <= calendar) & (calendar <= sales.index[-1])]
    counts = sales.reindex(span, fill_value=0).to_numpy()
    closed = ~span.day_of_week.isin(sales.index.day_of_week) & daily
    closed &= _implausible(closed.sum(), counts[~closed])
    empty = np.flatnonzero((counts == 0) & ~closed)
    runs = pd.Series(empty).groupby(np.cumsum(counts > 0)[empty]).indices.values()
    for run in sorted(runs, key=len, reverse=True):
        wider = closed.copy()
        wider[empty[run]] = True
        if not _implausible(len(run), counts[~wider]):
            break
        closed = wider
    return span[closed]


def _implausible(periods: int, others: np.ndarray) -> bool:
    """Whether a site that sold `others` in its other periods would hardly sell nothing in so many."""
    sold = others > 0
    chance = ((~sold).sum() + 1) / (len(sold) + 2)
    if (sold[:-1] & ~sold[1:]).sum() <= HOLIDAYS * sold.sum() and sold.sum() >= 1 / POOR:
        chance = min(chance, np.exp(-np.quantile(others[sold], POOR)))  # as for a Poisson count
    return bool(chance ** (SLUMP * periods) < IMPLAUSIBLE)
