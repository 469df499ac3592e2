"""Transport costs: a matrix either way round, or a list of warehouse, site and cost."""

from collections.abc import Sequence

import pandas as pd

from erd3ro.history.names import find, key, listed
from erd3ro.history.table import Source, Spelling, Table, read_table
from erd3ro.history.totals import leave_out_totals

ROUTE_HEADER = ("warehouse", "site", "cost", "from", "to")
CLOSED_ROUTE = "Give a closed route a high cost."


def read_transport(source: Source, sites: list[str], spelling: Spelling) -> tuple[pd.DataFrame, list[str]]:
    """Costs as warehouses by `sites`, and notes on the reading."""
    if isinstance(source, pd.DataFrame) and not isinstance(source.index, pd.RangeIndex):
        source = source.rename_axis(source.index.name or "warehouse")
    leave_out_totals(table := read_table(source, [*sites, *ROUTE_HEADER], spelling))
    columns = [column for column in range(len(table.header)) if not table.missing(column, "label").all()]
    wanted = set(map(key, sites))
    across = [column for column in columns if key(table.header[column]) in wanted]
    down = max(columns, key=lambda column: len(wanted & set(map(key, table.labels(column)))))
    if len(across) >= len(wanted & set(map(key, table.labels(down)))):
        costs = _sites_across(table, sites, columns)
    else:
        costs = _sites_down(table, sites, down, [column for column in columns if column != down])
    if len(repeated := costs.index[costs.index.duplicated()].unique()):
        raise ValueError(f"{table.name} lists {listed(repeated)} twice. Keep one.")
    return costs.set_axis(list(sites), axis=1), table.notes


def _sites_across(table: Table, sites: Sequence[str], columns: list[int]) -> pd.DataFrame:
    chosen = [table.find(site) for site in sites]
    others = [column for column in columns if column not in chosen]
    named = [column for column in others if table.kind(column) == "label"] or others
    if not named:
        raise ValueError(f"{table.name} needs a column that names the warehouses, and one for each site.")
    _refuse_gaps(table, named[0])
    return pd.concat([_costs(table, column) for column in chosen], axis=1).set_index(table.labels(named[0]))


def _sites_down(table: Table, sites: Sequence[str], down: int, others: list[int]) -> pd.DataFrame:
    labels = table.labels(down)
    seen = list(labels.unique())
    chosen = [seen[find(site, seen, f"site in {table.name}")] for site in sites]
    table.rows = table.rows[labels.isin(chosen)]
    labels = labels[table.rows]
    named = [column for column in others if table.kind(column) == "label"]
    numeric = [column for column in others if column not in named]
    if not labels.duplicated().any() and numeric and (len(numeric) > 1 or not named):
        return pd.concat([_costs(table, column) for column in numeric], axis=1).set_index(labels).T[chosen]
    if len(others) != 2 and (len(numeric) != 1 or not named):
        raise ValueError(f"{table.name} needs a row for each warehouse and a column for each site.")
    warehouse = (named or others)[0]
    cost = next(column for column in numeric + others if column != warehouse)
    _refuse_gaps(table, warehouse)
    routes = pd.MultiIndex.from_arrays([table.labels(warehouse), labels])
    table.refuse(down, pd.Series(routes.duplicated(), table.rows), "is there twice for a warehouse. Keep one")
    costs = _costs(table, cost).set_axis(routes).unstack().loc[routes.unique(0), chosen]
    if costs.isna().any(axis=None):
        start, end = costs.isna().stack().idxmax()
        raise ValueError(f"{table.name} has no cost from '{start}' to '{end}'. {CLOSED_ROUTE}")
    return costs


def _refuse_gaps(table: Table, column: int) -> None:
    table.refuse(column, table.missing(column, "label"), "does not name a warehouse. Fill it in")


def _costs(table: Table, column: int) -> pd.Series:
    table.refuse(column, table.missing(column, "number"), f"is a missing cost. {CLOSED_ROUTE}")
    return table.costs(column)
