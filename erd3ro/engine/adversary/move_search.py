"""The adversary's best moves on a box, where they are too many to list.

At a given λ each group of entries moves on its own. A small group tries all its moves. A large one
alternates: against one dual π the cost is affine, so each entry goes wherever it gains more than λ a unit,
and the points so reached give new duals. That may stop short, so a proof follows at the best decision.
"""

import time

import numpy as np

from erd3ro.engine.adversary.best_response import ROUNDING, Adversary, Mixture
from erd3ro.engine.instance.instance import FEW_MOVES, MOST_MOVES
from erd3ro.engine.instance.subproblems import Subproblems
from erd3ro.engine.recourse.bases import InfeasibleRecourse
from erd3ro.engine.recourse.blocks import Costs
from erd3ro.solvers import highs
from erd3ro.solvers.expression import Expression
from erd3ro.solvers.program import FINEST_GAP, Program

MOST_DUALS = 500  # of the latest points, which every scenario is tried against
CHUNK_FLOATS = 2_000_000
GAIN = 1e-11  # of the costs: a move that gains less is rounding
INCOMPLETE = "With so many outcomes in one block, that needs a complete recourse: add a penalised slack."
LATE = "Raise time_limit."


class Unproved(ValueError):
    """There may be a worse move than those that were found."""

    def __str__(self) -> str:
        return f"The worst case on this support is not proved, and may cost more. {self.args[0]}"


