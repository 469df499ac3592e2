"""XGBoost and LightGBM, held against their own predict()."""

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor, early_stopping
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from xgboost import XGBRegressor, XGBRFRegressor

import erd3ro as er
from erd3ro.learning.responses import Forest
from erd3ro.learning.responses.checking import values_at

RNG, N = np.random.default_rng(0), 240
HEAT = np.where(RNG.random(N) < 0.2, np.nan, RNG.integers(-2, 4, N))
SHOP = pd.Categorical(RNG.choice([*"abcdef", None], N))
PRICES = pd.DataFrame(RNG.integers(20, 90, (N, 2)) / 10, columns=["price[north]", "price[south]"])
LEVEL = 200 + 9 * np.nan_to_num(HEAT, nan=1.5) + 30 * (HEAT == 0) + 25 * np.isin(SHOP.codes, [-1, 1, 4])
Y = LEVEL[:, None] - 12 * PRICES.to_numpy() + RNG.normal(0, 3, (N, 2))
PRICE, NUMBERS = PRICES.iloc[:, :1], np.c_[HEAT, SHOP.codes + 1]


def xgboost(**options):
    return XGBRegressor(**{"n_estimators": 8, "max_depth": 4, "n_jobs": 1} | options)


def lightgbm(**options):
    small = {"n_estimators": 8, "min_child_samples": 4, "min_data_per_group": 4, "n_jobs": 1, "verbose": -1}
    return LGBMRegressor(**small | options)


def squared_error(actual, predicted):
    return predicted - actual, np.ones(len(actual))


def assert_jumps_where_predict_does(forecast, rounding=0):
    pieces = forecast.pieces(1, 10)
    assert pieces.exact and len(pieces) > 1
    for prices in pieces.right - rounding, np.nextafter(pieces.left + rounding, np.inf):
        np.testing.assert_allclose(pieces.intercept, forecast.moments(prices[:, None]), rtol=1e-13)


EXACT = {
    "xgboost": xgboost(),
    "xgboost, exact splits": xgboost(tree_method="exact"),
    "xgboost, pruned": xgboost(tree_method="exact", gamma=3000),
    "xgboost, median": xgboost(objective="reg:quantileerror", quantile_alpha=0.5),
    "xgboost, own loss": xgboost(objective=squared_error),
    "xgboost forest": XGBRFRegressor(n_estimators=4, max_depth=4, n_jobs=1),
    "xgboost, searched": GridSearchCV(xgboost(), {"max_depth": [2, 3]}, cv=2),
    "xgboost, scaled": make_pipeline(StandardScaler().set_output(transform="pandas"), xgboost()),
    "lightgbm": lightgbm(),
    "lightgbm, zero is missing": lightgbm(zero_as_missing=True),
    "lightgbm, nothing is missing": lightgbm(use_missing=False),
    "lightgbm, dart": lightgbm(boosting_type="dart", drop_rate=0.5, skip_drop=0),
    "lightgbm forest": lightgbm(boosting_type="rf", subsample=0.7, subsample_freq=1),
    "lightgbm, median": lightgbm(objective="quantile", alpha=0.5),
    "xgboost, poisson": xgboost(objective="count:poisson"),
    "xgboost, tweedie": xgboost(objective="reg:tweedie"),
    "lightgbm, gamma": lightgbm(objective="gamma"),
    "lightgbm, square root": lightgbm(reg_sqrt=True),
    "lightgbm, own loss": lightgbm(objective=squared_error),
}


@pytest.mark.parametrize("name", EXACT)
def test_thresholds_and_missing_values(name):
    model = er.ResidualModel(EXACT[name]).fit(NUMBERS, PRICE, Y[:, 0])
    for x in [1, 2], [0, 0], [np.nan, 5], [0.5, np.nan]:
        assert_jumps_where_predict_does(model.forecast(x), rounding=1e-14 * ("scaled" in name))


def test_xgboost_with_dropped_trees():
    forecast = (
        er.ResidualModel(xgboost(booster="dart", rate_drop=0.4)).fit(NUMBERS, PRICE, Y).forecast([1, 2])
    )
    pieces = forecast.pieces(1, 10)
    assert pieces.exact
    np.testing.assert_allclose(pieces.intercept, forecast.moments(pieces.right[:, None]), rtol=1e-6)


