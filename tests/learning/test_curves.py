"""Log links: their formulas and the bounds on their errors, held against predict()."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import GammaRegressor, LinearRegression, PoissonRegressor, Ridge, TweedieRegressor
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, PolynomialFeatures, StandardScaler
from sklearn.tree import DecisionTreeRegressor

import erd3ro as er
from erd3ro.learning.curves import Curves
from erd3ro.learning.responses import Affine, Opaque, Smooth

RNG = np.random.default_rng(0)
X = pd.DataFrame({"heat": RNG.uniform(10, 30, 60)})
Z = pd.DataFrame(RNG.uniform(2, 9, (60, 2)), columns=["a", "b"])
Y = 900 * np.exp(np.log(Z.to_numpy()) @ [[-1.8, 0.4], [0.2, -0.7]] + RNG.normal(0, 0.3, (60, 2)))
LOW, HIGH = np.array([1.0, 2.0]), np.array([12.0, 9.0])


def logs(regressor, log=np.log):
    return make_pipeline(FunctionTransformer(log), regressor)


def linked(regressor, func=np.log, inverse=np.exp):
    return TransformedTargetRegressor(regressor, func=func, inverse_func=inverse, check_inverse=False)


def on_columns(transformer, columns, regressor):
    return make_pipeline(make_column_transformer((transformer, columns), remainder="passthrough"), regressor)


SMOOTH = {
    "log-linear": linked(Ridge()),
    "log-log": linked(logs(LinearRegression())),
    "linear-log": logs(Ridge()),
    "log1p": linked(logs(Ridge(), np.log1p), np.log1p, np.expm1),
    "base 10": linked(logs(Ridge(), np.log10), np.log10, lambda y: 10**y),
    "corrected for bias": linked(
        logs(Ridge(), lambda F: np.log(F / 100)), np.log, lambda y: np.exp(y + 0.04)
    ),
    "one price in logs": linked(on_columns(FunctionTransformer(np.log), ["b"], Ridge())),
    "a price and its log": linked(
        make_pipeline(make_union("passthrough", FunctionTransformer(np.log)), Ridge())
    ),
    "scaled logs": linked(logs(make_pipeline(StandardScaler(), Ridge()))),
    "own prices": er.OwnPrice(linked(logs(Ridge()))),
    "poisson": logs(PoissonRegressor(solver="newton-cholesky")),
    "gamma": make_pipeline(StandardScaler(), GammaRegressor(alpha=0.01)),
    "tweedie": make_pipeline(StandardScaler(), TweedieRegressor(power=1.5, alpha=0.01)),
    "scaled target": TransformedTargetRegressor(
        logs(TweedieRegressor(link="log", alpha=0.01)), transformer=StandardScaler(with_mean=False)
    ),
}
UNPROVED = {
    "another shift": logs(Ridge(), lambda F: np.log(F + 0.5)),
    "log of a log": logs(logs(Ridge(), np.log1p), np.log1p),
    "squared logs": logs(make_pipeline(PolynomialFeatures(), Ridge())),
    "capped": linked(Ridge(), np.log, lambda y: np.minimum(np.exp(y), 1e9)),
    "swapped": linked(Ridge(), np.log, lambda y: np.exp(y)[:, ::-1]),
    "square root": linked(Ridge(), np.sqrt, np.square),
}


def assert_within(expansion, offsets, actual):
    value, gradient, curvature = expansion.value[:, 0], expansion.gradient[:, 0], expansion.curvature[:, 0]
    claimed = value + offsets @ gradient.T + np.einsum("mi,jil,ml->mj", offsets, curvature, offsets)
    rounding = 1e-11 * abs(actual).max()
    assert (abs(actual - claimed) <= expansion.error[:, 0] + rounding).all()
    assert (expansion.least[:, 0] - rounding <= actual).all() and (
        actual <= expansion.most[:, 0] + rounding
    ).all()


@pytest.mark.parametrize("name", SMOOTH)
def test_predictions_stay_within_the_error_which_falls_with_the_cube_of_the_width(name):
    model = er.ResidualModel(SMOOTH[name], support=(30, 400)).fit(X, Z, Y)
    forecast, errors = model.forecast([22]), []
    curves = Curves.of(forecast, forecast.response(LOW, HIGH), LOW, HIGH)
    offsets = np.r_[RNG.uniform(-1.3, 1.3, (60, 2)).clip(-1, 1), [[0, 0], [-1, -1], [1, -1], [-1, 1], [1, 1]]]
    for share in 1, 0.2, 0.01, 0.001:
        half = share * (HIGH - LOW) / 2
        box, moments = (LOW[None], LOW[None] + 2 * half), forecast.moments(LOW + half + offsets * half)
        assert_within(curves.moments(*box), offsets, moments)
        assert_within(
            curves.scenarios(*box), offsets, np.array([forecast.around(m).ravel() for m in moments])
        )
        errors.append(curves.moments(*box).error.max())
    assert errors[-1] < errors[-2] / 300


@pytest.mark.filterwarnings("ignore:scale=.forecast. needs")
@pytest.mark.parametrize(
    ("regressor", "scale"),
    [
        (SMOOTH["log-log"], "forecast"),
        (None, "forecast"),
        (SMOOTH["poisson"], Ridge()),
        (None, logs(Ridge())),
    ],
)
def test_a_scale_stays_within_its_error_also_on_its_floor(regressor, scale):
    forecast = er.ResidualModel(regressor, scale=scale, scale_on="all").fit(X, Z, Y).forecast([22])
    curves = Curves.of(forecast, forecast.response(LOW, HIGH), LOW, HIGH)
    for low in LOW, (LOW + HIGH) / 2:
        offsets, half = RNG.uniform(-1.3, 1.3, (80, 2)).clip(-1, 1), (HIGH - low) / 2
        moments = forecast.moments(low + half + offsets * half)
        assert_within(curves.moments(low[None], HIGH[None]), offsets, moments)
        np.testing.assert_allclose(curves.at(low + half + offsets[0] * half), moments[0])


@pytest.mark.parametrize("name", UNPROVED)
def test_other_curves_are_declined(name, monkeypatch):
    monkeypatch.setattr("erd3ro.learning.responses.agrees", lambda *_: True)  # by the reader itself
    response = er.ResidualModel(UNPROVED[name]).fit(X, Z, Y).forecast([22]).response(LOW, HIGH)
    assert type(response) is Opaque


def test_labels_beside_a_logged_price_and_a_tweedie_model_without_a_link():
    days = X.assign(day=RNG.choice(["Fri", "Sat"], 60))
    columns = make_column_transformer((OneHotEncoder(), ["day"]), (FunctionTransformer(np.log), ["a", "b"]))
    forecast = er.ResidualModel(linked(make_pipeline(columns, Ridge()))).fit(days, Z, Y).forecast([22, "Sat"])
    assert isinstance(forecast.response(LOW, HIGH), Smooth)
    plain = er.ResidualModel(make_pipeline(StandardScaler(), TweedieRegressor(power=0))).fit(X, Z, Y)
    assert isinstance(plain.forecast([22]).response(LOW, HIGH), Affine)


def test_a_logarithm_has_no_bound_down_to_zero():
    forecast = er.ResidualModel(SMOOTH["log-log"]).fit(X, Z, Y).forecast([22])
    assert Curves.of(forecast, forecast.response(0 * LOW, HIGH), 0 * LOW, HIGH) is None


@pytest.mark.parametrize(
    "trees",
    [
        HistGradientBoostingRegressor(loss="poisson", max_iter=4, min_samples_leaf=4),
        HistGradientBoostingRegressor(loss="gamma", max_iter=4, min_samples_leaf=4),
        linked(DecisionTreeRegressor(random_state=0)),
        linked(logs(DecisionTreeRegressor(random_state=0), np.log1p), np.sqrt, np.square),
        TransformedTargetRegressor(DecisionTreeRegressor(random_state=0), transformer=StandardScaler()),
    ],
)
def test_trees_behind_a_link_are_exact_in_one_price(trees):
    forecast = er.ResidualModel(trees, scale="forecast").fit(X, Z[["a"]], Y).forecast([22])
    pieces = forecast.pieces(1, 12)
    prices = np.r_[np.linspace(1, 12, 500), pieces.left + 1e-11, pieces.right - 1e-11]
    assert pieces.exact
    np.testing.assert_allclose(pieces(prices), forecast.moments(prices[:, None]), rtol=1e-13)
    assert type(er.ResidualModel(trees).fit(X, Z, Y).forecast([22]).response(LOW, HIGH)) is Opaque
