"""The choice among models that disagree, the warnings about prices and columns, and long runs."""

import io

import numpy as np
import pandas as pd
import pytest

from erd3ro import plan, planning
from erd3ro.cli import main
from erd3ro.planning import workers

OPTIONS = {"price": "price", "demand": "units", "unit_cost": 1.5}
QUICK = {**OPTIONS, "regressor": "linear", "radius": 0}


def weeks(seed, n=104):
    random = np.random.default_rng(seed)
    price = random.uniform(2, 8, n).round(2)
    units = np.maximum(0, 100 - 10 * price + random.normal(0, 15, n)).round()
    return pd.DataFrame(
        {"date": pd.date_range("2023-01-02", periods=n, freq="7D"), "price": price, "units": units}
    )


def test_of_two_models_that_predict_alike_the_safer_decision_is_taken():
    """On this history, validation alone prefers the elasticity, whose price is 8. The best is near 5.6."""
    result = plan(weeks(2035), **OPTIONS, period="date", regressor=["linear", "elasticity", "curved"])
    assert result._studies[0].disagreement.losses.index[0] == "elasticity"
    assert 4.8 < result.table.price.item() < 6.5
    assert "disagree on the price" in result.notes[-1]


def test_a_model_that_clearly_predicts_worse_has_no_say():
    past = weeks(0)
    past["units"] = 900 / past.price**1.2 * np.random.default_rng(0).lognormal(0, 0.08, 104)
    result = plan(past, **OPTIONS, regressor=["linear", "elasticity"])
    assert (result.models.regressor.item(), result._studies[0].disagreement) == ("elasticity", None)


@pytest.mark.parametrize("size", [1, 3, 1000])
def test_a_slow_seller_that_sells_out_keeps_its_dispersion(size):
    random = np.random.default_rng(5)
    price = random.uniform(3, 6, 600).round(2)
    demand = random.negative_binomial(size, size / (size + 3 * np.exp(1 - price / 4.5)))
    options = {**OPTIONS, "unit_cost": 0.5, "price_bounds": (4.5, 4.5), "regressor": "elasticity"}
    full = plan(pd.DataFrame({"price": price, "units": demand}), **options)
    cut = pd.DataFrame({"price": price, "units": demand.clip(max=4), "out": demand >= 4})
    marked = plan(cut, **options, sold_out="out", radius=0)
    assert marked.table["stock[units]"].item() == pytest.approx(full.table["stock[units]"].item(), abs=1)
    assert marked._studies[0].counts.excess.item() == pytest.approx(1 / size, rel=0.4, abs=0.08)


@pytest.mark.parametrize(("prices", "untried"), [([2, 3, 8, 9], True), ([4, 5, 6, 7], False)])
def test_a_price_in_a_wide_gap_is_untried(prices, untried):
    past = pd.DataFrame({"price": prices * 5}).assign(units=lambda f: 100 - 10 * f.price)
    assert plan(past, **QUICK).models.doubts.item() == "untried" * untried


def test_a_plan_for_a_day_of_closure_says_so():
    days = weeks(0, 42).assign(date=pd.date_range("2024-01-01", periods=42))
    days.loc[days.date.dt.day_of_week == 6, "units"] = 0
    result = plan(days, **QUICK, period="date", at={"date": "2024-02-11"})
    assert any("no sales on a Sunday" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["product", "code"])
def test_the_forgotten_column_is_the_one_that_separates_the_prices(name):
    parts = [weeks(i, 20).assign(store=i % 2, **{name: i // 2}) for i in range(4)]
    past = pd.concat(parts).assign(price=lambda f: f.price + 20 * f[name])
    warning = plan(past, **QUICK, period="date").warnings[0]
    assert f'add "{name}" to --site' in warning
    assert "also differ in 'store'" in warning


@pytest.mark.parametrize(("cost", "band"), [(1.5, True), (7.7, False)])
def test_the_legend_lists_a_profit_band_only_if_there_is_one(cost, band):
    past = weeks(0, 40).assign(units=lambda f: f.units + 50)
    chart = plan(past, **QUICK | {"unit_cost": cost}).figures()["Profit"].axes[0]
    assert ("80% band" in chart.get_legend_handles_labels()[1]) == bool(chart.collections) == band


def test_workers_give_the_same_plan_and_a_terminal_sees_progress(monkeypatch):
    past = pd.concat(weeks(i, 20).assign(item=i) for i in range(5))
    options = {**OPTIONS, "site": "item", "regressor": "elasticity"}
    monkeypatch.setattr(workers, "WORTH_WORKERS", np.inf)
    alone = plan(past, **options)
    monkeypatch.setattr(workers, "WORTH_WORKERS", 0)
    monkeypatch.setattr(workers, "QUIET", 0)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "2")
    monkeypatch.setattr(
        "sys.stderr", terminal := type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    )
    together = plan(past, **options)
    assert together.to_dict() == alone.to_dict()
    assert "/5" in terminal.getvalue()
    pd.testing.assert_frame_equal(together.backtest(2), alone.backtest(2))


def test_running_out_of_memory_is_one_message(monkeypatch, capsys):
    monkeypatch.setattr(planning.planner, "read_history", lambda *_, **__: np.empty(2**58))
    assert main(["plan", "sales.csv", "--price", "p", "--demand", "d", "--unit-cost", "1"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "not enough memory" in line
