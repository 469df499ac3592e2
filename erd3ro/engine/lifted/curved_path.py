"""One price along a smooth forecast, drawn through straight pieces whose error has a proved bound.

Each cut is lowered by the most that this error could add to it, so it stays a true bound. Only the pieces
on which a price is tried are drawn more closely.
"""

import numpy as np

from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.lifted.envelope import Envelope
from erd3ro.engine.lifted.price_path import PricePath
from erd3ro.learning.curves import Curves
from erd3ro.learning.pieces import Pieces

FIRST_PIECES, PARTS = 128, 16  # a piece that is drawn again falls into PARTS, with PARTS² times less error
FINEST = 1e-4  # times tol, as a share of an outcome's size: a piece with less error stays as it is
ROUNDING = 1e-14


class CurvedPath(PricePath):
    """The decisions that multiply the uncertainty must not be negative, or lowering a cut would raise it."""

    def __init__(self, instance: Instance, curves: Curves, tol: float) -> None:
        self.instance, self.curves, self._finest = instance, curves, max(FINEST * tol, ROUNDING)
        (low,), (high,) = instance.outlook.box
        edges = (np.geomspace if low > 0 else np.linspace)(low, high, FIRST_PIECES + 1)
        super().__init__(instance, instance.driving[0], self._between(np.unique(edges.clip(low, high))))

    def moments_at(self, piece: int, price: float) -> np.ndarray:
        return moments_on_curves(self.instance, self.curves, np.array([price]))

    def refine(self, piece: int, envelope: Envelope) -> bool:
        edges = np.append(self.pieces.left, self.pieces.right[-1])
        finer = np.union1d(edges, np.linspace(edges[piece], edges[piece + 1], PARTS + 1))
        sizes = self.instance.units.moments[: 2 * self.instance.d]
        if len(finer) == len(edges) or (self._errors[:, piece] <= self._finest * sizes).all():
            return False
        self._draw(self._between(finer))
        envelope.split_at(np.unique(self.envelope().left))
        envelope.piece = self.left.searchsorted((envelope.left + envelope.right) / 2, "right") - 1
        return True

    def _between(self, edges: np.ndarray) -> Pieces:
        """On each piece the term curvature·δ² runs from 0 to the curvature, so the line goes halfway."""
        left, right = edges[:-1], edges[1:]
        moments = self.curves.moments(left[:, None], right[:, None])
        lift, slope = moments.curvature[..., 0, 0] / 2, moments.gradient[..., 0] * 2 / (right - left)
        self._errors = moments.error + abs(lift)
        intercept = moments.value + lift - slope * (left + right) / 2
        terms = np.tile([[1.0], [0.0]], len(left))[: 2 * self.instance.ball.shifts]  # of a fixed radius
        return Pieces(left, right, np.vstack([intercept, terms]).T, np.vstack([slope, 0 * terms]).T)

    def _allowance(self, weights: np.ndarray, piece: np.ndarray) -> np.ndarray:
        sizes, residuals = abs(weights), self.instance.forecast.residuals
        if self.instance.outlook.projected:  # projection moves no two scenarios further apart
            cells = sizes.reshape(*sizes.shape[:2], *residuals.shape)
            sizes = np.concatenate([cells.sum(axis=2), (cells * abs(residuals)).sum(axis=2)], axis=2)
        return sizes @ self._errors[:, piece]


def moments_on_curves(instance: Instance, curves: Curves, decisions: np.ndarray) -> np.ndarray:
    """What `predict()` gives at these driving decisions, under a ball whose radius is fixed."""
    return np.append(curves.at(decisions), [instance.ball.size] * instance.ball.shifts)
