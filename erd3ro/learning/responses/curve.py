"""Log links: log-log and log-linear regressions, and scikit-learn's Poisson, gamma and Tweedie models."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.linear_model import GammaRegressor, PoissonRegressor, TweedieRegressor

from ..expansion import Expansion
from ..inputs import Inputs
from ..pieces import Pieces
from .affine import Affine, read_linear
from .opaque import Opaque
from .registry import Response, reads

STAGES = np.array([0.25, 0.5, 0.75, 1.0])  # four halve the error bound of one, and more gain little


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

        By Taylor's theorem, f(δ) = f(0) + gradient·δ + ∫ (1 - t) δ·H(tδ)·δ dt  over t in [0, 1]. Up to each
        of the STAGES of t, the second derivatives H are enclosed on the box shrunk to that share.
        """
        centre, half = (low + high) / 2, (high - low) / 2
        reaches = (STAGES[:, None, None] * half).reshape(-1, low.shape[1])
        centres = np.tile(centre, (len(STAGES), 1))
        nested = self._ranges(np.maximum(centres - reaches, low.min(axis=0)), centres + reaches)
        least, most, *hessian = (a.reshape(len(a), len(STAGES), len(low), *a.shape[2:]) for a in nested)
        weights = np.diff(STAGES - STAGES**2 / 2, prepend=0)
        middle, radius = (np.einsum("t,jtbil,bi,bl->jbil", weights, part, half, half) for part in hessian)
        value = self(centre).T
        growth = np.where(self.linked[:, None], value - self.level[:, None], 1)[..., None]
        gradient = growth * (self.slope[:, None] + self.on_logs[:, None] / self._arguments(centre)) * half
        return Expansion(value, gradient, middle, radius.sum(axis=(2, 3)), least[:, -1], most[:, -1])

    def _ranges(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
        """On each box: the least and the greatest value, and the middle and radius of the second derivatives.

        η is a sum of one term a decision, each with at most one turning point and with monotone derivatives.
        So the range of each factor of  exp(η)·(η_i·η_l + η_il)  is known exactly.
        """
        turn = -self.on_logs / np.where(self.slope != 0, self.slope, np.inf) - self.shifts
        terms = np.array([self._terms(z) for z in (low, high, np.clip(turn[:, None], low, high))])
        least, most = self._from_terms(terms.min(axis=0)), self._from_terms(terms.max(axis=0))
        level, linked, on_logs = self.level[:, None], self.linked[:, None], self.on_logs[:, None]
        ends = np.array([self._arguments(low), self._arguments(high)])
        first = np.array(_Span.of(*self.slope[:, None] + on_logs / ends)) * linked[..., None]
        second = np.array(_Span.of(*-on_logs / ends**2))[..., None] * np.eye(low.shape[1])
        inner = np.array(_Span(*first[..., None]).times(_Span(*first[..., None, :]))) + second
        growth = _Span.of(*np.where(linked, [least - level, most - level], 1)[..., None, None])
        return least, most, *growth.times(_Span(*inner))

    def _arguments(self, z: np.ndarray) -> np.ndarray:
        """Outcomes × points × decisions: what the logarithm is taken of, and 1 where there is none."""
        return np.where(self.on_logs[:, None] != 0, z + self.shifts[:, None], 1)

    def _terms(self, z: np.ndarray) -> np.ndarray:
        return self.slope[:, None] * z + self.on_logs[:, None] * np.log(self._arguments(z))

    def _from_terms(self, terms: np.ndarray) -> np.ndarray:
        eta = self.intercept[:, None] + terms.sum(axis=2)
        return self.level[:, None] + np.exp(eta, out=eta, where=self.linked[:, None])


class _Span(NamedTuple):
    """The intervals  middle ± radius."""

    middle: np.ndarray
    radius: np.ndarray

    @classmethod
    def of(cls, one_end: np.ndarray, other_end: np.ndarray) -> _Span:
        return cls((one_end + other_end) / 2, abs(one_end - other_end) / 2)

    def times(self, other: _Span) -> _Span:
        radius = abs(self.middle) * other.radius + self.radius * (abs(other.middle) + other.radius)
        return _Span(self.middle * other.middle, radius)


@dataclass(frozen=True)
class Smooth(Opaque):
    """A regressor with no exact pieces, but with a formula that bounds the error of straight ones."""

    curve: Curve


@reads(PoissonRegressor, GammaRegressor, TweedieRegressor)
def read_generalized_linear(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response:
    line, link = read_linear(model, inputs, low, high), getattr(model, "link", "log")
    return Curve.of(line, linked=True) if link == "log" or link == "auto" and model.power > 0 else line
