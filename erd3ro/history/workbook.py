"""The sheets of an xlsx, xlsb, xls or ods workbook as tables of cells, with merged cells filled down."""

import io
import re
import zipfile
from collections.abc import Iterator
from itertools import product
from struct import unpack
from xml.etree import ElementTree

import pandas as pd

UNCOMPUTED = "#FORMULA!"  # stands in for a formula that was saved without its value
CELL = re.compile(rb'(<(?:\w+:)?c\s[^>]*?\br=")([A-Z]{1,3})(\d+)(?="[^>]*(?<!/)>)')
FORMULA = rb'<c (r="\w+")(?![^>]*t="str")[^>]*><f[^>]*>(?:[^<]*</f>)?(?:<v ?/>|<v>%b</v>)?</c>'
ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
REPAIRS = {
    rb"""(<(?:\w+:)?c\s[^>]*\bt=["'])e\b""": rb"\1str",  # an error value as text, in xlsx
    rb'office:string-value=""(?=[^>]*value-type="error")': b"",  # and in ods
    rb'\ss="\d+"(?=[^>]*>(?:<f[^>]*>(?:[^<]*</f>)?)?<v>-?(?:\d{7}|[\d.]+[eE]\+?\d))': b"",  # too big a date
}
XLS_SHEET = b"\x09\x08\x10\0\0\x06\x10\0"  # the records that start a sheet, and that hold an error
XLS_ERROR = re.compile(rb"(?:\x05\x02\x08\0(?=.{7}\x01)|\x06\0..(?=.{6}\x02\0.\0{3}\xff\xff))(.{4})", re.S)
EPOCH = "1899-12-30"  # day 0, unless an xlsx, ods or xls file has one of these marks
IN_1904 = re.compile(rb"""date1904=["'][1t]|null-date [^>]*"1904|\x22\0\x02\0\x01\0\x0e\0\x02\0""")
SPARSE = 1_000_000  # empty cells that are worth leaving out

Merge = tuple[tuple[int, int], tuple[int, int]]  # the first and the last cell


def read_sheets(data: bytes, name: str) -> tuple[dict[str, pd.DataFrame], set[str], str]:
    """The sheets that are not empty, by title and with a spreadsheet's row numbers; those hidden; day 0."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    sheets = {}
    try:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        parts = {part: archive.read(part) for part in archive.namelist()} if archive else {}
        data, rows, columns = _prepared(parts) or (data, [], [])
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        records = dict(zip(book.sheet_names, data.split(XLS_SHEET)[1:], strict=False))
        for title in book.sheet_names:
            sheet = book.get_sheet_by_name(title)
            cells = pd.DataFrame(sheet.to_python(skip_empty_area=False), dtype=object)
            for row, column in (unpack("<HH", at) for at in XLS_ERROR.findall(records.get(title, b""))):
                cells.iloc[row : row + 1, column : column + 1] = "#ERROR!"
            if rows:
                cells.index, cells.columns = rows[: len(cells)], columns[: cells.shape[1]]
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or _ods_merges(parts, title):
                if bottom > top and top in cells.index and left in cells.columns:
                    cells.loc[top:bottom, left] = cells.at[top, left]
            if not cells.empty:
                sheets[title] = cells.set_axis(cells.index + 1)
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, OverflowError) as error:
        remedy = "Save it as xlsx or CSV."
        raise ValueError(f"{name} is damaged, has a password or is not a workbook. {remedy}") from error
    hidden = {each.name for each in book.sheets_metadata if each.visible != SheetVisibleEnum.Visible}
    settings = parts.get("xl/workbook.xml") or parts.get("content.xml") or data
    return sheets, hidden, "1904-01-01" if IN_1904.search(settings) else EPOCH


def _prepared(parts: dict[str, bytes]) -> tuple[bytes, list[int], list[int]] | None:
    """An xlsx or ods file as calamine needs it, and the rows and columns that are left if it was closed up.

    Calamine takes an error, or a formula without a value, for an empty cell, and overflows on a huge date. It
    also allocates the whole rectangle around a sheet's cells, which one stray cell can make gigabytes large.
    """
    sheets = {part: xml for part, xml in parts.items() if re.search(r"worksheets/[^/]+\.xml$|^content", part)}
    # Some writers put 0 for every formula, and ask the spreadsheet to compute them on opening.
    zeros = b'fullCalcOnLoad="1"' in parts.get("xl/workbook.xml", b"")
    zeros &= not any(re.search(rb"</f><v>(?!0?<)", xml) for xml in sheets.values())
    changed, marked = sheets, rb'<c \1 t="inlineStr"><is><t>%b</t></is></c>' % UNCOMPUTED.encode()
    for old, new in {FORMULA % (b"0?" * zeros): marked, **REPAIRS}.items():
        changed = {part: re.sub(old, new, xml) for part, xml in changed.items()}

    names = [bytes(name) for n in (1, 2, 3) for name in product(range(65, 91), repeat=n)]  # A to ZZZ
    letters, numbers = ({cell[i] for xml in sheets.values() for cell in CELL.finditer(xml)} for i in (2, 3))
    rows, columns = sorted(int(n) - 1 for n in numbers), [i for i, at in enumerate(names) if at in letters]
    if sparse := rows and (rows[-1] + 1) * (columns[-1] + 1) > len(rows) * len(columns) + SPARSE:
        down = {row + 1: b"%d" % (i + 1) for i, row in enumerate(rows)}
        across = {names[column]: names[i] for i, column in enumerate(columns)}
        for part, xml in changed.items():
            changed[part] = CELL.sub(lambda cell: cell[1] + across[cell[2]] + down[int(cell[3])], xml)
    elif changed == sheets:
        return None
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for part, content in (parts | changed).items():
            archive.writestr(part, content)
    return packed.getvalue(), rows if sparse else [], columns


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
