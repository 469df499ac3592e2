"""SCIP, through PySCIPOpt."""

import logging
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term

from erd3ro.solvers.running import feasibility_tolerance, log, run_interruptibly, without_chatter
from erd3ro.solvers.scaled import Outcome, ScaledProgram

CAREFUL_TOLERANCE = 1e-7  # on a second try, after the LP solver has failed

_STATUSES: dict[str, Any] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "timelimit": "time_limit",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unsettled",
}


def solve(program: ScaledProgram, *, gap: float, deadline: float) -> Outcome:
    try:
        return _solve(program, gap, deadline, careful=False)
    except RuntimeError:
        return _solve(program, gap, deadline, careful=True)


def native(program: ScaledProgram, maximize: bool = False) -> pyscipopt.Model:
    """The program as a model of the user's own. To `maximize` is to negate its cost."""
    model, _ = _build(replace(program, cost=-program.cost) if maximize else program, np.inf)
    if maximize:
        model.setMaximize()
    return model


def conflict(program: ScaledProgram, deadline: float) -> list[str]:
    """The names of rows that cannot hold together, by SCIP's search for an irreducible infeasible set."""
    model, _ = _build(program, deadline)
    seconds = max(deadline - time.perf_counter(), 0)
    model.setParams(
        {"iis/time": seconds, "iis/silent": True, "iis/removebounds": False, "limits/time": seconds}
    )
    with without_chatter():
        found = model.generateIIS()
    return [row.name for row in found.getSubscip().getConss()] if found.isSubscipInfeasible() else []


def _build(program: ScaledProgram, deadline: float) -> tuple[pyscipopt.Model, dict[int, Any]]:
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams(
        {
            "nlp/disable": True,  # the NLP solver aborts the process on large models, and is slower
            "separating/aggregation/freq": -1,  # spends seconds on the kernel's big-M rows, to no gain
            "propagating/probing/maxprerounds": 0,  # so do probing and strong branching, on its binaries
            "branching/relpscost/maxproprounds": 0,
        }
    )
    x = {
        k: model.addVar(
            program.column_name(k),
            "I" if program.integer[k] else "C",
            _side(program.lower[k]),
            _side(program.upper[k]),
        )
        for k in program.variables(deadline)
    }
    terms = {0: Term()} | {k: Term(variable) for k, variable in x.items()}
    terms |= {k: Term(x[i], x[j]) for k, (i, j) in program.products.items()}
    for entries, lower, upper, name in program.each_row(deadline):
        model.addCons(
            ExprCons(Expr({terms[k]: value for k, value in entries}), _side(lower), _side(upper)), name
        )
    model.setObjective(Expr({terms[k]: value for k, value in enumerate(program.cost.tolist()) if value}))
    return model, x


def _solve(program: ScaledProgram, gap: float, deadline: float, careful: bool) -> Outcome:
    model, x = _build(program, deadline)
    if careful:
        model.setEmphasis(pyscipopt.SCIP_PARAMEMPHASIS.NUMERICS)
    model.setParams(
        {
            "limits/gap": gap,
            "limits/time": min(max(deadline - time.perf_counter(), 0), model.infinity()),
            "numerics/feastol": max(feasibility_tolerance(gap), CAREFUL_TOLERANCE * careful),
            "misc/catchctrlc": False,
        }
    )
    _optimize(model)
    status = _STATUSES[model.getStatus()]
    if status not in ("optimal", "time_limit"):
        return Outcome(status)
    values = None
    if model.getNSols():
        best, values = model.getBestSol(), np.ones(len(program.cost))
        values[list(x)] = [model.getSolVal(best, variable) for variable in x.values()]
    bound = model.getDualbound()
    return Outcome(status, values, -np.inf if model.isInfinity(-bound) else bound)


def _optimize(model: pyscipopt.Model) -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        # A notebook never sees what C code prints, so the log goes through a file to `logging`.
        path = Path(folder, "scip.log")
        if log.isEnabledFor(logging.DEBUG):
            model.setLogfile(str(path))
        try:
            run_interruptibly(model.optimizeNogil, model.interruptSolve)
        except Exception as error:
            raise RuntimeError(
                f"SCIP failed ({error}). Try a larger tol, tighter bounds, or another method."
            ) from error
        if path.exists():
            model.setLogfile(None)
            log.debug(path.read_text())


def _side(value: float) -> float | None:
    return None if abs(value) == np.inf else float(value)
