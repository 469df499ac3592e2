"""SCIP, through PySCIPOpt."""

import logging
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term

from erd3ro_core.solvers.program import Outcome, ScaledProgram, feasibility_tolerance, log, run_interruptibly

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


def _solve(program: ScaledProgram, gap: float, deadline: float, careful: bool) -> Outcome:
    model = pyscipopt.Model()
    model.hideOutput()
    if careful:
        model.setEmphasis(pyscipopt.SCIP_PARAMEMPHASIS.NUMERICS)
    x = {
        k: model.addVar(
            vtype="I" if program.integer[k] else "C", lb=_side(program.lower[k]), ub=_side(program.upper[k])
        )
        for k in program.variables(deadline)
    }
    terms = {0: Term()} | {k: Term(variable) for k, variable in x.items()}
    terms |= {k: Term(x[i], x[j]) for k, (i, j) in program.products.items()}
    for entries, lower, upper in program.each_row(deadline):
        model.addCons(ExprCons(Expr({terms[k]: value for k, value in entries}), _side(lower), _side(upper)))
    model.setObjective(Expr({terms[k]: value for k, value in enumerate(program.cost.tolist()) if value}))
    model.setParams(
        {
            "limits/gap": gap,
            "limits/time": min(max(deadline - time.perf_counter(), 0), 1e20),
            "numerics/feastol": max(feasibility_tolerance(gap), 1e-7 * careful),
            "nlp/disable": True,  # the NLP solver aborts the process on large models, and is slower
            "separating/aggregation/freq": -1,  # spends seconds on the kernel's big-M rows, to no gain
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
