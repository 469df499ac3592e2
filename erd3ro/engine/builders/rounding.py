"""The nearest point that the first stage allows, for a search that has left its integers or its rows."""

import numpy as np

from erd3ro.engine.builders.formulation import decision_set
from erd3ro.engine.cutting.progress import GRACE_SECONDS
from erd3ro.engine.instance.domain import Domain
from erd3ro.solvers import backend
from erd3ro.solvers.program import Program

GAP = 0.05  # nearly the nearest will do


def is_empty(domain: Domain, units: np.ndarray, deadline: float) -> bool:
    """Whether HiGHS proves that the first stage allows no point at all."""
    program = Program(backend("highs"))
    point, _ = decision_set(program, domain, [""] * (len(units) - 1), domain.lower, domain.upper, units)
    return program.minimize(point.dot(0), 1.0, GAP, deadline).status == "infeasible"


def nearest_allowed(
    domain: Domain, point: np.ndarray, units: np.ndarray, weights: np.ndarray, deadline: float
) -> np.ndarray | None:
    """By the distance Σ weight · |change|. None if HiGHS finds no such point soon after the deadline."""
    if domain.meets_rows(near := domain.nearest(point), units):
        return near
    program = Program(backend("highs"))
    moved, _ = decision_set(program, domain, [""] * (len(point) - 1), domain.lower, domain.upper, units)
    change = program.variables(len(point), 0, unit=units)
    program.at_least(change, moved - point)
    program.at_least(change, point - moved)
    outcome = program.minimize(change.dot(weights), 1.0, GAP, deadline + GRACE_SECONDS)
    return None if outcome.values is None else domain.nearest(moved.at(outcome.values))
