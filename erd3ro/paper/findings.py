"""From the evidence to a verdict on each claim, as tables and as a picture."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from erd3ro.paper.claims import RACERS
from erd3ro.paper.speed import CLAIMS as SPEED_CLAIMS
from erd3ro.paper.verdicts import Estimate, mean_of, share_above
from erd3ro.views.plots import ORANGE, SKY

UNBOUNDED_CLAIM = "Networks are often unbounded"
# Each claim as (said to be better, said to be worse). Several pairs are averaged within a replication.
COST_CLAIMS = {
    "The kernel beats OLS": [("ER-D3RO-K", "ER-D3RO-O"), ("ER-DD-SAA-K", "ER-DD-SAA-O")],
    "Decision dependence pays": [("ER-D3RO-O", "ER-DRO-O"), ("ER-D3RO-K", "ER-DRO-K")],
    "Robustness pays": [("ER-D3RO-O", "ER-DD-SAA-O"), ("ER-D3RO-K", "ER-DD-SAA-K")],
}
SHADES = {"holds": SKY, "reversed": ORANGE, "inconclusive": "#DDDDDD"}
COLUMNS = ["claim", "setting", "difference", "low", "high", "threshold", "unit", "replications", "verdict"]


def regret(costs: pd.DataFrame, model: str) -> pd.Series:
    """The model's cost above the true optimum, in percent of the optimum."""
    return 100 * (costs[model] - costs["true optimum"]) / costs["true optimum"].abs()


def saving(costs: pd.DataFrame, pairs: Sequence[tuple[str, str]]) -> Estimate:
    """The regret that the first model of a pair saves over the second, on the same histories."""
    savings = np.mean([regret(costs, worse) - regret(costs, better) for better, worse in pairs], axis=0)
    return mean_of(savings.round(4))  # what is smaller is within the solver's tolerance


def savings(costs: pd.DataFrame, pairs: Mapping[str, tuple[str, str]]) -> pd.DataFrame:
    """A row for each named pair and setting."""
    rows = pd.DataFrame(
        {"comparison": name, "setting": setting} | saving(group, [pair]).as_row()
        for name, pair in pairs.items()
        for setting, group in costs.groupby("setting")
    )
    return rows.set_index(["comparison", "setting"])


def statistical_verdicts(costs: pd.DataFrame, often: float, by: Sequence[str] = ("setting",)) -> pd.DataFrame:
    """A row for each claim and group. A claim holds if its whole interval lies above its `threshold`.

    That is 0 for a saving. For the share of unbounded runs it is `often`, in percent.
    """
    rows = []
    for key, group in costs.groupby(list(by)):
        where = dict(zip(by, key, strict=True))
        share = {"claim": UNBOUNDED_CLAIM, "unit": "% of runs unbounded", "threshold": 100 * often}
        unbounded = group["network unbounded"]
        verdict = {"verdict": share_above(unbounded, often).verdict}
        rows.append(share | where | share_above(unbounded, 0).as_row() | verdict)
        for claim, pairs in COST_CLAIMS.items():
            saved = {"claim": claim, "unit": "% of the optimum saved", "threshold": 0}
            rows.append(saved | where | saving(group, pairs).as_row())
    return pd.DataFrame(rows)


def speed_verdicts(solves: pd.DataFrame) -> pd.DataFrame:
    """All races pooled; `speed.judge` takes each size apart. A stopped run counts as the limit."""
    seconds = solves.seconds.where(solves.status != "time_limit", solves.time_limit).clip(
        upper=solves.time_limit
    )
    times = solves.assign(seconds=seconds).pivot(index="race", columns="method", values="seconds")
    times = times.reindex(columns=list(RACERS))
    return pd.DataFrame(
        {"claim": claim, "setting": "default", "unit": "log2 of the speed-up", "threshold": 0}
        | mean_of(np.log2(times[worse] / times[better])).as_row()
        for claim, (better, worse) in SPEED_CLAIMS.items()
    )


