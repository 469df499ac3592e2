"""Rows of totals and subtotals, which would pass for enormous periods, or for sites. They must add up."""

import math
from collections.abc import Collection, Sequence
from functools import cache

import numpy as np
import pandas as pd

from erd3ro.history.names import TOTAL, beside_total, key, listed
from erd3ro.history.table import Table

ROUNDED_SUM = 1e-3  # a row that is called a total may add up rounded parts
EXACT_SUM = 1e-6  # a row that nothing calls a total must be one to the digit
NEARLY_ALL = 0.9  # of a label's rows, that must add up: one of the parts may have been edited since
LEAST_PARTS = 10  # rows with sales that subtotals must add up, to be no coincidence
MOST_PARTS = 5000  # of one subtotal; the search ends there


def leave_out_totals(
    table: Table, amounts: Sequence[int] = (), typed: Collection[int] = (), means: bool = True
) -> list[str]:
    """Leave out the rows that are called totals and add up the `amounts` (by default all numbers).

    The word alone only earns a warning, for a product can be called Acme Total. But a row is no data if the
    word stands in place of a value in a `typed` column, or of the date of a row that outsells all others.
    """
    found, warnings, columns = table.rows[:0], [], range(len(table.header))
    for column in columns:
        if not TOTAL.search("\n".join(c for c in table.distinct(column) if isinstance(c, str)).casefold()):
            continue
        named, labels = table.where(column, lambda cell: beside_total(cell) is not None), table.labels(column)
        values = (table.skim(i, "number") for i in amounts or columns if amounts or table.kind(i) == "number")
        total = sum((each.fillna(0) for each in values if each[named].count()), 0.0 * named)
        parts = total[~named].drop(found, errors="ignore")
        groups = dict(list(parts.groupby(labels.map(cache(key)))))
        dated, breaks = table.kind(column) == "date", total.index.difference(parts.index)
        for label, own in total[named].groupby(labels) if len(parts) else ():
            rest = beside_total(label)
            doubt = f"{listed([label])} (row {own.index[0]}) is not the sum of other rows"
            wholes = parts, groups.get(rest, parts), total.drop(found.union(own.index))
            if _add_up(own, wholes, breaks, means):
                found = found.union(own.index)
            elif column in typed or (dated and (not amounts or own.min() > parts.max())):
                found = found.union(own.index)
                table.warnings.append(f"{doubt}, but was left out: it is no value of '{labels.name}'.")
            elif not rest or rest in groups:
                remedy = f'If it is a total, leave it out with --exclude "{labels.name}={label}".'
                warnings.append(f"{doubt}, and was kept. {remedy}")
    table.leave_out(found)
    return warnings


def _add_up(own: pd.Series, groups: Sequence[pd.Series], breaks: pd.Index, means: bool) -> bool:
    """Whether a label's rows sum up a larger group, or each the rows between it and some other total."""
    wholes = [each.sum() for each in groups if len(each) > 1.5 * len(own)]
    wholes += [each.mean() for each in groups[:2] if means and len(own) == 1]
    running = np.r_[0, (parts := groups[0]).cumsum()]
    place = pd.Series(running[parts.index.searchsorted(own.index)], own.index)
    if (own := own[own != 0]).empty or np.isclose(own.sum(), wholes, rtol=ROUNDED_SUM).any():
        return not own.empty
    ends, slack = np.unique(running[np.r_[0, parts.index.searchsorted(breaks), -1]]), ROUNDED_SUM * own.abs()
    # Beside a slow seller every whole number is an end, so a frequent label may not reach past its next row.
    rooms = {-1: place - place.shift(fill_value=0), 1: place.shift(-1, fill_value=running[-1]) - place}
    fits = {side: (own <= rooms[side][own.index] + slack) | (len(place) < LEAST_PARTS) for side in rooms}
    starts = (place[own.index] + side * own.where(fits[side]) for side in rooms)  # above or below
    hits = (ends.searchsorted(at + slack) > ends.searchsorted(at - slack) for at in starts)
    return any(each.mean() >= NEARLY_ALL for each in hits)


def subtotal_rows(sales: pd.Series) -> pd.Index:
    """Rows, by any name or none, that add up the group above them or below them all through the file."""
    sold = sales[sales > 0]
    if len(sold) > LEAST_PARTS and math.isclose(2 * sold.iloc[-1], sales.sum(), rel_tol=EXACT_SUM):
        return sold.index[-1:]
    # A till's lines often add up by chance, as in 1, 1, 2, so the second search takes long groups only.
    searches = (_closing_rows(rows, least) for least in (2, LEAST_PARTS) for rows in (sold, sold.iloc[::-1]))
    return pd.Index(sorted(next(filter(None, searches), [])), dtype=int)


def _closing_rows(sales: pd.Series, least_parts: int) -> list[int]:
    found, sizes, size, group, groups = [], [], 0, 0.0, 0.0
    for row, value in sales.items():
        if size >= least_parts and math.isclose(value, group, rel_tol=EXACT_SUM):
            found.append(row)
            sizes.append(size)
            size, group, groups = 0, 0.0, groups + value
        elif not size and math.isclose(value, groups, rel_tol=EXACT_SUM):  # a year, after its quarters
            found.append(row)
            groups = 0.0
        elif size > MOST_PARTS:
            return []
        else:
            size, group = size + 1, group + value
    # The last group may be unfinished. Pairs alone are no evidence among a few values.
    convincing = 2 if sales.nunique() >= LEAST_PARTS else 3
    return found if sum(sizes) >= LEAST_PARTS and max(sizes) >= max(size, convincing) else []
