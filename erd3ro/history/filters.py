"""--where and --exclude, and what the rows that they leave out still show."""

from collections.abc import Mapping, Sequence

import pandas as pd

from erd3ro.history.names import beside_total, find, key, many
from erd3ro.history.table import Table

Filter = Mapping[str, object]
MIXED = 0.05  # of the days. A filter that splits fewer picks occasions, not products


def as_filter(option: str, values: Filter | None) -> Filter:
    if values and not isinstance(values, Mapping):
        raise TypeError(f'{option} maps columns to values, as in {option}={{"item": "tea"}}, not {values!r}.')
    return values or {}


def apply_filters(table: Table, where: Filter, exclude: Filter) -> pd.DataFrame:
    """Narrow the table's rows. Returns whether each row of data passes, by the position of the column.

    A filter may name a row of totals, and `where` can ask for one.
    """
    passes = pd.DataFrame(index=table.rows.union(table.totals))
    is_data = pd.Series(passes.index.isin(table.rows), passes.index)
    table.rows, table.filtered = passes.index, True
    for values, keep in (where, True), (exclude, False):
        for name, wanted in values.items():
            labels = table.labels(column := table.find(name))
            seen = sorted(labels.unique(), key=key)
            chosen = [seen[find(value, seen, f"value in column '{labels.name}'")] for value in many(wanted)]
            passes[column] = (labels.isin(chosen) == keep) & passes.get(column, True)
            is_data |= labels.isin([label for label in chosen if keep and beside_total(label) is not None])
    table.rows = table.rows[passes.all(axis=1) & is_data]
    if table.rows.empty:
        raise ValueError(f"No row of {table.name} is left after --where and --exclude. Loosen them.")
    return passes[is_data]


def trading_rows(passes: pd.DataFrame, days: pd.Series, keys: Sequence[int]) -> pd.Index:
    """The rows left out that still show a day of trade.

    `item=vase` picks products, and a day with only tea is one without a vase sold. `promotion=no` picks
    occasions, and a day that it removes is not one without sales.
    """
    removed = pd.Series(False, passes.index)
    for column in passes.columns.difference(keys):
        rest = passes.drop(columns=column).all(axis=1)
        shares = passes[column][rest].groupby(days[rest]).mean()
        if (shares[shares > 0] < 1).mean() < MIXED:
            removed |= days.isin(shares.index[shares == 0])
    return passes.index[~passes.all(axis=1) & ~removed & days.notna()]
