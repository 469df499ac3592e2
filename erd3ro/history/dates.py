"""Dates in their usual spellings. Which of day, month and year comes first is the caller's to settle."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from erd3ro.history.names import key

ORDERS = {"dmy": ["%d %m %Y", "%d %m %y"], "mdy": ["%m %d %Y", "%m %d %y"], "ymd": ["%y %m %d"]}
UNMISTAKABLE = ["%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y"]
UNMISTAKABLE += ["%Y %m", "%m %Y", "%b %Y", "%Y %b", "%b %y", "%G w %V %u"]
DAY_AND_TIME = re.compile(r"(.*?)(?:[Tt\s,]+(\d\d?:\d\d.*))?", re.DOTALL)
TIME = re.compile(r"(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?")
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|[年月日]")
MONTH = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*")


def read_dates(cells: Sequence[object], preferred: str | None = None) -> dict[str, pd.Series]:
    """The readings, by order, under which the most cells are dates. Times are local; NaT is not a date."""
    halves = (DAY_AND_TIME.fullmatch(str(cell)).groups("0:00") for cell in cells)  # type: ignore[union-attr]
    (day, days), (time, times) = (pd.factorize(np.array(half, object)) for half in zip(*halves, strict=True))
    words = pd.Index(map(_words, days), dtype=object)
    clock = pd.to_timedelta(list(map(_seconds, times)), unit="s")[time]
    readings = {order: _parse(words, UNMISTAKABLE + ORDERS[order]) for order in ORDERS}
    most = max(dates.count() for dates in readings.values())
    orders = [order for order, dates in readings.items() if dates.count() == most]
    if preferred in orders:
        orders = [str(preferred)]
    elif "ymd" in orders and not all(_rivals(readings["ymd"], readings[order]) for order in orders[:-1]):
        orders.remove("ymd")
    return {order: pd.Series(readings[order].to_numpy()[day] + clock) for order in orders}


def _rivals(year_first: pd.Series, other: pd.Series) -> bool:
    """Nearly any 31/01/24 could be in 2031. Believe it only if that gives closer dates, or months' firsts."""
    if year_first.equals(other):
        return False
    return year_first.max() - year_first.min() < other.max() - other.min() or (year_first.dt.day == 1).all()


def _parse(words: pd.Index, spellings: list[str]) -> pd.Series:
    dates = pd.Series(pd.NaT, index=range(len(words)), dtype="datetime64[s]")
    for spelling in spellings:
        unread = dates.isna().to_numpy()
        parsed = pd.to_datetime(words[unread], format=spelling, errors="coerce")
        dates[unread] = parsed.where(parsed.year > 1800).as_unit("s")
    return dates


def _words(day: str) -> str:
    """The day as words and numbers with one space between them."""
    text = key(day)
    if re.fullmatch(r"\W*\d+[.,]\d+\W*", text):
        return ""  # a decimal number, not a year and a month
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1 \2 \3", text)
    text = re.sub(r"^(\d{4})[- ]?w(\d\d?)$", r"\1 w \2 1", text)
    if quarter := re.fullmatch(r"(\d{4})\W?q([1-4])|q([1-4])\W?(\d{4})", text):
        return f"{quarter[1] or quarter[4]} {3 * int(quarter[2] or quarter[3]) - 2}"
    return " ".join(re.findall(r"\d+|[^\W\d]+", MONTH.sub(r"\1", WEEKDAY.sub(" ", text))))


def _seconds(text: str) -> float:
    if not (time := TIME.fullmatch(key(text))):
        return np.nan
    hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
    return 3600 * hour + 60 * int(time[2]) + int(time[3] or 0)
