"""The demand models on offer, and the choice among them by cross-validation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

from erd3ro_core.history.names import find
from erd3ro_core.learning.own_price import OwnPrice
from erd3ro_core.planning.market import Market

Splits = list[tuple[np.ndarray, np.ndarray]]


def _splines(market: Market) -> Any:
    """Curved in the numeric covariates, straight in the price."""
    curved = [column for column in market.features.measured if len(np.unique(market.X[:, column])) > 5]
    if not curved:
        return LinearRegression()
    splines = SplineTransformer(n_knots=4, extrapolation="linear", include_bias=False)
    return make_pipeline(
        ColumnTransformer([("curved", splines, curved)], remainder="passthrough"), LinearRegression()
    )


def _forest(market: Market) -> Any:
    return RandomForestRegressor(20, min_samples_leaf=max(5, len(market) // 100), random_state=0)


def _neighbours(market: Market) -> Any:
    return make_pipeline(StandardScaler(), KNeighborsRegressor(min(round(len(market) ** 0.5), 100)))


# Simplest first. The solver is exact for each.
REGRESSORS: dict[str, Callable[[Market], Any]] = {
    "linear": lambda market: LinearRegression(),
    "splines": _splines,
    "forest": _forest,
    "neighbours": _neighbours,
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


def choose_regressor(market: Market, candidates: Sequence[Any], folds: int, most_rows: int) -> Choice:
    """The simplest candidate whose error is within one standard error of the best.

    A jagged model that wins by luck would put the price on whichever of its steps is luckiest.
    """
    sample = market.rows(market.sample(most_rows))
    parts, demand = splits(sample, folds), sample.demand.to_numpy()
    inputs = np.column_stack([market.X[market.sample(most_rows)], sample.prices])
    actual = np.concatenate([demand[test] for _, test in parts])
    regressors = dict(_build(candidate, market) for candidate in candidates)
    predictions = {name: _predict(regressor, inputs, demand, parts) for name, regressor in regressors.items()}
    squares = pd.DataFrame({name: ((actual - each) ** 2).sum(axis=1) for name, each in predictions.items()})
    excess = squares.sub(squares[squares.mean().idxmin()], axis=0)
    name = str((excess.mean() <= excess.sem() + 1e-12 * (actual**2).mean()).idxmax())

    naive = np.concatenate([demand[test] - demand[train].mean(axis=0) for train, test in parts])
    missed, spread = ((actual - predictions[name]) ** 2).sum(axis=0), (naive**2).sum(axis=0)
    r_squared = 1 - np.divide(missed, spread, out=np.ones_like(spread), where=spread > 0)
    errors = squares.mean() ** 0.5
    return Choice(
        name, regressors[name], errors, pd.Series(r_squared, market.sites), actual, predictions[name]
    )


def splits(market: Market, folds: int) -> Splits:
    """With periods, each fold of the later half is predicted from all before it. Else random folds."""
    periods = market.times.max() + 1
    if not market.period or periods < 4:
        return list(KFold(min(folds, len(market)), shuffle=True, random_state=0).split(market.demand))
    later = np.arange(periods // 2, periods)
    blocks = np.array_split(later, min(folds, len(later)))
    return [
        (np.flatnonzero(market.times < block[0]), np.flatnonzero(np.isin(market.times, block)))
        for block in blocks
    ]


def _build(candidate: Any, market: Market) -> tuple[str, Any]:
    if isinstance(candidate, str):
        name = list(REGRESSORS)[find(candidate, list(REGRESSORS), "--regressor")]
        regressor = REGRESSORS[name](market)
    else:
        name, regressor = type(candidate).__name__, clone(candidate)
    return name, OwnPrice(regressor) if market.prices.shape[1] > 1 else regressor


def _predict(regressor: Any, inputs: np.ndarray, demand: np.ndarray, parts: Splits) -> np.ndarray:
    target = demand[:, 0] if demand.shape[1] == 1 else demand
    folds = [
        clone(regressor).fit(inputs[train], target[train]).predict(inputs[test]) for train, test in parts
    ]
    return np.concatenate(folds).reshape(-1, demand.shape[1]).clip(min=0)
