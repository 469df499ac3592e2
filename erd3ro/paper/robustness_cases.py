"""The cases in which radii are compared. Each is a fitted model, and the truth that scores its decisions.

Four are the paper's case study, in the worlds of the claims. Three are a shop that loses unmet demand,

    Y = 320 - 20 price + noise,    noise ~ N(0, 30²),

and differ in how much their history says about the price.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

import erd3ro as er
from erd3ro.paper.case_study import REGRESSORS, CaseStudy, Setting, draw_covariates
from erd3ro.paper.replications import HISTORY, NETWORK, QUERY

CASE_STUDY = {
    f"{setting} setting, {regressor}": (setting, regressor)
    for setting in ("default", "typical")
    for regressor in ("OLS", "kernel")
}
FEW_WEEKS, ONE_PRICE, AMPLE = (
    "shop, kernel, 60 weeks",
    "shop, OLS, 30 weeks near one price",
    "shop, OLS, 200 weeks",
)
SHOPS: dict[str, Callable[[np.random.Generator], np.ndarray]] = {  # the past prices
    FEW_WEEKS: lambda rng: 4 + 10 * rng.beta(2, 3, 60),
    ONE_PRICE: lambda rng: rng.normal(9, 0.5, 30),
    AMPLE: lambda rng: rng.uniform(4, 14, 200),
}
CASES = [*CASE_STUDY, *SHOPS]
UNIT_COST, SHOP_PRICES, SPREAD, BANDWIDTH = 4.0, (4.0, 14.0), 30.0, 0.5
# Evenly spaced quantiles, so that a true cost has no sampling error.
SHOP_NOISE = SPREAD * stats.norm.ppf((np.arange(1000) + 0.5) / 1000)


@dataclass(frozen=True, eq=False)
class Case:
    """`problem` makes a fresh one each time, so that earlier solves cannot decide between tied stocks."""

    problem: Callable[[], er.TwoStageProblem]
    model: er.ResidualModel
    x: tuple[float, ...] | None
    risk: er.MeanCVaR | None
    true_cost: Callable[[np.ndarray], float]
    true_optimum: float


def case_study(name: str, seed: tuple[int, int], n: int, default: Setting) -> Case:
    """The typical setting is the default one at an x drawn like the history's."""
    kind, regressor = CASE_STUDY[name]
    world, x = CaseStudy.draw((*seed, NETWORK)), draw_covariates(np.random.default_rng((*seed, QUERY)), 1)[0]
    setting = default if kind == "default" else replace(default, x=tuple(x))
    return Case(
        partial(world.problem, (0, setting.price_cap)),
        er.ResidualModel(REGRESSORS[regressor]()).fit(*world.history(n, (*seed, HISTORY))),
        setting.x,
        setting.risk,
        partial(world.out_of_sample_cost, setting=setting),
        world.true_optimum(setting).cost,
    )


def shop_demand(price: ArrayLike) -> np.ndarray:
    return 320 - 20 * np.asarray(price)


def shop(name: str, seed: tuple[int, int]) -> Case:
    """It is neutral to risk. Its residuals are jackknifed, since a small window understates its errors."""
    rng = np.random.default_rng((*seed, HISTORY))
    prices = SHOPS[name](rng)
    regressor = er.KernelRegression(bandwidth=BANDWIDTH) if name == FEW_WEEKS else None
    model = er.ResidualModel(regressor, residuals="jackknife")
    model.fit(None, prices, shop_demand(prices) + rng.normal(0, SPREAD, len(prices)))

    problem = partial(er.pricing_newsvendor, UNIT_COST, SHOP_PRICES)
    truth = er.ResidualModel(er.KnownRegression(shop_demand, affine=True))
    truth.fit(None, np.zeros(len(SHOP_NOISE)), shop_demand(0) + SHOP_NOISE)

    def true_cost(z: np.ndarray) -> float:
        return er.evaluate(problem(), z, shop_demand(z[0]) + SHOP_NOISE)

    return Case(problem, model, None, None, true_cost, er.solve(problem(), truth).cost)
