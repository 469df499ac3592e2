"""Variables, rows and a solve, on SCIP and on Gurobi. Both find the global optimum of a nonconvex model.

Variables come as NumPy arrays of the solver's own objects, so a row is written with `@`, `+` and `*`.

A solver's tolerances are made for numbers near 1, and with costs in the millions it can miss the optimum.
So out of sight, each variable is divided by its size, and each row by its largest coefficient.
"""

import time
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pyscipopt
from numpy.typing import ArrayLike
from sklearn.neural_network import MLPRegressor

LONGEST = 1e9  # seconds, where there is no time limit
ROW_SHARE, TOLERANCES = 2e-3, (1e-9, 1e-6)  # a row may be off by this share of the gap, within these limits
SCIP_SETTINGS = {
    "nlp/disable": True,  # the NLP solver aborts the process on large models, and is slower
    "separating/aggregation/freq": -1,  # spends seconds on the kernel's rows, to no gain
    "propagating/probing/maxprerounds": 0,  # so does probing, on its binaries
    "branching/pscost/priority": 100_000,  # this rule goes first, since strong branching is slow there too
    "constraints/nonlinear/propfreq": 0,  # below the root, n nonconvex rows tighten hardly any bound
    "constraints/nonlinear/tightenlpfeastol": False,  # it would only print warnings
}


class Model(ABC):
    """A model that can be solved, given more rows, and solved again. The time limit covers all of that."""

    def __init__(self, time_limit: float | None = None) -> None:
        self.deadline = time.perf_counter() + (time_limit or LONGEST)

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.perf_counter(), 0)

    def variables(
        self, count: int, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf, size: ArrayLike | None = None
    ) -> np.ndarray:
        """Continuous variables of about this size, which by default is that of their bounds."""
        unit = np.full(count, np.maximum(np.abs(lower), np.abs(upper)) if size is None else size, dtype=float)
        unit[(unit == 0) | np.isinf(unit)] = 1
        bounds = zip(lower / unit, upper / unit, strict=True)
        return unit * np.fromiter((self._variable(low, high, "C") for low, high in bounds), object)

    def binaries(self, count: int) -> np.ndarray:
        return np.fromiter((self._variable(0, 1, "B") for _ in range(count)), object)

    def at_least(self, left: Any, right: Any, equation: bool = False) -> None:
        """The rows left ≥ right. Each side is an expression or a number, or an array of them."""
        # Each lone expression goes into an array, or NumPy would take it for a sequence of its terms.
        arrays = (s if isinstance(s, np.ndarray) else np.fromiter([s], object) for s in (left, right))
        for a, b in np.broadcast(*arrays):
            self._row(a - b, equation)

    def equal(self, left: Any, right: Any) -> None:
        self.at_least(left, right, equation=True)

    @abstractmethod
    def minimize(self, objective: Any, gap: float) -> float:
        """Solve to this relative gap, and return a lower bound: ∞ if infeasible, -∞ if there is none."""

    @abstractmethod
    def values(self, variables: np.ndarray) -> np.ndarray | None:
        """Their values at the best point of the last solve, or None if it found no point."""

    @abstractmethod
    def _variable(self, lower: float, upper: float, kind: str) -> Any: ...

    @abstractmethod
    def _row(self, expression: Any, equation: bool) -> None: ...


