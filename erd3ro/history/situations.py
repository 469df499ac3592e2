"""The situations to plan for: one, given as names and values, or a table of many."""

from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd

from erd3ro.history.names import find, key, listed
from erd3ro.history.sales import History
from erd3ro.history.table import Source, Spelling, Table, frame_table, read_table

At: TypeAlias = Mapping[str, object] | Source | None
MONTHS_IN = {30: 1, 31: 1, 90: 3, 91: 3, 92: 3, 365: 12, 366: 12}  # so many days


def read_situations(at: At, history: History, spelling: Spelling) -> tuple[pd.DataFrame, list[str]]:
    """A row for each situation, and notes on the reading. The period defaults to the next one."""
    past = pd.concat([sales.conditions for sales in history.sites.values()])
    table = _table(at, history, spelling)
    notes = table.notes if table else []
    situations = pd.DataFrame(index=table.rows if table else [1])
    given = set(map(key, table.header if table else []))
    for name, kind in history.kinds.items():
        if table and key(name) in given:
            column = table.find(name)
            table.refuse(column, table.missing(column, kind), "is missing. A situation needs every covariate")
            situations[name] = table.read(column, kind)
            if kind == "label":
                seen = sorted(past[name].unique(), key=key)
                what = f"value of '{name}' in the history"
                situations[name] = [seen[find(value, seen, what)] for value in situations[name]]
        elif name == history.period:
            situations[name] = _next_period(past[name])
            notes.append(f"--at gives no '{name}', so the plan is for the period after the last one seen.")
        elif table and not isinstance(at, Mapping):
            table.find(name)  # raises, with the nearest names
        else:
            example = describe(past[name].iloc[-1])
            raise ValueError(
                f"The plan needs a value for the covariate '{name}', as in --at \"{name}={example}\"."
            )
    unused = (
        [name for name in table.header if name and key(name) not in map(key, history.kinds)] if table else []
    )
    if unused:
        notes.append(
            f"These columns of the situations are not covariates, and were ignored: {listed(unused)}."
        )
    return situations.reset_index(drop=True), notes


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
        return read_table(at, names, spelling)
    for name, value in at.items():
        find(name, names, "covariate named by --covariates or --period")
        if value is None or not key(value):
            raise ValueError(f"--at gives no value for '{name}'. Write it as {name}=VALUE.")
    return frame_table(pd.DataFrame([dict(at)]), "--at", spelling)


def _next_period(periods: pd.Series) -> object:
    seen = periods.drop_duplicates().sort_values()
    if len(seen) == 1:
        return seen.iloc[0]
    step = seen.diff().median()
    if isinstance(step, pd.Timedelta) and (months := MONTHS_IN.get(step.days)):
        return seen.iloc[-1] + pd.DateOffset(months=months)
    return seen.iloc[-1] + step
