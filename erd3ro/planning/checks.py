"""Reasons to distrust a plan, in plain words."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import poisson

from erd3ro.history.names import key, listed
from erd3ro.planning.competition import rivals
from erd3ro.planning.counts import LEAST_DISPERSION, are_small_counts
from erd3ro.planning.market import MIN_ROWS, ROUNDING, Market
from erd3ro.planning.study import Outcome, Study

LEAST_PRICE_VARIATION = 0.02  # standard deviation over mean
LEAST_T_STATISTIC = 2.0
LEAST_R_SQUARED = 0.25
EDGE = 0.02  # of the observed price range
WIDE_GAP = 0.25  # between neighbouring prices: of the observed range, and of the lower one
NEAR_ENOUGH = 0.1  # of such a gap: so close to one of its ends, a price is as good as tried
BEYOND = 0.2  # of a covariate's observed range
ENOUGH_ALIKE = 30  # rows with a label, for their prices to count as its range
CAPPED = 0.05  # of the rows, at the very highest sales
MISSING_TAIL = 7  # rows that a count would have above the highest sales: none, once in a thousand
SAME_SUM = 0.001  # a total differs from its parts by their rounding
RIDGE = 1e-6  # lets covariates that repeat each other have a leverage
MOST_ROWS = 100_000

# By the word that marks a site in the table of models.
WARNINGS = {
    "flat price": (
        "The price hardly varied{where}, so the history says little about what another price would do."
    ),
    "not falling": (
        "Demand does not clearly fall with price{where}, so the plan may raise the price for no good reason. "
        "Look for a missing covariate that moved both, such as a season or a promotion."
    ),
    "poor fit": (
        "The model predicts poorly out of sample{where}: it removes under a quarter of the squared error of "
        "simply guessing the average. Take the profits as rough, and try more covariates."
    ),
    "shifting": (
        "In validation the forecasts were often too high{where}: demand shifts in ways that the "
        "model does not follow."
    ),
    "thin": (
        "The forecast is so uncertain beside the margin{where} that the radius was cut, or the plan would "
        "sell next to nothing. The cautious estimate is then less sure to be reached."
    ),
    "capped": (
        "Sales often stop at the same highest number{where}, as if the stock ran out. Demand is then "
        "understated: mark such rows in a column, and name it with --sold-out."
    ),
    "rivals": (
        "The sales of {detail}, but the plan takes each site's demand to depend on its own price only. "
        "Plan one at a time, with the other's price among the --covariates."
    ),
    "edge": (
        "The chosen price is at the {detail} edge of the prices seen{where}. The best price may lie "
        "further out, where there is no evidence: test a small step first."
    ),
    "untried": (
        "The chosen price is {detail}{where}, so its demand is an extrapolation. Try it on a small scale "
        "first, or narrow the prices with --price-bounds."
    ),
    "far": ("The situation is far from any seen in the history{where}: {detail}. The forecast extrapolates."),
    "no profit": (
        "The plan makes no profit{where}. Check that costs and prices share a unit, and that any --radius or "
        "--risk-weight is not too cautious."
    ),
    "unfinished": "The solver ran out of time{where}, so a better plan may exist. Raise --time-limit.",
    "repeats": (
        "Several rows share a period{where} and were taken as separate observations of one market. "
        "If they are different sites or products, use --site or --where; to sum them, --per."
    ),
    "negative": "Some sales are negative{where}. If they are returns, they distort the fitted demand.",
    "outlier": (
        "One row's sales are as large as all the others' together{where}. "
        "If it is a total or a slip, remove it."
    ),
    "total": (
        "{detail} looks like the total of the other sites, and would count them twice. "
        "Leave it out of --demand or with --exclude."
    ),
}


class Finding(NamedTuple):
    kind: str
    sites: Sequence[str]
    detail: str = ""


def warnings_for(
    studies: Sequence[Study], situations: pd.DataFrame, outcomes: Sequence[Sequence[Outcome]]
) -> tuple[list[str], dict[str, list[str]]]:
    """A sentence for each trouble, naming the sites and situations that have it; and each site's kinds."""
    found = [(finding, 0) for finding in _totals([study.market for study in studies])]
    if pairs := rivals([study.market for study in studies]):
        detail = "; those of ".join(f"'{site}' move with the price of '{other}'" for site, other in pairs[:3])
        found.append((Finding("rivals", [site for site, _ in pairs], detail), 0))
    for i, study in enumerate(studies):
        found += [(finding, 0) for finding in _about_history(study)]
        for row, planned in enumerate(outcomes):
            found += [
                (each, row + 1) for each in _about_plan(study.market, situations.iloc[[row]], planned[i])
            ]
    kinds: dict[str, list[str]] = {site: [] for study in studies for site in study.market.sites}
    places: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    rows: dict[tuple[str, str], set[int]] = defaultdict(set)
    for (kind, sites, detail), row in sorted(found, key=lambda pair: list(WARNINGS).index(pair[0].kind)):
        places[kind, detail].update(dict.fromkeys(sites))
        rows[kind, detail].add(row)
        for site in sites:
            kinds[site] += [kind] * (kind not in kinds[site])
    warnings = []
    for (kind, detail), named in places.items():
        where = f" at {len(named)} of {len(kinds)} sites ({listed(named, 3)})" * (len(named) < len(kinds))
        if len(situations) > 1 and 0 not in rows[kind, detail]:
            where += " in situation " + listed(sorted(rows[kind, detail])).replace("'", "")
        warnings.append(WARNINGS[kind].format(where=where, detail=detail))
    return warnings, kinds


