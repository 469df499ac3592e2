"""The trust region, the pool without check matrices and the bound at a time limit, against plain LPs."""

import re
from copy import deepcopy

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import erd3ro as er
from erd3ro.engine.cutting.progress import Progress
from erd3ro.engine.lifted.grouped import GroupedCuts
from erd3ro.engine.recourse import bases
from erd3ro.engine.recourse.sharing import one_call

PLANTS, SITES = 12, 5
RISK = er.MeanCVaR(2, 0.8)


def capacities(seed=0, shortage=True, budget=400.0, cost=1.0, yields=False, most=np.inf, unit=1.0):
    """Plants are built under a budget, the first two alike, and then serve the sites."""
    rng, eye = np.random.default_rng(seed), np.eye(SITES)
    serve = np.c_[np.tile(eye, PLANTS), eye * shortage]
    load = np.c_[-np.kron(np.eye(PLANTS), np.ones(SITES)), np.zeros((PLANTS, SITES))]
    T = np.r_[eye, np.zeros((PLANTS, SITES))]
    return er.TwoStageProblem(
        c=cost * rng.uniform(2, 4, PLANTS) / unit,
        q=np.r_[rng.uniform(1, 9, PLANTS * SITES), np.full(SITES, 30)],
        W=np.r_[serve, load],
        T=T,
        h=np.zeros(len(T)),
        h_z=np.r_[np.zeros((SITES, PLANTS)), -np.eye(PLANTS)] / unit,
        T_z={3: -0.002 * T / unit} if yields else None,
        constraints=(
            [np.ones(PLANTS), np.eye(PLANTS)[0] - np.eye(PLANTS)[1]],
            [0, 5 * unit],
            [budget * unit, 5 * unit],
        ),
        recourse_bounds=(0, np.r_[np.full(PLANTS * SITES, most), np.full(SITES, np.inf)]),
    )


def demands(n, seed=0):
    return np.random.default_rng(seed).gamma(4, 10, (n, SITES))


def plain_lp(problem, Y, mass=None, risk=None, radius=0):
    """Columns: z, the value at risk, λ, each scenario's excess, a w for each scenario and each direction."""
    n, rho, premium = len(Y), risk.weight if risk else 0, risk.premium if risk else 0
    mass = np.full(n, 1 / n) if mass is None else mass / mass.sum()
    points = np.r_[Y, np.eye(SITES), -np.eye(SITES)] if radius else Y
    near, each = (np.arange(len(points)) < n) * 1.0, sp.eye(len(points))
    on_z = np.vstack([problem.h_z * is_near for is_near in near])
    for i, T in problem.T_z.items():
        on_z[:, i] += (points @ T.T).ravel()
    on_multiplier = (near[:, None] - 1) / (1 + premium)
    rows = sp.bmat(
        [
            [on_z, None, None, None, -sp.kron(each, problem.W)],
            [None, -near[:, None], on_multiplier, -sp.eye(len(near), n), sp.kron(each, problem.q)],
            [np.r_[problem.A, -problem.A], None, None, None, None],
        ]
    )  # fmt: skip
    limits = np.r_[-(points @ problem.T.T).ravel(), 0 * near, problem.A_upper, -problem.A_lower]
    cost = np.r_[problem.c, rho, radius, premium * mass, np.kron(np.r_[mass, near[n:]], problem.q)]
    lower = np.r_[problem.lower, -np.inf, np.zeros(len(cost) - PLANTS - 1)]
    far = np.where(np.isinf(problem.w_upper), np.inf, 0)
    upper = np.concatenate([[np.inf] * (PLANTS + 2 + n), *(problem.w_upper if k else far for k in near)])
    return linprog(cost, rows, limits, bounds=np.c_[lower, upper]).fun


@pytest.fixture
def grouped_solves(monkeypatch):
    calls, minimum = [], GroupedCuts.minimum
    monkeypatch.setattr(GroupedCuts, "minimum", lambda *given: calls.append(1) or minimum(*given))
    return calls


def check(solution, right):
    assert solution.status == "optimal"
    assert solution.cost == pytest.approx(right, rel=1e-6) and solution.bound <= right + 1e-9 * abs(right)


