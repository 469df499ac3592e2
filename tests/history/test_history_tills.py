"""Zero days, closures, partial days, subtotals and costs, each against its clean twin."""

import numpy as np
import pandas as pd
import pytest

from erd3ro.history.records import Columns
from erd3ro.history.sales import read_history
from erd3ro.history.situations import read_situations
from erd3ro.history.table import Spelling

DAYS = pd.date_range("2024-01-01", periods=140)
MONTHS = pd.date_range("2019-01-01", periods=36, freq="MS")
MONTHLY = pd.DataFrame({"time": MONTHS.strftime("%Y-%m"), "price": 3, "units": 900 - 7 * np.arange(36)})


def read(source, where=None, exclude=None, **columns):
    columns = Columns(**{"price": ["price"], "demand": ["units"], "period": "time"} | columns)
    return read_history(source, columns, Spelling(), where=where, exclude=exclude)


def till(rates, days=DAYS):
    """A line for each unit sold, at so many a day by shop and item."""
    random = np.random.default_rng(0)
    lines = [
        (day + pd.Timedelta(seconds=int(second)), shop, item, 3, 1, day.day)
        for day in days
        for (shop, item), rate in rates.items()
        for second in random.integers(8 * 3600, 18 * 3600, random.poisson(rate))
    ]
    return pd.DataFrame(lines, columns=["time", "shop", "item", "price", "units", "heat"])


def daily(lines):
    sums = lines.groupby(lines.time.dt.normalize()).units.sum()
    return sums.asfreq("D", fill_value=0)


@pytest.mark.parametrize(
    "options",
    [
        {"where": {"item": "vase"}},
        {"exclude": {"item": "tea"}},
        {"where": {"item": "vase"}, "site": ["item"]},
    ],
)
def test_a_slow_seller_keeps_its_zero_days_alone(options):
    lines = till({("A", "vase"): 0.5, ("A", "tea"): 12})
    (alone,) = read(lines, covariates=["heat"], **options).sites.values()
    clean = daily(lines[lines.item == "vase"])
    assert alone.demand.to_dict() == clean.to_dict()
    assert alone.conditions.heat.tolist() == clean.index.day.tolist()


def test_the_next_day_follows_the_shops_last_and_not_the_products():
    lines = till({("A", "vase"): 0.5, ("A", "tea"): 12})
    history = read(lines[(lines.item == "tea") | (lines.time < DAYS[-3])], where={"item": "vase"})
    assert read_situations(None, history, Spelling())[0].time.item() == DAYS[-1] + pd.Timedelta(days=1)


def test_days_that_are_filtered_out_or_unknown_are_not_zero_days():
    rows = pd.concat(
        pd.DataFrame({"time": DAYS, "item": item, "price": 3, "units": 2.0, "offer": DAYS.day % n == 0})
        for item, n in (("vase", 3), ("tea", 4))
    )
    rows.loc[(rows.item == "vase") & (rows.time.dt.day == 5), "units"] = None
    history = read(rows, where={"item": "vase", "offer": False}, per="day")
    vase = history.sites["units"]
    assert "lack their units" in history.warnings[0]
    assert vase.demand.to_dict() == {day: 2 for day in DAYS if day.day % 3 and day.day != 5}


@pytest.mark.parametrize("shut", [DAYS[50:78], DAYS[6::7], DAYS[[30]]], ids=["refit", "sundays", "holiday"])
def test_a_shut_shop_has_not_sold_nothing(shut):
    lines = till({("A", "tea"): 9, ("B", "tea"): 35, ("B", "vase"): 0.3})
    lines = lines[~((lines.shop == "B") & lines.time.dt.normalize().isin(shut))]
    many = read(lines, site=["shop", "item"])
    assert "A closure at 'B / tea', 'B / vase' took out" in many.notes[-1]
    for item in "tea", "vase":
        clean = daily(lines[(lines.shop == "B") & (lines.item == item)]).drop(shut, errors="ignore")
        alone = read(lines, where={"shop": "B", "item": item}).sites["units"]
        assert many.sites[f"B / {item}"].demand.to_dict() == alone.demand.to_dict() == clean.to_dict()


