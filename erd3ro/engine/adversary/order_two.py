"""The adversary at order 2, who pays λ·t² to shift a scenario by t.

With μ = 1/4λ, a piece of the cost with the value v at a scenario and the slope a is worth v + μa² to
it, at the distance 2μa. In the CVaR's tail both v and a count 1 + premium times.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from erd3ro.engine.instance.instance import Instance

ROUNDING = 1e-11  # a gain of this share of the costs is not worth a search


class Choice(NamedTuple):
    """The candidates that are best at one μ: for each scenario one in the body, then one in the tail."""

    chosen: np.ndarray
    mass: np.ndarray
    steepness: np.ndarray
    value: float  # Σ mass · steepness · v
    squares: float  # Σ mass · (steepness · a)²
    losses: np.ndarray  # what each scenario is worth, in the body or past the tail's threshold
    threshold: float


@dataclass(frozen=True)
class Mixture:
    """The atoms of the worst case among the candidates, and the prices at which it is best."""

    risk: float
    chosen: np.ndarray
    mass: np.ndarray
    weights: np.ndarray
    distances: np.ndarray
    mu: float
    losses: np.ndarray
    threshold: float


class Candidates:
    """Pieces of the cost, each known by its dual and the scenario that it is for."""

    def __init__(self, instance: Instance, rhs: np.ndarray, scenarios: np.ndarray, duals: np.ndarray) -> None:
        self.instance, self.rhs, self.scenarios = instance, rhs, scenarios
        self.owners, self.duals = np.arange(len(duals)), duals
        self.values, self.slopes = self._lines(self.owners, duals)

    def add(self, owners: np.ndarray, duals: np.ndarray) -> None:
        values, slopes = self._lines(owners, duals)
        new = slopes > self.slopes[owners]  # a scenario's own piece is the highest, so others must be steeper
        self.owners, self.duals = np.append(self.owners, owners[new]), np.vstack([self.duals, duals[new]])
        self.values, self.slopes = np.append(self.values, values[new]), np.append(self.slopes, slopes[new])

    def explained(self, owners: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """What each scenario's own piece reaches at these distances."""
        return self.values[owners] + self.slopes[owners] * distances

    def best_mixture(self, radius: float) -> Mixture:
        """Find the μ at which the shifts just use up the radius, by cutting planes in μ alone."""

        def spends(choice: Choice) -> float:
            return radius / (2 * choice.squares**0.5) if choice.squares else np.inf

        mu = radius / (2 * (1 + self.instance.risk.premium) * self.slopes.max())
        near = far = self._choose(mu)
        while spends(far) > mu:
            mu = min(spends(far), 16 * mu)
            near, far = far, self._choose(mu)
        while True:
            gap = far.squares - near.squares
            crossing = (near.value - far.value) / gap if gap > 0 else 0
            mu = min(max(crossing, spends(far)), spends(near))
            new, known = self._choose(mu), max(c.value + mu * c.squares for c in (near, far))
            if new.value + mu * new.squares - known <= ROUNDING * (abs(new.value) + mu * new.squares):
                break
            near, far = (new, far) if spends(new) > mu else (near, new)
        share = min(max(((radius / (2 * mu)) ** 2 - near.squares) / gap, 0), 1) if gap > 0 else 1
        mass = np.append(share * far.mass, (1 - share) * near.mass)
        used = np.flatnonzero(mass)
        chosen, steepness = (np.append(a, b)[used] for a, b in zip(far[:3:2], near[:3:2], strict=True))
        weights, distances = mass[used] * steepness, 2 * mu * steepness * self.slopes[chosen]
        risk = float(weights @ (self.values[chosen] + self.slopes[chosen] * distances))
        return Mixture(risk, chosen, mass[used], weights, distances, mu, new.losses, new.threshold)

    def _lines(self, owners: np.ndarray, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lines = duals @ self.rhs
        values = np.einsum("kj,kj->k", lines[:, :-1], self.scenarios.take(owners, axis=0)) + lines[:, -1]
        return values, self.instance.ball.dual_norm(lines[:, :-1])

    def _choose(self, mu: float) -> Choice:
        risk, mass, steep = (
            self.instance.risk,
            self.instance.forecast.probabilities,
            1 + self.instance.risk.premium,
        )
        body, in_body = self._best(self.values + mu * self.slopes**2)
        tail, in_tail = self._best(steep * self.values + mu * (steep * self.slopes) ** 2)
        share = risk.tail(in_tail - in_body, mass)
        threshold = float((in_tail - in_body)[share > 0].min()) if risk.weight else 0.0
        chosen, split, steepness = (
            np.append(body, tail),
            np.append(mass - share, share),
            np.repeat([1, steep], len(mass)),
        )
        value, squares = (
            split * steepness @ self.values[chosen],
            split @ (steepness * self.slopes[chosen]) ** 2,
        )
        return Choice(
            chosen, split, steepness, value, squares, np.maximum(in_body, in_tail - threshold), threshold
        )

    def _best(self, worth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each scenario's best candidate, and its worth."""
        n = len(self.scenarios)
        chosen, best = np.arange(n), worth[:n].copy()
        np.maximum.at(best, self.owners[n:], worth[n:])
        winners = n + np.flatnonzero(worth[n:] == best[self.owners[n:]])
        chosen[self.owners[winners]] = winners
        return chosen, best


class Stretches:
    """The unexplored stretches of each line from a scenario. The convex cost lies under each chord."""

    def __init__(self, values: np.ndarray, far_slopes: np.ndarray) -> None:
        self.direction, self.owner = np.divmod(np.arange(len(values) * len(far_slopes)), len(values))
        self.start, self.end = np.zeros(len(self.owner)), np.full(len(self.owner), np.inf)
        self.value, self.slope = values[self.owner], far_slopes[self.direction]  # at the start; of the chord
        self._probed, self._at = np.empty(0, dtype=int), np.empty(0)

    def promising(self, mixture: Mixture, premium: float) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The scenario, direction and distance of each place at which a chord beats the mixture."""
        beat = mixture.losses[self.owner] + ROUNDING * (abs(mixture.losses).max() + abs(mixture.threshold))
        places = np.full(len(beat), np.nan)
        for steep, threshold in {1.0: 0.0, 1 + premium: mixture.threshold}.items():
            t = 2 * mixture.mu * steep * self.slope
            worth = steep * (self.value + self.slope * (t / 2 - self.start)) - threshold
            better = (worth > beat) & (self.start < t) & (t < self.end)
            places[better] = t[better]
        self._probed = np.flatnonzero(~np.isnan(places))
        self._at = places[self._probed]
        return (self.owner[self._probed], self.direction[self._probed], self._at) if len(self._at) else None

    def split(self, values: np.ndarray) -> None:
        """Split the promising stretches, given the cost at those places."""
        k, t = self._probed, self._at
        under = np.maximum(self.value[k] + self.slope[k] * (t - self.start[k]) - values, 0)
        beyond = (
            self.owner[k],
            self.direction[k],
            t,
            self.end[k],
            values,
            self.slope[k] + under / (self.end[k] - t),
        )
        self.slope[k] -= under / (t - self.start[k])
        self.end[k] = t
        fields = self.owner, self.direction, self.start, self.end, self.value, self.slope
        self.owner, self.direction, self.start, self.end, self.value, self.slope = map(
            np.append, fields, beyond
        )
