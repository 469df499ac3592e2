"""Random two-stage models with awkward names, and each modelling tool's way to write one."""

from dataclasses import dataclass

import gurobipy as gp
import highspy
import linopy
import numpy as np
import pulp
import pyomo.environ as pe
import pyscipopt
from scipy.optimize import Bounds, LinearConstraint, milp

NAMES = [
    *["gen", "bin", "end", "End", "st", "min", "max", "free", "inf", "bounds", "semi", "General", "integer"],
    *["RHS", "NAME", "ROWS", "BND", "e1", "E", "2nd", "1_a", "2_a", "rush-order", "a+b", "p*q", "u^v", "k<l"],
    *["x[a,b]", "y[c-d]", "z(1,2)", "Köln", "w.1", "n#", "$s", "t/h", "m=n", "back\\slash", "v" * 60],
]
DECISIONS, UNCERTAIN, RECOURSE = 3, 2, 4


@dataclass
class Drawn:
    """The variables are the decisions, then the uncertain ones at their values, then the recourse."""

    names: list
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    A: np.ndarray
    low: np.ndarray
    high: np.ndarray
    c: np.ndarray
    constant: float
    maximize: bool

    def variables(self):
        return zip(self.names, self.lower.tolist(), self.upper.tolist(), self.integer.tolist(), strict=True)

    def rows(self, variables):
        for i, (a, low, high) in enumerate(zip(self.A, self.low.tolist(), self.high.tolist(), strict=True)):
            yield f"row_{i}", dot(a, variables), low, high

    def optimum(self):
        sign = -1 if self.maximize else 1
        best = optimum(sign * self.c, self.integer, self.lower, self.upper, self.A, self.low, self.high)
        return None if best is None else sign * best + self.constant


def optimum(c, integer, lower, upper, A, low, high):
    rows, exact = LinearConstraint(A, low, high), {"mip_rel_gap": 0, "presolve": False}
    result = milp(c, integrality=integer, bounds=Bounds(lower, upper), constraints=rows, options=exact)
    return result.fun if result.success else None


def dot(coefficients, variables):
    terms = [float(a) * v for a, v in zip(coefficients, variables, strict=True) if a]
    return sum(terms[1:], terms[0])


def draw(rng):
    """A model that has an optimum, with every kind of bound and row."""
    size, count = DECISIONS + UNCERTAIN + RECOURSE, 7
    uncertain = slice(DECISIONS, DECISIONS + UNCERTAIN)
    point = rng.integers(-4, 6, size).astype(float)
    lower = np.where(rng.random(size) < 0.5, np.minimum(point, 0), point - rng.choice([1, 3, np.inf], size))
    upper = point + rng.choice([1, 4, np.inf], size)
    integer = (np.arange(size) < DECISIONS) & (rng.random(size) < 0.6)
    if rng.random() < 0.4:
        point[0], lower[0], upper[0], integer[0] = 1, 0, 1, True
    lower[uncertain] = upper[uncertain] = point[uncertain]
    A = rng.choice([0, 0, 0, 1, 1, -1, 2.5, -0.125, 12], (count, size))
    A[0, DECISIONS:], A[0, 0] = 0, 2
    A[np.arange(1, count), np.arange(DECISIONS, size)] = 1
    A[1:3, -1] = -1
    kind, below, above = rng.integers(4, size=count), *rng.choice([0.5, 2, 7.25], (2, count))
    low = A @ point - np.choose(kind, [below, np.inf, below, 0])
    high = A @ point + np.choose(kind, [np.inf, above, above, 0])
    names, c = rng.choice(NAMES, size, replace=False).tolist(), rng.choice([1, -1, 3, -2.5, 0.75], size)
    c[DECISIONS:] *= rng.random(size - DECISIONS) < 0.7
    model = Drawn(
        names, lower, upper, integer, A, low, high, c, rng.choice([0, 7.5, -3]).item(), rng.random() < 0.5
    )
    return model if model.optimum() is not None else draw(rng)


def finite(value):
    return value if np.isfinite(value) else None


# Each writer returns its model, its variables or their names, and what `from_model` has to be told.


