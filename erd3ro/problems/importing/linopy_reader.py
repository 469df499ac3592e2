"""Read a linopy model without changing it. The member of `stock` at "north" is called stock[north]."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from erd3ro.solvers.read_back import Limited, Point, compare, misread
from erd3ro.solvers.written_model import (
    Row,
    Terms,
    Variable,
    WrittenModel,
    limits,
    outside_the_class,
    sides,
    unique,
)

MASKED = -1  # the label of a variable, term or row that is left out


def read_linopy(source: Any, linopy: Any) -> WrittenModel:
    _refuse_other_parts(source)
    named = {label: name for _, family in source.variables.items() for label, name in _members(family)}
    names = dict(zip(named, unique(list(named.values())), strict=True))

    def names_of(item: Any) -> list[str] | None:
        """Of a family, a selection from one or a single member."""
        if (
            not isinstance(item, linopy.Variable | linopy.variables.ScalarVariable)
            or item.model is not source
        ):
            return None
        labels = np.ravel(item.labels if isinstance(item, linopy.Variable) else item.label)
        return [names[label] for label in labels.tolist() if label != MASKED]

    def terms(coefficients: list[float], *factors: list[int]) -> Terms:
        found: Terms = {}
        for coefficient, *labels in zip(coefficients, *factors, strict=True):
            if present := [names[label] for label in labels if label != MASKED]:
                model.add(found, coefficient, *present)
        return found

    model = WrittenModel(maximize=source.objective.sense == "max", is_ordered=True, names_of=names_of)
    for name, family in source.variables.items():
        model.families[name] = names_of(family) or []
        model.variables.update((names[label], variable) for label, variable in _variables(family))
    objective = source.objective.expression
    factors = objective.vars.transpose(..., "_term").values  # two rows for a quadratic, and otherwise one
    model.objective = terms(objective.coeffs.values.tolist(), *np.atleast_2d(factors).tolist())
    row_labels = []
    for _, family in source.constraints.items():
        for label, name, coefficients, variables, sign, side in _rows(family):
            row_labels.append(label)
            model.rows.append(Row(name, terms(coefficients, variables), *sides(sign, side)))
    compare(model, "linopy", lambda point: _evaluate(source, names, row_labels, point))
    model.finish = model.drop_unused
    return model


def _refuse_other_parts(source: Any) -> None:
    variables = source.variables
    plain = {*variables.continuous, *variables.integers, *variables.binaries}
    for name, family in variables.items():
        if name not in plain or family.attrs.get("sos_type"):
            what = "in an SOS constraint" if name in plain else "semi-continuous, or of another special kind"
            raise outside_the_class(f"{name!r} is {what}", "Write it with binary variables.")
    for name, family in source.constraints.items():
        if getattr(family, "is_indicator", False):
            raise outside_the_class(f"Constraint {name!r} is an indicator", "Write it with a big M.")
    if not (source.objective.expression.vars != MASKED).any():
        raise ValueError("The linopy model has no objective. Add one.")


def _members(family: Any) -> Iterator[tuple[int, str]]:
    """The label and the name of each variable or row, with the last dimension running fastest."""
    labels = family.labels
    places = product(*(labels.get_index(dimension) for dimension in labels.dims))
    for label, place in zip(labels.values.ravel().tolist(), places, strict=True):
        if label != MASKED:
            index = ",".join(
                str(part) for key in place for part in (key if isinstance(key, tuple) else [key])
            )
            yield label, f"{family.name}[{index}]" if place else family.name


def _aligned(array: Any, labels: Any) -> np.ndarray:
    """The array's entry, or its terms, for each member that is not masked."""
    spread = array.broadcast_like(labels).transpose(*labels.dims, ...).values
    return spread[labels.values != MASKED]


def _variables(family: Any) -> Iterator[tuple[int, Variable]]:
    labels, lower, upper = (_aligned(a, family.labels) for a in (family.labels, family.lower, family.upper))
    if family.attrs["binary"]:
        lower, upper = np.maximum(lower, 0), np.minimum(upper, 1)
    integer = bool(family.attrs["binary"] or family.attrs["integer"])
    for label, low, high in zip(labels.tolist(), lower.tolist(), upper.tolist(), strict=True):
        yield label, Variable(*limits(low, high), integer)


def _rows(family: Any) -> Iterator[tuple]:
    family = family.mutable() if hasattr(family, "mutable") else family  # a frozen one has no arrays
    if set(family.vars.dims) - set(family.labels.dims) != {"_term"}:
        raise outside_the_class(
            f"Constraint {family.name!r} is not linear", "Write it as linear constraints."
        )
    arrays = (_aligned(a, family.labels) for a in (family.coeffs, family.vars, family.sign, family.rhs))
    for (label, name), coefficients, variables, sign, side in zip(_members(family), *arrays, strict=True):
        if (present := variables != MASKED).any():  # linopy leaves out a row whose variables are all masked
            yield label, name, coefficients[present].tolist(), variables[present].tolist(), str(sign), side


def _evaluate(
    source: Any, names: dict[int, str], row_labels: list[int], point: Point
) -> tuple[float, list[Limited | None]]:
    """Through the tables that linopy hands to a solver, whereas the model was read through its arrays."""
    x = np.ones(max(names) + 2)  # the last entry is for MASKED, the missing factor of a linear term
    x[list(names)] = [point[name] for name in names.values()]

    def values(table: Any) -> np.ndarray:
        factors = [x[table[column].to_numpy()] for column in table.columns if column.startswith("vars")]
        return table["coeffs"].to_numpy() * np.prod(factors, axis=0)

    rows: dict[int, Limited] = {}
    for _, family in source.constraints.items():
        table = family.to_polars()
        labels, first, row = np.unique(table["labels"].to_numpy(), return_index=True, return_inverse=True)
        signs, rhs = table["sign"].to_list(), table["rhs"].to_list()
        for label, i, value in zip(labels.tolist(), first, np.bincount(row, values(table)), strict=True):
            lower, upper = sides(signs[i], rhs[i])
            rows[label] = lower, value, upper
    if len(names) != source.nvars or rows.keys() - row_labels:
        raise misread("The model", "linopy")
    return values(source.objective.to_polars()).sum(), [rows.get(label) for label in row_labels]
