"""Lining up the sites of a long file by period, for plans that treat the sites together."""

from dataclasses import replace
from functools import reduce

import pandas as pd

from erd3ro.history.names import listed
from erd3ro.history.records import History


def shares_one_price(history: History) -> bool:
    """Whether the sites always had the same price at the same time."""
    if history.aligned or not (occasions := _occasions(history)):
        return history.one_price
    prices = pd.concat([sales.price.set_axis(occasions[name]) for name, sales in history.sites.items()])
    together = prices.groupby(level=0)
    return bool(together.nunique().max() == 1 and together.size().max() >= len(history.sites))


def _occasions(history: History) -> dict[str, pd.Index]:
    """What lines the sites up: the rows of a wide file, or the periods of a long one."""
    if history.labels.empty:
        return {name: sales.price.index for name, sales in history.sites.items()}
    sites = history.sites.items() if history.period else ()
    return {name: pd.Index(sales.conditions[history.period]) for name, sales in sites}


def align(history: History) -> History:
    """Keep the periods that every site has."""
    if history.aligned:
        return history
    if not (periods := _occasions(history)):
        raise ValueError("Shipping serves the sites together, so a long file needs --period beside --site.")
    for name, seen in periods.items():
        if seen.has_duplicates:
            rows = history.sites[name].price.index[seen == seen[seen.duplicated()][0]]
            raise ValueError(
                f"Rows {rows[0]} and {rows[1]} are for the same site ({listed([name])}) and period. "
                "Remove one, sum them with --per, or pick a product with --where COLUMN=VALUE."
            )
    common = reduce(pd.Index.intersection, periods.values())
    sites = {name: sales.rows(periods[name].isin(common)) for name, sales in history.sites.items()}
    lost = sum(map(len, periods.values())) - len(common) * len(sites)
    warnings = [f"Dropped {lost:,} rows from periods in which some site is missing."] if lost else []
    return replace(
        history,
        sites=sites,
        aligned=True,
        rows=len(common) * (len(sites) if len(history.labels) else 1),
        dropped=history.dropped + lost,
        warnings=history.warnings + warnings,
    )
