"""Each rule against a plain loop of fits and solves, scored by the shipment cost written out by hand."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, TimeSeriesSplit
from sklearn.tree import DecisionTreeRegressor

import erd3ro as er
from erd3ro.engine.lifted.warm_starts import Recycler
from erd3ro.learning import NoPrediction
from erd3ro.solve import solve_radii

RNG = np.random.default_rng(0)
X, Z = RNG.uniform(0, 20, (24, 1)), RNG.uniform(100, 300, (24, 1))
Y = [400, 300] + X * [3, 2] - Z * [1, 0.7] + RNG.normal(0, 15, (24, 2))
WEIGHTS = RNG.uniform(0.5, 2, 24)
TRANSPORT = pd.DataFrame([[10, 30]], columns=["north", "south"])
RISK, RADII, QUERY, TOL = er.MeanCVaR(2, 0.8), [0, 10, 80], [9], 1e-9
MODELS = {
    "ols": er.ResidualModel(),
    "kernel": er.ResidualModel(er.KernelRegression(10)),
    "jackknife tree": er.ResidualModel(
        DecisionTreeRegressor(max_depth=2, random_state=0), residuals="jackknife", folds=2
    ),
    "support": er.ResidualModel(support=(0, [230, np.inf])),
}


def shipments(price_bounds=(100, 300)):
    return er.shipment_pricing(TRANSPORT, price_bounds=price_bounds)


def second_stage(z, demand):
    (price, stock), shipped = z, np.maximum(demand, 0)
    return (
        shipped @ [10, 30] + 100 * np.maximum(shipped.sum(axis=-1) - stock, 0) - price * demand.sum(axis=-1)
    )


def fit(model, rows, weights=None):
    return clone(model).fit(X[rows], Z[rows], Y[rows], None if weights is None else weights[rows])


def solve_each(model, x):
    return [er.solve(shipments(), model, x, radius=radius, risk=RISK, tol=TOL) for radius in RADII]


def tune(model, x=None, **options):
    return er.tune_radius(shipments(), model, x, **{"radii": RADII, "risk": RISK, "tol": TOL} | options)


@pytest.mark.parametrize(("name", "weights"), [*((name, None) for name in MODELS), ("ols", WEIGHTS)])
def test_leave_one_out_is_the_plain_loop(name, weights):
    scored, promised, first, second = [], [], [], []
    for k in range(24):
        model = fit(MODELS[name], np.arange(24) != k, weights)
        residual = Y[k] - model.predict(X[[k]], Z[[k]])[0]
        if np.isnan(residual).any():
            continue
        solutions = solve_each(model, X[k])
        demands = [model.predict(X[[k]], [s.z[:1]])[0] + residual for s in solutions]
        demands = np.clip(demands, *model.support or (None, None))
        scored.append(k)
        promised.append([s.cost for s in solutions])
        first.append([5 * s.z[1] for s in solutions])
        second.append([second_stage(s.z, demand) for s, demand in zip(solutions, demands, strict=True)])
    shares = np.ones(len(scored)) if weights is None else weights[scored]
    shares = shares / shares.sum()
    costs = shares @ first + [RISK(column, shares) for column in np.transpose(second)]

    tuning = tune(fit(MODELS[name], slice(None), weights))
    np.testing.assert_allclose(tuning.table.cost, costs, rtol=1e-4)
    np.testing.assert_allclose(tuning.table.promised, shares @ promised, rtol=1e-7)
    kept = first + (1 + RISK.weight) * np.array(second) <= promised
    np.testing.assert_array_equal(tuning.table.coverage, kept.mean(axis=0))
    assert tuning.radius == RADII[costs.round(3).argmin()]
    assert (set(tuning.table.scored), set(tuning.table.skipped)) == ({len(scored)}, {24 - len(scored)})
    assert (len(scored) < 24) == (name == "kernel")


@pytest.mark.parametrize("lost_sales", [False, True])
def test_recycled_cuts_hold_for_other_residuals(lost_sales):
    problem = er.pricing_newsvendor(5, (100, 300), sites=2) if lost_sales else shipments()
    recycler, outcomes = Recycler(), Y + [[0, 0], [90, -60]] * 12
    models = [er.ResidualModel().fit(X, Z, demand) for demand in (outcomes, Y, Y[::-1] / 2)]
    for model in models:
        options = {"risk": RISK, "tol": 1e-8}
        recycled = solve_radii(problem, model, QUERY, [10], **options, recycler=recycler)[0]
        alone = er.solve(problem, model, QUERY, radius=10, **options)
        assert recycled.status == "optimal" and recycler._duals
        assert recycled.cost == pytest.approx(alone.cost, rel=2e-8)


def test_k_fold_scores_at_the_query_by_a_model_of_the_held_out_rows():
    costs = []
    for train, held in KFold(3, shuffle=True, random_state=4).split(X):
        judge = fit(MODELS["ols"], held)
        decisions = [solution.z for solution in solve_each(fit(MODELS["ols"], train), QUERY)]
        costs.append([5 * z[1] + RISK(second_stage(z, judge.scenarios(QUERY, z[0]))) for z in decisions])
    tuning = tune(er.ResidualModel().fit(X, Z, Y), QUERY, rule="k-fold", folds=3, seed=4)
    np.testing.assert_allclose(tuning.table.cost, np.mean(costs, axis=0), rtol=1e-4)
    assert tuning.radius == RADII[np.mean(costs, axis=0).argmin()]


@pytest.mark.parametrize("scale", [None, LinearRegression()])
def test_coverage_takes_the_smallest_radius_that_kept_its_promise(scale):
    template, folds, kept = er.ResidualModel(scale=scale), list(KFold(8).split(X)), []
    for train, held in folds:
        model = fit(template, train)
        residuals = Y[held] - model.predict(X[held], Z[held])
        if scale:
            residuals *= model.scale_.predict([QUERY]) / model.scale_.predict(X[held])
        for solution in solve_each(model, QUERY):
            demand = model.predict([QUERY], [solution.z[:1]]) + residuals
            kept.append(5 * solution.z[1] + RISK(second_stage(solution.z, demand)) <= solution.cost)
    frequencies = np.reshape(kept, (8, 3)).mean(axis=0)
    assert frequencies[0] < frequencies[-1] == 1
    for wanted in (frequencies[0], 1):
        tuning = tune(fit(template, slice(None)), QUERY, rule="coverage", folds=folds, coverage=wanted)
        np.testing.assert_array_equal(tuning.table.coverage, frequencies)
        assert tuning.radius == RADII[(frequencies >= wanted).argmax()]


def test_coverage_warns_when_no_radius_is_enough():
    with pytest.warns(UserWarning, match="No radius kept its promise in 100%"):
        tuning = tune(er.ResidualModel().fit(X, Z, Y), QUERY, rule="coverage", radii=[0.01, 0], coverage=1)
    assert tuning.radius == 0.01
    assert tuning.table.scored.tolist() == [30, 30]


def test_a_splitter_can_respect_time():
    model, splitter = er.ResidualModel().fit(X, Z, Y), TimeSeriesSplit(3)
    listed = [(list(range(end)), list(range(end, end + 6))) for end in (6, 12, 18)]
    tables = [tune(model, QUERY, rule="k-fold", folds=folds).table for folds in (splitter, listed)]
    pd.testing.assert_frame_equal(*tables)


def test_named_columns_in_another_order_change_nothing():
    demand = pd.DataFrame(Y, columns=TRANSPORT.columns)[["south", "north"]]
    named = er.ResidualModel().fit(
        pd.DataFrame(X, columns=["heat"]), pd.DataFrame(Z, columns=["price"]), demand
    )
    tables = [tune(model, subset=6).table for model in (named, er.ResidualModel().fit(X, Z, Y))]
    pd.testing.assert_frame_equal(*tables, rtol=1e-4)


def test_a_subset_is_seeded():
    model = er.ResidualModel().fit(X, Z, Y)
    first, again, other = (tune(model, subset=5, seed=seed).table for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    assert set(first.scored) == {5}


def test_neither_workers_nor_earlier_solves_change_a_digit(capsys):
    rows, problem = np.arange(72) % 24, shipments()
    model = er.ResidualModel().fit(X[rows], Z[rows], Y[rows] + np.arange(72)[:, None])
    parallel = er.tune_radius(problem, model, workers=2, progress=True)
    assert "2/2" in capsys.readouterr().err
    er.solve(problem, model, QUERY)
    assert er.tune_radius(problem, model).table.equals(parallel.table)
    assert repr(parallel).startswith(f"radius {parallel.radius:g}\n")


def test_unbounded_radii_are_left_out():
    """Demand that ignores the price makes profit unbounded, until the ball can take all demand away."""
    problem, model = shipments((0, np.inf)), er.ResidualModel().fit(X, None, Y)
    tuning = er.tune_radius(problem, model, radii=[1, 2000], subset=4)
    assert (tuning.radius, tuning.table.skipped.tolist()) == (2000, [4, 0])
    with pytest.raises(ValueError, match="No fold could be scored: 4 unbounded"):
        er.tune_radius(problem, model, radii=[1], subset=4)


def test_ties_go_to_the_smaller_radius():
    """At a fixed price the radius adds a constant, and so leaves the decision alone."""
    model = er.ResidualModel().fit(None, None, Y)
    assert er.tune_radius(shipments((200, 200)), model, radii=[50, 5], risk=RISK, tol=TOL).radius == 5


def test_a_held_out_row_without_a_feasible_recourse_costs_infinity():
    stock_must_cover_demand = er.TwoStageProblem(
        c=[1], q=[0], W=[[-1]], T=[[1]], h=[0], h_z=[[-1]], recourse_bounds=(0, np.inf)
    )
    free, capped = (er.ResidualModel(support=box).fit(None, None, [1, 2, 5]) for box in (None, (0, 9)))
    tuning = er.tune_radius(stock_must_cover_demand, capped, radii=[0, 1])
    assert (tuning.radius, tuning.table.cost.tolist()) == (1, [np.inf, pytest.approx(9)])
    with pytest.warns(UserWarning, match="No radius had a feasible recourse"):
        er.tune_radius(stock_must_cover_demand, free, radii=[0])


def test_a_kernel_that_predicts_no_held_out_row_says_so():
    with pytest.raises(NoPrediction, match="24 no prediction.*bandwidth"):
        tune(er.ResidualModel(er.KernelRegression(1e-3)).fit(X, Z, Y))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radii": []}, "at least one radius"),
        ({"radii": [1, -1]}, "no negative"),
        ({"radii": [np.nan]}, "radii has NaN"),
        ({"rule": "bootstrap"}, "Unknown rule.*k-fold"),
        ({"coverage": 90}, "at most 1"),
        ({"folds": 5}, "rule='k-fold'"),
        ({"rule": "k-fold", "folds": 1}, "at least 2"),
        ({"rule": "k-fold", "folds": 2.5}, "an integer"),
        ({"rule": "k-fold", "folds": 25}, "only 24 rows"),
        ({"rule": "k-fold", "folds": 12}, "fold of 2 rows.*Too few rows"),
        ({"rule": "k-fold", "folds": "five"}, "splitter"),
        ({"rule": "k-fold", "folds": [([0, 1], [24])]}, "pairs of the 24 rows"),
        ({"rule": "k-fold", "folds": []}, "empty"),
        ({"rule": "k-fold", "x": None}, "fitted with X"),
        ({"subset": 0}, "subset must be"),
        ({"workers": 0}, "-1 for every core"),
        ({"seed": -1}, "seed must be"),
        ({"method": "simplex"}, "simplex"),
        ({"risk": 0.9}, "MeanCVaR"),
        ({"model": LinearRegression()}, "fitted ResidualModel"),
        ({"model": er.ResidualModel()}, "not fitted"),
        ({"model": er.ResidualModel().fit(None, None, Y[:1])}, "only one row"),
        ({"model": er.ResidualModel().fit(X, Z, Y[:, 0])}, "Y has 1 columns"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tune(**{"model": er.ResidualModel().fit(X, Z, Y), "x": QUERY} | options)


@pytest.mark.parametrize("method", ["lifted", "extensive"])
def test_radii_that_do_not_move_the_decision_tie_exactly(method):
    # The price sits on its bound, and of 20 scenarios at costs 5 and 100 a range of stocks is best.
    model = er.ResidualModel().fit(X[:21], Z[:21], Y[:21])
    tuning = er.tune_radius(shipments((100, 120)), model, radii=[0, 1, 10, 50], method=method)
    assert tuning.table.cost.nunique() == 1 and tuning.radius == 0
    assert tuning.table.promised.is_monotonic_increasing and tuning.table.promised.is_unique


@pytest.mark.parametrize("rule", ["k-fold", "leave-one-out"])
def test_the_risk_of_the_total_counts_the_first_stage_in_the_tail_too(rule):
    model, held, options = fit(MODELS["ols"], slice(None)), {"stock": 300}, {"rule": rule, "subset": 4}
    total = er.tune_radius(
        shipments().fixed(held), model, QUERY, radii=RADII, risk=er.MeanCVaR(2, 0.8, of="total"), **options
    )
    dearer = er.shipment_pricing(TRANSPORT, early_cost=3 * 5, price_bounds=(100, 300)).fixed(held)
    recourse = er.tune_radius(dearer, model, QUERY, radii=RADII, risk=RISK, **options)
    pd.testing.assert_frame_equal(total.table, recourse.table, rtol=1e-3)
