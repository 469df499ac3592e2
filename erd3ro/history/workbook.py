"""The sheets of an xlsx, xlsb, xls or ods workbook as tables of cells, with merged cells filled down."""

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

import pandas as pd

UNCOMPUTED = "#FORMULA!"  # stands in for a formula that was saved without its value
CELL = re.compile(rb'(<(?:\w+:)?c\s[^>]*?\br=")([A-Z]+)(\d+)(?="[^>]*(?<!/)>)')
FORMULA = rb'<c (r="\w+")(?![^>]*t="str")[^>]*><f[^>]*>(?:[^<]*</f>)?(?:<v ?/>|<v>%b</v>)?</c>'
ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
SPARSE = 1_000_000  # empty cells that are worth leaving out

Merge = tuple[tuple[int, int], tuple[int, int]]  # the first and the last cell


def read_sheets(data: bytes, name: str) -> dict[str, pd.DataFrame]:
    """Each sheet that is not empty, by title. Rows have the numbers that a spreadsheet shows."""
    from python_calamine import CalamineError, CalamineWorkbook

    sheets = {}
    try:
        parts = _parts(data)
        data, rows, columns = _prepared(parts) or (data, [], [])
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for title in book.sheet_names:
            sheet = book.get_sheet_by_name(title)
            cells = pd.DataFrame(sheet.to_python(skip_empty_area=False), dtype=object)
            if rows:
                cells.index, cells.columns = rows[: len(cells)], columns[: cells.shape[1]]
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or _ods_merges(parts, title):
                if bottom > top and top in cells.index and left in cells.columns:
                    cells.loc[top:bottom, left] = cells.at[top, left]
            if not cells.empty:
                sheets[title] = cells.set_axis(cells.index + 1)
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError) as error:
        raise ValueError(
            f"{name} is damaged, has a password or is not a workbook. Save it as xlsx or CSV."
        ) from error
    return sheets


def _parts(data: bytes) -> dict[str, bytes]:
    if not data.startswith(b"PK"):
        return {}
    archive = zipfile.ZipFile(io.BytesIO(data))
    return {part: archive.read(part) for part in archive.namelist()}


def _prepared(parts: dict[str, bytes]) -> tuple[bytes, list[int], list[int]] | None:
    """An xlsx file as calamine needs it, and the rows and columns that are left if it was closed up.

    Calamine takes a formula without a value for an empty cell. It also allocates the whole rectangle
    around a sheet's cells, which one stray cell can make gigabytes large.
    """
    sheets = {part: xml for part, xml in parts.items() if re.search(r"worksheets/[^/]+\.xml$", part)}
    # Some writers put 0 for every formula, and ask the spreadsheet to compute them on opening.
    zeros = b'fullCalcOnLoad="1"' in parts.get("xl/workbook.xml", b"")
    zeros &= not any(re.search(rb"</f><v>(?!0?<)", xml) for xml in sheets.values())
    marked = rb'<c \1 t="inlineStr"><is><t>%b</t></is></c>' % UNCOMPUTED.encode()
    changed = {part: re.sub(FORMULA % (b"0?" * zeros), marked, xml) for part, xml in sheets.items()}

    letters, numbers = set(), set()
    for cell in (cell for xml in sheets.values() for cell in CELL.finditer(xml)):
        letters.add(cell[2])
        numbers.add(int(cell[3]) - 1)
    rows, columns = sorted(numbers), sorted(map(_position, letters))
    if rows and (rows[-1] + 1) * (columns[-1] + 1) > len(rows) * len(columns) + SPARSE:
        down = {row + 1: b"%d" % (i + 1) for i, row in enumerate(rows)}
        across = {old: _letters(columns.index(_position(old))) for old in letters}
        for part, xml in changed.items():
            changed[part] = CELL.sub(lambda cell: cell[1] + across[cell[2]] + down[int(cell[3])], xml)
    elif changed == sheets:
        return None
    else:
        rows, columns = [], []
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for part, content in (parts | changed).items():
            archive.writestr(part, content)
    return packed.getvalue(), rows, columns


def _position(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(letters))) - 1


def _letters(position: int) -> bytes:
    return _letters(position // 26 - 1) + bytes([ord("A") + position % 26]) if position >= 0 else b""


def _ods_merges(parts: dict[str, bytes], title: str) -> Iterator[Merge]:
    """Calamine lists those of Excel's formats only."""
    if b"rows-spanned" not in parts.get("content.xml", b""):
        return
    tables = ElementTree.fromstring(parts["content.xml"]).iter(f"{ODS}table")
    top = 0
    for row in next(each for each in tables if each.get(f"{ODS}name") == title).iter(f"{ODS}table-row"):
        left = 0
        for cell in row:
            yield (top, left), (top + int(cell.get(f"{ODS}number-rows-spanned", 1)) - 1, left)
            left += int(cell.get(f"{ODS}number-columns-repeated", 1))
        top += int(row.get(f"{ODS}number-rows-repeated", 1))
