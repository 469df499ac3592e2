"""The worst case in any ball, given the affine pieces of the cost that each scenario may move against.

Order ∞ gives each scenario the radius ξ. At orders 1 and 2 the scenarios share the budget ξ^order, and the
worst case is  min over λ of  λ·budget + the risk of each scenario's best (cost - λ·length^order).
In the CVaR's tail the cost counts 1 + premium times, so a scenario has one best move there and one outside.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from erd3ro.engine.adversary.water_filling import FAR, WaterFilling, rooms
from erd3ro.engine.instance.instance import Instance

ROUNDING = 1e-11  # of the costs: a smaller gain is not worth a search
ABOVE = 1 + 1e-11  # at this multiple of the steepest slope, λ keeps every move finite
MOST_STEPS = 200  # in λ. Far fewer close the gap, unless rounding keeps it open.


class Response(NamedTuple):
    """The best response to one λ. Each array is (body, tail) × scenarios, and `moves` has entries first."""

    limit: float
    piece: np.ndarray
    moves: np.ndarray
    mass: np.ndarray
    worth: np.ndarray  # cost - λ·length^order
    risk: float
    spent: float


@dataclass(frozen=True)
class Plan:
    """A worst case. Each atom takes `mass` from the scenario that owns it, and moves it by its `shifts`.

    At order 1, a vanishing mass may also go far out: `escape` is mass × shift, against `escape_dual`.
    """

    risk: float
    multiplier: float
    owners: np.ndarray
    mass: np.ndarray
    shifts: np.ndarray
    duals: np.ndarray  # times each atom's weight in the risk, as is `escape_dual`
    escape: np.ndarray
    escape_dual: np.ndarray

    @property
    def pull(self) -> np.ndarray:
        """Σ dual ⊗ shift, whose product with T(z) is what the moves add to the risk."""
        return self.duals.T @ self.shifts + np.outer(self.escape_dual, self.escape)


class KnownPieces:
    """Each entry of `duals` is a piece for every scenario: one dual for all, or a row for each."""

    def __init__(
        self, instance: Instance, rhs: np.ndarray, scenarios: np.ndarray, duals: list[np.ndarray]
    ) -> None:
        self.instance, self.duals = instance, duals
        self.weights = np.unique([1, 1 + instance.risk.premium])[:, None]  # of a cost: body, then any tail
        lines = np.empty((len(duals), 1, instance.n, instance.d + 1))
        for line, dual in zip(lines, duals, strict=True):
            line[:] = dual @ rhs
        self.slopes = lines[..., :-1] * self.weights[..., None]
        self.values = (self.slopes * scenarios).sum(axis=-1) + lines[..., -1] * self.weights
        self.room = rooms(instance.ball, scenarios, lines[..., :-1])
        self.filling = WaterFilling(instance.ball, abs(self.slopes), self.room)
        self._cells = np.arange(len(self.weights))[:, None], np.arange(instance.n)

    def respond(self, limit: float) -> Response:
        moves, gains, spent = self.filling.best(limit)
        costs = self.values + gains
        worth = costs - limit * spent
        best = worth.argmax(axis=0), *self._cells
        mass, worth = self.instance.forecast.probabilities[None], worth[best]
        if len(worth) > 1:
            tail = self.instance.risk.tail(worth[1] - worth[0], mass[0])
            mass = np.array([mass[0] - tail, tail])
        totals = float(np.vdot(mass, costs[best])), float(np.vdot(mass, spent[best]))
        return Response(limit, best[0], moves[:, *best], mass, worth, *totals)

    def worst(self, radius: float) -> tuple[Plan, Response]:
        """The worst case, and the response to its λ."""
        order = self.instance.ball.order
        if order == np.inf:
            return self._plan([(1, only := self.respond(radius))], 0, 0), only
        if not radius:
            return self._plan([(1, only := self.respond(FAR))], 0, 0), only
        budget, noise = radius**order, ROUNDING * self.instance.money
        least = ROUNDING * noise / budget
        if order == 1:
            least = max(least, ABOVE * self._steepest_way_out.max())
        latest = self.respond(least if order == 1 else max(least, self._steepest / (2 * radius)))
        if order == 1 and latest.spent <= budget:
            return self._plan([(1, latest)], least, budget - latest.spent), latest
        near, far, previous = self.respond(FAR), None, None  # they spend less than the budget, and more
        for step in range(MOST_STEPS):
            near, far = (near, latest) if latest.spent > budget else (latest, far)
            share = (budget - near.spent) / (far.spent - near.spent) if far else 0.0
            reached = near.risk + share * (far.risk - near.risk) if far else near.risk
            if latest.risk + latest.limit * (budget - latest.spent) - reached <= noise + ROUNDING * abs(
                reached
            ):
                break
            guess = self._secant(previous, latest, budget) if step % 3 < 2 or not far else np.nan
            if not far:
                guess = max(guess, latest.limit / 100) if guess < latest.limit else latest.limit / 8
            elif not far.limit < guess < near.limit:  # each response is a line in λ: take the crossing
                guess = (far.risk - near.risk) / (far.spent - near.spent)
                if not far.limit < guess < near.limit:
                    break
            previous, latest = latest, self.respond(guess)
        return self._plan([(1 - share, near), (share, far or near)], latest.limit, 0), latest

    def _secant(self, previous: Response | None, latest: Response, budget: float) -> float:
        """The λ that spends the budget if spending is a power of λ, as it is at order 2 with no sides."""
        ball = self.instance.ball
        if not latest.spent or ball.order == 1 and ball.norm != 2:  # spending is a staircase
            return np.nan
        power = -2.0 if ball.order == 2 else np.nan
        if previous and previous.spent and (previous.piece == latest.piece).all():
            power = np.log(latest.spent / previous.spent) / np.log(latest.limit / previous.limit)
        with np.errstate(over="ignore"):
            return latest.limit * np.exp(np.log(budget / latest.spent) / power) if power < 0 else np.nan

    @cached_property
    def _steepest(self) -> float:
        return float(self.instance.ball.dual_norm(self.slopes[:, -1]).max())

    @cached_property
    def _steepest_way_out(self) -> np.ndarray:
        """Pieces × scenarios: the slope through the open sides, in the tail."""
        return self.instance.ball.dual_norm(self.slopes[:, -1] * (self.room[:, 0] == FAR))

    def _plan(self, mixture: list[tuple[float, Response]], multiplier: float, spare: float) -> Plan:
        """What is `spare` of the radius goes out along the steepest piece."""
        mass = np.array([share * response.mass for share, response in mixture])
        _, part, owners = used = mass.nonzero()
        pieces = np.array([response.piece for _, response in mixture])[used]
        moves = np.array([response.moves.transpose(1, 2, 0) for _, response in mixture])[used]
        shifts = moves * np.sign(self.slopes[pieces, part, owners])
        duals = self._duals_of(pieces, owners) * (mass[used] * self.weights[part, 0])[:, None]
        risk = sum(share * response.risk for share, response in mixture)
        escape, dual = np.zeros(self.instance.d), 0 * duals[0]
        if spare and (way_out := self._steepest_way_out).any():
            piece, owner = np.unravel_index([way_out.argmax()], way_out.shape)
            slopes = self.slopes[piece, -1, owner] * (self.room[piece, 0, owner] == FAR)
            escape = spare * self.instance.ball.steepest(slopes)[0]
            dual, risk = self.weights[-1] * self._duals_of(piece, owner)[0], risk + spare * way_out.max()
        return Plan(float(risk), multiplier, owners, mass[used], shifts, duals, escape, dual)

    def _duals_of(self, pieces: np.ndarray, owners: np.ndarray) -> np.ndarray:
        found = np.empty((len(pieces), self.duals[0].shape[-1]))
        for piece in np.flatnonzero(np.bincount(pieces)):
            duals, rows = self.duals[piece], pieces == piece
            found[rows] = duals if duals.ndim == 1 else duals[owners[rows]]
        return found
