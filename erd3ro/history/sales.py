"""A sales history, wide or long, as the rows of each site."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from erd3ro.history import gaps
from erd3ro.history.names import find, key, listed
from erd3ro.history.records import Columns, Habits, History, Sales
from erd3ro.history.table import NO_VALUE, Kind, Source, Spelling, Table, read_table
from erd3ro.history.tills import looks_like_till_lines, sum_per
from erd3ro.history.totals import beside_total

MAX_CATEGORIES = 200
EXACT_SUM = 1e-6  # a row that nothing calls a total must be one to the digit
ROUNDED_SUM = 1e-3  # one that is called so may add up rounded parts
MOST_ROWS = 20_000  # that are searched for a forgotten product column
PRODUCT = re.compile(
    r"produ[ck]t|produit|item|arti[ck]|\b(sku|ean|upc|plu|brand|store|shop|branch|filiale)\b"
)
YES = {"1", "true", "yes", "y", "x", "sold out", "ja", "wahr", "oui", "vrai", "si", "sí"}
NO = {"0", "false", "no", "n", "nein", "falsch", "non", "faux"} | NO_VALUE
Filter = Mapping[str, object]


def many(values: object) -> list:
    """One value or several, as a list; None is none."""
    if values is None:
        return []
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
    where, exclude = where or {}, exclude or {}
    money = columns.price or columns.revenue
    used = [*money, *columns.demand, *columns.covariates, *columns.categorical, *columns.site]
    used += [*many(columns.period), *columns.cost, *columns.sold_out, *where, *exclude]
    words = [*mentioned, *(word for values in (*where.values(), *exclude.values()) for word in many(values))]
    table = read_table(source, [str(word) for word in (*used, *words)], spelling, sheet)
    keys, period_column = (
        list(map(table.find, columns.site)),
        [*map(table.find, many(columns.period)), None][0],
    )
    gaps.fill_outline(table, [*keys, *map(table.find, [*where, *exclude])], period_column, bool(columns.per))
    _filter(table, where, exclude)

    prices, demands = ([table.find(name) for name in names] for names in (money, columns.demand))
    conditions, period = _conditions(table, columns)
    roles = [*dict.fromkeys(prices), *demands, *keys, *conditions]
    if repeated := [table.header[column] for column in roles if roles.count(column) > 1]:
        raise ValueError(f"The column '{repeated[0]}' is named twice. Each column can play one part only.")
    ordinary = {column: gaps.fill_ordinary(table, column, kind) for column, kind in conditions.items()}
    for column in demands:
        gaps.refuse_dashes(table, column)
    kinds: dict[int, Kind] = dict.fromkeys(prices + demands, "number")
    kinds |= conditions
    kinds.update(dict.fromkeys(keys, "label"))
    dropped, warnings = gaps.drop_missing(table, kinds)
    frame = pd.concat([table.read(column, kind) for column, kind in kinds.items()], axis=1)

    names = table.header
    known = {names[column]: kind for column, kind in conditions.items()}
    _check_categories(frame, known)
    frame = _without_sums(table, frame, [names[column] for column in keys], names[demands[0]])
    if period:
        frame = frame.sort_values(period, kind="stable")
        warnings += _stray_period(frame[period])
    sites, costs, labels = _sites(table, frame, columns, list(known))
    warnings += _forgotten_column(table, set(map(table.find, used)), sites, period)
    habits = {names[i]: Habits(table.marks.get(i), table.periods.get(i), ordinary[i]) for i in conditions}
    aligned = not keys or len(sites) == 1
    history = History(
        sites, known, period, aligned, len(frame), dropped, table.notes, warnings, habits, labels, costs
    )
    return _summed(history, columns.per)


def _sites(
    table: Table, frame: pd.DataFrame, columns: Columns, covariates: list[str]
) -> tuple[dict[str, Sales], dict[str, float], pd.DataFrame]:
    """Each site's sales, its latest unit cost, and its labels in the site columns."""
    keys, money, demands = (
        [table.header[table.find(name)] for name in names]
        for names in (columns.site, columns.price or columns.revenue, columns.demand)
    )
    flags = [_flags(table, table.find(name)) for name in columns.sold_out] or [pd.Series(False, table.rows)]
    unit_costs = [_costs(table, table.find(name)) for name in columns.cost]
    if keys:
        groups = sorted(frame.groupby(keys), key=lambda group: list(map(key, group[0])))
        parts = [(" / ".join(labels), rows, 0) for labels, rows in groups]
    else:
        groups, parts = [], [(name, frame, i) for i, name in enumerate(demands)]
    sites, costs = {}, {}
    for name, rows, i in parts:
        price, demand = rows[money[i % len(money)]], rows[demands[i]]
        if columns.revenue:
            # Without a sale there is no price to see, and to drop such rows would inflate demand.
            price = (price / demand.where(demand != 0)).round(9).ffill().bfill().fillna(0).rename(price.name)
        table.refuse(
            table.header.index(price.name), price < 0, "gives a negative price. Correct or remove the row"
        )
        sites[name] = Sales(price, demand, rows[covariates], flags[i % len(flags)][rows.index])
        if unit_costs:
            if (seen := unit_costs[i % len(unit_costs)].reindex(rows.index).dropna()).empty:
                raise ValueError(f"The column '{seen.name}' has no cost for {listed([name])}. Fill it in.")
            costs[name] = float(seen.iloc[-1])
    if len(sites) < len(parts):
        raise ValueError(f"Two sites get one name once {listed(keys)} are joined with ' / '. Rename one.")
    if columns.revenue and (frame[demands] == 0).any(axis=None):
        table.notes.append("A row without sales shows no price, so it has that of the row before it.")
    if unit_costs:
        table.notes.append(f"Each site's unit cost is its latest in {listed(columns.cost)}.")
    return sites, costs, pd.DataFrame([labels for labels, _ in groups], list(sites) if keys else [], keys)


