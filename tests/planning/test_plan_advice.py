"""The radius, the count model and sold-out periods, against formulas and shops whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct

from erd3ro.planning.counts import Counts
from erd3ro_core import MeanCVaR, plan

OPTIONS = {"price": "price", "demand": "units", "unit_cost": 1}


def shop(demand, n=100, seed=0):
    random = np.random.default_rng(seed)
    price = random.uniform(2, 8, n).round(2)
    return pd.DataFrame({"week": np.arange(n), "price": price, "units": demand(price, random)})


def line(price, random):
    return 100 - 10 * price + random.normal(0, 5, len(price))


def test_the_cautious_estimate_lowers_every_scenario_by_the_textbook_standard_errors():
    past = shop(line)
    result = plan(past, **OPTIONS, regressor="linear", residuals="in-sample")
    price, stock = result.to_dict()["decisions"].values()
    coefficients, covariance = np.polyfit(past.price, past.units, 1, cov=True)
    error = np.sqrt([price, 1] @ covariance @ [price, 1])
    lowered = past.units + coefficients[0] * (price - past.price) - 1.5 * error
    assert result.models.radius.item() == pytest.approx(1.5 * error)
    assert -result.cost == pytest.approx(price * np.minimum(stock, lowered).mean() - stock)


def test_other_regressors_get_a_radius_of_the_same_size():
    past, process = shop(line), GaussianProcessRegressor(DotProduct(), alpha=1e-2, optimizer=None)
    usual = plan(past, **OPTIONS, regressor="linear").models.radius.item()
    assert plan(past, **OPTIONS, regressor=process).models.radius.item() == pytest.approx(usual, rel=0.5)


def test_a_support_that_no_scenario_nears_changes_nothing():
    free, held = (
        plan(shop(line), **OPTIONS, regressor="linear", support=support)
        for support in ("none", "nonnegative")
    )
    assert held.cost == pytest.approx(free.cost, rel=1e-5)
    assert held.models.radius.item() == pytest.approx(free.models.radius.item(), rel=1e-2)


def test_errors_that_persist_widen_the_radius():
    past = shop(line).assign(units=lambda f: f.units + 8 * np.sin(f.week / 3))
    shuffled = past.assign(week=np.random.default_rng(0).permutation(100))
    runs, mixed = (plan(each, **OPTIONS, period="week", regressor="linear") for each in (past, shuffled))
    assert runs.models.radius.item() > 1.5 * mixed.models.radius.item()


def test_a_radius_that_would_stop_all_selling_is_cut_with_a_warning():
    past = shop(lambda price, random: 40 - 2 * price + random.normal(0, 14, len(price)), 12)
    result = plan(past, **{**OPTIONS, "unit_cost": 6}, regressor="linear")
    assert "thin" in result.models.doubts.item()
    assert result.table["stock[units]"].item() > 0


def test_demand_that_dies_out_gets_the_curved_model():
    def mean(price):
        return 300 / (1 + np.exp(1.3 * price - 6))

    result = plan(shop(lambda p, random: mean(p) * random.uniform(0.8, 1.2, len(p)), 90), **OPTIONS)
    prices = np.linspace(2, 8, 601)
    assert result.models.regressor.item() == "curved"
    assert result.table.price.item() == pytest.approx(prices[((prices - 1) * mean(prices)).argmax()], abs=0.3)


@pytest.mark.parametrize(("excess", "weight"), [(0, 0), (0.5, 2)])
def test_counts_against_a_long_list_of_demands(excess, weight):
    counts = Counts(np.array([excess]), np.array([1.0]), 0.25, MeanCVaR(weight, 0.6))
    levels = (np.arange(20_000) + 0.5) / 20_000
    demand = stats.nbinom(2, 1 / 3).ppf(levels) if excess else stats.poisson(4).ppf(levels)
    profits = np.array([5 * np.minimum(q, demand) + 0.25 * (q - demand).clip(0) - q for q in range(15)])
    expected, tail = profits.mean(axis=1), profits[:, :8000].mean(axis=1)
    best, price, mean = (expected + weight * tail).argmax(), np.array([5.0]), np.array([[4.0]])
    stock = counts.best_stock(price, mean)
    assert stock.item() == best > 0
    assert counts.profits(price, stock, mean).ravel() == pytest.approx([expected[best], tail[best]], abs=5e-3)


def test_a_slow_seller_gets_whole_units_and_a_report(tmp_path):
    result = plan(shop(lambda p, random: random.poisson(30 / p**2), 400), **OPTIONS, regressor="elasticity")
    row = result.table.iloc[0]
    earned = row.price * stats.poisson(30 / row.price**2).sf(np.arange(row["stock[units]"])).sum()
    assert row["stock[units]"] % 1 == 0
    assert earned - row["stock[units]"] > max(row.worst_case_profit, 5.1)  # the best plan earns 5.45
    assert result.backtest().inside.mean() > 0.8
    result.report(tmp_path / "plan.html")
    assert "demand as a count" in (tmp_path / "plan.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("demand", "shelf"),
    [
        (line, 55),
        (lambda price, random: 900 / price**2 * random.lognormal(0, 0.2, len(price)), 110),
        (lambda price, random: random.poisson(9 - price), 5),
    ],
)
def test_sold_out_periods_give_nearly_the_plan_of_the_full_demand(demand, shelf):
    past, options = shop(demand, 400), {**OPTIONS, "regressor": ["linear", "elasticity"], "radius": 0}
    cut = past.assign(units=past.units.clip(upper=shelf), out=np.where(past.units >= shelf, "Yes", ""))
    full, blind = (plan(each, **options).cost for each in (past, cut))
    marked = plan(cut, **options, sold_out="out")
    assert marked.cost == pytest.approx(full, rel=0.04)
    assert blind != pytest.approx(full, rel=0.06)
    assert marked.backtest().actual.max() == shelf
    with pytest.raises(ValueError, match="sold out in 400 of 400"):
        plan(cut.assign(out=True), **options, sold_out="out")
