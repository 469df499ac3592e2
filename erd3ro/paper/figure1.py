"""The paper's Figure 1: each model's out-of-sample cost against the sample size."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from erd3ro.paper import published
from erd3ro.paper.case_study import Setting
from erd3ro.paper.replications import redraw_history
from erd3ro.paper.study import ball_of, describe_tuning, setting_of, succeeded
from erd3ro.paper.verdicts import mean_of
from erd3ro.runs import Run
from erd3ro.views.plots import BLUE, GREEN, GREY, ORANGE, RED, SKY

STYLES = {
    "ER-D3RO-O": (BLUE, "D-"),
    "ER-DD-SAA-O": (SKY, "s--"),
    "ER-D3RO-K": (RED, "o-"),
    "ER-DD-SAA-K": (ORANGE, "^--"),
    "ER-DRO-O/K": (GREY, "v-"),
    "FI-DD-SAA": (GREEN, "x"),
    "true optimum": ("black", ":"),
}
ABSENT = 0.25  # a gap under this share of the paper's is called absent
PANELS = {
    "(a) All models": list(STYLES),
    "(b) OLS": ["ER-D3RO-O", "ER-DD-SAA-O", "true optimum"],
    "(c) Kernel": ["ER-D3RO-K", "ER-DD-SAA-K", "true optimum"],
}


def measure(
    run: Run,
    sizes: Sequence[int],
    setting: Setting,
    *,
    seed: int,
    replications: int,
    radii: Sequence[float],
    subset: int | None,
    order: float = 1,
    norm: float = 1,
) -> pd.DataFrame:
    """One row a history, with each model's out-of-sample cost and the radii chosen."""
    tasks = [{"n": n, "seed": (seed, r)} for n in sorted(set(sizes)) for r in range(replications)]
    decide = partial(redraw_history, setting=setting, radii=radii, subset=subset, order=order, norm=norm)
    outcomes = succeeded(run.map(decide, tasks, title="Deciding on each history"))
    return pd.DataFrame({"n": o.task["n"], "replication": o.task["seed"][1], **o.value} for o in outcomes)


def summarize(costs: pd.DataFrame) -> pd.DataFrame:
    """Each series' mean and 95% interval at each size, then the paper's points."""
    ours = pd.DataFrame(
        {"source": "measured", "series": series, "n": n, **mean_of(group[series])._asdict()}
        for series in STYLES
        for n, group in costs.groupby("n")
    ).rename(columns={"mean": "cost"})
    quoted = published.FIGURE1.unstack().rename("cost").reset_index().assign(source="quoted", replications=5)
    return pd.concat([ours, quoted], ignore_index=True)


def robustness_gaps(curves: pd.DataFrame) -> pd.DataFrame:
    """What ER-D3RO saves over ER-DD-SAA, in percent of the latter's mean cost, by source and regressor."""
    means = curves.pivot_table(index="source", columns="series", values="cost")
    pairs = {"OLS": ("ER-D3RO-O", "ER-DD-SAA-O"), "kernel": ("ER-D3RO-K", "ER-DD-SAA-K")}
    return pd.DataFrame(
        {
            name: 100 * (means[plain] - means[robust]) / means[plain].abs()
            for name, (robust, plain) in pairs.items()
        }
    )


def gap_is_absent(curves: pd.DataFrame) -> bool:
    gaps = robustness_gaps(curves)
    return bool((gaps.loc["measured"] < ABSENT * gaps.loc["quoted"]).all())


def caption(curves: pd.DataFrame) -> str:
    ours, theirs = (robustness_gaps(curves).loc[source] for source in ("measured", "quoted"))
    return (
        "The paper's gap between ER-D³RO and ER-DD-SAA is absent here. "
        * gap_is_absent(curves)
        + f"The radius saves {ours.OLS:.1f}% with OLS and {ours.kernel:.1f}% with the kernel, "
        f"against the paper's {theirs.OLS:.1f}% and {theirs.kernel:.1f}% (quoted)."
    )


def describe(parameters: Mapping[str, Any]) -> str:
    """The note under the figure, from its notebook's parameters."""
    return (
        f"Profile {parameters['profile']}, seed {parameters['seed']}: {setting_of(parameters)}; "
        f"{parameters['replications']} replications; "
        f"{describe_tuning(parameters['radii'], parameters['subset'], ball_of(parameters))}. "
        "An unbounded run counts as 0."
    )


def draw(curves: pd.DataFrame, note: str) -> Figure:
    """Our three panels above the paper's."""
    figure = plt.figure(figsize=(11, 7.6), layout="constrained")
    titles = {
        "measured": "Out-of-sample cost measured here: mean and 95% interval (lower is better)",
        "quoted": "Quoted from the paper, whose world and settings are not known",
    }
    for row, (source, title) in zip(figure.subfigures(2, 1, squeeze=False).flat, titles.items(), strict=True):
        row.suptitle(title, weight="bold")
        axes = row.subplots(1, len(PANELS))
        for ax, (panel, names) in zip(axes, PANELS.items(), strict=True):
            _panel(ax, curves[(curves.source == source) & curves.series.isin(names)])
            ax.set_title(panel)
        axes[0].set_ylabel("out-of-sample cost (millions)")
        row.legend(handles=axes[0].lines, loc="outside right center", frameon=False)
    figure.supxlabel(f"{textwrap.fill(caption(curves), 125)}\n{textwrap.fill(note, 125)}", size=10)
    return figure


def save(figure: Figure, out: Path) -> None:
    figure.savefig(out / "figure1.png", dpi=150)
    figure.savefig(out / "figure1.pdf", metadata={"CreationDate": None})


def _panel(ax: Axes, curves: pd.DataFrame) -> None:
    for series, (colour, style) in STYLES.items():
        curve = curves[curves.series == series]
        if len(curve):
            size = 9 if "D3" in series else 5  # a robust model shows behind its twin where they coincide
            ax.plot(curve.n, curve.cost / 1e6, style, color=colour, ms=size, label=series.replace("D3", "D³"))
            ax.fill_between(curve.n, curve.low / 1e6, curve.high / 1e6, color=colour, alpha=0.15, lw=0)
    ax.set(xlabel="sample size n", xticks=curves.n.unique())
    ax.ticklabel_format(axis="y", useOffset=False)