def notes_for(studies: Sequence[Study]) -> list[str]:
    """What was assumed in the fit."""
    notes = []
    if counted := [site for study in studies if study.counts for site in study.market.sites]:
        notes.append(f"Sales are small counts at {listed(counted, 3)}, so the stock is in whole units.")
    if flags := [study.market.sold_out for study in studies if study.market.sold_out is not None]:
        notes.append(
            f"Demand was estimated for the {sum(each.sum(axis=None) for each in flags):,} times that "
            "the stock ran out. The figures and R² take those estimates as seen."
        )
    if torn := [(study.market, study.disagreement) for study in studies if study.disagreement]:
        market, found = torn[0]
        rival = found.losses.drop(found.chosen).idxmax()
        where = f" at {listed([market.sites[0] for market, _ in torn], 3)}" * (len(studies) > 1)
        notes.append(
            f"Models that predict about equally well disagree on the price{where}. "
            f"{'At the first, in' if len(torn) > 1 else 'In'} usual conditions, '{found.chosen}' gives "
            f"{found.prices[found.chosen]:.4g} and '{rival}' {found.prices[rival]:.4g}. The plan uses "
            f"'{found.chosen}', whose decision loses at most {found.losses[found.chosen]:.0%} of the profit "
            f"if another is right; that of '{rival}' could lose {found.losses[rival]:.0%}."
        )
    if len(studies) > 1:
        notes.append(
            f"Each of the {len(studies)} sites has its own price and was planned by itself. The cautious "
            "estimate and the tail profit are sums over the sites, as if all did badly at once."
        )
    return notes


def _about_history(study: Study) -> Iterator[Finding]:
    market = study.market
    rows = market.sample(MOST_ROWS)
    for j, site in enumerate(market.sites):
        price, demand = market.prices.iloc[:, j % market.prices.shape[1]], market.demand[site]
        if price.std() <= LEAST_PRICE_VARIATION * price.mean():
            yield Finding("flat price", [site])
        if not _falls(market.X[rows], price.to_numpy()[rows], demand.to_numpy()[rows]):
            yield Finding("not falling", [site])
        if study.choice.r_squared[site] < LEAST_R_SQUARED:
            yield Finding("poor fit", [site])
        if market.sold_out is None and _looks_capped(demand):
            yield Finding("capped", [site])
        if demand.min() < 0:
            yield Finding("negative", [site])
        if demand.max() >= (0.5 - SAME_SUM) * demand.sum() and (demand > 0).sum() >= MIN_ROWS:
            yield Finding("outlier", [site])
    if study.overpromised:
        yield Finding("shifting", market.sites)
    if market.times.max() + 1 < len(market):
        yield Finding("repeats", market.sites)


def _looks_capped(demand: pd.Series) -> bool:
    """Whether sales pile up at their highest value, where they should thin out."""
    top, *below = demand.value_counts().sort_index(ascending=False).head(4)
    if top < max(MIN_ROWS / 2, CAPPED * len(demand)):
        return False
    if len(below) > 1 and top >= 2 * np.mean(below):
        return True
    # A slow seller has so few values that each is common. Its cap shows as a missing tail.
    if not are_small_counts(demand.to_frame()) or demand.var() < LEAST_DISPERSION * demand.mean():
        return False
    count, rows = poisson(demand.mean()), len(demand)
    return top > rows * count.pmf(demand.max()) and rows * count.sf(demand.max()) >= MISSING_TAIL


