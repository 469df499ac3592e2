"""A market with its fitted demand model and radius, ready to be planned in any situation."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from erd3ro_core.learning.model import ResidualModel
from erd3ro_core.methods.scoring import scenario_costs, scenarios_at
from erd3ro_core.methods.solve import solve
from erd3ro_core.planning.economics import weighted
from erd3ro_core.planning.effort import Settings
from erd3ro_core.planning.elasticity import Elasticity
from erd3ro_core.planning.market import Market
from erd3ro_core.planning.regressors import choose_regressor, splits
from erd3ro_core.problem import TwoStageProblem
from erd3ro_core.risk import MeanCVaR
from erd3ro_core.tuning import tune_radius

RADII = np.array([0.02, 0.05, 0.1, 0.25, 0.5, 1])  # in mean absolute residuals
COVERAGE = 0.8
BAND = (0.1, 0.9)
LOOSE = 1e-4  # the tolerance for tuning and curves


@dataclass(frozen=True)
class Outcome:
    """A market's decisions in one situation, and their profits at the true costs."""

    status: str
    cost: float
    decisions: pd.Series
    expected: float
    tail: float
    worst_case: float
    message: str


class Study:
    def __init__(self, market: Market, problem: TwoStageProblem, risk: MeanCVaR, settings: Settings) -> None:
        self.market, self.problem, self.risk, self.settings = market, problem, risk, settings
        self.choice = choose_regressor(market, settings.candidates, settings.folds, settings.validation_rows)
        self.spread = settings.spread or ("varying" if self.choice.errors_grow else "constant")
        self.model = self._fit(slice(None))
        self.errors = self.model.residuals_ * self._scale(market.conditions, market.prices.to_numpy())
        self.typical_error = float(abs(self.errors).sum(axis=1).mean())
        self.radius = float(settings.radius or 0)
        self.overpromised = False
        self._weighted = weighted(problem, risk)

    def tune(self, situation: pd.DataFrame) -> float:
        """The least multiple of the typical error whose worst case held up on held-out folds."""
        rows = self.market.sample(self.settings.validation_rows)
        if not self.typical_error:
            return 0.0
        model = self.model if len(rows) == len(self.market) else self._fit(rows)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "No radius kept")  # the plan says so itself
            tuned = tune_radius(
                self._weighted,
                model,
                self._x(situation),
                radii=list(RADII * self.typical_error),
                risk=self.risk,
                rule="coverage",
                coverage=COVERAGE,
                folds=splits(self.market.rows(rows), self.settings.folds),
                tol=LOOSE,
            )
        self.overpromised = not (tuned.table.coverage > 0.6).any()
        return tuned.radius / self.typical_error

    def outcome(self, situation: pd.DataFrame, radius: float | None = None, tol: float = 1e-6) -> Outcome:
        x, radius = self._x(situation), self.radius if radius is None else radius
        solution = solve(self._weighted, self.model, x, radius=radius, risk=self.risk, tol=tol)
        if solution.z is None:
            raise ValueError(f"No plan was found: the problem is {solution.status}. {solution.message}")
        profits = self._profits(x, solution.z)
        mean, cost = float(profits.mean()), solution.cost / (1 + self.risk.weight)
        tail = -MeanCVaR(1, self.risk.level)(-profits) - mean
        worst = -cost
        if self.risk.weight:
            held = self.problem.fixed(solution.decisions.to_dict())
            worst = -solve(held, self.model, x, radius=radius, tol=tol).cost
        return Outcome(solution.status, cost, solution.decisions, mean, tail, worst, solution.message)

    def profit_curve(self, situation: pd.DataFrame, prices: np.ndarray) -> pd.DataFrame:
        """Profit at each row of `prices`, with the best stock for that price."""
        x, rows = self._x(situation), []
        for price in prices:
            held = self._weighted.fixed(dict(enumerate(price)))
            z = solve(held, self.model, x, radius=self.radius, risk=self.risk, tol=LOOSE).z
            profits = self._profits(x, z) if z is not None else np.array([np.nan])
            rows.append([price.mean(), profits.mean(), *np.quantile(profits, BAND)])
        return pd.DataFrame(rows, columns=["price", "expected", "low", "high"])

    def demand_band(self, conditions: pd.DataFrame, prices: np.ndarray) -> tuple[np.ndarray, ...]:
        """The low end, the median and the high end of demand, each as rows by sites."""
        mean = self.predict(conditions, prices)
        floor = -np.inf if self.settings.support == "none" else 0
        errors = np.quantile(self.model.residuals_, [BAND[0], 0.5, BAND[1]], axis=0)
        scale = self._scale(conditions, prices)
        return tuple(np.maximum(mean + scale * error, floor) for error in errors)

    def predict(self, conditions: pd.DataFrame, prices: np.ndarray) -> np.ndarray:
        X = self.market.features(conditions)
        return np.reshape(self.model.predict(X if X.size else None, prices), (len(prices), -1))

    def _scale(self, conditions: pd.DataFrame, prices: np.ndarray) -> np.ndarray | float:
        if self.model.scale_ is None:
            return 1.0
        sizes = self.model.scale_.predict(np.column_stack([self.market.features(conditions), prices]))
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
        X = market.X[rows] if market.X.size else None
        return model.fit(X, market.prices.to_numpy()[rows], market.demand.to_numpy()[rows])

    def _x(self, situation: pd.DataFrame) -> np.ndarray | None:
        return self.market.features(self.market.conditions_at(situation))[0] if self.market.X.size else None

    def _profits(self, x: np.ndarray | None, z: np.ndarray) -> np.ndarray:
        return -scenario_costs(self.problem, z, scenarios_at(self.problem, self.model, x, z))
