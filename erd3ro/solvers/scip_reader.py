"""Read a PySCIPOpt model, solved or not, without changing it."""

import re
from math import inf, isclose, isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyscipopt

from erd3ro.solvers.read_back import compare_objective, misread, trial_points, value_at
from erd3ro.solvers.written_model import Row, Variable, WrittenModel, limit, outside_the_class, unique

LINEAR = {"linear", "knapsack", "setppc", "logicor", "varbound"}
MOVABLE = {"linear", "nonlinear"}  # the kinds of constraint whose sides can be changed
WRITTEN_DIGITS = 1e-14  # SCIP writes 15


def read_scip(scip: Any, _library: Any) -> WrittenModel:
    if scip.getStage() == pyscipopt.SCIP_STAGE.INIT:
        raise ValueError("The PySCIPOpt model holds no problem: it was freed. Build it again.")
    variables = sorted(scip.getVars(transformed=False), key=lambda variable: variable.getIndex())
    names = dict(zip((v.ptr() for v in variables), unique([v.name for v in variables]), strict=True))
    model = WrittenModel(maximize=scip.getObjectiveSense() == "maximize", is_ordered=True)
    model.names_of = lambda item: (
        [names[item.ptr()]] if isinstance(item, pyscipopt.Variable) and item.ptr() in names else None
    )
    model.add(model.objective, scip.getObjoffset(original=True))
    for variable in variables:
        name, integer = names[variable.ptr()], variable.vtype() in ("BINARY", "INTEGER")
        model.variables[name] = Variable(
            limit(variable.getLbOriginal()), limit(variable.getUbOriginal()), integer
        )
        model.add(model.objective, variable.getObj(), name)
    quadratic = {}
    for position, constraint in enumerate(scip.getConss(transformed=False)):
        terms = _terms(scip, constraint)
        row = Row(constraint.name, {}, limit(scip.getLhs(constraint)), limit(scip.getRhs(constraint)))
        for *factors, coefficient in terms:
            if any(factor.ptr() not in names for factor in factors):
                raise ValueError(f"Constraint {row.name!r} holds a negated variable. Write it as 1 - x.")
            model.add(row.terms, coefficient, *(names[factor.ptr()] for factor in factors))
        model.rows.append(row)
        if constraint.isNonlinear():
            quadratic[position] = row
    if quadratic:
        _add_constants(scip, quadratic)
    _compare(scip, model, [names[variable.ptr()] for variable in scip.getVars(transformed=False)])
    return model


def _compare(scip: pyscipopt.Model, model: WrittenModel, names: list[str]) -> None:
    """SCIP tells whether a point is feasible, but not a row's value there.

    So in a copy each row is pinned to the value that was read, and SCIP must then find the point feasible.
    """
    twin = pyscipopt.Model(sourceModel=scip, origcopy=True)
    twin.hideOutput()
    variables = sorted(twin.getVars(transformed=False), key=lambda variable: variable.getIndex())
    constraints = twin.getConss(transformed=False)
    if (len(variables), len(constraints)) != (len(model.variables), len(model.rows)):
        raise misread("The model", "SCIP")
    for variable in variables:
        twin.chgVarType(variable, "C")
        twin.chgVarLb(variable, None)
        twin.chgVarUb(variable, None)
    pinned = []
    for constraint, row in zip(constraints, model.rows, strict=True):
        is_limited = isfinite(row.lower) or isfinite(row.upper)
        if constraint.getConshdlrName() in MOVABLE and is_limited and all(map(isfinite, row.terms.values())):
            pinned.append((constraint, row))
        else:
            twin.delCons(constraint)
    for point in trial_points(model):
        for constraint, row in pinned:
            value, rounding = value_at(row.terms, point)
            twin.chgLhs(constraint, -inf)
            twin.chgRhs(constraint, value + rounding)
            twin.chgLhs(constraint, value - rounding)
        solution = twin.createOrigSol()
        for variable, name in zip(variables, names, strict=True):
            twin.setSolVal(solution, variable, point[name])
        compare_objective(model, "SCIP", point, twin.getSolObjVal(solution))
        agrees = twin.checkSol(solution, printreason=False, original=True)
        twin.freeSol(solution)
        if not agrees:
            raise misread("A constraint", "SCIP")


def _add_constants(scip: pyscipopt.Model, rows: dict[int, Row]) -> None:
    """PySCIPOpt hides a quadratic's constant, but SCIP's LP writer takes it off the constraint's sides."""
    with TemporaryDirectory() as folder:
        scip.writeProblem(str(path := Path(folder, "model.lp")), genericnames=True, verbose=False)
        written = re.findall(r"^ c(\d+)\w*:[^=]*?([<>]?=) (\S+)", path.read_text("latin-1"), re.MULTILINE)
    sides = {int(position): (sense, float(side)) for position, sense, side in written}
    for position, row in rows.items():
        if isfinite(row.lower) or isfinite(row.upper):
            sense, side = sides[position]
            if not isclose(held := row.upper if sense == "<=" else row.lower, side, rel_tol=WRITTEN_DIGITS):
                row.terms[()] = held - side


def _terms(scip: pyscipopt.Model, constraint: Any) -> list[tuple]:
    """Each term as its variables and then its coefficient."""
    kind, what = constraint.getConshdlrName(), f"Constraint {constraint.name!r}"
    if kind in LINEAR:
        return list(zip(scip.getConsVars(constraint) or [], scip.getConsVals(constraint) or [], strict=True))
    if kind != "nonlinear":
        raise outside_the_class(f"{what} is of the kind {kind!r}", "Write it as linear constraints.")
    if not scip.checkQuadraticNonlinear(constraint):
        raise outside_the_class(
            f"{what} has a higher power, a product of three variables or a nonlinear function",
            "Keep to sums of products of at most two variables.",
        )
    products, squares, linear = scip.getTermsQuadratic(constraint)
    return [*products, *linear, *((v, v, a) for v, a, _ in squares), *((v, b) for v, _, b in squares)]
