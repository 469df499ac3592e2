"""The binaries that say which region the decisions lie in, and a point truly inside that region.

On a boundary a solver takes whichever side is better, and `predict()` may take the other. So every
discontinuous embedding gets its binaries here, and a solver's answer is moved inside afterwards.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from erd3ro.solvers.expression import Expression
from erd3ro.solvers.program import Program

HAIR = 1e-10  # of a decision's range
DRIFT = 1e-4  # how far, as a share of its range, a decision may move to get inside the balls
NEWTON_STEPS = 4
TINY = 1e-300  # stands for a slope of 0 in a divisor


@dataclass(frozen=True)
class Balls:
    """`inside` is 1 where |transform @ z - centre|² ≤ reach."""

    transform: np.ndarray
    centres: np.ndarray
    reach: np.ndarray
    inside: Expression


class Regions:
    """The decisions `z` that a regressor sees, in the finite box [low, high]."""

    def __init__(
        self,
        program: Program,
        z: Expression,
        low: np.ndarray,
        high: np.ndarray,
        integer: np.ndarray,
        ladders: dict[int, tuple[np.ndarray, Expression]] | None = None,
    ):
        """`ladders` holds the rungs of some decisions, and the binaries that choose one."""
        self.program, self.z, self.low, self.high, self.integer = program, z, low, high, integer
        self.ladders = ladders or {}
        self.doubt = ""  # why a regressor's constraints are not exact, if they are not
        self.balls: list[Balls] = []
        self._steps: list[dict[tuple[float, bool], int]] = [{} for _ in low]

    def past(self, i: int, thresholds: np.ndarray, strictly: np.ndarray | bool) -> Expression:
        """1 where z[i] ≥ threshold, or z[i] > threshold if `strictly`. Equal thresholds share a binary."""
        strictly = np.broadcast_to(strictly, len(thresholds))
        if i in self.ladders:
            rungs, chosen = self.ladders[i]
            beyond = np.where(strictly[:, None], rungs > thresholds[:, None], rungs >= thresholds[:, None])
            return sp.csr_array(beyond) @ chosen
        if self.integer[i]:
            thresholds, strictly = (
                np.where(strictly, np.floor(thresholds) + 1, np.ceil(thresholds)),
                strictly & False,
            )
        always = np.where(strictly, thresholds < self.low[i], thresholds <= self.low[i])
        never = np.where(strictly, thresholds >= self.high[i], thresholds > self.high[i])
        keys = list(zip(thresholds.tolist(), strictly.tolist(), strict=True))
        new = sorted(
            {key for key, fixed in zip(keys, always | never, strict=True) if not fixed} - set(self._steps[i])
        )
        self._steps[i].update(zip(new, self.program.binaries(len(new), "past").columns.tolist(), strict=True))
        return Expression.select([self._steps[i].get(key, 0) for key in keys]) * ~never

    def link(self) -> None:
        """Tie the binaries to z, in the ordered form whose relaxation is tightest."""
        for i in range(len(self.low)):
            edges, steps = self._stairs(i)
            if len(steps):
                self.program.at_least(steps[:-1], steps[1:])
                self.program.at_least(self.z[i], edges[0] + steps.dot(np.diff(edges[:-1])))
                tops = edges[1:] - np.append(np.full(len(steps), float(self.integer[i])), 0)
                self.program.at_least(tops[0] + steps.dot(np.diff(tops)), self.z[i])

    def inside(self, values: np.ndarray) -> np.ndarray:
        """The point nearest to the solver's that lies strictly in the region that its binaries chose."""
        z = np.clip(self.z.at(values), self.low, self.high)
        z[self.integer] = z[self.integer].round()
        for i in np.flatnonzero(~self.integer).tolist():
            edges, steps = self._stairs(i)
            k = int(steps.at(values).round().sum())
            hair = min(HAIR * (edges[-1] - edges[0]), (edges[k + 1] - edges[k]) / 2)
            z[i] = np.clip(z[i], edges[k] + hair * (k > 0), edges[k + 1] - hair * (k < len(steps)))
        return self._inside_balls(z, values) if self.balls else z

    def _stairs(self, i: int) -> tuple[np.ndarray, Expression]:
        keys = sorted(self._steps[i])
        edges = np.array([self.low[i], *(threshold for threshold, _ in keys), self.high[i]])
        return edges, Expression.select([self._steps[i][key] for key in keys])

    def _inside_balls(self, z: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Newton steps, each the shortest that clears every linearised sphere by a hair."""
        span = np.where(self.high > self.low, self.high - self.low, 1)
        drift = DRIFT * (self.high - self.low) * ~self.integer
        drift[list(self.ladders)] = 0
        for _ in range(NEWTON_STEPS):
            slopes, room = [], []
            for balls in self.balls:
                sign, offsets = (
                    np.where(balls.inside.at(values) > 0.5, 1, -1),
                    balls.transform @ z - balls.centres,
                )
                slopes.append(2 * sign[:, None] * offsets @ balls.transform * span)
                room.append(sign * (balls.reach - (offsets**2).sum(axis=1)))
            A, b = np.vstack(slopes), np.concatenate(room)
            size = np.maximum(abs(A).max(axis=1), TINY) * HAIR
            if (b > size / 2).all():
                break
            A, near = A * HAIR / size[:, None], b < size * len(z) * DRIFT / HAIR
            limits = (
                np.minimum(np.append(self.high - z, z - self.low), np.tile(drift, 2))
                / np.tile(span, 2)
                / HAIR
            )
            step = linprog(
                np.ones(2 * len(z)),
                np.hstack([A, -A])[near],
                b[near] / size[near] - 1,
                bounds=[(0, most) for most in limits],
            )
            if not step.success:
                break
            z = z + (step.x[: len(z)] - step.x[len(z) :]) * span * HAIR
        return np.clip(z, self.low, self.high)
