"""One timed solve of the case study, the same for every method."""

from __future__ import annotations

import gc
import statistics
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import erd3ro as er
from erd3ro.paper.case_study import CaseStudy, Setting
from erd3ro.paper.trial import Trial

TOLERANCE = 1e-4  # Gurobi's default gap
TIME_LIMIT = 300  # seconds; several times the slowest solve of Table 1, so that all finish on a slow machine
LEAST_SECONDS = 0.1  # a quicker solve is repeated for this long, since one interruption would double its time


def timed_solve(
    case_seed: int | Sequence[int],
    seed: Sequence[int],
    regressor: str,
    n: int,
    method: str,
    setting: Setting,
    radius: float,
    solver: str = "scip",
    time_limit: float | None = None,
) -> dict[str, Any]:
    """The time covers building and solving the model, on a problem that has no bases yet; not the fit."""
    case = CaseStudy.draw(case_seed)
    trial = Trial(case, n, seed)
    model = trial.fit(regressor)
    # A solve of another model first, so that no method is charged for loading a library.
    warm_up = Trial(case, 10, seed).fit("OLS")
    er.solve(case.problem(), warm_up, setting.x, method=method, solver=solver, tol=0.1, time_limit=1)

    solve = partial(er.solve, model=model, x=setting.x, radius=radius, risk=setting.risk, tol=TOLERANCE)
    times: list[float] = []
    gc.disable()  # as timeit does: one collection can outlast a whole solve
    try:
        while sum(times) < LEAST_SECONDS:
            problem = case.problem((0, setting.price_cap))
            start = time.perf_counter()
            solution = solve(problem, method=method, solver=solver, time_limit=time_limit)
            times.append(time.perf_counter() - start)
    finally:
        gc.enable()
    return {
        "seconds": statistics.median(times),
        "status": solution.status,
        "cost": solution.cost,
        "bound": solution.bound,
        "gap": solution.gap,
        "unbounded": trial.is_unbounded(model, setting, radius),
    }
