"""Draw the picture of docs/methods.md from a real solve: `python docs/images/lifted_bound.py`."""

from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import erd3ro as er
from erd3ro.engine.lifted import one_price
from erd3ro.engine.lifted.envelope import value
from erd3ro.views.plots import GREEN, RED, SKY

LOWEST_PRICE, HIGHEST_PRICE, RADIUS = 100, 300, 5


class Round(NamedTuple):
    """What the method knows after one round."""

    price: float  # that was held
    bounds: np.ndarray  # the envelope at each of the drawn prices, and NaN at those ruled out
    lower_bound: float
    best_cost: float


def example() -> tuple[er.TwoStageProblem, er.ResidualModel]:
    """One warehouse that holds 450 units and one site, with a kernel fitted to 40 weeks."""
    rng = np.random.default_rng(0)
    prices = rng.uniform(LOWEST_PRICE, HIGHEST_PRICE, 40)
    demand = 1000 - 3 * prices + rng.normal(0, 40, 40)
    problem = er.shipment_pricing([[10]], price_bounds=(LOWEST_PRICE, HIGHEST_PRICE))
    model = er.ResidualModel(er.KernelRegression(bandwidth=20)).fit(None, prices, demand)
    return problem.constrained({"stock": 1}, upper=450), model


def watch(problem: er.TwoStageProblem, model: er.ResidualModel, prices: np.ndarray) -> list[Round]:
    """Solve by the lifted method, and read its envelope at these prices after each round."""
    rounds = []

    class Watched(one_price._Walk):
        def lowest_bound(self) -> float:
            envelope, scaled = self.envelope, prices / self.path.unit
            inside = (envelope.left <= scaled[:, None]) & (scaled[:, None] <= envelope.right)
            heights = value(envelope.quadratics[inside.argmax(axis=1)], scaled) * self.progress.instance.money
            bounds = np.where(inside.any(axis=1), heights, np.nan)
            rounds.append(Round(self.t * self.path.unit, bounds, super().lowest_bound(), self.progress.cost))
            return rounds[-1].lower_bound

    with patch.object(one_price, "_Walk", Watched):
        er.solve(problem, model, radius=RADIUS, method="lifted")
    return rounds


def least_cost(problem: er.TwoStageProblem, model: er.ResidualModel, price: float) -> float:
    """With the price fixed and the best stock for it. The method itself never computes this curve."""
    return er.solve(problem.fixed({"price": price}), model, radius=RADIUS).cost


def draw() -> Figure:
    """A panel for each round. Those after the first zoom in on the prices that the first left open."""
    problem, model = example()
    prices = np.linspace(LOWEST_PRICE, HIGHEST_PRICE, 1601)
    rounds, costs = watch(problem, model, prices), np.array([least_cost(problem, model, p) for p in prices])
    left_open = prices[np.isfinite(rounds[1].bounds)]
    zoom = (left_open.min() <= prices) & (prices <= left_open.max())

    figure, axes = plt.subplots(1, len(rounds), figsize=(11, 4.2), layout="constrained")
    axes[0].axvspan(left_open.min(), left_open.max(), color="0.9")
    for number, (ax, step) in enumerate(zip(axes, rounds, strict=True), start=1):
        shown = zoom | (number == 1)
        at, held = prices[shown], least_cost(problem, model, step.price)
        ax.plot(at, step.bounds[shown] / 1000, color=SKY, lw=3.5, label="envelope of the lower bounds")
        ax.plot(at, costs[shown] / 1000, color="black", lw=1, label="least cost at each price")
        ax.plot(step.price, held / 1000, "o", color=RED, ms=8, label="price held in this round")
        ax.axhline(step.best_cost / 1000, color=GREEN, ls="--", lw=1, label="best cost so far")
        gap = max(step.best_cost - step.lower_bound, 0) / abs(step.best_cost)
        view = "" if number == 1 else ", zoomed in"
        ax.set(title=f"Round {number}{view}: gap {gap:.1%}", xlabel="price (money a unit)")
    for ax in axes[2:]:
        ax.sharey(axes[1])
    axes[0].set_ylabel("cost (thousands; a profit is negative)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle("Solving at one price bounds the cost at every price", weight="bold")
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).with_suffix(".png"), dpi=110)
