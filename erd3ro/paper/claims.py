"""Evidence on the paper's empirical claims. Every replication redraws the places and the law of demand."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from erd3ro.paper.case_study import check_regressors
from erd3ro.paper.replications import HISTORY, NETWORK, Design, redraw_world
from erd3ro.paper.study import ball_of, setting_of, succeeded
from erd3ro.paper.table1 import PAPERS_METHODS as RACERS
from erd3ro.paper.timing import timed_solve
from erd3ro.runs import Run


def design_of(parameters: Mapping[str, Any]) -> Design:
    """From the notebook's parameters."""
    names = "typical_weight", "map_covariates", "map_weights", "subset", "radius", "radii"
    same = {name: parameters[name] for name in names} | ball_of(parameters)
    return Design(default=setting_of(parameters), sizes=parameters["sample_sizes"], **same)


def measure(run: Run, design: Design, *, seed: int, replications: int, map_replications: int) -> pd.DataFrame:
    """One row for each replication and setting; the map has the first `map_replications` only."""
    tasks = [{"seed": (seed, r), "with_map": r < map_replications} for r in range(replications)]
    outcomes = succeeded(
        run.map(partial(redraw_world, design=design), tasks, title="Deciding in fresh worlds")
    )
    return pd.DataFrame(row for outcome in outcomes for row in outcome.value)


def race(
    run: Run,
    sizes: Mapping[str, int],
    design: Design,
    *,
    seed: int,
    races: int,
    seconds: float,
    solver: str,
    time_limit: float,
) -> pd.DataFrame:
    """Time the paper's three methods on up to `races` instances, taking the regressors in turn.

    Once each regressor has had a race, no other starts after `seconds` of solving.
    """
    check_regressors(sizes)
    solve = partial(
        timed_solve, setting=design.default, radius=design.radius, solver=solver, time_limit=time_limit
    )
    outcomes, spent = [], 0.0
    for r, (regressor, n) in zip(range(races), itertools.cycle(sizes.items())):
        if r >= len(sizes) and spent > seconds:
            break
        seeds = {"case_seed": (seed, r, NETWORK), "seed": (seed, r, HISTORY)}
        tasks = [seeds | {"regressor": regressor, "n": n, "method": method} for method in RACERS]
        results = run.map(solve, tasks, timed=True, title=f"Race {r + 1}: {regressor}, n = {n}")
        spent += sum(o.value["seconds"] if o.value else time_limit for o in results)
        outcomes += results
    solves = pd.DataFrame(o.task | o.value for o in succeeded(outcomes))
    return solves.assign(race=solves.seed.str[1], time_limit=time_limit).drop(columns=["seed", "case_seed"])
