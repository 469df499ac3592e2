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
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from erd3ro.history.decoding import decode
from erd3ro.history.names import find, key, listed, tidy
from erd3ro.history.workbook import EPOCH, read_sheets

MAX_ROWS = 5_000_000
MAX_BYTES = 500_000_000
HEAD_ROWS = 1000  # the header is looked for among these
USUAL_HEAD = 100  # and, to be quick, among these first
SEPARATORS = ",;\t|"
ZIP, XLS, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15"  # how such files start
COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
FOREIGN = re.compile(
    rb"%PDF|\x89PNG|\xff\xd8\xff|7z\xbc\xaf|Rar!|\(\xb5/\xfd|SQLite format|.{257}ustar", re.S
)
MARKUP = re.compile(r"\s*(<(!doctype|!--|\?xml|html|head|meta|body|style|div|table)|MIME-Version:)", re.I)


@dataclass(frozen=True)
class Grid:
    header: list[str]
    cells: pd.DataFrame
    point_by_default: bool = False  # whether 1.234 is a decimal if nothing else tells
    encoding: str | None = None  # if it had to be guessed
    notes: list[str] = field(default_factory=list)
    epoch: str = EPOCH


def read_grid(path: Path, expected: Sequence[str], encoding: str | None, sheet: str | None) -> Grid:
    """The header is the row with most of the `expected` names."""
    if not path.exists() or path.is_dir():
        raise FileNotFoundError(f"There is no file {path}. Give the path of a CSV file or a workbook.")
    check_size(path.name, size=path.stat().st_size)
    with path.open("rb") as file:
        data = _unpacked(_contents(file, path.name), path.name)
    if data.startswith((ZIP, XLS)):
        return _read_workbook(data, path.name, expected, sheet)
    if data.startswith(PARQUET):
        return frame_grid(_read_parquet(data, path.name), path.name)
    if FOREIGN.match(data):
        raise ValueError(f"{path.name} is not a CSV, TSV, workbook or parquet file. Save it as one of those.")
    check_size(path.name, rows=max(data.count(b"\n"), data.count(b"\r")) - 1)
    text, guess = decode(data, path.name, encoding, expected)
    return _read_text(text, path.name, expected, guess)


def frame_grid(frame: pd.DataFrame, name: str) -> Grid:
    check_size(name, rows=len(frame))
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    cells = frame.astype(object).where(frame.notna(), "").set_axis(pd.RangeIndex(1, len(frame) + 1))
    for i, (_, column) in enumerate(cells.items()):
        if len(column) and isinstance(column.iloc[0], list | dict | np.ndarray):
            cells.isetitem(i, column.map(str).astype(object))  # as in parquet; they cannot be compared
    return Grid([tidy(column) for column in frame.columns], cells, point_by_default=True)


def check_size(name: str, rows: int = 0, size: int = 0) -> None:
    if rows > MAX_ROWS or size > MAX_BYTES:
        raise ValueError(
            f"{name} is too large: the limit is {MAX_ROWS:,} rows and {MAX_BYTES // 10**6} MB. "
            "Keep the recent rows and the columns you need, or sum the sales by day or week."
        )


def _contents(file: IO[bytes], name: str) -> bytes:
    """In pieces, for a pipe or a compressed file has no size to ask for, and `read(n)` reserves n bytes."""
    data = io.BytesIO()
    while data.write(file.read(2**20)):
        check_size(name, size=data.tell())
    return data.getvalue()


def _unpacked(data: bytes, name: str) -> bytes:
    """What a compressed file holds. A workbook is a zip archive too, and stays one."""
    try:
        for module in [module for start, module in COMPRESSED.items() if data.startswith(start)]:
            data = _contents(module.open(io.BytesIO(data)), f"{name}, unpacked,")
        for _ in range(2):  # the archive may hold a workbook
            if not data.startswith(ZIP):
                break
            archive = zipfile.ZipFile(io.BytesIO(data))
            check_size(f"{name}, unpacked,", size=sum(part.file_size for part in archive.infolist()))
            files = [part for part in archive.namelist() if not re.search(r"/$|__MACOSX|\.DS_Store", part)]
            if {"[Content_Types].xml", "content.xml"} & set(files):
                break
            if len(files) != 1:
                raise ValueError(f"{name} holds {len(files)} files ({listed(files)}). Unpack one of them.")
            data = archive.read(files[0])
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise ValueError(f"{name} is damaged or has a password. Save it again as xlsx or CSV.") from None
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


