"""Files as people save them give the clean file's numbers, or an error that names the cause."""

import datetime

import openpyxl
import pandas as pd
import pytest

from erd3ro.history import grid
from erd3ro.history.records import Columns
from erd3ro.history.sales import read_history
from erd3ro.history.table import Spelling

HEADER = ["date", "sky", "price", "Zürich"]
ROWS = [
    (datetime.date(2024, 1, 3), "Sun", 2.5, 1234),
    (datetime.date(2024, 1, 17), "Rain", 3.25, 987),
    (datetime.date(2024, 2, 4), "Sun", 1.99, 12500),
]
COLUMNS = Columns(["price"], ["Zürich"], ["sky"], period="date")


def text(separator=",", date="{:%Y-%m-%d}", price="{}", units="{}", marks=",.", header=HEADER):
    swap = str.maketrans(",.", marks)
    rows = [
        [date.format(day), sky, price.format(paid).translate(swap), units.format(sold).translate(swap)]
        for day, sky, paid, sold in ROWS
    ]
    quoted = [[f'"{cell}"' if separator in cell else cell for cell in row] for row in [header, *rows]]
    return "".join(separator.join(row) + "\n" for row in quoted)


@pytest.fixture
def read(tmp_path):
    def read(content, columns=COLUMNS, **spelling):
        path = tmp_path / "sales.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_history(path, columns, Spelling(**spelling))

    return read


def rows_of(history):
    (sales,) = history.sites.values()
    sky, date = (column for _, column in sales.conditions.items())
    return list(zip(date.dt.date, sky, sales.price, sales.demand, strict=True))


