"""Standard errors against their formulas, against repeated samples, and as pieces and factors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import HuberRegressor, Lasso, LinearRegression, Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor
from xgboost import XGBRegressor

from erd3ro.learning import KernelRegression, KnownRegression, OwnPrice, ReluNetwork, ResidualModel
from erd3ro.learning.refitting import Refitter

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
RNG = np.random.default_rng(0)
X, Z, WEIGHTS = RNG.uniform(0, 3, (80, 1)), RNG.uniform(2, 9, (80, 1)), RNG.uniform(0.2, 3, 80)
MEANS = 150 + [3, 1] * X - [8, 5] * Z
Y = MEANS + RNG.normal(0, [10, 4], MEANS.shape)


def scaled(regressor):
    return make_pipeline(StandardScaler(), regressor)


FAMILIES = {
    "ols": None,
    "ridge": scaled(Ridge(60)),
    "lasso": GridSearchCV(Lasso(), {"alpha": [0.01, 0.1]}, cv=2),
    "huber": HuberRegressor(),
    "constant": DummyRegressor(),
    "kernel": KernelRegression(1.2),
    "scaled kernel": scaled(KernelRegression(0.7)),
    "network": ReluNetwork(4, max_iter=25),
    "perceptron": TransformedTargetRegressor(
        scaled(MLPRegressor(hidden_layer_sizes=(4, 3), solver="lbfgs", max_iter=25, random_state=1)),
        transformer=StandardScaler(),
    ),
    "neighbours": KNeighborsRegressor(6),
    "tree": DecisionTreeRegressor(min_samples_leaf=8, random_state=0),
    "deep tree": DecisionTreeRegressor(random_state=0),
    "forest": RandomForestRegressor(3, max_depth=3, random_state=0),
    "boosting": GradientBoostingRegressor(n_estimators=3, random_state=0),
    "xgboost": XGBRegressor(n_estimators=3, max_depth=2, n_jobs=1),
    "lightgbm": LGBMRegressor(n_estimators=3, min_child_samples=8, n_jobs=1, verbose=-1),
}


def test_least_squares_has_the_textbooks_in_any_units():
    design, at = np.c_[np.ones(80), X, Z], np.array([1, 2, 12])
    sigma = np.sqrt(np.linalg.lstsq(design, Y)[1] / (80 - 3))
    expected = sigma * np.sqrt(at @ np.linalg.solve(design.T @ design, at))
    for unit, offset in (1, 0), (1e9, 0), (1, 1e7):
        model = ResidualModel().fit(unit * X + offset, Z, Y)
        np.testing.assert_allclose(model.standard_error(2 * unit + offset, 12), expected, rtol=1e-6)


@pytest.mark.parametrize("residuals", ["in-sample", "jackknife"])
def test_without_a_regressor_it_is_that_of_the_mean(residuals):
    model = ResidualModel(residuals=residuals).fit(None, None, Y)
    np.testing.assert_allclose(model.standard_error(), pd.DataFrame(Y).sem())
    np.testing.assert_allclose(
        model.forecast().error_pieces(0, 1).variances[0, :, 0], pd.DataFrame(Y).sem() ** 2
    )
    np.testing.assert_allclose(abs(np.ravel(model.forecast().error_factors())), pd.DataFrame(Y).sem())


@pytest.mark.parametrize(
    ("name", "options", "weights", "factor"),
    [
        ("ols", {}, WEIGHTS**3, 1.25),
        ("ols", {"residuals": "jackknife"}, None, 1.25),
        ("ols", {"scale": LinearRegression(), "scale_on": "all"}, None, 1.25),
        ("ols", {"scale": "forecast"}, None, 1.25),
        ("ridge", {}, None, 1.5),  # its bias counts as noise
        ("kernel", {}, WEIGHTS**3, 1.25),
        ("kernel", {"residuals": "jackknife", "scale": "forecast"}, None, 1.4),
        ("neighbours", {}, None, 1.25),
        ("tree", {}, None, 2),  # where the splits fall varies too
        ("deep tree", {}, None, 1.5),
    ],
)
def test_it_is_the_spread_of_the_forecast_over_samples(name, options, weights, factor):
    rng, forecasts, errors = np.random.default_rng(1), [], []
    sizes, points = MEANS[:, :1] / 10 if "scale" in options else 10, np.linspace(2.5, 8.5, 7)[:, None]
    for _ in range(40):
        outcomes = MEANS[:, :1] + sizes * rng.normal(size=(80, 1))
        forecast = ResidualModel(FAMILIES[name], **options).fit(X, Z, outcomes, weights).forecast(1.5)
        forecasts.append(forecast.moments(points)[:, :1])
        errors.append(forecast.standard_errors(points))
    ratio = np.mean(errors) / np.std(forecasts, axis=0, ddof=1).mean()
    assert 1 / factor < ratio < factor


def test_the_bootstrap_of_a_booster_is_the_spread_over_samples():
    rng, points = np.random.default_rng(2), np.linspace(2.5, 8.5, 7)[:, None]
    booster = LGBMRegressor(n_estimators=15, min_child_samples=8, n_jobs=1, verbose=-1)
    samples = rng.normal(MEANS[:, 0], 10, (30, 80))
    forecasts = [ResidualModel(booster).fit(X, Z, y).forecast(1.5) for y in samples]
    spread = np.std([forecast.moments(points)[:, 0] for forecast in forecasts], axis=0, ddof=1).mean()
    assert 1 / 1.5 < np.mean([forecast.standard_errors(points) for forecast in forecasts[:2]]) / spread < 1.5


def assert_pieces_agree(forecast, low, high):
    plain, found = forecast.pieces(low, high), forecast.error_pieces(low, high)
    pieces, v = found.pieces, found.variances
    assert pieces.exact and v.shape == (len(pieces), len(forecast.lower), 3)
    assert np.isclose((pieces.right - pieces.left).sum(), (plain.right - plain.left).sum())
    assert (v[..., 1] ** 2 <= 4 * v[..., 0] * v[..., 2] * (1 + 1e-9)).all() and (v[..., ::2] >= 0).all()
    for share in 0.01, 0.5, 0.99:
        t = (pieces.left + share * (pieces.right - pieces.left))[:, None]
        errors = forecast.standard_errors(t)
        np.testing.assert_allclose(v[..., 0] + v[..., 1] * t + v[..., 2] * t**2, errors**2, rtol=1e-7)
        np.testing.assert_allclose(pieces.intercept + pieces.slope * t, forecast.moments(t), rtol=1e-8)
        assert (errors > 0).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_pieces_are_the_standard_errors(name):
    outcomes = Y[:, :1] if name in ("boosting", "lightgbm") else Y
    forecast = ResidualModel(FAMILIES[name]).fit(X, Z, outcomes).forecast(1.5)
    assert_pieces_agree(forecast, 0, 12)
    assert_pieces_agree(forecast, 5, 5)
    assert (forecast.error_factors() is not None) == (name in ("ols", "ridge", "lasso", "huber", "constant"))


@pytest.mark.parametrize("scale", ["forecast", Ridge(), DecisionTreeRegressor(max_depth=2)])
@pytest.mark.parametrize("name", ["ols", "kernel", "network", "tree", "neighbours"])
def test_pieces_with_a_scale_and_weights(name, scale):
    model = ResidualModel(FAMILIES[name], scale=scale, scale_on="all")
    assert_pieces_agree(model.fit(X, Z, Y, None if name == "neighbours" else WEIGHTS).forecast(1.5), 0, 12)


def test_a_window_that_holds_only_forgotten_rows():
    prices, weights = np.linspace(9, 2, 400), 0.3 ** np.arange(400)[::-1]
    model = ResidualModel(KernelRegression(0.3)).fit(None, prices, np.resize(Y[:, 0], 400), weights)
    assert_pieces_agree(model.forecast(), 2, 9)
    np.testing.assert_allclose(model.standard_error(z=8), model.standard_error(z=4))
    assert np.isnan(model.standard_error(z=20)).all()


def test_touching_windows_have_an_error_of_their_own_though_the_mean_is_level():
    forecast = ResidualModel(KernelRegression(1)).fit(None, [1, 1, 3, 3], [1, 3, 1, 3]).forecast()
    np.testing.assert_allclose(forecast.error_pieces(0, 4).variances[:, 0, 0], [1, 0.5, 1])


def test_factors_for_several_prices():
    covariates = pd.DataFrame({"shop": list("abcd") * 20, "heat": X[:, 0]})
    encoded = make_pipeline(
        make_column_transformer((OneHotEncoder(), ["shop"]), remainder="passthrough"), Ridge()
    )
    prices, points = np.c_[Z, Z[::-1]], RNG.uniform(0, 12, (9, 2))
    for regressor in encoded, OwnPrice(encoded):
        forecast = ResidualModel(regressor).fit(covariates, prices, Y, WEIGHTS).forecast(["b", 2])
        factors = forecast.error_factors()
        assert [factor.shape for factor in factors] == [(3, 3)] * 2
        errors = [np.linalg.norm(factor @ np.c_[np.ones(9), points].T, axis=0) for factor in factors]
        np.testing.assert_allclose(np.transpose(errors), forecast.standard_errors(points))
    alone = ResidualModel(encoded).fit(covariates, prices[:, 1], Y[:, 1], WEIGHTS)
    assert alone.standard_error(["b", 2], points[0, 1]) == pytest.approx(errors[1][0])


def test_no_fit_sees_the_cache_of_another():
    model = ResidualModel().fit(X, Z, Y)
    stored, before, forecast = pickle.dumps(model), model.standard_error(1, 5), model.forecast(1)
    assert pickle.dumps(model) == stored
    fresh = ResidualModel().fit(X[1:], Z[1:], Y[1:]).standard_error(1, 5)
    for refitted in (
        Refitter(model).without(0),
        Refitter(model).on(np.arange(1, 80)),
        model.fit(X[1:], Z[1:], Y[1:]),
    ):
        np.testing.assert_allclose(refitted.standard_error(1, 5), fresh)
    np.testing.assert_array_equal(forecast.standard_errors([[5]])[0], before)


def test_a_known_function_has_no_error():
    assert ResidualModel(KnownRegression(lambda F: F**2)).fit(X, Z, Y).standard_error(1, 5).tolist() == [0, 0]


@pytest.mark.parametrize(
    "regressor",
    [
        scaled(SVR()),
        FrozenEstimator(Ridge().fit(np.c_[X, Z], Y)),
        TransformedTargetRegressor(Ridge(), func=np.log, inverse_func=np.exp),
    ],
)
def test_a_regressor_without_one_says_so(regressor):
    with pytest.raises(ValueError, match="has no standard error.*fixed radius"):
        ResidualModel(regressor).fit(X, Z, Y).standard_error(1, 5)


@pytest.mark.parametrize(
    "make",
    [
        lambda j: Ridge(np.array([1e-3, 1e3])[j]),
        lambda _: Lasso(3),
        lambda _: RidgeCV([1e-3, 1e3], alpha_per_target=True),
    ],
)
def test_each_outcome_has_its_own_penalty_and_columns(make):
    both = np.c_[Y[:, 0], np.random.default_rng(1).normal(0, 1, len(Y))]
    alone = [ResidualModel(make(j)).fit(X, Z, both[:, j]).standard_error(1, 12)[0] for j in range(2)]
    np.testing.assert_allclose(ResidualModel(make(slice(None))).fit(X, Z, both).standard_error(1, 12), alone)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("regressor", [None, scaled(Ridge())])
def test_a_direction_in_which_the_history_never_varied_gets_a_warning(regressor):
    heat = np.ravel(X)
    for prices, seen in (np.full(len(Y), 5.0), 5), (2 * heat + 3, 5):
        model = ResidualModel(regressor).fit(heat, prices, Y)
        assert (model.standard_error(1, seen) > 0).all()
        with pytest.warns(UserWarning, match="says nothing of the effect of .*column 1"):
            model.standard_error(1, 5.1)
    dummies = np.eye(2)[np.arange(len(Y)) % 2]  # collinear with the intercept, as every query is too
    assert (ResidualModel(regressor).fit(dummies, Z, Y).standard_error([0, 1], 50) > 0).all()


def test_a_saturated_fit_counts_the_users_rows():
    with pytest.raises(ValueError, match="fits these 3 rows, but cannot be refitted without 1 of them"):
        ResidualModel().fit(X[:3], Z[:3], Y[:3]).standard_error(1, 5)


def test_options_that_are_set_after_a_fit_wait_for_the_next():
    first, second = (
        ResidualModel(DecisionTreeRegressor(random_state=0), (0, None)).fit(X, Z, Y) for _ in "12"
    )
    second.set_params(regressor__max_depth=1, folds=2, residuals="jackknife", projection_only=True)
    np.testing.assert_array_equal(second.standard_error(1, 5), first.standard_error(1, 5))
    assert not second.forecast(1).projection_only
