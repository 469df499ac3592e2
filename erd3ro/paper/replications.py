"""The tasks of Figure 1 and of the claims. They import no presentation, so a new label recomputes nothing."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from erd3ro.paper.case_study import COVARIATES, RADII, CaseStudy, Setting, draw_covariates
from erd3ro.paper.trial import Trial

NETWORK, HISTORY, QUERY = 1, 2, 3  # the random streams of a replication


@dataclass(frozen=True)
class Design:
    """The typical setting is the default one with `typical_weight` and an x drawn like the history's.

    The map's cells put every covariate at one of `map_covariates`, with one of `map_weights`.
    `radius` is for the claims about Table 1; the others tune theirs among `radii`.
    `order` and `norm` are for every ball but that of the races, since the paper's methods take only its own.
    """

    default: Setting
    typical_weight: float
    sizes: Sequence[int]
    map_covariates: Sequence[float]
    map_weights: Sequence[float]
    subset: int | None
    radius: float
    radii: Sequence[float] = RADII
    order: float = 1
    norm: float = 1


def redraw_world(seed: tuple[int, int], design: Design, with_map: bool) -> list[dict[str, Any]]:
    """A row of out-of-sample costs for each setting. Replications take the sample sizes in turn."""
    n = design.sizes[seed[1] % len(design.sizes)]
    world = CaseStudy.draw((*seed, NETWORK))
    trial = Trial(world, n, (*seed, HISTORY), design.radii, design.subset, design.order, design.norm)
    x = draw_covariates(np.random.default_rng((*seed, QUERY)), 1)[0]
    typical = replace(design.default, x=tuple(x), weight=design.typical_weight)

    def row(name: str, setting: Setting) -> dict[str, Any]:
        return {
            "setting": name,
            "replication": seed[1],
            "n": n,
            "covariate": np.mean(setting.x),
            "weight": setting.weight,
            "network unbounded": trial.is_unbounded(trial.fit("network"), setting, design.radius),
            **trial.costs(setting),
        }

    rows = [
        row(name, s) | _variants(trial, s) for name, s in [("default", design.default), ("typical", typical)]
    ]
    if with_map:
        for covariate, weight in itertools.product(design.map_covariates, design.map_weights):
            rows.append(row("map", replace(design.default, x=(covariate,) * COVARIATES, weight=weight)))
    return rows


def redraw_history(
    seed: tuple[int, int],
    n: int,
    setting: Setting,
    radii: Sequence[float],
    subset: int | None,
    order: float = 1,
    norm: float = 1,
) -> dict[str, float]:
    """All models on one history. The first entry of `seed` alone fixes the network."""
    trial = Trial(CaseStudy.draw(seed[0]), n, seed, radii, subset, order, norm)
    costs = trial.costs(setting)
    return costs | {
        "ER-DRO-O/K": (costs["ER-DRO-O"] + costs["ER-DRO-K"]) / 2,
        "radius-O": trial.radius("OLS", setting),
        "radius-K": trial.radius("kernel", setting),
    }


def _variants(trial: Trial, setting: Setting) -> dict[str, float]:
    """Each differs in one thing from ER-DD-SAA, whose name is before the comma."""
    costs = {"ER-DD-SAA-K, tuned bandwidth": trial.cost(trial.fit("tuned kernel"), setting)}
    for regressor in "OLS", "kernel":
        name = f"ER-DD-SAA-{regressor[0].upper()}"
        costs[f"{name}, jackknife residuals"] = trial.cost(
            trial.fit(regressor, residuals="jackknife"), setting
        )
        costs[f"{name}, demand at least 0"] = trial.cost(trial.fit(regressor, support=(0, np.inf)), setting)
        for radius in trial.radii:
            costs[f"{name}, radius {radius:g}"] = trial.cost(trial.fit(regressor), setting, radius)
    return costs
