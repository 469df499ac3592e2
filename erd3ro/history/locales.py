"""Month names, weekdays and currencies, from Babel's copy of the Unicode locale data."""

import re
import unicodedata
from collections.abc import Collection
from functools import cache

from babel import Locale
from babel.core import get_global

LANGUAGES = "en de de_AT fr es it pt nl da sv nb fi pl cs sk hu ro tr el ru uk bg hr sl ca id ms"
COUNTRIES = "en_ZA en_KE es_PE es_GT es_PY es_VE sq sr bs ar_AE ja"  # for their currency signs
INFORMAL_CURRENCIES = "Fr Rs TL lei leu euro euros руб грн 円 원"
INFORMAL_MONTHS = {"mrz": 3, "maerz": 3}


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
