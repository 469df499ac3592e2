"""Nothing is dropped on a guess, and what a release read is still read. Each case has a clean twin."""

import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from babel.dates import format_date, format_datetime, format_skeleton
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from erd3ro import plan
from erd3ro.history.dates import read_dates
from erd3ro.history.records import Columns
from erd3ro.history.sales import read_history
from erd3ro.history.situations import read_situations
from erd3ro.history.table import Spelling

FILES = Path(__file__).parent / "files"
RELEASED = list(pd.read_json(FILES / "released.json").itertuples())
DAYS = pd.date_range("2024-01-01", periods=42)
SUNDAY = DAYS.day_of_week == 6
QUICK = {"price": "price", "demand": "units", "unit_cost": 1, "regressor": "linear", "radius": 0}


def shop(seed=0):
    random = np.random.default_rng(seed)
    price, heat = random.uniform(2, 8, 42).round(2), random.uniform(5, 30, 42).round(1)
    units = (100 - 10 * price + heat + random.normal(0, 3, 42)).round()
    return pd.DataFrame({"date": DAYS, "price": price, "heat": heat, "units": units})


def read(source, sheet=None, exclude=None, **columns):
    columns = Columns(**{"price": ["price"], "demand": ["units"], "period": "date"} | columns)
    return read_history(source, columns, Spelling(), sheet=sheet, exclude=exclude)


def contents(history):
    return {
        site: [sales.price.tolist(), sales.demand.tolist(), sales.conditions.to_numpy().tolist()]
        for site, sales in history.sites.items()
    }


def workbook(frame):
    book = openpyxl.Workbook()
    for row in [list(frame), *frame.astype(object).to_numpy().tolist()]:
        book.active.append(row)
    return book


@pytest.mark.parametrize("case", RELEASED, ids=lambda case: case.file)
def test_files_that_a_release_planned(case):
    """The rows and decisions in released.json are what the release named there gave."""
    at = {"at": FILES / case.options["at"]} if isinstance(case.options.get("at"), str) else {}
    answer = plan(FILES / case.file, **QUICK | case.options | at).to_dict()
    assert (answer["rows_used"], answer["decisions"]) == (case.rows, pytest.approx(case.decisions, rel=2e-3))


@pytest.mark.parametrize("name", ["Acme Total", "Total", "Average", "Gesamt"])
@pytest.mark.parametrize("order", [["item", "date"], ["date", "item"]])
def test_a_name_alone_makes_no_total(name, order):
    rows = pd.concat(shop(i).assign(item=item) for i, item in enumerate(["Acme", "Brite", name]))
    history = read(rows.sort_values(order), site=["item"])
    assert history.sites[name].demand.tolist() == shop(2).units.tolist()
    assert f'--exclude "item={name}"' in history.warnings[0]


def test_totals_that_add_up_under_all_the_rows():
    rows = pd.concat(shop(i).assign(item=item) for i, item in enumerate(["Acme", "Brite"]))
    sums = {f"{item} Total": units.sum() for item, units in rows.groupby("item").units}
    sums |= {"Grand Total": rows.units.sum(), "Average": rows.units.mean()}
    summary = pd.DataFrame({"item": list(sums), "units": list(sums.values()), "price": 5})
    history = read(pd.concat([rows, summary]), site=["item"], period=None)
    assert (list(history.sites), history.rows, history.warnings) == (["Acme", "Brite"], 84, [])


@pytest.mark.parametrize("also", ["price", "heat"])
def test_a_dash_in_a_row_that_is_dropped_anyway(also):
    rows, gaps = shop().astype({also: object, "units": object}), np.arange(42) % 5 == 0
    rows.loc[gaps, [also, "units"]] = "-"
    assert contents(read(rows, covariates=["heat"])) == contents(read(shop()[~gaps], covariates=["heat"]))


@pytest.mark.parametrize(
    ("covariate", "kept"), [("heat", DAYS.month == 2), ("heat", DAYS.day % 3 == 0), ("sky", DAYS.month == 2)]
)
def test_a_covariate_that_was_seldom_recorded(covariate, kept):
    clean = shop().assign(sky=["sun", "rain"] * 21)
    history = read(clean.assign(**{covariate: clean[covariate].where(kept)}), covariates=[covariate])
    assert contents(history) == contents(read(clean[kept], covariates=[covariate]))
    assert history.warnings[0].startswith("Dropped")


