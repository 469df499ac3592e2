"""The pieces of the cost that serve the adversary best, from the vertices of each block's dual.

A piece takes one vertex from each group of blocks, so there may be far too many to list. Where the order
equals the norm, length^order is a sum or a maximum over the groups, and each takes its own best vertex.
Otherwise those choices are the start of a branch and bound over the groups.
"""

import math
from typing import NamedTuple

import numpy as np

from erd3ro.engine.adversary.mixtures import ROUNDING
from erd3ro.engine.adversary.water_filling import WaterFilling, rooms
from erd3ro.engine.instance.subproblems import Subproblems

FEW_PIECES = 16  # so few are all tried at once
MOST_BRANCHES = 200_000  # for each scenario, on average
CHUNK_FLOATS = 300_000


class _Branches(NamedTuple):
    """Choices of a vertex for the first few groups, and the sum of their lines a·y + b."""

    owners: np.ndarray
    picks: np.ndarray
    lines: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "_Branches":
        return _Branches(*(part[rows] for part in self))


def _summed(tables: list[np.ndarray], picks: np.ndarray) -> np.ndarray:
    """For each scenario, the sum of the rows that it picks from the groups' tables."""
    return np.asarray(sum(table[pick] for table, pick in zip(tables, picks.T, strict=True)))


