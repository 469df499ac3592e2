"""Names as people type them: letter case, stray spaces and typographic marks do not count."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime

INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\u200e\u200f\ufeff\ufffe\uffff]")
ESCAPED = re.compile(r"[\udc80-\udcff]+")
LOOKALIKES = str.maketrans("\u2018\u2019\u2013\u2014\u2212_", "''--- ")
TOTAL_WORDS = (
    r"(?:sub|sous-|eind|tussen|del)?tota(?:l|ls|le|les|li|lt|al|ux)|sum|summ[ae]|som|somm[ae]|suma|soma"
    r"|(?:gesamt|zwischen|teil|end)(?:summe|ergebnis)|(?:ins)?gesamt|ergebnis|average|mittelwert|moyenne"
    r"|razem|ogółem|celkem|celkový|spolu|összesen|végösszeg|yhteensä|toplam|i alt|итого?|всего|σύνολο"
)
TOTAL = re.compile(rf"(?<![^\W_])(?:{TOTAL_WORDS})(?![^\W_])|[合総总總小][計计]|합계|총계")
QUALIFIER = re.compile(r"\b(?:grand|g[eé]n[eé]ra+l|geral|complessivo|overall|genel|общий|for|of)\b")


def tidy(cell: object) -> str:
    """The cell as one line of printable text."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    elif isinstance(cell, datetime):
        cell = str(cell).removesuffix(" 00:00:00")
    # Under an ASCII locale, the letters of a command line arrive as escaped bytes.
    text = ESCAPED.sub(_unescape, str(cell))
    return " ".join(unicodedata.normalize("NFC", INVISIBLE.sub("", text)).split())


def _unescape(run: re.Match[str]) -> str:
    return run[0].encode(errors="surrogateescape").decode(errors="replace")


def key(cell: object) -> str:
    """What two spellings of one name have in common."""
    text = unicodedata.normalize("NFKC", tidy(cell)).casefold().translate(LOOKALIKES)
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", " ".join(text.split())).removesuffix(".")


def beside_total(label: object) -> str | None:
    """What the label says besides "total": "north" for "North Total", "" for "Grand Total"; else None."""
    rest, count = TOTAL.subn("", key(label))
    return QUALIFIER.sub("", rest).strip(" :-*()") if count else None


def many(values: object) -> list:
    """One value or several, as a list; None is none."""
    if values is None:
        return []
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def listed(names: Iterable[object], most: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    quoted = [f"'{tidy(name)[:60]}'" for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most:,} more" if len(quoted) > most else "")


def find(name: object, names: Sequence[str], what: str) -> int:
    """The position of `name` in `names`. `what` says what they are, as in "column of sales.csv"."""
    keys = [key(candidate) for candidate in names]
    found = [i for i, candidate in enumerate(keys) if candidate == key(name)]
    if len(found) > 1:
        found = [i for i in found if names[i] == tidy(name)] or found
    if len(found) > 1:
        raise ValueError(f"More than one {what} is called {listed([name])}. Rename or remove one of them.")
    if found:
        return found[0]
    nearest = difflib.get_close_matches(key(name), keys[:10_000], cutoff=0.6)
    nearest += [other for other in keys if len(other) > 1 and (other in key(name) or key(name) in other)][:3]
    suggestions = listed(dict.fromkeys(names[keys.index(other)] for other in nearest))
    hint = f"Did you mean {suggestions}?" if nearest else f"There are: {listed(filter(None, names), 12)}."
    raise ValueError(f"{listed([name])} is not a {what}. {hint}")
