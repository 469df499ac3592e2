"""The risk attitude of equation (5.1): the mean plus a multiple of the conditional value at risk."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

ROUNDING = 1e-15  # n probabilities of 1/n need not sum to 1


@dataclass(frozen=True)
class MeanCVaR:
    """The mean cost plus `weight` times its CVaR, which is the mean of its worst `1 - level` share.

    Parameters
    ----------
    weight : float
        The paper's ρ; at least 0.
    level : float
        The paper's θ; between 0 and 1.
    of : {"recourse", "total"}
        Whose CVaR it is: that of the second-stage cost H, as in the paper, or that of c·z + H.
        Choose "total" if leftovers have a value, so that their purchase counts as often as their sale.

    Examples
    --------
    >>> er.MeanCVaR(weight=1, level=0.75)([10, 20, 30, 40])
    65.0
    """

    weight: float = 1.0
    level: float = 0.9
    of: str = "recourse"

    def __post_init__(self) -> None:
        if not (isinstance(self.weight, Real) and 0 <= self.weight < np.inf):
            raise ValueError(f"The CVaR weight must be a finite number of at least 0, not {self.weight!r}.")
        if not (isinstance(self.level, Real) and 0 < self.level < 1):
            raise ValueError(
                f"The CVaR level must lie strictly between 0 and 1, not {self.level!r}. "
                "For the worst 10% of outcomes use level=0.9."
            )
        if self.of not in ("recourse", "total"):
            raise ValueError(f"The CVaR is of='recourse' or of='total', not of={self.of!r}.")

    def __call__(self, costs: ArrayLike, probabilities: ArrayLike | None = None) -> float:
        """The risk of these costs, which are equally likely unless probabilities are given."""
        costs = np.asarray(costs, dtype=float)
        mass = np.ones(len(costs)) if probabilities is None else np.asarray(probabilities)
        return float(self.weights(costs, mass / mass.sum()) @ costs)

    def weights(self, costs: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """The weight of each of these costs in their risk."""
        return mass + self.premium * self.tail(costs, mass)

    @property
    def premium(self) -> float:
        """The extra weight on a unit of probability in the tail."""
        return self.weight / (1 - self.level)

    @property
    def first_stage_weight(self) -> float:
        """How many times c·z counts. It is certain, so the CVaR of c·z + H is c·z plus the CVaR of H."""
        return 1 + self.weight if self.of == "total" else 1.0

    def tail(self, costs: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """How much of each outcome's probability lies in the worst `1 - level` share."""
        n, share = len(costs), 1 - self.level
        tail = np.zeros(n)
        if not self.weight:
            return tail
        least = float(mass.min())
        spared = max(n - 1 - int(share / least), 0) if least * n > share else 0
        worst = costs.argpartition(spared)[spared:]  # only these can be in the tail
        if least * n > 1 - ROUNDING:  # equally likely: all are in it but the first, which gets the rest
            tail[worst] = least
            tail[worst[0]] = max(share - least * (len(worst) - 1), 0)
        else:
            worst = worst[costs[worst].argsort()[::-1]]
            theirs = mass[worst]
            tail[worst] = np.minimum(np.maximum(share + theirs - theirs.cumsum(), 0), theirs)
        return tail


NEUTRAL = MeanCVaR(weight=0)
