"""The shipment planning and pricing experiment of the paper's section 5.

Demand at site j, given covariates x and a price, is

    Y_j = sum_l A_jl x_l^2 - B_j price + alpha_j + noise_j,    noise_j ~ N(0, 1).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression

import erd3ro as er
from erd3ro.learning import NoPrediction
from erd3ro.problems.checking import finite_array
from erd3ro_core import shipment
from erd3ro_core.residuals import Fit
from erd3ro_core.two_stage import TwoStage

COVARIATES = 3
HIGHEST_PRICE = 500.0
STOCK_CAP = 20_000.0  # the core needs one
RADII = (1, 10, 50, 100)

REGRESSORS: dict[str, Callable[[], BaseEstimator]] = {
    "OLS": LinearRegression,
    "kernel": lambda: er.KernelRegression(bandwidth=8),
    "network": er.ReluNetwork,
}
TABLE1_SIZES = {
    "OLS": (1000, 2000, 3000, 4000),
    "kernel": (100, 200, 300, 400),
    "network": (100, 200, 300, 400),
}


def check_regressors(names: Iterable[str]) -> None:
    if unknown := sorted(set(names) - set(REGRESSORS)):
        raise ValueError(f"There is no regressor {unknown[0]!r}; choose from {', '.join(REGRESSORS)}.")


@dataclass(frozen=True)
class Setting:
    """What the paper leaves open: the query covariate, CVaR's weight (rho) and level (theta), and the cap."""

    x: tuple[float, ...] = (0.5, 0.5, 0.5)
    weight: float = 5.0
    level: float = 0.9
    price_cap: float = HIGHEST_PRICE
    test_scenarios: int = 1000

    def __post_init__(self) -> None:
        finite_array("x, the query covariate,", self.x, (COVARIATES,))
        _ = self.risk  # a bad weight or level is refused here, and not in each task of a study

    def __str__(self) -> str:
        x = ", ".join(f"{entry:g}" for entry in self.x)
        risk = f"CVaR weight {self.weight:g} at level {self.level:g}"
        return f"x = ({x}), {risk}, price at most {self.price_cap:g}"

    @property
    def risk(self) -> er.MeanCVaR:
        return er.MeanCVaR(weight=self.weight, level=self.level)


DEFAULT = Setting()


