"""plan() against closed forms and plain NumPy, and its warnings against histories built to deserve them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from erd3ro.planning.elasticity import Elasticity
from erd3ro.planning.features import Features
from erd3ro.planning.regressors import splits
from erd3ro_core import MeanCVaR, ResidualModel, plan

QUICK = {"regressor": "linear", "radius": 0}
ONE_SITE = {"price": "price", "demand": "north", "unit_cost": 1}


def shop(n=120, noise=3.0, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"date": pd.date_range("2022-01-02", periods=n, freq="W")})
    frame["price"], frame["heat"] = random.uniform(2, 8, n), random.uniform(0, 30, n)
    frame["north"] = 100 - 10 * frame.price + random.normal(0, noise, n)
    frame["south"] = 60 - 6 * frame.price + frame.heat + random.normal(0, noise, n)
    return frame


def answer(history, **options):
    return plan(history, **{**ONE_SITE, **QUICK, **options}).table.iloc[0]


def scenarios(frame, price):
    slope, intercept = np.polyfit(frame.price, frame.north, 1)
    return np.maximum(0, frame.north.to_numpy() + slope * (price - frame.price.to_numpy()))


def test_certain_demand_gives_the_monopoly_price():
    result = plan(shop(noise=0), **ONE_SITE)
    row = result.table.iloc[0]
    assert (result.status, result.warnings) == ("optimal", [])
    assert (row.price, row["stock[north]"]) == pytest.approx((5.5, 45), rel=5e-3)
    assert [row.expected_profit, row.tail_profit, row.worst_case_profit, -result.cost] == pytest.approx(
        [202.5] * 4, rel=1e-5
    )


@pytest.mark.parametrize("weight", [0, 3])
def test_the_plan_maximises_expected_plus_tail_profit_at_the_true_costs(weight):
    frame = shop(40, noise=10)

    def profits(price, stock):
        ordered = np.sort(price * np.minimum(stock, scenarios(frame, price)) - stock)
        return ordered.mean(), ordered[:4].mean()

    row = answer(frame, residuals="in-sample", risk=MeanCVaR(weight, 0.9))
    assert (row.expected_profit, row.tail_profit) == pytest.approx(profits(row.price, row["stock[north]"]))
    assert row.worst_case_profit == pytest.approx(row.expected_profit)
    rivals = [profits(price, stock) for price in np.linspace(3, 7, 21) for stock in scenarios(frame, price)]
    best = max(mean + weight * tail for mean, tail in rivals)
    assert row.expected_profit + weight * row.tail_profit >= best * (1 - 1e-6)


@pytest.mark.parametrize("weight", [0, 2])
def test_the_worst_case_loses_the_price_on_each_unit_of_radius(weight):
    row = answer(shop(), radius=2, risk=MeanCVaR(weight))
    assert row.worst_case_profit == pytest.approx(row.expected_profit - 2 * row.price, rel=1e-5)


def test_the_default_plan_does_not_depend_on_the_units():
    frame = shop(60).assign(north=lambda f: f.north - np.linspace(0, 12, 60) ** 2 / 8)
    small = plan(frame, **ONE_SITE, period="date")
    large = plan(frame.assign(north=frame.north * 1e5), **ONE_SITE, period="date")
    assert small.models.radius.item() > 0
    assert large.models.radius.item() == pytest.approx(1e5 * small.models.radius.item())
    assert large.cost == pytest.approx(1e5 * small.cost, rel=1e-5)


def test_wide_and_long_files_agree():
    wide = shop()
    long = wide.melt(["date", "price", "heat"], var_name="site", value_name="units").sample(
        frac=1, random_state=0
    )
    options = {"covariates": "heat", "period": "date", "at": {"heat": 20}}
    expected = answer(wide, demand=["north", "south"], **options)
    pd.testing.assert_series_equal(answer(long, demand="units", site="site", **options), expected)


def test_sites_with_their_own_prices_are_planned_separately():
    first, second = shop(), shop(50, seed=1).assign(north=lambda f: f.north + 30)
    long = pd.concat([first.assign(site="a"), second.assign(site="b"), first.head(3).assign(site="new")])
    result = plan(long, **ONE_SITE, **QUICK, site="site")
    row = result.table.iloc[0]
    assert (row["price[a]"], row["price[b]"]) == pytest.approx((answer(first).price, answer(second).price))
    assert row.expected_profit == pytest.approx(
        answer(first).expected_profit + answer(second).expected_profit
    )
    assert "no plan for 'new'" in result.warnings[0]
    assert "by itself" in result.notes[-1]


def test_shipping_stocks_each_site_from_its_cheapest_warehouse():
    frame = shop(noise=0).assign(south=lambda f: 60 - 6 * f.price)
    costs = pd.DataFrame({"South": [3, 0.5], "North": [0.5, 3]}, index=["hill", "port"])
    row = answer(frame, demand=["north", "south"], transport=costs, late_cost=9)
    assert row[["price", "stock[hill]", "stock[port]"]].tolist() == pytest.approx(
        [5.75, 42.5, 25.5], rel=5e-3
    )

    frame["other"] = frame.price.to_numpy()[::-1]
    frame["south"] = 60 - 8 * frame.other
    row = answer(frame, price=["price", "other"], demand=["north", "south"], transport=costs, late_cost=9)
    assert row[["price[north]", "price[south]"]].tolist() == pytest.approx([5.75, 4.5], rel=5e-3)


def test_many_situations_give_a_row_each():
    options = {**ONE_SITE, "regressor": "linear", "radius": None, "demand": "south", "covariates": "heat"}
    table = plan(shop(), **options, at=pd.DataFrame({"heat": [0, 20]})).table
    assert table.price[0] < table.price[1]
    assert table.iloc[1].tolist() == pytest.approx(
        answer(shop(), **options, at={"heat": 20}).tolist(), rel=1e-6
    )


def test_validation_finds_a_curve_and_keeps_a_line():
    frame = shop().assign(south=lambda f: f.north + (f.heat - 15) ** 2 / 4)
    for site, regressor in ("north", "linear"), ("south", "splines"):
        result = plan(frame, **{**ONE_SITE, "demand": site}, covariates="heat", at={"heat": 9}, radius=0)
        assert result.models.regressor.item() == regressor


@pytest.mark.parametrize("regressor", ["splines", "forest", Ridge()])
def test_each_regressor_is_solved_exactly(regressor):
    result = plan(shop(), **ONE_SITE, covariates="heat", at={"heat": 9}, regressor=regressor, radius=1)
    assert result.status == "optimal"
    assert 4 < result.table.price.item() < 7


def test_validation_never_trains_on_the_future():
    frame = pd.concat([shop(30), shop(30, seed=1)]).sample(frac=1, random_state=0)
    market = plan(frame, **ONE_SITE, **QUICK, period="date")._studies[0].market
    dates = market.conditions.date
    assert [dates[train].max() < dates[test].min() for train, test in splits(market, 5)] == [True] * 5


def test_a_date_gives_season_and_trend():
    frame = shop(156, noise=0)
    frame["north"] += 10 * np.cos(2 * np.pi * frame.index * 7 / 365.25) + frame.index / 10
    row = answer(frame, covariates="date")
    assert row.date == frame.date.max() + pd.Timedelta(weeks=1)
    assert row.price == pytest.approx((110 + 10 * np.cos(2 * np.pi * 156 * 7 / 365.25) + 15.6) / 20, rel=2e-3)


def test_daily_dates_give_the_weekday():
    days = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=56)})
    encoded = Features(days)(days)[:, 1:]
    assert len(np.unique(encoded, axis=0)) == 7
    assert (encoded[7:] == encoded[:-7]).all()


def test_too_many_encoded_cells_are_refused():
    with pytest.raises(ValueError, match="Group the labels"):
        Features(pd.DataFrame({"shop": np.tile(np.arange(200).astype(str), 2600)}))


def test_the_backtest_is_blind_to_the_held_out_periods():
    frame = shop(200)
    honest = plan(frame, **ONE_SITE, **QUICK, period="date").backtest(60)
    frame.loc[140:, "north"] += 50
    shifted = plan(frame, **ONE_SITE, **QUICK, period="date").backtest(60)
    assert honest.period.tolist() == frame.date.tail(60).tolist()
    assert shifted.high.tolist() == pytest.approx(honest.high.tolist())
    assert 0.6 < honest.inside.mean() < 0.95
    assert not shifted.inside.any()


def test_many_sites_with_one_price_step_down_and_say_so():
    sites = {
        f"shop {i}": lambda f, i=i: f.north + np.random.default_rng(i + 1).normal(0, 3, 20) for i in range(13)
    }
    result = plan(shop(20).assign(**sites), **{**ONE_SITE, "demand": list(sites)})
    assert all(words in result.notes[-1] for words in ("Stepped down", "--regressor", "3 folds", "--support"))
    assert set(result.models.regressor) <= {"linear", "elasticity"}
    assert (result.status, len(result.models)) == ("optimal", 13)
    assert (result.models.radius > 0).all()


def test_a_few_evenly_spread_residuals_stand_for_all():
    frame = shop(2000, noise=8)
    few = plan(frame, **ONE_SITE, **QUICK, scenarios=100)
    assert len(few._studies[0].model.residuals_) == 100
    assert few.table.expected_profit.item() == pytest.approx(answer(frame).expected_profit, rel=2e-3)


@pytest.mark.parametrize("period", [None, "date"])
def test_a_short_history_with_many_covariates(period):
    frame = shop(15).assign(day=list("ABCDE") * 3)
    options = {**ONE_SITE, "covariates": ["heat", "day"], "at": {"heat": 9, "day": "A"}, "period": period}
    assert plan(frame, **options, regressor="linear").table.price.item() == pytest.approx(5.5, abs=0.7)
    with pytest.raises(ValueError, match="fewer covariates"):
        plan(frame.head(11), **options)


def elastic(n=1500):
    """Sales with an elasticity of -3, and errors in proportion."""
    frame = shop(n)
    return frame.assign(north=1e4 * frame.price**-3 * np.random.default_rng(1).uniform(0.5, 1.5, n))


def test_a_constant_elasticity_with_errors_in_proportion():
    prices = np.linspace(2.1, 8, 1000)
    stocks = 1e4 * prices**-3 * (1.5 - 2 / prices)  # the critical fractile of the uniform error
    profits = (prices - 2) * (stocks + 0.5e4 * prices**-3) / 2
    result = plan(elastic(), **{**ONE_SITE, "unit_cost": 2}, radius=0, folds=3)
    row = result.table.iloc[0]
    assert (result.models.regressor.item(), result.status) == ("elasticity", "optimal")
    assert row.price == pytest.approx(prices[profits.argmax()], rel=0.05)
    assert row.expected_profit == pytest.approx(profits.max(), rel=0.04)
    assert row.tail_profit == pytest.approx(
        row.price * 0.55e4 * row.price**-3 - 2 * row["stock[north]"], abs=15
    )


def test_the_solver_sees_the_elasticity_that_predict_gives():
    frame = elastic(100).assign(price=lambda f: f.price.where(f.index > 0, 0))
    model = ResidualModel(Elasticity()).fit(frame[["heat"]] / 30, frame[["price"]], frame[["north", "south"]])
    pieces, prices = model.forecast([0.5]).pieces(0, 20), np.linspace(0, 20, 999)
    assert pieces.exact
    assert pieces(prices)[:, :2] == pytest.approx(model.predict(np.full((999, 1), 0.5), prices[:, None]))


def test_a_thin_margin_is_not_given_up():
    row = plan(shop(noise=6), **{**ONE_SITE, "unit_cost": 7.5}, regressor="linear").table.iloc[0]
    assert row["stock[north]"] > 0
    assert row.worst_case_profit > 0.4 * row.expected_profit > 0


def test_each_site_is_marked_with_its_own_warnings():
    result = plan(shop().assign(south=7), **{**ONE_SITE, **QUICK, "demand": ["north", "south"]})
    assert result.models.doubts.tolist() == ["", "not falling, poor fit"]
    assert "at 1 of 2 sites ('south')" in result.warnings[0]


TWINS = {"covariates": ["heat", "twin"], "at": {"heat": 2, "twin": 28}}


@pytest.mark.parametrize(
    ("change", "options", "warning"),
    [
        ({"north": lambda f: 200 - f.north}, {}, "does not clearly fall"),
        ({"north": 7}, {}, "does not clearly fall"),
        ({"price": 4.0}, {}, "hardly varied"),
        ({"price": lambda f: 4 + f.price / 100}, {}, "hardly varied"),
        ({"north": lambda f: f.north + 200}, {}, "upper edge"),
        ({"price": lambda f: f.price + 20}, {}, "lower edge"),
        ({}, {"covariates": "heat", "at": {"heat": 60}}, "'heat' is well outside"),
        ({}, {"period": "date", "at": {"date": "2030-01-01"}}, "'date' is well outside"),
        ({"twin": lambda f: f.heat + f.price / 9}, TWINS, "never came in this combination"),
        ({"north": lambda f: f.north + 10 * f.heat}, {}, "predicts poorly"),
        ({}, {"unit_cost": 50}, "makes no profit"),
        ({"north": lambda f: f.north + 200}, {"price_bounds": (1, 20)}, "past the edge"),
        (
            {"brand": lambda f: np.where(f.price < 4, "cheap", "dear")},
            {"covariates": "brand", "at": {"brand": "cheap"}},
            "prices seen when 'brand' was 'cheap'",
        ),
        ({"north": lambda f: f.north.where(f.index > 0, 1.1 * f.north[1:].sum())}, {}, "If it is a total"),
        ({"north": lambda f: f.north.clip(upper=65)}, {}, "--sold-out"),
        ({"what": lambda f: np.where(f.price < 5, "tea", "cake")}, {}, 'add "what" to --site'),
        ({"SKU": [17, 18] * 60}, {}, 'add "SKU" to --site'),
        (
            {"other": lambda f: f.heat / 5 + 1},
            {"price": ["price", "other"], "demand": ["south", "north"]},
            "'south' move with the price of 'north'",
        ),
        (
            {"north": lambda f: f.north - f.index**2 / 300},
            {"period": "date", "radius": None},
            "demand shifts",
        ),
        ({"north": lambda f: f.north - 30}, {}, "negative"),
        (
            {"all": lambda f: f.north + f.south},
            {"demand": ["north", "south", "all"]},
            "'all' looks like the total",
        ),
        ({"date": lambda f: f.date.dt.year}, {"period": "date"}, "share a period"),
    ],
)
def test_warnings(change, options, warning):
    assert any(
        warning in text for text in plan(shop().assign(**change), **{**ONE_SITE, **QUICK, **options}).warnings
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit_cost": -1}, "--unit-cost"),
        ({"unit_cost": float("nan")}, "--unit-cost"),
        ({"salvage": 2}, "--salvage"),
        ({"late_cost": 9}, "--transport and --late-cost"),
        ({"price_bounds": (5, 3)}, "crossed"),
        ({"unit_cost": "cost"}, "'cost' is not a column"),
        ({"revenue": "heat"}, "not both"),
        ({"price": ()}, "--revenue"),
        ({"per": "week"}, "--period"),
        ({"per": "year"}, "--per is"),
        ({"ending": -1}, "--ending"),
        ({"ending": 0.99, "price_bounds": (3, 3.5)}, "Widen the bounds"),
        ({"sold_out": "heat"}, "yes or no"),
        ({"radius": -1}, "--radius"),
        ({"folds": 1}, "--folds"),
        ({"regressor": "forrest"}, "Did you mean 'forest'"),
        ({"regressor": []}, "empty"),
        ({"spread": "wide"}, "--spread"),
        ({"scenarios": 0}, "--scenarios"),
        ({"time_limit": 0}, "--time-limit"),
        ({"support": "positive"}, "--support"),
        ({"price": ["price", "heat"]}, "one for each --demand"),
        ({"where": {"date": "2022-01-02"}}, "at least 10 complete rows"),
        ({"at": {"heat": 3}}, "--covariates"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        plan(shop(), **{**ONE_SITE, **options})
