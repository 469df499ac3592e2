"""A market with its fitted demand model, ready to be planned at any features `x`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from erd3ro.analysis.scoring import scenario_costs, scenarios_at
from erd3ro.learning.model import ResidualModel
from erd3ro.planning.censoring import uncensored
from erd3ro.planning.counts import Counts, are_small_counts, price_steps
from erd3ro.planning.disagreement import Disagreement, weigh
from erd3ro.planning.effort import Settings
from erd3ro.planning.elasticity import Elasticity
from erd3ro.planning.market import ROUNDING, Market, evenly
from erd3ro.planning.regressors import Choice, choose_regressor
from erd3ro.problems.ball import StandardErrors
from erd3ro.problems.problem import TwoStageProblem
from erd3ro.solution import Solution
from erd3ro.solve import solve
from erd3ro_core.risk import NEUTRAL, MeanCVaR

MULTIPLE = 1.5  # standard errors. An unbiased forecast is further above the truth 7% of the time
COUNT_MULTIPLE = 1.0  # a slow seller's errors are so large that more caution costs much of its profit
COVERAGE = 0.8  # of the validation's periods, whose drift the radius must cover
MOST_PERSISTENCE = 0.9  # correlation of neighbouring errors; at 1 the standard error would be infinite
KEPT = 0.4  # of the expected profit. A radius that leaves less is near to making "sell nothing" safest
COMPARED_ROWS = 1000  # on which contending models are fitted to compare their decisions
BAND = (0.1, 0.9)
TIGHT = 1e-6  # the solves' tolerance. Profit is flat at its top, so the price is far less exact than this
LOOSE = 1e-4  # for the profit at a given price
ROUGH = 1e-3  # for sizing the radius

Radius = float | StandardErrors


@dataclass(frozen=True)
class Outcome:
    """A market's decisions in one situation, and their profits at the true costs."""

    status: str
    cost: float
    decisions: pd.Series
    expected: float
    tail: float
    worst_case: float
    radius: float  # in units of demand, at the chosen price
    multiple: float | None = None  # the same in standard errors, if it was set so
    thin: bool = False  # the radius had to be cut


