"""Read a PySCIPOpt or gurobipy model, solved or not, without changing it."""

import re
import sys
from collections import Counter
from math import inf, isclose, isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyscipopt

from erd3ro.solvers.written_model import (
    DUPLICATE,
    Row,
    Terms,
    Variable,
    WrittenModel,
    limit,
    outside_the_class,
)

LINEAR = {"linear", "knapsack", "setppc", "logicor", "varbound"}
WRITTEN_DIGITS = 1e-14  # SCIP writes 15
GUROBI_EXTRAS = {  # the attribute that counts each, and the most that a model may have
    "SOS constraints": ("NumSOS", 0),
    "general constraints, such as indicators": ("NumGenConstrs", 0),
    "a piecewise-linear objective": ("NumPWLObjVars", 0),
    "several objectives": ("NumObj", 1),
    "several scenarios": ("NumScenarios", 0),
}


def read_model(model: Any) -> WrittenModel:
    if isinstance(model, pyscipopt.Model):
        return _read_scip(model)
    if (gp := sys.modules.get("gurobipy")) and isinstance(model, gp.Model):  # its owner has imported it
        try:
            return _read_gurobi(model, gp)
        except gp.GurobiError as error:
            raise ValueError(f"The gurobipy model cannot be read: {error}. Build it again.") from None
    raise TypeError(
        f"model is a {type(model).__module__}.{type(model).__name__}. Give a PySCIPOpt or gurobipy model, "
        "or write yours to an LP or MPS file and give the path."
    )


def _unique(names: list[str]) -> list[str]:
    counts = Counter(names)
    return [name + (f"{DUPLICATE}{i}" if counts[name] > 1 else "") for i, name in enumerate(names)]


def _read_gurobi(gurobi: Any, gp: Any) -> WrittenModel:
    gurobi.update()
    for what, (count, most) in GUROBI_EXTRAS.items():
        if gurobi.getAttr(count) > most:
            raise outside_the_class(f"The model has {what}", "Write one objective, and linear constraints.")
    variables = gurobi.getVars()
    names = _unique([variable.VarName for variable in variables])

    def name_of(item: Any) -> str | None:  # that of a copy's variable is found by the caller
        mine = (
            isinstance(item, gp.Var) and 0 <= item.index < len(names) and item.sameAs(variables[item.index])
        )
        return names[item.index] if mine else None

    def terms(expression: Any) -> Terms:
        found: Terms = {}
        if isinstance(expression, gp.QuadExpr):
            found = terms(expression.getLinExpr())
            factors = expression.getVar1, expression.getVar2
        else:
            model.add(found, expression.getConstant())
            factors = (expression.getVar,)  # type: ignore[assignment]
        for k in range(expression.size()):
            model.add(found, expression.getCoeff(k), *(names[factor(k).index] for factor in factors))
        return found

    model = WrittenModel(maximize=gurobi.ModelSense == gp.GRB.MAXIMIZE, is_live=True, name_of=name_of)
    for name, variable in zip(names, variables, strict=True):
        if variable.VType in "SN":
            raise outside_the_class(
                f"{variable.VarName!r} is semi-continuous", "Write it with a binary variable."
            )
        low, high = (0.0, 1.0) if variable.VType == "B" else (-inf, inf)
        bounds = max(limit(variable.LB), low), min(limit(variable.UB), high)
        model.variables[name] = Variable(*bounds, integer=variable.VType != "C")
    model.objective = terms(gurobi.getObjective())
    rows = [(c.ConstrName, gurobi.getRow(c), c.Sense, c.RHS) for c in gurobi.getConstrs()]
    rows += [(c.QCName, gurobi.getQCRow(c), c.QCSense, c.QCRHS) for c in gurobi.getQConstrs()]
    for name, expression, sense, side in rows:
        lower, upper = -inf if sense == "<" else limit(side), inf if sense == ">" else limit(side)
        model.rows.append(Row(name or f"R{len(model.rows)}", terms(expression), lower, upper))
    return model


def _read_scip(scip: pyscipopt.Model) -> WrittenModel:
    if scip.getStage() == pyscipopt.SCIP_STAGE.INIT:
        raise ValueError("The PySCIPOpt model holds no problem: it was freed. Build it again.")
    variables = sorted(scip.getVars(transformed=False), key=lambda variable: variable.getIndex())
    names = dict(zip((v.ptr() for v in variables), _unique([v.name for v in variables]), strict=True))
    model = WrittenModel(maximize=scip.getObjectiveSense() == "maximize", is_live=True)
    model.name_of = lambda item: names.get(item.ptr()) if isinstance(item, pyscipopt.Variable) else None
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
    return model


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
