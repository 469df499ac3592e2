"""The demand models on offer, and the choice among them by cross-validation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import pearsonr
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from erd3ro.history.names import find
from erd3ro.learning.fitting import check_regressor, fit_clone, predict
from erd3ro.learning.least_squares import LeastSquares
from erd3ro.learning.own_price import OwnPrice
from erd3ro.planning.counts import are_small_counts
from erd3ro.planning.elasticity import Elasticity
from erd3ro.planning.market import ROUNDING, Market

JAGGED_HANDICAP = 1.25  # on the squared error
NEAR = 2.0  # times the chosen model's squared error: a contender within it gets a second look
TIE = 1e-12  # of the squared sales: perfect fits differ by rounding alone
SIGNIFICANCE = 0.01  # strict, since a fitted spread adds noise of its own
PROPORTIONAL = 0.7  # the power of the forecast with which errors grow: 1/2 for counts, 1 in proportion
MOST_RATIO = 10  # of sales to their forecast. A sale where next to none was forecast would be a wild scenario
LEAST_FORECAST = 0.1  # of the mean forecast: a smaller one is too rough to divide by

Splits = list[tuple[np.ndarray, np.ndarray]]


def _splines(market: Market) -> Any:
    """Curved in the numeric covariates, straight in the price."""
    curved = [column for column in market.features.measured if len(np.unique(market.X[:, column])) > 5]
    if not curved:
        return LeastSquares()
    splines = SplineTransformer(n_knots=4, extrapolation="linear", include_bias=False)
    return make_pipeline(
        ColumnTransformer([("curved", splines, curved)], remainder="passthrough"), LeastSquares()
    )


def _forest(market: Market) -> Any:
    return RandomForestRegressor(20, min_samples_leaf=max(5, len(market) // 100), random_state=0)


# Simplest first. The solver is exact for each.
REGRESSORS: dict[str, Callable[[Market], Any]] = {
    "linear": lambda market: LeastSquares(),
    "elasticity": lambda market: Elasticity(),
    "curved": lambda market: Elasticity(curved=True),
    "splines": _splines,
    "forest": _forest,
}


@dataclass(frozen=True)
class Choice:
    """The chosen regressor, each candidate's out-of-sample error, and the chosen one's R² at each site."""

    name: str
    regressor: Any
    errors: pd.Series
    r_squared: pd.Series
    actual: np.ndarray
    predicted: np.ndarray
    fold_sizes: Sequence[int] = ()

    @property
    def errors_grow(self) -> bool:
        """Whether larger forecasts clearly came with larger errors."""
        return _errors_grow(self.actual, self.predicted)

    @property
    def errors_in_proportion(self) -> bool:
        """Whether they grew about as fast as the forecast."""
        sizes, forecasts = abs(self.actual - self.predicted).sum(axis=1), self.predicted.sum(axis=1)
        if (MOST_RATIO * self.predicted <= abs(self.actual)).any() or not self.errors_grow:
            return False
        ends = np.quantile(forecasts, [0.1, 0.9])
        low, high = Elasticity().fit(forecasts[:, None], sizes).predict(ends[:, None])
        return bool(high / low > (ends[1] / ends[0]) ** PROPORTIONAL)

    @property
    def drifts(self) -> np.ndarray:
        """By how much each fold's forecasts were too high on average, beyond two standard errors."""
        folds = np.split((self.predicted - self.actual).sum(axis=1), np.cumsum(self.fold_sizes)[:-1])
        noise = np.diff(np.concatenate(folds)).std() / np.sqrt(2) if len(self.actual) > 1 else 0
        return np.array([fold.mean() - 2 * noise / np.sqrt(len(fold)) for fold in folds])


def _errors_grow(actual: np.ndarray, predicted: np.ndarray) -> bool:
    sizes, forecasts = abs(actual - predicted).sum(axis=1), predicted.sum(axis=1)
    if min(sizes.std(), forecasts.std()) <= ROUNDING * forecasts.mean():
        return False
    return pearsonr(sizes, forecasts, alternative="greater").pvalue < SIGNIFICANCE


