"""Sort a written model's terms into the matrices of W w ≥ T(z) y + h(z) and the first stage."""

from collections import defaultdict
from math import inf, isfinite, isnan
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from erd3ro_core.solvers.model_reader import DUPLICATE
from erd3ro_core.solvers.written_model import Row, Terms, Variable, WrittenModel, outside_the_class

# A term's shape spells its factors: z is a first-stage decision, y uncertain and w recourse.
SHAPES = {"", "w", "y", "z", "yz", "zz"}
EPIGRAPH = "\0uncertain cost"
ROUNDING = 1e-9

Sorted = dict[str, dict[tuple[int, ...], float]]  # shape -> the factors' positions -> coefficient


def split_into_stages(
    model: WrittenModel, decisions: dict[str, str], uncertain: dict[str, str], influence: list[str]
) -> dict[str, Any]:
    """`decisions` and `uncertain` map the model's names to the ones to show. The objective is a cost."""
    recourse = [name for name in model.variables if name not in decisions and name not in uncertain]
    _refuse_bad_recourse(model, recourse)
    roles = {"z": list(decisions), "y": list(uncertain), "w": recourse}
    places = {name: (role, i) for role, names in roles.items() for i, name in enumerate(names)}
    cost = _sort(model.objective, places, "The objective")

    # H's objective is q·w, so uncertain terms move to a constraint on one more recourse variable.
    moved = {names: -value for names, value in model.objective.items() if uncertain.keys() & names}
    rows = list(model.rows)
    if moved or not recourse:
        places[EPIGRAPH] = ("w", len(recourse))
        cost["w"][len(recourse),] = 1.0
        model.variables[EPIGRAPH] = Variable(lower=-inf)
        recourse.append(EPIGRAPH)
        rows.append(Row("objective", {**moved, (EPIGRAPH,): 1.0}, lower=0.0))

    first: list[tuple[Row, Sorted]] = []
    second: list[tuple[float, float, Sorted]] = []  # sign × terms ≥ sign × side
    for row in rows:
        terms = _sort(row.terms, places, f"Constraint {row.name!r}")
        if _constrains_a_decision(row, set(terms)):
            if set(terms) == {"z"}:
                first.append((row, terms))
            else:
                second += [
                    (s, side, terms) for s, side in ((1, row.lower), (-1, row.upper)) if s * side > -inf
                ]
    if not any("y" in terms or "yz" in terms for *_, terms in second):
        raise ValueError("No uncertain variable is in a constraint or the objective. Check `uncertain`.")

    size = len(decisions)
    variables, later = ([model.variables[name] for name in names] for names in (decisions, recourse))
    return dict(
        c=_vector(cost["z"], size),
        c_zz={(i, j): value for (i, j), value in cost["zz"].items()},
        offset=cost[""].get((), 0.0),
        q=_vector(cost["w"], len(recourse)),
        **_second_stage(second, size, len(uncertain), len(recourse)),
        bounds=([v.lower for v in variables], [v.upper for v in variables]),
        integrality=[v.integer for v in variables],
        constraints=[LinearConstraint(_vector(t["z"], size), row.lower, row.upper) for row, t in first],
        recourse_bounds=([v.lower for v in later], [v.upper for v in later]),
        influence=influence,
        names=list(decisions.values()),
        uncertain_names=list(uncertain.values()),
        maximize=model.maximize,
    )


def _second_stage(
    rows: list[tuple[float, float, Sorted]], decisions: int, entries: int, recourse: int
) -> dict:
    count = len(rows)
    W = sp.dok_array((count, recourse))
    T, h, h_z = np.zeros((count, entries)), np.zeros(count), np.zeros((count, decisions))
    T_z: dict[int, np.ndarray] = defaultdict(lambda: np.zeros((count, entries)))
    h_zz: dict[tuple, np.ndarray] = defaultdict(lambda: np.zeros(count))
    for r, (sign, side, terms) in enumerate(rows):
        h[r] = sign * side
        T[r], h_z[r] = -sign * _vector(terms["y"], entries), -sign * _vector(terms["z"], decisions)
        for (j,), value in terms["w"].items():
            W[r, j] = sign * value
        for (j, i), value in terms["yz"].items():
            T_z[i][r, j] = -sign * value
        for pair, value in terms["zz"].items():
            h_zz[pair][r] = -sign * value
    return {"W": W, "T": T, "T_z": dict(T_z), "h": h, "h_z": h_z, "h_zz": dict(h_zz)}


def _vector(terms: dict[tuple[int, ...], float], size: int) -> np.ndarray:
    vector = np.zeros(size)
    vector[[i for (i,) in terms]] = list(terms.values())
    return vector


def _sort(terms: Terms, places: dict[str, tuple[str, int]], where: str) -> Sorted:
    result: Sorted = defaultdict(dict)
    for names, value in terms.items():
        factors = sorted(places[name] for name in names)
        shape = "".join(role for role, _ in factors)
        term = " * ".join(map(_shown, names))
        if not isfinite(value):
            raise ValueError(f"{where} has the coefficient {value} on {term or 1}. Give a finite one.")
        if len(shape) > 2:
            raise outside_the_class(f"{where} has a higher power, {term}", "Multiply at most two variables.")
        if shape not in SHAPES:
            kind, remedy = "two uncertain variables", "Make their product an uncertain variable of its own."
            if "w" in shape:
                kind = "a recourse variable by a variable"
                remedy = (
                    "Rewrite the term, or add the variable to first_stage or uncertain if it belongs there."
                )
            raise outside_the_class(f"{where} multiplies {kind}, {term}", remedy)
        result[shape][tuple(i for _, i in factors)] = value
    return result


def _constrains_a_decision(row: Row, shapes: set[str]) -> bool:
    """False for a row that only sets an uncertain variable's placeholder value, or is trivially true."""
    impossible = row.lower > row.upper or inf in (row.lower, -row.upper)
    if impossible or isnan(row.lower) or isnan(row.upper):
        raise ValueError(f"Constraint {row.name!r} has the limits {row.lower} and {row.upper}. Mend them.")
    if not shapes and not row.lower - ROUNDING <= 0 <= row.upper + ROUNDING:
        raise ValueError(f"Constraint {row.name!r} has no free variable and can never hold. Mend it.")
    if shapes == {"y"} and len(row.terms) > 1:
        raise outside_the_class(
            f"Constraint {row.name!r} ties uncertain variables to each other",
            "Remove it: their values come from the data.",
        )
    return bool(shapes - {"y"})


def _refuse_bad_recourse(model: WrittenModel, recourse: list[str]) -> None:
    for name in recourse:
        variable = model.variables[name]
        if variable.lower > variable.upper:
            raise ValueError(
                f"The bounds of {_shown(name)} are crossed: {variable.lower} > {variable.upper}."
            )
        if variable.integer:
            rows = [repr(row.name) for row in model.rows if any(name in names for names in row.terms)]
            where = f" in constraint {', '.join(rows[:3])}" if rows else ""
            raise outside_the_class(
                f"{_shown(name)!r}{where} is an integer recourse variable",
                "Make it continuous, or list it in first_stage.",
            )


def _shown(name: str) -> str:
    return name.partition(DUPLICATE)[0]