def _falls(X: np.ndarray, price: np.ndarray, demand: np.ndarray) -> bool:
    """Whether the price's least-squares slope, other things equal, is clearly negative."""
    others, both = np.column_stack([np.ones(len(X)), X]), np.column_stack([price, demand])
    free_price, free_demand = (both - others @ np.linalg.lstsq(others, both)[0]).T
    if free_price.std() <= ROUNDING * price.mean() or free_demand.std() <= ROUNDING * abs(demand).mean():
        return False
    correlation, freedom = np.corrcoef(free_price, free_demand)[0, 1], len(X) - others.shape[1] - 1
    return correlation < 0 and correlation**2 * freedom > LEAST_T_STATISTIC**2 * (1 - correlation**2)


def _about_plan(market: Market, situation: pd.DataFrame, outcome: Outcome) -> Iterator[Finding]:
    now = market.conditions_at(situation)
    for (site, seen), price in zip(market.prices.items(), outcome.decisions, strict=False):
        sites = [str(site)] if market.prices.shape[1] > 1 else market.sites
        span = seen.max() - seen.min()
        if _excess(price, seen) > EDGE * span + ROUNDING * price:
            yield Finding("untried", sites, "past the edge of the prices seen")
        elif _in_a_gap(price, seen):
            yield Finding("untried", sites, "in a wide gap between the prices seen")
        elif span and _excess(price, seen) >= -EDGE * span:
            yield Finding("edge", sites, "upper" if price > seen.max() - span / 2 else "lower")
        for name, value in now.iloc[0].items():
            # One brand's prices may be nothing like another's.
            alike = seen[market.conditions[name] == value] if isinstance(value, str) else []
            if (
                len(alike) >= ENOUGH_ALIKE
                and _excess(price, alike) > max(0, _excess(price, seen)) + span / 10
            ):
                yield Finding(
                    "untried", sites, f"past the edge of the prices seen when '{name}' was '{value}'"
                )
    for reason in _unfamiliar(market, now):
        yield Finding("far", market.sites, reason)
    if outcome.thin:
        yield Finding("thin", market.sites)
    if outcome.expected <= 0:
        yield Finding("no profit", market.sites)
    if outcome.status == "time_limit":
        yield Finding("unfinished", market.sites)


def _in_a_gap(price: float, seen: pd.Series) -> bool:
    below, above = seen[seen <= price].max(), seen[seen >= price].min()
    wide = above - below > WIDE_GAP * max(below, seen.max() - seen.min())
    return bool(wide and min(price - below, above - price) > NEAR_ENOUGH * (above - below))


def _unfamiliar(market: Market, now: pd.DataFrame) -> list[str]:
    reasons = []
    for covariate, (name, past) in zip(market.covariates, market.conditions.items(), strict=True):
        value = now[name].iloc[0]
        if isinstance(value, str):
            if not (past == value).any():
                reasons.append(f"'{covariate}' was never '{value}'")
        elif _is_new_weekday(value, past):
            reasons.append(f"it has no sales on a {value.day_name()}, and the plan is for an open day")
        elif _excess(value, past) > BEYOND * (past.max() - past.min()):
            reasons.append(f"'{covariate}' is well outside its past range")
    measured = market.features.measured
    if not reasons and len(measured) > 1:
        # Each value may be ordinary and their combination not: compare leverages.
        X, x = market.X[:MOST_ROWS, measured], market.features(now)[0, measured]
        precision = np.linalg.inv(X.T @ X / len(X) + RIDGE * np.eye(len(measured)))
        if x @ precision @ x > 2 * ((X @ precision) * X).sum(axis=1).max():
            reasons.append("its covariates never came in this combination")
    return reasons


def _is_new_weekday(value: Any, past: pd.Series) -> bool:
    weekdays = set(past.dt.day_of_week) if isinstance(value, pd.Timestamp) else set()
    daily = len(weekdays) > 1 and past.drop_duplicates().diff().median() <= pd.Timedelta(days=1)
    return daily and value.day_of_week not in weekdays


def _excess(value: Any, seen: pd.Series) -> Any:
    """How far outside the range seen; negative inside it."""
    return max(seen.min() - value, value - seen.max())


def _totals(markets: Sequence[Market]) -> Iterator[Finding]:
    means = pd.concat([market.demand.mean() for market in markets])
    largest, rest = str(means.idxmax()), means.sum() - means.max()
    mismatch = abs(means.max() - rest) / rest if rest > 0 else np.inf
    if len(means) > 2 and (mismatch < SAME_SUM or (mismatch < 0.5 and "total" in key(largest))):
        yield Finding("total", [largest], listed([largest]))