class ListedPieces:
    def __init__(self, subproblems: Subproblems, scenarios: np.ndarray) -> None:
        self.subproblems, self.ball, self.scenarios = subproblems, subproblems.instance.ball, scenarios
        assert subproblems.instance.listed_duals
        (first, *others), rays = subproblems.instance.listed_duals
        self.vertices = [first + subproblems.instance.recourse.shared_dual, *others]
        rhs = subproblems.right_hand_side()
        self.lines, self.walls = [duals @ rhs for duals in self.vertices], rays @ rhs
        self.points = np.column_stack([scenarios, np.ones(len(scenarios))])
        self.are_few = math.prod(map(len, self.vertices)) <= FEW_PIECES

    def first_pieces(self) -> list[np.ndarray]:
        """All of them, if they are few."""
        duals = self.vertices[0]
        for more in self.vertices[1:] if self.are_few else ():
            duals = (duals[:, None] + more).reshape(-1, duals.shape[1])
        return list(duals) if self.are_few else []

    def ways_out(self) -> np.ndarray:
        """Unit directions through the open sides: the steepest, and any in which the recourse may fail."""
        ball = self.ball
        steepest = np.sum([lines[0, :-1] for lines in self.lines], axis=0)
        for lines in self.lines:  # each group changes entries of its own
            tries = steepest + lines[:, :-1] - lines[0, :-1]
            steepest = tries[ball.dual_norm(ball.through_open_sides(tries)).argmax()]
        directions = ball.steepest(ball.through_open_sides(np.vstack([steepest, self.walls[:, :-1]])))
        return directions[directions.any(axis=1)]

    def hardest_moves(self, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """Owners and shifts that seem to leave no recourse: the worst for each extreme ray of the dual."""
        found = []
        for wall in self.walls[self.walls[:, :-1].any(axis=1)]:
            slopes = np.broadcast_to(wall[:-1], self.scenarios.shape)
            moves = rooms(self.ball, self.scenarios, slopes)
            if self.ball.order == np.inf:
                moves = WaterFilling(self.ball, abs(slopes), moves).best(radius)[0].T
            else:  # a little mass can go anywhere, and `ways_out` covers the open sides
                moves = moves * (self.ball.through_open_sides(slopes) == 0)
            if (excess := self.points @ wall + moves @ abs(wall[:-1])).max() > 0:
                found.append((excess.argmax(), moves[excess.argmax()] * np.sign(wall[:-1])))
        return np.array([k for k, _ in found], dtype=int), np.array([shift for _, shift in found])

    def better(self, limit: float, weight: float, worth: np.ndarray) -> np.ndarray | None:
        """A dual for each scenario, if that of some is worth more than `worth` when cost has this weight."""
        if self.are_few:
            return None
        picks, found = self._each_its_best(limit, weight)
        noise = ROUNDING * (abs(worth) + self.subproblems.instance.money)
        proved = self.ball.order == self.ball.norm or len(self.lines) == 1
        if not proved and (self.ball.order == np.inf or not (found > worth + noise).any()):  # the last round
            self._branch_and_bound(limit, weight, picks, np.maximum(found, worth, out=found), noise)
        if not (found > worth + noise).any():
            return None
        return _summed(self.vertices, picks)

    def _each_its_best(self, limit: float, weight: float) -> tuple[np.ndarray, np.ndarray]:
        """From each scenario's own piece, let one group after another change to its best vertex."""
        picks = np.column_stack([(self.points @ lines.T).argmax(axis=1) for lines in self.lines])
        total = _summed(self.lines, picks)
        each, found = np.arange(len(picks)), np.empty(len(picks))
        for lines, pick in zip(self.lines, picks.T, strict=True):
            self.subproblems.check_time()
            for owners in np.array_split(each, min(len(each) * lines.size // CHUNK_FLOATS + 1, len(each))):
                others = total[owners] - lines[pick[owners]]
                tries = (others if len(self.lines) > 1 else others[:1])[:, None] + lines
                worth = self._worth(limit, weight, owners[:, None], tries)
                pick[owners], found[owners] = worth.argmax(axis=1), worth.max(axis=1)
                total[owners] = others + lines[pick[owners]]
        return picks, found

    def _branch_and_bound(
        self, limit: float, weight: float, picks: np.ndarray, found: np.ndarray, noise: np.ndarray
    ) -> None:
        """Improve `picks`, and what they are `found` to be worth, in place."""
        n, rest = len(picks), [(np.zeros(len(picks)), np.zeros((2, self.scenarios.shape[1])))]
        for lines in self.lines[:0:-1]:  # the groups still to come: their highest value and range of slopes
            values, slopes = (self.points @ lines.T).max(axis=1), lines[:, :-1]
            rest.insert(0, (rest[0][0] + values, rest[0][1] + [slopes.min(axis=0), slopes.max(axis=0)]))
        pending, tried = [_Branches(np.arange(n), picks[:, :0], 0 * self.points)], 0
        while pending:
            self.subproblems.check_time()
            parents = pending.pop()
            group, count = parents.picks.shape[1], len(parents.owners)
            lines = self.lines[group]
            if count > 1 and count * lines.size > CHUNK_FLOATS:
                pending += [parents.take(slice(count // 2)), parents.take(slice(count // 2, None))]
                continue
            if (tried := tried + count * len(lines)) > MOST_BRANCHES * n:
                raise ValueError(
                    f"With order={self.ball.order:g} and norm={self.ball.norm:g}, the adversary has too many "
                    "ways to spread this radius over the outcomes. Use a smaller radius, or an order that "
                    "equals the norm, which takes any number of independent outcomes."
                )
            parent, pick = np.divmod(np.arange(count * len(lines)), len(lines))
            owners, earlier, sums = parents.take(parent)
            new = _Branches(owners, np.column_stack([earlier, pick]), sums + lines[pick])
            bounds = self._worth(limit, weight, owners, new.lines, rest[group][1])
            bounds += weight * rest[group][0][owners]
            hopeful = np.flatnonzero(bounds > (found + noise)[owners])
            if group == len(self.lines) - 1:
                np.maximum.at(found, owners[hopeful], bounds[hopeful])
                best = hopeful[bounds[hopeful] == found[owners[hopeful]]]
                picks[owners[best]] = new.picks[best]
            elif len(hopeful):
                pending.append(new.take(hopeful))

    def _worth(
        self,
        limit: float,
        weight: float,
        owners: np.ndarray,
        lines: np.ndarray,
        spread: np.ndarray | None = None,
    ) -> np.ndarray:
        """Of each line to its owner. With a `spread` to add to the slopes, the most that it could be."""
        slopes = lines[..., :-1]
        outcomes = self.scenarios[owners] if self.ball.confined else self.scenarios[0]  # any has endless room
        if spread is None:
            steepness, room = abs(slopes), rooms(self.ball, outcomes, slopes)
        else:
            down, up = np.minimum(slopes + spread[0], 0), np.maximum(slopes + spread[1], 0)
            steepness = np.maximum(-down, up)
            room = np.maximum(rooms(self.ball, outcomes, down), rooms(self.ball, outcomes, up))
        _, gains, spent = WaterFilling(self.ball, weight * steepness, room).best(limit)
        return weight * np.einsum("...j,...j->...", lines, self.points[owners]) + (gains - limit * spent)
