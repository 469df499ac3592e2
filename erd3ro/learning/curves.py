"""A forecast whose mean and scale have smooth formulas, expanded on boxes of decisions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from .expansion import Expansion
from .forecast import Forecast
from .responses import Affine, Curve, Response, Smooth, respond


@dataclass(frozen=True)
class Curves:
    forecast: Forecast
    mean: Curve
    scale: Curve | None  # None: it does not vary

    @classmethod
    def of(cls, forecast: Forecast, mean: Response, low: np.ndarray, high: np.ndarray) -> Curves | None:
        """None unless both have a formula that is smooth and finite all over the box [low, high]."""
        responses = [mean]
        if forecast.scale_varies:
            own = forecast.scale is not forecast.regressor
            responses.append(respond(forecast.scale, forecast.inputs, low, high) if own else mean)
        found = [Curve.of(r) if isinstance(r, Affine) else r.curve for r in responses if has_formula(r)]
        if len(found) < len(responses) or not all(curve.is_smooth_from(low) for curve in found):
            return None
        curves = cls(forecast, found[0], found[1] if forecast.scale_varies else None)
        with np.errstate(all="ignore"):
            return curves if np.isfinite(curves.moments(low[None], high[None]).error).all() else None

    def at(self, point: np.ndarray) -> np.ndarray:
        """Mean then scale: `Forecast.moments` to within rounding, and much quicker."""
        forecast, mean = self.forecast, self.mean(point[None])[0]
        if self.scale is None:
            return np.append(mean, forecast.fixed_scale)
        sizes = mean if forecast.scale is forecast.regressor else self.scale(point[None])[0]
        return np.append(mean, np.maximum(sizes, forecast.scale_floor) / forecast.scale_unit)

    def moments(self, low: np.ndarray, high: np.ndarray) -> Expansion:
        """Mean then scale, on the boxes that are the rows of `low` and `high`."""
        forecast, mean = self.forecast, self.mean.expand(low, high)
        if self.scale is None:
            return Expansion.stack(mean, Expansion.constant(forecast.fixed_scale, *low.shape))
        sizes = mean if forecast.scale is forecast.regressor else self.scale.expand(low, high)
        floored = sizes.clip(forecast.scale_floor, np.full(len(forecast.lower), np.inf))
        return Expansion.stack(mean, floored.times(1 / forecast.scale_unit[:, None]))

    def scenarios(self, low: np.ndarray, high: np.ndarray) -> Expansion:
        """Every entry of each scenario in turn, projected onto the support."""
        forecast, moments, (n, d) = self.forecast, self.moments(low, high), self.forecast.residuals.shape
        entry = np.tile(np.arange(d), n)
        raw = moments.take(entry) + moments.take(d + entry).times(forecast.residuals.reshape(-1, 1))
        return raw.clip(forecast.lower[entry], forecast.upper[entry])


def has_formula(response: Response) -> TypeGuard[Affine | Smooth]:
    return isinstance(response, Affine | Smooth)
