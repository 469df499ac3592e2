"""The pieces of the cost that serve the adversary best, from solving the subproblems along its paths.

In ℓ1 and ℓ∞ a best move follows one of finitely many paths, whatever the piece: along one axis after
another, or towards a corner. The paths are made of straight *stretches*, and on each the convex cost lies
under its chord. So a stretch needs another look only where its chord beats the pieces found so far.
"""

import itertools
from typing import NamedTuple

import numpy as np

from erd3ro.engine.adversary.mixtures import ROUNDING
from erd3ro.engine.adversary.water_filling import FAR, rooms
from erd3ro.engine.instance.subproblems import Subproblems
from erd3ro.engine.recourse.blocks import Costs
from erd3ro.problems.ball import Ball

MOST_FLOATS = 1e8  # in the shifted scenarios: 800 MB


class Stretches(NamedTuple):
    """At a length t from `start` to `end`, the owner is shifted by  origin + (t - start) · direction."""

    owner: np.ndarray
    heading: np.ndarray  # which of `headings` it follows, less the entries that have reached their sides
    origin: np.ndarray
    direction: np.ndarray
    start: np.ndarray
    end: np.ndarray

    def take(self, rows: np.ndarray) -> "Stretches":
        return Stretches(*(part.take(rows, axis=0) for part in self))


def headings(ball: Ball) -> np.ndarray:
    d = len(ball.lower)
    if ball.norm == 1 or d == 1:
        return np.vstack([np.eye(d), -np.eye(d)])
    return np.array(list(itertools.product((1.0, -1.0), repeat=d)))


def stretches(ball: Ball, scenarios: np.ndarray, reach: float) -> Stretches:
    """Of every path from every scenario, up to the length `reach`."""
    table, found = headings(ball), []
    heading, owner = np.divmod(np.arange(len(table) * len(scenarios)), len(scenarios))
    origin, direction, start = np.zeros((len(owner), table.shape[1])), table[heading], np.zeros(len(owner))
    if not ball.confined:
        return Stretches(owner, heading, origin, direction, start, start + reach)
    while len(owner):
        room = np.where(direction != 0, rooms(ball, scenarios[owner], direction) - abs(origin), FAR)
        length = room.min(axis=1).clip(min=0)
        these = Stretches(owner, heading, origin, direction, start, np.minimum(start + length, reach))
        found.append(these.take(np.flatnonzero(length > 0)))
        origin, start, goes_on = origin + direction * length[:, None], these.end, these.end < reach
        if ball.norm == 1:  # each set of entries at their sides is reached once, in the order of the entries
            last = table.shape[1] - 1 - (origin[:, ::-1] != 0).argmax(axis=1)
            goes_on &= (length > 0) & (abs(direction).argmax(axis=1) == last)
            rows, heading = (goes_on[:, None] & (abs(origin) @ abs(table).T == 0)).nonzero()
        else:
            direction = direction * (room > length[:, None])
            rows = np.flatnonzero(goes_on & direction.any(axis=1))
            heading = heading[rows]
        if (
            len(rows)
            and (len(rows) + sum(len(part.end) for part in found)) * table.shape[1] > MOST_FLOATS / 8
        ):
            raise ValueError(
                "The adversary has too many paths through this support to try them all. Use order=np.inf "
                "with a smaller radius, the default ball, or ResidualModel(..., projection_only=True)."
            )
        direction = table[heading] if ball.norm == 1 else direction[rows]
        owner, origin, start = owner[rows], origin[rows], start[rows]
    return Stretches(*map(np.concatenate, zip(*found, strict=True)))


