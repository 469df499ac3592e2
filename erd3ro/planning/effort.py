"""How thoroughly to work: the user's choices, else defaults that step down on a large problem and say so."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from erd3ro.planning.counts import are_small_counts
from erd3ro.planning.economics import Economics, require_amount
from erd3ro.planning.market import Market
from erd3ro.planning.regressors import REGRESSORS

SUPPORTS = ("nonnegative", "projection", "none")
RESIDUALS = ("jackknife", "in-sample")
SPREADS = ("constant", "varying")
MANY_ROWS = 100_000
MANY_SITES = 12
FEW_SITES = 4
FOREST_ROWS = 100  # with fewer it has a handful of leaves, and costs more time than all the others
SCENARIOS = 5000
VALIDATION_ROWS = 3000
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
    scenarios: int | None = None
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
        for option, count in ("--folds", self.folds), ("--scenarios", self.scenarios):
            if count is not None and not (isinstance(count, Integral) and count >= 2):
                raise ValueError(f"{option} must be a whole number of at least 2, not {count!r}.")
        if isinstance(self.regressor, list | tuple) and not self.regressor:
            raise ValueError("The list of regressors is empty. Name one, or leave it out.")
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
    scenarios: int
    time_limit: float
    count_salvage: float | None = None  # the salvage value, if a count model may be used


def settle(effort: Effort, market: Market, economics: Economics) -> tuple[Settings, list[str]]:
    """The settings, and the defaults that stepped down. They depend on no other market."""
    rows, sites, several_prices = len(market), len(market.sites), market.prices.shape[1] > 1
    steps = []
    if several_prices and effort.spread == "varying":
        raise ValueError("--spread varying needs one price when there is a network. Leave it out.")

    def default(given: Any, usual: Any, lighter: Any, when: bool, step: str) -> Any:
        if given is not None:
            return given
        if when:
            steps.append(step)
        return lighter if when else usual

    large = sites > MANY_SITES or rows > MANY_ROWS or several_prices
    simple = ["linear"] if several_prices else ["linear", "elasticity"]
    step = f"the model is {' or '.join(simple)} (--regressor)"
    models = [name for name in REGRESSORS if name != "forest" or rows >= FOREST_ROWS]
    regressor = default(effort.regressor, models, simple, large, step)
    if effort.regressor is None and not large and are_small_counts(market.demand):
        # Counts are too noisy for validation to tell shapes apart, and this one comes near them all.
        regressor = list(dict.fromkeys(["curved", *regressor]))
    if several_prices:
        support = default(effort.support, "nonnegative", "none", True, "demand may go negative (--support)")
    else:
        usual = "projection" if sites == 1 and effort.radius is None else "nonnegative"
        step = "projection alone keeps demand nonnegative, so the worst case is cautious (--support)"
        support = default(effort.support, usual, "projection", sites > FEW_SITES, step)
    step = "validation has 3 folds" + f" on {VALIDATION_ROWS:,} rows a site" * (rows > VALIDATION_ROWS)
    folds = default(effort.folds, 5, 3, large or rows > VALIDATION_ROWS, f"{step} (--folds)")
    step = f"{SCENARIOS:,} evenly spread residuals stand for all (--scenarios)"
    wants_residuals = economics.shipping or effort.radius or effort.spread or effort.support
    settings = Settings(
        candidates=regressor if isinstance(regressor, list | tuple) else [regressor],
        residuals=effort.residuals,
        spread="constant" if several_prices else effort.spread,
        support=support,
        radius=effort.radius,
        folds=folds,
        validation_rows=rows if effort.folds else VALIDATION_ROWS,
        scenarios=default(effort.scenarios, rows, SCENARIOS, rows > SCENARIOS, step),
        time_limit=effort.time_limit,
        count_salvage=None if wants_residuals else economics.salvage,
    )
    return settings, steps
