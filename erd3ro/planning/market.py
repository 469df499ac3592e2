"""Markets: the groups of sites that are planned together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from erd3ro.history.alignment import align, shares_one_price
from erd3ro.history.names import listed
from erd3ro.history.records import History, Sales
from erd3ro.planning.features import Features

MIN_ROWS = 10
SPARE_ROWS = 3  # that validation can hold out
ROUNDING = 1e-9  # a spread this small beside the values themselves is none


@dataclass(frozen=True)
class Market:
    """A row for each occasion, earliest first. There is one price column, or one for each site."""

    prices: pd.DataFrame
    demand: pd.DataFrame
    conditions: pd.DataFrame
    covariates: list[str]  # behind each column of conditions: one that differs by site has a column for each
    period: str | None
    alone: bool = False  # one of several sites that are planned separately
    aligned: bool = True  # its rows are the same occasions as every other market's
    sold_out: pd.DataFrame | None = None  # like demand; None if it never was

    def __len__(self) -> int:
        return len(self.demand)

    @property
    def sites(self) -> list[str]:
        return list(self.demand.columns)

    @cached_property
    def features(self) -> Features:
        return Features(self.conditions)

    @cached_property
    def X(self) -> np.ndarray:
        return self.features(self.conditions)

    @cached_property
    def times(self) -> np.ndarray:
        """Each row's period, counted from 0. Without periods, its position."""
        return pd.factorize(self.conditions[self.period])[0] if self.period else np.arange(len(self))

    @property
    def least_training_rows(self) -> int:
        """One for each coefficient of a linear model, and two for its errors."""
        return self.X.shape[1] + 4

    @property
    def least_rows(self) -> int:
        return MIN_ROWS if len(self) < MIN_ROWS else max(MIN_ROWS, self.least_training_rows + SPARE_ROWS)

    def conditions_at(self, situations: pd.DataFrame) -> pd.DataFrame:
        """A covariate that differs by site has a column `name[site]` for each."""
        chosen = []
        for column, covariate in zip(self.conditions, self.covariates, strict=True):
            own = f"{covariate}[{self.sites[0]}]" if len(self.sites) == 1 else column
            chosen.append(own if own in situations else covariate)
            if chosen[-1] not in situations:
                raise ValueError(
                    f"The sites are planned together and have always had the same '{covariate}', so one "
                    "situation cannot give them different ones. Give one value, or pick a site with --where."
                )
        return situations[chosen].set_axis(self.conditions.columns, axis=1)

    def features_at(self, situations: pd.DataFrame) -> np.ndarray:
        return self.features(self.conditions_at(situations))

    def rows(self, kept: np.ndarray) -> Market:
        frames = {name: getattr(self, name) for name in ("prices", "demand", "conditions", "sold_out")}
        return replace(self, **{name: each.iloc[kept] for name, each in frames.items() if each is not None})

    def sample(self, most: int) -> np.ndarray:
        """The positions of at most so many rows, in order, and the same every time."""
        return np.sort(np.random.default_rng(0).permutation(len(self))[:most])


def evenly(length: int, count: int) -> np.ndarray:
    """The middle position in each of `count` equal parts."""
    return ((np.arange(count) + 0.5) * length / count).astype(int)


def form_markets(history: History, shipping: bool) -> tuple[list[Market], History]:
    """One market if a price or a network ties the sites, else one a site; and the history they use."""
    if shipping or shares_one_price(history):
        history = align(history)
        markets = [_market(history.sites, history.period, history.one_price)]
    else:
        markets = [_market({name: sales}, history.period, True) for name, sales in history.sites.items()]
        markets = [replace(market, alone=True, aligned=history.aligned) for market in markets]
    short = [market for market in markets if len(market) < market.least_rows]
    if len(short) == len(markets):
        longest = max(short, key=len)
        raise ValueError(
            f"A plan needs at least {longest.least_rows} complete rows for a site, but there are "
            f"{len(longest)}. Give more rows"
            + (", or fewer covariates." if len(longest) >= MIN_ROWS else ".")
        )
    if short:
        lost, names = sum(map(len, short)), [market.sites[0] for market in short]
        warning = f"There is no plan for {listed(names)}: too few rows to learn from ({lost:,} in all)."
        history = replace(
            history,
            rows=history.rows - lost,
            dropped=history.dropped + lost,
            warnings=[*history.warnings, warning],
        )
    return [market for market in markets if len(market) >= market.least_rows], history


def _market(sites: dict[str, Sales], period: str | None, one_price: bool) -> Market:
    first = next(iter(sites.values()))
    conditions: dict[object, np.ndarray] = {}
    covariates = []
    for name, shared in first.conditions.items():
        own = {f"{name}[{site}]": sales.conditions[name].to_numpy() for site, sales in sites.items()}
        columns = {name: shared.to_numpy()} if all((shared == each).all() for each in own.values()) else own
        conditions.update(columns)
        covariates += [str(name)] * len(columns)
    prices = pd.DataFrame({site: sales.price.to_numpy() for site, sales in sites.items()})
    demand = pd.DataFrame({site: sales.demand.to_numpy() for site, sales in sites.items()})
    frame = pd.DataFrame(conditions, index=demand.index)
    out = pd.DataFrame({site: sales.sold_out.to_numpy(bool) for site, sales in sites.items()})
    market = Market(prices.iloc[:, :1] if one_price else prices, demand, frame, covariates, period)
    return replace(market, sold_out=out) if out.any(axis=None) else market