SAME = {
    "clean": text(),
    **{name: text().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "euro in a code page": text(";", price="{} €", marks=".,").encode("cp1252"),
    "decomposed accent": text().replace("ü", "u\u0308"),
    "tabs": text("\t"),
    "unicode text": text("\t").encode("utf-16"),
    "decimal commas": text(";", marks=".,"),
    "quoted decimal commas": text(",", marks=".,"),
    "thousands commas": text(units="{:,}"),
    "thousands points": text(";", units="{:,}", marks=".,"),
    "thousands spaces": text(";", units="{:,}", marks="\u00a0,"),
    "thousands apostrophes": text(";", units="{:,}", marks="'."),
    "dollars": text(price="${}"),
    "currency code": text(price="CHF {}"),
    "cells forced to be text": text(units="'{}"),
    "whole prices with a dash": text(";", units="{},-", marks=",.").replace(".", ","),
    "unicode lines": text().replace("\n", "\u2028"),
    "end-of-file mark": text() + "\x1a",
    "exponents": text(units="{:e}"),
    "windows lines": text().replace("\n", "\r\n"),
    "old mac lines": text().replace("\n", "\r"),
    "title": "Sales, by week; 2024\n\n" + text(),
    "title that is a column's name": "Price\n" + text(";"),
    "title wider than the table": "a,b,c,d,e,f,g,h,i,j\n" + text(),
    "title with a quotation mark": 'Our 12" pizza\n' + text(),
    "separator hint": "sep=;\n" + text(";"),
    "blank first line": "\n\n" + text(),
    "empty rows": text().replace("\n", "\n,,,\n  \n"),
    "empty columns": "".join(f",{line},,\n" for line in text().splitlines()),
    "trailing separators under the header": text().replace("\n", ",\n").replace(",\n", "\n", 1),
    "spaces": text().replace(",", " , "),
    "header case": text(header=[name.upper() for name in HEADER]),
    "category case": text().replace("Sun,1.99", " SUN ,1.99"),
    "totals": text() + "Total,all,7.74,14721\n",
    "latest first": "\n".join([",".join(HEADER), *text().splitlines()[:0:-1]]),
    **{
        spelling: text(date=f"{{:{spelling}}}")
        for spelling in (
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y", "%Y/%m/%d", "%Y%m%d"),
            *(
                "%d %b %Y",
                "%d-%b-%y",
                "%B %d, %Y",
                "%A, %d %B %Y",
                "%Y-%m-%dT09:30:00+01:00",
                "%m/%d/%Y 1:05 PM",
            ),
        )
    },
    "serial dates": text()
    .replace("2024-01-03", "45294")
    .replace("2024-01-17", "45308")
    .replace("2024-02-04", "45326"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_reads_as_the_clean_file(read, content):
    history = read(content)
    assert rows_of(history) == ROWS
    assert history.dropped == 0


@pytest.mark.parametrize(
    ("page", "name"),
    [("cp1250", "Łódź"), ("cp1251", "Москва"), ("cp1253", "Αθήνα"), ("gbk", "北京"), ("cp932", "東京")],
)
def test_the_names_asked_for_settle_the_code_page(read, page, name):
    history = read(text().replace("Zürich", name).encode(page), Columns(["price"], [name]))
    assert list(history.sites) == [name]


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("cp1252", "Éclaircies"),
        ("cp1252", "Großwetter"),
        ("cp1251", "Солнечно"),
        ("cp932", "くもり時々晴れ"),
        ("cp949", "서울 부산"),
        ("gbk", "星期一 星期六"),
    ],
)
def test_a_guessed_code_page_is_reported(read, page, name):
    content = text().replace("Zürich", "units").replace("Sun", name).encode(page)
    history = read(content, Columns(["price"], ["units"], ["sky"], period="date"))
    assert rows_of(history)[0][1] == name
    assert "--encoding" in history.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text().replace("987", "lots"), r"row 3, column 'Zürich': 'lots' is not a number"),
        ("Title\n\n" + text().replace("987", "inf"), r"row 5, column 'Zürich': 'inf' is not a number"),
        (text(";").replace("3.25", "3,25"), r"row 3, column 'price': '3,25' is not a number"),
        (text(";").replace("3.25", "3,250"), r"row 3, column 'price': '3,250' is ambiguous"),
        (text().replace("987", "1e300"), r"row 3, column 'Zürich': '1e300' is too large"),
        (text().replace("2024-01-17", "2024-02-30"), r"row 3, column 'date': '2024-02-30' is not a date"),
        (text().replace("3.25", "-3.25"), r"row 3, column 'price'.*negative"),
        (text().replace("12500", "12,500"), r"Row 4 .* more cells than the header"),
        (text().replace("1234", "1,234,5,6"), r"Row 2 .* more cells than the header"),
        (text().replace("Rain", '"Rain'), r"quotation mark"),
        (text(price="${}").replace("$3", "€3"), r"mixes the currencies"),
        (text().replace("price", "prize"), r"'price' is not a column.*Did you mean 'prize'"),
        (text().replace("sky", "price"), r"More than one column"),
        (text().replace("Sun", "Süd").encode().replace(b"Rain", b"R\xe9"), r"Line 3 .*--encoding"),
        (",".join(HEADER), r"no rows of data"),
        ("", r"is empty"),
        (b"\xd0\xcf\x11\xe0 an old workbook", r"Save it as"),
        (b"PK\x03\x04 cut short", r"damaged"),
    ],
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "as_point", "as_comma"),
    [('price,units\n3,"1,234"\n4,"2,500"\n', 1234, 1.234), ("price;units\n3;1.234\n4;2.500\n", 1.234, 1234)],
)
def test_an_ambiguous_number_needs_the_option(read, content, as_point, as_comma):
    columns = Columns(["price"], ["units"])
    with pytest.raises(ValueError, match="row 2, column 'units'.*--decimal"):
        read(content, columns)
    assert read(content, columns, decimal=".").sites["units"].demand.iloc[0] == as_point
    assert read(content, columns, decimal=",").sites["units"].demand.iloc[0] == as_comma


def test_days_without_sales_do_not_make_thousands_doubtful(read):
    history = read('price,units\n2.5,"1,234"\n3.5,0\n4.5,0\n', Columns(["price"], ["units"]))
    assert history.sites["units"].demand.tolist() == [1234, 0, 0]


def test_an_ambiguous_date_needs_the_option(read):
    content = text(date="{:%d/%m/%Y}").replace("17/", "12/")
    with pytest.raises(ValueError, match="'03/01/2024' is ambiguous.*--date-order dmy"):
        read(content)
    assert rows_of(read(content, date_order="dmy"))[0] == ROWS[0]
    assert rows_of(read(content, date_order="mdy"))[0][0] == datetime.date(2024, 3, 1)


