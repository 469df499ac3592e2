import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import KFold, TimeSeriesSplit, cross_val_predict
from sklearn.tree import DecisionTreeRegressor

import erd3ro as er

PROBLEM = er.pricing_newsvendor(2, (3, 9))
RNG = np.random.default_rng(1)
X, Z = pd.DataFrame({"rain": RNG.uniform(0, 5, 60)}), pd.DataFrame({"price": RNG.uniform(3, 9, 60)})
Y = 150 - 4 * X.rain - 12 * Z.price + RNG.normal(0, 6, 60)


def fitted(regressor=None, **options):
    return er.ResidualModel(regressor, **options).fit(X, Z, Y)


@pytest.fixture(scope="module")
def models():
    return {"tree": fitted(DecisionTreeRegressor(random_state=0)), "line": fitted(), "ridge": fitted(Ridge())}


def test_the_model_that_promises_most_is_not_the_one_recommended(models):
    found = er.compare(PROBLEM, models, [2])
    assert min(found.solutions, key=lambda name: found.solutions[name].cost) == "tree"
    assert {found.best, *found.tied} == {"line", "ridge"}
    assert "cannot tell" in repr(found) and repr(pickle.loads(pickle.dumps(found))) == repr(found)


def test_errors_and_their_uncertainty_agree_with_scikit_learn():
    regressors, folds = {"flat": DummyRegressor(), "line": LinearRegression()}, KFold(4)
    table = er.compare(PROBLEM, {k: fitted(r) for k, r in regressors.items()}, [2], folds=folds).table
    flat, line = ((Y - cross_val_predict(r, X.join(Z), Y, cv=folds)) ** 2 for r in regressors.values())
    errors = np.sqrt([flat.mean(), line.mean()])
    assert table.error.tolist() == pytest.approx(errors)
    assert table.error_se["line"] == pytest.approx(line.sem() / (2 * errors[1]))
    assert table.excess_se["flat"] == pytest.approx((flat - line).sem() / errors.sum())


@pytest.mark.parametrize(
    "options", [{}, {"radius": 2, "order": np.inf, "risk": er.MeanCVaR(1, 0.8, of="total")}]
)
def test_each_decision_is_costed_under_each_model(models, options):
    found = er.compare(PROBLEM, models, [2], folds=TimeSeriesSplit(2), **options)
    held = PROBLEM.fixed(found.solutions["tree"].decisions.to_dict())
    assert found.table.loc["tree", "cost under line"] == pytest.approx(
        er.solve(held, models["line"], [2], **options).cost
    )
    assert found.table["cost under line"].idxmin() == "line"


def test_a_model_gains_nothing_by_having_no_prediction():
    found = er.compare(PROBLEM, {"narrow": fitted(er.KernelRegression(0.01)), "line": fitted()}, [20])
    narrow = found.table.loc["narrow"]
    assert (found.best, narrow.status, narrow.unpredicted) == ("line", "no prediction", 60)
    assert narrow.error == pytest.approx(Y.std(), rel=0.05) and np.isnan(narrow.price)


def test_models_may_use_different_covariates_and_equal_ones_tie():
    noisy = er.ResidualModel().fit(X.assign(moon=np.arange(60) % 7)[["moon"]], Z, Y)
    models = {"moon": noisy, "rain": fitted(), "twin": fitted(LinearRegression(), residuals="jackknife")}
    models["no covariates"] = er.ResidualModel().fit(None, Z, Y)
    found = er.compare(PROBLEM, models, {"rain": 2, "moon": 3}, radius=lambda x: x["rain"])
    assert (found.best, found.tied) == ("rain", ["twin"])


@pytest.mark.parametrize(
    "models, message",
    [
        ([fitted()], "map names"),
        ({"bare": LinearRegression()}, "'bare' must be a fitted ResidualModel"),
        ({"a": fitted(), "b": er.ResidualModel().fit(X, Z, Y + 1)}, "different outcomes"),
    ],
)
def test_what_cannot_be_compared_is_refused(models, message):
    with pytest.raises((TypeError, ValueError), match=message):
        er.compare(PROBLEM, models, [2])


def test_an_infeasible_comparison_says_why_once(models):
    shown = repr(er.compare(PROBLEM.constrained({"stock": 1}, upper=-1), models, [2], folds=2))
    assert shown.startswith("No model gives a decision")
    assert shown.count("With tree, line and ridge: No decision meets") == 1
