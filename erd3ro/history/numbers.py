"""Numbers as people write them: 1,234.5 and 1.234,5, with currency signs, percent signs or brackets."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from erd3ro.history.locales import currency_pattern
from erd3ro.history.names import tidy

SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
PADDING = re.compile(r'^="(.*)"$|^\'|(?<=\d)[.,][-–]+$')  # a spreadsheet's ="12" and '12; the price 12,-
PLAIN = re.compile(r"-?\d+(?:\.\d+)?")
BARE = re.compile(r"[-+\d.,\s]*")


def read_numbers(cells: Iterable[object], mark: str) -> np.ndarray:
    """The cells as numbers, given the decimal mark; NaN where one is not a finite number."""
    values = np.array([_read_number(cell, mark) for cell in cells], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def evident_mark(cells: list[str]) -> str | None:
    """The decimal mark under which more of the cells are numbers, if either."""
    point, comma = (np.isfinite(read_numbers(cells, mark)).sum() for mark in ".,")
    return None if point == comma else "." if point > comma else ","


def currencies(cells: Iterable[object]) -> set[str]:
    text = " ".join(cell for cell in cells if isinstance(cell, str) and not BARE.fullmatch(cell))
    return {sign.upper().rstrip(".") for sign in currency_pattern().findall(text)} if text else set()


def is_dash(cell: object) -> bool:
    """Whether it is a lone dash, with or without a currency: how accounts write 0, and others a gap."""
    dashed = isinstance(cell, str) and not re.search(r"\d", cell) and re.search("[-–—]", cell)
    return bool(dashed) and _without_currency(tidy(cell)) in tuple("-–—")


def _without_currency(text: str) -> str:
    if BARE.fullmatch(text):
        return text.strip()
    return currency_pattern().sub(lambda sign: "?" * _between_digits(sign), text).strip()


def _between_digits(sign: re.Match[str]) -> bool:
    return all(re.search(r"\d", side) for side in (sign.string[: sign.start()], sign.string[sign.end() :]))


def _read_number(cell: object, mark: str) -> float:
    if not isinstance(cell, str):
        with suppress(TypeError, ValueError):
            return float(cell)  # type: ignore[arg-type]
        return math.nan
    if mark == "." and PLAIN.fullmatch(cell):
        return float(cell)
    if not re.search(r"\d", cell):
        return math.nan
    text = _without_currency(unicodedata.normalize("NFKC", tidy(cell)).replace("\u2212", "-"))
    text = PADDING.sub(r"\1", text)
    factor = 0.01 if text.endswith("%") else 1.0
    text = text.removesuffix("%").strip()
    if signed := re.fullmatch(r"\((.*)\)|(.*\d)\s?-|-\s(.*)", text):
        text = "-" + "".join(signed.groups("")).strip()
    if not SPELLINGS[mark].fullmatch(text):
        return math.nan
    return factor * float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
