"""A sales history, wide or long, as the rows of each site."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

import pandas as pd

from erd3ro.history import gaps
from erd3ro.history.closures import closed_weekdays, doubtful_zeros
from erd3ro.history.filters import Filter, apply_filters, as_filter, trading_rows
from erd3ro.history.locales import calendar_for, words_of
from erd3ro.history.names import key, listed, many
from erd3ro.history.numbers import is_dash
from erd3ro.history.records import Columns, Habits, History, Sales
from erd3ro.history.table import NO_VALUE, Kind, Source, Spelling, Table, read_table
from erd3ro.history.tills import Trade, looks_like_till_lines, sum_per
from erd3ro.history.totals import leave_out_totals, subtotal_rows

MAX_CATEGORIES = 200
MOST_ROWS = 20_000  # that are searched for a forgotten product column
PRODUCT = re.compile(
    r"produ[ck]t|produit|item|arti[ck]|\b(sku|ean|upc|plu|brand|store|shop|branch|filiale)\b"
)
YES = {"1", "true", "yes", "y", "x", "sold out", "ja", "wahr", "oui", "vrai", "si", "sí"}
NO = {"0", "false", "no", "n", "nein", "falsch", "non", "faux"} | NO_VALUE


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
    where, exclude = as_filter("where", where), as_filter("exclude", exclude)
    money = columns.price or columns.revenue
    used = [*money, *columns.demand, *columns.covariates, *columns.categorical, *columns.site]
    used += [*many(columns.period), *columns.cost, *columns.sold_out, *where, *exclude]
    words = [*mentioned, *(word for values in (*where.values(), *exclude.values()) for word in many(values))]
    table = read_table(source, [str(word) for word in (*used, *words)], spelling, sheet)
    named = money, columns.demand, columns.site, many(columns.period)
    prices, demands, keys, periods = ([table.find(name) for name in names] for names in named)
    leave_out_totals(table, demands, typed := [*prices, *demands, *periods])
    gaps.fill_outline(table, [*keys, *map(table.find, [*where, *exclude])], periods, bool(columns.per))
    passes = apply_filters(table, where, exclude)
    table.warnings += leave_out_totals(table, demands, typed)  # a total may be that of the rows that are left
    table.leave_out(subtotal_rows(table.skim(demands[0], "number")))
    conditions, period = _conditions(table, columns)
    roles = [*dict.fromkeys(prices), *demands, *keys, *conditions]
    if repeated := [table.header[column] for column in roles if roles.count(column) > 1]:
        raise ValueError(f"The column '{repeated[0]}' is named twice. Each column can play one part only.")
    when = table.skim(i := table.find(period), conditions[i]) if period else table.rows.to_series()
    ordinary = {column: gaps.fill_ordinary(table, column, kind, when) for column, kind in conditions.items()}
    kinds: dict[int, Kind] = {**dict.fromkeys(prices + demands, "number"), **conditions}
    kinds.update(dict.fromkeys(keys, "label"))
    per, weekdays = _per(table, passes, kinds, period, columns.per), _weekdays(table, conditions)
    # A line's units count towards its period's sum even if a covariate is blank.
    spared, names = [i for i in conditions if per and table.header[i] != period], table.header
    missing = pd.concat([table.missing(i, kind) for i, kind in kinds.items() if i not in spared], axis=1)
    for column in () if columns.revenue else prices:  # however it is padded, a dash is no price of 0
        missing[names[column]] |= table.where(column, is_dash)
    complete = ~missing.drop(columns=[names[i] for i in demands + prices * bool(columns.revenue)]).any(axis=1)
    for column in demands:
        gaps.refuse_dashes(table, column, complete, weekdays)
    dropped = gaps.drop_missing(table, missing, per)
    frame = pd.concat([(table.known if i in spared else table.read)(i, kinds[i]) for i in kinds], axis=1)

    known = {names[column]: kind for column, kind in conditions.items()}
    _check_categories(frame, known)
    if period:
        frame = frame.sort_values(period, kind="stable")
        table.warnings += _stray_period(frame[period])
    sites, labels = _sites(table, frame, columns, list(known))
    costs = _latest_costs(table, sites, columns, period) if columns.cost else {}
    sites = _when_open(table, sites, weekdays)
    rows = len(pd.concat([sales.price for sales in sites.values()]).index.unique())
    aligned = all(len(sales.price) == rows for sales in sites.values())
    forgotten = _forgotten_column(table, set(map(table.find, used)), sites, period)
    warnings = table.warnings + doubtful_zeros(sites) + forgotten
    habits = {
        names[i]: Habits(table.marks.get(i), table.periods.get(i), ordinary[i], frame[names[i]].dropna())
        for i in conditions
    }
    history = History(
        sites, known, period, aligned, rows, dropped, table.notes, warnings, habits, labels, costs
    )
    if per:
        history = sum_per(history, _trade(table, frame, passes, keys, history), per)
    if columns.revenue:
        seen = {name: sales.price.where(sales.demand != 0) for name, sales in history.sites.items()}
        history.warnings = list(dict.fromkeys(history.warnings + gaps.inherited_prices(seen)))
    return history


def _sites(
    table: Table, frame: pd.DataFrame, columns: Columns, covariates: list[str]
) -> tuple[dict[str, Sales], pd.DataFrame]:
    """Each site's sales, and its labels in the site columns."""
    keys, money, demands = (
        [table.header[table.find(name)] for name in names]
        for names in (columns.site, columns.price or columns.revenue, columns.demand)
    )
    flags = [_flags(table, table.find(name)) for name in columns.sold_out] or [pd.Series(False, table.rows)]
    if keys:
        groups = sorted(frame.groupby(keys), key=lambda group: list(map(key, group[0])))
        parts = [(" / ".join(labels), rows, 0) for labels, rows in groups]
    else:
        groups, parts = [], [(name, frame, i) for i, name in enumerate(demands)]
    sites = {}
    for name, rows, i in parts:
        price, demand = rows[money[i % len(money)]], rows[demands[i]]
        if columns.revenue:
            # Without a sale there is no price to see, and to drop such rows would inflate demand.
            price = (price / demand.where(demand != 0)).round(9).ffill().bfill().fillna(0).rename(price.name)
        table.refuse(table.header.index(price.name), price < 0, "gives a negative price. Correct it", True)
        sites[name] = Sales(price, demand, rows[covariates], flags[i % len(flags)][rows.index])
    if len(sites) < len(parts):
        raise ValueError(f"Two sites get one name once {listed(keys)} are joined with ' / '. Rename one.")
    if columns.revenue and (frame[demands] == 0).any(axis=None):
        table.notes.append("A row without sales shows no price, so it has that of the row before it.")
    return sites, pd.DataFrame([labels for labels, _ in groups], list(sites) if keys else [], keys)


