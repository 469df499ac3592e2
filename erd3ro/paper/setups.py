"""The set-up of each study's notebook: the kinds of its parameters, and what each profile fills in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from erd3ro.paper import committed
from erd3ro.paper.case_study import Setting
from erd3ro.paper.study import PAPERS_BALL, RUN_PARAMETERS, setting_of, settle
from erd3ro.paper.timing import TIME_LIMIT
from erd3ro.runs import Run, check_parameters

TIMED = {"solver": ("scip", "gurobi"), "time_limit": float | None, "radius": float}
BALL = dict.fromkeys(PAPERS_BALL, (1, 2, np.inf))
TUNED = {**BALL, "radii": list[float], "subset": int | None, "test_scenarios": int}
KINDS: dict[str, dict[str, Any]] = {
    "table1": {
        **TIMED,
        "replications": int | None,
        "baseline_replications": int | None,
        "sizes": dict[str, list[int]],
        "one_at_a_time": bool,
        "library_replications": int | None,
    },
    "figure1": {**TUNED, "replications": int, "sizes": list[int]},
    "claims": {
        **TIMED,
        **TUNED,
        "replications": int | None,
        "sample_sizes": list[int],
        "typical_weight": float,
        "often": float,
        "map_replications": int | None,
        "map_covariates": list[float],
        "map_weights": list[float],
        "races": int | None,
        "race_seconds": float | None,
        "race_sizes": dict[str, int] | None,
    },
    "robustness": {
        **BALL,
        **dict.fromkeys(["networks", "replications"], int | None),
        **dict.fromkeys(["n", "folds", "test_scenarios"], int),
        **dict.fromkeys(["radius", "multiple"], float),
        **dict.fromkeys(["radii", "shop_radii", "multiples"], list[float]),
    },
}
UNCUT = {"baseline_replications": None, "time_limit": TIME_LIMIT}  # every method, on every history
PROFILES: dict[str, dict[str, dict[str, Any]]] = {
    "table1": {
        "default": {**UNCUT, "replications": 1, "library_replications": 0},
        "paper": {**UNCUT, "replications": 5, "library_replications": 2},
    },
    "figure1": {"default": {"subset": 20}, "paper": {"subset": None}},
    "claims": {
        "default": {
            "replications": 12,
            "map_replications": 4,
            "subset": 10,
            "time_limit": TIME_LIMIT,
            "races": 3,
            "race_seconds": 10,
            "race_sizes": {"OLS": 100, "kernel": 50, "network": 50},
        },
        "paper": {
            "replications": 204,
            "map_replications": 32,
            "subset": None,
            "time_limit": TIME_LIMIT,
            "races": 60,
            "race_seconds": 150,
            "race_sizes": {"OLS": 2000, "kernel": 100, "network": 200},
        },
    },
    "robustness": {
        "default": {"networks": 2, "replications": 2},
        "paper": {"networks": 80, "replications": 48},
    },
}
ADDED_LATER = {"library_replications": None}  # notebooks that were copied from release 0.1 lack these
NO_EFFECT_ON_FINDINGS = {"out", "profile", "workers", "scheduler", "one_at_a_time"}


@dataclass(frozen=True)
class Study:
    """A notebook's settled parameters, and its run.

    It is `standard` if it is the committed experiment, at either profile's size. The prose is about that one.
    """

    parameters: dict[str, Any]
    setting: Setting
    run: Run
    standard: bool

    def confirm(self, holds: bool | np.bool_, finding: str) -> None:
        """Assert a finding of the standard experiment. Of any other, just say whether it holds there too."""
        if self.standard and not holds:
            raise AssertionError(f"The notebook's text is out of date. It is not so that {finding}.")
        print(f"{'Confirmed' if holds else 'NOT so with these parameters'}: {finding}.")


def start(name: str, values: Mapping[str, Any]) -> Study:
    """Check the parameters of the study `name` among a notebook's `globals()`, and open its run."""
    values = {**ADDED_LATER, **values}
    given = check_parameters(values, **RUN_PARAMETERS, **KINDS[name])
    chosen = settle(given, **PROFILES[name])
    if name == "table1":  # by default every method gets the same histories
        baselines = chosen["baseline_replications"] or chosen["replications"]
        chosen["replications"] = given["replications"] or max(chosen["replications"], baselines)
        chosen["baseline_replications"] = min(baselines, chosen["replications"])
    setting = setting_of(chosen)
    usual = PAPERS_BALL | committed.parameters(name) | dict.fromkeys(PROFILES[name]["default"])
    standard = all(given[key] == usual[key] for key in given.keys() & usual.keys() - NO_EFFECT_ON_FINDINGS)
    pd.set_option("display.width", 160, "display.max_columns", None, "display.max_colwidth", None)
    run = Run(chosen["out"], name, chosen, workers=chosen["workers"], scheduler=chosen["scheduler"])
    return Study(chosen, setting, run, standard)
