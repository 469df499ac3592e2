"""A worst-case distribution told as moves: which scenarios the adversary shifts, how far, and to what end."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from erd3ro.analysis.scoring import evaluate, scenario_costs
from erd3ro.display import Block, Displayed, counted, number, shortened
from erd3ro.engine.instance.alignment import align
from erd3ro.learning import Forecast
from erd3ro.problems.ball import Ball
from erd3ro.problems.problem import TwoStageProblem
from erd3ro_core.risk import MeanCVaR

STILL = 1e-9  # of the scenarios' size: a shorter move is rounding
FAR_OUT = 10  # times the scenarios' size
MOST_MOVES_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Moves:
    """The atoms that left their scenario, a row each, in the problem's order of outcomes."""

    names: list[str]
    scenarios: np.ndarray  # all of them, moved or not
    sources: np.ndarray
    weights: np.ndarray
    ends: np.ndarray
    costs: np.ndarray  # (2, moves): before and after
    plain_cost: float  # with nothing moved
    radius: float
    ball: Ball
    side_reached: bool

    @classmethod
    def of(
        cls,
        problem: TwoStageProblem,
        forecast: Forecast,
        z: np.ndarray,
        risk: MeanCVaR,
        ball: Ball,
        atoms: np.ndarray,
        weights: np.ndarray,
        sources: np.ndarray,
    ) -> Moves:
        """`sources` holds, for each atom, the row of the scenarios that it came from."""
        driving, entries = align(problem, forecast)
        columns, radius = entries.argsort(), ball.size
        scenarios = forecast.scenarios(z[driving])[:, columns]
        if ball.follows_errors:
            radius *= float(np.linalg.norm(forecast.standard_errors(z[None, driving])[0], ball.norm))
        rounding = STILL * abs(scenarios).max()
        changed = abs(atoms - scenarios[sources]) > rounding
        sides = np.array([ball.lower, ball.upper])[:, None, columns]
        side_reached = bool((changed & (abs(atoms - sides) <= rounding)).any())
        moved = changed.any(axis=1) & (weights > 0)
        sources, weights, ends = sources[moved], weights[moved], atoms[moved]
        points = np.vstack([scenarios[sources], ends])
        costs = (scenario_costs(problem, z, points) if moved.any() else np.empty(0)).reshape(2, len(ends))
        plain = evaluate(problem, z, scenarios, risk, forecast.probabilities)
        names = problem.uncertain_names
        return cls(names, scenarios, sources, weights, ends, costs, plain, radius, ball, side_reached)

    def table(self) -> pd.DataFrame:
        starts = self.scenarios[self.sources]
        rows, most = np.arange(len(starts)), abs(self.ends - starts).argmax(axis=1)
        table = {
            "scenario": self.sources,
            "probability": self.weights,
            "distance": np.linalg.norm(self.ends - starts, self.ball.norm, axis=1),
            "outcome": [self.names[j] for j in most],
            "from": starts[rows, most],
            "to": self.ends[rows, most],
            "cost rise": self.costs[1] - self.costs[0],
        }
        harm = (self.weights * table["cost rise"]).astype(np.float32)  # so that rounding breaks no tie
        return pd.DataFrame(table).iloc[np.lexsort([self.sources, -harm])].reset_index(drop=True)

    def remarks(self) -> list[str]:
        """What a reader may find strange in these moves."""
        remarks, size = [], abs(self.scenarios).max()
        if self.ball.order == 1 and abs(self.ends).max() > FAR_OUT * max(size, self.radius):
            remarks.append(
                "A value far outside the data is no forecast. At order 1 a move uses up probability × "
                "distance of the radius, so a sliver of probability can go very far along the steepest rise."
            )
        if self.side_reached:
            remarks.append("Some moves end on the edge of the support, which stops them.")
        never_negative = self.scenarios.min(axis=0) >= 0
        if (never_negative & (self.ends.min(axis=0) < -STILL * size)).any():
            remarks.append(
                "If outcomes cannot be negative, keep the ball on a support: "
                "ResidualModel(..., support=(0, None))."
            )
        return remarks


class ShowsMoves(Displayed):
    """The part of `WorstCase` that explains it."""

    atoms: np.ndarray
    weights: np.ndarray
    cost: float
    _moves: Moves | None

    @property
    def moves(self) -> pd.DataFrame:
        """A row for each move of the adversary, the most harmful first.

        It has the row of the model's scenarios that is moved (`scenario`), the `probability` that is moved,
        and the `distance`. `outcome` names the entry that changes most, with its value before (`from`) and
        after (`to`). `cost rise` is how much more the decision costs there than in the scenario.
        """
        if self._moves is None:
            raise AttributeError("This worst case was stored without its moves. Call worst_case again.")
        return self._moves.table()

    def _blocks(self) -> list[Block]:
        moves, cost = self._moves, f"In the worst case this decision costs {number(self.cost)}"
        if moves is None:
            return [f"{cost}. The distribution is in .atoms and .weights."]
        if not len(moves.ends):
            why = "no move within the radius raises the cost" if moves.radius else "the radius is 0"
            return [f"{cost}, as on the scenarios themselves: {why}."]
        table = moves.table()
        per_unit = table["cost rise"] @ table.probability / (table.distance @ table.probability)
        shifts = moves.weights @ (moves.ends - moves.scenarios[moves.sources])
        most = int(abs(shifts).argmax())
        summary = (
            f"{cost}, against {number(moves.plain_cost)} on the scenarios themselves. With a radius of "
            f"{number(moves.radius, 3)}, the adversary moves {number(100 * moves.weights.sum(), 3)}% of the "
            f"probability, taken from {table.scenario.nunique():,} of the "
            f"{counted(len(moves.scenarios), 'scenario')}. "
            f"It picks the moves that hurt most: a unit of distance adds {number(per_unit, 3)} "
            f"to a moved scenario's cost, on average. The mean of {shortened(moves.names[most])} changes by "
            f"{number(shifts[most], 3)}."
        )
        hidden = len(table) - MOST_MOVES_SHOWN
        remarks = [*[f"{hidden:,} more in .moves."] * (hidden > 0), *moves.remarks()]
        return [summary, table.head(MOST_MOVES_SHOWN), *filter(None, [" ".join(remarks)])]
