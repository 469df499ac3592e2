"""The scenarios, and with them every cut, as piecewise polynomials in one price."""

import numpy as np

from erd3ro_core.instance.instance import Instance
from erd3ro_core.learning.pieces import Pieces
from erd3ro_core.lifted.envelope import FAR, Envelope


class PricePath:
    """Prices t and the other entries s of a point are in their typical units here."""

    def __init__(self, instance: Instance, price: int, pieces: Pieces) -> None:
        self.instance, self.unit = instance, instance.units[price]
        self.left, self.right = (
            np.maximum(pieces.left / self.unit, -FAR),
            np.minimum(pieces.right / self.unit, FAR),
        )
        self.intercept, self.slope = pieces.intercept, pieces.slope * self.unit
        self.free = np.flatnonzero(np.arange(len(instance.units)) != price)

        # Each monomial is a power of t times 1 or one entry of s.
        terms = [(), *((i,) for i in range(len(instance.units))), *instance.pairs.tolist()]
        columns = [sum(i + (i < price) for i in term if i != price) for term in terms]
        self._expand = np.zeros((len(terms), len(self.free) + 1, 3))
        self._expand[np.arange(len(terms)), columns, [term.count(price) for term in terms]] = (
            instance.monomials(instance.units)
        )
        factors = self._expand[instance.factors]
        self._factors = np.concatenate([factors, factors[:, :, [2, 0, 1]]]).reshape(2 * len(factors), -1)

        moving = len(self.left) > 1 or self.slope.any()
        varies = self._expand[:, :, 1].any(axis=0) | (factors.any(axis=(0, 2)) & moving)
        self.coupled = np.flatnonzero(varies[1:])  # the entries of s whose coefficient depends on t
        if instance.projected:
            self._order = instance.forecast.residuals.argsort(axis=0).T
            self._sorted = np.take_along_axis(instance.forecast.residuals.T, self._order, axis=1)

    def envelope(self) -> Envelope:
        """An empty envelope, split wherever a scenario meets the edge of the support."""
        pieces = np.arange(len(self.left))
        if not self.instance.projected or not self.slope.any():
            return Envelope(self.left, self.right, pieces)
        forecast, d = self.instance.forecast, self.instance.d
        owners, starts = [pieces], [self.left]
        ends = np.stack([self._ranks(pieces, self.left), self._ranks(pieces, self.right)])
        for side, limits in enumerate((forecast.lower, forecast.upper)):
            for j in np.flatnonzero(np.isfinite(limits)):
                first, count = ends[:, side, j].min(axis=0), abs(ends[0, side, j] - ends[1, side, j])
                piece = np.repeat(pieces, count)
                residual = self._sorted[
                    j, np.arange(len(piece)) + np.repeat(first + count - count.cumsum(), count)
                ]
                level, rate = (a[piece, j] + a[piece, d + j] * residual for a in (self.intercept, self.slope))
                crossing = np.divide(limits[j] - level, rate, out=self.left[piece], where=rate != 0)
                inside = (self.left[piece] < crossing) & (crossing < self.right[piece])
                owners.append(piece[inside])
                starts.append(crossing[inside])
        piece, left = np.concatenate(owners), np.concatenate(starts)
        order = np.lexsort((left, piece))
        piece, left = piece[order], left[order]
        last = np.append(piece[1:] != piece[:-1], True)
        return Envelope(left, np.where(last, self.right[piece], np.roll(left, -1)), piece)

    def moments(self, piece: int, t: float) -> np.ndarray:
        return self.intercept[piece] + self.slope[piece] * t

    def polynomials(self, cuts: np.ndarray, envelope: Envelope) -> np.ndarray:
        """cuts × (1, s) × segments × 3: each cut's coefficient of 1 and of each s, as quadratics in t."""
        split, piece = len(self._expand), envelope.piece
        weights = cuts[:, split:-1].reshape(len(cuts), len(self.instance.factors), -1)
        if self.instance.projected:
            level, rate = self._clipped_sums(weights, envelope)
        else:
            level, rate = weights @ self.intercept[piece].T, weights @ self.slope[piece].T
        varying = np.concatenate([level, rate], axis=1).transpose(0, 2, 1) @ self._factors
        total = varying + (cuts[:, :split] @ self._expand.reshape(split, -1))[:, None]
        total[abs(total) < 1e-13] = 0  # rounding must not make a flat tail fall
        return total.reshape(len(cuts), len(piece), -1, 3).transpose(0, 2, 1, 3)

    def _clipped_sums(self, weights: np.ndarray, envelope: Envelope) -> tuple[np.ndarray, np.ndarray]:
        """Σ weight · clip(mean + scale · residual) on each segment, by running sums over sorted residuals."""
        forecast, d, piece = self.instance.forecast, self.instance.d, envelope.piece
        under, over = self._ranks(piece, (envelope.left + envelope.right) / 2)
        level = np.zeros((*weights.shape[:2], len(piece)))
        rate = level.copy()
        for j in range(d):
            sums = np.zeros((2, *weights.shape[:2], self.instance.n + 1))
            ordered = weights[..., self._order[j] * d + j]
            np.cumsum([ordered, ordered * self._sorted[j]], axis=-1, out=sums[..., 1:])
            plain, scaled = sums[..., over[j]] - sums[..., under[j]]
            level += plain * self.intercept[piece, j] + scaled * self.intercept[piece, d + j]
            rate += plain * self.slope[piece, j] + scaled * self.slope[piece, d + j]
            if np.isfinite(forecast.lower[j]):
                level += forecast.lower[j] * sums[0][..., under[j]]
            if np.isfinite(forecast.upper[j]):
                level += forecast.upper[j] * (sums[0][..., -1:] - sums[0][..., over[j]])
        return level, rate

    def _ranks(self, piece: np.ndarray, t: np.ndarray) -> np.ndarray:
        """2 × entries × segments: how many scenarios lie below the support's lower and upper edge."""
        forecast, d = self.instance.forecast, self.instance.d
        moments = self.intercept[piece] + self.slope[piece] * t[:, None]
        edges = [(limits - moments[:, :d]) / moments[:, d:] for limits in (forecast.lower, forecast.upper)]
        return np.array([[self._sorted[j].searchsorted(edge[:, j]) for j in range(d)] for edge in edges])
