"""The bounds and typical sizes of the decisions, so that the user's units never matter."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from erd3ro_core.problem import TwoStageProblem
from erd3ro_core.solvers.highs import WarmLp

if TYPE_CHECKING:
    from erd3ro_core.instance.instance import Instance


def constraint_rows(problem: TwoStageProblem) -> np.ndarray:
    """The first-stage constraints, as rows whose product with (1, z) is at most 0."""
    above, below = problem.A_lower > -np.inf, problem.A_upper < np.inf
    sides = np.concatenate([problem.A_lower[above], -problem.A_upper[below]])
    return np.column_stack([sides, np.concatenate([-problem.A[above], problem.A[below]])])


def decision_bounds(problem: TwoStageProblem) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on (z, λ). An influencing decision without its own gets those that the constraints imply."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    if len(problem.A) and (open_ended := [i for i in problem.influence if upper[i] - lower[i] == np.inf]):
        rows = constraint_rows(problem)
        lp = WarmLp(0 * lower, lower, upper, tolerance=1e-9)
        lp.add_rows(-rows[:, 1:], rows[:, 0])
        for i in open_ended:
            for sign, side in ((1, lower), (-1, upper)):
                lp.set_cost(sign * np.eye(1, len(lower), i)[0])
                if lp.solve() == "optimal":
                    side[i] = lp.solution()[0][i]
    if (whole := problem.integer).any():
        lower[whole], upper[whole] = np.ceil(lower[whole] - 1e-9), np.floor(upper[whole] + 1e-9)
        for i in np.flatnonzero(lower > upper).tolist():
            raise ValueError(f"No integer lies between the bounds of {problem.names[i]}. Widen them.")
    return np.append(lower, 0), np.append(upper, np.inf)


def decision_units(instance: Instance) -> tuple[np.ndarray, np.ndarray, float]:
    """The typical size of each entry of a point, of each recourse variable, and of the cost.

    A decision's size is how much of it changes some right-hand side by that side's own size.
    """
    reach = np.maximum(abs(instance.lower), abs(instance.upper))
    known = abs(instance.start)
    known[instance.driving] = np.maximum(
        known[instance.driving], abs(instance.forecast.observed).mean(axis=0)
    )
    monomials, slopes = instance.monomials(known), instance.monomial_slopes(known)
    per_monomial = abs(instance.h)
    per_monomial[:, instance.factors] += (abs(instance.T) @ instance.y_units).T
    row_units, w_units, money = instance.recourse.units(per_monomial @ monomials)
    effect = (per_monomial[:-1] @ slopes) / np.where(row_units > 0, row_units, np.inf)[:, None]
    with np.errstate(divide="ignore"):
        units = np.minimum(1 / effect.max(axis=0), reach)
    units[instance.driving] = np.where(
        known[instance.driving] > 0, known[instance.driving], units[instance.driving]
    )
    if len(instance.problem.A):
        units[:-1] = _from_constraints(abs(constraint_rows(instance.problem)), units[:-1])
    units[(units == 0) | (units == np.inf)] = 1
    money = float(money) or float(abs(instance.first_cost) @ instance.monomials(units)) or 1.0
    units[-1] = money / instance.y_units.sum()
    return units, w_units, money


def _from_constraints(rows: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Sizes for the decisions that appear only in the first-stage constraints."""
    unknown = np.isinf(units)
    sizes = rows @ np.append(1, np.where(unknown, 0, units))
    with np.errstate(divide="ignore"):
        implied = 1 / (rows[sizes > 0, 1:] / sizes[sizes > 0, None]).max(axis=0, initial=0)
    return np.where(unknown, implied, units)
