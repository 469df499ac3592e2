"""What a solve returns."""

from __future__ import annotations

import html
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from erd3ro.display import printable
from erd3ro.problems.problem import TwoStageProblem

Status = Literal["optimal", "time_limit", "unbounded", "infeasible", "approximate"]
MOST_DECISIONS_SHOWN, FEWEST_DIGITS = 30, 6


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """A decision `z`, what it really costs, and a lower bound on the cost of any other.

    Attributes
    ----------
    status : str
        "optimal" only if `bound` is within the tolerance of `cost`. "time_limit" gives the best decision so
        far, if there is one. "approximate" gives a true cost without the proof. Otherwise "infeasible" or
        "unbounded".
    z : numpy.ndarray or None
        The decision; None if there is none. The solution itself can be passed wherever a `z` is expected.
    cost : float
        The worst-case risk of `z`, recomputed from the regressor's own `predict()`.
    bound : float
        No decision costs less than this.
    method : str
        The method that ran.
    seconds : float
        How long it took.
    message : str
        Why the status is not "optimal", or any other remark. It is empty if the status says it all.
    radius : float
        The ball's radius at `z`.
    multiplier : float
        The paper's λ: what one more unit of a positive radius adds to the cost. NaN for other balls.

    Examples
    --------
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
    _influence: tuple[int, ...] = ()  # so that a model can pick out the decisions that it sees

    @property
    def gap(self) -> float:
        """The relative gap, (cost - bound) / abs(cost)."""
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
        """A row for each `iteration`: its `seconds`, and the `lower` and `upper` bound on the best cost."""
        table = pd.DataFrame(self._log, columns=["seconds", "lower", "upper"], dtype=float)
        table.insert(0, "iteration", np.arange(1, len(table) + 1))
        return table

    def to_dict(self) -> dict[str, Any]:
        """The solution as plain Python values, which `json.dumps` writes as strict JSON.

        Returns
        -------
        dict
            With `status`, `decisions` by name, `cost`, `objective`, `bound`, `gap`, `radius`, `multiplier`,
            `method`, `seconds` and `message`. Strict JSON has no infinity or NaN, so those become None.
            So does `decisions`, if there is no decision.

        Examples
        --------
        >>> model = er.ResidualModel().fit(None, None, [50, 50])
        >>> er.solve(er.pricing_newsvendor(2, (5, 5)), model).to_dict()["decisions"]
        {'price': 5.0, 'stock': 50.0}
        """

        def finite(name: str) -> float | None:
            value = getattr(self, name)
            return float(value) if value is not None and np.isfinite(value) else None

        return {
            "status": self.status,
            "decisions": None if self.z is None else self._by_name(),
            **{name: finite(name) for name in ("cost", "objective", "bound", "gap", "radius", "multiplier")},
            "method": self.method,
            "seconds": finite("seconds"),
            "message": self.message,
        }

    def _by_name(self) -> dict[str, float]:
        if self.z is None:
            raise ValueError(f"This solution has no decision: its status is {self.status!r}. {self.message}")
        return dict(zip(self._names, self.z.tolist(), strict=True))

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
            rows += [(printable(name), self._printed(value)) for name, value in shown]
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
        _influence=problem.influence,
        _log=[(seconds, whole.bound, whole.cost)],
        _digits=max(part._digits for part in parts),
    )