@pytest.mark.parametrize(("cell", "value"), [("(2.5)", -2.5), ("2.5-", -2.5), ("−2.5", -2.5), ("25%", 0.25)])
def test_signs_and_percentages(read, cell, value):
    history = read(f"price,units,change\n1.5,3,{cell}\n", Columns(["price"], ["units"], ["change"]))
    assert history.sites["units"].conditions.change.tolist() == [value]


def test_missing_values_are_dropped_and_counted(read):
    history = read(text().replace("987", "N/A").replace("Sun,1.99", ",1.99").replace("Sun", "NA"))
    assert rows_of(history) == [(ROWS[0][0], "NA", *ROWS[0][2:])]
    assert history.dropped == 2
    assert history.warnings[0].startswith("Dropped 2 of 3 rows")


def test_a_workbook_is_searched_for_the_table(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "sales.xlsx"
    book.active.append(["Read me first"])
    sheet = book.create_sheet("2024")
    for row in [["Sales"], [], HEADER, *ROWS[:2], [], (*ROWS[2][:2], "1,99", ROWS[2][3])]:
        sheet.append([None, *row])
    book.save(path)
    assert rows_of(read_history(path, COLUMNS, Spelling())) == ROWS

    book.copy_worksheet(sheet)["E5"] = "many"
    book.save(path)
    with pytest.raises(ValueError, match="--sheet"):
        read_history(path, COLUMNS, Spelling())
    assert rows_of(read_history(path, COLUMNS, Spelling(), sheet="2024")) == ROWS
    with pytest.raises(ValueError, match="row 5, column 'Zürich'"):
        read_history(path, COLUMNS, Spelling(), sheet="2024 copy")


def test_a_workbook_and_its_csv_agree_on_true_and_false(read, tmp_path):
    frame = pd.DataFrame(ROWS, columns=HEADER).assign(sky=[True, False, True])
    frame.to_excel(tmp_path / "sales.xlsx", index=False)
    assert rows_of(read_history(tmp_path / "sales.xlsx", COLUMNS, Spelling())) == rows_of(
        read(frame.to_csv())
    )


def test_a_name_typed_under_an_ascii_locale_is_found(read):
    typed = "Zürich".encode().decode("ascii", "surrogateescape")
    assert list(read(text(), Columns(["price"], [typed])).sites) == ["Zürich"]


def test_a_mistyped_year_is_pointed_out(read):
    rows = [f"{2204 if day == 3 else 2024}-01-{day:02},Sun,2,9" for day in range(1, 13)]
    assert "'date' in row 4 is far" in read("\n".join([",".join(HEADER), *rows])).warnings[0]


@pytest.mark.parametrize(("later", "earlier"), [("2024-Q1", "Q4 2023"), ("202401", "202310")])
def test_quarters_and_months_are_dates(read, later, earlier):
    history = read(f"date,sky,price,Zürich\n{later},Sun,2,9\n{earlier},Sun,3,8\n")
    assert [row[0] for row in rows_of(history)] == [datetime.date(2023, 10, 1), datetime.date(2024, 1, 1)]


def test_a_dataframe_is_read_with_its_index():
    frame = pd.DataFrame(ROWS, columns=HEADER).astype({"date": "datetime64[s]"}).set_index("date")
    assert rows_of(read_history(frame, COLUMNS, Spelling())) == ROWS


def test_too_large_a_file_is_refused(read, tmp_path):
    with pytest.raises(ValueError, match="limit is 5,000,000 rows"):
        read("price,units\n" + "1,1\n" * (grid.MAX_ROWS + 1))
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(grid.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="too large"):
        read_history(tmp_path / "huge.csv", COLUMNS, Spelling())


def test_a_short_year_in_front_is_not_taken_for_a_day(read):
    content = text(date="{:%y-%m-%d}")
    with pytest.raises(ValueError, match="--date-order ymd"):
        read(content)
    assert rows_of(read(content, date_order="ymd")) == ROWS
