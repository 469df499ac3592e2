"""How thoroughly to work: the user's choices, else defaults that step down on a large problem and say so."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from erd3ro.planning.economics import require_amount
from erd3ro.planning.market import Market
from erd3ro.planning.regressors import REGRESSORS

SUPPORTS = ("nonnegative", "projection", "none")
RESIDUALS = ("jackknife", "in-sample")
SPREADS = ("constant", "varying")
MANY_ROWS = 100_000
MANY_SITES = 12
FEW_SITES = 4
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
    tuned_sites: int
    scenarios: int
    time_limit: float


def settle(effort: Effort, markets: Sequence[Market], shipping: bool) -> tuple[Settings, list[str]]:
    """The settings for these markets, and a note if any default stepped down."""
    rows, longest = sum(map(len, markets)), max(map(len, markets))
    together, several_prices = len(markets[0].sites), markets[0].prices.shape[1] > 1
    sites, steps = together * len(markets), []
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
    regressor = default(effort.regressor, list(REGRESSORS), simple, large, step)
    if several_prices:
        support = default(effort.support, "nonnegative", "none", True, "demand may go negative (--support)")
    else:
        step = "projection alone keeps demand nonnegative, so the worst case is cautious (--support)"
        support = default(effort.support, "nonnegative", "projection", together > FEW_SITES, step)
    step = "validation has 3 folds" + f" on {VALIDATION_ROWS:,} rows a site" * (longest > VALIDATION_ROWS)
    folds = default(effort.folds, 5, 3, large or longest > VALIDATION_ROWS, f"{step} (--folds)")
    tuned = sites
    if effort.radius is None and effort.folds is None:
        # Lost sales at many sites with one price are slow to solve.
        slow = len(markets) > MANY_SITES or (together > FEW_SITES and not shipping)
        step = f"the radius is tuned at {FEW_SITES} sites and scaled to the rest (--folds)"
        tuned = default(None, sites, FEW_SITES, slow, step)
    step = f"{SCENARIOS:,} evenly spread residuals stand for all (--scenarios)"
    settings = Settings(
        candidates=regressor if isinstance(regressor, list | tuple) else [regressor],
        residuals=effort.residuals,
        spread="constant" if several_prices else effort.spread,
        support=support,
        radius=effort.radius,
        folds=folds,
        validation_rows=longest if effort.folds else VALIDATION_ROWS,
        tuned_sites=tuned,
        scenarios=default(effort.scenarios, longest, SCENARIOS, longest > SCENARIOS, step),
        time_limit=effort.time_limit,
    )
    return settings, [f"Stepped down to save time: {'; '.join(steps)}."] if steps else []
