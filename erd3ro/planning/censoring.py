"""Sold-out periods. Their sales only say that demand was at least as high.

A few simple models are fitted to that by maximum likelihood. The best by Akaike's criterion then draws each
sold-out period's demand from above its sales, and all else goes on as usual.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import orth
from scipy.optimize import minimize
from scipy.stats import nbinom, norm, poisson, truncnorm

from erd3ro.history.names import listed
from erd3ro.planning.counts import LEAST_MEAN, are_small_counts
from erd3ro.planning.market import Market

MOST_STEPS = 500
SETTLED = 1e-6  # a step's change in the forecasts, relative to their size
SURE = 1 - 1e-12  # the highest quantile that is still finite
LOG_EXCESS = (-8.0, 3.0)  # the range searched: from all but Poisson, to a variance of 20 squared means
LOG_MEAN = (-20.0, 10.0)  # keeps the search's wilder steps finite
NUDGE = 1e-5  # for the slopes of the likelihood

Fit = tuple[float, Callable[[np.ndarray], np.ndarray]]  # log-likelihood; quantiles of the sold-out rows


def uncensored(market: Market) -> Market:
    """The market with a likely demand in place of the sales that were cut off."""
    if market.sold_out is None:
        return market
    demand = market.demand.astype(float)
    for j, site in enumerate(market.sites):
        out, sales = market.sold_out[site].to_numpy(), demand[site].to_numpy()
        if not out.any():
            continue
        if (~out).sum() < market.least_training_rows:
            raise ValueError(
                f"{listed([site])} sold out in {out.sum()} of {len(out)} rows, so its demand cannot be "
                f"estimated. It needs {market.least_training_rows} rows with stock left over."
            )
        price = market.prices.iloc[:, j % market.prices.shape[1]].to_numpy()
        quantiles = _best_fit(market.X, price, sales, out, are_small_counts(demand[[site]]))
        levels = (np.random.default_rng(0).permutation(out.sum()) + 0.5) / out.sum()
        demand.loc[out, site] = np.maximum(quantiles(levels), sales[out])
    return replace(market, demand=demand)


def _best_fit(X: np.ndarray, price: np.ndarray, sales: np.ndarray, out: np.ndarray, counts: bool) -> Callable:
    price = price / (price.max() or 1)
    logs = np.log(price + max(0, 0.05 - price.min()))  # a giveaway has no logarithm
    line, power, curved = (
        np.column_stack([np.ones(len(X)), X, *each]) for each in ([price], [logs], [logs, price])
    )
    if counts:
        fits = [
            (count(A, sales, out), A) for count in (_poisson, _overdispersed) for A in (power, line, curved)
        ]
    else:
        fits = [(_normal(line, sales, out), line)]
        fits += [(_lognormal(A, sales, out), A) for A in (power, curved) if sales.min() >= 0 and sales.any()]
    return max(fits, key=lambda each: each[0][0] - each[1].shape[1])[0][1]


def _normal(A: np.ndarray, y: np.ndarray, out: np.ndarray) -> Fit:
    """Tobin's model."""
    inverse, size = np.linalg.pinv(A), abs(y).mean() or 1.0
    mean, spread = A @ (inverse @ y), max(y.std(), SETTLED * size)
    for _ in range(MOST_STEPS):
        cut = (y[out] - mean[out]) / spread
        hazard = np.exp(norm.logpdf(cut) - norm.logsf(cut))
        filled = y.copy()
        filled[out] = mean[out] + spread * hazard
        unseen = spread**2 * (1 + cut * hazard - hazard**2).clip(0, 1).sum()
        before, mean = np.append(mean, spread), A @ (inverse @ filled)
        spread = max(np.sqrt((((filled - mean) ** 2).sum() + unseen) / len(y)), SETTLED * size)
        if abs(np.append(mean, spread) - before).max() < SETTLED * size:
            break
    likelihood = np.where(out, norm.logsf(y, mean, spread), norm.logpdf(y, mean, spread)).sum()
    return likelihood, truncnorm((y[out] - mean[out]) / spread, np.inf, mean[out], spread).ppf


def _lognormal(A: np.ndarray, y: np.ndarray, out: np.ndarray) -> Fit:
    shift = 0 if y.min() > 0 else y[y > 0].min()
    likelihood, quantiles = _normal(A, np.log(y + shift), out)
    return likelihood - np.log(y[~out] + shift).sum(), lambda levels: np.exp(quantiles(levels)) - shift


def _poisson(A: np.ndarray, y: np.ndarray, out: np.ndarray) -> Fit:
    mean = np.full(len(y), y.mean() + LEAST_MEAN)
    for _ in range(MOST_STEPS):
        filled = y.copy()
        filled[out] = mean[out] * np.exp(
            poisson.logsf(y[out] - 2, mean[out]) - poisson.logsf(y[out] - 1, mean[out])
        )
        root = np.sqrt(mean)
        step = A @ np.linalg.lstsq(A * root[:, None], (filled - mean) / root)[0]
        before, mean = mean, (mean * np.exp(step / max(1, abs(step).max()))).clip(min=LEAST_MEAN)
        if abs(mean - before).max() < SETTLED * mean.max():
            break
    likelihood = np.where(out, poisson.logsf(y - 1, mean), poisson.logpmf(y, mean)).sum()
    below = poisson.cdf(y[out] - 1, mean[out])
    return likelihood, lambda levels: poisson.ppf((below + levels * (1 - below)).clip(max=SURE), mean[out])


def _overdispersed(A: np.ndarray, y: np.ndarray, out: np.ndarray) -> Fit:
    """A negative binomial count, whose variance is  mean + excess · mean².  It pays for that parameter."""
    basis = orth(A) * np.sqrt(len(A))

    def demand(log_mean: np.ndarray, log_excess: float) -> tuple[float, np.ndarray]:
        return np.exp(-log_excess), 1 / (1 + np.exp(log_excess + log_mean.clip(*LOG_MEAN)))

    def by_row(log_mean: np.ndarray, log_excess: float) -> np.ndarray:
        shape = demand(log_mean, log_excess)
        return np.where(
            out, np.log(nbinom.sf(y - 1, *shape) + np.finfo(float).tiny), nbinom.logpmf(y, *shape)
        )

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        """A row depends on its own mean only, so one nudge gives the slopes of all."""
        log_mean, log_excess = basis @ point[:-1], point[-1]
        here = by_row(log_mean, log_excess)
        on_mean, on_excess = (
            by_row(log_mean + NUDGE, log_excess) - here,
            by_row(log_mean, log_excess + NUDGE) - here,
        )
        return -here.mean(), -np.append(on_mean @ basis, on_excess.sum()) / (NUDGE * len(y))

    start = np.append(basis.mean(axis=0) * np.log(y.mean() + LEAST_MEAN), -1)
    best = minimize(loss, start, jac=True, bounds=[(None, None)] * basis.shape[1] + [LOG_EXCESS])
    shape = demand(basis[out] @ best.x[:-1], best.x[-1])
    below = nbinom.cdf(y[out] - 1, *shape)
    return -best.fun * len(y) - 1, lambda levels: nbinom.ppf(
        (below + levels * (1 - below)).clip(max=SURE), *shape
    )
