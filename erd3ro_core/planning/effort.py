"""How thoroughly to work: the user's choices, else defaults that step down on a large problem and say so."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from erd3ro_core.planning.economics import require_amount
from erd3ro_core.planning.market import Market
from erd3ro_core.planning.regressors import REGRESSORS

SUPPORTS = ("nonnegative", "projection", "none")
RESIDUALS = ("jackknife", "in-sample")
SPREADS = ("constant", "varying")
MANY_MARKETS = 12
MANY_ROWS = 100_000
MANY_SITES = 4  # planned together
TUNED_MARKETS = 4
VALIDATION_ROWS = 5000
TIME_LIMIT = 60.0  # seconds a solve


@dataclass(frozen=True)
class Effort:
    """None stands for the default."""

    regressor: Any = None
    residuals: str = "jackknife"
    spread: str | None = None
    support: str | None = None
    radius: float | None = None
    folds: int | None = None
    time_limit: float = TIME_LIMIT

    def __post_init__(self) -> None:
        if self.residuals not in RESIDUALS:
            raise ValueError(f"--residuals is {' or '.join(RESIDUALS)}, not {self.residuals!r}.")
        if self.spread not in (None, *SPREADS):
            raise ValueError(f"--spread is {' or '.join(SPREADS)}, not {self.spread!r}.")
        if self.support not in (None, *SUPPORTS):
            raise ValueError(f"--support is {' or '.join(SUPPORTS)}, not {self.support!r}.")
        if self.radius is not None:
            require_amount("--radius", self.radius)
        if self.folds is not None and not (isinstance(self.folds, Integral) and self.folds >= 2):
            raise ValueError(f"--folds must be a whole number of at least 2, not {self.folds!r}.")
        if not (isinstance(self.time_limit, Real) and self.time_limit > 0):
            raise ValueError(f"--time-limit must be a positive number of seconds, not {self.time_limit!r}.")


@dataclass(frozen=True)
class Settings:
    candidates: Sequence[Any]
    residuals: str
    spread: str | None
    support: str
    radius: float | None
    folds: int
    validation_rows: int
    tuned_markets: int
    time_limit: float


def settle(effort: Effort, markets: Sequence[Market]) -> tuple[Settings, list[str]]:
    """The settings for these markets, and a note for each default that stepped down."""
    rows, longest = sum(map(len, markets)), max(map(len, markets))
    sites, several_prices = len(markets[0].sites), markets[0].prices.shape[1] > 1
    notes = []

    def default(given: Any, usual: Any, lighter: Any, when: bool, note: str) -> Any:
        if given is not None:
            return given
        if when:
            notes.append(f"Stepped down to save time: {note}")
        return lighter if when else usual

    large = len(markets) > MANY_MARKETS or rows > MANY_ROWS or several_prices or sites > MANY_MARKETS
    simple = ["linear"] if several_prices else ["linear", "elasticity"]
    note = f"the model is {' or '.join(simple)} (see --regressor)."
    regressor = default(effort.regressor, list(REGRESSORS), simple, large, note)
    spread = effort.spread or ("constant" if several_prices else None)
    if several_prices:
        note = "demand is not kept from going negative (see --support)."
        support = default(effort.support, "nonnegative", "none", True, note)
    else:
        note = "projection alone keeps demand nonnegative, so the worst case is cautious (see --support)."
        support = default(
            effort.support, "nonnegative", "projection", sites > MANY_SITES or rows > MANY_ROWS, note
        )
    note = f"3 folds on at most {VALIDATION_ROWS:,} rows a site (see --folds)."
    folds = default(effort.folds, 5, 3, large or longest > VALIDATION_ROWS, note)
    tuned = len(markets)
    if effort.radius is None:
        note = f"the radius was tuned at {TUNED_MARKETS} sites and scaled to the rest (see --folds)."
        tuned = default(effort.folds and tuned, tuned, TUNED_MARKETS, tuned > MANY_MARKETS, note)
    candidates = regressor if isinstance(regressor, list | tuple) else [regressor]
    validation_rows = longest if effort.folds else VALIDATION_ROWS
    return Settings(
        candidates,
        effort.residuals,
        spread,
        support,
        effort.radius,
        folds,
        validation_rows,
        tuned,
        effort.time_limit,
    ), notes
