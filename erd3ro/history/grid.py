"""From a text file or a workbook to the cells under its header, indexed by a spreadsheet's row numbers."""

import bz2
import csv
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from erd3ro.history.decoding import decode
from erd3ro.history.names import find, key, listed, tidy
from erd3ro.history.workbook import read_sheets

MAX_ROWS = 5_000_000
MAX_BYTES = 500_000_000
HEAD_ROWS = 100  # the header is looked for among these
SEPARATORS = ",;\t|"
ZIP, XLS, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15"  # how such files start
COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
FOREIGN = (
    b"%PDF",
    b"\x89PNG",
    b"\xff\xd8\xff",
    b"7z\xbc\xaf",
    b"Rar!",
    b"\x28\xb5\x2f\xfd",
    b"SQLite format",
)
MARKUP = re.compile(r"\s*(<(!doctype|!--|\?xml|html|head|meta|body|style|div|table)|MIME-Version:)", re.I)


@dataclass(frozen=True)
class Grid:
    header: list[str]
    cells: pd.DataFrame
    separator: str | None = None
    guessed_encoding: str | None = None


def read_grid(
    path: Path, expected: Sequence[str], encoding: str | None, sheet: str | None
) -> Grid | pd.DataFrame:
    """Parquet is a DataFrame already. Else the header is the row with most of the `expected` names."""
    if not path.exists() or path.is_dir():
        raise FileNotFoundError(f"There is no file {path}. Give the path of a CSV file or a workbook.")
    check_size(path.name, size=path.stat().st_size)
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)  # a pipe has no size to ask for
    check_size(path.name, size=len(data))
    data = _unpacked(data, path.name)
    if data.startswith((ZIP, XLS)):
        return _read_workbook(data, path.name, expected, sheet)
    if data.startswith(PARQUET):
        return _read_parquet(data, path.name)
    if data.startswith(FOREIGN) or data[257:262] == b"ustar":
        raise ValueError(f"{path.name} is not a CSV, TSV, workbook or parquet file. Save it as one of those.")
    check_size(path.name, rows=max(data.count(b"\n"), data.count(b"\r")) - 1)
    text, guess = decode(data, path.name, encoding, expected)
    return _read_text(text, path.name, expected, guess)


def check_size(name: str, rows: int = 0, size: int = 0) -> None:
    if rows > MAX_ROWS or size > MAX_BYTES:
        raise ValueError(
            f"{name} is too large: the limit is {MAX_ROWS:,} rows and {MAX_BYTES // 10**6} MB. "
            "Keep the recent rows and the columns you need, or sum the sales by day or week."
        )


def _unpacked(data: bytes, name: str) -> bytes:
    """What a compressed file holds. A workbook is a zip archive too, and stays one."""
    opener = next((opener for start, opener in COMPRESSED.items() if data.startswith(start)), None)
    try:
        if opener:
            data = opener(io.BytesIO(data)).read(MAX_BYTES + 1)
        for _ in range(2):  # the archive may hold a workbook
            if not data.startswith(ZIP):
                break
            archive = zipfile.ZipFile(io.BytesIO(data))
            check_size(f"{name}, unpacked,", size=sum(part.file_size for part in archive.infolist()))
            files = [part for part in archive.namelist() if not re.search(r"/$|__MACOSX|\.DS_Store", part)]
            if {"[Content_Types].xml", "content.xml"} & set(files):
                break
            if len(files) != 1:
                raise ValueError(
                    f"{name} holds {len(files)} files ({listed(files)}). Unpack the one to read."
                )
            data = archive.read(files[0])
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise ValueError(f"{name} is damaged or has a password. Save it again as xlsx or CSV.") from None
    check_size(f"{name}, unpacked,", size=len(data))
    return data


def _read_parquet(data: bytes, name: str) -> pd.DataFrame:
    try:
        return pd.read_parquet(io.BytesIO(data))
    except ImportError:
        raise ValueError(f"Reading {name} needs pyarrow: pip install pyarrow, or save it as CSV.") from None
    except (OSError, ValueError) as error:
        raise ValueError(f"{name} is a damaged parquet file. Save it again.") from error


def _header(rows: Sequence[Sequence[Any]], top: int) -> list[str]:
    """The names in a row. In a header of two rows, some stand in the upper one only."""
    names, above = ([tidy(cell) for cell in row] for row in (rows[top], rows[top - 1] if top else ()))
    above = [name * (key(name) not in map(key, names)) for name in above] + [""] * len(names)
    qualified = _qualified(rows, top)
    return [qualified.get(i) or name or above[i] for i, name in enumerate(names)]


def _qualified(rows: Sequence[Sequence[Any]], top: int) -> dict[int, str]:
    """Repeated names that the headings above tell apart, as in "North price", by position."""
    names = [tidy(cell) for cell in rows[top]]
    uppers = [tidy(cell) for cell in (rows[top - 1] if top else ())] + [""] * len(names)
    whole, heading = [], ""
    for name, upper in zip(names, uppers, strict=False):
        heading = upper or heading  # it stands over the first of its columns only
        whole.append(f"{heading} {name}".strip())
    alone, together = Counter(names), Counter(whole)
    return {i: whole[i] for i, name in enumerate(names) if name and together[whole[i]] == 1 < alone[name]}


