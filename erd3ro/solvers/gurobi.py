"""Gurobi, through gurobipy, with networks embedded by gurobi-machinelearning."""

import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.neural_network import MLPRegressor

from erd3ro.solvers.running import feasibility_tolerance, log, run_interruptibly
from erd3ro.solvers.scaled import Layers, Outcome, ScaledProgram

try:
    import gurobi_ml
    import gurobipy as gp
except ImportError as error:
    raise ImportError(
        f"solver='gurobi' needs the gurobi extra ({error}). Run `pip install '.[gurobi]'` in the "
        "project's folder, or use solver='scip', which needs no licence."
    ) from error

EMBEDS_NETWORKS = True
_STATUSES: dict[int, Any] = {
    gp.GRB.OPTIMAL: "optimal",
    gp.GRB.TIME_LIMIT: "time_limit",
    gp.GRB.INFEASIBLE: "infeasible",
    gp.GRB.UNBOUNDED: "unbounded",
    gp.GRB.INF_OR_UNBD: "unsettled",
}


def solve(program: ScaledProgram, *, gap: float, deadline: float) -> Outcome:
    try:
        with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
            return _solve(model, program, gap, deadline)
    except gp.GurobiError as error:
        causes = {
            gp.GRB.Error.SIZE_LIMIT_EXCEEDED: "This model is too large for your Gurobi licence",
            gp.GRB.Error.NO_LICENSE: "Your Gurobi licence is missing, invalid or expired",
        }
        raise RuntimeError(
            f"{causes.get(error.errno, 'Gurobi failed')} ({error}). "
            "Install a current, full licence, or use solver='scip', which needs none."
        ) from error


def native(program: ScaledProgram, maximize: bool = False) -> gp.Model:
    """The program as a model of the user's own. To `maximize` is to negate its cost."""
    model = gp.Model(env=gp.Env(params={"OutputFlag": 0}))
    _build(model, replace(program, cost=-program.cost) if maximize else program, np.inf)
    model.ModelSense = gp.GRB.MAXIMIZE if maximize else gp.GRB.MINIMIZE
    model.update()
    return model


def _build(model: gp.Model, program: ScaledProgram, deadline: float) -> dict[int, gp.Var]:
    x = {
        k: model.addVar(
            program.lower[k],
            program.upper[k],
            program.cost[k],
            "I" if program.integer[k] else "C",
            program.column_name(k),
        )
        for k in program.variables(deadline)
    }
    model.ObjCon, model.Params.NonConvex = program.cost[0], 2
    terms: dict[int, Any] = x | {k: x[i] * x[j] for k, (i, j) in program.products.items()}
    for entries, lower, upper, name in program.each_row(deadline):
        row = gp.quicksum(value * terms[k] for k, value in entries)
        model.addConstr(row == lower if lower == upper else row >= lower, name)
    for layers, inputs, outputs in program.networks:
        gurobi_ml.add_predictor_constr(
            model, _as_sklearn(layers), [x[k] for k in inputs], [x[k] for k in outputs]
        )
    return x


def _solve(model: gp.Model, program: ScaledProgram, gap: float, deadline: float) -> Outcome:
    x = _build(model, program, deadline)
    model.Params.MIPGap, model.Params.MIPGapAbs = gap, 0
    model.Params.FeasibilityTol = model.Params.IntFeasTol = feasibility_tolerance(gap)
    model.Params.BarQCPConvTol = feasibility_tolerance(gap) / 10  # a convex model's optimum is its bound
    model.Params.TimeLimit = max(deadline - time.perf_counter(), 0)
    if log.isEnabledFor(logging.DEBUG):
        model.Params.OutputFlag = 1
    run_interruptibly(model.optimize, model.terminate)
    if (status := _STATUSES.get(model.Status)) is None:
        raise RuntimeError(f"Gurobi stopped with status {model.Status}. Try a larger tol, or solver='scip'.")
    if status not in ("optimal", "time_limit"):
        return Outcome(status)
    values = None
    if model.SolCount:
        values = np.ones(len(program.cost))
        values[list(x)] = model.getAttr("X", list(x.values()))
    if model.IsMIP or program.products:  # a nonconvex model is not `IsMIP`, and yet is solved only to a gap
        bound = min(getattr(model, "ObjBound", -np.inf), model.ObjVal if model.SolCount else np.inf)
    else:
        bound = model.ObjVal if status == "optimal" else -np.inf
    return Outcome(status, values, bound if bound > -gp.GRB.INFINITY else -np.inf)


def _as_sklearn(layers: Layers) -> MLPRegressor:
    network = MLPRegressor()
    network.coefs_, network.intercepts_ = [weights.T for weights, _ in layers], [bias for _, bias in layers]
    network.n_layers_, network.out_activation_ = len(layers) + 1, "identity"
    network.n_features_in_, network.n_outputs_ = layers[0][0].shape[1], len(layers[-1][1])
    return network
