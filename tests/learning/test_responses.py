"""Every family's pieces and response, held against the regressor's own predict()."""

import numpy as np
import pandas as pd
import pytest
from sklearn import ensemble, linear_model
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.dummy import DummyRegressor
from sklearn.feature_selection import VarianceThreshold
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import (
    FunctionTransformer,
    MaxAbsScaler,
    MinMaxScaler,
    OneHotEncoder,
    PolynomialFeatures,
    RobustScaler,
    SplineTransformer,
    StandardScaler,
)
from sklearn.tree import DecisionTreeRegressor

from erd3ro.learning import KernelRegression, KnownRegression, OwnPrice, ReluNetwork, ResidualModel
from erd3ro.learning.responses import Affine, Forest, Network, Opaque, Stack, Window

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
QUERY = [2.0, 1.0]


def history(prices=1, n=80):
    rng = np.random.default_rng(0)
    X, Z = np.c_[rng.uniform(1, 4, n), rng.integers(0, 3, n)], rng.uniform(5, 95, (n, prices))
    return X, Z, 300 + X**2 @ [[4, 6], [9, -5]] - Z * [2, 1.5] + rng.normal(0, 5, (n, 2))


def perceptron(*layers, **options):
    return MLPRegressor(hidden_layer_sizes=layers, solver="lbfgs", max_iter=15, random_state=0, **options)


def on_columns(*parts):
    return make_column_transformer(*parts, remainder="passthrough")


def through(function, regressor=None):
    return make_pipeline(FunctionTransformer(function), regressor or Ridge())


class Floored(LinearRegression):
    def predict(self, X):
        return np.maximum(super().predict(X), 200)


class RefitOnly(LinearRegression):
    def fit(self, X, y):
        return super().fit(X[::2], y[::2])


