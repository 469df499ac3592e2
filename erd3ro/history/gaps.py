"""What an empty cell means: the label above it, an ordinary day, a zero, or a row to drop."""

from collections.abc import Mapping, Sequence

import pandas as pd

from erd3ro.history.names import listed
from erd3ro.history.table import Kind, Table

BLANK = "(blank)"  # the label of the rows that have none
OUTLINE = 0.3  # of the rows. With two or more to a group, about half or more repeat a label
COMMON = 0.1  # of the rows: gaps this frequent are no accident
MANY_DASHES = 0.05  # of the rows: if they are zeros, dropping them inflates demand
FEW_ROWS = 3
RESTLESS = 0.25  # of the periods: a price that changes so often is not known from the period before
PRICE_CHANGE = 0.02  # less is rounding, or the mix of discounts


def fill_outline(table: Table, groups: Sequence[int], period: int | None, summed: bool) -> None:
    """A pivot table writes a site or a date in the first of its rows only."""
    keys = [*dict.fromkeys(groups), *([] if period is None or period in groups else [period])]
    filled = {}
    for column in keys if groups or summed else ():
        cells = table.cells.iloc[:, column][table.rows]
        empty = cells == ""
        never_repeated = len(keys) > 1 or summed or not cells[~empty].duplicated().any()
        if empty.mean() >= OUTLINE and not empty.iloc[0] and never_repeated:
            filled[column] = cells.mask(empty).ffill()
    whole = pd.DataFrame({key: filled.get(key, table.cells.iloc[:, key][table.rows]) for key in keys})
    if filled and (period is None or summed or not whole.duplicated().any()):
        for column, cells in filled.items():
            table.fill(column, cells)
        names = listed(table.header[column] for column in filled)
        table.notes.append(f"Empty cells in {names} were taken to repeat the cell above.")


def fill_ordinary(table: Table, column: int, kind: Kind) -> str | None:
    """A column of holidays or promotions is empty on ordinary days. Returns what those now hold."""
    gaps = table.missing(column, kind)
    if kind == "date" or gaps.sum() < max(FEW_ROWS, COMMON * len(gaps)) or gaps.all():
        return None
    if kind == "number":
        if table.has_zero(column):
            return None
        if table.labels(column)[~gaps].nunique() > 1:
            table.refuse(
                column,
                gaps & (gaps.mean() > 0.5),
                "is ambiguous, like most of the column: it could be zero or unknown. "
                "Write 0 where there was none, or remove such rows",
            )
            return None
    ordinary = BLANK if kind == "label" else "0"
    table.fill(column, pd.Series(ordinary, table.rows[gaps]))
    table.notes.append(
        f"'{table.header[column]}' is empty in {gaps.sum():,} rows, which count as {ordinary}."
    )
    return ordinary


def refuse_dashes(table: Table, column: int) -> None:
    """Among sales that are never 0, a dash may well be how 0 is written."""
    dashes = table.dashes(column) & table.missing(column, "number")
    if dashes.sum() >= max(FEW_ROWS, MANY_DASHES * len(dashes)) and not table.has_zero(column):
        table.refuse(
            column, dashes, "is ambiguous: it could be zero or unknown. Write 0, or leave the cell empty"
        )


def inherited_prices(prices: Mapping[str, pd.Series]) -> list[str]:
    """A warning, if many periods without a sale (NaN here) must do with a price that has often changed."""
    doubtful = [
        name
        for name, price in prices.items()
        if price.isna().mean() >= COMMON
        and ((price / price.shift() - 1).dropna().abs() > PRICE_CHANGE).mean() >= RESTLESS
    ]
    warning = (
        f"Many periods at {listed(doubtful, 3)} have no sale and were given the price before them, but that "
        "price changes often. The effect of price is then biased, and the plan's price tends to be too high. "
        "Give a row for every period with the price asked, and name that column with --price."
    )
    return [warning] * bool(doubtful)


def drop_missing(table: Table, kinds: Mapping[int, Kind]) -> tuple[int, list[str]]:
    """Leave out the incomplete rows. Returns their number, and a warning."""
    missing = pd.concat([table.missing(column, kind) for column, kind in kinds.items()], axis=1)
    incomplete = table.rows[missing.any(axis=1)]
    if len(incomplete) == len(table.rows):
        raise ValueError(
            f"Every row of {table.name} has a missing value, most often in '{missing.sum().idxmax()}'. "
            "Fill it in or leave it out."
        )
    if incomplete.empty:
        return 0, []
    warning = (
        f"Dropped {len(incomplete):,} of {len(table.rows):,} rows for missing values "
        f"in {listed(missing.columns[missing.any()])} (the first is row {incomplete[0]})."
    )
    table.rows = table.rows.difference(incomplete)
    return len(incomplete), [warning]
