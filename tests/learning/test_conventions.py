"""A user's estimator gets the data as given, and what scikit-learn's conventions allow works."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor, make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVR
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import check_estimator

import erd3ro as er
from erd3ro.learning import NoPrediction
from erd3ro.learning.refitting import Refitter
from erd3ro.learning.responses import Affine, Opaque

RNG = np.random.default_rng(0)
X = pd.DataFrame({"heat": RNG.uniform(10, 30, 60), "day": np.arange(60) % 3, "sale": RNG.random(60) < 0.4})
Z, WEIGHTS = pd.DataFrame({"price": RNG.uniform(2, 9, 60)}), RNG.uniform(0.1, 1, 60)
Y = (150 + 2 * X.heat + 30 * (X.day == 1) + 9 * X.sale - 12 * Z.price).to_numpy()[:, None] * [1, 0.5]
Y = Y + RNG.normal(0, 4, Y.shape)
FEATURES, TODAY, PRICES = X.join(Z), {"sale": True, "day": 1, "heat": 22}, np.linspace(2.1, 8.9, 9)


def scaled(regressor):
    return make_pipeline(StandardScaler(), regressor)


def on_columns(transformer, columns, regressor):
    return make_pipeline(make_column_transformer((transformer, columns), remainder="passthrough"), regressor)


def assert_exact(forecast):
    pieces = forecast.pieces(2, 9)
    assert pieces.exact
    np.testing.assert_allclose(pieces(PRICES), forecast.moments(PRICES[:, None]), rtol=1e-9)


@pytest.mark.parametrize("residuals", ["in-sample", "jackknife"])
@pytest.mark.parametrize(("unit", "offset"), [(1e6, 0), (1e-12, 0), (1, 1e9), (1e15, 1.7e18)])
def test_the_default_regressor_is_the_same_in_any_units(unit, offset, residuals):
    plain = er.ResidualModel(LinearRegression(), residuals=residuals).fit(X, Z, Y, WEIGHTS)
    other = X.assign(heat=X.heat * unit + offset, constant=0.1 * unit)
    model = er.ResidualModel(residuals=residuals).fit(other, Z, Y, WEIGHTS)
    np.testing.assert_allclose(model.regressor_.coef_[:, -1], plain.regressor_.coef_[:, -1], rtol=1e-6)
    np.testing.assert_allclose(model.residuals_, plain.residuals_, atol=1e-5)
    assert not model.regressor_.coef_[:, -2].any()


@pytest.mark.parametrize(
    "options",
    [
        {"regressor": LinearRegression()},
        {"regressor": MultiOutputRegressor(make_pipeline(FunctionTransformer(), LinearRegression()))},
        {"scale": LinearRegression(), "scale_on": "all"},
    ],
)
def test_a_users_model_that_lost_rank_names_the_columns(options):
    with pytest.warns(UserWarning, match="lost rank.*'price'.*beside column 'heat'"):
        er.ResidualModel(**options).fit(X[["heat"]] * 1e7, Z, Y)
    with warnings.catch_warnings(action="error"):  # columns that are truly collinear lose nothing
        er.ResidualModel(**options).fit(X.assign(twice=2 * X.heat), Z, Y)


@pytest.mark.parametrize(
    "regressor", [LinearRegression(copy_X=False), make_pipeline(StandardScaler(copy=False), Ridge(1e-9))]
)
def test_a_regressor_cannot_overwrite_the_data(regressor):
    models = [
        er.ResidualModel(one, residuals="jackknife", folds=60).fit(
            X.heat.to_numpy(), Z.to_numpy(), Y, WEIGHTS
        )
        for one in (regressor, None)
    ]
    np.testing.assert_allclose(*(model.scenarios(22, 5) for model in models))
    np.testing.assert_array_equal(models[0].observations.features, FEATURES[["heat", "price"]])


@pytest.mark.parametrize("table", [X, X.convert_dtypes(), pl.DataFrame(X.to_dict("list"))])
def test_columns_keep_their_dtypes(table):
    regressor = on_columns(OneHotEncoder(), make_column_selector(dtype_include=["integer", "bool"]), Ridge())
    model = er.ResidualModel(regressor).fit(table, Z, Y)
    np.testing.assert_allclose(model.predict(table, Z), clone(regressor).fit(FEATURES, Y).predict(FEATURES))
    assert_exact(model.forecast(TODAY))
    fed = model.forecast(Refitter(model).query(0)).inputs.at(PRICES[:, None])
    assert [dtype.kind for dtype in fed.dtypes] == list("fibf")


def test_a_fraction_in_a_column_of_integers_is_not_rounded():
    model = er.ResidualModel(Ridge()).fit(X, Z, Y)
    np.testing.assert_allclose(
        2 * model.scenarios([22, 0.5, 1], 5), model.scenarios([22, 0, 1], 5) + model.scenarios([22, 1, 1], 5)
    )


def test_other_dataframes_are_matched_by_name():
    covariates = pl.DataFrame(X.to_dict("list")).with_columns(
        day=pl.col("day").cast(str).cast(pl.Categorical)
    )
    regressor = on_columns(OneHotEncoder(), make_column_selector(dtype_include="category"), Ridge())
    model = er.ResidualModel(regressor)
    model.fit(covariates.lazy(), pl.Series("price", Z.price), pl.DataFrame(Y, ["south", "north"]))
    expected = er.ResidualModel(regressor).fit(X.astype({"day": "category"}), Z, Y).scenarios(TODAY, 5)
    today = pl.DataFrame([TODAY | {"day": "1"}])
    np.testing.assert_allclose(model.scenarios(today, pl.Series([5])), expected)
    assert model.forecast(today).outcome_names == ["south", "north"]
    assert model.forecast(today).decision_names == ["price"]


@pytest.mark.parametrize(
    "regressor",
    [
        make_pipeline(SimpleImputer(add_indicator=True), Ridge()),
        make_pipeline(FunctionTransformer(lambda F: F * 2), SimpleImputer(), Ridge()),
        DecisionTreeRegressor(random_state=0),
        RandomForestRegressor(3, random_state=0),
        HistGradientBoostingRegressor(max_iter=4, min_samples_leaf=3),
    ],
)
def test_missing_covariates(regressor):
    for covariates in X, X.assign(heat=X.heat.mask(X.day == 1)):
        model = er.ResidualModel(regressor).fit(covariates, Z, Y)
        for today in TODAY, TODAY | {"heat": np.nan}, TODAY | {"day": None}:
            assert_exact(model.forecast(today))


def test_missing_covariates_that_cannot_be_filled_exactly_or_at_all():
    gaps = X.assign(heat=X.heat.mask(X.index == 4))
    model = er.ResidualModel(make_pipeline(KNNImputer(), Ridge())).fit(gaps, Z, Y)
    assert_exact(model.forecast(TODAY))
    assert isinstance(model.forecast(TODAY | {"heat": np.nan}).response([2], [9]), Opaque)
    with pytest.raises(ValueError, match="row 4, column 0.*SimpleImputer"):
        er.ResidualModel(Ridge()).fit(gaps, Z, Y)
    with pytest.raises(NoPrediction, match="NaN"):
        er.ResidualModel(Ridge()).fit(X, Z, Y).forecast(TODAY | {"heat": np.nan}).pieces(2, 9)


def test_frozen_estimators_are_exact_and_stay_as_they_are():
    mine, scaler = Ridge().fit(FEATURES[:20], Y[:20]), StandardScaler().fit(FEATURES[:20])
    model = er.ResidualModel(FrozenEstimator(mine), residuals="jackknife").fit(X, Z, Y, WEIGHTS)
    np.testing.assert_allclose(model.residuals_, Y - mine.predict(FEATURES))
    assert_exact(model.forecast(TODAY))
    assert_exact(
        er.ResidualModel(make_pipeline(FrozenEstimator(scaler), Ridge())).fit(X, Z, Y).forecast(TODAY)
    )


def test_a_step_that_takes_one_outcome():
    regressor = make_pipeline(SelectKBest(f_regression, k=2), Ridge())
    expected = MultiOutputRegressor(regressor).fit(FEATURES, Y).predict(FEATURES)
    np.testing.assert_allclose(er.ResidualModel(regressor).fit(X, Z, Y).predict(X, Z), expected)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "regressor",
    [
        scaled(LinearRegression()),
        GridSearchCV(scaled(LinearRegression()), {"standardscaler__with_std": [True, False]}, cv=2),
        TransformedTargetRegressor(scaled(scaled(LinearRegression())), transformer=StandardScaler()),
        TransformedTargetRegressor(),
        MultiOutputRegressor(scaled(LinearRegression())),
    ],
)
def test_weights_reach_the_last_step(regressor, routing):
    with config_context(enable_metadata_routing=routing):
        model = er.ResidualModel(regressor).fit(X, Z, Y, WEIGHTS)
    np.testing.assert_allclose(model.predict(X, Z), er.ResidualModel().fit(X, Z, Y, WEIGHTS).predict(X, Z))


def test_weights_go_where_they_are_requested():
    with config_context(enable_metadata_routing=True):
        regressor = make_pipeline(
            *(step.set_fit_request(sample_weight=True) for step in (StandardScaler(), Ridge()))
        )
        model = er.ResidualModel(regressor).fit(X, Z, Y, WEIGHTS)
    np.testing.assert_allclose(model.regressor_[0].mean_, np.average(FEATURES.astype(float), 0, WEIGHTS))


def test_a_label_that_a_fold_never_saw():
    weather = pd.DataFrame({"weather": ["hail", *["sun", "rain"] * 29, "sun"]})
    regressor = on_columns(OneHotEncoder(), ["weather"], Ridge())
    assert er.ResidualModel(regressor, residuals="jackknife").fit(weather, Z, Y).n_skipped_ == 1
    refitter = Refitter(er.ResidualModel(regressor).fit(weather, Z, Y))
    model = refitter.without(0)
    assert len(refitter.replaying(model, np.arange(5)).residuals_) == 4
    with pytest.raises(NoPrediction):
        refitter.replaying(model, np.arange(1))
    with pytest.raises(NoPrediction, match="hail"):
        model.forecast(["hail"]).pieces(2, 9)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("estimator", "excused"),
    [
        (er.KernelRegression(), {"check_regressors_train"}),  # the paper's bandwidth suits the paper's units
        (er.KernelRegression(1.5), set()),
        (er.ReluNetwork(4, max_iter=20), set()),
        (er.OwnPrice(Ridge()), set()),
    ],
)
def test_scikit_learns_own_checks(estimator, excused):
    checks = check_estimator(estimator, on_fail=None)
    assert {check["check_name"] for check in checks if check["status"] == "failed"} == excused


@pytest.mark.parametrize("prices", [Z, np.c_[Z, Z[::-1]]])
@pytest.mark.parametrize("regressor", [scaled(Ridge()), LinearSVR(max_iter=10**5, C=0.01)])
def test_a_form_that_predict_contradicts_is_not_trusted(regressor, prices, monkeypatch):
    forecast = er.ResidualModel(regressor).fit(X, prices, Y).forecast(TODAY)
    box = np.full((2, prices.shape[1]), [[2], [np.inf]])
    assert isinstance(forecast.response(*box), Affine)
    for kind in Ridge, LinearSVR:  # as if another version of the library predicted otherwise
        monkeypatch.setattr(kind, "predict", lambda self, F, plain=kind.predict: 1.001 * plain(self, F))
    assert isinstance(forecast.response(*box), Opaque)


def test_a_kernel_with_weights_that_forget():
    prices, weights = np.linspace(9, 2, 60), 0.3 ** np.arange(60)[::-1]
    model = er.ResidualModel(er.KernelRegression(0.5)).fit(None, prices, Y, weights)
    assert_exact(model.forecast())
    assert (
        er.ResidualModel(er.KernelRegression(0.5), residuals="jackknife")
        .fit(None, prices, Y, weights**9)
        .n_skipped_
        == 0
    )


def test_a_tie_between_neighbours_has_its_own_prediction():
    forecast = er.ResidualModel(KNeighborsRegressor(1)).fit(None, [1, 3, 5], [10, 20, 30]).forecast()
    pieces = forecast.response([0], [6]).pieces(0, 6)
    np.testing.assert_array_equal(pieces.intercept[1::2], forecast.moments([[2], [4]])[:, :1])


@pytest.mark.parametrize("residuals", ["in-sample", "jackknife"])
def test_errors_in_proportion_to_the_forecast(residuals):
    plain = er.ResidualModel(residuals=residuals).fit(X, Z, Y)
    model = er.ResidualModel(residuals=residuals, scale="forecast").fit(X, Z, Y)
    mean = plain.predict(pd.DataFrame([TODAY]), [5])
    np.testing.assert_allclose(model.scenarios(TODAY, 5), mean * Y / (Y - plain.residuals_))
    pieces, prices = model.forecast(TODAY).pieces(0, 40), np.linspace(0, 40, 30)
    np.testing.assert_allclose(pieces(prices), model.forecast(TODAY).moments(prices[:, None]))
    assert (pieces(prices)[:, 2:] > 0).all() and (pieces(prices)[-1, :2] < 0).all()


def test_errors_in_proportion_need_positive_forecasts():
    with pytest.warns(UserWarning, match="2 of 5 rows have none"):
        model = er.ResidualModel(scale="forecast").fit(None, [1, 2, 3, 4, 5], [5, 3, 1, -1, -3])
    assert model.n_skipped_ == 2
    for options, data, message in [
        ({}, (X, Z, -Y), "positive forecasts"),
        ({}, (None, None, Y), "Give X or Z"),
        ({"scale": "mean"}, (X, Z, Y), "must be 'forecast' or"),
    ]:
        with pytest.raises(ValueError, match=message):
            er.ResidualModel(**{"scale": "forecast"} | options).fit(*data)


def test_polars_gaps_decimals_and_output():
    table = pl.DataFrame({"heat": pl.Series(X.heat).cast(pl.Decimal(9, 6)), "sale": [None, *X.sale[1:]]})
    regressor = make_pipeline(SimpleImputer(), StandardScaler(), Ridge())
    expected = er.ResidualModel(regressor).fit(X[["heat"]].assign(sale=X.sale[1:] * 1.0), Z, Y)
    with config_context(transform_output="polars"):
        model = er.ResidualModel(regressor).fit(table, Z, Y)
        assert_exact(model.forecast(TODAY))
        errors = model.standard_error(TODAY, 5)
    np.testing.assert_allclose(errors, expected.standard_error(TODAY, 5), 1e-5)
    assert (model.observations.features.dtypes == "float64").all()
