"""Smooth functions on a box of decisions: a quadratic, and a proved bound on its error."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np


@dataclass(frozen=True)
class Expansion:
    """Each function is within `error` of  value + gradient·δ + δ·curvature·δ,  and in [least, most].

    δ runs from -1 to 1 across the box in each of the k decisions. Every array has a row for each function,
    and then an axis for the boxes.
    """

    value: np.ndarray  # (functions, boxes)
    gradient: np.ndarray  # (functions, boxes, k)
    curvature: np.ndarray  # (functions, boxes, k, k)
    error: np.ndarray
    least: np.ndarray
    most: np.ndarray

    @classmethod
    def constant(cls, values: np.ndarray, boxes: int, k: int) -> Expansion:
        value = np.repeat(values[:, None], boxes, axis=1)
        flat = np.zeros((*value.shape, k, k))
        return cls(value, flat[..., 0], flat, 0 * value, value, value)

    @classmethod
    def stack(cls, *parts: Expansion) -> Expansion:
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)))

    def take(self, rows: np.ndarray) -> Expansion:
        return Expansion(*(getattr(self, f.name)[rows] for f in fields(self)))

    @property
    def off_the_tangent(self) -> np.ndarray:
        """The most by which a function differs from  value + gradient·δ."""
        return abs(self.curvature).sum(axis=(2, 3)) + self.error

    def times(self, factors: np.ndarray) -> Expansion:
        """`factors` is a column, with one for each function, or has one for each function and box."""
        ends = factors * self.least, factors * self.most
        return Expansion(
            factors * self.value,
            factors[..., None] * self.gradient,
            factors[..., None, None] * self.curvature,
            abs(factors) * self.error,
            np.minimum(*ends),
            np.maximum(*ends),
        )

    def __add__(self, other: Expansion) -> Expansion:
        return Expansion(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def clip(self, lower: np.ndarray, upper: np.ndarray) -> Expansion:
        """Clipping is replaced by its chord over the function's range, and the error grows by their gap."""
        lower, upper = lower[:, None], upper[:, None]
        reach = abs(self.gradient).sum(axis=2) + self.off_the_tangent
        first = np.maximum(self.least, self.value - reach)
        last = np.maximum(np.minimum(self.most, self.value + reach), first)
        kinks = np.array([first, last, np.clip(lower, first, last), np.clip(upper, first, last)])
        clipped = kinks.clip(lower, upper)
        share = np.divide(clipped[1] - clipped[0], last - first, out=0 * first, where=last > first)
        gaps, line = clipped - share * kinks, self.times(share)
        low, high = gaps.min(axis=0), gaps.max(axis=0)
        value, error = line.value + (low + high) / 2, line.error + (high - low) / 2
        return Expansion(value, line.gradient, line.curvature, error, clipped[0], clipped[1])
