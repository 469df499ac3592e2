"""From a CSV, TSV or xlsx file to the cells under its header, indexed by a spreadsheet's row numbers."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from erd3ro.history.decoding import decode
from erd3ro.history.names import find, key, listed, tidy

MAX_ROWS = 5_000_000
MAX_BYTES = 500_000_000
HEAD_ROWS = 100  # the header is looked for among these
SEPARATORS = ",;\t|"


@dataclass(frozen=True)
class Grid:
    header: list[str]
    cells: pd.DataFrame
    separator: str | None = None
    guessed_encoding: str | None = None


def read_grid(path: Path, expected: Sequence[str], encoding: str | None, sheet: str | None) -> Grid:
    """Read a file. The header is the row that holds most of the `expected` names."""
    if not path.exists() or path.is_dir():
        raise FileNotFoundError(f"There is no file {path}. Give the path of a CSV, TSV or xlsx file.")
    check_size(path.name, size=path.stat().st_size)
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)  # a pipe has no size to ask for
    check_size(path.name, size=len(data))
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(data, path.name, expected, sheet)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF", b"\x89PNG", b"PAR1")):
        raise ValueError(f"{path.name} is not a CSV, TSV or unprotected xlsx file. Save it as one of those.")
    check_size(path.name, rows=max(data.count(b"\n"), data.count(b"\r")) - 1)
    text, guess = decode(data, path.name, encoding, expected)
    return _read_text(text, path.name, expected, guess)


def check_size(name: str, rows: int = 0, size: int = 0) -> None:
    if rows > MAX_ROWS or size > MAX_BYTES:
        raise ValueError(
            f"{name} is too large: the limit is {MAX_ROWS:,} rows and {MAX_BYTES // 10**6} MB. "
            "Keep the recent rows and the columns you need, or sum the sales by day or week."
        )


def _find_header(rows: Sequence[Sequence[Any]], expected: Sequence[str]) -> tuple[int, int]:
    """The header's position, and how many expected names it holds; failing names, the first full row."""
    wanted = {key(name) for name in expected}
    keys = [[key(cell) for cell in row if tidy(cell)] for row in rows] or [[]]
    widest = max(map(len, keys))
    scores = []
    for row in keys:
        hits = len(wanted & set(row))
        data = hits == 1 and any(re.fullmatch(r"\W*\d[\d\W]*", cell) for cell in set(row) - wanted)
        scores.append((0 if data else hits, len(row) >= min(widest, max(2, widest / 2))))
    best = scores.index(max(scores))
    return best, scores[best][0]


def _read_text(text: str, name: str, expected: Sequence[str], guess: str | None) -> Grid:
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = (
        text.rstrip("\x1a") if "\n" in text else "\n".join(text.splitlines())
    )  # rarer ends of file and line
    if not text.strip():
        raise ValueError(f"{name} is empty. It needs a header and rows of data.")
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
        line = re.search(r"fields in line (\d+)", str(error))
        if line:
            raise _overlong(name, int(line[1]), separator) from None
        raise ValueError(f"{name} has a quotation mark that is never closed ({tidy(error)}).") from None
    cells.index += 1
    cells, width = cells.iloc[top + 1 :], len(rows[top])
    overlong = (cells.iloc[:, width:] != "").any(axis=1)
    if overlong.any():
        raise _overlong(name, overlong.idxmax(), separator)
    return Grid([tidy(cell) for cell in rows[top]], cells.iloc[:, :width], separator, guess)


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
    heads = _parse_sheets(data, name, None, HEAD_ROWS)
    headers = {title: _find_header(head.to_numpy().tolist(), expected) for title, head in heads.items()}
    titles = [title for title, head in heads.items() if not head.empty]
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
    cells = _parse_sheets(data, name, [title], None)[title]
    cells.index += 1
    return Grid([tidy(cell) for cell in cells.iloc[top]], cells.iloc[top + 1 :])


def _parse_sheets(
    data: bytes, name: str, titles: list[str] | None, rows: int | None
) -> dict[str, pd.DataFrame]:
    unreadable = ValueError(f"{name} is damaged or is not an xlsx workbook. Save it again as xlsx or CSV.")
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
    except zipfile.BadZipFile:
        raise unreadable from None
    check_size(f"{name}, unpacked,", size=unpacked)
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl's are about styles
            sheets = pd.read_excel(
                io.BytesIO(data),
                titles,
                header=None,
                nrows=rows,
                dtype=object,
                na_filter=False,
                engine="openpyxl",
            )
    except ImportError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise unreadable from error
    return {title: cells.fillna("") for title, cells in sheets.items()}
