"""The measurements beside Table 1's. Each runs in a process of its own, and returns one row."""

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import rivals

import erd3ro_core as er
from erd3ro.paper.case_study import DEFAULT, RADII, REGRESSORS, CaseStudy
from erd3ro.paper.timing import TOLERANCE

RADIUS, REPEATS = 10.0, 3
OPTIONS: dict[str, Any] = {"radius": RADIUS, "risk": DEFAULT.risk, "tol": TOLERANCE}
RIVALS_PATIENCE = 25  # a rival stops at this many times our time, or at 10 s if that is more

Row = dict[str, Any]


def timed(call: Callable[[], Any], repeats: int = REPEATS) -> tuple[Any, list[float]]:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return result, seconds


def row(ours: list[float], rival: str = "", theirs: float = np.nan, **more: Any) -> Row:
    spread = {"seconds": np.median(ours), "seconds_least": min(ours), "seconds_most": max(ours)}
    return spread | {"rival": rival, "rival_seconds": theirs, "ratio": theirs / np.median(ours)} | more


def proved(solution: er.Solution) -> er.Solution:
    if solution.status != "optimal":
        raise RuntimeError(f"A timed solve ended as {solution.status}.")
    return solution


def agree(ours: float, theirs: float, tol: float) -> None:
    if abs(ours - theirs) > 2 * tol * abs(ours):
        raise RuntimeError(f"The two sides disagree: {ours} and {theirs}.")


def peak_megabytes() -> float:
    """Of the whole process, with Python and the libraries."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def against_extensive(regressor: str, n: int, support: Any = None, **network: Any) -> Row:
    case = CaseStudy.draw(0, **network)
    model = er.ResidualModel(REGRESSORS[regressor](), support).fit(*case.history(n, 0))
    ours, seconds = timed(lambda: proved(er.solve(case.problem(), model, DEFAULT.x, **OPTIONS)))
    limit = max(RIVALS_PATIENCE * float(np.median(seconds)), 10)
    theirs, [spent] = timed(
        lambda: er.solve(case.problem(), model, DEFAULT.x, method="extensive", time_limit=limit, **OPTIONS), 1
    )
    if stopped := theirs.status == "time_limit":
        spent = min(spent, limit)
    else:
        agree(ours.cost, proved(theirs).cost, TOLERANCE)
    return row(seconds, "extensive form", spent, at_least=stopped)


def against_rsome(n: int, price: float = 150) -> Row:
    case = CaseStudy.draw(0)
    model = er.ResidualModel().fit(*case.history(n, 0))
    ours, seconds = timed(
        lambda: proved(er.solve(case.problem((price, price)), model, DEFAULT.x, radius=RADIUS)), 9
    )
    transport = case.transport_cost.to_numpy()
    cost, spent = timed(
        lambda: rivals.rsome_cost(transport, price, model.scenarios(DEFAULT.x, [price]), RADIUS)
    )
    agree(ours.cost, cost, 1e-6)
    return row(seconds, "RSOME", float(np.median(spent)))


def against_one_evaluation(n: int) -> Row:
    case = CaseStudy.draw(0)
    model = er.ResidualModel().fit(*case.history(n, 0))
    solution, seconds = timed(lambda: proved(er.solve(case.problem(), model, DEFAULT.x, **OPTIONS)), 5)
    scenarios = model.scenarios(DEFAULT.x, solution.z[:1])
    _, spent = timed(lambda: er.evaluate(case.problem(), solution.z, scenarios, DEFAULT.risk), 5)
    return row(seconds, "one `evaluate`", float(np.median(spent)))


def growth(regressor: str, n: int) -> Row:
    case = CaseStudy.draw(0)
    history = case.history(n, 0)
    model, [fitting] = timed(lambda: er.ResidualModel(REGRESSORS[regressor]()).fit(*history), 1)
    _, seconds = timed(lambda: proved(er.solve(case.problem(), model, DEFAULT.x, **OPTIONS)))
    return row(seconds, fit_seconds=fitting, megabytes=peak_megabytes())


def leave_one_out(regressor: str, n: int) -> Row:
    """Against the same solves made separately, each with its own fit and its own problem object."""
    case, options = CaseStudy.draw(0), {"risk": DEFAULT.risk, "tol": TOLERANCE}
    X, Z, Y = case.history(n, 0)
    model = er.ResidualModel(REGRESSORS[regressor]()).fit(X, Z, Y)
    _, seconds = timed(lambda: er.tune_radius(case.problem(), model, radii=RADII, **options))

    def separately() -> None:
        for k in range(n):
            for radius in RADII:
                fold = er.ResidualModel(REGRESSORS[regressor]()).fit(*(np.delete(t, k, 0) for t in (X, Z, Y)))
                proved(er.solve(case.problem(), fold, X[k], radius=radius, **options))

    return row(seconds, f"{n * len(RADII):,} separate solves", timed(separately, 1)[1][0])


def lands(values: int) -> Row:
    """LandS (Louveaux and Smeers), with each of its three demands on a grid of `values` from 0 by 0.04."""
    running = np.outer([4, 4.5, 3.2, 5.5], [10, 6, 1])
    demands = np.stack(np.meshgrid(*[0.04 * np.arange(values)] * 3), axis=-1).reshape(-1, 3)
    model = er.ResidualModel().fit(None, None, demands)

    def problem() -> er.TwoStageProblem:
        return er.TwoStageProblem(
            c=[10, 7, 16, 6],
            q=running.ravel(),
            W=np.r_[-np.kron(np.eye(4), np.ones(3)), np.kron(np.ones(4), np.eye(3))],
            T=np.eye(7, 3, k=-4),
            h=np.zeros(7),
            h_z=-np.eye(7, 4),
            constraints=([[1, 1, 1, 1], [10, 7, 16, 6]], [12, -np.inf], [np.inf, 120]),
            recourse_bounds=(0, np.inf),
        )

    solution, seconds = timed(lambda: proved(er.solve(problem(), model)))
    return row(seconds, cost=solution.cost, megabytes=peak_megabytes())


def classic(path: Path) -> Row:
    """A linear instance from an .npz file; docs/benchmarks.md lists its arrays."""
    data = dict(np.load(path))

    def problem() -> er.TwoStageProblem:
        return er.TwoStageProblem(
            **{name: data[name] for name in ("c", "q", "W")},
            T=data["T0"],
            h=data["h0"],
            h_z=data["H"],
            bounds=(data["z_lo"], data["z_hi"]),
            constraints=(data["A"], data["A_lo"], data["A_hi"]) if len(data["A"]) else None,
        )

    model = er.ResidualModel().fit(None, None, data["Y"], sample_weight=data["p"])
    ours, seconds = timed(lambda: proved(er.solve(problem(), model)))
    cost, spent = timed(lambda: rivals.highs_cost(problem(), data["Y"], data["p"]))
    agree(ours.cost, cost, 1e-6)
    return row(seconds, "HiGHS, extensive form", float(np.median(spent)))
