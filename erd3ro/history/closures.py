"""Telling the periods in which a site was shut from those in which it sold nothing."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from erd3ro.history.names import listed
from erd3ro.history.records import Sales

IMPLAUSIBLE = 1e-4  # the chance of so many empty periods
SLUMP = 0.5  # of the usual rate of sales: a high price or a dull season is no closure
HOLIDAYS = 0.05  # gaps for each period with sales. With more, an empty period is ordinary
POOR = 0.1  # the quantile of sales that makes a poor period
LOST_DAYS = 0.25  # of a week's or month's days of trade: with one holiday, a week is still whole
BUSY = 10  # units in a poor period. A count of that size is 0 once in 20,000
FAR_FROM_ZERO = 0.3  # a poor period over the median. Demand that peters out evenly has 0.2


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


def interrupted_periods(daily_sales: pd.Series, frequency: str) -> pd.DatetimeIndex:
    """The starts of the weeks or months that lost too many of their usual days to a closure."""
    days = pd.date_range(daily_sales.index[0], daily_sales.index[-1])
    usual = days[days.day_of_week.isin(daily_sales.index.day_of_week)]
    closed = pd.Series(usual.isin(closed_periods(daily_sales, days, daily=True)))
    lost = closed.groupby(usual.to_period(frequency).start_time).mean()
    return lost.index[lost > LOST_DAYS]


def doubtful_zeros(sites: Mapping[str, Sales]) -> list[str]:
    """A warning, if a busy site has rows with no sales. Only the user knows whether it was open."""
    zeros = {}
    for name, sales in sites.items():
        sold, empty = sales.demand[sales.demand > 0], (sales.demand == 0) & ~sales.sold_out
        if empty.any() and sold.quantile(POOR) >= max(BUSY, FAR_FROM_ZERO * sold.median()):
            zeros[name] = sales.demand[empty]
    if not zeros:
        return []
    first = next(iter(zeros.values()))
    return [
        f"Sales at {listed(zeros, 3)} are 0 in some rows (such as row {first.index[0]}), and otherwise far "
        "from 0. They were taken as periods without demand. If it was closed, they distort the plan: "
        f'leave them out with --exclude "{first.name}=0".'
    ]


def _implausible(periods: int, others: np.ndarray) -> bool:
    """Whether a site that sold `others` in its other periods would hardly sell nothing in so many."""
    sold = others > 0
    chance = ((~sold).sum() + 1) / (len(sold) + 2)
    if (sold[:-1] & ~sold[1:]).sum() <= HOLIDAYS * sold.sum() and sold.sum() >= 1 / POOR:
        chance = min(chance, np.exp(-np.quantile(others[sold], POOR)))  # as for a Poisson count
    return bool(chance ** (SLUMP * periods) < IMPLAUSIBLE)