@pytest.mark.parametrize("mark", [0, "-"])
@pytest.mark.parametrize("columns", [{}, {"period": None}, {"period": None, "covariates": ["day"]}])
def test_a_weekday_without_sales_is_a_closure(mark, columns):
    clean = shop().assign(day=DAYS.day_name())
    history = read(clean.assign(units=clean.units.astype(object).mask(SUNDAY, mark)), **columns)
    assert contents(history) == contents(read(clean[~SUNDAY], **columns))


def test_one_shop_is_closed_on_sundays():
    wide = shop().assign(mall=shop(1).units, units=shop().units.mask(SUNDAY, 0))
    long = wide.melt(["date", "price"], ["units", "mall"], "shop", "sold")
    for history in read(wide, demand=["units", "mall"]), read(long, demand=["sold"], site=["shop"]):
        assert {name: len(sales.price) for name, sales in history.sites.items()} == {"units": 36, "mall": 42}
        assert "on 'Sunday' at 'units'" in history.notes[0]
    assert plan(wide, **QUICK | {"demand": ["units", "mall"]}).rows_used == 36  # one price ties them
    assert read_situations(None, read(wide), Spelling())[0].date.item().day_name() == "Monday"


def test_a_slow_seller_may_miss_a_few_sundays():
    assert read(shop().assign(units=(DAYS.day % 4 == 1) * ~SUNDAY * 1)).rows == 42


def test_closed_among_the_units():
    rows = shop().assign(units=shop().units.astype(object).mask(SUNDAY, "closed"))
    with pytest.raises(ValueError, match='--exclude "units=closed"'):
        read(rows)
    assert contents(read(rows, exclude={"units": "closed"})) == contents(read(shop()[~SUNDAY]))


@pytest.mark.parametrize("ending", ["csv", "xlsx", "xls", "ods"])
@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!"])
def test_an_error_value_is_not_an_ordinary_day(tmp_path, ending, error):
    clean = shop().assign(date=DAYS.astype(str), offer=[1, None, None] * 14).astype(object)
    broken, path = clean.assign(offer=clean.offer.mask(clean.index < 5, error)), tmp_path / f"sales.{ending}"
    if ending == "xls":
        (book := xlwt.Workbook()).add_sheet("Notes")
        sheet = book.add_sheet("Sales")
        for (i, j), cell in np.ndenumerate(np.vstack([broken.columns, broken.fillna("")])):
            (sheet.row(i).set_cell_error if cell == error else sheet.row(i).write)(j, cell)
        book.save(path)
    else:
        (broken.to_csv if ending == "csv" else broken.to_excel)(path)
    if ending == "ods":  # as LibreOffice marks one
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        marked = b'office:string-value="" xmlns:calcext="calc" calcext:value-type="error"'
        with zipfile.ZipFile(path, "w") as archive:
            for name, part in parts.items():
                archive.writestr(name, part.replace(f'office:string-value="{error}"'.encode(), marked))
    assert contents(read(path, covariates=["offer"])) == contents(read(clean[5:], covariates=["offer"]))


def test_day_counts_from_1904(tmp_path):
    counts = shop().assign(date=(DAYS - pd.Timestamp("1904-01-01")).days)
    new, old = workbook(counts), xlwt.Workbook()
    new.epoch, old.dates_1904, sheet = CALENDAR_MAC_1904, True, old.add_sheet("Sales")
    for (i, j), cell in np.ndenumerate(np.vstack([counts.columns, counts])):
        sheet.write(i, j, cell)
    for book, name in (new, "sales.xlsx"), (old, "sales.xls"):
        book.save(tmp_path / name)
        assert contents(read(tmp_path / name)) == contents(read(shop()))


def test_a_hidden_sheet_comes_last_and_is_announced(tmp_path):
    book, path = workbook(shop()), tmp_path / "sales.xlsx"
    old = book.copy_worksheet(book.active)
    old.title, old.sheet_state, old["D2"] = "Old", "hidden", 999
    book.save(path)
    assert contents(read(path)) == contents(read(shop()))
    book.active["D1"] = "units sold"
    book.save(path)
    assert "hidden sheet 'Old'" in read(path).notes[0]
    assert read(path, sheet="Old").notes == []


