import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import erd3ro as er

PROBLEM = er.pricing_newsvendor(2, (3, 9))
RNG = np.random.default_rng(2)
X, Z = pd.DataFrame({"rain": RNG.uniform(0, 5, 30)}), pd.DataFrame({"price": RNG.uniform(3, 9, 30)})
Y = 150 - 4 * X.rain - 12 * Z.price + RNG.normal(0, 6, 30)
MODEL = er.ResidualModel().fit(X, Z, Y)


@pytest.mark.parametrize("support", [None, (40, 130)])
def test_each_row_is_what_a_solve_gives(support):
    model = er.ResidualModel(support=support).fit(X, Z, Y)
    lists = {"radius": [3, 0, er.StandardErrors(1)], "order": [1, np.inf]}
    table = er.sweep(PROBLEM, model, {"rain": [1, 4]}, **lists, risk=[None, er.MeanCVaR(1, 0.8, of="total")])
    assert table.rain.tolist() == [1] * 12 + [4] * 12 and set(table.status) == {"optimal"}
    for row in table.itertuples():
        alone = er.solve(PROBLEM, model, [row.rain], radius=row.radius, order=row.order, risk=row.risk)
        assert row.cost == pytest.approx(alone.cost, rel=1e-5)
        assert (row.price, row.radius_used) == pytest.approx((alone.z[0], alone.radius), rel=0.02)


@pytest.mark.parametrize(
    "x",
    [
        [1, 4],
        [[1], [4]],
        np.array([1.0, 4.0]),
        pd.Series([1, 4], name="rain"),
        pd.DataFrame([[1], [4]]),
        [{"rain": 1}, {"rain": 4}],
        pl.DataFrame({"rain": [1, 4]}),
    ],
    ids=lambda x: type(x).__name__,
)
def test_a_table_of_situations_can_be_written_in_any_way(x):
    table = er.sweep(PROBLEM, MODEL, x)
    assert list(table) == ["rain", "status", "cost", "bound", "price", "stock", "message"]
    assert table.cost.tolist() == pytest.approx([er.solve(PROBLEM, MODEL, [r]).cost for r in (1, 4)], 1e-5)


def test_the_tables_own_labels_are_kept_beside_the_results():
    days = pd.DataFrame(
        {"rain": [1, 4], "price": [7, 8], "cost": ["a", "b"]}, pd.Index(["Mo", "Tu"], name="day")
    )
    table = er.sweep(PROBLEM, MODEL, days)
    assert table.iloc[1, :4].to_dict() == {
        "day": "Tu",
        "rain": 4,
        "price (covariate)": 8,
        "cost (covariate)": "b",
    }
    assert table.price[1] == pytest.approx(er.solve(PROBLEM, MODEL, [4]).z[0], rel=0.02)


def test_a_row_that_fails_says_why_and_the_others_are_kept():
    labels = make_column_transformer((OneHotEncoder(), ["day"]), remainder="passthrough")
    model = er.ResidualModel(make_pipeline(labels, LinearRegression())).fit(
        X.assign(day=["a", "b"] * 15), Z, Y
    )
    days = pd.DataFrame({"rain": [1, 1, np.nan], "day": ["a", "new", "b"]})
    table = er.sweep(PROBLEM, model, days, radius=[1, -1])
    assert table.status.tolist()[:2] == ["optimal", "error"] and table.price[1:].isna().all()
    assert "not negative" in table.message[1] and "new" in table.message[2] and "NaN" in table.message[4]

    kernel = er.ResidualModel(er.KernelRegression(2)).fit(X, Z, Y)
    assert er.sweep(PROBLEM, kernel, [2, 50]).status.tolist() == ["optimal", "no prediction"]
    closed = er.sweep(PROBLEM.constrained({"stock": 1}, upper=-1), MODEL, [1], radius=[0, 1])
    assert set(closed.status) == {"infeasible"} and closed.message.str.contains("stock").all()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"x": [1, 2], "method": "best"}, "Unknown method"),
        ({"x": {"snow": [1, 2]}}, "lacks the columns"),
        ({"x": [1], "radius": []}, "empty list"),
        ({"x": X[:0]}, "no rows"),
        ({"x": [[1, 2]]}, "2 columns"),
    ],
)
def test_a_mistake_that_spoils_every_row_is_raised(options, message):
    with pytest.raises(ValueError, match=message):
        er.sweep(PROBLEM, MODEL, **options)


def test_workers_and_the_progress_bar_change_nothing(capsys):
    alone = er.sweep(PROBLEM, MODEL, X[:12], radius=[0, 2], progress=False)
    assert not capsys.readouterr().err
    pd.testing.assert_frame_equal(
        er.sweep(PROBLEM, MODEL, X[:12], radius=[0, 2], workers=2, progress=True), alone, check_exact=True
    )
    assert "24/24" in capsys.readouterr().err
