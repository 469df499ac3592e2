"""Check what was read from a modelling tool against the tool's own values at a few points.

Two different polynomials almost never agree at a random point. So a term that a reader lost, or took
with the wrong coefficient, shows here, even if it comes from a feature that the reader does not know.
"""

from collections.abc import Callable, Iterable, Iterator
from math import isfinite, isinf, isnan, prod

import numpy as np

from erd3ro.solvers.written_model import Row, Terms, WrittenModel

POINTS = 2
GRID = 2**16  # entries are multiples of its inverse, so that a large constant cancels without rounding
TOLERANCE = 1e-9  # as a share of the sum of the terms' sizes

Point = dict[str, float]
Limited = tuple[float, float, float]  # a row's lower limit, its value and its upper limit
# At a point: the objective, and each row in the order read. None is for what the tool cannot evaluate.
Evaluate = Callable[[Point], tuple[float | None, Iterable[Limited | None]]]


def trial_points(model: WrittenModel) -> Iterator[Point]:
    """They need not be feasible. Entries near 1 keep a large bound from hiding a small term."""
    rng = np.random.default_rng(0)
    for _ in range(POINTS):
        entries = 0.5 + rng.integers(GRID, size=len(model.variables)) / GRID
        yield dict(zip(model.variables, entries.tolist(), strict=True))


def value_at(terms: Terms, point: Point) -> tuple[float, float]:
    """The terms' sum, and how far rounding may have moved it."""
    values = [coefficient * prod(map(point.__getitem__, names)) for names, coefficient in terms.items()]
    return sum(values), TOLERANCE * (1 + sum(map(abs, values)))


def compare(model: WrittenModel, tool: str, evaluate: Evaluate) -> None:
    for point in trial_points(model):
        objective, rows = evaluate(point)
        if objective is not None:
            compare_objective(model, tool, point, objective)
        for row, theirs in zip(model.rows, rows, strict=True):
            if theirs is not None and not _agrees(row, point, theirs):
                raise misread(f"Constraint {row.name!r}", tool)


def compare_objective(model: WrittenModel, tool: str, point: Point, theirs: float) -> None:
    ours, rounding = value_at(model.objective, point)
    if isfinite(ours) and not abs(ours - theirs) <= rounding:
        raise misread("The objective", tool)


def _agrees(row: Row, point: Point, theirs: Limited) -> bool:
    """Distances to the limits are compared, since a constant may stand on either side."""
    (ours, rounding), (lower, value, upper) = value_at(row.terms, point), theirs
    if not isfinite(ours) or isnan(row.lower) or isnan(row.upper):
        return True  # refused later, with the number at fault
    return all(
        our_side == side
        if isinf(our_side)
        else abs((ours - our_side) - (value - side)) <= rounding + TOLERANCE * abs(our_side)
        for our_side, side in ((row.lower, lower), (row.upper, upper))
    )


def misread(what: str, tool: str) -> ValueError:
    return ValueError(
        f"{what} could not be read whole: at a trial point, {tool} gives it another value than the terms "
        "that were read. Write it as a plain sum of terms, or give the path of the model's LP file."
    )
