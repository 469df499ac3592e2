"""What an empty cell means: the label above it, an ordinary day, a zero, or a row to drop."""

from collections.abc import Mapping, Sequence

import pandas as pd

from erd3ro.history.names import key, listed
from erd3ro.history.numbers import is_dash
from erd3ro.history.table import ERRORS, Kind, Table

BLANK = "(blank)"  # the label of the rows that have none
OUTLINE = 0.3  # of the rows. With two or more to a group, about half or more repeat a label
COMMON = 0.1  # of the rows: gaps this frequent are no accident
MANY_DASHES = 0.05  # of the rows: if they are zeros, dropping them inflates demand
FEW_ROWS = 3
RESTLESS = 0.25  # of the periods: a price that changes so often is not known from the period before
PRICE_CHANGE = 0.02  # less is rounding, or the mix of discounts


def fill_outline(table: Table, groups: Sequence[int], period: Sequence[int], summed: bool) -> None:
    """A pivot table writes a site or a date in the first of its rows only."""
    keys = list(dict.fromkeys([*groups, *period]))
    filled = {}
    for column in keys if groups or summed else ():
        empty = (cells := table.cells.iloc[:, column][table.rows]) == ""
        never_repeated = len(keys) > 1 or summed or not cells[~empty].duplicated().any()
        if empty.mean() >= OUTLINE and not empty.iloc[0] and never_repeated:
            filled[column] = cells.mask(empty).ffill()
    whole = pd.DataFrame({i: filled.get(i, table.cells.iloc[:, i][table.rows]) for i in keys})
    if filled and (not period or summed or not whole.duplicated().any()):
        for column, cells in filled.items():
            table.fill(column, cells)
        names = listed(table.header[column] for column in filled)
        table.notes.append(f"Empty cells in {names} were taken to repeat the cell above.")


def fill_ordinary(table: Table, column: int, kind: Kind, when: pd.Series) -> str | None:
    """A column of holidays or promotions is empty on ordinary days. Returns what those now hold.

    Not so a measurement, or anything that was recorded for one stretch only. An error value is unknown,
    unless the column has no other gaps than the #N/A of a look-up.
    """
    missing = table.missing(column, kind)
    gaps = missing & ~table.where(column, lambda cell: key(cell) in ERRORS)
    gaps = gaps if gaps.any() else table.where(column, lambda cell: key(cell) == "#n/a")
    if kind == "date" or gaps.sum() < max(FEW_ROWS, COMMON * len(gaps)) or missing.all():
        return None
    seen, times = table.labels(column)[~missing], when[~missing]
    changes = (seen != seen.shift()).sum()  # a campaign or two also make one stretch
    stretch = not when[gaps].between(times.min(), times.max()).any() and changes > FEW_ROWS
    if stretch or (kind == "number" and (seen.nunique() > 1 or table.has_zero(column))):
        return None
    ordinary = BLANK if kind == "label" else "0"
    table.fill(column, pd.Series(ordinary, table.rows[gaps]))
    table.notes.append(f"'{gaps.name}' is empty in {gaps.sum():,} rows, which count as {ordinary}.")
    return ordinary


def refuse_dashes(table: Table, column: int, complete: pd.Series, weekdays: pd.Series) -> None:
    """Among sales that are never 0, a dash may be 0. No matter in a row that is dropped or closed anyway."""
    dashes = table.where(column, is_dash) & table.missing(column, "number")
    dashes &= complete & ~dashes.groupby(weekdays, dropna=False).transform("all")
    if dashes.sum() >= max(FEW_ROWS, MANY_DASHES * len(dashes)) and not table.has_zero(column):
        table.refuse(column, dashes, "is ambiguous: it could be zero or unknown. Write 0, or leave it empty")


def inherited_prices(prices: Mapping[str, pd.Series]) -> list[str]:
    """A warning, if many periods without a sale (NaN here) must do with a price that has often changed."""
    doubtful = [
        name
        for name, price in prices.items()
        if price.isna().mean() >= COMMON
        and ((price / price.shift() - 1).dropna().abs() > PRICE_CHANGE).mean() >= RESTLESS
    ]
    return [
        f"Many periods at {listed(doubtful, 3)} have no sale and were given the price before them, but that "
        "price changes often. The effect of price is then biased, and the plan's price tends to be too high. "
        "Give a row for every period with the price asked, and name that column with --price."
    ] * bool(doubtful)


def drop_missing(table: Table, missing: pd.DataFrame, per: str | None) -> int:
    """Leave out the incomplete rows with a warning, and count them."""
    incomplete = table.rows[missing.any(axis=1)]
    if len(incomplete) == len(table.rows):
        raise ValueError(
            f"Every row of {table.name} has a missing value, most often in '{missing.sum().idxmax()}'. "
            "Fill it in or leave it out."
        )
    if len(incomplete):
        remedy = " If an empty cell means none, write 0 in it." * (len(incomplete) >= COMMON * len(missing))
        remedy = f" The sums per {per} lack their units: fill them in." if per else remedy
        table.warnings.append(
            f"Dropped {len(incomplete):,} of {len(table.rows):,} rows for missing values "
            f"in {listed(missing.columns[missing.any()])} (the first is row {incomplete[0]}).{remedy}"
        )
    table.rows = table.rows.difference(incomplete)
    return len(incomplete)
