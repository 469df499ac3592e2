"""One timed solve of the case study, the same for every method."""

from __future__ import annotations

import gc
import statistics
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import erd3ro as er
from erd3ro.paper.case_study import CaseStudy, Setting
from erd3ro.paper.trial import Trial
from erd3ro_core import benders, extensive

TOLERANCE = 1e-4  # Gurobi's default gap
TIME_LIMIT = 300  # seconds; several times the slowest solve of Table 1, so that all finish on a slow machine
LEAST_SECONDS = 0.1  # a quicker solve is repeated for this long, since one interruption would double its time
IN_THE_CORE: dict[str, Callable] = {
    "extensive": extensive.solve,
    "benders": benders.solve,
    "benders-single": partial(benders.solve, single_cut=True),
}
# The same three methods, with the library's guards and starting cuts.
IN_THE_LIBRARY = {f"library {method}": method for method in IN_THE_CORE}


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
    """The time covers building and solving the model, but not the fit.

    `method` is "lifted", one of the paper's, which the core runs, or one of those in `IN_THE_LIBRARY`.
    """
    case = CaseStudy.draw(case_seed)
    trial = Trial(case, n, seed)
    model = trial.fit(regressor)
    # The core needs a compact first stage, so without a cap the library runs the paper's methods too.
    by_the_core = method in IN_THE_CORE and setting.price_cap < np.inf
    prepare = partial(_in_the_core if by_the_core else _in_the_library, case, setting, method)
    # A solve of another model first, so that no method is charged for loading a library.
    prepare(Trial(case, 10, seed).fit("OLS"))(solver=solver, tol=0.1, time_limit=1)

    options = {"radius": radius, "risk": setting.risk, "solver": solver, "time_limit": time_limit}
    times: list[float] = []
    gc.disable()  # as timeit does: one collection can outlast a whole solve
    try:
        while sum(times) < LEAST_SECONDS:
            solve = prepare(model)
            start = time.perf_counter()
            found = solve(**options, tol=TOLERANCE)
            times.append(time.perf_counter() - start)
    finally:
        gc.enable()
    return {
        "seconds": statistics.median(times),
        "status": found.status,
        "cost": found.cost,
        "bound": found.bound,
        "gap": (found.cost - found.bound) / abs(found.cost) if 0 < abs(found.cost) < np.inf else np.inf,
        "iterations": found.iterations if by_the_core else len(found.history),
        "cuts": found.cuts if by_the_core else np.nan,
        "unbounded": trial.is_unbounded(model, setting, radius),
    }


def _in_the_library(case: CaseStudy, setting: Setting, method: str, model: er.ResidualModel) -> Callable:
    problem = case.problem((0, setting.price_cap))
    return partial(
        er.solve, problem, model, setting.x, method=IN_THE_LIBRARY.get(method, method), progress=False
    )


def _in_the_core(case: CaseStudy, setting: Setting, method: str, model: er.ResidualModel) -> Callable:
    return partial(IN_THE_CORE[method], *case.for_the_core(model, setting), setting.x)
