"""From the bytes of a text file to its characters."""

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress

from erd3ro.history.names import key

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The commonest first, since it wins a tie.
ALPHABETS = [f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257)]
CODE_PAGES = [*ALPHABETS, "gbk", "cp932", "cp949", "cp950", "cp874"]
OLD_PAGES = ["cp850", "mac_roman", "cp852", "cp866"]  # of DOS and the Macintosh: only if the names say so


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
    for page in CODE_PAGES + OLD_PAGES:
        with suppress(UnicodeDecodeError):
            readings[page] = sample.decode(page)
    words = [key(word) for word in expected if not word.isascii()]
    keys = {page: key(text) for page, text in readings.items()}
    hits = {page: sum(word in text for word in words) for page, text in keys.items()}
    pages = [page for page in readings if hits[page] == max(hits.values())] or ["utf-8"]
    pages = [page for page in pages if page not in OLD_PAGES] or (pages[:1] if words else ["cp1252"])
    pages = [page for page in pages if _is_plausible(page, readings.get(page, ""))] or pages
    if pages[0] == "cp1252" or len(pages) == 1:  # the detector misjudges a few Western words
        return pages[0]
    best = from_bytes(b" ".join([sample] * (1 + 200 // len(sample))), cp_isolation=pages).best()
    return best.encoding if best else pages[0]


def _is_plausible(page: str, text: str) -> bool:
    """Whether people write like this. The detector needs help with samples of a few words."""
    if page in ALPHABETS:
        words = re.findall(r"[^\W\d_]+", text)
        odd = r"\w[^\w\x00-\x7f\s’°€£–]|[^\w\x00-\x7f]{2}|[£¥][a-z]|[a-z][²³¹¼-¾]\w"
        odd += r"|[a-z][^\x00-\u024f\W]|[^\x00-\u024f\W][a-z]|[\u00c0-\u024f]{4}"
        cased = all(word[1:] in (word[1:].lower(), word[1:].upper()) or word.isascii() for word in words)
        return cased and not re.search(odd, text, re.IGNORECASE)
    return not re.search(r"[\uff61-\uff9f]" + (r"|[\u4e00-\u9fff]" if page == "cp949" else ""), text)