class Study:
    # The defaults are for stored studies that lack these.
    counts: Counts | None = None
    recorded: Market | None = None
    disagreement: Disagreement | None = None

    def __init__(self, market: Market, problem: TwoStageProblem, risk: MeanCVaR, settings: Settings) -> None:
        self.recorded, market = market, uncensored(market)
        self.market, self.problem, self.risk, self.settings = market, problem, risk, settings
        self.choice = self._choose()
        self.spread = self._spread(self.choice)
        self.model = self._fit(self.choice, settings.residuals, np.arange(len(market)))
        self.residuals = self.model.residuals_  # of every row
        if settings.count_salvage is not None and are_small_counts(market.demand):
            fitted = self.model.predict(_or_none(market.X), market.prices.to_numpy())
            if (excess := Counts.excess_of(market.demand.to_numpy(), fitted)) is not None:
                self.counts = Counts(excess, problem.c[1:], settings.count_salvage, risk)
        self.multiple, self.overpromised = self._multiple() if settings.radius is None else (0.0, False)
        if (count := settings.scenarios) < len(self.residuals):
            ranked = self.residuals[self.residuals.sum(axis=1).argsort()]
            self.model.residuals_ = ranked[evenly(len(ranked), count)]
            self.model.probabilities_ = np.full(count, 1 / count)

    def plan(self, x: np.ndarray) -> Outcome:
        """At the user's radius; else at the multiple, halved while it would take most of the profit."""
        if self.settings.radius is not None:
            return self.outcome(x, float(self.settings.radius))
        for share in 1, 1 / 2, 1 / 4, 1 / 8, 0:
            outcome = self.outcome(x, StandardErrors(share * self.multiple))
            if outcome.worst_case > KEPT * outcome.expected > 0:
                return replace(outcome, thin=share < 1)
        return outcome

    def outcome(self, x: np.ndarray, radius: Radius) -> Outcome:
        multiple = radius.multiple if isinstance(radius, StandardErrors) else None
        if self.counts:
            return replace(self._counted(self.counts, x, multiple or 0), multiple=multiple)
        radius = self._solvable(x, radius)
        solution = self._solve(self.problem, x, radius, self._risk, TIGHT)
        profits = self._profits(x, solution)
        mean, cost = float(profits.mean()), solution.cost / (1 + self.risk.weight)
        tail = -MeanCVaR(1, self.risk.level)(-profits) - mean
        worst = -cost
        if self.risk.weight:
            worst = -self._solve(
                self.problem.fixed(solution.decisions.to_dict()), x, radius, NEUTRAL, TIGHT
            ).cost
        size = float(solution.radius) if isinstance(radius, StandardErrors) else radius
        # Adding 0 turns -0 into 0.
        numbers = cost + 0, solution.decisions + 0, mean + 0, tail + 0, min(worst, mean) + 0
        return Outcome(solution.status, *numbers, size, multiple)

    def profit_curve(self, x: np.ndarray, prices: np.ndarray, planned: Outcome) -> pd.DataFrame:
        """Profit at each row of `prices`, or the nearest that can be charged, with its best stock."""
        prices = prices.copy()
        for i in self.problem.ladders:
            rungs = self.problem.rungs(i)
            prices[:, i] = rungs[abs(prices[:, [i]] - rungs).argmin(axis=1)]
        prices, columns = np.unique(prices, axis=0), ["price", "expected", "low", "high"]
        if counts := self.counts:
            (means, lowered), price = self._means(x, prices, planned.multiple or 0), prices[:, 0]
            stock = counts.best_stock(price, lowered)
            band = (counts.profit_at(price, stock, counts.quantile(level, means)) for level in BAND)
            return pd.DataFrame(
                np.column_stack([price, counts.profits(price, stock, means)[0], *band]), columns=columns
            )
        radius = StandardErrors(planned.multiple) if planned.multiple and self._follows else planned.radius
        rows = []
        for price in prices:
            held = self.problem.fixed(dict(enumerate(price)))
            profits = self._profits(x, self._solve(held, x, radius, self._risk, LOOSE))
            rows.append([price.mean(), profits.mean(), *np.quantile(profits, BAND)])
        return pd.DataFrame(rows, columns=columns)

    def demand_band(self, X: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, ...]:
        """The low end, the median and the high end of demand, each as rows by sites."""
        mean, levels = self.model.predict(_or_none(X), prices), [BAND[0], 0.5, BAND[1]]
        if self.counts:
            return tuple(self.counts.quantile(level, mean) for level in levels)
        floor, scale = -np.inf if self.settings.support == "none" else 0, self._scale(X, prices)
        errors = np.quantile(self.model.residuals_, levels, axis=0)
        return tuple(np.maximum(mean + scale * error, floor) for error in errors)

    def typical_error(self, x: np.ndarray) -> float:
        """The mean absolute error at these features and the median price, summed over the sites."""
        scale = self._scale(x[None], self.market.prices.median().to_numpy()[None])
        return float((abs(self.model.residuals_).mean(axis=0) * scale).sum())

    @property
    def _risk(self) -> MeanCVaR:
        """Production is part of a bad period's profit too."""
        return MeanCVaR(self.risk.weight, self.risk.level, of="total")

    def _choose(self) -> Choice:
        """The validation's model, unless another that predicts as well makes a much safer decision."""
        market, settings = self.market, self.settings
        choices = choose_regressor(market, settings.candidates, settings.folds, settings.validation_rows)
        if len(choices) == 1 or market.prices.shape[1] > 1 or are_small_counts(market.demand):
            return choices[0]
        rows, usual = market.sample(COMPARED_ROWS), _or_none(market.X.mean(axis=0))
        models = {choice.name: self._fit(choice, "in-sample", rows) for choice in choices}
        options = {"folds": min(settings.folds, len(rows)), "tol": LOOSE, "time_limit": settings.time_limit}
        self.disagreement = found = weigh(self.problem, models, usual, **options)
        return next(choice for choice in choices if not found or choice.name == found.chosen)

    def _spread(self, choice: Choice) -> str:
        return self.settings.spread or ("varying" if choice.errors_grow else "constant")

    def _multiple(self) -> tuple[float, bool]:
        """How many standard errors the radius has, and whether demand drifted further in most folds.

        The standard error takes the rows for independent and fully seen, and the market for steady.
        """
        market, multiple = self.market, COUNT_MULTIPLE if self.counts else MULTIPLE
        if market.sold_out is not None:
            multiple /= 1 - market.sold_out.to_numpy().mean()
        if not market.period or self.typical_error(market.X[-1]) <= ROUNDING * abs(market.demand).max(
            axis=None
        ):
            return multiple, False
        errors = pd.Series(self.residuals.sum(axis=1))
        if errors.std() and (persistence := min(errors.autocorr(), MOST_PERSISTENCE)) > 2 / np.sqrt(
            len(errors)
        ):
            multiple *= np.sqrt((1 + persistence) / (1 - persistence))
        error = self._errors(market.X[-1], market.prices.median().to_numpy()[None]).sum()
        drifts = self.choice.drifts / (error or np.inf)
        covering = np.quantile(drifts, COVERAGE, method="inverted_cdf")
        return float(max(multiple, covering)), bool(np.median(drifts) > multiple)

    def _errors(self, x: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """The standard errors, as prices by sites. A regressor that has none gets a linear model's mean."""
        if self._has_errors:
            return self.model.forecast(_or_none(x)).standard_errors(prices)
        leverage = (self.market.X.shape[1] + 2) / len(self.market)
        sizes = self._scale(np.tile(x, (len(prices), 1)), prices) * np.ones((len(prices), 1))
        return sizes * np.sqrt(leverage * (self.residuals**2).mean(axis=0))

    @property
    def _has_errors(self) -> bool:
        try:
            return bool(self.model.forecast(_or_none(self.market.X[0])).sampling_error.bases)
        except ValueError:
            return False

    @property
    def _follows(self) -> bool:
        """Whether the radius can move with the price. For several sites that would be slow to solve."""
        return len(self.market.sites) == 1 and self._has_errors

    def _solvable(self, x: np.ndarray, radius: Radius) -> Radius:
        """A radius that cannot follow the price is fixed at the best price without one."""
        if not isinstance(radius, StandardErrors):
            return radius
        if not radius.multiple or self._follows:
            return radius if radius.multiple else 0.0
        prices = self._solve(self.problem, x, 0, self._risk, ROUGH).decisions[: self.market.prices.shape[1]]
        return float(radius.multiple * self._errors(x, prices.to_numpy()[None]).sum())

    def _counted(self, counts: Counts, x: np.ndarray, multiple: float) -> Outcome:
        """Every price with its best whole stock, when the mean is lower by so many standard errors."""
        problem, weight = self.problem, self.risk.weight
        prices = problem.rungs(0) if problem.ladders else price_steps(problem.lower[0], problem.upper[0])
        means, lowered = self._means(x, prices[:, None], multiple)
        stock = counts.best_stock(prices, lowered)
        worst, worst_tail = counts.profits(prices, stock, lowered)
        values = (worst + weight * worst_tail) / (1 + weight)
        i = values.argmax()
        expected, tail = counts.profits(prices[[i]], stock[[i]], means[[i]])[:, 0].tolist()
        decisions, radius = pd.Series([prices[i], *stock[i]], problem.names), (means - lowered)[i].sum()
        return Outcome(
            "optimal", 0 - float(values[i]), decisions, expected, tail, float(worst[i]), float(radius)
        )

    def _means(self, x: np.ndarray, prices: np.ndarray, multiple: float) -> tuple[np.ndarray, np.ndarray]:
        means = self.model.predict(_or_none(np.tile(x, (len(prices), 1))), prices).clip(min=0)
        return means, (means - multiple * self._errors(x, prices)).clip(min=0) if multiple else means

    def _solve(
        self, problem: TwoStageProblem, x: np.ndarray, radius: Radius, risk: MeanCVaR, tol: float
    ) -> Solution:
        # An error in the forecast moves all scenarios alike, as the ball of order ∞ does.
        order, limit = np.inf if isinstance(radius, StandardErrors) else 1, self.settings.time_limit
        solution = solve(
            problem, self.model, _or_none(x), radius=radius, order=order, risk=risk, tol=tol, time_limit=limit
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
        sizes = self.model.scale_.predict(np.column_stack([X, prices])).reshape(len(prices), -1)
        return np.maximum(sizes, self.model.forecast(_or_none(X[0])).scale_floor)

    def _fit(self, choice: Choice, residuals: str, rows: np.ndarray) -> ResidualModel:
        market, support, regressor = self.market, self.settings.support, choice.regressor
        proportional = isinstance(regressor, Elasticity) and choice.errors_in_proportion
        scale = "forecast" if proportional else Elasticity(shrinkage=10)
        model = ResidualModel(
            regressor,
            support=None if support == "none" else (0, np.inf),
            projection_only=support == "projection",
            residuals=residuals,
            folds=self.settings.folds,
            scale=scale if self._spread(choice) == "varying" else None,
            scale_on="all",
        )
        return model.fit(
            _or_none(market.X[rows]), market.prices.to_numpy()[rows], market.demand.to_numpy()[rows]
        )


def _or_none(features: np.ndarray) -> np.ndarray | None:
    return features if features.size else None
