"""Numbers at the edge of what solvers resolve, each with its value by hand. "Optimal" is never untrue."""

import os

import numpy as np
import pandas as pd
import pytest
from brute_force import market
from sklearn.tree import DecisionTreeRegressor

import erd3ro as er
from erd3ro.arguments import read_ball
from erd3ro.engine.cutting.progress import Progress
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.verification import certify
from erd3ro.solvers.running import run_interruptibly

every_method = pytest.mark.parametrize("method", ["auto", "extensive", "benders", "benders-single"])
DEMANDS = er.ResidualModel().fit(None, None, [10.0, 20, 35])
BEST = 2 * 20 + 5 * 15 / 3  # stock 20 at 2, and a rush order at 5 for the rest


def rush(extra=0, **changes):
    """With `extra` further decisions, which no second-stage row sees."""
    data = {"c": [2] + [0] * extra, "q": [5], "W": [[1]], "T": [[1]], "h": [0], "h_z": [[-1] + [0] * extra]}
    return er.TwoStageProblem(**data | {"recourse_bounds": (0, None)} | changes)


def assert_proves(solution, cost):
    assert solution.status == "optimal" and solution.cost == pytest.approx(cost, rel=2e-6)


@every_method
@pytest.mark.parametrize("far", [1e7, 1e13, 1e20, 1e100])
def test_a_loose_bound_changes_nothing(method, far):
    problem = rush(
        1, c=[2, 0.25], bounds=(0, far), recourse_bounds=(0, far), constraints=([[1, -1]], -far, 0)
    )
    assert_proves(er.solve(problem, DEMANDS, method=method), BEST + 0.25 * 20)


@every_method
def test_a_loose_bound_can_be_reached(method):
    assert_proves(er.solve(rush(1, c=[2, -1e-6], bounds=(0, 1e7)), DEMANDS, method=method), BEST - 10)


@every_method
def test_a_second_stage_row_may_be_tight_to_rounding(method):
    problem = rush(W=[[1], [0]], T=[[1], [0]], h=[0, -1.1], h_z=[[-1], [0.3]])
    assert_proves(er.solve(problem, DEMANDS, method=method), 5 * 65 / 3 - 3 * 1.1 / 0.3)


@every_method
@pytest.mark.parametrize("M", [1e2, 1e6, 1e9, 1e13])
def test_a_big_m_lets_nothing_through(method, M):
    problem = rush(
        1,
        c=[2, 30],
        bounds=(0, [np.inf, 1]),
        integrality=[0, 1],
        constraints=([[1, -M]], -np.inf, 0),
        constraint_names=["open"],
    )
    solution = er.solve(problem, DEMANDS, method=method)
    assert solution.z[0] <= M * solution.z[1] and solution.bound <= BEST + 30
    if M < 1e10:
        assert_proves(solution, BEST + 30)
    else:
        assert solution.status == "approximate" and "'open'" in solution.message


@every_method
@pytest.mark.parametrize("penalty", [1e6, 1e9])
@pytest.mark.parametrize("radius", [0, 1])
def test_a_dear_penalty_is_proved_or_named(method, penalty, radius):
    solution = er.solve(rush(q=[penalty], recourse_names=["lost"]), DEMANDS, radius=radius, method=method)
    right = 2 * 35 + radius * penalty
    assert solution.bound <= right * (1 + 1e-12) and solution.cost == pytest.approx(right, rel=1e-5)
    assert solution.status == "optimal" or method != "auto" and "'lost'" in solution.message


@every_method
@pytest.mark.parametrize("M", [1e6, 1e8, 1e11])
def test_a_big_m_on_a_continuous_decision(method, M):
    """Any stock at all earns a bonus of 30."""
    bonus = {"q": [5, -1], "W": [[1, 0], [0, -1]], "T": [[1], [0]], "h": [0, 0], "h_z": [[-1], [-M]]}
    solution = er.solve(rush(**bonus, recourse_bounds=(0, [np.inf, 30])), DEMANDS, method=method)
    assert solution.bound <= BEST - 30 + 1e-9 and solution.cost == pytest.approx(BEST - 30)
    assert solution.status == "optimal" or method != "auto" and M > 1e7


@every_method
@pytest.mark.parametrize("M", [1e7, 1e11, 1e15])
@pytest.mark.parametrize("in_an_uncertain_row, whole", [(0, 0), (1, 0), (0, 1)])
def test_a_big_m_does_not_hide_a_decision_from_another_row(method, M, in_an_uncertain_row, whole):
    """Two licences earn 15 each, and need a deposit of 1 each. That also eases a limit on a bonus of 4."""
    problem = rush(
        c=[2, -15, -15, 1],
        q=[5, -1],
        W=[[1, 0], [0, -1]],
        T=[[1], [-in_an_uncertain_row]],
        h=[0, -50],
        h_z=[[-1, 0, 0, 0], [0, 0, 0, -M]],
        recourse_bounds=(0, [np.inf, 4]),
        bounds=(0, [np.inf, 1, 1, np.inf]),
        integrality=[0, whole, whole, 0],
        constraints=([[0, -1, -1, 1]], 0, np.inf),
    )
    solution = er.solve(problem, DEMANDS, method=method)
    assert solution.bound <= BEST - 32 + 1e-6 and solution.cost == pytest.approx(BEST - 32)
    assert solution.status == "optimal" or M > 1e7 and (whole or method != "auto")


