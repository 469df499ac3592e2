"""The adversary's best move against one affine piece a·y + b of the cost, in closed form.

Each entry goes uphill, for at most its *room*: the distance to that side of the box. A move of length t

    in ℓ1   uses up the steepest entries first,
    in ℓ2   is a multiple of a, cut off at the sides,
    in ℓ∞   takes every entry a distance t, or to its side.

Its gain is concave in t. Order ∞ takes t = ξ. Orders 1 and 2 take the t that maximises gain - λ·t^order.
"""

import numpy as np

from erd3ro.problems.ball import Ball

FAR = 1e60  # the room on an open side. Unlike infinity, it can be squared and multiplied by 0.


def rooms(ball: Ball, outcomes: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """How far each entry of `outcomes` can go uphill."""
    return np.where(slopes > 0, ball.upper - outcomes, outcomes - ball.lower).clip(0, FAR) * (slopes != 0)


class WaterFilling:
    """For many pieces at once. `slopes` is |a|, and the last axis of it and of `room` is the entries."""

    def __init__(self, ball: Ball, slopes: np.ndarray, room: np.ndarray) -> None:
        self.order, self.norm = ball.order, ball.norm
        # With the entries first, NumPy sums over them several times as fast.
        self.slopes, self._unit_move = _entries_first(slopes), None
        if not ball.confined:  # every move is a multiple of one, so nothing needs sorting
            self._unit_move = _entries_first(ball.steepest(slopes))
            self._rates, self._ends = (self.slopes * self._unit_move).sum(axis=0)[None], np.array(FAR)
            return
        self.slopes, self.room = np.broadcast_arrays(self.slopes, _entries_first(room))
        if self.norm == 2:
            turn = self.room / np.where(self.slopes > 0, self.slopes, 1)
        else:
            turn = -self.slopes if self.norm == 1 else self.room
        turns = turn.argsort(axis=0, kind="stable")  # in which the entries reach their sides
        slopes, room = (np.take_along_axis(a, turns, axis=0) for a in (self.slopes, self.room))
        # Between two turns, the gain has one of the `_rates`. In ℓ2, t² = `_filled` + multiple² · `_moving`.
        if self.norm == 1:
            self._rates, self._ends, self._starts = slopes, room.cumsum(axis=0), np.empty_like(room)
            np.put_along_axis(self._starts, turns, _before(room)[:-1], axis=0)
        elif self.norm == 2:
            self._filled, self._moving = _before(room**2), _before(slopes[::-1] ** 2)[::-1]
        else:
            self._rates, self._ends = slopes[::-1].cumsum(axis=0)[::-1], room

    def best(self, limit: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Entries × pieces: how far each entry goes. Then each piece's gain, and its length^order.

        `limit` is the radius at order ∞, where length costs nothing, and λ otherwise.
        """
        if self._unit_move is not None:
            t = self._length(limit)
            return self._unit_move * t, self._rates[0] * t, t**self.order if self.order < np.inf else 0 * t
        if self.norm == 2:
            moves = np.minimum(self._multiple(limit) * self.slopes, self.room)
        else:
            t = self._length(limit)
            moves = np.minimum(t, self.room)
            if self.norm == 1:
                full = t >= self._starts + self.room
                moves = np.where(full, self.room, np.maximum(t - self._starts, 0))
        gains = (moves * self.slopes).sum(axis=0)
        if self.order == np.inf:
            return moves, gains, np.zeros(gains.shape)
        return moves, gains, np.linalg.norm(moves, self.norm, axis=0) ** self.order

    def _length(self, limit: float) -> np.ndarray:
        if self.order == np.inf:
            wanted = limit * (self._rates > 0)
        else:
            wanted = FAR * (self._rates > limit) if self.order == 1 else self._rates / (2 * limit)
        return np.minimum(wanted, self._ends).max(axis=0)

    def _multiple(self, limit: float) -> np.ndarray | float:
        """In ℓ2 the gain's derivative is t / multiple, which is λ at order 1, and 2λt at order 2."""
        if self.order == 2:
            return 1 / (2 * limit)
        filled, moving = self._filled, self._moving
        if self.order == 1:
            spare = limit**2 - moving
            return np.divide(filled, spare, np.full(spare.shape, FAR**2), where=spare > 0).min(axis=0) ** 0.5
        squares = np.divide(limit**2 - filled, moving, np.zeros(moving.shape), where=moving > 0)
        return squares.max(axis=0) ** 0.5


def _entries_first(values: np.ndarray) -> np.ndarray:
    return values.transpose(-1, *range(values.ndim - 1)).copy()


def _before(values: np.ndarray) -> np.ndarray:
    """The sums of the first 0, 1, ..., d entries."""
    return np.concatenate([0 * values[:1], values.cumsum(axis=0)])