@pytest.mark.parametrize("style", ["[h]:mm", "yyyy-mm-dd", "hh:mm"])
@pytest.mark.parametrize("value", [1e10, -1e10, 1e300, 2_999_999, -800_000])
def test_an_impossible_date_in_an_unused_cell(tmp_path, style, value):
    book = workbook(shop())
    book.active["G7"], book.active["G7"].number_format = value, style
    book.save(path := tmp_path / "sales.xlsx")
    assert contents(read(path)) == contents(read(shop()))


@pytest.mark.parametrize("locale", ["uk", "fi", "ko", "zh_TW", "vi", "ar", "th", "ms", "hu", "fr_CA"])
@pytest.mark.parametrize("width", ["short", "medium", "long", "full"])
def test_dates_and_times_as_babel_writes_them(locale, width):
    times = pd.date_range("2023-01-13 09:30", periods=14, freq="677h")
    for write, meant in (format_date, times.normalize()), (format_datetime, times):
        readings = read_dates(
            [write(time, width, locale=locale) for time in times.to_pydatetime()], sure=True
        )
        assert list(meant) in map(list, readings.values())


def test_months_in_a_language_beyond_the_common_ones():
    months = pd.date_range("2020-01-01", periods=42, freq="MS")
    written = [format_skeleton("yMMM", month, locale="he") for month in months.to_pydatetime()]
    assert read(shop().assign(date=written)).sites["units"].conditions.date.tolist() == list(months)


def test_a_header_far_down(tmp_path):
    (path := tmp_path / "sales.csv").write_text("a remark\n" * 150 + shop().to_csv(index=False))
    assert contents(read(path)) == contents(read(shop()))


@pytest.mark.parametrize("name", ["sales.csv", "sales.csv.gz"])
def test_a_small_file_reserves_little_memory(tmp_path, name):
    shop().to_csv(tmp_path / name)
    tracemalloc.start()
    read(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.parametrize("mean", [0.5, 20])
def test_a_product_beside_a_slow_seller_is_no_total(mean):
    random = np.random.default_rng(0)
    tea = shop().assign(item="tea", units=random.binomial(1, 0.6, 42))
    other = shop(1).assign(item="Dim Sum", units=random.poisson(mean / 4, 42))
    rows = pd.concat([tea, other]).sort_values("date", kind="stable")
    assert list(read(rows, site=["item"]).sites) == ["Dim Sum", "tea"]


def test_a_true_total_beside_a_product_called_total():
    rows = pd.concat([shop(i).assign(item=item) for i, item in enumerate(["A", "Acme Total", "B"])])
    sums = shop().assign(item="Total", units=rows.groupby("date").units.sum().to_numpy())
    assert list(read(pd.concat([rows, sums]), site=["item"]).sites) == ["A", "Acme Total", "B"]


def test_the_word_total_among_dates_drops_no_row_in_silence():
    rows = shop().assign(remark=["total loss", *DAYS[1:].astype(str)])
    assert read(rows).rows == 42
    history = read(rows, period="remark")
    assert history.rows == 41
    assert "'total loss' (row 1) is not the sum of other rows, but was left out" in history.warnings[0]


def test_an_average_situation_is_planned_for():
    at = pd.DataFrame({"case": ["cold", "average", "hot"], "heat": [10, 20, 30]})
    situations, _ = read_situations(at, read(shop(), covariates=["heat"]), Spelling())
    assert list(situations.heat) == [10, 20, 30]


@pytest.mark.parametrize(
    ("order", "form", "start", "step"),
    [
        ("ymd", "%y%m%d", "2019-11-04", 7),
        ("ymd", "%y%m%d", "2020-01-01", 1),
        ("mdy", "%m%d%y", "2023-03-20", 1),
    ],
)
def test_six_digit_days_that_resemble_other_periods(order, form, start, step):
    days = pd.date_range(start, periods=42, freq=f"{step}D")
    rows = shop().assign(date=days.strftime(form).astype(int))
    history = read_history(rows, Columns(["price"], ["units"], period="date"), Spelling(date_order=order))
    assert list(history.sites["units"].conditions.date) == list(days)


def test_an_accounting_dash_is_no_price():
    rows = shop().astype(object)
    rows.loc[::6, ["price", "units"]] = " -   "
    assert list(read(rows).sites["units"].price) == list(shop().price.drop(range(0, 42, 6)))
