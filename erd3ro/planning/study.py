"""A market with its fitted demand model and radius, ready to be planned at any features `x`."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from erd3ro.planning.economics import weighted
from erd3ro.planning.effort import Settings
from erd3ro.planning.elasticity import Elasticity
from erd3ro.planning.market import Market, evenly
from erd3ro.planning.regressors import choose_regressor, splits
from erd3ro_core.learning.model import ResidualModel
from erd3ro_core.problem import TwoStageProblem
from erd3ro_core.risk import NEUTRAL, MeanCVaR
from erd3ro_core.scoring import scenario_costs, scenarios_at
from erd3ro_core.solution import Solution
from erd3ro_core.solve import solve
from erd3ro_core.tuning import tune_radius

RADII = np.array([0.02, 0.05, 0.1, 0.25, 0.5, 1])  # in mean absolute residuals
COVERAGE = 0.8
BAND = (0.1, 0.9)
LOOSE = 1e-4  # the tolerance for curves
ROUGH = 1e-3  # and for choosing the radius


@dataclass(frozen=True)
class Outcome:
    """A market's decisions in one situation, and their profits at the true costs."""

    status: str
    cost: float
    decisions: pd.Series
    expected: float
    tail: float
    worst_case: float
    radius: float


class Study:
    def __init__(self, market: Market, problem: TwoStageProblem, risk: MeanCVaR, settings: Settings) -> None:
        self.market, self.problem, self.risk, self.settings = market, problem, risk, settings
        self.choice = choose_regressor(market, settings.candidates, settings.folds, settings.validation_rows)
        self.spread = settings.spread or ("varying" if self.choice.errors_grow else "constant")
        self.model = self._fit(slice(None))
        self.residuals = self.model.residuals_  # of every row
        if (count := settings.scenarios) < len(market):
            ranked = self.residuals[self.residuals.sum(axis=1).argsort()]
            self.model.residuals_ = ranked[evenly(len(ranked), count)]
            self.model.probabilities_ = np.full(count, 1 / count)
        self.multiple = 0.0  # the tuned radius, in typical errors
        self.overpromised = False
        self._weighted = weighted(problem, risk)

    def typical_error(self, x: np.ndarray) -> float:
        """The mean absolute error at these features and the median price, summed over the sites."""
        scale = self._scale(x[None], self.market.prices.median().to_numpy()[None])
        return float((abs(self.model.residuals_).mean(axis=0) * scale).sum())

    def tune(self) -> None:
        """Find the least multiple of the typical error whose worst case held up on held-out folds.

        It is found on the most ordinary row, so that no situation's plan depends on another situation.
        """
        market, rows = self.market, self.market.sample(self.settings.validation_rows)
        x = market.X[(market.X**2).sum(axis=1).argmin()]
        error, most = self.typical_error(x), self.most_radius(x)
        if error <= 1e-9 * abs(market.demand.to_numpy()).mean() or not most:
            return
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "No radius kept")  # the plan says so itself
            tuned = tune_radius(
                self._weighted,
                self.model if len(rows) == len(market) else self._fit(rows),
                _or_none(x),
                radii=list(np.minimum(RADII * error, most)),
                risk=self.risk,
                rule="coverage",
                coverage=COVERAGE,
                folds=splits(market.rows(rows), self.settings.folds),
                tol=ROUGH,
                time_limit=self.settings.time_limit,
            )
        self.multiple, self.overpromised = tuned.radius / error, tuned.table.coverage.max() <= 0.5

    def outcome(self, x: np.ndarray, radius: float | None = None, tol: float = 1e-6) -> Outcome:
        radius = self._radius(x) if radius is None else radius
        solution = self._solve(self._weighted, x, radius, self.risk, tol)
        profits = self._profits(x, solution)
        mean, cost = float(profits.mean()), solution.cost / (1 + self.risk.weight)
        tail = -MeanCVaR(1, self.risk.level)(-profits) - mean
        worst = -cost
        if self.risk.weight:
            worst = -self._solve(
                self.problem.fixed(solution.decisions.to_dict()), x, radius, NEUTRAL, tol
            ).cost
        # Adding 0 turns -0 into 0.
        return Outcome(
            solution.status,
            cost + 0,
            solution.decisions + 0,
            mean + 0,
            tail + 0,
            min(worst, mean) + 0,
            radius,
        )

    def profit_curve(self, x: np.ndarray, prices: np.ndarray, radius: float) -> pd.DataFrame:
        """Profit at each row of `prices`, with the best stock for that price."""
        rows = []
        for price in prices:
            held = self._weighted.fixed(dict(enumerate(price)))
            profits = self._profits(x, self._solve(held, x, radius, self.risk, LOOSE))
            rows.append([price.mean(), profits.mean(), *np.quantile(profits, BAND)])
        return pd.DataFrame(rows, columns=["price", "expected", "low", "high"])

    def demand_band(self, X: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, ...]:
        """The low end, the median and the high end of demand, each as rows by sites."""
        mean, scale = self.model.predict(_or_none(X), prices), self._scale(X, prices)
        floor = -np.inf if self.settings.support == "none" else 0
        errors = np.quantile(self.model.residuals_, [BAND[0], 0.5, BAND[1]], axis=0)
        return tuple(np.maximum(mean + scale * error, floor) for error in errors)

    def _radius(self, x: np.ndarray) -> float:
        if self.settings.radius is not None:
            return float(self.settings.radius)
        return self.multiple and min(self.multiple * self.typical_error(x), self.most_radius(x))

    def most_radius(self, x: np.ndarray) -> float:
        """The demand whose revenue is half the profit. With twice that, the safest plan sells nothing."""
        solution = self._solve(self._weighted, x, 0, self.risk, ROUGH)
        profit = -solution.cost / (1 + self.risk.weight)
        price = solution.decisions.iloc[: self.market.prices.shape[1]].max()
        return float(profit / price / 2) if profit > 0 and price > 0 else 0.0

    def _solve(
        self, problem: TwoStageProblem, x: np.ndarray, radius: float, risk: MeanCVaR, tol: float
    ) -> Solution:
        limit = self.settings.time_limit
        solution = solve(
            problem, self.model, _or_none(x), radius=radius, risk=risk, tol=tol, time_limit=limit
        )
        if solution.z is None:
            remedy = "Raise --time-limit." if solution.status == "time_limit" else solution.message
            raise ValueError(f"No plan was found (status: {solution.status}). {remedy}")
        return solution

    def _profits(self, x: np.ndarray, solution: Solution) -> np.ndarray:
        scenarios = scenarios_at(self.problem, self.model, _or_none(x), solution.z)
        return -scenario_costs(self.problem, solution.z, scenarios)

    def _scale(self, X: np.ndarray, prices: np.ndarray) -> np.ndarray | float:
        if self.model.scale_ is None:
            return 1.0
        sizes = self.model.scale_.predict(np.column_stack([X, prices]))
        return np.maximum(sizes.reshape(len(prices), -1), self.model._scale_floor)

    def _fit(self, rows: Any) -> ResidualModel:
        market, support = self.market, self.settings.support
        model = ResidualModel(
            self.choice.regressor,
            support=None if support == "none" else (0, np.inf),
            projection_only=support == "projection",
            residuals=self.settings.residuals,
            folds=self.settings.folds,
            scale=Elasticity(shrinkage=10) if self.spread == "varying" else None,
            scale_on="all",
        )
        return model.fit(
            _or_none(market.X[rows]), market.prices.to_numpy()[rows], market.demand.to_numpy()[rows]
        )


def _or_none(features: np.ndarray) -> np.ndarray | None:
    return features if features.size else None