def _flags(table: Table, column: int) -> pd.Series:
    words = table.labels(column).map(key)
    table.refuse(column, ~words.isin(YES | NO), "does not say whether it sold out. Write yes or no")
    return words.isin(YES)


def _latest_costs(table: Table, sites: dict[str, Sales], columns: Columns, period: str | None) -> dict:
    """Each site's unit cost, with a warning if only the order of the rows says which is the latest."""
    unit_costs = [table.costs(table.find(name)) for name in columns.cost]
    when = pd.Series(0, table.rows)  # with a period, the rows are in order already
    if not period and (column := _first_dates(table)) is not None:
        with suppress(ValueError):  # nobody asked for these dates, so their faults stop nothing
            when = table.dates(column)
    costs, unsure = {}, []
    for i, (name, sales) in enumerate(sites.items()):
        if (seen := unit_costs[i % len(unit_costs)].reindex(sales.price.index).dropna()).empty:
            raise ValueError(f"The column '{seen.name}' has no cost for {listed([name])}. Fill it in.")
        latest = seen[when[seen.index] == when[seen.index].max()]
        costs[name] = float(latest.iloc[-1])
        unsure += [name] * (not period and latest.nunique() > 1)
    table.notes.append(f"Each site's unit cost is its latest in {listed(columns.cost)}.")
    if unsure:
        table.warnings.append(
            f"The cost of {listed(unsure, 3)} varies, and no date shows which is the latest, so that of the "
            "last row was taken. If the newest rows come first, name --period or give --unit-cost a number."
        )
    return costs


def _per(table: Table, passes: pd.DataFrame, kinds: dict, period: str | None, per: str | None) -> str | None:
    """The period to sum the rows over, if any."""
    dated = period is not None and kinds[table.find(period)] == "date"
    if per not in (None, "row") and not dated:
        raise ValueError(f"--per {per} needs the dates of the rows. Name their column with --period.")
    if per or not dated:
        return None if per == "row" else per
    with table.over(passes.index):  # a slow seller's own lines are too few to tell
        times = table.skim(table.find(str(period)), "date").dropna()
    return "day" if any(map(looks_like_till_lines, (times, times[times.index.isin(table.rows)]))) else None