def draw_covariates(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.gamma(shape=2, scale=3, size=(n, COVARIATES))


@dataclass(frozen=True, eq=False)
class CaseStudy:
    """One world: its places and its true demand model."""

    warehouses: pd.DataFrame  # positions on the 100 x 100 grid
    sites: pd.DataFrame
    covariate_effect: np.ndarray  # A, sites x covariates
    price_effect: np.ndarray  # B
    base_demand: np.ndarray  # alpha
    test_stream: np.random.Generator
    price_per_site: bool = False

    @classmethod
    def draw(
        cls, seed: int | Sequence[int], warehouses: int = 2, sites: int = 3, price_per_site: bool = False
    ) -> CaseStudy:
        rng = np.random.default_rng(seed)

        def places(prefix: str, count: int) -> pd.DataFrame:
            names = [f"{prefix}{i + 1}" for i in range(count)]
            return pd.DataFrame(rng.uniform(0, 100, (count, 2)), index=names, columns=["east", "north"])

        return cls(
            warehouses=places("W", warehouses),
            sites=places("S", sites),
            covariate_effect=rng.uniform(3, 5, (sites, COVARIATES)),
            price_effect=rng.uniform(3, 5, sites),
            base_demand=rng.uniform(1000, 2000, sites),
            test_stream=rng,
            price_per_site=price_per_site,
        )

    @property
    def n_prices(self) -> int:
        return len(self.sites) if self.price_per_site else 1

    @property
    def transport_cost(self) -> pd.DataFrame:
        offsets = self.warehouses.to_numpy()[:, None] - self.sites.to_numpy()
        return pd.DataFrame(np.linalg.norm(offsets, axis=2), self.warehouses.index, self.sites.index)

    def problem(self, price_bounds: tuple[float, float] = (0, HIGHEST_PRICE)) -> er.TwoStageProblem:
        return er.shipment_pricing(
            self.transport_cost, price_bounds=price_bounds, price_per_site=self.price_per_site
        )

    def for_the_core(self, model: er.ResidualModel, setting: Setting = DEFAULT) -> tuple[TwoStage, Fit]:
        """The problem and the fitted model as the core takes them, with a cap on stock that never binds."""
        prices = np.linspace(0, setting.price_cap, 501)[:, None]
        forecasts = model.predict(np.tile(setting.x, (len(prices), 1)), prices)
        sizes = np.nanmax(abs(np.r_[forecasts, model.residuals_]), axis=0)
        cap = max(STOCK_CAP, 3 * sizes.sum())  # a forecast plus a residual, and as much again to spare
        problem = shipment.problem(self.transport_cost, price_cap=setting.price_cap, stock_cap=cap)
        return problem, Fit(model.regressor_, model.residuals_, sizes, prices=1)

    def mean_demand(self, features: ArrayLike) -> np.ndarray:
        """The true regression function, on rows of [covariates, prices]."""
        x, prices = np.split(np.asarray(features, dtype=float), [COVARIATES], axis=-1)
        return x**2 @ self.covariate_effect.T - prices * self.price_effect + self.base_demand

    def history(self, n: int, seed: int | Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Covariates X, prices Z and demands Y of n past periods. As in the paper, Y may be negative."""
        # The spawn key keeps this stream apart from the world's when both are given one seed.
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(n,)))
        X, Z = draw_covariates(rng, n), HIGHEST_PRICE * rng.beta(2, 5, (n, self.n_prices))
        return X, Z, self.mean_demand(np.c_[X, Z]) + rng.normal(size=(n, len(self.sites)))

    def test_noise(self, setting: Setting = DEFAULT) -> np.ndarray:
        """The same draws at every call, so that comparisons between decisions are paired."""
        return deepcopy(self.test_stream).normal(size=(setting.test_scenarios, len(self.sites)))

    def true_regressor(self) -> BaseEstimator:
        """The regressor of the full-information model, FI-DD-SAA."""
        return er.KnownRegression(self.mean_demand, affine=True)

    def out_of_sample_cost(
        self, z: ArrayLike, setting: Setting = DEFAULT, problem: er.TwoStageProblem | None = None
    ) -> float:
        """What z costs on the test scenarios of the true demand, cut off at 0."""
        prices = np.asarray(z)[: self.n_prices]
        demand = np.maximum(self.mean_demand(np.r_[setting.x, prices]) + self.test_noise(setting), 0)
        return er.evaluate(problem or self.problem((0, np.inf)), z, demand, risk=setting.risk)

    def true_model(self, setting: Setting = DEFAULT) -> er.ResidualModel:
        """The model whose scenarios are those of `out_of_sample_cost`."""
        X = np.tile(setting.x, (setting.test_scenarios, 1))
        Z = np.zeros((len(X), self.n_prices))
        truth = er.ResidualModel(self.true_regressor(), support=(0, np.inf), projection_only=True)
        return truth.fit(X, Z, self.mean_demand(np.c_[X, Z]) + self.test_noise(setting))

    def true_optimum(self, setting: Setting = DEFAULT) -> er.Solution:
        """The decision with the least out-of-sample cost."""
        problem = self.problem((0, setting.price_cap))
        return er.solve(problem, self.true_model(setting), setting.x, risk=setting.risk)

    def cost_by_price(
        self,
        model: er.ResidualModel,
        setting: Setting,
        prices: Iterable[float],
        radius: float = 0,
        order: float = 1,
        norm: float = 1,
    ) -> pd.Series:
        """The model's cost at each price, with the best stock for it; NaN where it has no prediction."""
        costs = dict.fromkeys(prices, np.nan)
        for price in costs:
            with suppress(NoPrediction):
                fixed = self.problem(price_bounds=(price, price))
                costs[price] = er.solve(
                    fixed, model, setting.x, radius=radius, order=order, norm=norm, risk=setting.risk
                ).cost
        return pd.Series(costs, name="cost").rename_axis("price")
