"""Read a PySCIPOpt model, solved or not, without changing it."""

from collections import Counter
from typing import Any

import pyscipopt

from erd3ro_core.solvers.written_model import Row, Variable, WrittenModel, limit, outside_the_class

LINEAR = {"linear", "knapsack", "setppc", "logicor", "varbound"}
DUPLICATE = "\0"  # parts a name that several variables share from a count


def read_scip_model(scip: Any) -> WrittenModel:
    if not isinstance(scip, pyscipopt.Model):
        raise TypeError(
            f"model is a {type(scip).__module__}.{type(scip).__name__}. Give a PySCIPOpt model, or write "
            "yours to an LP or MPS file and give the path."
        )
    if scip.getStage() == pyscipopt.SCIP_STAGE.INIT:
        raise ValueError("The PySCIPOpt model holds no problem: it was freed. Build it again.")
    model = WrittenModel(maximize=scip.getObjectiveSense() == "maximize")
    variables = scip.getVars(transformed=False)
    counts = Counter(variable.name for variable in variables)
    names = {
        variable.ptr(): variable.name + (f"{DUPLICATE}{i}" if counts[variable.name] > 1 else "")
        for i, variable in enumerate(variables)
    }
    model.add(model.objective, scip.getObjoffset(original=True))
    for variable in variables:
        name, integer = names[variable.ptr()], variable.vtype() in ("BINARY", "INTEGER")
        model.variables[name] = Variable(
            limit(variable.getLbOriginal()), limit(variable.getUbOriginal()), integer
        )
        model.add(model.objective, variable.getObj(), name)
    for constraint in scip.getConss(transformed=False):
        terms = _terms(scip, constraint)
        row = Row(constraint.name, {}, limit(scip.getLhs(constraint)), limit(scip.getRhs(constraint)))
        for *factors, coefficient in terms:
            if any(factor.ptr() not in names for factor in factors):
                raise ValueError(f"Constraint {row.name!r} holds a negated variable. Write it as 1 - x.")
            model.add(row.terms, coefficient, *(names[factor.ptr()] for factor in factors))
        model.rows.append(row)
    return model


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
