"""Log links: log-log and log-linear regressions, and scikit-learn's Poisson, gamma and Tweedie models."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from sklearn.linear_model import GammaRegressor, PoissonRegressor, TweedieRegressor

from ..expansion import Expansion
from ..inputs import Inputs
from ..pieces import Pieces
from .affine import Affine, read_linear
from .opaque import Opaque
from .registry import Response, reads

STAGES = np.array([0, 0.2, 0.4, 0.65, 1])  # the first is the centre itself


@dataclass(frozen=True)
class Curve(Response):
    """level + exp(η) for the outcomes that are `linked`, and level + η for the others, where

    η = intercept + slope @ z + Σ_i on_logs[:, i] · log(z_i + shifts[:, i]).
    """

    level: np.ndarray  # (d,)
    linked: np.ndarray  # (d,)
    intercept: np.ndarray  # (d,)
    slope: np.ndarray  # (d, k)
    on_logs: np.ndarray  # (d, k)
    shifts: np.ndarray  # (d, k)

    @classmethod
    def of(cls, line: Affine | Curve, linked: bool = False) -> Curve:
        if isinstance(line, Curve):
            return line
        d, none = len(line.intercept), np.zeros(line.slope.shape)
        return cls(np.zeros(d), np.full(d, linked), line.intercept, line.slope, none, none)

    @classmethod
    def stack(cls, parts: list[tuple[Curve, np.ndarray]], k: int) -> Curve:
        """The outcomes of all the parts, each of which is a function of some of the k decisions."""
        ends = np.cumsum([len(part.level) for part, _ in parts])
        tables = np.zeros((3, ends[-1], k))
        for (part, own), end in zip(parts, ends, strict=True):
            tables[:, end - len(part.level) : end, own] = part.slope, part.on_logs, part.shifts
        return cls(
            *(np.concatenate([getattr(p, f.name) for p, _ in parts]) for f in fields(cls)[:3]), *tables
        )

    def stretched(self, factor: np.ndarray, offset: np.ndarray) -> Curve:
        """With  factor · η + offset  in place of η."""
        slope, on_logs = factor[:, None] * self.slope, factor[:, None] * self.on_logs
        return replace(self, intercept=factor * self.intercept + offset, slope=slope, on_logs=on_logs)

    def pieces(self, low: float, high: float) -> Pieces:
        raise NotImplementedError("A curve has no exact pieces. `respond` hands it on as `Smooth`.")

    def is_smooth_from(self, low: np.ndarray) -> bool:
        """Whether every logarithm has a positive argument at decisions of at least `low`."""
        return bool((self._arguments(low[None]) > 0).all())

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The (m, d) outcomes at the (m, k) decisions."""
        with np.errstate(all="ignore"):
            return self._from_terms(self._terms(points)).T

    def expand(self, low: np.ndarray, high: np.ndarray) -> Expansion:
        """On each of the boxes, which are the rows of `low` and `high`.

        By Taylor's theorem  f(δ) = quadratic(δ) + ∫ (1 - t)²/2 · D(tδ)[δ, δ, δ] dt  over t in [0, 1]. Up to
        each of the STAGES of t, the third derivatives D are enclosed on the box shrunk to that share.
        """
        centre, half, k = (low + high) / 2, (high - low) / 2, low.shape[1]
        reaches = STAGES[:, None, None] * half
        lows, highs = (np.clip(centre + sign * reaches, low, high).reshape(-1, k) for sign in (-1, 1))
        found = self._ranges(lows, highs, np.tile(half, (len(STAGES), 1)))
        least, most, first, second, *third = (a.reshape(len(a), len(STAGES), -1, *a.shape[2:]) for a in found)
        weights = np.diff(-((1 - STAGES) ** 3) / 6, prepend=-1 / 6)
        cubic, doubt = (np.einsum("t,jtb...->jb...", weights, part) for part in third)
        # The best line for δ_i³ is ¾·δ_i, within ¼. For δ_i²·δ_l it is ½·δ_l, within ½.
        cubes, squares = (
            np.einsum("...iii->...i", cubic),
            3 * np.einsum("...iil->...il", cubic) * (1 - np.eye(k)),
        )
        gradient = first[:, 0] + 0.75 * cubes + squares.sum(axis=2) / 2
        saved = 0.75 * abs(cubes).sum(axis=2) + abs(squares).sum(axis=(2, 3)) / 2
        error = (abs(cubic) + doubt).sum(axis=(2, 3, 4)) - saved
        return Expansion(least[:, 0], gradient, second[:, 0] / 2, error, least[:, -1], most[:, -1])

    def _ranges(self, low: np.ndarray, high: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, ...]:
        """On each box, with derivatives per `step`: the least and the greatest value, the middles of the
        first three derivatives, and the radius of the third.

        η is a sum of one term a decision, each with at most one turning point and with monotone derivatives.
        So the range of each factor in the derivatives of exp(η) is known exactly.
        """
        turn = -self.on_logs / np.where(self.slope != 0, self.slope, np.inf) - self.shifts
        terms = np.array([self._terms(z) for z in (low, high, np.clip(turn[:, None], low, high))])
        least, most = self._from_terms(terms.min(axis=0)), self._from_terms(terms.max(axis=0))
        level, linked, on_logs = self.level[:, None], self.linked[:, None], self.on_logs[:, None]
        rates, eye = step / np.array([self._arguments(low), self._arguments(high)]), np.eye(low.shape[1])
        one = _span(self.slope[:, None] * step + on_logs * rates)  # η's derivatives, along each decision
        two = _span(-on_logs * rates**2)[..., None] * eye
        three = _span(2 * on_logs * rates**3)[..., None, None] * eye * eye[:, None]
        outer = one * linked[..., None]  # the terms that only exp adds
        square = _times(outer[..., None], outer[..., None, :])
        mixed = _times(two[..., None], outer[..., None, None, :])
        three = three + _times(square[..., None], outer[..., None, None, :])
        three = three + mixed + mixed.swapaxes(-1, -2) + mixed.swapaxes(-1, -3)
        growth = _span(np.where(linked, [least - level, most - level], 1))[..., None]
        first, second = growth[0] * one[0], growth[0, ..., None] * (square + two)[0]
        return least, most, first, second, *_times(growth[..., None, None], three)

    def _arguments(self, z: np.ndarray) -> np.ndarray:
        """Outcomes × points × decisions: what the logarithm is taken of, and 1 where there is none."""
        return np.where(self.on_logs[:, None] != 0, z + self.shifts[:, None], 1)

    def _terms(self, z: np.ndarray) -> np.ndarray:
        return self.slope[:, None] * z + self.on_logs[:, None] * np.log(self._arguments(z))

    def _from_terms(self, terms: np.ndarray) -> np.ndarray:
        eta = self.intercept[:, None] + terms.sum(axis=2)
        return self.level[:, None] + np.exp(eta, out=eta, where=self.linked[:, None])


def _span(ends: np.ndarray) -> np.ndarray:
    """Intervals as their middles and then their radii."""
    return np.array([ends[0] + ends[1], abs(ends[0] - ends[1])]) / 2


def _times(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.array([one[0] * other[0], abs(one[0]) * other[1] + one[1] * (abs(other[0]) + other[1])])


@dataclass(frozen=True)
class Smooth(Opaque):
    """A regressor with no exact pieces, but with a formula that bounds the error of straight ones."""

    curve: Curve


@reads(PoissonRegressor, GammaRegressor, TweedieRegressor)
def read_generalized_linear(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response:
    line, link = read_linear(model, inputs, low, high), getattr(model, "link", "log")
    return Curve.of(line, linked=True) if link == "log" or link == "auto" and model.power > 0 else line