class MoveSearch:
    """Moves are arrays of tries × scenarios × entries, with NaN for an entry that stays."""

    def __init__(self, subproblems: Subproblems, moments: np.ndarray) -> None:
        self.subproblems, self.moments, self.instance = subproblems, moments, subproblems.instance
        ball, self.rhs = self.instance.ball, subproblems.right_hand_side()
        self.scenarios = self.instance.outlook.scenarios(moments)
        self.sides = np.where(np.isinf([ball.lower, ball.upper]), np.nan, [ball.lower, ball.upper])
        self.room = np.nan_to_num(abs(self.sides[:, None] - self.scenarios))  # down, up × scenarios × entries
        self.weights = np.unique([1, 1 + self.instance.risk.premium])  # of a cost in the body and the tail
        self.members = self.instance.groups.entries > 0
        self.counts = np.where(self.members, 1.0 + np.isfinite(self.sides).sum(axis=0), 1).prod(axis=1)
        self.linear = self.instance.recourse.shared_dual @ self.rhs[:, :-1]
        self.tried = np.full((1, 1, self.instance.d), np.nan)  # the latest moves, which may have no recourse

    def find(self, multiplier: float) -> np.ndarray:
        """The best moves for the body and the tail that a search finds, or some that have no recourse.

        The first try moves nothing.
        """
        try:
            rays = self.subproblems.solve(self.instance.ray_points).values / self.instance.rays[1]
            multiplier = max(multiplier, self.instance.ball.least_multiplier(rays, self.instance.risk))
            moves, gains, costs = self._combined(self._listed(FEW_MOVES), multiplier)
            while self.counts.max() > FEW_MOVES:
                duals = costs.duals(slice(None, None, len(costs.values) // MOST_DUALS + 1))
                tries = self._against(np.vstack([duals, *self.instance.proofs.duals]), multiplier)
                before, (moves, gains, costs) = gains, self._combined(np.vstack([moves, tries]), multiplier)
                if not self._improved(gains, before).any():
                    break
        except InfeasibleRecourse:
            moves = np.broadcast_to(self.tried, (len(self.tried), *self.scenarios.shape))
        return np.vstack([np.full_like(moves[:1], np.nan), moves])

    def worst(self, multiplier: float, deadline: float) -> tuple[Adversary, Costs, Mixture]:
        """The proved worst case. From a guess at λ, add the best moves at each λ until they gain nothing."""
        instance = self.instance
        adversary, costs = self._solve(
            instance.moves[:, None] if instance.lists_moves else self.find(multiplier)
        )
        mixture, settled = adversary.best_mixture(costs.values), False
        while not instance.lists_moves:
            old = adversary.reply(costs.values, multiplier := mixture.multiplier)
            more = self._proved(multiplier, deadline) if settled else self.find(multiplier)[1:]
            adversary, costs = self._solve(np.vstack([adversary.moves, more]))
            new = adversary.reply(costs.values, multiplier)
            rise = new.gain - old.gain - multiplier * (new.distance - old.distance)
            if rise > GAIN * (abs(mixture.risk) + instance.money) + ROUNDING * (
                abs(new.gain) + abs(old.gain)
            ):
                mixture, settled = adversary.best_mixture(costs.values), False
            elif settled or self.counts.max() <= FEW_MOVES:
                break
            else:
                settled = True
        return adversary, costs, mixture

    def _proved(self, multiplier: float, deadline: float) -> np.ndarray:
        """The best moves of all. The duals behind any that `find` missed are kept, so that it has them."""
        moves, before, _ = self._combined(self.find(multiplier), multiplier)
        tries, listed = [moves], self._listed(MOST_MOVES)
        for start in range(0, len(listed), step := CHUNK_FLOATS // self.scenarios.size + 1):
            if time.perf_counter() > deadline:
                raise Unproved(LATE)
            tries.append(self._combined(listed[start : start + step], multiplier)[0])
        for group in np.flatnonzero(self.counts > MOST_MOVES).tolist():
            tries.append(np.array([self._by_program(group, w, multiplier, deadline) for w in self.weights]))
        moves, gains, _ = self._combined(np.vstack(tries), multiplier)
        missed = np.flatnonzero(self._improved(gains, before))
        self.instance.proofs.duals.append(np.unique(self._solve(moves)[1].duals(missed), axis=0))
        return moves

    def _improved(self, gains: np.ndarray, before: np.ndarray) -> np.ndarray:
        return gains > before + GAIN * (abs(before) + self.instance.money * self.weights[:, None])

    def _listed(self, most: int) -> np.ndarray:
        """The moves of all groups side by side. A group with more than `most` only moves as one."""
        ball, d = self.instance.ball, self.instance.d
        own = [
            ball.moves(entries) if count <= most else np.vstack([np.full(d, np.nan), self.sides])[:, entries]
            for entries, count in zip(self.members, self.counts, strict=True)
        ]
        table = np.full((max(map(len, own)), 1, d), np.nan)
        for entries, moves in zip(self.members, own, strict=True):
            table[: len(moves), 0, entries] = moves
        return table

    def _solve(self, moves: np.ndarray) -> tuple[Adversary, Costs]:
        self.tried, adversary = moves, Adversary(self.instance, self.moments, moves)
        return adversary, adversary.costs(self.subproblems)

    def _combined(self, tries: np.ndarray, multiplier: float) -> tuple[np.ndarray, np.ndarray, Costs]:
        """Each group takes its best try. Returns those moves, their gains, and the costs of the tries."""
        (adversary, costs), groups = self._solve(tries), self.instance.groups
        points = adversary.points[: adversary.count, :-1].reshape(len(tries), self.instance.n, -1)
        values = (groups.blocks @ costs.by_block[:, : adversary.count]).T.reshape(*points.shape[:2], -1)
        values = values + (points * self.linear) @ groups.entries.T
        gains = np.multiply.outer(self.weights, values)
        gains -= multiplier * abs(points - self.scenarios) @ groups.entries.T
        chosen = gains.argmax(axis=1)[..., groups.entries.argmax(axis=0)]
        return np.take_along_axis(adversary.moves, chosen, axis=0), gains.max(axis=1).sum(axis=-1), costs

    def _against(self, duals: np.ndarray, multiplier: float) -> np.ndarray:
        """Each scenario's best move, if the cost were the greatest of these duals' affine functions."""
        moves, lines = [], np.unique(duals, axis=0) @ self.rhs
        for weight in self.weights:
            slopes = weight * lines[:, :-1]
            rates = np.maximum([-slopes - multiplier, slopes - multiplier], 0)
            gains = self.scenarios @ slopes.T + weight * lines[:, -1] + (self.room @ rates.mT).sum(axis=0)
            moves.append(self._towards(rates[:, gains.argmax(axis=1)] > 0))
        return np.array(moves)

    def _towards(self, goes: np.ndarray) -> np.ndarray:
        return np.where(goes[0], self.sides[0], np.where(goes[1], self.sides[1], np.nan))

    def _slopes(self) -> np.ndarray:
        """Down, up × entries: the most that a unit's move can add to the cost."""
        lengths = self.instance.units.outcomes
        rays = np.column_stack([np.vstack([-np.diag(lengths), np.diag(lengths)]), np.zeros(2 * len(lengths))])
        try:
            return self.subproblems.solve(rays).values.reshape(2, -1) / lengths
        except InfeasibleRecourse:
            raise Unproved(INCOMPLETE) from None

    def _by_program(self, group: int, weight: float, multiplier: float, deadline: float) -> np.ndarray:
        """A group's best move for each scenario, by an integer program over π and the entries that go."""
        moves, slopes = np.full(self.scenarios.shape, np.nan), self._slopes()
        pays = (weight * slopes > multiplier) & np.isfinite(self.sides) & self.members[group]
        if not pays.any():
            return moves
        program, dual, constant = self._dual_of(group)
        (side, entry), most, least = pays.nonzero(), slopes[pays], -slopes[::-1][pays]
        slope = (self.rhs[:-1, entry].T @ dual + self.linear[entry]) * (2 * side - 1)
        goes = program.binaries(len(entry))
        gained = program.variables(len(entry), unit=np.maximum(abs(most), abs(least)))  # slope · goes
        program.at_least(goes * most, gained)
        program.at_least(slope + (goes - 1) * least, gained)
        rates = gained - goes * (multiplier / weight)
        for k, scenario in enumerate(self.scenarios):
            cost = dual.dot(self.rhs[:-1] @ np.append(scenario, 1)) + constant
            gain = cost + rates.dot(self.room[side, k, entry])
            outcome = program.minimize(gain * -1, self.instance.money, FINEST_GAP, deadline)
            if outcome.status != "optimal" or outcome.values is None:
                raise Unproved(LATE if outcome.status == "time_limit" else "HiGHS failed on it.")
            went = goes.at(outcome.values) > 0.5
            moves[k, entry[went]] = self.sides[side, entry][went]
        return moves

    def _dual_of(self, group: int) -> tuple[Program, Expression, Expression]:
        """The dual of a group's blocks: π for every row of W, and what the bounds of w add to its value."""
        instance, program = self.instance, Program(highs)
        recourse, W, rows = instance.recourse, instance.problem.W, np.flatnonzero(instance.groups.rows[group])
        row_units, w_units, _ = recourse.units(self.subproblems.term_sizes())
        columns, units = np.unique(W[rows].indices), instance.money / w_units
        dual = program.variables(len(rows), 0, unit=instance.money / row_units[rows])
        dual = dual.scattered(rows, W.shape[0])
        reduced, constant = (W.T @ dual)[columns] * -1 + instance.problem.q[columns], Expression.of(0)
        for sign, bound in ((1, recourse.lower[columns]), (-1, recourse.upper[columns])):
            held = np.flatnonzero(np.isfinite(bound))
            price = program.variables(len(held), 0, unit=units[columns][held]) * sign
            reduced -= price.scattered(held, len(columns))
            constant += price.dot(bound[held])
        program.equal(reduced, 0)
        return program, dual, constant
