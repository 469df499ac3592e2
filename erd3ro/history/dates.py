"""Dates and periods in their usual spellings. The order of day, month and year is the caller's to settle."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import compress

import numpy as np
import pandas as pd

from erd3ro.history.locales import calendar_for, in_plain_form, words_of
from erd3ro.history.names import beside_total, key, tidy

ORDERS = {"dmy": ["%d %m %Y", "%d %m %y"], "mdy": ["%m %d %Y", "%m %d %y"], "ymd": ["%y %m %d"]}
UNMISTAKABLE = ["%Y %m %d", "%d m%m %Y", "m%m %d %Y", "%Y m%m %d", "%d m%m %y", "m%m %d %y"]  # m3 is March
UNMISTAKABLE += ["%Y %m", "%m %Y", "m%m %Y", "%Y m%m", "m%m %y"]
DAY_AND_TIME = re.compile(r"(.*?)(?:[Tt\s,]+(\d\d?:\d\d.*))?", re.DOTALL)
ZONE = r"[a-z/ ]*(?:[+-]\d\d?(?::?\d\d)?)?[a-z/ ()\[\]]*"
TIME = re.compile(rf"(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([ap])\.? ?m\b\.?)?{ZONE}")
FIRST_OF_A_RANGE = re.compile(r"^(\d+([-./])\d+\2\d+)(?: ?[-/] ?| to )\d+\2\d+\2\d+$")
FILLERS = {"st", "nd", "rd", "th", "er", "of", "de", "del", "d", "r", "г", "fy", "年", "月", "日"}
WEEK = r"w|wk|week|[ck]w|(?:kalender)?woche|s|sem|semaine|semana|settimana|v|vecka|uge|uke|vko|viikko"
UNITS = {"week": WEEK, "quarter": r"[qtk]|qtr|quarter|quartal|trim|trimestre", "month": r"m|month|monat"}
YEAR = r"(?P<year>(?:19|20)\d\d)"
YEAR_AND_NUMBER = [re.compile(rf"{YEAR}[-/., ]?(?P<n>\d\d?)"), re.compile(rf"(?P<n>\d\d?)[-/., ]?{YEAR}")]
SHORT_YEAR = re.compile(r"(\d\d?)[-/.,](\d\d)")
PACKED = re.compile(r"^(\d\d?)(\d\d)((?:19|20)?\d\d)$")  # stored as a number, 010124 has lost its first 0
DATE_LIKE = re.compile(rf"(?=.*\b\d\d?(?!\d))(?=.*{YEAR})|(?:\D*\d\d?\D){{2}}\D*\d")
DENSE = 0.75  # the share that is no chance: of 310124's kin that are days, or of the months that 01.22's fill
MOST_YEARS = 25  # with more, the 22 of 01/22 is a day
SERIAL = re.compile(r"[345]\d{4}([.,]\d+)?")


def read_dates(
    cells: Sequence[object], preferred: str | None = None, sure: bool = False
) -> dict[str, pd.Series]:
    """The readings, by order, under which the most cells are dates. Times are local; NaT is not a date.

    To try every locale takes seconds. It is done if words are left unread, or may be a foreign "p.m.", in
    cells that look like dates or are `sure` to be periods.
    """
    texts = list(map(str, cells))
    dates = next(iter((readings := _readings(texts, preferred)).values()))
    wordy = np.array([bool(re.search(r"(?=.*\d).*[^\d./,:+TZ-]", text)) for text in texts], bool)
    shapes = {
        re.sub(r"\d", "0", text): text for text in compress(texts, wordy) if sure or DATE_LIKE.match(text)
    }
    if shapes and (dates[wordy].isna().any() or dates.dropna().dt.hour.between(1, 12).all()):
        samples = [text for text in shapes.values() if beside_total(text) is None]
        return _readings(in_plain_form(texts, samples), preferred) if samples else readings
    return readings


def _readings(cells: Sequence[str], preferred: str | None) -> dict[str, pd.Series]:
    halves = (DAY_AND_TIME.fullmatch(cell).groups("0:00") for cell in cells)  # type: ignore[union-attr]
    (day, days), (time, times) = (pd.factorize(np.array(half, object)) for half in zip(*halves, strict=True))
    words = pd.Index(_in_numbers(list(map(_words, days))), dtype=object)
    clock = pd.to_timedelta(list(map(_seconds, times)), unit="s")[time]
    readings = {order: _parse(words, UNMISTAKABLE + ORDERS[order]) for order in ORDERS}
    most = max(dates.count() for dates in readings.values())
    orders = [order for order, dates in readings.items() if dates.count() == most]
    if preferred in orders:
        orders = [str(preferred)]
    elif "ymd" in orders and not all(_rivals(readings["ymd"], readings[order]) for order in orders[:-1]):
        orders.remove("ymd")
    return {order: pd.Series(readings[order].to_numpy()[day] + clock) for order in orders}


def spell_out(cells: Sequence[object], unit: str | None, epoch: str) -> tuple[list[object], str | None]:
    """Periods that look like numbers, as dates; and the `unit` that the 5 of 202405 or 05.2024 counts.

    45322 is a spreadsheet's count of days from its `epoch`, and 310124 a day without its separators.
    """
    texts = _as_typed(list(map(tidy, cells)))
    if unit == "day" or _are_packed_days(texts):
        return [PACKED.sub(r"\1-\2-\3", text) for text in texts], "day"
    texts = _with_centuries(texts, unit)
    pairs = max(([form.fullmatch(text) for text in texts] for form in YEAR_AND_NUMBER), key=_count)
    numbers = {int(pair["n"]) for pair in pairs if pair}
    figures = [text for text in texts if any(map(str.isdigit, text))]
    serials = all(map(SERIAL.fullmatch, figures)) and (len(figures) > 1 or unit != "month")  # 42015 is a day
    if serials or 2 * _count(pairs) < len(figures) or _are_plain(pairs, texts):
        days = [float(text.replace(",", ".")) if SERIAL.fullmatch(text) else None for text in texts]
        spelt = (pd.Timestamp(epoch) + pd.Timedelta(days=day).round("s") if day else None for day in days)
        return [day or text for day, text in zip(spelt, texts, strict=True)], unit
    if unit is None:
        short = numbers == {1, 2, 3, 4} and all(len(pair["n"]) == 1 for pair in pairs if pair)
        # A single 13 among months is a slip.
        unit = "week" if sum(n > 12 for n in numbers) > 1 else "quarter" if short else "month"
    both = zip(pairs, texts, strict=True)
    return [f"{pair['year']} {unit} {pair['n']}" if pair else text for pair, text in both], unit


def _are_packed_days(texts: list[str]) -> bool:
    """Whether in some order nearly all are days, within a span of years that a history may have."""
    figures = [text for text in texts if text.isdigit()]
    other_periods = re.compile(rf"{YEAR}\d\d?|\d\d?(?:19|20)\d\d|{SERIAL.pattern}")  # 202401, 012024, 45322
    if not figures or not all(map(PACKED.fullmatch, figures)):
        return False
    words = pd.Index([PACKED.sub(r"\1 \2 \3", text) for text in figures])
    days = [_parse(words, spellings).sort_values() for spellings in ORDERS.values()]
    if all(map(other_periods.fullmatch, figures)):  # as do 200131 and 32023, but days run on for over a month
        steps = (each.diff().dt.days for each in days if each.notna().all())
        return any(each.max() <= 14 and each.sum() > 31 for each in steps)
    return any(d.notna().mean() >= DENSE and d.max().year - d.min().year < MOST_YEARS for d in days)


def _as_typed(texts: list[str]) -> list[str]:
    """Stored as numbers, 202401 has gained a .0, and 2024.10, 1.2020 and 1.20 have lost their last 0."""
    texts = [re.sub(r"^(\d{5,8})[.,]0+$", r"\1", text) for text in texts]
    for whole, cut in (
        (r"\d{4}[.,]0\d", r"\d{4}[.,]\d"),
        (r"\d\d?[.,]\d{4}", r"\d\d?[.,]\d{3}"),
        (r"\d\d?[.,]\d\d", r"\d\d?[.,]\d"),
    ):
        if any(map(re.compile(whole).fullmatch, texts)):
            texts = [text + "0" * bool(re.fullmatch(cut, text)) for text in texts]
    return texts


def _with_centuries(texts: list[str], unit: str | None) -> list[str]:
    """01.22 or 22/01 as 2022-01, if that makes the column a run of months or weeks."""
    pairs = {text: (int(m[1]), int(m[2])) for text in texts if (m := SHORT_YEAR.fullmatch(text))}
    if len(pairs) < (1 if unit else 2):
        return texts

    def density(reading: dict[str, tuple[int, int]]) -> float:
        numbers, years = np.array(list(set(reading.values()))).T
        weekly = unit == "week" or (unit is None and numbers.max() >= 52)
        if numbers.min() < 1 or numbers.max() > (53 if weekly else 12) or np.ptp(years) > MOST_YEARS:
            return 0
        return len(years) / (np.ptp(years * (52 if weekly else 12) + numbers) + 1)

    best = max(pairs, {text: (n, year) for text, (year, n) in pairs.items()}, key=density)
    if not density(best) or (density(best) < DENSE and unit is None):
        return texts
    spelt = {text: f"{2000 + year}-{n:02}" for text, (n, year) in best.items()}
    return [spelt.get(text, text) for text in texts]


def _are_plain(pairs: Sequence[re.Match[str] | None], texts: Sequence[str]) -> bool:
    """Whether they only resemble periods, like the fractional year 2024.25 or the count of days 19720."""
    numbers, years = ({int(pair[part]) for pair in pairs if pair} for part in ("n", "year"))
    most = max(numbers, default=0)
    if not 0 < most <= 53 or any(re.fullmatch(rf"{YEAR}(0|[.,]00?)?", text) for text in texts):
        return True
    return len(years) > 2 and 13 < most <= 31  # days, for weeks would reach the year's end


def _count(matches: Sequence[object]) -> int:
    return sum(map(bool, matches))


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


def _words(day: str) -> list[str]:
    text = FIRST_OF_A_RANGE.sub(r"\1", key(day))
    if re.fullmatch(r"\W*\d+[.,]\d+\W*|\D*", text):
        return []  # a decimal number is not a year and a month
    if re.fullmatch(r"\d+ m\d+ \d+", text):
        return text.split()  # from `in_plain_form`
    words = words_of(re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1 \2 \3", text))
    return _numbered_period(" ".join(word for word in words if word not in FILLERS)).split()


def _numbered_period(text: str) -> str:
    """The first day of "KW 5 2024", "2024 Q1" or "1 Quartal 2024". Weeks are those of ISO 8601."""
    for unit, word in UNITS.items():
        for form in (
            "(?P<year>{y}) (?:{w}) {n}",
            "(?:{w}) {n} (?P<year>{y})",
            r"{n} (?:{w}) (?P<year>\d{{4}})",
        ):
            if found := re.fullmatch(form.format(y=r"(?:19|20)?\d\d", w=word, n=r"(?P<n>\d\d?)"), text):
                year, n = int(found["year"]) + 2000 * (len(found["year"]) == 2), int(found["n"])
                if unit != "week":
                    return f"{year} {n if unit == 'month' else 3 * n - 2} 1"
                monday = date.fromisocalendar(max(year, 2), 1, 1) + timedelta(weeks=n - 1)
                return f"{monday:%Y %m %d}" if n <= 53 else ""
    return text


def _in_numbers(days: list[list[str]]) -> list[str]:
    """Each day without its weekday and with m3 for March, in the one language that fits the column."""
    names = {word for words in days for word in words if word.isalpha()}
    months, weekdays = calendar_for(names)
    if len(names) == 1 and all(len(words) < 3 and len("".join(words)) < 7 for words in days):
        months = calendar_for(())[0]  # "Set 12" and "Pro 14" are products

    def spell(words: list[str]) -> str:
        named = [i for i, word in enumerate(words) if word in months]
        month = named[-1] if named and sum(map(str.isdigit, words)) < 3 else None  # "mar" is a weekday too
        kept = (f"m{months[w]}" if i == month else "" if w in weekdays else w for i, w in enumerate(words))
        return " ".join(filter(None, kept))

    return list(map(spell, days))


def _seconds(text: str) -> float:
    if not (time := TIME.fullmatch(key(text))):
        return np.nan
    hour = int(time[1]) % 12 + 12 * (time[4] == "p") if time[4] else int(time[1])
    return 3600 * hour + 60 * int(time[2]) + int(time[3] or 0)