class Scip(Model):
    def __init__(self, time_limit: float | None = None) -> None:
        super().__init__(time_limit)
        self.scip = pyscipopt.Model()
        self.scip.hideOutput()
        self.scip.setParams(SCIP_SETTINGS)
        self.scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)  # branching finds the optimum sooner

    def minimize(self, objective: Any, gap: float) -> float:
        self.scip.freeTransform()
        self.scip.setObjective(objective)
        self.scip.setParams({"limits/gap": gap, "limits/time": self.seconds_left})
        self.scip.setParam("numerics/feastol", np.clip(ROW_SHARE * gap, *TOLERANCES))
        self.scip.optimize()
        if self.scip.getStatus() == "userinterrupt":
            raise KeyboardInterrupt
        bound = self.scip.getDualbound()
        return bound * np.inf if self.scip.isInfinity(abs(bound)) else bound

    def values(self, variables: np.ndarray) -> np.ndarray | None:
        return np.array([self.scip.getVal(v) for v in variables]) if self.scip.getNSols() else None

    def _variable(self, lower: float, upper: float, kind: str) -> Any:
        return self.scip.addVar(lb=lower, ub=upper, vtype=kind)

    def _row(self, expression: Any, equation: bool) -> None:
        if self.scip.getStage() != pyscipopt.SCIP_STAGE.PROBLEM:
            self.scip.freeTransform()  # after a solve, SCIP takes new rows only once this is done
        terms = (pyscipopt.Expr() + expression).terms
        largest = max((abs(value) for term, value in terms.items() if len(term)), default=0) or 1
        # A product with a zero coefficient is left out, or it would make a linear row look nonconvex.
        expression = pyscipopt.Expr({term: value / largest for term, value in terms.items() if value})
        self.scip.addCons(expression == 0 if equation else expression >= 0)


class Gurobi(Model):
    def __init__(self, time_limit: float | None = None) -> None:
        super().__init__(time_limit)
        import gurobipy  # only here, since it is optional

        self.gurobi = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0, "NonConvex": 2}))
        self.zero, self.codes = gurobipy.LinExpr(), gurobipy.GRB

    def minimize(self, objective: Any, gap: float) -> float:
        self.gurobi.setObjective(objective)
        self.gurobi.Params.MIPGap, self.gurobi.Params.TimeLimit = gap, self.seconds_left
        self.gurobi.Params.FeasibilityTol = np.clip(ROW_SHARE * gap, *TOLERANCES)
        self.gurobi.optimize()
        if self.gurobi.Status == self.codes.INTERRUPTED:
            raise KeyboardInterrupt
        bound = getattr(self.gurobi, "ObjBound", -np.inf)
        if self.gurobi.Status == self.codes.OPTIMAL:  # a convex model can end without a bound of its own
            bound = max(bound, self.gurobi.ObjVal - gap * abs(self.gurobi.ObjVal))
        return bound * np.inf if abs(bound) >= self.codes.INFINITY else bound

    def values(self, variables: np.ndarray) -> np.ndarray | None:
        return np.array([(self.zero + v).getValue() for v in variables]) if self.gurobi.SolCount else None

    def network(self, layers: list, inputs: np.ndarray, outputs: np.ndarray) -> None:
        """The rows of a ReLU network, written by gurobi-machinelearning, as in the paper."""
        from gurobi_ml import add_predictor_constr

        network = MLPRegressor()
        network.coefs_, network.intercepts_ = [V.T for V, _ in layers], [alpha for _, alpha in layers]
        network.n_layers_, network.out_activation_ = len(layers) + 1, "identity"
        network.n_features_in_, network.n_outputs_ = len(inputs), len(outputs)
        plain = [self.gurobi.addMVar(len(side), -np.inf).tolist() for side in (inputs, outputs)]
        self.equal(np.r_[*plain], np.r_[inputs, outputs])  # it takes no expressions
        add_predictor_constr(self.gurobi, network, *plain)

    def _variable(self, lower: float, upper: float, kind: str) -> Any:
        return self.gurobi.addVar(lower, upper, vtype=kind)

    def _row(self, expression: Any, equation: bool) -> None:
        expression = self.zero + expression
        parts = [expression, expression.getLinExpr()] if hasattr(expression, "getLinExpr") else [expression]
        largest = max((abs(part.getCoeff(i)) for part in parts for i in range(part.size())), default=0) or 1
        self.gurobi.addConstr(expression / largest == 0 if equation else expression / largest >= 0)


def new_model(solver: str, time_limit: float | None = None) -> Model:
    if solver not in ("scip", "gurobi"):
        raise ValueError(f"Unknown solver {solver!r}. Choose 'scip' or 'gurobi'.")
    return Scip(time_limit) if solver == "scip" else Gurobi(time_limit)
