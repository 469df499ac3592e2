import pickle
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor

import erd3ro as er
from erd3ro.learning import KernelRegression, NoPrediction, OwnPrice, ReluNetwork, ResidualModel
from erd3ro.learning.refitting import Refitter

RNG = np.random.default_rng(0)
X, Z = RNG.uniform(0, 4, (40, 2)), RNG.uniform(10, 30, (40, 1))
Y = 100 + X**2 - Z * [2, 3] + RNG.normal(size=(40, 2))
FEATURES, WEIGHTS = np.c_[X, Z], RNG.uniform(0.5, 2, 40)


def test_scenarios_are_the_prediction_plus_each_residual_projected():
    ols = LinearRegression().fit(FEATURES, Y)
    plain = ols.predict([[1, 2, 20]]) + Y - ols.predict(FEATURES)
    np.testing.assert_allclose(ResidualModel().fit(X, Z, Y).scenarios([1, 2], 20), plain)
    projected = ResidualModel(support=([62, -np.inf], [None, 45])).fit(X, Z, Y).scenarios([1, 2], [20])
    np.testing.assert_allclose(projected, plain.clip([62, -np.inf], [np.inf, 45]))
    assert (projected != plain).any(axis=0).all()


def test_without_features_the_scenarios_are_the_data_and_weights_are_probabilities():
    model = ResidualModel().fit(None, None, [1, 2, 7], sample_weight=[1, 0, 3])
    assert model.scenarios().tolist() == [[1], [7]]
    assert model.forecast().probabilities.tolist() == [0.25, 0.75]
    assert model.predict().tolist() == [[5.5]]


def test_a_model_without_decisions_ignores_them():
    model = ResidualModel(KernelRegression(2)).fit(X, None, Y)
    response = model.forecast([1, 2]).response([], [])
    assert response.slope.shape == (2, 0)
    np.testing.assert_allclose(response.intercept + model.residuals_, model.scenarios([1, 2], 99))


@pytest.mark.parametrize(
    "regressor", [None, KernelRegression(5), make_pipeline(StandardScaler(), Ridge(1e-12))]
)
def test_a_weight_counts_as_repeated_rows(regressor):
    counts = np.arange(40) % 3
    weighted = ResidualModel(regressor).fit(X, Z, Y, sample_weight=counts)
    repeated = ResidualModel(regressor).fit(*(table.repeat(counts, axis=0) for table in (X, Z, Y)))
    np.testing.assert_allclose(weighted.predict(X, Z), repeated.predict(X, Z))


def test_named_columns_match_by_name():
    covariates, prices = pd.DataFrame(X, columns=["rain", "heat"]), pd.Series(Z[:, 0], name="price")
    model = ResidualModel(support=({"south": 45}, None))
    model.fit(covariates, prices, pd.DataFrame(Y, columns=["north", "south"]))
    expected = ResidualModel(support=([-np.inf, 45], None)).fit(X, Z, Y).scenarios([1, 2], 20)
    query = {"heat": 2, "day": "Monday", "rain": 1}
    for x in ([1, 2], query, pd.Series(query), pd.DataFrame([query])):
        np.testing.assert_allclose(model.scenarios(x, {"price": 20}), expected)
    np.testing.assert_allclose(model.predict(covariates[["heat", "rain"]], prices), model.predict(X, Z))
    assert (model.forecast(query).decision_names, model.forecast(query).outcome_names) == (
        ["price"],
        ["north", "south"],
    )
    with pytest.raises(ValueError, match=r"lacks the columns \['rain'\]"):
        model.forecast({"heat": 2, "rian": 1})


@pytest.mark.parametrize("kind", ["str", "category", "object"])
def test_text_covariates_need_an_encoder_and_a_known_value(kind):
    covariates = pd.DataFrame({"shop": pd.Series(["a", "b"] * 20, dtype=kind), "heat": X[:, 0]})
    encoder = make_column_transformer((OneHotEncoder(drop="first"), ["shop"]), remainder="passthrough")
    model = ResidualModel(make_pipeline(encoder, LinearRegression())).fit(covariates, Z, Y)
    coded = ResidualModel().fit(np.c_[np.arange(40) % 2, X[:, 0]], Z, Y)
    np.testing.assert_allclose(model.scenarios(["b", 2], 20), coded.scenarios([1, 2], 20))
    with pytest.raises(ValueError, match="'c'"):
        model.scenarios(["c", 2], 20)
    with pytest.raises(ValueError, match=r"text columns \['shop'\].*OneHotEncoder"):
        ResidualModel().fit(covariates, Z, Y)