def signed(value: float) -> str:
    """One decimal, or two significant digits if that is more: a small effect must not read as 0."""
    return (
        f"{value:+.1f}"
        if abs(value) >= 1
        else np.format_float_positional(value, 2, fractional=False, sign=True, trim="-")
    )


def _count(row: Any) -> int:
    """The unbounded runs behind a share."""
    return round(row.difference * row.replications / 100)


def _cell(row: Any) -> str:
    if row.claim == UNBOUNDED_CLAIM:
        return f"**{row.verdict}**: {_count(row)} of {row.replications} runs"
    interval = f"[{signed(row.low)}, {signed(row.high)}]"
    return f"**{row.verdict}**: {signed(row.difference)} {interval}, {row.replications} runs"


def short_table(verdicts: pd.DataFrame) -> pd.DataFrame:
    """One row a claim, with a column for each setting."""
    counted = verdicts.threshold.map("unbounded runs; often is over {:g}%".format)
    units = np.where(verdicts.claim == UNBOUNDED_CLAIM, counted, verdicts.unit)
    cells = verdicts.assign(unit=units, cell=list(map(_cell, verdicts.itertuples())))
    table = cells.groupby(["claim", "unit", "setting"], sort=False).cell.first()
    wide = table.unstack(sort=False).fillna("not measured").add_suffix(" setting")
    return wide.reset_index().rename(columns=str.capitalize).rename_axis(columns=None)


def draw(verdicts: pd.DataFrame, cells: pd.DataFrame, note: str) -> Figure:
    """Each claim's intervals, above the map of where the statistical claims hold."""
    claims = verdicts.groupby("claim", sort=False)
    figure = plt.figure(figsize=(12, 8), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False).flat
    top.suptitle("Means with 95% intervals; right of the line is in the claim's favour", weight="bold")
    for ax, (claim, rows) in zip(top.subplots(2, len(claims) // 2).flat, claims, strict=True):
        _intervals(ax, rows)
        ax.set_title(claim, size=11)
    bottom.suptitle("Where each claim holds; a cell shows the unbounded runs, or the % saved", weight="bold")
    groups = cells.groupby("claim", sort=False)
    for ax, (claim, rows) in zip(bottom.subplots(1, len(groups)), groups, strict=True):
        _map(ax, rows)
        ax.set_title(claim, size=11)
    patches = [Patch(color=shade, label=verdict) for verdict, shade in SHADES.items()]
    bottom.legend(handles=patches, loc="outside lower center", ncols=3, frameon=False)
    figure.supxlabel(textwrap.fill(note, 165), size=8)
    return figure


def _intervals(ax: Axes, rows: pd.DataFrame) -> None:
    ax.barh(rows.setting, rows.difference, height=0.6, color=list(rows.verdict.map(SHADES)))
    margins = [rows.difference - rows.low, rows.high - rows.difference]
    ax.errorbar(rows.difference, rows.setting, xerr=np.abs(margins), fmt="o", ms=3, color="black", capsize=3)
    ax.axvline(rows.threshold.iloc[0], color="black", lw=0.8)
    ax.use_sticky_edges = False
    ax.set(xlabel=rows.unit.iloc[0], ylim=(len(rows) - 0.3, -0.7))


def _map(ax: Axes, rows: pd.DataFrame) -> None:
    covariates, weights = sorted(set(rows.covariate)), sorted(set(rows.weight))
    for row in rows.itertuples():
        across, up = covariates.index(row.covariate), weights.index(row.weight)
        ax.bar(across, 1, width=1, bottom=up - 0.5, color=SHADES[row.verdict], edgecolor="white")
        text = (
            f"{_count(row)} of {row.replications}" if row.claim == UNBOUNDED_CLAIM else signed(row.difference)
        )
        ax.text(across, up, text, ha="center", va="center", size=8)
    ax.set_xticks(range(len(covariates)), [f"{value:g}" for value in covariates])
    ax.set_yticks(range(len(weights)), [f"{value:g}" for value in weights])
    ax.set(xlabel="query covariate (all three entries)", ylabel="CVaR weight ρ")
    ax.margins(0)
