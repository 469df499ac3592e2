"""Undo what modelling tools add to a model, so that each term lands in the stage its author meant.

It matters because a risk measure weighs the second stage's cost more than the first's.
"""

from collections import defaultdict
from math import inf, isfinite, prod

from erd3ro.solvers.written_model import Row, Terms, WrittenModel

PYOMO_ONE = "ONE_VAR_CONSTANT"  # Pyomo's MPS files fix it with a constraint, not with bounds
GUROBI_RANGE = "Rg"  # how the name of a range's slack starts


def remove_auxiliaries(model: WrittenModel, decisions: set[str], uncertain: set[str]) -> None:
    """Substitute constants, slacks and an objective's epigraph variable, and make it a minimisation."""
    keep = decisions | uncertain
    if model.maximize:
        model.objective = {names: -value for names, value in model.objective.items()}
    _substitute_constants(model, keep)
    uses = defaultdict(list)
    for row in model.rows:
        for names in row.terms:
            for name in names:
                uses[name].append(row)
    multiplied = {name for names in model.objective if len(names) > 1 for name in names}
    # Each row is looked through once, since it may hold thousands of the variables below.
    slacks = {_lone_variable(row, decisions) for row in model.rows}
    quadratic = {id(row) for row in model.rows if _is_epigraph(row, keep)}
    for name, variable in list(model.variables.items()):
        if name in keep or name in multiplied or variable.integer or len(uses[name]) != 1:
            continue
        (row,) = uses[name]
        if (name,) not in row.terms or variable.lower > variable.upper or _is_void(row):
            continue
        if (name,) not in model.objective:
            # In a second-stage row it is recourse, such as the sales lost, and keeps its name.
            if name.startswith(GUROBI_RANGE) or name in slacks:
                _absorb_slack(model, name, row)
        elif (variable.lower, variable.upper) == (-inf, inf) and id(row) in quadratic:
            _absorb_epigraph(model, name, row)
    model.rows = [row for row in model.rows if not _is_void(row)]


def _lone_variable(row: Row, known: set[str]) -> str | None:
    """The row's only variable that is not among the known ones, if there is just one."""
    others = [names for names in row.terms if not known.issuperset(names)]
    return others[0][0] if len(others) == 1 and len(others[0]) == 1 else None


def _is_epigraph(row: Row, keep: set[str]) -> bool:
    """It may be one if it has products. One of recourse variables is better refused under the row's name."""
    products = [names for names in row.terms if len(names) > 1]
    return bool(products) and all(map(keep.issuperset, products))


def _is_void(row: Row) -> bool:
    return (row.lower, row.upper) == (-inf, inf)


def _substitute_constants(model: WrittenModel, keep: set[str]) -> None:
    """gurobipy and Pyomo write an objective's constant as a fixed variable."""
    fixed = {
        name: 1.0 if name == PYOMO_ONE else variable.lower
        for name, variable in model.variables.items()
        if name not in keep
        and (name == PYOMO_ONE or (variable.lower == variable.upper and isfinite(variable.lower)))
    }

    def substituted(terms: Terms) -> Terms:
        if all(map(fixed.keys().isdisjoint, terms)):
            return terms
        result: Terms = {}
        for names, value in terms.items():
            factor = prod(fixed.get(name, 1.0) for name in names)
            model.add(result, value * factor, *(name for name in names if name not in fixed))
        return result

    model.objective = substituted(model.objective)
    for row in model.rows:
        row.had_fixed |= any(name in fixed and name != PYOMO_ONE for names in row.terms for name in names)
        row.terms = substituted(row.terms)
        if isfinite(row.terms.get((), inf)):  # an infinite one is refused later
            constant = row.terms.pop(())
            row.lower, row.upper = row.lower - constant, row.upper - constant
    for name in fixed:
        del model.variables[name]


def _absorb_slack(model: WrittenModel, name: str, row: Row) -> None:
    """gurobipy writes a range as an equality with a bounded slack."""
    variable, coefficient = model.variables.pop(name), row.terms.pop((name,))
    least, most = sorted((coefficient * variable.lower, coefficient * variable.upper))
    row.lower, row.upper = row.lower - most, row.upper - least


def _absorb_epigraph(model: WrittenModel, name: str, row: Row) -> None:
    """SCIP's objective is linear, so a quadratic one is a free variable and a constraint that bounds it."""
    rate = model.objective[name,] / row.terms[name,]
    side = row.lower if rate > 0 else row.upper
    if abs(side) == inf:
        return  # the row does not hold the objective back
    for names, value in [*row.terms.items(), ((), -side)]:
        model.add(model.objective, -rate * value, *names)
    model.objective.pop((name,), None)
    del model.variables[name]
    row.lower, row.upper = -inf, inf
