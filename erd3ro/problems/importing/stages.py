"""Sort a written model's terms into the matrices of W w ≥ T(z) y + h(z) and the first stage."""

import re
import warnings
from collections import defaultdict
from math import inf, isfinite, isnan
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from erd3ro.problems.importing.names import shown, told_apart
from erd3ro.solvers.written_model import DUPLICATE, Row, Terms, Variable, WrittenModel, outside_the_class

# A term's shape spells its factors: z is a first-stage decision, y uncertain and w recourse.
SHAPES = {"", "w", "y", "z", "yz", "zz"}
EPIGRAPH = f"uncertain cost{DUPLICATE}0"
PYOMO_ROW = re.compile(r"^[cr]_[elu]_(.+)_$")  # as in c_l_serve_
ROUNDING = 1e-9  # a row without a variable may miss its side by this much, as in any solver

Sorted = dict[str, dict[tuple[int, ...], float]]  # shape -> the factors' positions -> coefficient
Side = tuple[str, int, float, Sorted]  # name, sign, side and terms, for sign × terms ≥ sign × side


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
    second: list[Side] = []
    for row in rows:
        terms = _sort(row.terms, places, f"Constraint {row.name!r}")
        if _constrains_a_decision(row, set(terms)):
            if set(terms) == {"z"}:
                first.append((row, terms))
            else:
                second += [(name, sign, side, terms) for name, sign, side in _sides(row)]
    if not any("y" in terms or "yz" in terms for *_, terms in second):
        raise ValueError("No uncertain variable is in a constraint or the objective. Check `uncertain`.")

    size = len(decisions)
    A = _matrix([terms["z"] for _, terms in first], size)
    limits = [row.lower for row, _ in first], [row.upper for row, _ in first]
    variables, later = ([model.variables[name] for name in names] for names in (decisions, recourse))
    return dict(
        c=_matrix([cost["z"]], size).toarray()[0],
        c_zz={(i, j): value for (i, j), value in cost["zz"].items()},
        offset=cost[""].get((), 0.0),
        q=_matrix([cost["w"]], len(recourse)).toarray()[0],
        **_second_stage(second, size, len(uncertain), len(recourse)),
        bounds=([v.lower for v in variables], [v.upper for v in variables]),
        integrality=[v.integer for v in variables],
        constraints=LinearConstraint(A, *limits),
        recourse_bounds=([v.lower for v in later], [v.upper for v in later]),
        influence=[places[name][1] for name in influence],
        names=told_apart(decisions.values()),
        uncertain_names=told_apart(uncertain.values()),
        recourse_names=told_apart(recourse),
        row_names=told_apart(name for name, *_ in second),
        constraint_names=told_apart(_row_name(row) for row, _ in first),
        maximize=model.maximize,
    )


def _row_name(row: Row) -> str:
    return PYOMO_ROW.sub(r"\1", shown(row.name))


def _sides(row: Row) -> list[tuple[str, int, float]]:
    """An equality or a range is two rows of W."""
    name, sides = _row_name(row), [("at least", 1, row.lower), ("at most", -1, row.upper)]
    sides = [side for side in sides if isfinite(side[2])]
    return [(f"{name} ({word})" if len(sides) > 1 else name, sign, side) for word, sign, side in sides]


def _second_stage(rows: list[Side], decisions: int, entries: int, recourse: int) -> dict[str, Any]:
    T_z: dict[int, dict] = defaultdict(dict)
    h_zz: dict[tuple, dict] = defaultdict(dict)
    for r, (_, sign, _, terms) in enumerate(rows):
        for (j, i), value in terms["yz"].items():
            T_z[i][r, j] = -sign * value
        for pair, value in terms["zz"].items():
            h_zz[pair][r,] = -sign * value
    signs = sp.diags_array([float(sign) for _, sign, _, _ in rows])
    return {
        "W": signs @ _matrix([terms["w"] for *_, terms in rows], recourse),
        "T": -signs @ _matrix([terms["y"] for *_, terms in rows], entries),
        "h_z": -signs @ _matrix([terms["z"] for *_, terms in rows], decisions),
        "h": [sign * side for _, sign, side, _ in rows],
        "T_z": {i: _sparse(found, (len(rows), entries)) for i, found in T_z.items()},
        "h_zz": {pair: _sparse(found, (len(rows),)) for pair, found in h_zz.items()},
    }


def _matrix(rows: list[dict], width: int) -> sp.coo_array:
    entries = {(r, j): value for r, terms in enumerate(rows) for (j,), value in terms.items()}
    return _sparse(entries, (len(rows), width))


def _sparse(entries: dict[Any, float], shape: tuple[int, ...]) -> sp.coo_array:
    positions = np.array(list(entries), dtype=int).reshape(-1, len(shape))
    return sp.coo_array((list(entries.values()), tuple(positions.T)), shape=shape, dtype=float)


def _sort(terms: Terms, places: dict[str, tuple[str, int]], where: str) -> Sorted:
    result: Sorted = defaultdict(dict)
    for names, value in terms.items():
        factors = sorted(places[name] for name in names)
        shape = "".join(role for role, _ in factors)
        if shape not in SHAPES or not isfinite(value):
            raise _bad_term(where, " * ".join(map(shown, names)), shape, value)
        result[shape][tuple(i for _, i in factors)] = value
    return result


def _bad_term(where: str, term: str, shape: str, value: float) -> ValueError:
    if not isfinite(value):
        return ValueError(f"{where} has the coefficient {value} on {term or 1}. Give a finite one.")
    if len(shape) > 2:
        return outside_the_class(f"{where} has a higher power, {term}", "Multiply at most two variables.")
    kind, remedy = "two uncertain variables", "Make their product an uncertain variable of its own."
    if "w" in shape:
        kind = "a recourse variable by a variable"
        remedy = "Rewrite the term, or add the variable to first_stage or uncertain if it belongs there."
    return outside_the_class(f"{where} multiplies {kind}, {term}", remedy)


def _constrains_a_decision(row: Row, shapes: set[str]) -> bool:
    """False for a row that only sets an uncertain variable's placeholder value, or is trivially true."""
    impossible = row.lower > row.upper or inf in (row.lower, -row.upper)
    if impossible or isnan(row.lower) or isnan(row.upper):
        raise ValueError(f"Constraint {row.name!r} has the limits {row.lower} and {row.upper}. Mend them.")
    if not shapes and not row.lower - ROUNDING <= 0 <= row.upper + ROUNDING:
        raise ValueError(f"Constraint {row.name!r} has no free variable and can never hold. Mend it.")
    if shapes == {"y"} and row.had_fixed:
        if row.lower < row.upper:  # as in stock ≥ demand, which must hold even if the stock is fixed
            return True
        if len(row.terms) == 1:
            warnings.warn(
                f"Constraint {row.name!r} sets an uncertain variable equal to fixed ones. It is taken for a "
                "placeholder and left out. If it must hold, list those variables in first_stage.",
                stacklevel=5,
            )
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
            raise ValueError(f"The bounds of {shown(name)} are crossed: {variable.lower} > {variable.upper}.")
        if variable.integer:
            rows = [repr(row.name) for row in model.rows if any(name in names for names in row.terms)]
            where = f" in constraint {', '.join(rows[:3])}" if rows else ""
            raise outside_the_class(
                f"{shown(name)!r}{where} is an integer recourse variable",
                "Make it continuous, or list it in first_stage.",
            )
