"""Dates, month names and currencies, from Babel's copy of the Unicode locale data."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from functools import cache
from itertools import product

from babel import Locale, localedata
from babel.core import get_global
from babel.dates import DateTimeFormat, tokenize_pattern

from erd3ro.history.names import key

LANGUAGES = "en de de_AT fr es it pt nl da sv nb fi pl cs sk hu ro tr el ru uk bg hr sl ca id ms"
COUNTRIES = "en_ZA en_KE es_PE es_GT es_PY es_VE sq sr bs ar_AE ja"  # for their currency signs
INFORMAL_CURRENCIES = "Fr Rs TL lei leu euro euros руб грн 円 원"
INFORMAL_MONTHS = {"mrz": 3, "maerz": 3}
SKELETONS = ("yMMM", "yMMMM", "yMMMd", "yMMMMd", "yMEd", "yMMMEd")  # Babel's forms beside short to full
NAMED = re.compile(r"[aBEcG]|MMM|LLL")  # a pattern's fields in words: p.m., the weekday, the era, the month


def words_of(text: str) -> list[str]:
    """The runs of digits and of letters, in lower case and without accents."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    return re.findall(r"\d+|[^\W\d_]+", bare)


def calendar_for(words: Collection[str]) -> tuple[dict[str, int], set[str]]:
    """The months and weekdays of the language that knows most of these words. "lip" is June or July."""
    best = _calendar("en")
    if all(word in best[0] or word in best[1] for word in words):
        return best
    calendars = map(_calendar, LANGUAGES.split())
    return max(calendars, key=lambda each: sum(2 * (word in each[0]) + (word in each[1]) for word in words))


def in_plain_form(cells: Sequence[str], samples: Collection[str]) -> list[str]:
    """The cells as "5 m3 2024 14:30:00", if some locale has a pattern that writes all the `samples`."""
    texts, best = list(map(_bare, samples)), None
    for form, locale in _forms(texts[0], " ".join(map(_bare, cells))):
        if all(matches := [re.fullmatch(form, text) for text in texts]):
            # What passes for the name of a time zone may be another language's "p.m.".
            sure = "<z" not in form or "<H" not in form or any(int(m["H"]) > 12 for m in matches if m)
            best = (form, locale) if sure or not best else best
            if sure:
                break
    return [_plain(cell, *best) if best else cell for cell in cells]


def _forms(sample: str, everything: str) -> Iterator[tuple[str, Locale]]:
    """Each locale's patterns for a date that is in the sample, alone and with a time, as regexes."""

    def piece(part: str | tuple[str, int]) -> str:
        if isinstance(part, str):
            return " ?".join(["", *map(re.escape, _bare(part).split()), ""])
        if NAMED.match(field := part[0] * part[1]):
            names = sorted((name for name in _moments(field, locale) if name in everything), key=len)
            return f"(?P<{field}>{'|'.join(map(re.escape, names[::-1])) or '(?!)'})"
        digits = r"(?:\d\d){1,2}" if field[0] == "y" else r"\d\d?"
        return "(?P<z>.+)" if field[0] in "zv" else rf"(?<!\d)(?P<{field[0]}>{digits})(?!\d)"

    def regex(pattern: object) -> str:
        return "".join(piece(part) for _, part in tokenize_pattern(str(pattern)))

    for locale in map(Locale.parse, sorted(localedata.locale_identifiers(), key=lambda id: (len(id), id))):
        days = [*locale.date_formats.values(), *filter(None, map(locale.datetime_skeletons.get, SKELETONS))]
        for day in (day for day in map(regex, days) if "(?!)" not in day and re.search(day, sample)):
            yield day, locale
            times = map(regex, locale.time_formats.values())
            for joint, time in product(locale.datetime_formats.values(), times):
                yield piece(joint.replace("'", "")).replace(r"\{0\}", time).replace(r"\{1\}", day), locale


def _bare(text: str) -> str:
    return " ".join(key(text).replace(".", " ").split())


@cache
def _moments(field: str, locale: Locale) -> dict[str, list[int]]:
    """Each word for a field, and the hours that have it. The hour h stands for the month h % 12 + 1 too."""
    moments: dict[str, list[int]] = {}
    for i in range(48):
        moment = datetime(2024, i % 12 + 1, i % 24 + 1, i % 24, i // 24)  # 12:00 may be "noon", and 12:01 not
        moments.setdefault(DateTimeFormat(moment, locale)[field], []).append(moment.hour)
    return {_bare(name): each for name, each in moments.items()}


def _plain(cell: str, form: str, locale: Locale) -> str:
    """A month in figures keeps its place, so that the order of day and month is still settled by evidence."""
    if not (found := re.fullmatch(form, _bare(cell))):
        return cell
    parts = found.groupdict()
    named = {field[0]: _moments(field, locale)[parts[field]] for field in filter(NAMED.match, parts)}
    day = " ".join(text for letter, text in parts.items() if letter in "yMLd")
    if months := named.get("M", named.get("L")):
        day = f"{parts.get('d', 1)} m{months[0] + 1} {parts['y']}"
    hour = int(parts.get("H", parts.get("h", 0)))
    hour = next((each for each in named.get("a", named.get("B", [])) if each % 12 == hour % 12), hour)
    return f"{day} {hour}:{parts.get('m', ''):0>2}:{parts.get('s', ''):0>2}"


@cache
def currency_pattern() -> re.Pattern[str]:
    """ISO codes and local signs."""
    signs = {*get_global("all_currencies"), *INFORMAL_CURRENCIES.split()}
    for name in f"{LANGUAGES} {COUNTRIES}".split():
        signs |= {sign.strip(".\u200e\u200f") for sign in Locale.parse(name).currency_symbols.values()}
    lettered = sorted((sign for sign in signs if sign[0].isalpha()), key=lambda sign: (-len(sign), sign))
    spelt = "|".join(map(re.escape, lettered))
    symbols = r"(?:[A-Z]{1,2})?[$¢£¤¥\u0e3f\u20a0-\u20c0]"
    return re.compile(rf"{symbols}|(?<![^\W\d])(?:{spelt})(?![^\W\d])\.?", re.IGNORECASE)


@cache
def _calendar(language: str) -> tuple[dict[str, int], set[str]]:
    locale, months, weekdays = Locale.parse(language), dict(INFORMAL_MONTHS), set()
    for context in "format", "stand-alone":
        for width in "wide", "abbreviated":
            for number, name in locale.months[context][width].items():
                word = words_of(name)[-1]
                months |= {word[:end]: number for end in range(3, len(word)) if word[:end] not in months}
                months[word] = number
        for width in "wide", "abbreviated", "short":
            for word in (word for name in locale.days[context][width].values() for word in words_of(name)):
                weekdays |= {word, *(word[:end] for end in range(3, len(word)))}
    return months, weekdays