def test_a_model_is_a_scikit_learn_estimator_that_owns_its_data():
    regressor, outcomes = Ridge(), Y.copy()
    model = ResidualModel(regressor, residuals="jackknife").fit(X, Z, outcomes)
    before = model.scenarios([1, 2], 20)
    outcomes[:] = np.nan
    with pytest.raises(ValueError):
        model.fit(X, Z, outcomes)
    assert not hasattr(regressor, "coef_")
    for twin in (model, pickle.loads(pickle.dumps(model)), clone(model).fit(X, Z, Y)):
        np.testing.assert_array_equal(twin.scenarios([1, 2], 20), before)


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize(
    "regressor", [LinearRegression(), LinearRegression(fit_intercept=False), KernelRegression(2), Ridge()]
)
def test_leaving_one_out_equals_refitting(regressor, weights):
    awkward = np.c_[X, 2 * X[:, 0], np.arange(40) == 7]  # collinear, and row 7 has leverage 1
    refitter, expected = Refitter(ResidualModel(regressor).fit(awkward, Z, Y, weights)), []
    for k in range(40):
        refitted, updated = refitter.on(np.arange(40) != k), refitter.without(k)
        order = [*range(min(k, 39)), *[38] * (k < 39), *range(k, 38)]
        np.testing.assert_allclose(updated.residuals_, refitted.residuals_[order], atol=1e-9)
        np.testing.assert_allclose(updated.probabilities_, refitted.probabilities_[order])
        np.testing.assert_allclose(updated.predict(awkward, Z), refitted.predict(awkward, Z))
        expected.append(Y[k] - refitted.predict(awkward, Z)[k])
    known = np.isfinite(expected).all(axis=1)
    jackknife = ResidualModel(regressor, residuals="jackknife", folds=40).fit(awkward, Z, Y, weights)
    np.testing.assert_allclose(jackknife.residuals_, np.array(expected)[known])
    assert jackknife.n_skipped_ == 40 - known.sum()
    assert jackknife.probabilities_.sum() == pytest.approx(1)


def test_a_deep_tree_has_residuals_only_by_the_jackknife():
    tree = DecisionTreeRegressor(random_state=0)
    assert not ResidualModel(tree).fit(X, Z, Y).residuals_.any()
    assert ResidualModel(tree, residuals="jackknife").fit(X, Z, Y).residuals_.std() > 1


@pytest.mark.parametrize("scale_on", ["covariates", "all"])
def test_the_scale_model_recovers_the_spread(scale_on):
    rng = np.random.default_rng(1)
    x, z = rng.uniform(1, 5, (2, 20_000))
    spread = x + (scale_on == "all") * z
    model = ResidualModel(scale=LinearRegression(), scale_on=scale_on).fit(
        x, z, x - z + rng.normal(0, spread)
    )
    for at in (1, 5):
        assert model.scenarios(at, 2).std() == pytest.approx(at + 2 * (scale_on == "all"), rel=0.05)


def test_a_constant_scale_changes_nothing():
    scaled = ResidualModel(scale=DummyRegressor()).fit(X, Z, Y).scenarios([1, 2], 20)
    np.testing.assert_allclose(scaled, ResidualModel().fit(X, Z, Y).scenarios([1, 2], 20))


def test_the_kernel_is_the_papers_formula_without_a_square_matrix():
    rng = np.random.default_rng(2)
    points, outcomes = rng.uniform(0, [10, 900], (12_000, 2)).round(), rng.normal(size=12_000)
    tracemalloc.start()
    predictions = KernelRegression(5).fit(points, outcomes).predict(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    near = ((points[:200, None] - points) ** 2).sum(axis=2) <= 25
    np.testing.assert_allclose(predictions[:200], near @ outcomes / near.sum(axis=1))
    assert peak < len(points) ** 2 / 10


def test_an_empty_window_suggests_a_bandwidth_that_works():
    model = ResidualModel(KernelRegression(1)).fit([0, 1], [5, 6], [1, 2])
    for attempt in (lambda: model.scenarios(11, 6), lambda: model.forecast(11).pieces(0, 9)):
        with pytest.raises(NoPrediction, match=r"10 away.*bandwidth=15"):
            attempt()
    assert len(
        model.set_params(regressor__bandwidth=15).fit([0, 1], [5, 6], [1, 2]).forecast(11).pieces(0, 9)
    )


def test_the_network_learns_a_curve_in_any_units_and_leaves_global_state_alone():
    torch = pytest.importorskip("torch")
    rng = np.random.default_rng(3)
    points = rng.uniform(-1, 1, (300, 2))
    curve, state = points[:, 0] ** 2 - points[:, 1], torch.get_rng_state()
    for unit in (1, 1e6):
        network = ReluNetwork().fit(unit * (points[:200] + 5), unit * curve[:200])
        assert network.score(unit * (points[200:] + 5), unit * curve[200:]) > 0.995
    twins = [ReluNetwork((4, 3), max_iter=9).fit(points, curve).predict(points) for _ in range(2)]
    np.testing.assert_array_equal(*twins)
    assert torch.equal(state, torch.get_rng_state())


def test_a_missing_torch_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match=r"\[notebooks\]"):
        ReluNetwork().fit(X, Y)


