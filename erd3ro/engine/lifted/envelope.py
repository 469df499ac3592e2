"""The upper envelope of lower bounds that are piecewise quadratic in one variable.

A quadratic is its three coefficients, constant first, along the last axis.
"""

import numpy as np

FAR = 1e100  # stands for an infinite end; its square is still a float
ROUNDING = 1e-11  # a scaled feasibility cut that is missed by less rules nothing out


class Envelope:
    """Segments [left, right], each inside one piece of the forecast, with a quadratic on each."""

    def __init__(self, left: np.ndarray, right: np.ndarray, piece: np.ndarray) -> None:
        self.left, self.right, self.piece = np.maximum(left, -FAR), np.minimum(right, FAR), piece
        self.quadratics = np.zeros((len(left), 3))
        self.quadratics[:, 0] = -(FAR**2.5)

    def raise_to(self, quadratics: np.ndarray) -> None:
        """Take the greater of the envelope and a new bound, given for each segment."""
        source, higher = self._split_by_sign(quadratics - self.quadratics)
        self.quadratics[higher] = quadratics[source[higher]]

    def exclude(self, quadratics: np.ndarray) -> None:
        """Drop what lies where these are positive."""
        self.keep(~self._split_by_sign(quadratics - [ROUNDING, 0, 0])[1])

    def split_at(self, positions: float | np.ndarray) -> None:
        """The segments must be in order, and so must the positions."""
        positions = np.atleast_1d(positions)
        holder = self.left.searchsorted(positions, "left") - 1
        inside = (holder >= 0) & (positions < np.append(self.right, -np.inf)[holder])
        holder, positions = holder[inside], positions[inside]
        self.keep(np.sort(np.append(np.arange(len(self.left)), holder)))
        second = holder + np.arange(1, len(holder) + 1)
        self.right[second - 1] = self.left[second] = positions

    def keep(self, which: np.ndarray) -> None:
        self.left, self.right, self.piece = self.left[which], self.right[which], self.piece[which]
        self.quadratics = self.quadratics[which]

    def _split_by_sign(self, quadratics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split at the roots; return each new segment's old position, and whether the sign is positive."""
        c, b, a = quadratics.T
        edges = np.empty((4, len(c)))
        with np.errstate(all="ignore"):
            half = (b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / -2  # the form that does not cancel
            roots = np.fmin(np.fmax([half / a, c / half], self.left), self.right)
        edges[0], edges[1], edges[2], edges[3] = self.left, roots.min(axis=0), roots.max(axis=0), self.right
        wide = edges[1:] > edges[:-1]
        wide[0] |= self.left == self.right
        source, part = wide.T.nonzero()
        self.left, self.right = edges[part, source], edges[part + 1, source]
        self.piece, self.quadratics = self.piece[source], self.quadratics[source]
        return source, value(quadratics[source], (self.left + self.right) / 2) > 0


def value(quadratics: np.ndarray, at: np.ndarray) -> np.ndarray:
    return quadratics[..., 0] + at * (quadratics[..., 1] + at * quadratics[..., 2])


def lowest(quadratics: np.ndarray, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each quadratic's least value on its segment, and where it is."""
    b, a = quadratics[..., 1], quadratics[..., 2]
    end = np.where(b + a * (left + right) < 0, right, left)
    where = np.divide(b, -2 * a, out=end, where=a > 0)
    where = np.minimum(np.maximum(where, left), right)
    return value(quadratics, where), where


def below_cubic(cubics: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Quadratics that lie under these cubics on their segments, and meet them at both ends."""
    top, middle, half = cubics[..., 3], (left + right) / 2, (right - left) / 2
    # Take away top·(t - left)(t - right)(t - middle), which is at least |top|·half·(t - left)(t - right).
    rest = np.stack([left * right * middle, -(left * right + 2 * middle**2), 3 * middle], axis=-1)
    return cubics[..., :3] + top[..., None] * rest + (abs(top) * half)[..., None] * _arch(left, right)


def below_negative_part(quadratics: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Quadratics that lie under min(quadratic, 0) on their segments, and meet it at both ends."""
    first, last = np.minimum(value(quadratics, left), 0), np.minimum(value(quadratics, right), 0)
    slope = np.divide(last - first, right - left, out=np.zeros_like(first), where=right > left)
    constant = np.where(abs(left) < abs(right), first - slope * left, last - slope * right)
    chord = np.stack([constant, slope, 0 * slope], axis=-1)
    below = chord + np.maximum(quadratics[..., 2:], 0) * _arch(left, right)
    return np.where((lowest(quadratics, left, right)[0] >= 0)[..., None], 0, below)


def _arch(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(t - left)(t - right)."""
    return np.stack([left * right, -(left + right), np.ones_like(left)], axis=-1)
