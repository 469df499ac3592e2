import base64
import warnings

import ipywidgets as widgets
import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import erd3ro as er
from erd3ro.views import picture

PROBLEM = er.pricing_newsvendor(2, (3, 9))
RNG = np.random.default_rng(3)
X, Z = pd.DataFrame({"rain": RNG.uniform(0, 5, 24)}), pd.DataFrame({"price": RNG.uniform(4, 8, 24)})
Y = 150 - 4 * X.rain - 12 * Z.price + RNG.normal(0, 6, 24)
MODEL = er.ResidualModel().fit(X, Z, Y)


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing is most of a refresh, so only the tests of the picture pay for it."""
    monkeypatch.setattr(picture, "POINTS", 2)
    monkeypatch.setattr(picture.Picture, "png", lambda *_: b"")


def inside(widget):
    return [widget, *(each for child in getattr(widget, "children", ()) for each in inside(child))]


def control(panel, label):
    return next(each for each in inside(panel) if getattr(each, "description", "") == label)


def text(panel):
    return " ".join(each.value for each in inside(panel) if isinstance(each, widgets.HTML))


def test_the_call_on_screen_gives_the_solution_on_screen(undrawn):
    history = X.assign(
        day=["Mo", "<i>Tu"] * 12,
        sale=[True, False, False] * 8,
        week=np.arange(24),
        wind=[np.nan, 1, 2, 4] * 6,
    )
    prepare = make_column_transformer(
        (OneHotEncoder(drop="first"), ["day"]), (SimpleImputer(), ["wind"]), remainder="passthrough"
    )
    model = er.ResidualModel(make_pipeline(prepare, LinearRegression())).fit(history, Z, Y)
    panel, costs = er.explore(PROBLEM, model, history.iloc[0]), set()
    assert repr(float(X.rain[0])) in panel.call, "a slider's steps do not round the x that was given"
    assert isinstance(control(panel, "week"), widgets.IntSlider)
    changes = {
        "rain": 0.1 + 0.2,
        "day": "<i>Tu",
        "sale": False,
        "week": 7,
        "wind": 4,
        "radius": 2,
        "order": np.inf,
        "CVaR weight": 1,
        "on the": 0.8,
        "of the": "total",
        "measured in": "standard errors",
    }
    for label, value in [*changes.items(), ("radius", 1.5)]:
        control(panel, label).value = value
        assert eval(panel.call).z.tolist() == panel.solution.z.tolist()
        costs.add(panel.solution.cost)
    assert len(costs) == 12 and "'rain': 0.3," in panel.call and "<i>" not in text(panel)
    assert "radius=er.StandardErrors(1.5), order=np.inf, risk=er.MeanCVaR(1, 0.8, of='total')" in panel.call


def test_the_call_uses_the_callers_own_names(undrawn):
    problem, fits, rule = PROBLEM.fixed({"price": 5}), {"a": er.ResidualModel().fit(X, Z, Y)}, lambda x: 1
    call = er.explore(problem.fixed({"stock": 1}), fits["a"], [2], radius=rule, time_limit=None).call
    assert call == "er.solve(your_problem, fits['a'], {'rain': 2}, radius=rule)"


def test_errors_warnings_and_infeasible_settings_appear_in_the_panel(undrawn):
    def radius(x):
        warnings.warn("mind the rain", stacklevel=1)
        return 1 / round(x["rain"])

    panel = er.explore(PROBLEM, MODEL, [2], radius=radius)
    assert "mind the rain" in text(panel) and panel.solution.radius == 0.5
    control(panel, "rain").value = 0.2
    assert panel.solution is None and "ZeroDivisionError" in text(panel)
    control(panel, "rain").value = 1
    assert panel.solution.radius == 1 and "ZeroDivisionError" not in text(panel)

    closed = er.explore(PROBLEM.constrained({"stock": 1}, upper=-1), MODEL)
    assert "infeasible" in text(closed) and "constraint 0 on stock" in text(closed)
    assert "image/png" not in closed._repr_mimebundle_()


@pytest.mark.parametrize("options", [{"x": {"snow": 1}}, {"order": 3}, {"radius": -1}, {"risk": 0.9}])
def test_a_mistake_that_no_control_could_mend_is_raised(options):
    with pytest.raises((TypeError, ValueError), match="lacks the columns|must be"):
        er.explore(PROBLEM, MODEL, **options)


@pytest.mark.parametrize(
    "problem, model",
    [
        (PROBLEM.among({"price": [4, 6, 7]}), MODEL),
        (PROBLEM.fixed({"price": 5}), er.ResidualModel().fit(None, None, [50, 50])),
        (
            er.shipment_pricing([[1, 2]], 1, 3, price_bounds=(0, np.inf)),
            er.ResidualModel().fit(X.to_numpy(), Z, np.column_stack([Y, Y / 2])),
        ),
    ],
    ids=["price points", "no regression", "two sites and no highest price"],
)
def test_a_saved_notebook_gets_a_still_picture(problem, model):
    panel = er.explore(problem, model)
    bundle, curve = panel._repr_mimebundle_(), panel._picture.curve
    assert base64.b64decode(bundle["image/png"]).startswith(b"\x89PNG") and panel.call in bundle["text/plain"]
    assert len(curve) >= 3 and curve.min() == pytest.approx(panel.solution.cost, rel=1e-5)


def test_the_curve_is_the_best_cost_at_each_price_and_keeps_to_its_time():
    options, best = {"radius": 1, "time_limit": None}, er.solve(PROBLEM, MODEL, [2], radius=1)
    curve = picture.cost_curve(PROBLEM, MODEL, [2], options, best, 0, Z.price.to_numpy())
    for price in 3, 4.5, 9:
        alone = er.solve(er.pricing_newsvendor(2, (price, price)), MODEL, [2], radius=1)
        assert curve[price] == pytest.approx(alone.cost, rel=1e-5)
    hurried = picture.cost_curve(PROBLEM, MODEL, [2], {"time_limit": 1e-9}, best, 0, Z.price.to_numpy())
    assert hurried.to_dict() == {best.z[0]: best.cost}