SITES, PRICES = pd.DataFrame(Y, columns=["a", "b"]), pd.DataFrame(X, columns=["price[b]", "price[a]"])


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({}, (np.where(X > 3.9, np.nan, X), Z, Y), "X has NaN or infinite.*row"),
        ({}, (X, Z, Y * np.inf), "Y has NaN or infinite"),
        ({}, (X, Z + 1j, Y), "Z must hold real numbers"),
        ({}, (X, ["low"] * 40, Y), "Z must hold real numbers"),
        ({}, (X[1:], Z, Y), "X has 39 rows and Y has 40"),
        ({}, ([[1, 2], [3]], None, [1, 2]), "differ in length"),
        ({}, (X, Z, Y[:, :, None]), "Y has shape"),
        ({}, (X[:3], Z[:3], Y[:3]), "Too few rows.*at least 4"),
        ({}, (None, None, []), "Y is empty"),
        ({}, (X, Z, None), "Y is None"),
        ({}, (X, Z, Y, -WEIGHTS), "nonnegative"),
        ({}, (X, Z, Y, WEIGHTS[1:]), "one weight for each"),
        ({}, (SITES, SITES, Y), "X and Z both have"),
        ({}, (SITES[["a", "a"]], Z, Y), "several columns named"),
        ({"regressor": "ols"}, (X, Z, Y), "Unsupported regressor"),
        ({"regressor": Ridge}, (X, Z, Y), "give an instance"),
        ({"regressor": LogisticRegression()}, (X, Z, Y), "Unsupported regressor"),
        ({"regressor": KNeighborsRegressor()}, (X, Z, Y, WEIGHTS), "cannot be fitted with sample_weight"),
        ({"regressor": KernelRegression(0)}, (X, Z, Y), "bandwidth must be"),
        ({"regressor": ReluNetwork(0)}, (X, Z, Y), "positive integers"),
        ({"regressor": OwnPrice(Ridge())}, (X, Z, Y), "one decision for each outcome"),
        ({"regressor": OwnPrice(Ridge())}, (None, PRICES, SITES), "in Y's order"),
        ({"regressor": KernelRegression(1e-3), "residuals": "jackknife"}, (X, Z, Y), "larger bandwidth"),
        ({"support": (1, 0)}, (X, Z, Y), "crossed"),
        ({"support": ([0, 0, 0], 9)}, (X, Z, Y), "each a number or 2 numbers"),
        ({"support": 0}, (X, Z, Y), r"support must be \(lower, upper\)"),
        ({"residuals": "bootstrap"}, (X, Z, Y), "'in-sample' or 'jackknife'"),
        ({"folds": 1}, (X, Z, Y), "at least 2"),
        ({"scale": Ridge()}, (None, Z, Y), "no columns to learn from"),
    ],
)
def test_bad_data_and_options_are_named(options, data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ResidualModel(**options).fit(*data)


@pytest.mark.parametrize(
    ("x", "message"),
    [(None, "fitted with X"), ([1], "each of the 2 columns"), ([1, np.nan], "NaN"), (X, "one row")],
)
def test_bad_queries_are_named(x, message):
    with pytest.raises(ValueError, match=message):
        ResidualModel().fit(X, Z, Y).forecast(x)


def test_an_unfitted_model_and_unexpected_covariates_are_refused():
    with pytest.raises(ValueError, match="not fitted"):
        ResidualModel().forecast([1, 2])
    with pytest.raises(ValueError, match="fitted with X=None"):
        ResidualModel().fit(None, Z, Y).forecast([1, 2])


def test_a_solution_stands_for_the_decisions_that_the_model_sees():
    problem = er.pricing_newsvendor(2, (3, 9), sites=["a", "b"], price_per_site=True)
    problem = problem.fixed({"price[a]": 4, "price[b]": 7})
    for columns, z in (["price[b]", "price[a]"], [7, 4]), (["b", "a"], [7, 4]), ([0, 1], [4, 7]):
        model = ResidualModel().fit(None, pd.DataFrame(X, columns=columns), Y)
        solution = er.solve(problem, model)
        np.testing.assert_array_equal(model.scenarios(None, solution), model.scenarios(None, z))
        np.testing.assert_array_equal(model.standard_error(None, solution), model.standard_error(None, z))
        np.testing.assert_array_equal(model.predict(None, solution), model.predict(None, [z]))
    with pytest.raises(ValueError, match="Which of the solution's decisions"):
        ResidualModel().fit(None, Z, Y).scenarios(None, solution)
    with pytest.raises(ValueError, match="no decision: its status is 'infeasible'"):
        model.scenarios(None, er.solve(problem.constrained({"stock[a]": 1}, upper=-1), model))