@pytest.mark.parametrize(
    "shape, options",
    [
        ({}, {}),
        ({"budget": 150}, {"risk": RISK, "radius": 3}),
        ({"yields": True}, {"risk": RISK, "radius": 30}),
        ({"shortage": False, "budget": 1000}, {"risk": RISK}),
        ({"most": 15}, {"radius": 3}),
    ],
)
@pytest.mark.parametrize("n", [7, 130])
def test_the_trust_region_reaches_the_optimum(shape, options, n, grouped_solves):
    Y, mass = demands(n), np.random.default_rng(1).uniform(0.1, 1, n)
    solution = er.solve(capacities(**shape), er.ResidualModel().fit(None, None, Y, mass), **options)
    check(solution, plain_lp(capacities(**shape), Y, mass, **options))
    assert grouped_solves


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_decisions_units_do_not_matter(unit):
    model = er.ResidualModel().fit(None, None, demands(80))
    check(er.solve(capacities(unit=unit), model, risk=RISK), plain_lp(capacities(), demands(80), risk=RISK))


@pytest.mark.parametrize("shape, radius", [({"yields": True}, 5), ({"shortage": False}, 0)])
def test_projected_scenarios(shape, radius, grouped_solves):
    past, Y = np.arange(80.0)[:, None] % 2, demands(80).clip(max=60)
    model = er.ResidualModel(support=(0, 60), projection_only=True).fit(past, None, Y)
    scenarios = model.scenarios([9], None)
    assert (scenarios == 60).any() and (scenarios == 0).any()
    solution = er.solve(capacities(**shape), model, [9], radius=radius)
    check(solution, plain_lp(capacities(**shape), scenarios, radius=radius))
    assert grouped_solves


@pytest.mark.parametrize(
    "shape, status",
    [({"shortage": False, "budget": 250}, "infeasible"), ({"cost": -1, "budget": np.inf}, "unbounded")],
)
def test_a_problem_without_an_optimum(shape, status):
    assert er.solve(capacities(**shape), er.ResidualModel().fit(None, None, demands(80))).status == status


@pytest.mark.parametrize("most", [np.inf, 15])
@pytest.mark.parametrize("setting, value", [("CREDIT", 0), ("CHECK_HEIGHT", 1), ("MOST_BASES", 20)])
def test_a_pool_that_drops_its_checks_or_overflows(setting, value, most, monkeypatch):
    monkeypatch.setattr(bases, setting, value)
    solution = er.solve(capacities(most=most), er.ResidualModel().fit(None, None, demands(70)), radius=2)
    check(solution, plain_lp(capacities(most=most), demands(70), radius=2))


def priced_network(n=60):
    rng = np.random.default_rng(0)
    Z = rng.uniform(50, 300, n)
    Y = rng.uniform(1000, 2000, 6) - np.outer(Z, rng.uniform(3, 5, 6)) + rng.normal(0, 80, (n, 6))
    problem = er.shipment_pricing(
        rng.uniform(5, 60, (9, 6)), early_cost=5, late_cost=100, price_bounds=(0, 400)
    )
    return problem, er.ResidualModel().fit(None, Z, Y)


def test_one_price_with_many_warehouses(grouped_solves):
    problem, model = priced_network(25)
    options = {"radius": 10, "risk": RISK}
    right = er.solve(problem, model, method="extensive", tol=1e-7, **options)
    assert not grouped_solves
    solution = er.solve(problem, model, **options)
    assert solution.status == "optimal" and solution.cost == pytest.approx(right.cost, rel=2e-6)
    assert solution.bound <= right.cost and grouped_solves


def test_at_a_time_limit_the_mean_scenario_gives_a_bound():
    Y, options = demands(200), {"risk": RISK, "radius": 3}
    solution = er.solve(capacities(), er.ResidualModel().fit(None, None, Y), time_limit=1e-9, **options)
    at_the_mean = plain_lp(capacities(), Y.mean(axis=0)[None], risk=RISK)
    assert solution.status == "time_limit" and solution.bound == pytest.approx(at_the_mean, rel=1e-3)
    assert solution.bound < plain_lp(capacities(), Y, **options) <= solution.cost


def test_at_a_time_limit_a_price_has_a_bound_too():
    stopped = er.solve(*priced_network(), radius=10, time_limit=1e-9)
    assert stopped.status == "time_limit"
    assert -np.inf < stopped.bound <= er.solve(*priced_network(), radius=10).cost


