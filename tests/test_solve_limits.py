"""Bad input, time limits and Ctrl-C."""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from brute_force import market, shipment
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.svm import SVR

import erd3ro as er

TRANSPORT, HISTORY = market(0)
PROBLEM, MODEL = shipment(TRANSPORT), er.ResidualModel().fit(*HISTORY)
SEVERAL = market(0, prices=2)[1]
ARRAYS = {"c": [1], "q": [1], "W": [[1]], "T": [[1]], "h": [0]}


@pytest.mark.parametrize(
    "change, message",
    [
        ({"radius": -1}, "radius.*not negative"),
        ({"radius": 1e15}, "radius.*dwarfs"),
        ({"radius": np.nan}, "radius"),
        ({"radius": lambda x: "wide"}, "radius"),
        ({"method": "bender"}, "Unknown method.*'benders'"),
        ({"solver": "cplex"}, "Unknown solver.*'scip'"),
        ({"tol": 0}, "tol"),
        ({"time_limit": -1}, "time_limit"),
        ({"risk": 0.9}, "MeanCVaR"),
        ({"problem": "shipments"}, "TwoStageProblem"),
        ({"model": LinearRegression()}, "ResidualModel"),
        ({"model": er.ResidualModel()}, "not fitted"),
        ({"problem": shipment(np.ones((2, 3)))}, "Y has 2 columns.*3 uncertain"),
        ({"problem": shipment(TRANSPORT, price_per_site=True)}, "Z has 1 columns.*2 influencing"),
        ({"model": er.ResidualModel(er.KernelRegression(1)).fit(*HISTORY), "x": [50]}, "bandwidth"),
        ({"model": er.ResidualModel(SVR()).fit(*HISTORY), "method": "benders"}, "SVR is not supported.*auto"),
        (
            {
                "model": er.ResidualModel(SVR()).fit(*SEVERAL),
                "problem": shipment(TRANSPORT, price_per_site=True),
                "method": "extensive",
            },
            "With 2 influencing decisions, SVR is not supported",
        ),
        (
            {
                "model": er.ResidualModel(er.KernelRegression(3)).fit(*SEVERAL),
                "problem": shipment(TRANSPORT, price_per_site=True, price_bounds=(0, np.inf)),
            },
            "needs finite bounds",
        ),
    ],
)
def test_a_bad_argument_to_solve(change, message):
    with pytest.raises((ValueError, TypeError, NotFittedError), match=message):
        er.solve(**{"problem": PROBLEM, "model": MODEL, "x": [1], **change})


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: er.MeanCVaR(level=90), "level=0.9"),
        (lambda: er.MeanCVaR(weight=-1), "weight"),
        (lambda: er.shipment_pricing([[1, np.nan]]), "transport_cost.*NaN"),
        (lambda: er.shipment_pricing([[1]], price_bounds=(9, 1)), "price.*crossed"),
        (lambda: er.pricing_newsvendor(1, (0, 9), salvage=2), "salvage"),
        (lambda: er.TwoStageProblem(**ARRAYS | {"h": [0, 0]}), r"h has shape \(2,\)"),
        (lambda: er.TwoStageProblem(**ARRAYS, influence=[3]), "no decision 3"),
        (lambda: PROBLEM.fixed({"prise": 1}), "such as price"),
        (lambda: er.evaluate(PROBLEM, None, [[1, 1]]), "no decision"),
        (lambda: er.evaluate(PROBLEM, [1, 1, 1], [[1, np.inf]]), "scenarios.*infinite"),
        (lambda: er.evaluate(PROBLEM, [1, 1, 1], [[1, 1]], weights=[-1]), "weights"),
    ],
)
def test_a_bad_problem_or_decision(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_the_papers_methods_list_the_moves_and_name_the_remedy_for_too_many():
    def solved(method="auto", **options):
        transport, history = market(0, n=5, sites=13)
        model = er.ResidualModel(support=(0, np.inf), **options).fit(*history)
        return er.solve(shipment(transport), model, [1], radius=5, method=method)

    assert solved().cost <= solved(projection_only=True).cost
    with pytest.raises(ValueError, match="at most 6,561.*method='auto'.*projection_only=True"):
        solved("benders")
    assert solved().status == "optimal"


def test_a_baseline_refuses_a_model_that_would_exhaust_the_memory():
    model = er.ResidualModel().fit(*market(0, n=500_000)[1])
    with pytest.raises(ValueError, match="gigabytes.*auto"):
        er.solve(PROBLEM, model, [1], method="extensive")


def hard_instance():
    """Minutes of work for every method."""
    transport, history = market(0, n=400, sites=4, prices=4)
    return (
        shipment(transport, price_per_site=True),
        er.ResidualModel(er.KernelRegression(4)).fit(*history),
        [1],
    )


@pytest.mark.parametrize("method", ["lifted", "extensive", "benders", "benders-single"])
def test_a_time_limit_returns_a_decision_with_its_true_cost(method):
    problem, model, x = hard_instance()
    solution = er.solve(problem, model, x, method=method, time_limit=0.5)
    assert solution.status == "time_limit" and solution.bound < solution.cost
    assert solution.cost == pytest.approx(
        er.evaluate(problem, solution.z, model.scenarios(x, solution.z[:4]))
    )


def test_the_shortest_time_limit_still_gives_a_decision():
    solution = er.solve(PROBLEM, MODEL, [1], time_limit=1e-9)
    assert (
        solution.status == "time_limit"
        and solution.bound <= er.solve(PROBLEM, MODEL, [1]).cost <= solution.cost < np.inf
    )


@pytest.mark.parametrize("per_second", [1 / 86400, 1 / 3600, 1e-6])
def test_rows_in_tiny_units_are_solved(per_second):
    """Two lakes feed each other and a river. HiGHS cannot settle the second stage at some releases."""
    k = per_second
    # w = the two levels, the flow between them, two spills, and the town's supply and shortfall
    balances = np.c_[np.eye(2) / k, [1, -1], np.eye(2), [1, -0.5], [0, 0]] * k
    laws = [[0, 0.01, 0, 0, 0, 0, 0], [-0.01, 0.01, 1, 0, 0, 0, 0]]
    W, T, h, h_z = np.r_[balances, laws], np.c_[[k, k, 0, 0]], np.r_[k, k, -1, 1], np.c_[[0, -k, 1, 0]]
    problem = er.TwoStageProblem(
        c=[0], q=np.eye(7)[6], W=np.r_[W, -W, [[0, 0, 0, 0, 0, 1, 2]]], T=np.r_[T, -T, [[0]]],
        h=np.r_[h, -h, 2], h_z=np.r_[h_z, -h_z, [[0]]],
        recourse_bounds=([-2 * k] * 2 + [0] * 5, [8 * k] * 2 + [np.inf, 1, 1, 2, 1]),
    )  # fmt: skip
    solution = er.solve(problem, er.ResidualModel().fit(None, None, [1, 1]))
    assert solution.status == "optimal" and solution.cost == pytest.approx(0, abs=1e-9)


def test_standard_errors_leave_an_infeasible_problem_its_status():
    packs = PROBLEM.among({"stock": [0, 50]}).constrained({"stock": 1}, 10, 20)
    assert er.solve(packs, MODEL, [1], radius=er.StandardErrors(1)).status == "infeasible"


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_scip_and_the_next_solve_works():
    instance, before = hard_instance(), threading.active_count()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            er.solve(*instance, method="extensive", time_limit=100)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    for thread in threading.enumerate()[before:]:
        thread.join(30)
    assert threading.active_count() <= before
    assert er.solve(PROBLEM, MODEL, [1], method="extensive").status == "optimal"


def test_scips_log_goes_to_logging(caplog):
    with caplog.at_level(logging.DEBUG, "erd3ro_core.solvers"):
        er.solve(PROBLEM, MODEL, [1], method="extensive")
    assert "SCIP Status" in caplog.text


def run_with_gurobi(prelude, **environment):
    code = f"""{prelude}
import erd3ro as er
model = er.ResidualModel().fit(None, None, [[1], [2]])
er.solve(er.shipment_pricing([[1]]), model, method="extensive", solver="gurobi")
"""
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    ).stderr


