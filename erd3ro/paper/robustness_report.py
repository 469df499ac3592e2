"""The pictures of "When robustness pays", and its report."""

from __future__ import annotations

import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from erd3ro.paper.robustness_results import LETTERS, PLAIN, Results, order_name, quoted_gaps
from erd3ro.paper.robustness_tasks import FIXED, NO_RADIUS, ORDERS, TUNED, UNTUNED
from erd3ro.paper.study import markdown
from erd3ro.views.plots import BLUE, GREEN, GREY, ORANGE, RED, SKY

SHADES = {"OLS": (BLUE, SKY), "kernel": (RED, ORANGE)}  # with and without the radius, as in Figure 1
STYLES = {FIXED: (ORANGE, "s"), TUNED: (BLUE, "o"), UNTUNED: (GREEN, "D"), NO_RADIUS: (GREY, "x")}
APART = 0.2  # of a row, between the marks of two rules


def draw_taxes(results: Results) -> Figure:
    """What the fixed radius gains in each network, against the error of the price chosen without it."""
    taxes, radius = results.taxes(), results.parameters["radius"]
    figure, axes = plt.subplots(1, len(LETTERS), figsize=(11, 4), layout="constrained")
    for ax, name in zip(axes, LETTERS, strict=True):
        own = taxes.loc[name]
        ax.axhline(0, color="black", lw=0.8)
        ax.axvline(0, color="black", lw=0.8)
        for subsidised, dots in own.groupby("subsidised"):
            marker, side = ("^", "below") if subsidised else ("o", "above")
            label = f"fitted price {side} the turning price"
            ax.plot(dots.error, dots.gain, marker, color=SHADES[name][0], alpha=0.6, label=label)
        ax.legend()
        ax.set(
            title=name,
            xlabel="error of the fitted price (% of the best price)",
            ylabel="regret saved (% of the optimum)",
        )
    figure.suptitle(f"What a fixed radius of {radius:g} saves; each mark is a network's mean", weight="bold")
    return figure


def draw_network(results: Results, network: int) -> Figure:
    """Panels (b) and (c) of Figure 1, in a network that was searched for."""
    rows, gaps = results.networks[results.networks.network == network], results.taxes().gap
    figure, axes = plt.subplots(1, len(LETTERS), figsize=(11, 4.2), layout="constrained")
    for ax, name in zip(axes, LETTERS, strict=True):
        own, (robust, plain) = rows[rows.regressor == name], SHADES[name]
        ax.plot(own.n, own.plain / 1e6, "s--", color=plain, label="radius 0")
        ax.plot(own.n, own.robust / 1e6, "o-", color=robust, label=f"radius {results.parameters['radius']:g}")
        ax.plot(own.n, own["true optimum"] / 1e6, ":", color="black", label="true optimum")
        ax.set_title(
            f"{name}: saves {gaps[name, network]:.1f}% (the paper, quoted: {quoted_gaps()[name]:.1f}%)"
        )
        ax.set(xlabel="sample size n", ylabel="out-of-sample cost (millions)", xticks=own.n)
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3, frameon=False)
    among = results.networks.network.nunique()
    figure.suptitle(
        f"Searched for, and so no evidence: network {network}, the best of {among}", weight="bold"
    )
    return figure


def draw(results: Results) -> Figure:
    """The regret that each rule saves and how often its promise holds, with two panels for each order."""
    figure = plt.figure(figsize=(11, 9.5), layout="constrained")
    axes = figure.subplots(len(ORDERS), 2, sharex="col", sharey=True, width_ratios=[3, 2])
    cases, summary = list(results.rules.case.unique()), results.summary()
    for (left, right), order in zip(axes, ORDERS, strict=True):
        for place, (rule, (colour, marker)) in enumerate(STYLES.items()):
            own = summary.loc[PLAIN if rule == NO_RADIUS else (rule, order)].loc[cases]
            heights = np.arange(len(cases)) + APART * (place - 1.5)
            style = {"color": colour, "fmt": marker, "ms": 4.5, "label": results.name(rule)}
            _intervals(right, heights, own[["coverage", "coverage low", "coverage high"]].to_numpy(), style)
            if rule != NO_RADIUS:
                _intervals(left, heights, own[["difference", "low", "high"]].to_numpy(), style)
        left.axvline(0, color="black", lw=0.8)
        left.set_title(f"At {order_name(order)}: regret saved over no radius")
        right.set_title(f"At {order_name(order)}: the promise held")
    for ax in axes.flat:
        for row in range(0, len(cases), 2):
            ax.axhspan(row - 0.5, row + 0.5, color="#F0F0F0", zorder=0)
    axes[0, 0].set_yticks(range(len(cases)), cases)
    axes[0, 0].set(ylim=(len(cases) - 0.5, -0.5))
    axes[-1, 0].set_xscale("symlog", linthresh=1)
    axes[-1, 0].xaxis.set_major_formatter("{x:g}")
    axes[-1, 0].set_xlabel("% of the true optimum (logarithmic beyond ±1)")
    axes[-1, 1].set_xlabel("% of histories")
    figure.legend(*axes[0, 1].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle("When robustness pays: means with 95% intervals", weight="bold")
    figure.supxlabel(textwrap.fill(results.note(), 160), size=8)
    return figure


def write(results: Results, folder: Path) -> None:
    """robustness.md, with its summary as CSV and its picture."""
    coverage = results.by_case("coverage").round().astype(int)
    coverage.columns = [", ".join(filter(None, names)) for names in coverage]
    radius = results.parameters["radius"]
    tables = {
        **{f"Regret at {order_name(order)}": results.short_table(order) for order in ORDERS},
        "How often the promise held (%)": coverage.reset_index(),
        f"Figure 1 in other networks, at radius {radius:g}": results.pictures()
        .round(1)
        .reset_index(names="event"),
    }
    report = [
        "# When robustness pays\n",
        "This is our own extension, and no claim of the paper's. Regret is in percent of the true optimum. "
        f"A saving is a mean paired difference, with its 95% interval. {results.note()}\n",
        *(f"## {title}\n\n{markdown(table)}" for title, table in tables.items()),
    ]
    (folder / "robustness.md").write_text("\n".join(report), encoding="utf-8")
    results.summary().round(4).to_csv(folder / "robustness.csv")
    figure = draw(results)
    figure.savefig(folder / "robustness.png", dpi=130)
    plt.close(figure)


def _intervals(ax: Axes, heights: np.ndarray, rows: np.ndarray, style: dict) -> None:
    middle, low, high = rows.T
    ax.errorbar(middle, heights, xerr=np.abs([middle - low, high - middle]), lw=1.2, **style)
