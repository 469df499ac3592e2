"""Read a PuLP problem, of version 3 or 4, without changing it."""

from typing import Any

from erd3ro.solvers.read_back import Limited, Point, compare
from erd3ro.solvers.written_model import (
    DUPLICATE,
    Row,
    Terms,
    Variable,
    WrittenModel,
    limits,
    outside_the_class,
    sides,
    unique,
)

SENSES = {-1: "<=", 0: "=", 1: ">="}


def read_pulp(problem: Any, pulp: Any) -> WrittenModel:
    if problem.has_sos() if hasattr(problem, "has_sos") else problem.sos1 or problem.sos2:
        raise outside_the_class("The model has SOS constraints", "Write them with binary variables.")
    if problem.objective is None:
        raise ValueError("The PuLP problem has no objective. Add one.")
    objective = pulp.lpSum([problem.objective])  # it may be a bare variable
    # PuLP 3.3 turned this dictionary into a method.
    constraints = problem.constraints() if callable(problem.constraints) else [*problem.constraints.values()]
    variables = list(problem.variables())
    is_numbered = hasattr(pulp.LpVariable, "id")  # PuLP 4 keeps the author's order, and PuLP 3 sorts by name
    key = (lambda variable: variable.id) if is_numbered else id
    names = dict(zip(map(key, variables), unique([variable.name for variable in variables]), strict=True))

    def names_of(item: Any) -> list[str] | None:  # another problem's variable is found by its name
        mine = isinstance(item, pulp.LpVariable) and names.get(key(item), "").split(DUPLICATE)[0] == item.name
        return [names[key(item)]] if mine else None

    def terms(expression: Any) -> Terms:
        found: Terms = {}
        for variable, coefficient in expression.items():
            model.add(found, float(coefficient), names[key(variable)])
        return found

    def evaluate(point: Point) -> tuple[float, list[Limited]]:
        before = [variable.varValue for variable in variables]
        try:
            for variable in variables:
                variable.varValue = point[names[key(variable)]]
            return objective.value(), [_limited(constraint) for constraint in constraints]
        finally:
            for variable, value in zip(variables, before, strict=True):
                variable.varValue = value

    model = WrittenModel(maximize=problem.sense == pulp.LpMaximize, is_ordered=is_numbered, names_of=names_of)
    model.objective = terms(objective)
    model.add(model.objective, float(objective.constant))
    for i, constraint in enumerate(constraints):
        lower, upper = sides(SENSES[constraint.sense], -constraint.constant)
        model.rows.append(Row(constraint.name or f"_C{i + 1}", terms(constraint), lower, upper))
    if is_numbered:  # otherwise the order of first use is the best guess at the author's
        model.variables.clear()
    for variable in variables:
        if variable.cat not in (pulp.LpContinuous, pulp.LpInteger):
            raise ValueError(
                f"{variable.name!r} has the category {variable.cat!r}. Make it Continuous or Integer."
            )
        bounds = limits(variable.lowBound, variable.upBound)
        model.variables[names[key(variable)]] = Variable(*bounds, integer=variable.cat == pulp.LpInteger)
    model.hint = "PuLP 3 knows only the variables that are in the objective or a constraint."
    compare(model, "PuLP", evaluate)
    model.finish = model.drop_unused  # as PuLP does before it solves
    return model


def _limited(constraint: Any) -> Limited:
    lower, upper = limits(constraint.getLb(), constraint.getUb())
    return lower, constraint.value() - constraint.constant, upper  # value() includes the constant