def test_a_missing_gurobi_extra():
    assert "needs the gurobi extra" in run_with_gurobi("import sys; sys.modules['gurobipy'] = None")


def test_an_invalid_gurobi_licence(tmp_path):
    (tmp_path / "gurobi.lic").write_text("TYPE=NODE\nEXPIRATION=2001-01-01\n")
    assert "expired" in run_with_gurobi("", GRB_LICENSE_FILE=str(tmp_path / "gurobi.lic")).splitlines()[-1]


def test_a_model_too_large_for_the_gurobi_licence():
    transport, history = market(0, n=100)
    try:
        solution = er.solve(
            shipment(transport), er.ResidualModel().fit(*history), [1], method="extensive", solver="gurobi"
        )
    except RuntimeError as error:
        assert "too large for your Gurobi licence" in str(error) and "solver='scip'" in str(error)
    else:
        pytest.skip(f"this licence has no size limit, and the solve was {solution.status}")


def test_a_solution_shows_names_as_text_and_a_used_problem_pickles():
    problem = er.pricing_newsvendor(1, (0, 10), sites=["<b>north</b>", "south"])
    solution = er.solve(problem, MODEL, [1])
    assert "stock[<b>north</b>]" in repr(solution) and "<b>" not in solution._repr_html_()
    assert solution.decisions["price"] == solution.z[0]
    assert er.solve(pickle.loads(pickle.dumps(problem)), MODEL, [1]).cost == solution.cost
