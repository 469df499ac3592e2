"""A history once it is read: what its columns are, and the rows of each site."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from erd3ro.history.table import Kind

PER = ("day", "week", "month", "row")


@dataclass(frozen=True)
class Columns:
    """What the user says the columns are."""

    price: Sequence[str]
    demand: Sequence[str]
    covariates: Sequence[str] = ()
    categorical: Sequence[str] = ()
    site: Sequence[str] = ()
    period: str | None = None
    revenue: Sequence[str] = ()
    cost: Sequence[str] = ()
    sold_out: Sequence[str] = ()
    per: str | None = None

    def __post_init__(self) -> None:
        if not (self.price or self.revenue) or not self.demand:
            raise ValueError("Name at least one column with --price (or --revenue) and one with --demand.")
        if self.price and self.revenue:
            raise ValueError("Give --price or --revenue, not both. The price is revenue over units.")
        if self.site and (len(self.price) > 1 or len(self.demand) > 1):
            raise ValueError("With --site, give one --price column and one --demand column.")
        for option, names in (
            ("--price", self.price),
            ("--unit-cost", self.cost),
            ("--sold-out", self.sold_out),
        ):
            if len(names) not in (0, 1, len(self.demand)):
                raise ValueError(
                    f"Give one {option} column, or one for each --demand column, in the same order."
                )
        if len(self.revenue) not in (0, len(self.demand)):
            raise ValueError("Give one --revenue column for each --demand column, in the same order.")
        if self.per not in (None, *PER):
            raise ValueError(f"--per is {' or '.join(PER)}, not {self.per!r}.")


@dataclass(frozen=True)
class Sales:
    """One site's rows, earliest first. The period, if there is one, is among the conditions."""

    price: pd.Series
    demand: pd.Series
    conditions: pd.DataFrame
    sold_out: pd.Series

    def rows(self, kept: object) -> "Sales":
        return Sales(*(part.loc[kept] for part in (self.price, self.demand, self.conditions, self.sold_out)))


@dataclass(frozen=True)
class Habits:
    """How the history writes a covariate, which settles the same doubts in a situation."""

    decimal_mark: str | None = None
    period_unit: str | None = None
    ordinary: str | None = None  # what an empty cell stands for
    values: Iterable[str] = ()  # also those of days of closure


@dataclass
class History:
    """When `aligned`, the rows of all sites are the same occasions."""

    sites: dict[str, Sales]
    kinds: dict[str, Kind]
    period: str | None
    aligned: bool
    rows: int
    dropped: int
    notes: list[str]
    warnings: list[str]
    habits: dict[str, Habits]
    labels: pd.DataFrame  # of each site, in the site columns of a long file
    costs: dict[str, float] = field(default_factory=dict)  # each site's latest, from a cost column
    calendar: pd.Series | None = None  # if rows were summed, the periods of trade, also of other products

    @property
    def one_price(self) -> bool:
        first, *others = (sales.price.to_numpy() for sales in self.sites.values())
        return self.aligned and all((first == price).all() for price in others)
