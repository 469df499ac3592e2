"""Pipelines that take the logarithm of a decision, and targets that were fitted as logarithms.

Such a pipeline is affine again once each logarithm counts as a decision of its own. So it is read by the
usual rules in the coordinates  u = (z - z₀, log((z + shift) / (z₀ + shift))),  where z₀ is amid the history.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..inputs import Inputs
from .affine import Affine
from .curve import Curve
from .opaque import predict_at
from .reading import read
from .registry import Response
from .staircase import Staircase
from .transformers import pass_through_all

SHIFTS = (0.0, 1.0)  # of log and log1p


def read_in_logs(pipeline: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    for shift in SHIFTS:
        logs = _Coordinates(inputs, shift)
        if (transformed := pass_through_all(pipeline.steps[:-1], logs.inputs())) is None:
            continue
        response = read(pipeline.steps[-1][1], transformed, *logs.of(np.array([low, high])))
        if isinstance(response, Affine | Curve):
            return logs.curve(Curve.of(response))
        if cuts := response.steps() if response else None:
            return Staircase(logs.cuts(cuts), partial(predict_at, pipeline, inputs))
    return None


class _Coordinates:
    def __init__(self, inputs: Inputs, shift: float) -> None:
        self.plain, self.shift, self.centre = inputs, shift, inputs.observed.mean(axis=0)
        self.positive = inputs.observed[0] + shift > 0  # the others cannot have been fitted as logarithms
        self.bases = np.where(self.positive, self.centre + shift, 1.0)

    def of(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(points + self.shift, 0) / self.bases)
        return np.hstack([points - self.centre, np.where(self.positive, logs, 0)])

    def inputs(self) -> Inputs:
        return replace(
            self.plain,
            row=self.plain.at(self.centre[None]),
            directions=np.hstack([self.plain.directions, 0 * self.plain.directions]),
            observed=self.of(self.plain.observed),
            log_bases=np.where(self.positive, self.bases, np.nan),
        )

    def curve(self, in_u: Curve) -> Curve | None:
        if in_u.on_logs.any():  # a logarithm of a logarithm
            return None
        slope, on_logs = np.hsplit(in_u.slope, 2)
        intercept = in_u.intercept - slope @ self.centre - on_logs @ np.log(self.bases)
        return Curve(in_u.level, in_u.linked, intercept, slope, on_logs, np.full(slope.shape, self.shift))

    def cuts(self, in_u: list[np.ndarray]) -> list[np.ndarray]:
        """The prediction also changes where a logarithm ceases to exist."""
        k = len(self.centre)
        return [
            np.r_[in_u[i] + self.centre[i], self.bases[i] * np.exp(in_u[k + i]) - self.shift, -self.shift]
            for i in range(k)
        ]


def exponential_of(inverse: Callable[[Any], Any], exponent: Curve) -> Curve | None:
    """inverse(exponent), if running `inverse` on symbols proves it to be  a + exp(b·η + c)."""
    if exponent.linked.any():
        return None
    symbols = np.array([[_Symbol(j, level) for j, level in enumerate(exponent.level)]])
    try:
        with warnings.catch_warnings(action="ignore"):
            (found,) = np.asarray(inverse(symbols), dtype=object)
        if [s.outcome for s in found] != list(range(symbols.size)) or not all(s.size > 0 for s in found):
            return None
        level, size, rate = np.array([(s.level, s.size, float(s.rate)) for s in found]).T
    except Exception:  # whatever the user's code raises, there is no proof
        return None
    return replace(exponent.stretched(rate, np.log(size)), level=level, linked=~exponent.linked)


@dataclass(frozen=True, eq=False)
class _Symbol:
    """level + size·η for one outcome's η or, once it has a rate, level + size·exp(rate·η)."""

    outcome: int
    level: float
    size: float = 1.0
    rate: Any = None

    def __add__(self, number: Any) -> _Symbol:
        return replace(self, level=self.level + float(number))

    def __sub__(self, number: Any) -> _Symbol:
        return self + -number

    def __mul__(self, number: Any) -> _Symbol:
        return replace(self, level=self.level * float(number), size=self.size * float(number))

    def __truediv__(self, number: Any) -> _Symbol:
        return self * (1 / number)

    def __rpow__(self, base: Any) -> _Symbol:
        return (self * np.log(base)).exp()

    def exp(self) -> _Symbol:
        """NumPy calls this on each entry of an array of objects."""
        if self.rate is not None:
            raise TypeError("an exponential of an exponential")
        return _Symbol(self.outcome, 0.0, np.exp(self.level), self.size)

    def expm1(self) -> _Symbol:
        return self.exp() - 1

    def exp2(self) -> _Symbol:
        return 2**self

    def _refuse(self, *_: Any) -> bool:
        raise TypeError("a symbol has no value to branch on")

    __radd__, __rmul__, __eq__, __bool__ = __add__, __mul__, _refuse, _refuse