def test_xgboost_with_another_mark_for_missing():
    model = er.ResidualModel(xgboost(missing=-1)).fit(np.nan_to_num(NUMBERS, nan=-1), PRICE, Y)
    assert_jumps_where_predict_does(model.forecast([-1, 2]))
    assert not model.forecast([-1, 2]).pieces(-2, 10).exact


def one_hot(booster):
    encoder = make_column_transformer(
        (OneHotEncoder(), ["shop"]), remainder="passthrough", sparse_threshold=1
    )
    return make_pipeline(encoder, booster)


@pytest.mark.parametrize(
    "booster",
    [
        xgboost(enable_categorical=True),
        xgboost(enable_categorical=True, max_cat_to_onehot=9),
        lightgbm(),
        one_hot(xgboost()),  # to which the zeros of a sparse matrix are missing
        one_hot(xgboost(objective="reg:gamma")),
        one_hot(lightgbm()),
    ],
)
def test_categories(booster):
    model = er.ResidualModel(booster).fit(pd.DataFrame({"shop": SHOP, "heat": HEAT}), PRICE, Y[:, 0])
    for shop, heat in ("a", 0), ("b", 1), ("e", np.nan), (None, 2):
        assert_jumps_where_predict_does(model.forecast({"shop": shop, "heat": heat}))


@pytest.mark.filterwarnings("ignore:The argument .eval_set.")
def test_early_stopping():
    features, y = np.c_[NUMBERS, PRICE], Y[:, 0]
    held = [(features[:60], y[:60] + RNG.normal(0, 30, 60))]
    first = xgboost(n_estimators=60, early_stopping_rounds=3).fit(features, y, eval_set=held, verbose=False)
    second = lightgbm(n_estimators=60, learning_rate=0.4)
    second.fit(features, y, eval_set=held, callbacks=[early_stopping(3, verbose=False)])
    assert first.best_iteration < 50 and second.best_iteration_ < 50
    for booster in first, second:
        model = er.ResidualModel(FrozenEstimator(booster)).fit(NUMBERS, PRICE.to_numpy(), y)
        assert_jumps_where_predict_does(model.forecast([1, 2]))


@pytest.mark.parametrize("booster", [xgboost(), lightgbm(), er.OwnPrice(xgboost()), er.OwnPrice(lightgbm())])
def test_a_price_per_site(booster):
    forecast = er.ResidualModel(booster).fit(NUMBERS, PRICES, Y).forecast([np.nan, 2])
    points = RNG.uniform(2, 9, (50, 2))
    claimed = values_at(forecast.response([2, 2], [9, 9]), points)
    np.testing.assert_allclose(claimed, forecast.moments(points)[:, :2], rtol=1e-6)


@pytest.mark.parametrize(
    "booster",
    [
        xgboost(multi_strategy="multi_output_tree"),
        XGBRegressor(booster="gblinear", n_estimators=3, n_jobs=1),
        lightgbm(linear_tree=True),
    ],
)
def test_what_is_no_sum_of_steps_is_declined(booster, monkeypatch):
    monkeypatch.setattr("erd3ro.learning.responses.agrees", lambda *_: True)  # by the reader itself
    forecast = er.ResidualModel(booster).fit(NUMBERS, PRICE, Y).forecast([1, 2])
    assert not isinstance(forecast.response([2], [9]), Forest) and not forecast.pieces(2, 2.1).exact


@pytest.mark.parametrize("method", ["auto", "extensive", "benders"])
@pytest.mark.parametrize("booster", [xgboost(n_estimators=4, max_depth=2), lightgbm(num_leaves=4)])
def test_no_price_beats_the_solution(booster, method):
    model = er.ResidualModel(booster).fit(NUMBERS[:20], PRICE.to_numpy()[:20], Y[:20, 0])
    problem = er.pricing_newsvendor(2, (2, 9))
    solution = er.solve(problem, model, [1, 2], method=method)
    prices = model.forecast([1, 2]).pieces(2, 9).right
    best = min(er.solve(problem.fixed({0: price}), model, [1, 2]).cost for price in prices)
    assert solution.status == "optimal" and solution.cost == pytest.approx(best, rel=1e-5)