def choose_regressor(market: Market, candidates: Sequence[Any], folds: int, most_rows: int) -> list[Choice]:
    """The simplest candidate whose error is within one standard error of the best; then its contenders.

    The forest must win by more, and is no contender: it can predict well and still put the price on a lucky
    step. Where errors grow with the forecast, each is weighed against it, or a few large rows would decide.
    """
    sample = market.rows(market.sample(most_rows))
    parts, demand = splits(sample, folds), sample.demand.to_numpy()
    inputs = np.column_stack([market.X[market.sample(most_rows)], sample.prices])
    actual = np.concatenate([demand[test] for _, test in parts])
    regressors = _build(candidates, market)
    predictions = {name: _predict(regressor, inputs, demand, parts) for name, regressor in regressors.items()}
    squares = pd.DataFrame({name: ((actual - each) ** 2).sum(axis=1) for name, each in predictions.items()})
    scores = squares * np.where(squares.columns == "forest", JAGGED_HANDICAP, 1)
    pooled = np.median(list(predictions.values()), axis=0)
    if are_small_counts(market.demand) or _errors_grow(actual, pooled):
        level = pooled.sum(axis=1) / (pooled.sum(axis=1).mean() or 1)
        scores = scores.div(level + LEAST_FORECAST, axis=0)
    excess = scores.sub(scores[scores.mean().idxmin()], axis=0)
    first = str((excess.mean() <= excess.sem() + TIE * (actual**2).mean()).idxmax())
    near = scores.columns[scores.mean() <= NEAR * scores[first].mean()].drop(
        [first, "forest"], errors="ignore"
    )

    naive = np.concatenate([demand[test] - demand[train].mean(axis=0) for train, test in parts])
    errors, spread, sizes = squares.mean() ** 0.5, (naive**2).sum(axis=0), [len(test) for _, test in parts]

    def choice(name: str) -> Choice:
        missed = ((actual - predictions[name]) ** 2).sum(axis=0)
        fit = 1 - np.divide(missed, spread, out=np.ones_like(spread), where=spread > 0)
        return Choice(
            name, regressors[name], errors, pd.Series(fit, market.sites), actual, predictions[name], sizes
        )

    return [choice(name) for name in (first, *near)]


def splits(market: Market, folds: int) -> Splits:
    """With periods, each fold of the later half is predicted from all before it. Else random folds."""
    times, least = market.times, market.least_training_rows
    later = np.arange(max((times[-1] + 1) // 2, times[least - 1] + 1), times[-1] + 1)
    if not market.period or not len(later):
        count = min(max(folds, math.ceil(len(market) / (len(market) - least))), len(market))
        return list(KFold(count, shuffle=True, random_state=0).split(market.demand))
    blocks = np.array_split(later, min(folds, len(later)))
    return [(np.flatnonzero(times < block[0]), np.flatnonzero(np.isin(times, block))) for block in blocks]


def _build(candidates: Sequence[Any], market: Market) -> dict[str, Any]:
    regressors: dict[str, Any] = {}
    for candidate in candidates:
        if isinstance(candidate, str):
            name = list(REGRESSORS)[find(candidate, list(REGRESSORS), "--regressor")]
            regressor = REGRESSORS[name](market)
            if name == "splines" and "linear" in regressors and isinstance(regressor, LeastSquares):
                continue  # there is nothing to curve
        else:
            check_regressor(candidate)
            name, regressor = type(candidate).__name__, candidate
            name += f" {len(regressors) + 1}" if name in regressors else ""
        regressors[name] = OwnPrice(regressor) if market.prices.shape[1] > 1 else regressor
    return regressors


def _predict(regressor: Any, inputs: np.ndarray, demand: np.ndarray, parts: Splits) -> np.ndarray:
    folds = [
        predict(fit_clone(regressor, inputs[train], demand[train], None), inputs[test])
        for train, test in parts
    ]
    return np.concatenate(folds).clip(min=0)