def test_partial_days_are_left_out():
    lines = till({("A", "tea"): 40}, DAYS[:28])
    assert read(lines).sites["units"].demand.to_dict() == daily(lines).to_dict()
    cut = lines[lines.time.between("2024-01-01 14:00", "2024-01-28 11:00")]
    assert read(cut).sites["units"].demand.to_dict() == daily(lines)[1:-1].to_dict()
    assert read(cut, per="week").sites["units"].demand.index.day.tolist() == [8, 15]


def test_a_blank_covariate_removes_no_units():
    lines = till({("A", "tea"): 20}, DAYS[:28])
    blank = (lines.index % 20 == 0) | (lines.heat == 9)
    history = read(
        lines.assign(heat=lines.heat.mask(blank), shop=lines.shop.mask(blank)), covariates=["heat", "shop"]
    )
    clean = daily(lines).drop(DAYS[8])
    assert history.sites["units"].demand.to_dict() == clean.to_dict()
    assert history.sites["units"].conditions.heat.tolist() == clean.index.day.tolist()
    assert "covariates (1 in all)" in history.warnings[0]


@pytest.mark.parametrize("spelling", ["%m.%y", "%m/%y", "%y-%m", "%Y%m.0", "%Y.%m", "%m.%Y"])
def test_months_as_text_and_as_numbers_saved_as_text(spelling):
    cells = MONTHS.strftime(spelling)
    for written in [cells, cells.astype(float).astype(str)] if "." in spelling else [cells]:
        assert read(MONTHLY.assign(time=written)).sites["units"].conditions.time.tolist() == list(MONTHS)


def test_what_only_resembles_months():
    assert read(MONTHLY.assign(time=1 + np.arange(36) / 4)).kinds["time"] == "number"
    with pytest.raises(ValueError, match="must hold dates"):
        read(MONTHLY.assign(time=DAYS[:36].strftime("%m/%d")))
    with pytest.raises(ValueError, match="period 1 or 10"):
        read(MONTHLY.assign(time=[float(f"{month.year}.{month.month}") for month in MONTHS]))


@pytest.mark.parametrize("label", ["", "Jahressumme"])
@pytest.mark.parametrize("period", ["time", None])
@pytest.mark.parametrize("order", [1, -1])
def test_subtotals_by_any_name(label, period, order):
    rows = []
    for year in MONTHLY[:12], MONTHLY[12:24], MONTHLY[24:]:
        rows += [year, pd.DataFrame([{"time": label, "price": 3, "units": year.units.sum()}])][::order]
    assert read(pd.concat(rows), period=period).sites["units"].demand.tolist() == MONTHLY.units.tolist()


def test_small_counts_are_no_subtotals():
    for units in np.random.default_rng(0).poisson(1.5, (30, 36)):
        assert read(MONTHLY.assign(units=units), period=None).rows == 36


def test_the_latest_cost_of_a_file_that_starts_with_the_newest():
    rows = MONTHLY.assign(cost=np.arange(36))[::-1]
    dated, undated = (read(each, period=None, cost=["cost"]) for each in (rows, rows.drop(columns="time")))
    assert (dated.costs, dated.warnings) == ({"units": 35}, [])
    assert "that of the last row was taken" in undated.warnings[0]