class Seasonal(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return np.c_[np.sin(X[:, 0]), X[:, 1] > 0, (X[:, 2:] - 50) * X[:, :1] / 7]


class BentScaler(StandardScaler):
    def transform(self, X):
        return np.tanh(super().transform(X))


EMBEDDED = {
    "ols": LinearRegression(),
    "lasso": make_pipeline(StandardScaler(), linear_model.Lasso()),
    "elastic net": make_pipeline(RobustScaler(), MaxAbsScaler(), linear_model.ElasticNet(0.01)),
    "huber, one an outcome": linear_model.HuberRegressor(),
    "ransac": linear_model.RANSACRegressor(random_state=0),
    "subclass that only fits": RefitOnly(),
    "constant": DummyRegressor(),
    "known": KnownRegression(lambda F: F[:, :2] ** 2 - F[:, -1:] * F[:, :1], affine=True),
    "search": GridSearchCV(Ridge(), {"alpha": [1, 10]}, cv=2),
    "kernel": KernelRegression(12),
    "scaled kernel": make_pipeline(StandardScaler(), KernelRegression(1)),
    "rotated kernel": make_pipeline(MinMaxScaler(), PCA(), KernelRegression(0.4)),
    "relu": ReluNetwork(max_iter=20),
    "deep perceptron": make_pipeline(StandardScaler(), perceptron(8, 6, 5)),
    "linear perceptron": perceptron(4, activation="identity"),
    "scaled target": TransformedTargetRegressor(
        make_pipeline(MinMaxScaler(), perceptron(6)), transformer=StandardScaler()
    ),
    "min-max target": TransformedTargetRegressor(Ridge(), transformer=MinMaxScaler()),
    "tree": DecisionTreeRegressor(random_state=0),
    "scaled tree": make_pipeline(StandardScaler(), DecisionTreeRegressor(random_state=0)),
    "mirrored tree": through(lambda F: -F, DecisionTreeRegressor(random_state=0)),
    "forest": ensemble.RandomForestRegressor(4, random_state=0),
    "extra trees": ensemble.ExtraTreesRegressor(4, random_state=0),
    "boosting": MultiOutputRegressor(ensemble.GradientBoostingRegressor(n_estimators=8, random_state=0)),
    "histogram": ensemble.HistGradientBoostingRegressor(max_iter=6, min_samples_leaf=4),
    "histogram with a category": ensemble.HistGradientBoostingRegressor(
        max_iter=6, min_samples_leaf=4, categorical_features=[1]
    ),
    "one-hot and splines": make_pipeline(
        on_columns((SplineTransformer(), [0]), (OneHotEncoder(), [1])), Ridge()
    ),
    "union": make_pipeline(SimpleImputer(), make_union(PCA(2, whiten=True), VarianceThreshold()), Ridge()),
    "pandas output": make_pipeline(
        StandardScaler().set_output(transform="pandas"), on_columns((PolynomialFeatures(3), ["x0"])), Ridge()
    ),
    "function of the covariates": through(lambda F: np.c_[np.log(F[:, :1]), F[:, 1] ** 2, 3 - F[:, 2:]]),
    "user's transformer": make_pipeline(Seasonal(), Ridge()),
    "price dropped": make_pipeline(
        make_column_transformer(("passthrough", [0])), GaussianProcessRegressor(alpha=1)
    ),
}
ONE_PRICE = {
    "neighbours": KNeighborsRegressor(5),
    "nearest": make_pipeline(StandardScaler(), KNeighborsRegressor(1)),
    "interactions": make_pipeline(PolynomialFeatures(interaction_only=True), Ridge()),
    "rotated tree": make_pipeline(PCA(), DecisionTreeRegressor(random_state=0)),
}
OPAQUE = {
    "overridden predict": Floored(),
    "overridden transform": make_pipeline(BentScaler(), Ridge()),
    "link": make_pipeline(StandardScaler(), linear_model.PoissonRegressor()),
    "boosting from a line": ensemble.GradientBoostingRegressor(n_estimators=2, init=Ridge()),
    "log target": TransformedTargetRegressor(Ridge(), func=np.log, inverse_func=np.exp),
    "tanh": make_pipeline(StandardScaler(), perceptron(4, activation="tanh")),
    "weighted neighbours": KNeighborsRegressor(weights="distance"),
    "manhattan neighbours": KNeighborsRegressor(p=1),
    "squared price": make_pipeline(PolynomialFeatures(), Ridge()),
    "clipped price": make_pipeline(MinMaxScaler(clip=True), Ridge()),
    "spline of the price": make_pipeline(on_columns((SplineTransformer(), [2])), Ridge()),
    "kink beyond the data": through(lambda F: np.minimum(F, 99)),
    "narrow bump": through(lambda F: np.where(abs(F - 50) < 1e-6, 0, F)),
    "log of a price that may be 0": make_pipeline(on_columns((FunctionTransformer(np.log), [2])), Ridge()),
    "gaussian process": GaussianProcessRegressor(RBF(30), alpha=0.1, optimizer=None, normalize_y=True),
    "known": KnownRegression(lambda F: np.exp(-F[:, 1:] / 50)),
}


def value(response, z):
    """A response's definition, written out plainly."""
    match response:
        case Affine(intercept, slope):
            return intercept + slope @ z
        case Network([*hidden, (last, offset)]):
            for weights, bias in hidden:
                z = np.maximum(weights @ z + bias, 0)
            return last @ z + offset
        case Forest(base, trees):
            return base + sum(t.values[((t.lower <= z) & (z <= t.upper)).all(axis=1)].sum(0) for t in trees)
        case Window(transform, centres, reach, outcomes, weights):
            weights = weights * (((transform @ z - centres) ** 2).sum(axis=1) <= reach)
            return weights @ outcomes / (weights.sum() or np.nan)
        case Stack(parts):
            return np.concatenate([value(part, z[own]) for part, own in parts])


def assert_exact(forecast, low, high, also=()):
    """Each piece is right inside, and each price's prediction is that of a piece that holds it."""
    pieces = forecast.pieces(low, high)
    assert pieces.exact
    assert (pieces.left <= pieces.right).all() and (pieces.right[:-1] <= pieces.left[1:]).all()
    assert low <= pieces.left[0] and pieces.right[-1] <= high
    left, right = pieces.left.clip(-1e4, 1e4), pieces.right.clip(-1e4, 1e4)
    visible = (left < right) | (pieces.left == pieces.right)
    for share in (1e-4, 0.5, 1 - 1e-4):
        prices = (left + share * (right - left))[:, None]
        claimed = pieces.intercept + pieces.slope * prices
        np.testing.assert_allclose(claimed[visible], forecast.moments(prices)[visible], rtol=1e-8, atol=1e-8)
    prices = np.r_[np.linspace(max(low, -300), min(high, 300), 201), left, right, also]
    for price, actual in zip(prices, forecast.moments(prices[:, None]), strict=True):
        if np.isfinite(actual).all():
            near = pieces.take((pieces.left - 1e-9 <= price) & (price <= pieces.right + 1e-9))
            assert np.isclose(near.intercept + near.slope * price, actual, 1e-8, 1e-8).all(axis=1).any()
    return pieces


@pytest.mark.parametrize("name", EMBEDDED | ONE_PRICE)
def test_pieces_are_the_predictions(name):
    model = ResidualModel((EMBEDDED | ONE_PRICE)[name]).fit(*history())
    forecast, prices = model.forecast(QUERY), np.linspace(20, 70, 9)[:, None]
    own = model.regressor_.predict(np.c_[np.tile(QUERY, (9, 1)), prices])
    np.testing.assert_allclose(forecast.moments(prices)[:, :2], own, rtol=1e-14)
    for low, high in [(20, 70), (-np.inf, np.inf), (42.0, 42.0)]:
        assert_exact(forecast, low, high)


@pytest.mark.parametrize("name", [*EMBEDDED, "own line", "own tree", "own kernel"])
def test_responses_to_two_prices_are_the_predictions(name):
    own = {"own line": Ridge(), "own tree": EMBEDDED["tree"], "own kernel": KernelRegression(9)}
    regressor = OwnPrice(own[name]) if name in own else EMBEDDED[name]
    forecast = ResidualModel(regressor).fit(*history(2)).forecast(QUERY)
    low, high = np.array([10, 30]), np.array([80, 90])
    response, points = forecast.response(low, high), np.random.default_rng(1).uniform(low, high, (40, 2))
    np.testing.assert_allclose(
        [value(response, z) for z in points], forecast.moments(points)[:, :2], 1e-9, 1e-9
    )


def test_own_price_has_no_cross_effects():
    response = ResidualModel(OwnPrice(Ridge())).fit(*history(2)).forecast(QUERY).response([0, 0], [99, 99])
    np.testing.assert_allclose(response.slope, np.diag([-2, -1.5]), rtol=0.05)


@pytest.mark.parametrize("name", ["neighbours", "interactions", "rotated tree"])
def test_what_is_exact_for_one_price_only_is_opaque_for_two(name):
    forecast = ResidualModel(ONE_PRICE[name]).fit(*history(2)).forecast(QUERY)
    assert isinstance(forecast.response([0, 0], [99, 99]), Opaque)


@pytest.mark.parametrize("name", OPAQUE)
def test_the_rest_is_interpolated_and_says_so(name):
    forecast = ResidualModel(OPAQUE[name]).fit(*history()).forecast(QUERY)
    pieces, prices = forecast.pieces(0, 100), np.random.default_rng(2).uniform(1, 100, 200)
    assert not pieces.exact
    close = np.isclose(pieces(prices), forecast.moments(prices[:, None]), rtol=1e-3, atol=1e-3)
    assert close.mean() > 0.98  # a narrow step may fall between the knots


def test_interpolation_needs_finite_bounds():
    with pytest.raises(ValueError, match="finite bounds"):
        ResidualModel(Floored()).fit(*history()).forecast(QUERY).pieces(0, np.inf)


def test_a_false_declaration_of_affinity_is_caught():
    known = KnownRegression(lambda F: F[:, 1:] ** 2, affine=True)
    with pytest.raises(ValueError, match="not affine"):
        ResidualModel(known).fit(*history()).forecast(QUERY).pieces(0, 100)


@pytest.mark.parametrize("last", [Ridge(), DecisionTreeRegressor(random_state=0), KNeighborsRegressor(3)])
def test_text_covariates(last):
    X, Z, Y = history()
    frame = pd.DataFrame({"income": X[:, 0], "season": np.array(["wet", "dry", "cold"])[X[:, 1].astype(int)]})
    per_income = FunctionTransformer(lambda table: table.assign(burden=table["price"] / table["income"]))
    encoder = on_columns((OneHotEncoder(), ["season"]), (StandardScaler(), ["price"]))
    model = ResidualModel(make_pipeline(per_income, encoder, last)).fit(
        frame, pd.Series(Z[:, 0], name="price"), Y
    )
    assert_exact(model.forecast({"season": "dry", "income": 2}), 0, 100)


@pytest.mark.parametrize("scale", [Ridge(), DecisionTreeRegressor(max_depth=3), KernelRegression(5)])
@pytest.mark.parametrize("mean", ["ols", "kernel", "tree"])
@pytest.mark.parametrize("scale_on", ["covariates", "all"])
def test_pieces_of_the_scale(mean, scale, scale_on):
    model = ResidualModel(EMBEDDED[mean], scale=scale, scale_on=scale_on, residuals="jackknife", folds=2)
    forecast = model.fit(*history()).forecast(QUERY)
    assert forecast.scale_varies == (scale_on == "all")
    assert_exact(forecast, -5000, 5000)
    assert not (forecast.moments(np.linspace(-5000, 5000, 99)[:, None])[:, 2:] <= 0).any()


def test_touching_windows_give_a_price_of_its_own():
    forecast = ResidualModel(KernelRegression(1)).fit(None, [1, 3, 3, 9], [10, 20, 60, 5]).forecast()
    pieces = assert_exact(forecast, 0, 8)
    assert np.c_[pieces.left, pieces.right, pieces.intercept[:, 0]].tolist() == [
        [0, 2, 10],
        [2, 2, 30],
        [2, 4, 40],
        [8, 8, 5],
    ]


@pytest.mark.parametrize("unit", [1, 0.1, 0.07])
@pytest.mark.parametrize("regressor", ["kernel", "tree", "neighbours"])
def test_prices_on_a_grid(regressor, unit):
    """Round numbers put jumps on each other and on the bounds, where rounding decides."""
    rng = np.random.default_rng(3)
    X, Z, Y = unit * rng.integers(0, 6, 40), unit * rng.permutation(40), rng.normal(size=(40, 2))
    chosen = {
        "kernel": KernelRegression(5 * unit),
        "tree": EMBEDDED["tree"],
        "neighbours": KNeighborsRegressor(3),
    }
    forecast = ResidualModel(chosen[regressor]).fit(X, Z, Y).forecast([0])
    for low in range(2, 8):
        assert_exact(forecast, unit * low, unit * (low + 25.5), also=unit * np.arange(low, low + 25))


def test_a_tree_jumps_exactly_where_float32_does():
    forecast = ResidualModel(EMBEDDED["tree"]).fit(*history()).forecast(QUERY)
    pieces = forecast.pieces(0, 100)
    jumps = pieces.right[:-1, None]
    np.testing.assert_array_equal(forecast.moments(jumps), pieces.intercept[:-1])
    np.testing.assert_array_equal(forecast.moments(np.nextafter(jumps, np.inf)), pieces.intercept[1:])


def test_ties_among_neighbours_are_not_called_exact():
    Z, Y = np.repeat([1.0, 2.0, 3.0], 4), np.arange(12.0)
    assert not ResidualModel(KNeighborsRegressor(3)).fit(None, Z, Y).forecast().pieces(0, 4).exact
    assert_exact(ResidualModel(KNeighborsRegressor(4)).fit(None, Z, Y).forecast(), 0, 4)
