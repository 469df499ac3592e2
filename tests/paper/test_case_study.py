"""The simulated world and the marking of decisions, against the paper's formulas worked by hand."""

import numpy as np
import pytest

import erd3ro as er
from erd3ro.paper.case_study import DEFAULT, CaseStudy, Setting
from erd3ro.paper.trial import Trial

WORLD = CaseStudy.draw(0)
AVERAGE = Setting((6, 6, 6), weight=0)


def test_a_history_follows_the_papers_laws():
    X, Z, Y = WORLD.history(20_000, 0)
    noise = Y - (X**2 @ WORLD.covariate_effect.T - Z * WORLD.price_effect + WORLD.base_demand)
    assert (X.mean(), X.var()) == pytest.approx((6, 18), rel=0.03)  # Gamma(2, 3)
    assert (Z.mean(), Z.var()) == pytest.approx((500 * 2 / 7, 500**2 * 10 / 392), rel=0.03)  # Beta(2, 5)
    assert (noise.mean(), noise.std()) == pytest.approx((0, 1), abs=0.02)


def test_a_seed_fixes_the_history_and_another_changes_it():
    first, again, other = (WORLD.history(5, (0, r))[2] for r in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).all()


@pytest.mark.parametrize("price", [100, 400, 5000])
def test_without_stock_every_unit_is_made_late(price):
    setting = Setting(weight=2, level=0.8, test_scenarios=50)
    demand = np.maximum(WORLD.mean_demand([*setting.x, price]) + WORLD.test_noise(setting), 0)
    costs = np.sort(demand @ (100 + WORLD.transport_cost.min().to_numpy() - price))
    assert len(costs) == 50
    assert WORLD.out_of_sample_cost([price, 0, 0], setting) == pytest.approx(
        costs.mean() + 2 * costs[-10:].mean()
    )


def test_the_true_optimum_is_the_monopolists_price():
    unit_cost = 5 + WORLD.transport_cost.min().to_numpy()
    intercept, slope = WORLD.mean_demand([*AVERAGE.x, 0]), WORLD.price_effect
    best = WORLD.true_optimum(AVERAGE)
    assert best.z[0] == pytest.approx((intercept.sum() + slope @ unit_cost) / (2 * slope.sum()), rel=2e-3)
    assert best.cost == pytest.approx(WORLD.out_of_sample_cost(best.z, AVERAGE))
    assert WORLD.true_optimum(Setting(AVERAGE.x, price_cap=200)).z[0] == pytest.approx(200)


def test_cost_by_price_is_missing_exactly_where_the_kernel_is():
    model, prices = Trial(WORLD, 60, (0, 0)).fit("kernel"), np.linspace(0, 500, 21)
    curve = WORLD.cost_by_price(model, AVERAGE, prices)
    missing = np.isnan(model.predict(np.tile(AVERAGE.x, (21, 1)), prices[:, None])[:, 0])
    assert 0 < missing.sum() < 21
    assert (curve.isna() == missing).all()
    assert curve.min() >= er.solve(WORLD.problem(), model, AVERAGE.x).bound


def test_no_model_beats_the_true_optimum_and_an_unbounded_one_scores_zero():
    costs = Trial(WORLD, 60, (0, 0), subset=5).costs(AVERAGE)
    best = costs.pop("true optimum")
    assert min(costs.values()) >= best - 1e-6 * abs(best)
    assert costs["FI-DD-SAA"] == pytest.approx(best, rel=1e-3)
    assert costs["ER-DRO-O"] == costs["ER-DRO-K"] == 0


def test_a_kernel_without_neighbours_has_no_cost():
    costs = Trial(WORLD, 60, (0, 0), subset=5).compare("kernel", Setting((90, 90, 90)))
    assert np.isnan(list(costs.values())).tolist() == [True] * 3


def test_a_cost_does_not_depend_on_what_was_solved_before():
    used, fresh = Trial(WORLD, 200, (0, 0)), Trial(WORLD, 200, (0, 0))
    for radius in 100, 0, 50:
        used.cost(used.fit("OLS"), DEFAULT, radius)
    assert used.cost(used.fit("OLS"), DEFAULT, 1) == fresh.cost(fresh.fit("OLS"), DEFAULT, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"x": (1, 2)}, "query covariate"), ({"x": (1, 2, np.nan)}, "query covariate"), ({"level": 1}, "level")],
)
def test_a_bad_setting_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Setting(**options)
