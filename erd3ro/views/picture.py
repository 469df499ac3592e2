"""The panel's figure: the cost against one decision, and the spread of the outcomes and of the cost."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from erd3ro.analysis.scoring import scenario_costs, scenarios_at
from erd3ro.display import counted, listed, number, shortened
from erd3ro.engine.instance.alignment import align
from erd3ro.engine.recourse.sharing import one_call
from erd3ro.learning import NoPrediction, ResidualModel
from erd3ro.problems.problem import TwoStageProblem
from erd3ro.solution import Solution
from erd3ro.solve import solve
from erd3ro.views.plots import BLUE, GREY, RED, SKY, as_text

POINTS, MOST_RUNGS, MOST_OUTCOMES, MOST_TICKS = 17, 33, 10, 500
SIZE, DOTS_PER_INCH = (10, 3.2), 110


@dataclass(frozen=True)
class Picture:
    """What is drawn for one solution. `curve` is indexed by the values of the decision `along`."""

    curve: pd.Series
    along: str
    held: list[str]  # the decisions that stay as chosen along the curve
    past: np.ndarray  # that decision's values in the history
    chosen: tuple[float, float]
    outcomes: pd.DataFrame
    values: np.ndarray  # the objective in each scenario
    probabilities: np.ndarray
    objective: str

    @classmethod
    def of(
        cls,
        problem: TwoStageProblem,
        model: ResidualModel,
        x: Any,
        options: dict[str, Any],
        solution: Solution,
        along: int,
    ) -> Picture:
        driving = align(problem, model.forecast(x))[0].tolist()
        past = model.observations.decisions[:, driving.index(along)] if along in driving else np.empty(0)
        scenarios, sign = scenarios_at(problem, model, x, solution), -1 if problem.maximize else 1
        return cls(
            curve=cost_curve(problem, model, x, options, solution, along, past),
            along=problem.names[along],
            held=[problem.names[i] for i in problem.influence if i != along],
            past=past,
            chosen=(solution.decisions.iloc[along], solution.objective),
            outcomes=pd.DataFrame(scenarios, columns=problem.uncertain_names),
            values=sign * scenario_costs(problem, solution, scenarios),
            probabilities=model.probabilities_,
            objective="objective" if problem.maximize else "cost",
        )

    def png(self, title: str = "") -> bytes:
        figure = Figure(
            SIZE, DOTS_PER_INCH, layout="constrained"
        )  # not pyplot's, which a notebook would show
        axes = figure.subplots(1, 3, width_ratios=[3, 2, 2])
        self._draw_curve(axes[0])
        self._draw_outcomes(axes[1])
        self._draw_histogram(axes[2], self.values, f"total {self.objective}")
        axes[2].set_title(f"The {self.objective} in each scenario", size=11)
        for ax in axes:
            ax.tick_params(labelsize=9)
            ax.spines[["top", "right"]].set_visible(False)
        if title:
            figure.suptitle(as_text(title), weight="bold", size=11)
        figure.savefig(image := BytesIO(), format="png", dpi=DOTS_PER_INCH)
        return image.getvalue()

    def _draw_curve(self, ax: Axes) -> None:
        ax.plot(self.curve, ".-", color=BLUE, ms=4)
        ax.plot(*self.chosen, "o", color=RED, label="chosen")
        if len(self.past):
            ticks = np.unique(np.quantile(self.past, np.linspace(0, 1, MOST_TICKS), method="nearest"))
            on_the_axis: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "color": GREY, "alpha": 0.5}
            ax.plot(ticks, np.full(len(ticks), 0.02), "|", label="in the history", **on_the_axis)
        ax.margins(y=0.12)
        held = f", with {_label(listed(self.held, 2))} as chosen" if self.held else ""
        ax.set(xlabel=_label(self.along) + held, ylabel=self.objective)
        ax.set_title(f"The best {self.objective} at each {_label(self.along, 16)}", size=11)
        ax.legend(fontsize=9)

    def _draw_outcomes(self, ax: Axes) -> None:
        shown, count = self.outcomes.iloc[:, :MOST_OUTCOMES], self.outcomes.shape[1]
        if count == 1:
            self._draw_histogram(ax, shown.iloc[:, 0].to_numpy(), _label(shown.columns[0]))
        else:
            weights: dict[str, Any] = {"weights": self.probabilities, "method": "inverted_cdf"}
            low, first, median, third, high = np.quantile(shown, [0.05, 0.25, 0.5, 0.75, 0.95], 0, **weights)
            rows = np.arange(shown.shape[1])
            ax.hlines(rows, low, high, color=BLUE, lw=1)
            ax.hlines(rows, first, third, color=SKY, lw=7)
            ax.plot(median, rows, "|", color="black", ms=9)
            ax.set_yticks(rows, [_label(name, 18) for name in shown.columns])
            ax.set(xlabel="median; middle 50% and 90%", ylim=(len(rows) - 0.5, -0.5))
            ax.xaxis.set_major_locator(MaxNLocator(4))
        some = f"{MOST_OUTCOMES} of {count:,} outcomes" if count > MOST_OUTCOMES else "Outcomes"
        ax.set_title(f"{some} in {counted(len(shown), 'scenario')}", size=11)

    def _draw_histogram(self, ax: Axes, values: np.ndarray, label: str) -> None:
        low, high, mean = values.min(), values.max(), self.probabilities @ values
        margin = 0.1 * (abs(mean) or 1) if np.isclose(low, high, rtol=1e-9, atol=0) else 0
        ax.hist(values, 20, range=(low - margin, high + margin), weights=self.probabilities, color=SKY)
        ax.axvline(mean, color="black", lw=1, label=f"mean {number(mean, 4)}")
        ax.set(xlabel=label, ylabel="probability")
        ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.margins(y=0.2)
        ax.legend(fontsize=9, framealpha=1)


@one_call()
def cost_curve(
    problem: TwoStageProblem,
    model: ResidualModel,
    x: Any,
    options: dict[str, Any],
    solution: Solution,
    along: int,
    past: np.ndarray,
) -> pd.Series:
    """The objective with the decision `along` held at each of some values; NaN where there is no solution.

    The other influencing decisions stay as in `solution`, which keeps each solve convex and quick. The rest
    are chosen afresh. All the solves share one time limit, and those that it stops are left out.
    """
    z = solution.decisions.to_numpy()
    held, curve = {i: z[i] for i in problem.influence}, {z[along]: solution.objective}
    deadline = time.perf_counter() + (options["time_limit"] or np.inf)
    for value in _coarse_first(_values(problem, along, z[along], past)):
        if (left := deadline - time.perf_counter()) <= 0:
            break
        options, found = dict(options, time_limit=left if left < np.inf else None), None
        with suppress(NoPrediction):
            found = solve(problem.fixed(held | {along: value}), model, x, **options, progress=False)
        if found is None or found.status != "time_limit":
            curve.setdefault(value, np.nan if found is None or found.z is None else found.objective)
    return pd.Series(curve).sort_index()


def _values(problem: TwoStageProblem, i: int, chosen: float, past: np.ndarray) -> np.ndarray:
    if i in problem.ladders:
        return np.unique(np.quantile(problem.rungs(i), np.linspace(0, 1, MOST_RUNGS), method="nearest"))
    # A bound that is missing, or far beyond anything of interest, gives way to the history and the choice.
    known = np.append(past, chosen)
    reach = max(np.ptp(known), abs(chosen)) or 1
    low, high = (
        bound if abs(bound - end) <= 10 * reach else end + side * reach
        for bound, end, side in ((problem.lower[i], known.min(), -1), (problem.upper[i], known.max(), 1))
    )
    values = np.linspace(low, high, POINTS).clip(problem.lower[i], problem.upper[i])
    if problem.integer[i]:
        values = values.round().clip(np.ceil(problem.lower[i]), np.floor(problem.upper[i]))
    return np.unique(values)


def _coarse_first(values: np.ndarray) -> list[float]:
    """The ends, then the middle, then the quarters, so that a curve cut short still spans its axis."""
    order = sorted(range(len(values)), key=lambda k: -(k & -k) if 0 < k < len(values) - 1 else -np.inf)
    return values[order].tolist()


def _label(name: str, longest: int = 40) -> str:
    text = shortened(name)
    return as_text(text if len(text) <= longest else text[: longest - 1] + "…")
