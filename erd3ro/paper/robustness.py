"""Our own extension of the paper: which radius lowers the regret, and where. Run its two studies."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from erd3ro.paper.robustness_cases import CASES
from erd3ro.paper.robustness_tasks import Design, compare_radii, redraw_figure1
from erd3ro.paper.study import ball_of, setting_of, succeeded
from erd3ro.runs import Run


def measure_networks(run: Run, parameters: Mapping[str, Any]) -> pd.DataFrame:
    """Figure 1 with a fixed radius, in the worlds of `seed` onwards. `networks` counts those worlds."""
    ball = {"radius": float(parameters["radius"]), **ball_of(parameters)}
    redraw = partial(redraw_figure1, setting=setting_of(parameters), **ball)
    tasks = [{"seed": parameters["seed"] + k} for k in range(parameters["networks"])]
    outcomes = succeeded(run.map(redraw, tasks, title="Figure 1 in other worlds"))
    return pd.DataFrame(row for outcome in outcomes for row in outcome.value)


def measure_rules(run: Run, parameters: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each replication, case, rule and order."""
    names = "n", "radii", "shop_radii", "multiples", "multiple", "folds", "norm"
    design = Design(setting_of(parameters), **{name: parameters[name] for name in names})
    seeds = [(parameters["seed"], r) for r in range(parameters["replications"])]
    tasks = [{"name": name, "seed": seed} for seed in seeds for name in CASES]
    outcomes = succeeded(run.map(partial(compare_radii, design=design), tasks, title="Comparing the radii"))
    return pd.DataFrame(row for outcome in outcomes for row in outcome.value)