def _trade(table: Table, frame: pd.DataFrame, passes: pd.DataFrame, keys: list, history: History) -> Trade:
    """The lines planned on, and those of other products, so that a filter changes no site's periods."""
    conditions = frame[list(history.kinds)]
    with table.over(passes.index):
        days = table.skim(table.find(str(history.period)), "date").dt.normalize()
        groups = passes.copy()
        for column in keys:
            groups[column] = table.labels(column)
    if len(rows := trading_rows(passes, days, keys)):
        with table.over(rows):
            others = pd.concat([table.skim(table.find(n), kind) for n, kind in history.kinds.items()], axis=1)
        for name, habits in history.habits.items():
            if habits.ordinary:
                others[name] = others[name].fillna(habits.ordinary if history.kinds[name] == "label" else 0)
        conditions = pd.concat([conditions, others])
    lost = days[passes.all(axis=1)].drop(frame.index).dropna()
    sites = [" / ".join(labels) for labels in groups.loc[lost.index, keys].to_numpy()]
    return Trade(conditions, groups.loc[conditions.index], lost.set_axis(sites))


def _first_dates(table: Table) -> int | None:
    return next((i for i, name in enumerate(table.header) if name and table.kind(i) == "date"), None)


def _weekdays(table: Table, conditions: Mapping[int, Kind]) -> pd.Series:
    """Each row's weekday, if a covariate or a date gives it."""
    for column in (i for i, kind in conditions.items() if kind == "label"):
        words = set(words_of(" ".join((labels := table.skim(column, "label")).dropna().unique())))
        if words <= calendar_for(words)[1]:
            return labels
    dates = [i for i, kind in conditions.items() if kind == "date"] or many(_first_dates(table))
    return table.skim(dates[-1], "date").dt.day_name() if dates else pd.Series("", table.rows)


def _when_open(table: Table, sites: dict[str, Sales], weekdays: pd.Series) -> dict[str, Sales]:
    closed = {name: closed_weekdays(each.demand, weekdays[each.demand.index]) for name, each in sites.items()}
    if shut := {name: rows.index[rows] for name, rows in closed.items() if rows.any()}:
        days = listed(pd.concat([weekdays[rows] for rows in shut.values()]).unique())
        where = f" at {listed(shut, 3)}" * (len(shut) < len(sites))
        table.notes.append(f"Nothing was ever sold on {days}{where}. Those rows were left out as a closure.")
    return {name: sales.rows(~closed[name]) for name, sales in sites.items()}


def _forgotten_column(table: Table, used: set[int], sites: dict[str, Sales], period: str | None) -> list[str]:
    """The unused columns that tell apart rows with very different prices, or the rows of one period."""
    each = {name: sales.price.to_frame("price") for name, sales in sites.items()}
    rows = pd.concat(each, names=["site", "row"]).reset_index()
    rows = rows.sample(min(len(rows), MOST_ROWS), random_state=0)
    rows["when"] = table.labels(table.find(period))[rows.row].to_numpy() if period else rows.row
    spread = rows.groupby("site").price.transform("mean").sub(rows.price).pow(2).sum()
    found, repeated = [], rows.duplicated(["site", "when"]).any()
    for column, name in enumerate(table.header):
        named = PRODUCT.search(key(name))
        if column in used or not name or not ((label := named or table.kind(column) == "label") or repeated):
            continue
        rows["label"] = table.labels(column)[rows.row].to_numpy()
        groups = rows.groupby(["site", "label"]).price
        left = groups.transform("mean").sub(rows.price).pow(2).sum()
        tells = label and repeated and not rows.duplicated(["site", "when", "label"]).any()
        if len(sites) < groups.ngroups <= len(rows) / 5 and (named or tells or left < spread / 2):
            found.append((left >= spread / 2, not label, left, name, listed(sorted(set(rows.label)), 3)))
    also = f" They also differ in {listed(rank[3] for rank in sorted(found)[1:])}." * (len(found) > 1)
    return [
        f"The rows differ in '{name}' ({values}), but were taken as one market. If those are products or "
        f'shops, add "{name}" to --site; if not, to --covariates.{also}'
        for *_, name, values in sorted(found)[:1]
    ]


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
            table.notes.append(f"'{table.header[column]}' holds numbers: it gives a trend, but no season.")
        return kinds, table.header[column]
    dates = [table.header[column] for column, kind in kinds.items() if kind == "date"]
    if not dates and (unused := _first_dates(table)) is not None:
        name = table.header[unused]
        table.notes.append(f"The dates in '{name}' were not used. With --period they give season and trend.")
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
        seen = frame[name].dropna().unique()
        if len(seen) > min(MAX_CATEGORIES, max(12, len(frame) / 2)):
            raise ValueError(
                f"The covariate '{name}' is text with {len(seen):,} different values ({listed(seen, 3)}): "
                "too many to learn from. If they are numbers, remove their units; if not, group them."
            )