def _flags(table: Table, column: int) -> pd.Series:
    words = table.labels(column).map(key)
    table.refuse(
        column, ~words.isin(YES | NO), "does not say whether it sold out. Write yes or no, or 1 or 0"
    )
    return words.isin(YES)


def _costs(table: Table, column: int) -> pd.Series:
    """A row without a cost still shows demand."""
    everything, table.rows = table.rows, table.rows[~table.missing(column, "number")]
    costs, table.rows = table.numbers(column), everything
    table.refuse(column, costs < 0, "is a negative cost. Correct it")
    return costs


def _summed(history: History, per: str | None) -> History:
    if history.period is None or history.kinds[history.period] != "date":
        if per not in (None, "row"):
            raise ValueError(f"--per {per} needs the dates of the rows. Name their column with --period.")
        return history
    times = pd.concat([sales.conditions[history.period] for sales in history.sites.values()])
    if per is None and looks_like_till_lines(times):
        per = "day"
    if per is None or per == "row":
        return history
    sites, notes = sum_per(history.sites, history.period, per)
    lengths = [len(sales.demand) for sales in sites.values()]
    rows = lengths[0] if history.aligned else sum(lengths)
    return replace(history, sites=sites, rows=rows, notes=history.notes + notes)


def _filter(table: Table, where: Filter, exclude: Filter) -> None:
    """A filter may name a row of totals, and `where` can ask for one."""
    kept = pd.Series(True, table.rows.union(table.totals))
    is_data = pd.Series(kept.index.isin(table.rows), kept.index)
    table.rows = kept.index
    for values, keep in (where, True), (exclude, False):
        for name, wanted in values.items():
            labels = table.labels(table.find(name))
            seen = sorted(labels.unique(), key=key)
            chosen = [seen[find(value, seen, f"value in column '{labels.name}'")] for value in many(wanted)]
            kept &= labels.isin(chosen) == keep
            is_data |= labels.isin([label for label in chosen if keep and beside_total(label) is not None])
    table.rows = table.rows[kept & is_data]
    if table.rows.empty:
        raise ValueError(f"No row of {table.name} is left after --where and --exclude. Loosen them.")


def _without_sums(table: Table, frame: pd.DataFrame, keys: Sequence[str], demand: str) -> pd.DataFrame:
    """Totals that only arithmetic shows: a last row by any name, and a site called Total."""
    sales = frame[demand]
    if (sales > 0).sum() > 10 and np.isclose(2 * sales.iloc[-1], sales.sum(), rtol=EXACT_SUM):
        table.notes.append(
            f"Row {frame.index[-1]} of {table.name} is the total of the rest and was left out."
        )
        frame = frame.iloc[:-1]
    for name in keys:
        total = frame[name].isin([label for label in frame[name].unique() if beside_total(label) == ""])
        if total.any() and np.isclose(
            frame[demand][total].sum(), frame[demand][~total].sum(), rtol=ROUNDED_SUM
        ):
            table.notes.append(
                f"{listed(frame[name][total].unique())} is the sum of the rest and was left out."
            )
            frame = frame[~total]
    return frame


def _forgotten_column(table: Table, used: set[int], sites: dict[str, Sales], period: str | None) -> list[str]:
    """An unused column that tells apart rows with very different prices, or the rows of one period."""
    parts = {
        name: pd.DataFrame(
            {"price": sales.price, "when": sales.conditions[period] if period else sales.price.index}
        )
        for name, sales in sites.items()
    }
    rows = pd.concat(parts, names=["site", "row"]).reset_index()
    rows = rows.sample(min(len(rows), MOST_ROWS), random_state=0)
    spread = rows.groupby("site").price.transform("mean").sub(rows.price).pow(2).sum()
    for column, name in enumerate(table.header):
        named = PRODUCT.search(key(name))
        if column in used or not name or not (named or table.kind(column) == "label"):
            continue
        rows["label"] = table.labels(column)[rows.row].to_numpy()
        groups = rows.groupby(["site", "label"]).price
        if len(sites) < groups.ngroups <= len(rows) / 5:
            apart = groups.transform("mean").sub(rows.price).pow(2).sum() < spread / 2
            repeats = (
                rows.duplicated(["site", "when"]).any()
                and not rows.duplicated(["site", "when", "label"]).any()
            )
            if named or apart or repeats:
                return [
                    f"The rows differ in '{name}' ({listed(sorted(rows.label.unique()), 3)}), but were "
                    f'taken as one market. If those are products or shops, add "{name}" to --site; '
                    "if not, to --covariates."
                ]
    return []


def _conditions(table: Table, columns: Columns) -> tuple[dict[int, Kind], str | None]:
    """The kind of each covariate, and the period's name: the one given, else the first date among them."""
    kinds: dict[int, Kind] = {column: table.kind(column) for column in map(table.find, columns.covariates)}
    kinds.update(dict.fromkeys(map(table.find, columns.categorical), "label"))
    if columns.period:
        column = table.find(columns.period)
        table.periods[column] = None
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
