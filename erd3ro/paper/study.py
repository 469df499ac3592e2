"""What the studies share: sizes chosen by a profile, results gathered from a run, and tables as text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from erd3ro.paper import published
from erd3ro.paper.case_study import DEFAULT, Setting
from erd3ro.runs import Outcome

RUN_PARAMETERS: dict[str, Any] = {  # the kinds of those that every study's notebook has
    "out": str,
    "profile": ("default", "paper"),
    "seed": int,
    "x": list[float],
    "weight": float,
    "level": float,
    "price_cap": float,
    "workers": int,
    "scheduler": str | None,
}
PAPERS_BALL = {"order": 1, "norm": 1}
SIZES_OF_BALLS = {"radius", "radii", "shop_radii", "multiple", "multiples"}
MAY_BE_ZERO = {
    "library_replications",
    "seed",
    "weight",
    "typical_weight",
    "map_weights",
    "map_covariates",
    *SIZES_OF_BALLS,
}
CHECKED_ELSEWHERE = {"x", "workers", "one_at_a_time"}


def settle(parameters: Mapping[str, Any], **profiles: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters, with each one left at None taken from the chosen profile."""
    defaults = dict(profiles[parameters["profile"]])
    if parameters["profile"] == "paper" and parameters.get("solver") == "gurobi":
        defaults["time_limit"] = published.TIME_LIMIT
    settled = {name: defaults.get(name) if value is None else value for name, value in parameters.items()}
    for name, value in settled.items():
        if name not in CHECKED_ELSEWHERE and not _is_positive(value, or_zero=name in MAY_BE_ZERO):
            wanted = "0 or more" if name in MAY_BE_ZERO else "above 0"
            raise ValueError(f"parameter {name} is {value!r}; give at least one value, and each {wanted}")
    return settled


def _is_positive(value: Any, or_zero: bool) -> bool:
    if isinstance(value, Mapping | list | tuple):
        items = value.values() if isinstance(value, Mapping) else value
        return bool(items) and all(_is_positive(item, or_zero) for item in items)
    return not isinstance(value, int | float) or value > 0 or (or_zero and value == 0)


def setting_of(parameters: Mapping[str, Any]) -> Setting:
    x, weight, level, price_cap = (parameters[name] for name in ("x", "weight", "level", "price_cap"))
    test_scenarios = parameters.get("test_scenarios", DEFAULT.test_scenarios)
    return Setting(tuple(x), weight, level, float(price_cap), test_scenarios)  # a manifest has "inf" as text


def ball_of(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The order and the norm, which are the paper's unless others are given."""
    return {name: float(parameters.get(name, usual)) for name, usual in PAPERS_BALL.items()}


def describe_tuning(radii: Iterable[float], subset: int | None, ball: Mapping[str, Any] = PAPERS_BALL) -> str:
    points = f"a seeded subset of at most {subset} points" if subset else "all points"
    other = "" if ball == PAPERS_BALL else ", at order {order:g} and norm {norm:g}".format(**ball)
    return (
        f"radius from {{{', '.join(f'{radius:g}' for radius in radii)}}} by leave-one-out on {points}{other}"
    )


def succeeded(outcomes: list[Outcome]) -> list[Outcome]:
    """A failed task is in the manifest and does not sink a study, but if all fail there is no study."""
    good = [outcome for outcome in outcomes if outcome.error is None]
    if not good:
        raise RuntimeError(f"All {len(outcomes)} tasks failed, the first with: {outcomes[0].error}")
    return good


def markdown(table: pd.DataFrame) -> str:
    """A pipe table of the columns, without the index."""

    def line(cells: Iterable[object]) -> str:
        return f"| {' | '.join(map(str, cells))} |\n"

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "".join(map(line, rows))