def with_gurobipy(drawn, path):
    m = gp.Model(env=gp.Env(params={"OutputFlag": 0}))
    v = [
        m.addVar(low, high, vtype="I" if whole else "C", name=n) for n, low, high, whole in drawn.variables()
    ]
    for name, terms, low, high in drawn.rows(v):
        if low == high or not np.isfinite(high - low):
            m.addConstr(
                terms == low if low == high else terms >= low if finite(high) is None else terms <= high, name
            )
        else:
            m.addRange(terms, low, high, name)
    m.setObjective(dot(drawn.c, v) + drawn.constant, -1 if drawn.maximize else 1)
    if path is None:
        return m, v, {}
    m.write(str(path))
    return path, drawn.names, {}


def with_scip(drawn, path):
    m = pyscipopt.Model()
    v = [
        m.addVar(n, "I" if whole else "C", finite(low), finite(high))
        for n, low, high, whole in drawn.variables()
    ]
    for name, terms, low, high in drawn.rows(v):
        m.addCons(pyscipopt.ExprCons(terms, finite(low), finite(high)), name)
    m.setObjective(dot(drawn.c, v) + drawn.constant, "maximize" if drawn.maximize else "minimize")
    if path is None:
        return m, v, {}
    m.hideOutput()
    m.writeProblem(str(path), verbose=False)
    return path, drawn.names, {}


def with_highs(drawn, path):
    m, kinds = highspy.Highs(), [highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger]
    m.silent()
    v = [m.addVariable(low, high, type=kinds[whole], name=n) for n, low, high, whole in drawn.variables()]
    for name, terms, low, high in drawn.rows(v):
        m.addConstr(low <= terms <= high, name)
    sense = highspy.ObjSense.kMaximize if drawn.maximize else highspy.ObjSense.kMinimize
    m.setObjective(dot(drawn.c, v) + drawn.constant, sense)
    m.writeModel(str(path))
    return path, list(m.getLp().col_names_), {}  # it numbers them all if it dislikes one


def pulp_variable(problem, *arguments):
    """PuLP 4 makes variables through their problem."""
    return getattr(problem, "add_variable", pulp.LpVariable)(*arguments)


def with_pulp(drawn, path):
    m, kinds = pulp.LpProblem("shop", -1 if drawn.maximize else 1), ["Continuous", "Integer"]
    v = [
        pulp_variable(m, n, finite(low), finite(high), kinds[whole])
        for n, low, high, whole in drawn.variables()
    ]
    m += dot(drawn.c, v) + drawn.constant
    for name, terms, low, high in drawn.rows(v):
        for side, row in (
            ("low", finite(low) is not None and terms >= low),
            ("high", finite(high) is not None and terms <= high),
        ):
            if row is not False:
                m += row, f"{name}_{side}"
    if path is None:
        return m, v, {}
    (m.writeLP if path.suffix == ".lp" else m.writeMPS)(str(path))
    return path, [variable.name for variable in v], {"constant": drawn.constant}


def with_pyomo(drawn, path):
    m, v = pe.ConcreteModel(), []
    for name, low, high, whole in drawn.variables():
        v.append(pe.Var(bounds=(finite(low), finite(high)), within=pe.Integers if whole else pe.Reals))
        m.add_component(name, v[-1])
    for name, terms, low, high in drawn.rows(v):
        m.add_component(name, pe.Constraint(expr=(finite(low), terms, finite(high))))
    m.goal = pe.Objective(expr=dot(drawn.c, v) + drawn.constant, sense=-1 if drawn.maximize else 1)
    if path is None:
        return m, v, {}
    m.write(str(path), io_options={"symbolic_solver_labels": True})
    return path, drawn.names, {}


def with_linopy(drawn, path):
    m = linopy.Model()
    v = [m.add_variables(low, high, name=n, integer=whole) for n, low, high, whole in drawn.variables()]
    for name, terms, low, high in drawn.rows(v):
        for side, sense, value in ("low", ">=", low), ("high", "<=", high):
            if np.isfinite(value):
                m.add_constraints(terms, sense, value, name=f"{name}_{side}")
    m.add_objective(dot(drawn.c, v), sense="max" if drawn.maximize else "min")
    if path is None:
        return m, v, {"constant": drawn.constant}
    m.to_file(path, explicit_coordinate_names=True, progress=False)
    return path, drawn.names, {"constant": drawn.constant}


WRITERS = {
    "gurobipy": with_gurobipy,
    "scip": with_scip,
    "highs": with_highs,
    "pulp": with_pulp,
    "pyomo": with_pyomo,
    "linopy": with_linopy,
}
