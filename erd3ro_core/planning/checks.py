"""Reasons to distrust a plan, in plain words."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from erd3ro_core.history.names import key, listed
from erd3ro_core.planning.market import Market
from erd3ro_core.planning.study import Outcome, Study

LEAST_PRICE_VARIATION = 0.02  # standard deviation over mean
LEAST_T_STATISTIC = 2.0
LEAST_R_SQUARED = 0.25
EDGE = 0.02  # of the observed price range
BEYOND = 0.2  # of a covariate's observed range
MOST_ROWS = 100_000

FLAT_PRICE = "The price hardly varied{where}, so the history says little about what another price would do."
NOT_FALLING = (
    "Demand does not clearly fall with price{where}, so the plan may raise the price for no good reason. "
    "Look for a missing covariate that moved both, such as a season or a promotion."
)
POOR_FIT = (
    "The model predicts poorly out of sample{where}: it removes under a quarter of the squared error of "
    "simply guessing the average. Take the profits as rough, and try more covariates."
)
OVERPROMISED = (
    "In validation even the worst-case profit was often too high{where}: demand shifts in ways that the "
    "model does not follow."
)
AT_EDGE = (
    "The chosen price is at the {side} edge of the prices seen, or past it{{where}}. The best price may lie "
    "further out, where there is no evidence: test a small step first."
)
FAR = (
    "The situation is far from any seen in the history{{where}}: {reason}. The forecast is an extrapolation."
)
NO_PROFIT = (
    "The plan makes no profit{where}. Check that costs and prices share a unit, and that any --radius or "
    "--risk-weight is not too cautious."
)
UNFINISHED = "The solver ran out of time{where}, so a better plan may exist. Raise --time-limit."
REPEATED = (
    "Several rows share a period{where} and were taken as separate observations of one market. "
    "If they are different sites or products, use --site or --where."
)
NEGATIVE = "Some sales are negative{where}. If they are returns, they distort the fitted demand."
TOTAL = (
    "{name} looks like the total of the other sites, and would count them twice. "
    "Leave it out of --demand or with --exclude."
)

Finding = tuple[str, str | None]  # a message, and the site it is about (None: all that are planned together)


def warnings_for(
    studies: Sequence[Study], situations: pd.DataFrame, outcomes: Sequence[Sequence[Outcome]]
) -> list[str]:
    """One sentence for each kind of trouble, naming the sites and situations that have it."""
    sites = [site for study in studies for site in study.market.sites]
    places: dict[str, dict[str | None, None]] = defaultdict(dict)
    rows: dict[str, set[int]] = defaultdict(set)
    for i, study in enumerate(studies):
        for message, site in _about_history(study):
            places[message][site] = None
        for row, planned in enumerate(outcomes):
            for message, site in _about_plan(study.market, situations.iloc[[row]], planned[i]):
                places[message][site] = None
                rows[message].add(row + 1)
    warnings = list(_totals([study.market for study in studies]))
    for message, found in places.items():
        where = (
            ""
            if len(sites) == 1 or None in found
            else f" at {len(found)} of {len(sites)} sites ({listed(found, 4)})"
        )
        if len(situations) > 1 and rows[message]:
            where += " in situation " + listed(sorted(rows[message])).replace("'", "")
        warnings.append(message.replace("{where}", where, 1))
    return warnings


def _about_history(study: Study) -> Iterator[Finding]:
    market = study.market
    rows = market.sample(MOST_ROWS)
    for j, site in enumerate(market.sites):
        price, demand = market.prices.iloc[:, j % market.prices.shape[1]], market.demand[site]
        if price.std() <= LEAST_PRICE_VARIATION * price.mean():
            yield FLAT_PRICE, site
        if not _falls(market.X[rows], price.to_numpy()[rows], demand.to_numpy()[rows]):
            yield NOT_FALLING, site
        if study.choice.r_squared[site] < LEAST_R_SQUARED:
            yield POOR_FIT, site
        if demand.min() < 0:
            yield NEGATIVE, site
    if study.overpromised:
        yield OVERPROMISED, _alone(market)
    if market.times.max() + 1 < len(market):
        yield REPEATED, _alone(market)


def _falls(X: np.ndarray, price: np.ndarray, demand: np.ndarray) -> bool:
    """Whether the price's least-squares slope, other things equal, is clearly negative."""
    others, both = np.column_stack([np.ones(len(X)), X]), np.column_stack([price, demand])
    free_price, free_demand = (both - others @ np.linalg.lstsq(others, both)[0]).T
    if free_price.std() <= 1e-9 * price.mean() or free_demand.std() <= 1e-9 * abs(demand).mean():
        return False
    correlation, freedom = np.corrcoef(free_price, free_demand)[0, 1], len(X) - others.shape[1] - 1
    return correlation < 0 and correlation**2 * freedom > LEAST_T_STATISTIC**2 * (1 - correlation**2)


def _about_plan(market: Market, situation: pd.DataFrame, outcome: Outcome) -> Iterator[Finding]:
    for (site, seen), price in zip(market.prices.items(), outcome.decisions, strict=False):
        margin = EDGE * (seen.max() - seen.min())
        for side, distance in ("upper", seen.max() - price), ("lower", price - seen.min()):
            if distance <= margin:
                yield AT_EDGE.format(side=side), str(site) if market.prices.shape[1] > 1 else _alone(market)
                break
    for reason in _unfamiliar(market, market.conditions_at(situation)):
        yield FAR.format(reason=reason), _alone(market)
    if outcome.expected <= 0:
        yield NO_PROFIT, _alone(market)
    if outcome.status == "time_limit":
        yield UNFINISHED, _alone(market)


def _unfamiliar(market: Market, now: pd.DataFrame) -> list[str]:
    reasons = []
    for covariate, (name, past) in zip(market.covariates, market.conditions.items(), strict=True):
        value = now[name].iloc[0]
        if isinstance(value, str):
            if not (past == value).any():
                reasons.append(f"'{covariate}' was never '{value}'")
        elif max(past.min() - value, value - past.max()) > BEYOND * (past.max() - past.min()):
            reasons.append(f"'{covariate}' is well outside its past range")
    measured = market.features.measured
    if not reasons and len(measured) > 1:
        # Each value may be ordinary and their combination not: compare leverages.
        X, x = market.X[:MOST_ROWS, measured], market.features(now)[0, measured]
        precision = np.linalg.inv(X.T @ X / len(X) + 1e-6 * np.eye(len(measured)))
        if x @ precision @ x > 2 * ((X @ precision) * X).sum(axis=1).max():
            reasons.append("its covariates never came in this combination")
    return reasons


def _alone(market: Market) -> str | None:
    return market.sites[0] if market.alone else None


def _totals(markets: Sequence[Market]) -> Iterator[str]:
    means = pd.concat([market.demand.mean() for market in markets])
    largest, rest = str(means.idxmax()), means.sum() - means.max()
    mismatch = abs(means.max() - rest) / rest if rest > 0 else np.inf
    if len(means) > 2 and (mismatch < 0.001 or (mismatch < 0.5 and "total" in key(largest))):
        yield TOTAL.format(name=listed([largest]))
