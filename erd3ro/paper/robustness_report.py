"""The pictures of "When robustness pays", and its report."""

from __future__ import annotations

import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from erd3ro.paper.robustness_results import LETTERS, PLAIN, Results, order_name, quoted_gaps
from erd3ro.paper.robustness_tasks import FIXED, ORDERS, TUNED, UNTUNED
from erd3ro.paper.study import markdown
from erd3ro.views.plots import BLUE, GREEN, ORANGE, RED, SKY

SHADES = {"OLS": (BLUE, SKY), "kernel": (RED, ORANGE)}  # with and without the radius, as in Figure 1
STYLES = {FIXED: (ORANGE, "s"), UNTUNED: (GREEN, "D")}  # the paper's kind of radius, and our rule of thumb
APART = 0.3  # of a row, between the marks of two rules


def draw_taxes(results: Results) -> Figure:
    """What the fixed radius saves in each world, against the error of the price chosen without it."""
    taxes, radius, alike = results.taxes(), results.parameters["radius"], results.most_alike()
    figure, axes = plt.subplots(1, len(LETTERS), figsize=(11, 4.4), layout="constrained")
    for ax, name in zip(axes, LETTERS, strict=True):
        own = taxes.loc[name]
        ax.axhline(0, color="black", lw=0.8)
        ax.axvline(0, color="black", lw=0.8)
        for subsidised, dots in own.groupby("subsidised"):
            marker, side = ("^", "below") if subsidised else ("o", "above")
            label = f"chosen price {side} the turning price"
            ax.plot(dots.error, dots.gain, marker, color=SHADES[name][0], alpha=0.6, label=label)
        ringed = own.error[alike], own.gain[alike]
        ax.plot(*ringed, "o", ms=13, mfc="none", color="black", label=f"world {alike}")
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, frameon=False)
        ax.set(
            title=name,
            xlabel="error of the price chosen with no radius (% of the best price)",
            ylabel="cost saved (% of the true optimum)",
        )
    figure.suptitle(f"What a fixed radius of {radius:g} saves; each mark is one world", weight="bold")
    return figure


def draw_network(results: Results, network: int) -> Figure:
    """Panels (b) and (c) of Figure 1, in the world whose seed is `network`."""
    rows, taxes = results.networks[results.networks.network == network], results.taxes()
    figure, axes = plt.subplots(1, len(LETTERS), figsize=(11, 4.4), layout="constrained")
    for ax, name in zip(axes, LETTERS, strict=True):
        own, (robust, plain), saved = rows[rows.regressor == name], SHADES[name], taxes.loc[name, network]
        ax.plot(own.n, own.plain / 1e6, "s--", color=plain, label="no radius")
        ax.plot(own.n, own.robust / 1e6, "o-", color=robust, label=f"radius {results.parameters['radius']:g}")
        ax.plot(own.n, own["true optimum"] / 1e6, ":", color="black", label="true optimum")
        ax.set_title(
            f"{name}: the radius saves {saved.gain:.1f}% of the true optimum,\nor {saved.gap:.1f}% of the "
            f"cost with no radius (the paper, quoted: {quoted_gaps()[name]:.1f}%)",
            size=10.5,
        )
        ax.set(xlabel="sample size n", ylabel="out-of-sample cost (millions)", xticks=own.n)
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3, frameon=False)
    among = results.networks.network.nunique()
    figure.suptitle(f"Figure 1 in world {network}, picked from {among} worlds and not typical", weight="bold")
    return figure


def draw(results: Results, order: float = np.inf) -> Figure:
    """The regret that a tuned fixed radius and untuned standard errors save in each case, at one order."""
    figure, ax = plt.subplots(figsize=(9, 5), layout="constrained")
    cases = list(results.rules.case.unique())
    for place, (rule, (colour, marker)) in enumerate(STYLES.items()):
        saved = results.savings((rule, order)).loc[cases]
        heights = np.arange(len(cases)) + APART * (place - 0.5)
        errors = np.abs([saved.difference - saved.low, saved.high - saved.difference])
        ax.errorbar(
            saved.difference, heights, xerr=errors, color=colour, fmt=marker, label=_title(results, rule)
        )
    for row in range(0, len(cases), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="#F0F0F0", zorder=0)
    ax.axvline(0, color="black", lw=0.8)
    ax.set_yticks(range(len(cases)), cases)
    ax.set(ylim=(len(cases) - 0.5, -0.5), xlabel="regret saved (% of the true optimum); right of 0 is better")
    ax.legend(loc="best")
    figure.suptitle(f"What a radius saves at {order_name(order)}: means with 95% intervals", weight="bold")
    figure.supxlabel(textwrap.fill(results.note(), 140), size=8)
    return figure


def worlds_table(results: Results) -> pd.DataFrame:
    """In how many worlds the fixed radius gains anything, and in how many it gains clearly."""
    names = {f"the radius helps {name}": f"some gain with {name}" for name in LETTERS}
    rows = {
        names.get(event, event.replace("a gap", "a clear gain")): {
            "Worlds": f"{row.networks:.0f} of {row.of:.0f}",
            "Share, with its 95% interval": f"{row.percent:.0f}% [{row.low:.0f}, {row.high:.0f}]",
        }
        for event, row in results.pictures().iterrows()
    }
    return pd.DataFrame.from_dict(rows, "index").reset_index(names="The radius brings")


def coverage_table(results: Results, order: float) -> pd.DataFrame:
    """The percentage of histories in which each rule's promise held."""
    coverage = results.summary().coverage
    rules = {"No radius": PLAIN} | {_title(results, rule): (rule, order) for rule in (FIXED, TUNED, UNTUNED)}
    table = pd.DataFrame({title: coverage[rule] for title, rule in rules.items()})
    return table.loc[results.rules.case.unique()].round().astype(int).reset_index(names="Case")


def write(results: Results, folder: Path) -> None:
    """robustness.md, with its summary as CSV and its picture."""
    tables = {
        **{f"Regret at {order_name(order)}": results.short_table(order) for order in ORDERS},
        **{
            f"How often the promise held at {order_name(order)} (%)": coverage_table(results, order)
            for order in ORDERS
        },
        f"Figure 1 in other worlds, at radius {results.parameters['radius']:g}": worlds_table(results),
    }
    report = [
        "# When robustness pays\n",
        "This is our own extension, and no claim of the paper's. Regret is in percent of the true optimum. "
        f"A saving is a mean paired difference, with its 95% interval. {results.note()}\n",
        *(f"## {title}\n\n{markdown(table)}" for title, table in tables.items()),
        "A gain is clear if it is at least a quarter of the one in the paper's Figure 1.\n",
    ]
    (folder / "robustness.md").write_text("\n".join(report), encoding="utf-8")
    results.summary().round(4).to_csv(folder / "robustness.csv")
    figure = draw(results)
    figure.savefig(folder / "robustness.png", dpi=130)
    plt.close(figure)


def _title(results: Results, rule: str) -> str:
    untuned = f"{results.parameters['multiple']:g} standard errors"
    return {FIXED: "A tuned fixed radius", TUNED: "Tuned standard errors", UNTUNED: untuned}[rule]
