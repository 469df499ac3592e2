"""Periods, totals, gaps and file formats as other programs export them, each against its clean twin."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from erd3ro.history import grid
from erd3ro.history.records import Columns
from erd3ro.history.sales import read_history
from erd3ro.history.situations import read_situations
from erd3ro.history.table import Spelling

MONTHS = pd.date_range("2019-08-01", periods=18, freq="MS")
WEEKS = pd.date_range("2020-11-02", periods=18, freq="7D")  # through a week 53
CLEAN = pd.DataFrame({"when": MONTHS, "price": np.arange(18) / 4 + 2, "units": 900 - 7 * np.arange(18)})
SHOPS = pd.concat([CLEAN.assign(shop="North"), CLEAN.assign(shop="South", units=CLEAN.units // 2)])


def read(source, where=None, exclude=None, **columns):
    columns = Columns(**{"price": ["price"], "demand": ["units"], "period": "when"} | columns)
    return read_history(source, columns, Spelling(), where=where, exclude=exclude)


def contents(history):
    return {
        site: [sales.price.tolist(), sales.demand.tolist(), sales.conditions.to_numpy().tolist()]
        for site, sales in history.sites.items()
    }


def dates_of(cells):
    return read(CLEAN.assign(when=list(cells))).sites["units"].conditions.when.tolist()


@pytest.mark.parametrize("spelling", ["%m.%Y", "%Y.%m", "%Y%m", "%m%Y", "%YM%m", "%m/%Y", "%b-%y"])
def test_months(spelling):
    cells = MONTHS.strftime(spelling)
    assert dates_of(cells) == list(MONTHS)
    if spelling in ("%m.%Y", "%Y.%m", "%Y%m", "%m%Y"):  # as a spreadsheet stores them
        assert dates_of(map(float, cells)) == list(MONTHS)


@pytest.mark.parametrize(
    "spelling",
    [
        *("%G%V", "%G-%V", "%V.%G", "%V/%G", "KW %V/%G", "%G-KW%V", "Week %V, %G", "%GW%V", "S%V %g"),
        *("%V. KW %G", "%Y-%m-%d 00:00:00+00", "%Y-%m-%d 00:00 CET", "%Y-%m-%d/2030-01-01", "Mo, %d.%m.%Y"),
    ],
)
def test_weeks(spelling):
    assert dates_of(WEEKS.strftime(spelling)) == list(WEEKS)


@pytest.mark.parametrize(
    ("spelling", "names"),
    [
        ("{} %y", "Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez"),
        ("1er {} %Y", "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."),
        ("mar, 1 de {} de %Y", "ene feb mar abr may jun jul ago sep oct nov dic"),
        ("{} %Y", "sty lut mar kwi maj cze lip sie wrz paź lis gru"),
        ("{} %Y", "sij velj ožu tra svi lip srp kol ruj lis stu pro"),
        ("1 {} %Y г.", "января февраля марта апреля мая июня июля августа сентября октября ноября декабря"),
    ],
)
def test_month_names(spelling, names):
    cells = [day.strftime(spelling).format(names.split()[day.month - 1]) for day in MONTHS]
    assert dates_of(cells) == list(MONTHS)


@pytest.mark.parametrize("cells", [2020 + np.arange(18) / 4, 19715 + np.arange(18), 2001 + np.arange(18)])
def test_period_numbers_stay_numbers(cells):
    assert dates_of(cells) == list(cells)


def test_serial_days_that_look_like_a_month_and_a_year():
    assert dates_of(42008 + np.arange(18)) == list(pd.date_range("2015-01-04", periods=18))


def test_a_situation_is_read_as_the_history_was():
    history = read(CLEAN.assign(when=WEEKS.strftime("%G%V"), ads="1.250,5"), covariates=["ads"])
    situations, _ = read_situations({"when": 202110, "ads": "2,5"}, history, Spelling())
    assert situations.iloc[0].tolist() == [2.5, pd.Timestamp("2021-03-08")]
    with pytest.raises(ValueError, match="ambiguous"):
        read_situations({"ads": "2.500"}, history, Spelling())


@pytest.mark.parametrize("spelling", ["SGD {}", "R {}", "RM{}", "{} lei", "S/ {}", "{} лв.", "{}kr"])
def test_currencies(spelling):
    assert contents(read(CLEAN.assign(price=CLEAN.price.map(spelling.format)))) == contents(read(CLEAN))


@pytest.mark.parametrize("labels", [["Q1", "Q2"], ["R 1", "R 2"], ["Set 12", "Set 24"]])
def test_codes_are_neither_money_nor_dates(labels):
    assert read(CLEAN.assign(kind=labels * 9), covariates=["kind"]).kinds["kind"] == "label"


@pytest.mark.parametrize("label", ["Gesamtergebnis", "Total général", "2019 Total", "Zwischensumme", "合計"])
@pytest.mark.parametrize("period", ["when", None])
def test_totals_among_dates(label, period):
    total = pd.DataFrame([{"when": label, "price": 3, "units": 4000}])
    history = read(pd.concat([total, CLEAN[:5], total, CLEAN[5:]]), period=period)
    assert contents(history) == contents(read(CLEAN, period=period))
    assert "totals: rows 1, 7" in history.notes[0]


def test_totals_among_sites():
    clean = contents(read(SHOPS, site=["shop"]))
    subtotal = CLEAN[:1].assign(shop="North Total", units=CLEAN.units.sum())
    sums = SHOPS.groupby(["when", "price"], as_index=False).units.sum().assign(shop="Total")
    for extra in subtotal, sums:
        assert contents(read(pd.concat([SHOPS[:18], extra, SHOPS[18:]]), site=["shop"])) == clean
    assert (
        contents(read(pd.concat([subtotal, SHOPS]), exclude={"shop": "North Total"}, site=["shop"])) == clean
    )
    assert list(read(pd.concat([SHOPS, sums]), where={"shop": "Total"}, site=["shop"]).sites) == ["Total"]
    assert list(read(SHOPS.replace("South", "Total Wine"), site=["shop"]).sites) == ["North", "Total Wine"]


def test_a_total_without_a_name():
    total = pd.DataFrame([{"price": 3, "units": CLEAN.units.sum()}])
    assert contents(read(pd.concat([CLEAN, total]), period=None)) == contents(read(CLEAN, period=None))


def test_dashes():
    def sales(dash, others):
        return read(CLEAN.assign(units=[dash] * 3 + [others] + [7] * 14)).sites["units"].demand.tolist()

    for zero in " -   ", " $-   ", "- €":
        assert sales(zero, 5) == [0, 0, 0, 5] + [7] * 14
    assert sales("-", 0) == sales("- ", 0) == [0] + [7] * 14
    with pytest.raises(ValueError, match="zero or unknown"):
        sales("-", 5)


@pytest.mark.parametrize(("mark", "ordinary"), [("Easter", "(blank)"), (1, 0)])
def test_a_covariate_that_is_empty_on_ordinary_days(mark, ordinary):
    history = read(CLEAN.assign(holiday=[mark, None, None] * 6), covariates=["holiday"])
    assert history.sites["units"].conditions.holiday.tolist() == [mark, ordinary, ordinary] * 6
    for at in {"holiday": ""}, {"holiday": "NULL"}, pd.DataFrame({"holiday": [None], "when": ["2021-02"]}):
        assert read_situations(at, history, Spelling())[0].holiday.item() == ordinary
    sparse = read(CLEAN.assign(discount=[5, None, None, 10, None, None] * 3), covariates=["discount"])
    assert sparse.rows == 6
    assert "If an empty cell means none, write 0" in sparse.warnings[0]


@pytest.mark.parametrize("outer", ["when", "shop"])
def test_a_pivot_table_names_each_group_once(outer):
    rows = SHOPS.sort_values(outer, kind="stable").reset_index(drop=True)
    rows[outer] = rows[outer].mask(rows[outer].duplicated())
    assert contents(read(rows, site=["shop"])) == contents(read(SHOPS, site=["shop"]))


@pytest.mark.parametrize("name", ["sales.xlsx", "sales.ods"])
def test_merged_cells(tmp_path, name):
    SHOPS.set_index(["when", "price", "shop"]).sort_index().to_excel(tmp_path / name)
    assert contents(read(tmp_path / name, site=["shop"])) == contents(read(SHOPS, site=["shop"]))


@pytest.mark.parametrize("ending", ["csv.gz", "csv.bz2", "csv.xz", "csv.zip", "parquet", "xls"])
def test_formats(tmp_path, ending):
    path = tmp_path / f"sales.{ending}"
    if ending == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("Sales")
        for (i, j), cell in np.ndenumerate(np.vstack([CLEAN.columns, CLEAN.astype({"when": str})])):
            sheet.write(i, j, cell)
        book.save(path)
    else:
        (CLEAN.to_parquet if ending == "parquet" else CLEAN.to_csv)(path)
    assert contents(read(path)) == contents(read(CLEAN))
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(ValueError, match="damaged"):
        read(path)


def test_a_header_of_two_rows(tmp_path):
    (path := tmp_path / "sales.csv").write_text("when,Sales,\n" + CLEAN.to_csv(index=False)[4:])
    assert contents(read(path)) == contents(read(CLEAN))


def test_headings_merged_over_two_rows(tmp_path):
    CLEAN.to_excel(path := tmp_path / "sales.xlsx", index=False)
    book = openpyxl.load_workbook(path)
    book.active.insert_rows(2)
    for column in range(1, CLEAN.shape[1] + 1):
        book.active.merge_cells(start_row=1, end_row=2, start_column=column, end_column=column)
    book.save(path)
    assert contents(read(path)) == contents(read(CLEAN))


def test_repeated_names_take_the_heading_above(tmp_path):
    (path := tmp_path / "sales.csv").write_text("when,North,,South,\n,price,units,price,units\n1,2,30,4,50\n")
    columns = Columns(["North price", "South price"], ["North units", "South units"], period="when")
    sites = read_history(path, columns, Spelling()).sites.values()
    assert [(sales.price.item(), sales.demand.item()) for sales in sites] == [(2, 30), (4, 50)]
    with pytest.raises(ValueError, match="Did you mean.*'North price'"):
        read_history(path, Columns(["price"], ["units"]), Spelling())


def test_a_stray_cell_in_the_far_corner_moves_no_row_number(tmp_path):
    CLEAN.to_excel(path := tmp_path / "sales.xlsx", index=False, startrow=3, startcol=2)
    book = openpyxl.load_workbook(path)
    book.active["XFD1048576"] = " "
    book.save(path)
    assert contents(read(path)) == contents(read(CLEAN))
    book.active["D7"] = "=1+1"
    book.save(path)
    with pytest.raises(ValueError, match="row 7, column 'price'.*formula without a saved value"):
        read(path)


@pytest.mark.parametrize("page", ["cp850", "mac_roman"])
def test_old_code_pages(tmp_path, page):
    CLEAN.rename(columns={"units": "Stück"}).to_csv(path := tmp_path / "sales.csv", encoding=page)
    assert list(read(path, demand=["Stück"]).sites) == ["Stück"]


def test_what_cannot_be_read_is_named(tmp_path, monkeypatch):
    path = tmp_path / "sales.xls"
    for content, message in (CLEAN.to_html(), "web page"), ("note\n" * 1200 + CLEAN.to_csv(), "1000 rows"):
        path.write_text(content)
        with pytest.raises(ValueError, match=message):
            read(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", ""), archive.writestr("b.csv", "")
    with pytest.raises(ValueError, match="holds 2 files"):
        read(path)
    monkeypatch.setattr(grid, "MAX_BYTES", 1000)
    pd.concat([CLEAN] * 20).to_csv(path, compression="gzip")
    with pytest.raises(ValueError, match="unpacked, is too large"):
        read(path)
