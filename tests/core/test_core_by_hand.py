"""The core on problems whose answers are known, Algorithm 1 as the paper writes it, and what is refused."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor

import erd3ro as er
from erd3ro.paper.case_study import CaseStudy
from erd3ro_core import KernelRegression, MeanCVaR, benders, extensive, residuals, shipment
from erd3ro_core.two_stage import OutsideThePaper

PRICES = np.array([2.0, 4, 6, 8])
SHOP = shipment.problem([[0]], early_cost=2, late_cost=3, price_cap=10, stock_cap=200)
LINE = residuals.fit(LinearRegression(), None, PRICES, 100 - 10 * PRICES)
both_methods = pytest.mark.parametrize("solve", [extensive.solve, benders.solve])


@both_methods
@pytest.mark.parametrize("radius, price", [(0, 6), (20, 5)])
def test_a_radius_taxes_the_price(solve, radius, price):
    """The cost is -(p - 2)(100 - 10 p) + radius · p, since the worst move is to lose a sale."""
    result = solve(SHOP, LINE, None, radius=radius, tol=1e-6)
    assert result.status == "optimal" and result.z[0] == pytest.approx(price, abs=0.01)
    assert result.cost == pytest.approx(-(price - 2) * (100 - 10 * price) + radius * price, rel=1e-5)


@both_methods
def test_a_price_at_the_edge_of_a_window_is_on_the_side_that_predict_takes(solve):
    fit = residuals.fit(KernelRegression(1), None, [4, 6], [100, 10])  # at 5 itself, demand is already 55
    result = solve(SHOP, fit, None)
    assert 4.9999 < result.z[0] < 5 and result.cost == pytest.approx(-300)


@pytest.mark.parametrize("single_cut, most_in_a_round", [(False, 30), (True, 1)])
def test_algorithm_1_starts_with_no_cuts_and_closes_in(single_cut, most_in_a_round):
    world = CaseStudy.draw(0)
    problem, fit = (
        shipment.problem(world.transport_cost),
        residuals.fit(LinearRegression(), *world.history(30, 0)),
    )
    steps = list(benders.iterations(problem, fit, [6, 6, 6], radius=10, single_cut=single_cut))
    lower, upper, cuts = np.transpose([(step.lower_bound, step.upper_bound, step.cuts) for step in steps])
    assert (cuts[0], lower[0], cuts[1]) == (0, -np.inf, most_in_a_round)
    assert (np.diff(cuts) > 0).all() and (np.diff(cuts) <= most_in_a_round).all()
    assert (np.diff(lower) >= 0).all() and (np.diff(upper) <= 0).all()
    assert lower[-1] == pytest.approx(upper[-1], rel=1e-4) and lower[-2] != pytest.approx(upper[-2], rel=1e-4)


@both_methods
def test_a_time_limit_is_a_status(solve):
    result = solve(SHOP, LINE, None, time_limit=1e-9)
    assert (result.status, result.z, result.bound) == ("time_limit", None, -np.inf)


NO_LATE_PRODUCTION = replace(SHOP, W=SHOP.W * [1, 0, 1], lower=np.array([2.0, 0]), upper=np.array([8.0, 5]))
TWO_PRICES = np.c_[PRICES, PRICES[::-1]]


@both_methods
@pytest.mark.parametrize(
    "change, assumption",
    [
        ({"problem": NO_LATE_PRODUCTION}, "relatively complete"),
        ({"problem": replace(SHOP, q=np.array([0.0, -1, 1]))}, "sufficiently expensive"),
        ({"problem": replace(SHOP, A=np.array([[1.0, 0]]), b=np.array([11.0]))}, "Z must not be empty"),
        ({"fit": residuals.fit(DecisionTreeRegressor(), None, PRICES, PRICES)}, "The paper's regressors"),
        ({"fit": residuals.fit(KernelRegression(), None, TWO_PRICES, PRICES)}, "takes one decision"),
        ({"fit": residuals.fit(KernelRegression(1), None, PRICES + 20, PRICES)}, "larger bandwidth"),
        ({"radius": er.StandardErrors(2)}, "fixed number"),
        ({"risk": MeanCVaR(of="total")}, "recourse cost alone"),
    ],
)
def test_what_the_paper_excludes_is_named(solve, change, assumption):
    with pytest.raises(OutsideThePaper, match=f"{assumption}.*erd3ro.solve"):
        solve(**{"problem": SHOP, "fit": LINE, "x": None} | change)


@both_methods
@pytest.mark.parametrize("unit", [1e-10, 1e6])
def test_the_unit_of_money_does_not_matter(solve, unit):
    result = solve(replace(SHOP, c=SHOP.c * unit, q=SHOP.q * unit), LINE, None)
    assert result.status == "optimal" and result.cost / unit == pytest.approx(-160, rel=1e-4)


def test_labelled_covariates_are_matched_by_name():
    X = pd.DataFrame({"heat": [1.0, 0, 0, 2, 5], "rain": [0.0, 1, 0, 7, 1]})
    prices = np.array([2.0, 4, 6, 8, 3])
    fit = residuals.fit(LinearRegression(), X, prices, 80 + 20 * X.heat - 10 * prices)
    assert extensive.solve(SHOP, fit, pd.Series({"rain": 3, "heat": 1})).cost == pytest.approx(-160, rel=1e-4)


@pytest.mark.parametrize("change", [{"b": np.ones(1)}, {"c": np.array([np.nan, 0])}, {"W": SHOP.W.tolist()}])
def test_a_faulty_array_is_named(change):
    with pytest.raises(ValueError, match="must be a NumPy array of finite numbers"):
        replace(SHOP, **change)


def test_the_risk_takes_weights_of_any_total():
    assert MeanCVaR(1, 0.75)([10, 40], [3, 1]) == pytest.approx(17.5 + 40)


def test_the_first_stage_must_be_compact():
    with pytest.raises(OutsideThePaper, match="compact"):
        shipment.problem([[0]], price_cap=np.inf)


def test_the_core_solves_with_the_library_absent():
    program = """
import sys
sys.modules["erd3ro"] = None
from erd3ro_core import KernelRegression, MeanCVaR, benders, residuals, shipment
fit = residuals.fit(KernelRegression(1), None, [4, 6], [100, 10])
print(benders.solve(shipment.problem([[0]], 2, 3, 10, 200), fit, None, risk=MeanCVaR()).status)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "optimal\n"