def test_outcomes_in_very_different_units():
    twins = er.TwoStageProblem(
        c=[2, 2],
        q=[5, 5],
        W=np.eye(2),
        T=np.diag([1, 1e-9]),
        h=[0, 0],
        h_z=-np.eye(2),
        recourse_bounds=(0, None),
    )
    model = er.ResidualModel().fit(None, None, np.outer([10, 20, 35], [1, 1e9]))
    assert_proves(er.solve(twins, model, radius=2), 2 * BEST + 2 * 5)


@every_method
def test_an_endless_recourse_without_a_decision_is_infeasible(method):
    endless = {"q": [-1], "bounds": (0, 1)}
    solution = er.solve(rush(**endless, recourse_names=["gift"]), DEMANDS, method=method)
    assert solution.status == "unbounded" and "gift" in solution.message
    assert er.solve(rush(**endless, constraints=([[1]], 2, 3)), DEMANDS, method=method).status == "infeasible"


def progress_at(problem, z):
    forecast = DEMANDS.forecast()
    progress = Progress(
        Instance.of(problem, forecast, er.MeanCVaR(0), read_ball(0, 1, 1, forecast, None)), 1e-6, np.inf
    )
    progress.evaluate(np.array([z, 0.0]), progress.instance.start_moments)
    return progress


def test_the_last_check_drops_a_bound_above_a_true_cost():
    progress = progress_at(rush(), 20)
    progress.record(BEST + 1)
    solution = certify(progress, None, "any", 0)
    assert (solution.status, solution.bound) == (
        "approximate",
        -np.inf,
    ) and "above a true cost" in solution.message


def test_the_last_check_recomputes_the_cost_and_repairs_an_infeasible_decision():
    progress = progress_at(rush(), 20)
    progress.best.cost = progress.cost = progress.bound = 0.0
    assert certify(progress, None, "any", 0).cost == pytest.approx(BEST)
    assert certify(progress_at(rush(constraints=([[1]], 0, 15)), 20), None, "any", 0).z == pytest.approx([15])


def test_an_edit_counts_and_an_edit_in_place_is_refused():
    problem = rush()
    assert_proves(er.solve(problem, DEMANDS), BEST)
    problem.q = [50]
    assert_proves(er.solve(problem, DEMANDS), 70)
    problem.upper = [30]
    assert_proves(er.solve(problem, DEMANDS), 60 + 250 / 3)
    for array in problem.q, problem.T, problem.W.data, problem.fixed({0: 1}).lower:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 7


def test_a_printed_decision_earns_the_printed_cost():
    problem = er.pricing_newsvendor(2, (2, 9), sites=2)
    for seed in range(4):
        model = er.ResidualModel(DecisionTreeRegressor(max_depth=2, random_state=0)).fit(*market(seed)[1])
        solution = er.solve(problem, model, [1])
        z = [float(line.split()[1].replace(",", "")) for line in str(solution).splitlines()[1:4]]
        assert er.evaluate(problem, z, model.scenarios([1], z[:1])) == pytest.approx(solution.cost, rel=1e-5)


@pytest.mark.parametrize("columns", [["B", "a"], ["Sales (b)", "Sales (a)"], ["demand_b", "demand_a"]])
def test_columns_are_matched_however_they_are_spelt(columns):
    problem = er.pricing_newsvendor(1, (5, 5), sites=["demand[a]", "demand[b]"])
    model = er.ResidualModel().fit(None, None, pd.DataFrame([[7, 300]], columns=columns))
    assert er.solve(problem, model).z[1:] == pytest.approx([300, 7])
    with pytest.raises(ValueError, match="only in part"):
        er.solve(problem, er.ResidualModel().fit(None, None, pd.DataFrame([[7, 300]], columns=["b", "c"])))


def test_tuning_leaves_out_a_radius_whose_cost_is_infinite():
    tuning = er.tune_radius(rush(recourse_bounds=(0, 40)), DEMANDS, radii=[0, 1])
    assert tuning.radius == 0 and tuning.table.scored.tolist() == [3, 0]


def test_a_solvers_chatter_is_held_back_and_other_output_is_not(capfd):
    chatter = b"Cannot set feasibility tolerance to small value 1e-12 without GMP - using 1e-10.\n"
    run_interruptibly(lambda: [os.write(stream, chatter * 99 + b"mine\n") for stream in (1, 2)], None)
    assert capfd.readouterr() == ("mine\n", "mine\n")


@every_method
def test_a_dear_penalty_prints_nothing(method, capfd):
    problem = er.shipment_pricing([[0.5, 1]], early_cost=2, late_cost=1e6, price_bounds=(2, 9))
    er.solve(problem, er.ResidualModel().fit(*market(0)[1]), [1], method=method, tol=1e-8, time_limit=1)
    assert capfd.readouterr() == ("", "")
