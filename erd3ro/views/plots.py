"""Pictures of a problem and of a solve. Each draws on the given axes, or on new ones, and returns them."""

from __future__ import annotations

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.spatial.distance import cdist

from erd3ro.learning import ResidualModel
from erd3ro.solution import Solution

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#666666",
)
SMALLEST_GAP_SHOWN = 1e-9  # a closed gap has no place on a logarithmic axis


def as_text(label: object) -> str:
    """A user's label, kept from being read as mathematics."""
    return str(label).replace("$", r"\$")


def network_map(
    warehouses: pd.DataFrame, sites: pd.DataFrame, transport_cost: pd.DataFrame, ax: Axes | None = None
) -> Axes:
    """Places, each a row of two coordinates, and the routes between them with their unit costs."""
    ax = ax or plt.subplots(figsize=(6, 5), layout="constrained")[1]
    costs = transport_cost.loc[warehouses.index, sites.index].to_numpy()
    starts, ends = warehouses.to_numpy()[:, None, None], sites.to_numpy()[:, None]
    routes = starts + np.linspace(0, 1, 41)[:, None] * (ends - starts)  # warehouse, site, point, coordinate
    for (i, j), cost in np.ndenumerate(costs):
        colour, style = (BLUE, "-") if cost == costs[:, j].min() else (GREY, ":")
        ax.plot(*routes[i, j, [0, -1]].T, style, color=colour, zorder=1)
        others = np.delete(routes.reshape(costs.size, -1, 2), i * len(sites) + j, axis=0).reshape(-1, 2)
        spots = routes[i, j, 8:-5]  # the label goes where the route is furthest from the others
        spot = spots[cdist(spots, others).min(axis=1, initial=np.inf).argmax()]
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        ax.text(spot[0], spot[1], f"{cost:.3g}", color=colour, bbox=box, ha="center", va="center", size=8)
    for places, marker, colour, kind in (warehouses, "s", ORANGE, "warehouse"), (sites, "o", GREEN, "site"):
        ax.plot(*places.to_numpy().T, marker, ms=9, color=colour, label=kind, zorder=4)
        for name, place in places.iterrows():
            ax.annotate(as_text(name), tuple(place), xytext=(8, -4), textcoords="offset points")
    east, north = map(as_text, warehouses.columns)
    ax.set(xlabel=east, ylabel=north, title="Cost of shipping a unit (solid: each site's cheapest route)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1)
    ax.legend()
    return ax


def residuals(model: ResidualModel, outcome: str | int = 0, ax: Axes | None = None) -> Axes:
    """A model's errors against its fitted values. A bend shows a poor fit, and a fan a need for a `scale`.

    Parameters
    ----------
    model : ResidualModel
        A fitted model.
    outcome : str or int
        The column of Y, by name or position.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    summary = model.summary()
    names = list(summary.table.index)
    if outcome not in names and outcome not in range(len(names)):
        raise ValueError(f"There is no outcome {outcome!r}. Give a position, or one of {names}.")
    name = outcome if isinstance(outcome, str) else names[outcome]
    ax = ax or plt.subplots(figsize=(6, 3.5), layout="constrained")[1]
    ax.scatter(summary.fitted[name], summary.observed[name] - summary.fitted[name], s=10, color=BLUE)
    ax.axhline(0, color=GREY, lw=1)
    ax.set(xlabel=f"fitted {as_text(name)}", ylabel="observed − fitted", title="Residuals against the fit")
    return ax


def convergence(solutions: Mapping[str, Solution], by: str = "iteration", ax: Axes | None = None) -> Axes:
    """The relative gap between each solution's bounds, by "iteration" or by "seconds"."""
    if by not in ("iteration", "seconds"):
        raise ValueError(f'by must be "iteration" or "seconds", not {by!r}.')
    ax = ax or plt.subplots(figsize=(6, 4), layout="constrained")[1]
    for i, (name, solution) in enumerate(solutions.items()):
        history = solution.history
        gap = ((history.upper - history.lower) / history.upper.abs()).clip(lower=SMALLEST_GAP_SHOWN)
        label = as_text(name) + (" (stopped at its time limit)" if solution.status == "time_limit" else "")
        ax.plot(history[by], gap, marker="osD^v"[i % 5], ms=4, color=COLOURS[i % len(COLOURS)], label=label)
    ax.set(xlabel=by, xscale="log" if by == "seconds" else "linear", yscale="log")
    ax.set(ylabel="(upper bound − lower bound) / |upper bound|", title=f"The optimality gap, by {by}")
    ax.legend()
    return ax