@pytest.mark.parametrize(("held", "warned"), [(1, True), (14, False)])
def test_inherited_prices_that_often_change(held, warned):
    random = np.random.default_rng(0)
    price, units = random.uniform(3, 7, 280 // held).repeat(held), random.poisson(1, 280)
    rows = pd.DataFrame({"takings": price * units, "units": units})
    warnings = read(rows, price=[], revenue=["takings"], period=None).warnings
    assert ["biased" in warning for warning in warnings] == [True] * warned


def test_a_filter_is_a_mapping():
    with pytest.raises(TypeError, match="where maps columns to values"):
        read(MONTHLY, where="item=tea")


@pytest.mark.parametrize("shops", [["B"], ["A", "B"]], ids=["one shop", "all"])
def test_weeks_that_a_closure_cuts_short(shops):
    lines = till({("A", "tea"): 30, ("B", "tea"): 35, ("B", "vase"): 0.5}, DAYS[DAYS.day_of_week < 6])
    shut = [*DAYS[50:68], DAYS[100]]  # from a Tuesday to a Friday, and a holiday
    lines = lines[~(lines.shop.isin(shops) & lines.time.dt.normalize().isin(shut))]
    many = read(lines, site=["shop", "item"], per="week")
    assert many.sites["B / tea"].demand.index.tolist() == list(DAYS[::7].drop(DAYS[[49, 56, 63]]))
    assert ("A closure took out" in many.notes[-1]) == ("A" in shops)
    assert len(many.sites["A / tea"].demand) == (17 if "A" in shops else 20)
    alone = read(lines, where={"shop": "B", "item": "vase"}, per="week").sites["units"]
    assert alone.demand.to_dict() == many.sites["B / vase"].demand.to_dict()
    assert not alone.demand.index.isin(DAYS[49:70]).any()


def test_a_month_of_daily_rows_that_a_closure_cuts_short():
    rows = pd.DataFrame({"time": DAYS[:121].drop(DAYS[35:50]), "price": 3, "units": 40})
    assert read(rows, per="month").sites["units"].demand.tolist() == [40 * 31, 40 * 31, 40 * 30]


def test_holidays_written_as_zero():
    shut = DAYS[[0, 88]]
    units = np.random.default_rng(0).poisson(25, len(DAYS)) * ~DAYS.isin(shut)
    rows = pd.DataFrame({"time": DAYS, "price": 3, "units": units})
    assert '--exclude "units=0"' in read(rows).warnings[0]
    without = read(rows, exclude={"units": "0"})
    assert (without.rows, without.warnings) == (len(DAYS) - len(shut), [])


def test_zeros_of_slow_or_dwindling_demand_are_ordinary():
    slow, dwindling = np.random.default_rng(0).poisson(3, 140), np.linspace(900, -100, 140).clip(min=0)
    for units in slow, dwindling:
        assert read(pd.DataFrame({"time": DAYS, "price": 3, "units": units})).warnings == []


def test_daily_totals_among_till_lines():
    lines = till({("A", "tea"): 30}, DAYS[:28])
    lines["units"] = np.random.default_rng(0).integers(1, 4, len(lines))
    rows = []
    for _, day in lines.groupby(lines.time.dt.date):
        rows += [day, day.tail(1).assign(item="Z report", units=day.units.sum())]
    assert read(pd.concat(rows)).sites["units"].demand.to_dict() == daily(lines).to_dict()


def test_daily_totals_of_two_shops():
    units = np.random.default_rng(0).poisson(60, (30, 2))
    sums = pd.DataFrame(units, DAYS[:30], ["A", "B"]).assign(Both=units.sum(axis=1))
    rows = sums.stack().rename_axis(["time", "shop"]).reset_index(name="units").assign(price=3)
    assert list(read(rows, site=["shop"]).sites) == ["A", "B"]


@pytest.mark.parametrize(("spelling", "order"), [("%y%m%d", "ymd"), ("%d%m%y", "dmy"), ("%m%d%y", "mdy")])
@pytest.mark.parametrize("stored", [str, int])
def test_dates_of_six_digits(spelling, order, stored):
    rows = pd.DataFrame({"time": DAYS.strftime(spelling).astype(stored), "price": 3, "units": 5})
    told = Spelling(date_order=order)
    history = read_history(rows, Columns(["price"], ["units"], period="time"), told)
    assert history.sites["units"].conditions.time.tolist() == list(DAYS)
    day = pd.Timestamp("2024-06-20")  # 200624 could be a week of 2006
    assert read_situations({"time": day.strftime(spelling)}, history, told)[0].time.item() == day


@pytest.mark.parametrize("spelling", ["%d%m%y", "%m%d%y", "%d%m%Y"])
def test_packed_dates_are_never_period_numbers(spelling):
    def periods(cells):
        return read(pd.DataFrame({"time": cells, "price": 3, "units": 5})).sites["units"].conditions.time

    assert periods(DAYS.strftime(spelling).astype(int)).tolist() == list(DAYS)
    assert periods(100101 + np.arange(99)).tolist() == list(100101 + np.arange(99))
    with pytest.raises(ValueError, match="--date-order"):
        periods(DAYS.strftime("%y%m%d"))


@pytest.mark.parametrize("spelling", ["%Y%m", "%m%Y"])
def test_a_date_order_leaves_months_of_six_digits_alone(spelling):
    rows, columns = (
        MONTHLY.assign(time=MONTHS.strftime(spelling)),
        Columns(["price"], ["units"], period="time"),
    )
    history = read_history(rows, columns, Spelling(date_order="dmy"))
    assert history.sites["units"].conditions.time.tolist() == list(MONTHS)
