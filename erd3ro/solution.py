"""What a solve returns."""

from __future__ import annotations

import html
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from erd3ro.problems.problem import TwoStageProblem

Status = Literal["optimal", "time_limit", "unbounded", "infeasible", "approximate"]
MOST_DECISIONS_SHOWN, FEWEST_DIGITS = 30, 6


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """A decision `z`, what it really costs, and a lower bound on the cost of any other.

    `cost` is recomputed from the regressor's own `predict()`. The status is "optimal" only when
    `bound` is within the tolerance of it; "approximate" means a true cost without that proof, and
    `message` says why. `z` is None when there is no decision to give. `radius` is the ball's at `z`.
    `multiplier` is the paper's λ, what a unit of a positive radius adds to the cost; NaN for other balls.

    >>> solution = er.solve(er.pricing_newsvendor(2, (5, 5)), er.ResidualModel().fit(None, None, [40, 60]))
    >>> solution.status, solution.decisions.round(3).to_dict(), round(solution.cost, 3)
    ('optimal', {'price': 5.0, 'stock': 60.0}, -130.0)
    """

    status: Status
    z: np.ndarray | None
    cost: float
    bound: float
    method: str
    seconds: float
    message: str = ""
    radius: float = np.nan
    multiplier: float = np.nan
    _names: list[str] = field(default_factory=list)
    _maximize: bool = False
    _log: list[tuple[float, float, float]] = field(default_factory=list)
    _digits: int = FEWEST_DIGITS
    _shows_radius: bool = False

    @property
    def gap(self) -> float:
        """(cost - bound) / |cost|."""
        if self.cost == self.bound:
            return 0.0
        return (self.cost - self.bound) / abs(self.cost) if 0 < abs(self.cost) < np.inf else np.inf

    @property
    def objective(self) -> float:
        """The cost in the sense in which the problem was written: negated for a maximisation."""
        return -self.cost if self._maximize else self.cost

    @property
    def decisions(self) -> pd.Series:
        """The decision by name; NaN where there is none."""
        return pd.Series(np.nan if self.z is None else self.z, index=self._names, name="decision")

    @property
    def history(self) -> pd.DataFrame:
        """The lower and upper bound on the optimal cost after each iteration."""
        table = pd.DataFrame(self._log, columns=["seconds", "lower", "upper"], dtype=float)
        table.insert(0, "iteration", np.arange(1, len(table) + 1))
        return table

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, multiplier=state.get("multiplier", state.get("_multiplier")))  # as in 0.1.0

    def _printed(self, value: float) -> str:
        """With no more digits than it takes to read back the same number."""
        short = f"{value + 0:,.{min(self._digits, 15)}g}"
        return short if self._digits <= 15 or float(short.replace(",", "")) == value else f"{value:,}"

    def _rows(self) -> list[tuple[str, str]]:
        rows: list[tuple[str, str]] = [("status", self.status)]
        if self.z is not None:
            shown = zip(self._names[:MOST_DECISIONS_SHOWN], self.z, strict=False)
            rows += [(name, self._printed(value)) for name, value in shown]
            if (hidden := len(self.z) - MOST_DECISIONS_SHOWN) > 0:
                rows.append(("…", f"{hidden} more in .decisions"))
            if self._shows_radius:
                rows.append(("radius", f"{self.radius:,.6g}"))
            if self._maximize:
                rows.append(("objective", f"{self.objective:,.8g}"))
            rows += [
                ("cost", f"{self.cost:,.8g}"),
                ("bound", f"{self.bound:,.8g}"),
                ("gap", f"{self.gap:.1e}"),
            ]
        return [*rows, ("note", self.message)] if self.message else rows

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(label) for label, _ in rows)
        return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)

    def _repr_html_(self) -> str:
        cells = (f"<tr><th>{html.escape(k)}</th><td>{html.escape(v)}</td></tr>" for k, v in self._rows())
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(cells)}</table>'


def shown_as_one(
    whole: Solution, parts: list[Solution], problem: TwoStageProblem, seconds: float
) -> Solution:
    """For a problem solved in parts: its own names and sense, the most digits of any part, one iteration."""
    return replace(
        whole,
        seconds=seconds,
        _names=problem.names,
        _maximize=problem.maximize,
        _log=[(seconds, whole.bound, whole.cost)],
        _digits=max(part._digits for part in parts),
    )
