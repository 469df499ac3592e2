"""Histories in the shapes that tills and ledgers export, each against the plain table it stands for."""

import numpy as np
import pandas as pd
import pytest

from erd3ro import plan
from erd3ro.history.records import Columns
from erd3ro.history.sales import read_history
from erd3ro.history.table import Spelling

QUICK = {"price": "price", "demand": "units", "regressor": "linear", "radius": 0}


def cafe(weeks=20):
    random, rows = np.random.default_rng(0), []
    for shop in "High St", "Station":
        for item, cost, top in ("tea", 0.5, 5), ("cake", 6, 15):
            price, heat = random.uniform(0.3 * top, 0.9 * top, weeks).round(2), random.uniform(0, 30, weeks)
            units = 200 * (1 - price / top) + heat + random.normal(0, 2, weeks)
            columns = {"shop": shop, "item": item, "cost": cost, "heat": heat, "price": price, "units": units}
            rows.append(pd.DataFrame({"week": range(weeks), **columns}))
    return pd.concat(rows, ignore_index=True)


def summed(lines, **columns):
    frame = pd.DataFrame(lines, columns=["time", "item", "price", "units"])
    return read_history(
        frame, Columns(["price"], ["units"], site=["item"], period="time", **columns), Spelling()
    )


def test_till_lines_are_summed_and_days_without_a_sale_put_back():
    lines = [(f"2024-03-0{day} {hour}:17", "tea", 2, 1) for day in (1, 2, 4) for hour in (9, 11)]
    lines += [
        ("2024-03-01 9:03", "cake", 4, 3),
        ("2024-03-01 9:44", "cake", 8, 1),
        ("2024-03-04 8:01", "cake", 6, 2),
    ]
    tea, cake = (summed(lines).sites[item] for item in ("tea", "cake"))
    assert (tea.demand.tolist(), cake.demand.tolist(), cake.price.tolist()) == (
        [2, 2, 2],
        [4, 0, 2],
        [5, 5, 6],
    )
    assert cake.conditions.time.dt.day.tolist() == [1, 2, 4]
    assert len(summed(lines, per="row").sites["tea"].demand) == 6


def test_hours_are_periods_of_their_own():
    hours = pd.date_range("2024-03-01", periods=60, freq="h")
    assert summed([(hour, "tea", 2, 1) for hour in hours]).rows == 60


@pytest.mark.parametrize(
    ("per", "first", "last", "sums"),
    [
        ("week", "2024-01-03", "2024-01-30", [7, 7, 7]),
        ("week", "2024-01-01", "2024-01-28", [7, 7, 7, 7]),
        ("month", "2023-12-20", "2024-03-29", [31, 29]),
        ("month", "2023-11-01", "2024-02-29", [30, 31, 31, 29]),
    ],
)
def test_only_whole_weeks_and_months_count(per, first, last, sums):
    lines = [(day, "tea", 2, 1) for day in pd.date_range(first, last)]
    assert summed(lines, per=per).sites["tea"].demand.tolist() == sums


def test_each_product_has_the_plan_that_it_has_alone():
    past = cafe().assign(takings=lambda f: f.price * f.units)
    past.loc[past.week < 5, "cost"], past.loc[past.week == 19, "cost"] = 99, None
    many = pd.concat([past.assign(shop=past.shop + str(copy), price=0) for copy in range(4)])
    options = {"demand": "units", "period": "week"}
    together = plan(many, **options, revenue="takings", site=["shop", "item"], unit_cost="cost").table.iloc[0]
    alone = plan(past, **options, price="price", where={"shop": "Station", "item": "cake"}, unit_cost=6).table
    assert together[["price[Station3 / cake]", "stock[Station3 / cake]"]].tolist() == pytest.approx(
        alone[["price", "stock[units]"]].iloc[0].tolist(), rel=1e-4
    )


def test_a_row_without_sales_keeps_the_last_price():
    frame = pd.DataFrame({"takings": [0, 6, 0, 10], "units": [0, 3, 0, 2]})
    history = read_history(frame, Columns([], ["units"], revenue=["takings"]), Spelling())
    assert history.sites["units"].price.tolist() == [2, 2, 2, 5]


def test_the_best_price_with_an_ending():
    options = {**QUICK, "where": {"shop": "Station", "item": "cake"}, "unit_cost": 6}
    costs = {
        price: plan(cafe(), **options, price_bounds=(price, price)).cost for price in (9.95, 10.95, 11.95)
    }
    result = plan(cafe(), **options, ending=0.95)
    assert (result.table.price.item(), result.cost) == (
        min(costs, key=costs.get),
        pytest.approx(min(costs.values())),
    )
    assert set(result.figures()["Profit"].axes[0].lines[0].get_xdata().round(9) % 1 > 0.949) == {True}
    assert (
        plan(cafe().assign(price=lambda f: 100 * f.price), **options, ending=90).table.price.item() % 100
        == 90
    )


def test_each_site_in_its_own_situation():
    options = {**QUICK, "site": ["shop", "item"], "covariates": "heat", "unit_cost": "cost"}
    at = pd.DataFrame(
        {"shop": ["station", "High St", "Station", "High St", "Pier"], "heat": [5, 25, 25, 5, 0]}
    )
    own = plan(cafe(), **options, at=at).table
    shared = plan(cafe(), **options, at=pd.DataFrame({"heat": [5, 25]})).table
    assert own["price[Station / tea]"].tolist() == shared["price[Station / tea]"].tolist()
    assert own["price[High St / tea]"].tolist() == shared["price[High St / tea]"].tolist()[::-1]
    uneven = plan(cafe(), **options, at=at[:3])
    assert "lacks rows for 'High St / cake'" in uneven.warnings[0]
    pd.testing.assert_frame_equal(uneven.table[:2], shared)


def test_products_that_do_not_compete_draw_no_warning():
    options = {**QUICK, "site": ["shop", "item"], "period": "week", "covariates": "heat", "at": {"heat": 9}}
    past = cafe(40)
    assert plan(past, **options, unit_cost="cost").warnings == []
    past.loc[:39, "units"] += 2 * past.price[40:80].to_numpy()
    (warning,) = plan(past, **options, unit_cost="cost").warnings
    assert "'High St / tea' move with the price of 'High St / cake'" in warning


def test_an_ending_above_every_price_suggests_cents():
    options = {**QUICK, "where": {"shop": "Station", "item": "cake"}, "unit_cost": 6, "ending": 99}
    assert "write --ending 0.99" in plan(cafe(), **options).warnings[0]
    with pytest.raises(ValueError, match="write --ending 0.99"):
        plan(cafe(), **options, price_bounds=(3, 8))


@pytest.mark.parametrize(("cap", "warned"), [(5, True), (99, False)])
def test_a_capped_slow_seller(cap, warned):
    random = np.random.default_rng(3)
    price = random.uniform(3, 7, 300).round(1)
    past = pd.DataFrame({"price": price, "units": random.poisson(3 * np.exp(2 - 0.4 * price)).clip(max=cap)})
    assert any("--sold-out" in each for each in plan(past, **QUICK, unit_cost=2).warnings) == warned
