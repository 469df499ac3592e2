"""From the bytes of a text file to its characters."""

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress

from erd3ro_core.history.names import key

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The commonest first, since it wins a tie.
ALPHABETS = [f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257)]
CODE_PAGES = [*ALPHABETS, "gbk", "cp932", "cp949", "cp950", "cp874"]


def decode(data: bytes, name: str, encoding: str | None, expected: Sequence[str]) -> tuple[str, str | None]:
    """The text, and its code page if that had to be guessed. `expected` are words likely to be in it."""
    guess = None
    chosen = _evident_encoding(data) or encoding
    if chosen is None:
        chosen = guess = _guess_code_page(data, expected)
    try:
        return data.decode(chosen).replace("\0", ""), guess
    except LookupError:
        raise ValueError(f"--encoding {chosen} is not a known encoding. An example is cp1252.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"Line {line} of {name} is not valid {error.encoding} text. "
            "Save the file as CSV in UTF-8, or name its encoding with --encoding."
        ) from None


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if abs(even - odd) > len(data[:2000]) / 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    with suppress(UnicodeDecodeError):
        data.decode("utf-8")
        return "utf-8"
    return None


def _guess_code_page(data: bytes, expected: Sequence[str]) -> str:
    from charset_normalizer import from_bytes

    # Digits say nothing about a code page, and would drown the few words that do.
    cells = re.findall(rb"[^,;\t\r\n\"]+", data[:2_000_000] if not data[:2_000_000].isascii() else data)
    sample = b" ".join([cell for cell in dict.fromkeys(cells) if not cell.isascii()][:500])
    as_utf8 = data[:2_000_000].decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) >= 3 * as_utf8.count("\ufffd") > 0:
        return "utf-8"  # with a damaged letter, which decoding will point at
    readings = {}
    for page in CODE_PAGES:
        with suppress(UnicodeDecodeError):
            readings[page] = key(sample.decode(page))
    words = [key(word) for word in expected if not word.isascii()]
    hits = {page: sum(word in text for word in words) for page, text in readings.items()}
    pages = [page for page in readings if hits[page] == max(hits.values())] or ["utf-8"]
    if pages[0] == "cp1252" and _looks_western(readings["cp1252"]):
        return "cp1252"
    if _looks_alphabetic(sample):
        pages = [page for page in pages if page in ALPHABETS] or pages
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else pages[0]


def _looks_western(text: str) -> bool:
    """Detectors misjudge a few Western words. Other scripts, read as Western, are runs of odd marks."""
    return not re.search(
        r"[^\x00-\x7f]{3}|[a-z][^\sa-z\x00-\x7fà-öø-ýœ€°]|[a-z][\d¿]+[a-z]|[ðþ]|[£¥][a-z]", text
    )


def _looks_alphabetic(sample: bytes) -> bool:
    """Small letters after a capital, as Cyrillic and Greek pages place them; two-byte pages mix these."""
    return all(
        re.fullmatch(rb"[\xc0-\xdf]?[\xdc-\xff]*", word) for word in re.findall(rb"[\xc0-\xff]+", sample)
    )