def _refuse_late_header(name: str, later: Sequence[Sequence[Any]], expected: Sequence[str]) -> None:
    top, hits = _find_header(later, expected)
    if hits > 1:
        raise ValueError(
            f"The header of {name} seems to be in row {HEAD_ROWS + top + 1}, but must be in the first "
            f"{HEAD_ROWS} rows. Remove the rows above it."
        )


def _find_header(rows: Sequence[Sequence[Any]], expected: Sequence[str]) -> tuple[int, int]:
    """The header's position, and how many expected names it holds; failing names, the first full row."""
    wanted = {key(name) for name in expected}
    keys = [[key(cell) for cell in row if tidy(cell)] for row in rows] or [[]]
    widest = max(map(len, keys))
    scores = []
    for i, row in enumerate(keys):
        qualified = map(key, _qualified(rows, i).values()) if row else ()
        hits = len(wanted & {*row, *qualified})
        data = hits == 1 and any(re.fullmatch(r"\W*\d[\d\W]*", cell) for cell in set(row) - wanted)
        scores.append((0 if data else hits, len(row) >= min(widest, max(2, widest / 2))))
    best = scores.index(max(scores))
    while scores[best][0] and keys[best + 1 : best + 2] == [keys[best]]:  # headings merged over several rows
        best += 1
    return best, scores[best][0]


def _read_text(text: str, name: str, expected: Sequence[str], guess: str | None) -> Grid:
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = (
        text.rstrip("\x1a") if "\n" in text else "\n".join(text.splitlines())
    )  # rarer ends of file and line
    if not text.strip():
        raise ValueError(f"{name} is empty. It needs a header and rows of data.")
    if MARKUP.match(text):
        raise ValueError(
            f"{name} is a web page (HTML) or XML. Open it in a spreadsheet, and save it as xlsx."
        )
    layouts = {separator: _layout(text[:1_000_000], name, separator, expected) for separator in SEPARATORS}
    separator = max(layouts, key=lambda candidate: layouts[candidate][0])
    (hits, *_), rows, top = layouts[separator]
    if not hits:
        later = text[:1_000_000].replace('"', "").split("\n")[HEAD_ROWS : 50 * HEAD_ROWS]
        _refuse_late_header(name, [re.split(f"[{SEPARATORS}]", line) for line in later], expected)
    try:
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=separator,
            names=range(max(map(len, rows)) + 1),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        line = re.search(r"fields in line (\d+)", str(error))
        if line:
            raise _overlong(name, int(line[1]), separator) from None
        raise ValueError(f"{name} has a quotation mark that is never closed ({tidy(error)}).") from None
    cells.index += 1
    cells, width = cells.iloc[top + 1 :], len(rows[top])
    overlong = (cells.iloc[:, width:] != "").any(axis=1)
    if overlong.any():
        raise _overlong(name, overlong.idxmax(), separator)
    return Grid(_header(rows, top), cells.iloc[:, :width], separator, guess)


def _layout(
    text: str, name: str, separator: str, expected: Sequence[str]
) -> tuple[tuple[float, ...], list[list[str]], int]:
    """How well a separator explains the first rows; those rows; and the header's position."""
    try:
        rows = list(
            islice(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), HEAD_ROWS)
        )
    except csv.Error:
        raise ValueError(f"{name} is not a table, or has a quotation mark that is never closed.") from None
    top, hits = _find_header(rows, expected)
    width = len(rows[top])
    even = [len(row) == width for row in rows[top:] if row]
    return (hits, (width > 1) * sum(even) or sum(even) / (len(even) + 1), width), rows, top


def _overlong(name: str, row: int, separator: str) -> ValueError:
    return ValueError(
        f"Row {row} of {name} has more cells than the header. "
        f"Put quotation marks around any value that contains {separator!r}."
    )


def _read_workbook(data: bytes, name: str, expected: Sequence[str], sheet: str | None) -> Grid:
    sheets = read_sheets(data, name)
    heads = {title: cells.head(HEAD_ROWS).to_numpy().tolist() for title, cells in sheets.items()}
    headers = {title: _find_header(head, expected) for title, head in heads.items()}
    titles = list(sheets)
    if not titles:
        raise ValueError(f"{name} is empty. It needs a header and rows of data.")
    if sheet is not None:
        titles = [titles[find(sheet, titles, f"sheet of {name}")]]
    title = max(titles, key=lambda candidate: headers[candidate][1])
    top, hits = headers[title]
    rivals = [other for other in titles if headers[other][1] == hits]
    if hits and len(rivals) > 1:
        raise ValueError(
            f"Several sheets of {name} have the columns asked for: {listed(rivals)}. "
            "Choose the history's with --sheet; any other table needs a file of its own."
        )
    if not hits:
        _refuse_late_header(
            name, sheets[title].iloc[HEAD_ROWS : 50 * HEAD_ROWS].to_numpy().tolist(), expected
        )
    return Grid(_header(heads[title], top), sheets[title].iloc[top + 1 :])
