"""Read a gurobipy model, solved or not, without changing it."""

from collections.abc import Iterator
from contextlib import suppress
from math import inf
from typing import Any

import numpy as np

from erd3ro.solvers.read_back import Limited, Point, compare
from erd3ro.solvers.written_model import (
    Row,
    Terms,
    Variable,
    WrittenModel,
    limit,
    outside_the_class,
    sides,
    unique,
)

# Gurobi counts each kind of part in an attribute Num...; a model may have only these, which are read
# or do not change the problem. So a kind that a later version adds is refused, and not dropped.
ACCOUNTED_FOR = {
    *("NumVars", "NumIntVars", "NumBinVars", "NumConstrs", "NumQConstrs", "NumNZs", "NumQNZs", "NumQCNZs"),
    *("NumObj", "NumObjPasses", "NumStart", "NumTagged"),
}
IN_WORDS = {
    "NumSOS": "SOS constraints",
    "NumGenConstrs": "general constraints, such as indicators",
    "NumNLConstrs": "nonlinear constraints",
    "NumPWLObjVars": "a piecewise-linear objective",
    "NumScenarios": "several scenarios",
}
NAMED = {"NumGenConstrs": ("getGenConstrs", "GenConstrName"), "NumNLConstrs": ("getNLConstrs", "NLCName")}
REMEDY = "Write one objective and the constraints as sums of products of at most two variables."


def read_gurobi(gurobi: Any, gp: Any) -> WrittenModel:
    try:
        gurobi.update()
        _refuse_other_parts(gurobi, gp)
        model = _read(gurobi, gp)
        compare(model, "gurobipy", lambda point: _evaluate(gurobi, point))
    except gp.GurobiError as error:
        raise ValueError(f"The gurobipy model cannot be read: {error}. Build it again.") from None
    return model


def _refuse_other_parts(gurobi: Any, gp: Any) -> None:
    for count in sorted({name for name in dir(gp.GRB.Attr) if name.startswith("Num")} - ACCOUNTED_FOR):
        with suppress(AttributeError):  # Gurobi has no such count for this model
            if gurobi.getAttr(count):
                what = IN_WORDS.get(count, f"parts that Gurobi counts in {count}")
                if count in NAMED:
                    parts, name = NAMED[count]
                    what += f" (the first is {getattr(gurobi, parts)()[0].getAttr(name)!r})"
                raise outside_the_class(f"The model has {what}", REMEDY)
    if gurobi.NumObj > 1:
        raise outside_the_class("The model has several objectives", "Add them up in one setObjective.")
    if not isinstance(gurobi.getObjective(), gp.LinExpr | gp.QuadExpr):
        raise outside_the_class("The model has a nonlinear objective", REMEDY)


def _is_maximised(gurobi: Any, gp: Any) -> bool:
    """A negative weight from setObjectiveN turns the sense round. Gurobi's ObjVal is without the weight."""
    weight = 1.0
    if gurobi.IsMultiObj:
        if gurobi.Params.ObjNumber:
            raise ValueError("The objective's weight cannot be read. Set the model's ObjNumber to 0.")
        if not (weight := gurobi.ObjNWeight):
            raise ValueError("The objective has the weight 0, so Gurobi ignores it. Give it another.")
    return (gurobi.ModelSense == gp.GRB.MAXIMIZE) == (weight > 0)


def _read(gurobi: Any, gp: Any) -> WrittenModel:
    variables = gurobi.getVars()
    names = unique([variable.VarName for variable in variables])

    def names_of(item: Any) -> list[str] | None:  # a copy's variable is found by its name
        mine = (
            isinstance(item, gp.Var) and 0 <= item.index < len(names) and item.sameAs(variables[item.index])
        )
        return [names[item.index]] if mine else None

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

    model = WrittenModel(maximize=_is_maximised(gurobi, gp), is_ordered=True, names_of=names_of)
    for name, variable in zip(names, variables, strict=True):
        if (kind := variable.VType) not in "CBI":
            what = "semi-continuous" if kind in "SN" else f"of the type {kind!r}"
            raise outside_the_class(f"{variable.VarName!r} is {what}", "Write it with a binary variable.")
        low, high = (0.0, 1.0) if kind == "B" else (-inf, inf)
        bounds = max(limit(variable.LB), low), min(limit(variable.UB), high)
        model.variables[name] = Variable(*bounds, integer=kind != "C")
    model.objective = terms(gurobi.getObjective())
    rows = [(c.ConstrName, gurobi.getRow(c), c.Sense, c.RHS) for c in gurobi.getConstrs()]
    rows += [(c.QCName, gurobi.getQCRow(c), c.QCSense, c.QCRHS) for c in gurobi.getQConstrs()]
    for name, expression, sense, side in rows:
        model.rows.append(Row(name or f"R{len(model.rows)}", terms(expression), *sides(sense, side)))
    return model


def _evaluate(gurobi: Any, point: Point) -> tuple[float | None, Iterator[Limited | None]]:
    """Through Gurobi's matrices, whereas the model was read through its expressions."""
    x = np.array(list(point.values()))
    has_matrices = hasattr(type(gurobi), "getQCMatrices")  # older versions have them for linear rows only

    def rows() -> Iterator[Limited | None]:
        for row, value in zip(
            gurobi.getConstrs(), gurobi.getA() @ x if gurobi.NumConstrs else (), strict=True
        ):
            lower, upper = sides(row.Sense, row.RHS)
            yield lower, value, upper
        for row in gurobi.getQConstrs():
            if has_matrices:
                (Q, q), (lower, upper) = gurobi.getQCMatrices(row), sides(row.QCSense, row.QCRHS)
                yield lower, Q.data @ (x[Q.row] * x[Q.col]) + q.data @ x[q.indices], upper
            else:
                yield None

    objective = np.dot(gurobi.getAttr("Obj"), x) + gurobi.ObjCon
    if gurobi.NumQNZs:
        objective = objective + x @ (gurobi.getQ() @ x) if has_matrices else None
    return objective, rows()
