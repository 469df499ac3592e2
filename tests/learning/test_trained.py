"""Models that were trained elsewhere, held against their own predict() on the table that they know."""

import pickle

import lightgbm
import numpy as np
import pandas as pd
import pytest
import xgboost
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import erd3ro as er

RNG, N = np.random.default_rng(0), 300
OLD = pd.DataFrame(
    {
        "unit price": RNG.integers(20, 90, N) / 10,
        "day": pd.Categorical(RNG.choice(["Fri", "Sat", "Sun"], N), ["Sun", "Fri", "Sat"]),
        "heat": RNG.uniform(10, 30, N),
        "shop": pd.Categorical(RNG.choice([3, 7, 20], N)),
    }
)
OFFER = (OLD.day == "Sat") & OLD["unit price"].between(4.5, 5)
SOLD = 170 + 2 * OLD.heat - 17 * OLD["unit price"] + 90 * OFFER + 30 * (OLD.shop == 7) + RNG.normal(0, 3, N)
ROWS = OLD.index[(OLD.day != "Fri") & (OLD.shop != 3)]  # so that the recent history's codes are others
TODAY, NUMBERS = {"heat": 22.0, "shop": 7, "day": "Sat"}, ["unit price", "heat"]
LIGHT = {"verbose": -1, "num_threads": 1, "min_data_per_group": 3, "min_data_in_leaf": 3, "cat_smooth": 0}
BOOSTERS = {
    "xgboost": lambda: xgboost.XGBRegressor(n_estimators=5, enable_categorical=True, n_jobs=1).fit(OLD, SOLD),
    "lightgbm": lambda: lightgbm.LGBMRegressor(n_estimators=5, **LIGHT).fit(OLD, SOLD),
    "native xgboost": lambda: xgboost.train(
        {"nthread": 1}, xgboost.DMatrix(OLD, SOLD, enable_categorical=True), 5
    ),
    "native lightgbm": lambda: lightgbm.train(
        LIGHT | {"objective": "tweedie"}, lightgbm.Dataset(OLD, SOLD), 5
    ),
}


def own_predictions(trained, table):
    native = isinstance(trained, xgboost.Booster)
    return trained.predict(xgboost.DMatrix(table, enable_categorical=True) if native else table)


def assert_read_as_trained(model, trained, columns=OLD.columns, today=TODAY):
    prices = np.linspace(2, 9, 141) + 1e-3
    table = pd.DataFrame(today | {"unit price": prices}).astype(OLD.dtypes[columns])[columns]
    pieces = model.forecast(today).pieces(2, 10)
    assert pieces.exact
    np.testing.assert_allclose(pieces(prices)[:, 0], own_predictions(trained, table).ravel(), rtol=1e-6)


@pytest.mark.parametrize("as_categories", [False, True])
@pytest.mark.parametrize("name", BOOSTERS)
def test_columns_and_categories_are_matched_by_name(name, as_categories):
    trained, recent = BOOSTERS[name](), OLD.loc[ROWS].astype({"day": str, "shop": int})
    recent = recent.astype({"day": "category", "shop": "category"}) if as_categories else recent
    data = recent[list(TODAY)], recent[["unit price"]], SOLD[ROWS]
    model = pickle.loads(pickle.dumps(er.ResidualModel(FrozenEstimator(trained)).fit(*data)))
    np.testing.assert_allclose(model.residuals_[:, 0], SOLD[ROWS] - own_predictions(trained, OLD.loc[ROWS]))
    assert_read_as_trained(model, trained)
    if "native" in name:
        assert_read_as_trained(er.ResidualModel(trained, residuals="jackknife").fit(*data), trained)


def test_labels_beyond_ascii_are_read_rightly_or_not_at_all():
    old = OLD.assign(day=OLD.day.cat.rename_categories(["dé", "fr", "så"]))
    trained = xgboost.XGBRegressor(n_estimators=5, enable_categorical=True, n_jobs=1)
    model = er.ResidualModel(trained).fit(old[list(TODAY)], old[["unit price"]], SOLD)
    forecast, prices = model.forecast(TODAY | {"day": "så"}), np.linspace(2, 9, 141) + 1e-3
    assert forecast.pieces(2, 10).exact
    np.testing.assert_allclose(forecast.pieces(2, 10)(prices), forecast.moments(prices[:, None]))


