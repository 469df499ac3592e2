"""From a till's lines to a row for each day, week or month."""

import numpy as np
import pandas as pd

from erd3ro.history.records import Sales

FREQUENCIES = {"day": "D", "week": "W", "month": "M"}  # weeks start on Monday
USUAL = 0.75  # of the other periods: a month that begins with a closed weekend is still whole


def looks_like_till_lines(times: pd.Series) -> bool:
    """Several rows a day, at odd times. Hours, shifts and quarter hours are periods in their own right."""
    seen = times.drop_duplicates()
    return len(seen) >= 2 * seen.dt.normalize().nunique() and (seen != seen.dt.floor("5min")).mean() > 0.5


def sum_per(sites: dict[str, Sales], period: str, per: str) -> tuple[dict[str, Sales], list[str]]:
    """Each site's sums, and notes. A till has no line for what did not sell, so those zeros are put back."""
    conditions = pd.concat([sales.conditions for sales in sites.values()], ignore_index=True)
    starts = _starts(conditions[period], per)
    calendar = _typical(conditions, starts, period)
    partial = _partial(conditions[period], per)
    summed, zeros = {}, 0
    for name, sales in sites.items():
        own = _sum(sales, period, per)
        on_sale = calendar.loc[own.demand.index[0] : own.demand.index[-1]].drop(partial, errors="ignore")
        zeros += len(on_sale.index.difference(own.demand.index))
        summed[name] = Sales(
            own.price.reindex(on_sale.index, method="ffill"),
            own.demand.reindex(on_sale.index, fill_value=0),
            own.conditions.reindex(on_sale.index).fillna(on_sale),
            own.sold_out.reindex(on_sale.index, fill_value=False),
        )
    notes = [f"Sales were summed per {per}, at their average price, and the plan is for one {per} (--per)."]
    if partial:
        notes.append(f"The history covers only part of its first or last {per}, which was left out.")
    if zeros:
        notes.append(
            f"{zeros:,} times a site has no line in a {per} in which others have. "
            "That counts as no sales, at its last price."
        )
    return summed, notes


def _starts(times: pd.Series, per: str) -> np.ndarray:
    return times.dt.to_period(FREQUENCIES[per]).dt.start_time.to_numpy()


def _sum(sales: Sales, period: str, per: str) -> Sales:
    starts = _starts(sales.conditions[period], per)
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
            typical[name] = values.groupby(starts).agg(lambda each: each.mode().iloc[0])
    return typical


def _partial(times: pd.Series, per: str) -> list[pd.Timestamp]:
    """The first period if its rows start later than is usual, and the last if they end earlier."""
    days = times.dt.normalize().groupby(times.dt.to_period(FREQUENCIES[per]))
    first, last = days.min(), days.max()
    starts, ends = first.index.start_time, first.index.end_time
    gaps = (first - starts, 0), (ends - last, -1)
    usual = (gap.iloc[1:-1].quantile(USUAL, interpolation="higher") for gap, _ in gaps)
    return [starts[end] for (gap, end), most in zip(gaps, usual, strict=True) if gap.iloc[end] > most]
