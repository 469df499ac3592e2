"""What things cost, and the two-stage problem that follows for a market."""

import copy
import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from erd3ro.planning.market import Market
from erd3ro_core.applications.newsvendor import pricing_newsvendor
from erd3ro_core.applications.shipment import shipment_pricing
from erd3ro_core.problem import TwoStageProblem
from erd3ro_core.risk import MeanCVaR


@dataclass(frozen=True)
class Economics:
    unit_cost: float
    salvage: float
    late_cost: float | None
    shipping: bool
    price_bounds: tuple[float, float] | None
    risk: MeanCVaR

    def __post_init__(self) -> None:
        require_amount("--unit-cost", self.unit_cost)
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
        elif not (isinstance(self.salvage, Real) and -math.inf < self.salvage < self.unit_cost):
            raise ValueError(
                f"--unit-cost ({self.unit_cost:g}) must be above --salvage ({self.salvage}), "
                "or no stock would be too much."
            )
        if self.price_bounds is not None:
            if np.shape(self.price_bounds) != (2,):
                raise ValueError(
                    f"--price-bounds takes the lowest and the highest price, not {self.price_bounds!r}."
                )
            for bound in self.price_bounds:
                require_amount("Each of --price-bounds", bound)
            if self.price_bounds[0] > self.price_bounds[1]:
                raise ValueError("--price-bounds are crossed. Give the lowest price first.")

    def problem(self, market: Market, transport: pd.DataFrame | None) -> TwoStageProblem:
        """The problem whose cost is minus the profit."""
        bounds = self.price_bounds or (market.prices.min().to_numpy(), market.prices.max().to_numpy())
        if transport is None:
            return pricing_newsvendor(self.unit_cost, bounds, sites=market.sites, salvage=self.salvage)
        assert self.late_cost is not None
        return shipment_pricing(transport, self.unit_cost, self.late_cost, bounds, market.prices.shape[1] > 1)


def weighted(problem: TwoStageProblem, risk: MeanCVaR) -> TwoStageProblem:
    """The problem whose cost is -(expected profit + weight · tail profit).

    The paper's objective counts the second stage 1 + weight times but production once, which would
    make stock look cheap. Production is part of the tail's profit too.
    """
    twin = copy.copy(problem)
    twin.c = problem.c * (1 + risk.weight)
    return twin


def require_amount(option: str, value: object) -> None:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise ValueError(f"{option} must be a finite number of at least 0, not {value!r}.")