def light(table=OLD[NUMBERS]):
    return lightgbm.LGBMRegressor(n_estimators=5, **LIGHT).fit(table, SOLD)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda frozen: make_pipeline(FunctionTransformer(), frozen),
        lambda frozen: TransformedTargetRegressor(frozen),
        er.OwnPrice,
    ],
)
def test_a_trained_model_inside_another(wrap):
    model = er.ResidualModel(wrap(FrozenEstimator(trained := light()))).fit(
        OLD[["heat"]], OLD[NUMBERS[:1]], SOLD
    )
    assert_read_as_trained(model, trained, NUMBERS, {"heat": 22.0})


@pytest.mark.parametrize(
    "regressor",
    [
        make_pipeline(StandardScaler(), Ridge()),
        MultiOutputRegressor(lightgbm.LGBMRegressor(n_estimators=5, **LIGHT)),
    ],
)
def test_a_trained_wrapper_ignores_the_columns_that_it_never_had(regressor):
    trained = regressor.fit(OLD[NUMBERS], SOLD.to_frame())
    model = er.ResidualModel(FrozenEstimator(trained)).fit(OLD[list(TODAY)], OLD[NUMBERS[:1]], SOLD)
    assert_read_as_trained(model, trained, NUMBERS)


def test_names_that_do_not_match():
    frozen, heat, price = FrozenEstimator(light(OLD[NUMBERS[::-1]])), OLD[["heat"]], OLD[["unit price"]]
    right = er.ResidualModel(frozen).fit(heat, price, SOLD).residuals_
    np.testing.assert_array_equal(
        er.ResidualModel(frozen).fit(heat, price.to_numpy(), SOLD).residuals_, right
    )
    with pytest.warns(UserWarning, match="taken in this order"):
        renamed = er.ResidualModel(frozen).fit(heat, price.set_axis(["cost"], axis=1), SOLD)
    np.testing.assert_array_equal(renamed.residuals_, right)
    with pytest.raises(
        ValueError, match=r"trained on the columns \['unit_price', 'heat'\], but X and Z have"
    ):
        er.ResidualModel(FrozenEstimator(light())).fit(heat, price.set_axis(["cost"], axis=1), SOLD)
    with pytest.raises(ValueError, match="predicts 1 outcomes, but Y has 2"):
        er.ResidualModel(frozen).fit(heat, price, np.c_[SOLD, SOLD])


@pytest.mark.parametrize("options", [{}, {"loss_function": "MultiRMSE"}, {"loss_function": "Poisson"}])
def test_catboost_with_several_outcomes(options):
    catboost = pytest.importorskip("catboost")
    small = {"iterations": 6, "verbose": 0, "thread_count": 1, "allow_writing_files": False}
    regressor = catboost.CatBoostRegressor(**small | options)
    X, Z, Y = OLD[["heat"]], OLD[["unit price"]], np.c_[SOLD, SOLD / 2] / 50
    for given in regressor, make_pipeline(StandardScaler(), regressor):
        forecast = er.ResidualModel(given).fit(X, Z, Y).forecast([22])
        pieces = forecast.pieces(2, 9)
        prices = np.r_[pieces.left + 1e-11, pieces.right - 1e-11]
        assert pieces.exact and len(pieces) > 3
        np.testing.assert_allclose(pieces(prices), forecast.moments(prices[:, None]), rtol=1e-13)
    trained = catboost.CatBoostRegressor(cat_features=["day", "shop"], **small).fit(OLD, SOLD)
    model = er.ResidualModel(FrozenEstimator(trained)).fit(OLD[list(TODAY)], Z, SOLD)
    assert_read_as_trained(model, trained)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wrap", [lambda frozen: frozen, make_pipeline])
def test_outcomes_in_another_order_than_in_training_are_pointed_out(wrap):
    sales = pd.DataFrame({"north": SOLD, "south": SOLD / 2, "east": SOLD + 100})
    model = er.ResidualModel(wrap(FrozenEstimator(Ridge().fit(OLD[NUMBERS], sales))))
    model.fit(OLD[["heat"]], OLD[["unit price"]], sales)
    with pytest.warns(UserWarning, match=r"order \['north', 'south', 'east'\]"):
        model.fit(OLD[["heat"]], OLD[["unit price"]], sales[["south", "east", "north"]])


def test_a_native_booster_is_told_why_it_has_no_standard_error():
    booster = lightgbm.train(LIGHT, lightgbm.Dataset(OLD[NUMBERS], SOLD), 2)
    model = er.ResidualModel(booster).fit(OLD[["heat"]], OLD[["unit price"]], SOLD)
    with pytest.raises(ValueError, match="already trained has no standard error"):
        model.standard_error(20, 5)
