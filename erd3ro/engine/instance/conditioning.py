"""Where a problem's numbers span the most orders of magnitude, once each is in its typical size."""

from typing import NamedTuple

import numpy as np

from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.lifted_coordinates import DECISION
from erd3ro.engine.recourse.bases import DEAR

RESOLVED = 1e8  # the solvers take a coefficient for 0 at 1e-9 of its row


class Span(NamedTuple):
    ratio: float
    cause: str

    @property
    def is_wide(self) -> bool:
        return self.ratio > DEAR

    @property
    def doubt(self) -> str:
        """Why a bound from SCIP or Gurobi would be no proof, if it would be none."""
        return f"There is no certified bound. {self.advice}" if self.ratio > RESOLVED else ""

    @property
    def advice(self) -> str:
        return (
            f"{self.cause} by a factor of {self.ratio:.0e}, which strains the solvers' precision. "
            "Use the smallest big-M, penalty or bound that does its job."
        )


def widest_span(instance: Instance) -> Span:
    """Among the costs, the first-stage rows and the second-stage rows."""
    problem, space, units = instance.problem, instance.space, instance.units
    z_units, monomials = units.point[DECISION], space.monomials(units.point)
    costs = np.append(abs(problem.c) * z_units, abs(problem.q) * units.recourse) / units.money
    spans = [
        Span(
            costs.max(),
            f"The cost of {[*problem.names, *problem.recourse_names][costs.argmax()]!r} exceeds the rest",
        )
    ]

    later = np.hstack(
        [(space.term_sizes(units.outcomes) * monomials)[:-1], _largest(problem.W, units.recourse)]
    )
    later[:, 0] = (
        abs(space.T[0, :-1]) @ units.outcomes
    )  # a constant is a side, and may be as loose as it likes
    roaming = np.flatnonzero(_can_roam(instance))
    for names, terms, columns in (
        (problem.constraint_names, abs(problem.A) * z_units, roaming),
        (problem.row_names, later, 1 + roaming),
    ):
        if len(terms):
            least = terms[:, columns].min(axis=1, where=terms[:, columns] > 0, initial=np.inf)
            ratios = np.maximum(_top_gap(terms), terms.max(axis=1) / least)
            spans.append(Span(ratios.max(), f"The terms of the row {names[ratios.argmax()]!r} differ"))
    return max(spans)


def _can_roam(instance: Instance) -> np.ndarray:
    """The decisions that no bound or cost keeps near their typical size, so that even a tiny term counts."""
    problem, units = instance.problem, instance.units.point[DECISION]
    far = np.maximum(abs(problem.lower), abs(problem.upper)) > DEAR * units
    return far & (DEAR * abs(problem.c) * units < instance.money)


def _largest(W: np.ndarray, units: np.ndarray) -> np.ndarray:
    return abs(W * units).max(axis=1).toarray()[:, None]  # type: ignore[attr-defined]


def _top_gap(terms: np.ndarray) -> np.ndarray:
    """By how much each row's largest term exceeds its median one. Tiny terms among many do no harm."""
    ordered, count = -np.sort(-terms, axis=1), np.count_nonzero(terms, axis=1)
    median = ordered[np.arange(len(terms)), np.minimum(count // 2, terms.shape[1] - 1)]
    return np.divide(ordered[:, 0], median, out=np.ones(len(terms)), where=median > 0)
