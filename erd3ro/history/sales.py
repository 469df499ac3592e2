"""A sales history, wide or long, as the rows of each site."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from erd3ro.history.names import find, key, listed
from erd3ro.history.table import Kind, Source, Spelling, Table, read_table

MAX_CATEGORIES = 200
Filter = Mapping[str, object]


@dataclass(frozen=True)
class Columns:
    """What the user says the columns are."""

    price: Sequence[str]
    demand: Sequence[str]
    covariates: Sequence[str] = ()
    categorical: Sequence[str] = ()
    site: str | None = None
    period: str | None = None

    def __post_init__(self) -> None:
        if not self.price or not self.demand:
            raise ValueError("Name at least one column with --price and one with --demand.")
        if self.site and (len(self.price) > 1 or len(self.demand) > 1):
            raise ValueError("With --site, give one --price column and one --demand column.")
        if len(self.price) not in (1, len(self.demand)):
            raise ValueError("Give one --price column, or one for each --demand column, in the same order.")


@dataclass(frozen=True)
class Sales:
    """One site's rows, earliest first. The period, if there is one, is among the conditions."""

    price: pd.Series
    demand: pd.Series
    conditions: pd.DataFrame


@dataclass
class History:
    """When `aligned`, the rows of all sites are the same occasions."""

    sites: dict[str, Sales]
    kinds: dict[str, Kind]
    period: str | None
    aligned: bool
    rows: int
    dropped: int
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def one_price(self) -> bool:
        first, *others = (sales.price.to_numpy() for sales in self.sites.values())
        return self.aligned and all((first == price).all() for price in others)


def many(values: object) -> list:
    """One value or several, as a list."""
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def read_history(
    source: Source,
    columns: Columns,
    spelling: Spelling,
    *,
    where: Filter | None = None,
    exclude: Filter | None = None,
    sheet: str | None = None,
    mentioned: Iterable[object] = (),
) -> History:
    """`mentioned` are other words the user expects in the file; they help to tell its code page."""
    filters = [*(where or {}).items(), *(exclude or {}).items()]
    named = [*columns.price, *columns.demand, *columns.covariates, *columns.categorical]
    named += [*filter(None, (columns.site, columns.period)), *map(str, mentioned)]
    named += [word for name, values in filters for word in (name, *many(values))]
    table = read_table(source, [str(name) for name in named], spelling, sheet)
    _filter(table, where or {}, keep=True)
    _filter(table, exclude or {}, keep=False)

    prices, demands = ([table.find(name) for name in names] for names in (columns.price, columns.demand))
    site = [table.find(columns.site)] if columns.site else []
    conditions, period = _conditions(table, columns)
    roles = [*dict.fromkeys(prices), *demands, *site, *conditions]
    if repeated := [table.header[column] for column in roles if roles.count(column) > 1]:
        raise ValueError(f"The column '{repeated[0]}' is named twice. Each column can play one part only.")
    kinds: dict[int, Kind] = dict.fromkeys(prices + demands, "number")
    kinds |= conditions
    kinds.update(dict.fromkeys(site, "label"))
    dropped, warnings = _drop_missing(table, kinds)
    frame = pd.concat([table.read(column, kind) for column, kind in kinds.items()], axis=1)
    for column in prices:
        table.refuse(
            column, frame[table.header[column]] < 0, "is a negative price. Correct or remove the row"
        )

    names = table.header
    known = {names[column]: kind for column, kind in conditions.items()}
    _check_categories(frame, known)
    if period:
        frame = frame.sort_values(period, kind="stable")
        warnings += _stray_period(frame[period])
    if site:
        groups = sorted(frame.groupby(names[site[0]]), key=lambda group: key(group[0]))
        parts = [(str(name), rows, prices[0], demands[0]) for name, rows in groups]
    else:
        parts = [(names[demand], frame, prices[i % len(prices)], demand) for i, demand in enumerate(demands)]
    sites = {name: Sales(rows[names[p]], rows[names[d]], rows[list(known)]) for name, rows, p, d in parts}
    aligned = not site or len(sites) == 1
    return History(sites, known, period, aligned, len(frame), dropped, table.notes, warnings)


def _filter(table: Table, values: Filter, keep: bool) -> None:
    everything, kept = table.rows, pd.Series(True, table.rows)
    for name, wanted in values.items():
        labels = table.labels(table.find(name))
        seen = sorted(labels.unique(), key=key)
        chosen = [seen[find(value, seen, f"value in column '{labels.name}'")] for value in many(wanted)]
        kept &= labels.isin(chosen) == keep
    table.rows = everything[kept]
    if table.rows.empty:
        raise ValueError(f"No row of {table.name} is left after --where and --exclude. Loosen them.")


def _conditions(table: Table, columns: Columns) -> tuple[dict[int, Kind], str | None]:
    """The kind of each covariate, and the period's name: the one given, else the first date among them."""
    kinds: dict[int, Kind] = {column: table.kind(column) for column in map(table.find, columns.covariates)}
    kinds.update(dict.fromkeys(map(table.find, columns.categorical), "label"))
    if columns.period:
        column = table.find(columns.period)
        kinds[column] = table.kind(column)
        if kinds[column] == "label":
            raise ValueError(
                f"The period column '{table.header[column]}' must hold dates or numbers, such as 2024-01-31 "
                f"or 17, but holds {listed(table.labels(column).unique(), 3)}."
            )
        if kinds[column] == "number":
            table.notes.append(
                f"'{table.header[column]}' holds numbers, not dates: it gives a trend, but no season."
            )
        return kinds, table.header[column]
    dates = [table.header[column] for column, kind in kinds.items() if kind == "date"]
    unused = (name for column, name in enumerate(table.header) if name and table.kind(column) == "date")
    if not dates and (name := next(unused, None)):
        table.notes.append(
            f"The dates in '{name}' were not used. Name it with --period for season and trend."
        )
    return kinds, dates[0] if dates else None


def _drop_missing(table: Table, kinds: Mapping[int, Kind]) -> tuple[int, list[str]]:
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


def _stray_period(periods: pd.Series) -> list[str]:
    """A mistyped year would bend the trend, and move the period that is planned."""
    seen = periods.drop_duplicates()
    if len(seen) < 10:
        return []
    inner = seen.iloc[-2] - seen.iloc[1]
    rows = [
        seen.index[end] for end, near in ((0, 1), (-1, -2)) if abs(seen.iloc[end] - seen.iloc[near]) > inner
    ]
    return [
        f"'{periods.name}' in row {row} is far from all other periods. Check it for a slip." for row in rows
    ]


def _check_categories(frame: pd.DataFrame, kinds: Mapping[str, Kind]) -> None:
    for name in (name for name, kind in kinds.items() if kind == "label"):
        seen = frame[name].unique()
        if len(seen) > min(MAX_CATEGORIES, max(12, len(frame) / 2)):
            raise ValueError(
                f"The covariate '{name}' is text with {len(seen):,} different values ({listed(seen, 3)}): "
                "too many to learn from. If they are numbers, remove their units; if not, group them."
            )