class ProbedPieces:
    def __init__(self, subproblems: Subproblems, scenarios: np.ndarray) -> None:
        self.subproblems, self.ball, self.scenarios = subproblems, subproblems.instance.ball, scenarios

    def ways_out(self) -> np.ndarray:
        """Where each of the `headings` leads in the end: through the open sides, or nowhere."""
        return self.ball.through_open_sides(headings(self.ball))

    def explore(self, radius: float, own_costs: np.ndarray, far_slopes: np.ndarray) -> None:
        """Find each stretch's chord, given the cost at the scenarios and its slope along the ways out."""
        paths = self.paths = stretches(
            self.ball, self.scenarios, radius if self.ball.order == np.inf else FAR
        )
        self.value, self.slope = own_costs[paths.owner], np.zeros(len(paths.owner))
        later, endless = np.flatnonzero(paths.start > 0), paths.end >= FAR
        if len(later):
            self.value[later] = self._solve(later, paths.start[later]).values
        if endless.any():
            self.slope[endless] = far_slopes[paths.heading[endless]]
        if len(ending := np.flatnonzero(~endless)):
            self._at_the_ends = self._solve(ending, paths.end[ending])
            rise = self._at_the_ends.values - self.value[ending]
            self.slope[ending] = rise / np.maximum(paths.end - paths.start, 1 / FAR)[ending]

    def better(self, limit: float, weight: float, worth: np.ndarray) -> np.ndarray | None:
        """A dual for each scenario, if that of some is worth more than `worth` when cost has this weight."""
        order, beat = self.ball.order, worth + ROUNDING * (abs(worth) + self.subproblems.instance.money)
        if order == np.inf and len(self.paths.owner):  # each stretch's best point is its end
            return self._best_duals(self._at_the_ends, self.paths.owner, self._at_the_ends.values)
        while True:
            paths = self.paths
            t = np.where(paths.end < FAR, paths.end, paths.start)
            if order == 2:
                t = (weight * self.slope / (2 * limit)).clip(paths.start, paths.end)
            toll = limit * t**order
            hope = weight * (self.value + self.slope * (t - paths.start)) - toll
            inside = (paths.start < t) & (t < paths.end)
            at_an_end = self._best_of_each(paths.owner, np.where(inside, -np.inf, hope))
            tried = np.append(at_an_end[~inside[at_an_end]], np.flatnonzero(inside))
            if not len(tried := tried[hope[tried] > beat[paths.owner[tried]]]):
                return None
            costs, owners = self._solve(tried, t[tried]), paths.owner[tried]
            self._split(tried[inside[tried]], t[tried][inside[tried]], costs.values[inside[tried]])
            reached = weight * costs.values - toll[tried]
            if (reached > (beat + worth)[owners] / 2).any():
                return self._best_duals(costs, owners, reached)
            if not inside[tried].any():
                return None

    def _best_duals(self, costs: Costs, owners: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Of each scenario's best point. One without a point gets another's, which is a piece for it too."""
        best = self._best_of_each(owners, values)
        rows = np.full(len(self.scenarios), best[0])
        rows[owners[best]] = best
        return costs.duals(rows)

    def _best_of_each(self, owners: np.ndarray, values: np.ndarray) -> np.ndarray:
        most, rows = np.full(len(self.scenarios), -np.inf), np.full(len(self.scenarios), -1)
        np.maximum.at(most, owners, values)
        winners = np.flatnonzero(values == most[owners])
        rows[owners[winners]] = winners
        return rows[rows >= 0]

    def _solve(self, rows: np.ndarray, t: np.ndarray) -> Costs:
        paths = self.paths.take(rows)
        shifts = paths.origin + (t - paths.start)[:, None] * paths.direction
        return self.subproblems.shifted(self.scenarios, paths.owner, shifts)

    def _split(self, rows: np.ndarray, t: np.ndarray, values: np.ndarray) -> None:
        """Cut these stretches in two at the lengths t, where the cost has these values."""
        if not len(rows):
            return
        old = self.paths.take(rows)
        under = np.maximum(self.value[rows] + self.slope[rows] * (t - old.start) - values, 0)
        beyond = old._replace(origin=old.origin + (t - old.start)[:, None] * old.direction, start=t)
        self.value = np.append(self.value, values)
        self.slope = np.append(self.slope, self.slope[rows] + under / (old.end - t))
        self.slope[rows] -= under / (t - old.start)
        self.paths.end[rows] = t
        self.paths = Stretches(*map(np.concatenate, zip(self.paths, beyond, strict=True)))
