"""The report's pictures of one market in one situation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, ScalarFormatter

from erd3ro.planning.effort import MANY_SITES
from erd3ro.planning.study import Outcome, Radius, Study
from erd3ro.problems.ball import StandardErrors
from erd3ro.views.plots import BLUE, GREY, ORANGE, RED, as_text

MOST_POINTS = 800
VISIBLE = 0.02  # of a chart's height: a band that is nowhere wider is drawn as a line
DOTS: dict[str, Any] = {"s": 9, "color": GREY, "alpha": 0.4, "linewidths": 0}


def market_figures(study: Study, x: np.ndarray, outcome: Outcome) -> dict[str, Figure]:
    steps = 3 if len(study.market.sites) > MANY_SITES else 10  # solves on each side of the plan's price
    chosen = outcome.decisions.to_numpy()[: study.market.prices.shape[1]]
    low, high = study.problem.lower[: len(chosen)], study.problem.upper[: len(chosen)]

    def prices(count: int) -> np.ndarray:
        return np.unique(
            np.vstack([np.linspace(low, chosen, count + 1), np.linspace(chosen, high, count + 1)]), axis=0
        )

    figures = {
        caption: Figure(figsize=(9.5, 3.2), layout="constrained")
        for caption in ("Fit", "Residuals", "Profit")
    }
    demand, fit = figures["Fit"].subplots(1, 2)
    _demand(demand, study, x, prices(60))
    _held_out(fit, study)
    _residuals(figures["Residuals"], study)
    profit = figures["Profit"].subplots()
    _profit(profit, study.profit_curve(x, prices(steps), outcome))
    for ax in demand, profit:
        ax.axvline(chosen.mean(), color=RED, linestyle="--", label="the plan")
        ax.set_xlabel(_price_label(study))
        ax.legend(fontsize=8)
    figures["Radius"] = Figure(figsize=(9.5, 2.9), layout="constrained")
    _radius(figures["Radius"], study, x, outcome)
    for figure in figures.values():
        _shorten_ticks(figure)
    return figures


def _shorten_ticks(figure: Figure) -> None:
    """200k for 200000, so that neighbouring ticks do not run together."""
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        if (
            isinstance(axis.get_major_formatter(), ScalarFormatter)
            and np.abs(axis.get_view_interval()).max() > 1e4
        ):
            axis.set_major_formatter(EngFormatter(sep=""))


def _price_label(study: Study) -> str:
    return "price" if study.market.prices.shape[1] == 1 else "mean price of the sites"


def _demand_label(study: Study) -> str:
    sites = study.market.sites
    return f"{as_text(sites[0][:30])} (units)" if len(sites) == 1 else "all sites (units)"


def _demand(ax: Axes, study: Study, x: np.ndarray, prices: np.ndarray) -> None:
    market, rows = study.market, study.market.sample(MOST_POINTS)
    ax.scatter(
        market.prices.iloc[rows].mean(axis=1), market.demand.iloc[rows].sum(axis=1), label="past", **DOTS
    )
    low, median, high = (edge.sum(axis=1) for edge in study.demand_band(np.tile(x, (len(prices), 1)), prices))
    ax.plot(prices.mean(axis=1), median, color=BLUE, label="in this situation")
    band = "80% band" if len(market.sites) == 1 else "sum of the sites' 80% bands"
    ax.fill_between(prices.mean(axis=1), low, high, color=BLUE, alpha=0.2, linewidth=0, label=band)
    ax.set(title="Demand against price", ylabel=_demand_label(study))


def _held_out(ax: Axes, study: Study) -> None:
    stride = 1 + len(study.choice.actual) // MOST_POINTS
    predicted, actual = (
        study.choice.predicted[::stride].sum(axis=1),
        study.choice.actual[::stride].sum(axis=1),
    )
    ax.scatter(predicted, actual, **DOTS)
    ax.axline((actual.mean(), actual.mean()), slope=1, color=BLUE)
    ax.set(title="Predictions for held-out rows", xlabel="predicted (units)", ylabel="actual (units)")


def _residuals(figure: Figure, study: Study) -> None:
    spread, order = figure.subplots(1, 2)
    market, rows = study.market, study.market.sample(MOST_POINTS)
    residuals, unit = study.residuals.sum(axis=1), "actual − fitted (units)"
    if study.spread == "varying":
        residuals, unit = study.residuals.mean(axis=1), "actual − fitted (relative)"
    spread.hist(residuals.round(9), bins=min(40, 2 * round(len(residuals) ** 0.5)), color=BLUE)
    title = "The forecast's past errors" if study.counts else "The errors that make the scenarios"
    spread.set(title=title, xlabel=unit, ylabel="rows")
    along = market.conditions[market.period] if market.period else market.prices.mean(axis=1)
    order.scatter(along.iloc[rows], residuals[rows], **DOTS)
    order.axhline(0, color=BLUE)
    if pd.api.types.is_datetime64_any_dtype(along):
        order.xaxis.set_major_locator(AutoDateLocator(minticks=3, maxticks=8))
        order.xaxis.set_major_formatter(ConciseDateFormatter(order.xaxis.get_major_locator()))
    label = as_text(market.period[:30]) if market.period else _price_label(study)
    order.set(title="A pattern here is one the model missed", xlabel=label, ylabel=unit)


def _profit(ax: Axes, curve: pd.DataFrame) -> None:
    ax.plot(curve.price, curve.expected, ".-", color=BLUE, label="expected")
    if (curve.high - curve.low).max() > VISIBLE * np.ptp(curve[["expected", "low", "high"]].to_numpy()):
        # The edge keeps the band in sight where it is thin, or where there is one price only.
        colours: dict[str, Any] = {"facecolor": (BLUE, 0.2), "edgecolor": (BLUE, 0.5)}
        ax.fill_between(curve.price, curve.low, curve.high, label="80% band", **colours)
    else:  # a thin margin calls for so little stock that it nearly always sells out
        ax.plot(curve.price, curve.high, ":", color=ORANGE, label="in 80% of periods: it hardly varies")
    ax.set(title="Profit against price, with the best stock for each price", ylabel="profit")


def _radius(figure: Figure, study: Study, x: np.ndarray, planned: Outcome) -> None:
    radius_of: Callable[[float], Radius]
    if planned.multiple is None and not study.counts:
        chosen, unit, radius_of = planned.radius, "units of demand", float
        # Beyond the demand that brings in half the profit, the safest plan is soon to sell nothing.
        widest = min(study.typical_error(x), planned.expected / (planned.decisions.iloc[0] or 1) / 2)
    else:
        chosen, unit, radius_of = planned.multiple or 0, "standard errors", StandardErrors
        widest = 3
    outcomes = {chosen: planned}
    for radius in np.linspace(0, max(widest, 1.3 * chosen), 6):
        if radius not in outcomes:
            outcomes[radius] = study.outcome(x, radius_of(radius))
    radii, count = sorted(outcomes), study.market.prices.shape[1]
    decisions = np.array([outcomes[radius].decisions for radius in radii])
    price, stock, profit = figure.subplots(1, 3)
    price.plot(radii, decisions[:, :count].mean(axis=1), ".-", color=BLUE)
    stock.plot(radii, decisions[:, count:].sum(axis=1), ".-", color=BLUE)
    profit.plot(radii, [outcomes[radius].expected for radius in radii], ".-", color=BLUE, label="expected")
    profit.plot(
        radii, [outcomes[radius].worst_case for radius in radii], "s-", ms=3, color=ORANGE, label="cautiously"
    )
    for ax, label in (price, _price_label(study)), (stock, "total stock (units)"), (profit, "profit"):
        ax.axvline(chosen, color=RED, linestyle="--", label="the plan")
        ax.set(xlabel=f"radius ({unit})", ylabel=label)
        # A decision that barely moves should look flat, not fill the panel with rounding.
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom - 0.03 * abs(bottom), top + 0.03 * abs(top))
    profit.legend(fontsize=8)
    figure.suptitle("How the plan moves with the radius")
