"""The paper's two claims about speed, judged for each regressor and sample size."""

from __future__ import annotations

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from erd3ro.paper.verdicts import mean_of
from erd3ro.views.plots import BLUE, GREEN, GREY, RED

# Each claim as (said to be quicker, said to be slower).
CLAIMS = {
    "Benders is quicker than the direct solve": ("benders", "extensive"),
    "Multi-cut beats single-cut": ("benders", "benders-single"),
}
ONE_WORLD, FRESH_WORLDS = "In Table 1's world", "In a fresh world each time"
UNKNOWN = "not measured"
STYLES = {"OLS": (BLUE, "o"), "kernel": (RED, "s"), "network": (GREEN, "D")}
COLUMNS = ["claim", "world", "regressor", "n", "speed_up", "low", "high", "wins", "replications", "verdict"]


def judge(solves: pd.DataFrame, world: str = ONE_WORLD) -> pd.DataFrame:
    """A row for each claim, regressor and size, from timed solves: Table 1's, or the races.

    `speed_up` is the geometric mean of the time ratios on the same histories, with its 95% interval. A
    stopped run counts as long as it ran, which can only pull a ratio toward 1, and two stopped runs tie.
    """
    ran = solves[solves.status != "failed"].rename(columns={"race": "replication"})
    history = ["regressor", "n", "replication"]
    rows = []
    for claim, (quicker, slower) in CLAIMS.items():
        ours, theirs = (ran[ran.method == method] for method in (quicker, slower))
        pairs = ours.merge(theirs, on=history, suffixes=("", "_rival")).set_index(history)
        both_stopped = (pairs.status == "time_limit") & (pairs.status_rival == "time_limit")
        ratios = (pairs.seconds_rival / pairs.seconds).mask(both_stopped, 1)
        for (regressor, n), group in ratios.groupby(["regressor", "n"]):
            estimate = mean_of(np.log(group))
            interval, wins = np.exp([estimate.mean, estimate.low, estimate.high]), (group > 1).sum()
            rows.append((claim, world, regressor, n, *interval, wins, len(group), estimate.verdict))
    return pd.DataFrame(rows, columns=COLUMNS)


def in_words(sizes: pd.DataFrame) -> str:
    """One claim's verdicts for one regressor, with neighbouring sizes of the same verdict taken together."""
    parts = []
    for verdict, run in itertools.groupby(sizes.sort_values("n").itertuples(), lambda row: row.verdict):
        rows = pd.DataFrame(run)
        span = " to ".join(f"{n:,}" for n in sorted({rows.n.min(), rows.n.max()}))
        parts.append(f"**{verdict}** at n = {span} ({rows.wins.sum()} of {rows.replications.sum()})")
    return "; ".join(parts)


def short_table(verdicts: pd.DataFrame) -> pd.DataFrame:
    """A row for each claim and regressor, and a column for each kind of world."""
    groups = verdicts.groupby(["claim", "regressor", "world"])
    cells = pd.Series({key: in_words(sizes) for key, sizes in groups}).unstack(fill_value=UNKNOWN)
    cells = cells.reindex(columns=[ONE_WORLD, FRESH_WORLDS], fill_value=UNKNOWN)
    return cells.rename_axis(["Claim", "Regressor"]).reset_index()


def draw(verdicts: pd.DataFrame) -> Figure:
    """Each claim's speed-up against the sample size."""
    figure, axes = plt.subplots(1, len(CLAIMS), figsize=(11, 4.4), sharey=True, layout="constrained")
    ratios = ("direct solve's time ÷ multi-cut's", "single-cut's time ÷ multi-cut's")
    for ax, claim, ratio in zip(axes, CLAIMS, ratios, strict=True):
        _panel(ax, verdicts[verdicts.claim == claim])
        ax.set(title=claim, xlabel="sample size n", ylabel=ratio)
        ax.set_xticks(verdicts.n.unique(), map(str, verdicts.n.unique()), size=8)
        ax.set_xticks([], minor=True)
    axes[0].yaxis.set_major_formatter(lambda value, _: f"{value:g}" if value >= 1 else f"1/{1 / value:g}")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle("Geometric means with 95% intervals; above 1 is in the claim's favour", weight="bold")
    return figure


def _panel(ax: Axes, verdicts: pd.DataFrame) -> None:
    for (regressor, world), rows in verdicts.groupby(["regressor", "world"]):
        (colour, marker), fresh = STYLES[regressor], world == FRESH_WORLDS
        beside = 1 + 0.03 * list(STYLES).index(regressor) - 0.1 * fresh  # so that no bar hides another
        ax.errorbar(
            beside * rows.n,
            rows.speed_up,
            [rows.speed_up - rows.low, rows.high - rows.speed_up],
            color=colour,
            marker=marker,
            mfc="white" if fresh else colour,
            ls="" if fresh else "-",
            capsize=2,
            label=f"{regressor}, {world[0].lower()}{world[1:]}",
        )
    ax.axhline(1, color=GREY, lw=0.8)
    ax.set_xscale("log")
    ax.set_yscale("log", base=2)
