"""From a till's lines to a row for each day, week or month."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from erd3ro.history.closures import FREQUENCIES, closed_periods, period_starts
from erd3ro.history.gaps import inherited_prices
from erd3ro.history.names import listed
from erd3ro.history.records import History, Sales

USUAL = 0.75  # of the other periods: a month that begins with a closed weekend is still whole
CUT_SHARE = 0.1  # of a day's lines, that usually come after the time at which a partial day ends
CUT_LINES = 7  # and their number: a whole day lacks so many once in a thousand


@dataclass(frozen=True)
class Trade:
    """Every line that shows the business open, also those of products that --where or --exclude left out."""

    conditions: pd.DataFrame
    groups: pd.DataFrame  # each column puts the lines into shops, or products
    lost: pd.Series  # the times of lines dropped for a missing value, by site if the file is long


def looks_like_till_lines(times: pd.Series) -> bool:
    """Several rows a day, at odd times. Hours, shifts and quarter hours are periods in their own right."""
    seen = times.drop_duplicates()
    return len(seen) >= 2 * seen.dt.normalize().nunique() and (seen != seen.dt.floor("5min")).mean() > 0.5


def sum_per(history: History, trade: Trade, per: str) -> History:
    """Each site's sums. A till has no line for what did not sell, so those zeros are put back."""
    every = trade.conditions[period := str(history.period)]
    calendar, partial = _typical(trade.conditions, period_starts(every, per), period), _partial(every, per)
    # A slow seller cannot show that its shop was shut, but all the shop's lines can.
    groups = trade.groups.assign(everything=True)
    shut = {
        (column, label): closed_periods(own, calendar.index, per)
        for column, labels in groups.items()
        for label, own in every.groupby(labels)
    }
    summed, prices, closures, zeros, unknown, cut = {}, {}, {}, 0, 0, bool(partial)
    for name, sales in history.sites.items():
        own, times = _sum(sales, period, per), sales.conditions[period]
        sold, closed = own.demand.index, closed_periods(times, calendar.index, per, sales.demand)
        closed = closed.append([shut[group] for group in groups.loc[times.index[0]].items()])
        span = calendar.loc[sold[0] : sold[-1]]
        if len(gone := span.index.intersection(closed)):
            closures[name] = gone.min()
        ends = _short_ends(times, per, 1)  # it may have opened in mid-week
        lost = trade.lost if history.labels.empty else trade.lost[trade.lost.index == name]
        unseen = np.setdiff1d(period_starts(lost, per), sold)  # which is not to have sold nothing
        span = span.drop([*partial, *ends, *closed, *unseen], errors="ignore")
        # A covariate that the site's lines do not give is that of the others' lines.
        conditions = own.conditions.reindex(span.index).fillna(span).dropna()
        kept, unknown, cut = conditions.index, unknown + len(span) - len(conditions), cut or bool(ends)
        zeros += len(kept.difference(sold))
        prices[name] = own.price.reindex(kept)
        units, out = own.demand.reindex(kept, fill_value=0), own.sold_out.reindex(kept, fill_value=False)
        summed[name] = Sales(own.price.reindex(kept, method="ffill"), units, conditions, out)
    where = f" at {listed(closures)}" * (len(history.labels) > 0 and len(closures) < len(summed))
    first = str(min(closures.values(), default=""))[:10]
    notes = {
        f"Sales were summed per {per}, at their average price, and the plan is for one {per} (--per).": True,
        f"The history covers only part of its first or last {per}, which was left out.": cut,
        f"A site has no line in a {per} in which others have ({zeros:,} in all). "
        "That counts as no sales, at its last price.": zeros,
        f"A closure{where} took out or cut short some {per}s, the first on {first}. They were left out. "
        "If it was open, add rows with 0 units.": closures,
    }
    blank = f"Dropped a site's {per} because no line gives one of its covariates ({unknown:,} in all)."
    lengths = [len(sales.demand) for sales in summed.values()]
    return replace(
        history,
        sites=summed,
        calendar=calendar[period].drop(partial),
        rows=lengths[0] if history.aligned else sum(lengths),
        notes=history.notes + [note for note, applies in notes.items() if applies],
        warnings=history.warnings + [blank] * bool(unknown) + inherited_prices(prices),
    )


def _sum(sales: Sales, period: str, per: str) -> Sales:
    starts = period_starts(sales.conditions[period], per)
    sold = sales.demand.clip(lower=0)  # a return says nothing of today's price
    paid = (sales.price * sold).groupby(starts).sum() / sold.groupby(starts).sum()
    return Sales(
        paid.fillna(sales.price.groupby(starts).mean()).round(9),  # so that equal prices stay equal
        sales.demand.groupby(starts).sum(),
        _typical(sales.conditions, starts, period),
        sales.sold_out.groupby(starts).any(),
    )


def _typical(conditions: pd.DataFrame, starts: np.ndarray, period: str) -> pd.DataFrame:
    """For each period, the mean of a number and the commonest of anything else."""
    typical = pd.DataFrame(index=np.unique(starts))
    for name, values in conditions.items():
        if name == period:
            typical[name] = typical.index
        elif pd.api.types.is_numeric_dtype(values):
            typical[name] = values.groupby(starts).mean().round(9)
        else:
            given = values.notna().to_numpy()
            typical[name] = values[given].groupby(starts[given]).agg(lambda each: each.mode().iloc[0])
    return typical


def _partial(times: pd.Series, per: str) -> list[pd.Timestamp]:
    """The first and the last period, if the history lacks some of their days or hours."""
    whole = times[~times.dt.normalize().isin(_cut_days(times))]
    return [
        *np.setdiff1d(period_starts(times, per), period_starts(whole, per)),
        *_short_ends(whole, per, USUAL),
    ]


def _cut_days(times: pd.Series) -> list[pd.Timestamp]:
    """The first day if it starts late, and the last if it ends early, beside that weekday's other lines."""
    times = times.drop_duplicates()
    days = times.dt.normalize()
    clock, cut = times - days, []
    for day, sign in (days.min(), -1), (days.max(), 1):
        alike = (days.dt.day_of_week == day.day_of_week) & days.between(days.min(), days.max(), "neither")
        beyond = sign * clock[alike] > (sign * clock[days == day]).max()
        if beyond.mean() > CUT_SHARE and beyond.sum() >= CUT_LINES * days[alike].nunique():
            cut.append(day)
    return cut


def _short_ends(times: pd.Series, per: str, share: float) -> list[pd.Timestamp]:
    """The first period if its days start later than in this share of the others; likewise the last."""
    days = times.dt.normalize().groupby(times.dt.to_period(FREQUENCIES[per]))
    first, last = days.min(), days.max()
    starts, ends = first.index.start_time, first.index.end_time
    gaps = (first - starts, 0), (ends - last, -1)
    usual = (gap.iloc[1:-1].quantile(share, interpolation="higher") for gap, _ in gaps)
    return [starts[end] for (gap, end), most in zip(gaps, usual, strict=True) if gap.iloc[end] > most]
