"""The measurements beside Table 1's. Each returns one row, and takes turns with its rival."""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rivals
from generated import Contest

import erd3ro as er
from erd3ro.paper.case_study import DEFAULT, RADII, REGRESSORS, CaseStudy
from erd3ro.paper.timing import TOLERANCE

RADIUS, REPEATS = 10.0, 3
OPTIONS: dict[str, Any] = {"radius": RADIUS, "risk": DEFAULT.risk, "tol": TOLERANCE}
RIVALS_PATIENCE = 25  # a rival stops at this many times our time, or at 10 s if that is more
MOST_TURNS, ENOUGH_SECONDS = 7, 3.0  # the two sides take turns until either is reached
BALLS: dict[str, dict[str, Any]] = {
    "order_2": {"order": 2},
    "order_infinity": {"order": np.inf},
    "standard_errors": {"radius": er.StandardErrors(2), "order": np.inf},
    "standard_errors_order_1": {"radius": er.StandardErrors(2)},
}

Row = dict[str, Any]


def timed(call: Callable[[], Any], repeats: int = REPEATS) -> tuple[Any, list[float]]:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return result, seconds


def in_turn(first: Callable[[], Any], *others: Callable[[], Any]) -> tuple[list[Any], list[list[float]]]:
    """Each call's result and times. The first also goes last, so a slow minute cannot hit it alone."""
    calls, start = [first, *others], time.perf_counter()
    seconds: list[list[float]] = [[] for _ in calls]
    for _ in range(MOST_TURNS):
        results = []
        for call, own in zip(calls, seconds, strict=True):
            result, spent = timed(call, 1)
            results.append(result)
            own += spent
        if time.perf_counter() - start > ENOUGH_SECONDS:
            break
    seconds[0] += timed(first, 1)[1]
    return results, seconds


def contest(ours: Callable[[], er.Solution], theirs: Callable[[], float], rival: str) -> Row:
    """Two routes to the same optimum, at the default gap."""
    (solution, cost), (seconds, spent) = in_turn(lambda: proved(ours()), theirs)
    agree(solution.cost, cost, 1e-6)
    return row(seconds, rival, float(np.median(spent)))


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
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the peak of the parent process
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 2**20
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def against_extensive(regressor: str, n: int, support: Any = None, **network: Any) -> Row:
    case = CaseStudy.draw(0, **network)
    model = er.ResidualModel(REGRESSORS[regressor](), support).fit(*case.history(n, 0))

    def solve(**more: Any) -> er.Solution:
        return er.solve(case.problem(), model, DEFAULT.x, **OPTIONS, **more)

    limit = max(RIVALS_PATIENCE * timed(solve, 1)[1][0], 10)
    rival = partial(solve, method="extensive", time_limit=limit)
    (ours, theirs), (seconds, spent) = in_turn(lambda: proved(solve()), rival)
    if not (stopped := theirs.status == "time_limit"):
        agree(ours.cost, proved(theirs).cost, TOLERANCE)
    return row(seconds, "extensive form", min(float(np.median(spent)), limit), at_least=stopped)


def against_one_round(warehouses: int, sites: int, n: int = 1000) -> Row:
    """A whole solve against the subproblems of one iteration of a plain Benders loop."""
    case = CaseStudy.draw(0, warehouses, sites)
    model = er.ResidualModel().fit(*case.history(n, 0))

    def solve() -> er.Solution:
        return proved(er.solve(case.problem(), model, DEFAULT.x, **OPTIONS))

    z = solve().z
    one_round = partial(
        rivals.cold_round, case.transport_cost.to_numpy(), z[1:], model.scenarios(DEFAULT.x, z[:1])
    )
    _, (seconds, spent) = in_turn(solve, one_round)
    return row(seconds, f"{n:,} cold LPs", float(np.median(spent)))


def against_the_obvious(generate: Callable[..., Contest], rival: str, *size: Any) -> Row:
    return contest(*generate(*size), rival)


def against_rsome(n: int, price: float = 150) -> Row:
    case = CaseStudy.draw(0)
    model, transport = er.ResidualModel().fit(*case.history(n, 0)), case.transport_cost.to_numpy()
    return contest(
        lambda: er.solve(case.problem((price, price)), model, DEFAULT.x, radius=RADIUS),
        lambda: rivals.rsome_cost(transport, price, model.scenarios(DEFAULT.x, [price]), RADIUS),
        "RSOME",
    )


def against_one_evaluation(n: int) -> Row:
    case = CaseStudy.draw(0)
    model = er.ResidualModel().fit(*case.history(n, 0))
    z = proved(er.solve(case.problem(), model, DEFAULT.x, **OPTIONS)).z
    scenarios = model.scenarios(DEFAULT.x, z[:1])
    _, (seconds, spent) = in_turn(
        lambda: er.solve(case.problem(), model, DEFAULT.x, **OPTIONS),
        lambda: er.evaluate(case.problem(), z, scenarios, DEFAULT.risk),
    )
    return row(seconds, "one `evaluate`", float(np.median(spent)))


def warm_against_cold(regressor: str, n: int, rows: int = 30) -> Row:
    """A solve's share of a table of covariates: by one call of `sweep`, and by a `solve` for each row."""
    case = CaseStudy.draw(0)
    X, Z, Y = case.history(n, 0)
    model, problem = er.ResidualModel(REGRESSORS[regressor]()).fit(X, Z, Y), case.problem()
    (warm, cold), (seconds, spent) = in_turn(
        lambda: er.sweep(problem, model, X[:rows], **OPTIONS)["cost"],
        lambda: [proved(er.solve(problem, model, x, **OPTIONS)).cost for x in X[:rows]],
    )
    for pair in zip(warm, cold, strict=True):
        agree(*pair, TOLERANCE)
    return row([each / rows for each in seconds], "cold", float(np.median(spent)) / rows)


def other_balls(regressor: str, n: int) -> Row:
    """The paper's ball, and each of the `BALLS` as a multiple of its time."""
    case = CaseStudy.draw(0)
    model = er.ResidualModel(REGRESSORS[regressor]()).fit(*case.history(n, 0))

    def solve(ball: dict[str, Any]) -> er.Solution:
        return proved(er.solve(case.problem(), model, DEFAULT.x, **OPTIONS | ball))

    _, (plain, *others) = in_turn(*(partial(solve, ball) for ball in [{}, *BALLS.values()]))
    return row(plain, **dict(zip(BALLS, np.median(others, axis=1) / np.median(plain), strict=True)))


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

    def separately() -> None:
        for k in range(n):
            for radius in RADII:
                fold = er.ResidualModel(REGRESSORS[regressor]()).fit(*(np.delete(t, k, 0) for t in (X, Z, Y)))
                proved(er.solve(case.problem(), fold, X[k], radius=radius, **options))

    _, (seconds, spent) = in_turn(
        lambda: er.tune_radius(case.problem(), model, radii=RADII, **options), separately
    )
    return row(seconds, f"{n * len(RADII):,} separate solves", float(np.median(spent)))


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
    return contest(
        lambda: er.solve(problem(), model),
        lambda: rivals.highs_cost(problem(), data["Y"], data["p"]),
        "HiGHS, extensive form",
    )