def test_progress_is_shown_only_on_request(capsys, monkeypatch):
    monkeypatch.setattr("erd3ro.engine.cutting.progress_table.PAUSE", 0.002)
    er.solve(*priced_network())
    assert capsys.readouterr() == ("", "")
    solution = er.solve(*priced_network(), progress=True)
    out, err = capsys.readouterr()
    head, *rows = (re.split(" +", line.strip()) for line in err.splitlines())
    assert not out and head == ["seconds", "cost", "bound", "gap"] and len(rows) > 1
    assert [float(cell) for cell in rows[-1][1:3]] == pytest.approx([solution.cost, solution.bound])
    assert all(float(row[2]) <= solution.cost + 0.1 for row in rows if row[2] != "-")


def shop_with_weather(seed=0, lost_sales=False):
    rng = np.random.default_rng(seed)
    X, Z = rng.uniform(0, 10, 60), rng.uniform(50, 300, 60)
    Y = 1500 + np.outer(X, [30, -20]) - np.outer(Z, [4, 3]) + rng.normal(0, 80, (60, 2))
    shipping = er.shipment_pricing([[10, 40], [30, 15]], price_bounds=(0, 400))
    return er.pricing_newsvendor(20, (50, 400), sites=2) if lost_sales else shipping, er.ResidualModel().fit(
        X, Z, Y
    )


@pytest.mark.parametrize("lost_sales", [False, True])
def test_a_table_of_covariates_carries_cuts_and_keeps_its_optima(lost_sales, monkeypatch):
    (problem, model), options = shop_with_weather(0, lost_sales), {"radius": 10, "risk": RISK}
    calls, evaluate = [], Progress.evaluate
    monkeypatch.setattr(
        Progress, "evaluate", lambda *given, **named: calls.append(1) or evaluate(*given, **named)
    )
    cold = [er.solve(deepcopy(problem), model, [x], **options).cost for x in range(8)]
    needed_cold = len(calls)
    with one_call():
        warm = [er.solve(problem, model, [x], **options) for x in range(8)]
    assert {each.status for each in warm} == {"optimal"}
    assert [each.cost for each in warm] == pytest.approx(cold, rel=1e-6)
    assert len(calls) - needed_cold < (1 if lost_sales else 0.5) * needed_cold


@pytest.mark.parametrize("change", ["model", "risk", "radius", "constraints"])
def test_no_cut_is_carried_to_another_question(change):
    rng = np.random.default_rng(0)
    X, loose = rng.normal(size=70), capacities()
    model = er.ResidualModel().fit(X, None, demands(70))
    first = {"problem": loose, "model": model, "risk": RISK, "radius": 5}
    dearer = {
        "model": {"model": er.ResidualModel().fit(X, None, 2 * demands(70))},
        "risk": {"risk": er.MeanCVaR(9, 0.9)},
        "radius": {"radius": 50},
        "constraints": {"problem": loose.constrained(dict.fromkeys(range(PLANTS), 1), upper=50)},
    }
    with one_call():
        er.solve(x=[1], **first | dearer[change])
        held = er.solve(x=[0], **first)
    check(held, plain_lp(loose, model.scenarios([0], None), risk=RISK, radius=5))


@pytest.mark.parametrize("limit", [1e6, 1e12, 1e15])
def test_a_loose_row_does_not_loosen_the_check_of_a_direction(limit):
    """Far out, every unit is rushed beyond the limit, at 9 + 50. The best stock, 60, costs 262.5."""
    rows = {"W": [[1, 0], [-1, 1]], "T": [[1], [0]], "h": [0, -limit], "h_z": [[-1], [0]]}
    problem = er.TwoStageProblem(c=[4], q=[9, 50], recourse_bounds=(0, None), **rows)
    check(er.solve(problem, er.ResidualModel().fit(None, None, [40, 50, 60, 70]), radius=1), 262.5 + 59)


def test_a_pool_without_checks_whose_first_lp_is_infeasible(monkeypatch):
    monkeypatch.setattr(bases, "CREDIT", 0)
    problem, Y = capacities(shortage=False, budget=1000), demands(40)
    assert er.evaluate(problem, np.eye(PLANTS)[0] * 5, Y) == np.inf
    check(er.solve(problem, er.ResidualModel().fit(None, None, Y)), plain_lp(problem, Y))