def _find_header(rows: Sequence[Sequence[Any]], expected: Sequence[str]) -> tuple[int, int]:
    """The header's position, and how many expected names it holds; failing names, the first full row."""
    if len(rows) > USUAL_HEAD and (early := _find_header(rows[:USUAL_HEAD], expected))[1]:
        return early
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
    text = text.rstrip("\x1a") if "\n" in text else "\n".join(text.splitlines())  # rarer ends
    if not text.strip():
        return Grid([], pd.DataFrame())
    if MARKUP.match(text):
        raise ValueError(f"{name} is a web page (HTML) or XML. Open it in a spreadsheet and save it as xlsx.")
    layouts = {separator: _layout(text[:1_000_000], name, separator, expected) for separator in SEPARATORS}
    separator = max(layouts, key=lambda candidate: layouts[candidate][0])
    _, rows, top = layouts[separator]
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
        if "out of memory" in str(error):
            raise MemoryError from None
        if line := re.search(r"fields in line (\d+)", str(error)):
            raise _overlong(name, int(line[1]), separator) from None
        raise ValueError(f"{name} has a quotation mark that is never closed ({tidy(error)}).") from None
    cells.index += 1
    cells, width = cells.iloc[top + 1 :], len(rows[top])
    overlong = (cells.iloc[:, width:] != "").any(axis=1)
    if overlong.any():
        raise _overlong(name, overlong.idxmax(), separator)
    note = f"{name} is not UTF-8 and was read as {guess}. If names look wrong, use --encoding."
    return Grid(_header(rows, top), cells.iloc[:, :width], separator == ",", guess, [note] * bool(guess))


def _layout(
    text: str, name: str, separator: str, expected: Sequence[str]
) -> tuple[tuple[float, ...], list[list[str]], int]:
    """How well a separator explains the first rows; those rows; and the header's position."""
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        rows = list(islice(reader, HEAD_ROWS))
    except csv.Error:
        raise ValueError(f"{name} is not a table, or has a quotation mark that is never closed.") from None
    top, hits = _find_header(rows, expected)
    width = len(rows[top])
    even = [len(row) == width for row in rows[top:] if row]
    return (hits, (width > 1) * sum(even) or sum(even) / (len(even) + 1), width), rows, top


def _overlong(name: str, row: int, separator: str) -> ValueError:
    return ValueError(
        f"Row {row} of {name} has more cells than the header, which must be in the first {HEAD_ROWS} rows. "
        f"Put quotation marks around any value that contains {separator!r}."
    )


def _read_workbook(data: bytes, name: str, expected: Sequence[str], sheet: str | None) -> Grid:
    sheets, hidden, epoch = read_sheets(data, name)
    if not (titles := list(sheets)):
        return Grid([], pd.DataFrame())
    if sheet is not None:
        titles = [titles[find(sheet, titles, f"sheet of {name}")]]
    heads = {title: sheets[title].head(HEAD_ROWS).to_numpy().tolist() for title in titles}
    scores = {title: (_find_header(head, expected)[1], title not in hidden) for title, head in heads.items()}
    title, *rivals = (title for title in titles if scores[title] == max(scores.values()))
    top, hits = _find_header(heads[title], expected)
    if hits and rivals:
        raise ValueError(
            f"Several sheets of {name} have the columns asked for: {listed([title, *rivals])}. "
            "Choose the history's with --sheet; any other table needs a file of its own."
        )
    note = f"The hidden sheet {listed([title])} of {name} was read. To read another, use --sheet."
    notes = [note] * (title in hidden and sheet is None)
    return Grid(_header(heads[title], top), sheets[title].iloc[top + 1 :], notes=notes, epoch=epoch)
