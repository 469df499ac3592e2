"""What things cost, and the two-stage problem that follows for a market."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from erd3ro.history.names import listed
from erd3ro.planning.market import Market
from erd3ro.problems.applications.newsvendor import pricing_newsvendor
from erd3ro.problems.applications.shipment import shipment_pricing
from erd3ro.problems.problem import TwoStageProblem
from erd3ro_core.risk import MeanCVaR

MOST_PRICES = 10_000  # with the endings, each of which is tried


@dataclass(frozen=True)
class Economics:
    unit_cost: float | None  # None: each site's is in the history
    salvage: float
    late_cost: float | None
    shipping: bool
    price_bounds: tuple[float, float] | None
    risk: MeanCVaR
    endings: Sequence[float] = ()

    def __post_init__(self) -> None:
        if self.unit_cost is not None:
            require_amount("--unit-cost", self.unit_cost)
        for ending in self.endings:
            require_amount("--ending", ending)
        if not isinstance(self.risk, MeanCVaR):
            raise TypeError(
                f"risk must be a MeanCVaR, such as MeanCVaR(weight=1, level=0.9), not {self.risk!r}."
            )
        if self.shipping != (self.late_cost is not None):
            raise ValueError(
                "--transport and --late-cost (the cost of a unit made at the last minute) go together."
            )
        if self.late_cost is not None:
            require_amount("--late-cost", self.late_cost)
            if self.salvage:
                raise ValueError("--salvage applies to lost sales only. Leave it out with --transport.")
        elif self.unit_cost is not None:
            self._check_salvage(self.unit_cost)
        if self.price_bounds is not None:
            if np.shape(self.price_bounds) != (2,):
                raise ValueError(
                    f"--price-bounds takes the lowest and the highest price, not {self.price_bounds!r}."
                )
            for bound in self.price_bounds:
                require_amount("Each of --price-bounds", bound)
            if self.price_bounds[0] > self.price_bounds[1]:
                raise ValueError("--price-bounds are crossed. Give the lowest price first.")

    def problem(
        self, market: Market, transport: pd.DataFrame | None, costs: Mapping[str, float]
    ) -> TwoStageProblem:
        """The problem whose cost is minus the profit. `costs` are those of the history's cost column."""
        own = [costs[site] if self.unit_cost is None else self.unit_cost for site in market.sites]
        seen = market.prices.min().to_numpy(), market.prices.max().to_numpy()
        low, high = np.broadcast_arrays(*(self.price_bounds or seen), seen[0])[:2]
        ladders = {
            i: self._ladder(*ends) for i, ends in enumerate(zip(low, high, strict=True)) if self.endings
        }
        if ladders:
            low, high = np.array([rungs[[0, -1]] for rungs in ladders.values()]).T
        if transport is None:
            self._check_salvage(min(own), f" of {listed([market.sites[np.argmin(own)]])}")
            problem = pricing_newsvendor(own, (low, high), sites=market.sites, salvage=self.salvage)
        elif len(set(own)) > 1:
            raise ValueError(
                "With --transport, stock is made at the warehouses, so the sites' unit costs cannot differ. "
                "Give one --unit-cost, and add the differences to the transport costs."
            )
        else:
            problem = shipment_pricing(transport, own[0], self.late_cost or 0, (low, high), len(low) > 1)
        return problem.among(ladders) if ladders else problem

    def doubts(self, markets: Sequence[Market]) -> list[str]:
        hint = self._cents(min(market.prices.max().min() for market in markets))
        return [hint] if hint else []

    def _cents(self, highest: float) -> str:
        """An ending above every price was probably meant as cents."""
        ending = min(self.endings, default=0)
        if ending < 1 or ending <= highest:
            return ""
        return (
            f"--ending {ending:g} allows no price below {ending:g}, but the prices go up to {highest:g}. "
            f"If it means cents, write --ending {ending / _step(ending):.2f}."
        )

    def _check_salvage(self, cost: float, where: str = "") -> None:
        if not (isinstance(self.salvage, Real) and -math.inf < self.salvage < cost):
            raise ValueError(
                f"--unit-cost ({cost:g}){where} must be above --salvage ({self.salvage}), "
                "or no stock would be too much."
            )

    def _ladder(self, low: float, high: float) -> np.ndarray:
        """The prices with an ending: 0.99 gives 0.99, 1.99, ..., and 90 gives 90, 190, ...

        If none lies among the prices seen, the nearest on either side.
        """
        prices = []
        for ending in self.endings:
            step = _step(ending)
            if (high - low) / step > MOST_PRICES:
                raise ValueError(
                    f"Over {MOST_PRICES:,} prices end in {ending:g}. Give a longer --ending, such as 99, "
                    "or narrower --price-bounds."
                )
            prices += list(np.arange(max(low // step - 1, 0), high // step + 2) * step + ending)
        rungs = np.unique(np.round(prices, 9))
        inside = rungs[(low <= rungs) & (rungs <= high)]
        if not len(inside) and self.price_bounds:
            remedy = self._cents(high) or "Widen the bounds."
            raise ValueError(f"No price within --price-bounds has the --ending. {remedy}")
        return inside if len(inside) else np.r_[rungs[rungs < low][-1:], rungs[rungs > high][:1]]


def _step(ending: float) -> int:
    """Between two prices with the ending."""
    return 10 ** len(str(int(ending))) if ending >= 1 else 1


def require_amount(option: str, value: object) -> None:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise ValueError(f"{option} must be a finite number of at least 0, not {value!r}.")
