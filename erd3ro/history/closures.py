"""Telling the periods in which a site was shut from those in which it sold nothing."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from erd3ro.history.names import listed
from erd3ro.history.records import Sales

FREQUENCIES = {"day": "D", "week": "W", "month": "M"}  # weeks start on Monday
IMPLAUSIBLE = 1e-4  # the chance of so many empty periods
SLUMP = 0.5  # of the usual rate of sales: a high price or a dull season is no closure
HOLIDAYS = 0.05  # gaps for each period with sales. With more, an empty period is ordinary
POOR = 0.1  # the quantile of sales that makes a poor period
LOST_DAYS = 0.25  # of a week's or month's days of trade: with one holiday, a week is still whole
WEEKS = 2  # the fewest that can show a weekly closure
BUSY = 10  # units in a poor period. A count of that size is 0 once in 20,000
FAR_FROM_ZERO = 0.3  # a poor period over the median. Demand that peters out evenly has 0.2


def period_starts(times: pd.Series, per: str) -> np.ndarray:
    return times.dt.to_period(FREQUENCIES[per]).dt.start_time.to_numpy()


def closed_periods(times: pd.Series, calendar: pd.Index, per: str, units: pd.Series | int = 1) -> pd.Index:
    """The periods without these lines for longer than chance allows, and those that a closure cuts short."""
    lines = pd.Series(units, times.index)
    sales, daily = (lines.groupby(period_starts(times, each)) for each in (per, "day"))
    closed = _empty(np.maximum(sales.sum(), sales.size()), calendar, per == "day")
    if per == "day":
        return closed
    days = pd.date_range(times.min().normalize(), times.max())
    usual = days[days.day_of_week.isin(times.dt.day_of_week)].to_series()
    shut = usual.isin(_empty(np.maximum(daily.sum(), daily.size()), days, daily=True))
    lost = shut.groupby(period_starts(usual, per)).mean()
    return closed.union(lost.index[lost > LOST_DAYS])


def closed_weekdays(units: pd.Series, weekdays: pd.Series) -> pd.Series:
    """Whether each row is on a weekday on which, beyond chance, nothing was ever sold."""
    closed = weekdays.notna() & ~weekdays.isin(weekdays[units != 0])
    others = units[~closed].to_numpy()
    return closed & (closed.sum() >= WEEKS and others.any() and _implausible(closed.sum(), others))


def _empty(sales: pd.Series, calendar: pd.Index, daily: bool) -> pd.Index:
    """Those of the calendar without `sales` on a weekday, or in a run, that is too long for chance."""
    span = calendar[(sales.index[0] <= calendar) & (calendar <= sales.index[-1])]
    filled = sales.reindex(span, fill_value=0)
    counts, weekdays = filled.to_numpy(), span.to_series().dt.day_of_week
    closed = closed_weekdays(filled, weekdays).to_numpy() & daily
    empty = np.flatnonzero((counts == 0) & ~closed)
    runs = pd.Series(empty).groupby(np.cumsum(counts > 0)[empty]).indices.values()
    for run in sorted(runs, key=len, reverse=True):
        wider = closed.copy()
        wider[empty[run]] = True
        if not _implausible(len(run), counts[~wider]):
            break
        closed = wider
    return span[closed]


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
