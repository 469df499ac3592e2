"""The situations to plan for: one, given as names and values, or a table of many."""

from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd

from erd3ro.history.grid import frame_grid
from erd3ro.history.names import find, key, listed
from erd3ro.history.records import History
from erd3ro.history.table import NO_LABEL, Source, Spelling, Table, read_table
from erd3ro.history.totals import leave_out_totals

At: TypeAlias = Mapping[str, object] | Source | None
MONTHS_IN = {30: 1, 31: 1, 90: 3, 91: 3, 92: 3, 365: 12, 366: 12}  # so many days


def read_situations(at: At, history: History, spelling: Spelling) -> tuple[pd.DataFrame, list[str]]:
    """A row for each situation, and notes on the reading. The period defaults to the next one.

    If the table names the sites, a covariate in which they differ has a column `name[site]` for each.
    """
    past = pd.concat([sales.conditions for sales in history.sites.values()])
    table = _table(at, history, spelling)
    notes = table.notes if table else []
    situations = pd.DataFrame(index=table.rows if table else [1])
    given = set(map(key, table.header if table else []))
    for name, kind in history.kinds.items():
        if table and key(name) in given:
            column, habits = table.find(name), history.habits[name]
            if habits.ordinary:
                table.fill(column, pd.Series(habits.ordinary, table.rows[table.missing(column, kind)]))
            if habits.decimal_mark == ",":
                table.point_by_default = False  # 2.500 was 2500 in the history
            if kind == "date":
                table.periods[column] = habits.period_unit
            table.refuse(column, table.missing(column, kind), "is missing. A situation needs every covariate")
            situations[name] = table.read(column, kind)
            if kind == "label":
                seen = sorted(set(habits.values), key=key)
                what = f"value of '{name}' in the history"
                situations[name] = [seen[find(value, seen, what)] for value in situations[name]]
        elif name == history.period:
            situations[name] = _next_period(past[name] if history.calendar is None else history.calendar)
            notes.append(f"--at gives no '{name}', so the plan is for the period after the last one seen.")
        elif table and not isinstance(at, Mapping):
            table.find(name)  # raises, with the nearest names
        else:
            example = f'--at "{name}={describe(past[name].iloc[-1])}"'
            raise ValueError(f"The plan needs a value for the covariate '{name}', as in {example}.")
    keys = [name for name in history.labels if key(name) in given]
    known = set(map(key, [*history.kinds, *keys]))
    if table and (unused := [name for name in table.header if name and key(name) not in known]):
        notes.append(f"The situations' columns {listed(unused)} are not covariates, and were ignored.")
    if table and keys:
        situations = _by_site(situations, table, history.labels[keys], history.warnings)
    return situations.reset_index(drop=True), notes


def _by_site(
    situations: pd.DataFrame, table: Table, sites: pd.DataFrame, warnings: list[str]
) -> pd.DataFrame:
    """Each site's first row is the first situation, and so on. Rows for other sites are ignored."""
    labels = pd.concat([table.labels(table.find(name)) for name in sites], axis=1).map(key)
    own = {site: situations[(labels == list(map(key, row))).all(axis=1)] for site, row in sites.iterrows()}
    most = max(1, *map(len, own.values()))
    if short := [site for site, rows in own.items() if len(rows) < most]:
        warnings.append(
            f"{table.name} names sites, but lacks rows for {listed(short)}. So each row was taken as a "
            "situation for every site. To plan each site for its own rows, give all the same number."
        )
        return situations
    columns: dict[str, object] = {}
    for name in situations:
        each = {f"{name}[{site}]": rows[name].to_numpy() for site, rows in own.items()}
        first, *others = each.values()
        columns |= {name: first} if all((first == other).all() for other in others) else each
    return pd.DataFrame(columns)


def describe(value: object) -> str | float:
    """A condition's value as text or a plain number."""
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return value if isinstance(value, str) else float(value)  # type: ignore[arg-type]


def _table(at: At, history: History, spelling: Spelling) -> Table | None:
    if at is None or (isinstance(at, Mapping) and not at):
        return None
    names = list(history.kinds)
    if not names:
        raise ValueError("--at gives values of covariates, but none are named. Name them with --covariates.")
    if not isinstance(at, Mapping):
        leave_out_totals(table := read_table(at, names, spelling), means=False)  # an average day is a case
        return table
    values = {}
    for name, value in at.items():
        covariate = names[find(name, names, "covariate named by --covariates or --period")]
        ordinary = history.habits[covariate].ordinary
        empty = value is None or key(value) in NO_LABEL
        if empty and not ordinary:
            raise ValueError(f"--at gives no value for '{name}'. Write it as {name}=VALUE.")
        values[name] = ordinary if empty else value
    return Table("--at", frame_grid(pd.DataFrame([values]), "--at"), spelling)


def _next_period(periods: pd.Series) -> object:
    seen = periods.drop_duplicates().sort_values()
    if len(seen) == 1:
        return seen.iloc[0]
    step = seen.diff().median()
    if isinstance(step, pd.Timedelta) and (months := MONTHS_IN.get(step.days)):
        return seen.iloc[-1] + pd.DateOffset(months=months)
    if step == pd.Timedelta(days=1) and len(seen) > 2 * 7:  # the next weekday on which there is trade
        step = pd.offsets.CustomBusinessDay(weekmask=[day in set(seen.dt.day_of_week) for day in range(7)])
    return seen.iloc[-1] + step
