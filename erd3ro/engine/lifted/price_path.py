"""The scenarios, and with them every cut, as piecewise polynomials in one price."""

import numpy as np

from erd3ro.engine.instance.cuts import ON_COST
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.lifted.envelope import FAR, Envelope
from erd3ro.engine.lifted.projection import Projection
from erd3ro.learning.pieces import Pieces

FLAT = 1e-13  # a smaller coefficient is rounding, which must not make a flat tail fall


class PricePath:
    """Prices t and the other entries s of a point are in their typical units here."""

    def __init__(self, instance: Instance, price: int, pieces: Pieces) -> None:
        self.instance, self.price, self.unit = instance, price, instance.units.point[price]
        self._draw(pieces)
        self.free = np.flatnonzero(np.arange(len(instance.units.point)) != price)

        # Each monomial is a power of t times 1 or one entry of s.
        terms = [(), *((i,) for i in range(len(instance.units.point))), *instance.space.pairs.tolist()]
        columns = [sum(i + (i < price) for i in term if i != price) for term in terms]
        self._expand = np.zeros((len(terms), len(self.free) + 1, 3))
        self._expand[np.arange(len(terms)), columns, [term.count(price) for term in terms]] = (
            instance.space.monomials(instance.units.point)
        )
        factors = self._expand[instance.space.factors]
        self._factors = np.concatenate([factors, factors[:, :, [2, 0, 1]]]).reshape(2 * len(factors), -1)

        moving = len(self.left) > 1 or pieces.slope.any()
        varies = self._expand[:, :, 1].any(axis=0) | (factors.any(axis=(0, 2)) & moving)
        self.coupled = np.flatnonzero(varies[1:])  # the entries of s whose coefficient depends on t
        if instance.outlook.projected:
            self._projection = Projection(instance.forecast)

    def _draw(self, pieces: Pieces) -> None:
        self.pieces, split = pieces, [2 * self.instance.d]
        self.left = np.maximum(pieces.left / self.unit, -FAR)
        self.right = np.minimum(pieces.right / self.unit, FAR)
        self.intercept, error_level = np.hsplit(pieces.intercept, split)
        self.slope, error_rate = np.hsplit(pieces.slope * self.unit, split)
        self._error_terms = error_level, error_rate

    def moments_at(self, piece: int, price: float) -> np.ndarray:
        return self.instance.outlook.moments_on(self.pieces, piece, price)

    def refine(self, piece: int, envelope: Envelope) -> bool:
        """Draw this piece more closely, if it is not exact, and say whether the pieces have changed."""
        return False

    def _allowance(self, weights: np.ndarray, piece: np.ndarray) -> np.ndarray | float:
        """Cuts × factors × segments: by how much the pieces may overstate  weights · features."""
        return 0.0

    def envelope(self) -> Envelope:
        """An empty envelope, split wherever a scenario meets the edge of the support."""
        pieces = np.arange(len(self.left))
        if not self.instance.outlook.projected or not self.slope.any():
            return Envelope(self.left, self.right, pieces)
        forecast, d = self.instance.forecast, self.instance.d
        owners, starts = [pieces], [self.left]
        ends = np.stack([self._ranks(pieces, self.left), self._ranks(pieces, self.right)])
        for side, limits in enumerate((forecast.lower, forecast.upper)):
            for j in np.flatnonzero(np.isfinite(limits)):
                first, count = ends[:, side, j].min(axis=0), abs(ends[0, side, j] - ends[1, side, j])
                piece = np.repeat(pieces, count)
                residual = self._projection.residuals[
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

    def polynomials(self, cuts: np.ndarray, envelope: Envelope, prices: np.ndarray) -> np.ndarray:
        """cuts × (1, s) × segments × 3: each cut's coefficient of 1 and of each s, as quadratics in t.

        Where the radius moves with t, each cut takes its tangent at the nearest point to one of the `prices`.
        """
        split, piece, shifts = len(self._expand), envelope.piece, self.instance.ball.shifts
        weights = cuts[:, split:ON_COST].reshape(len(cuts), len(self.instance.space.factors), -1)
        weights, on_radius = (weights[..., :-1], weights[..., -1:]) if shifts else (weights, None)
        if self.instance.outlook.projected:
            ranks = self._ranks(piece, (envelope.left + envelope.right) / 2)
            level = np.add(*self._projection.sums(weights, ranks, self.intercept[piece]))
            rate = self._projection.sums(weights, ranks, self.slope[piece])[0]
        else:
            level, rate = weights @ self.intercept[piece].T, weights @ self.slope[piece].T
        level = level - self._allowance(weights, piece)
        if on_radius is not None:
            tangents = self._radius_tangents(envelope, prices)
            level, rate = level + on_radius * tangents[0][:, None], rate + on_radius * tangents[1][:, None]
        varying = np.concatenate([level, rate], axis=1).transpose(0, 2, 1) @ self._factors
        total = varying + (cuts[:, :split] @ self._expand.reshape(split, -1))[:, None]
        total[abs(total) < FLAT] = 0
        return total.reshape(len(cuts), len(piece), -1, 3).transpose(0, 2, 1, 3)

    def _radius_tangents(self, envelope: Envelope, prices: np.ndarray) -> list[np.ndarray]:
        """Prices × segments: the level and the rate of a line that is never further from 0 than the radius.

        A cut holds with that line for the radius, since it then shifts no scenario out of the ball.
        """
        level, rate = (
            terms[envelope.piece].reshape(len(envelope.piece), -1, 2) for terms in self._error_terms
        )
        at = np.minimum(np.maximum(prices[:, None], envelope.left), envelope.right)
        _, gradient = self.instance.ball.radius(level + rate * at[..., None, None])
        return [(gradient * part).sum(axis=(2, 3)) for part in (level, rate)]

    def _ranks(self, piece: np.ndarray, t: np.ndarray) -> np.ndarray:
        return self._projection.ranks(self.intercept[piece] + self.slope[piece] * t[:, None])
