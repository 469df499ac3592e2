"""The paper's reformulation (4.4), handed over as a solver's own model."""

from __future__ import annotations

from typing import Any

import numpy as np

from erd3ro.arguments import Covariates, Radius, check_choice, read_ball, read_forecast, read_risk
from erd3ro.engine.builders.scenarios import check_papers_method
from erd3ro.engine.cutting.progress import Progress
from erd3ro.engine.extensive import reformulation
from erd3ro.engine.instance.instance import Instance
from erd3ro.learning import ResidualModel
from erd3ro.problems.problem import TwoStageProblem
from erd3ro.solvers import SOLVERS, backend
from erd3ro_core.risk import MeanCVaR


def extensive_form(
    problem: TwoStageProblem,
    model: ResidualModel,
    x: Covariates = None,
    *,
    radius: Radius = 0,
    risk: MeanCVaR | None = None,
    solver: str = "scip",
) -> Any:
    """Build the model that `method="extensive"` solves, and hand it over unsolved.

    It is in the problem's own names, units and sense. Each recourse variable and row has its scenario's
    number after its name. The ball is the paper's: order 1, in the ℓ1 norm, with a fixed radius.

    Parameters
    ----------
    problem, model, x, radius, risk
        As in `solve`.
    solver : {"scip", "gurobi"}
        Whose model to build.

    Returns
    -------
    pyscipopt.Model or gurobipy.Model
        Yours to inspect, extend, write to a file or solve.

    Examples
    --------
    >>> model = er.ResidualModel().fit(None, [2, 4, 6, 8], [82, 58, 38, 22])
    >>> scip = er.extensive_form(er.pricing_newsvendor(2, (2, 9)), model)
    >>> sorted(variable.name for variable in scip.getVars())[:3]
    ['lambda', 'minus revenue[0]', 'minus revenue[1]']
    """
    check_choice("solver", solver, SOLVERS)
    forecast, library = read_forecast(problem, model, x), backend(solver)
    instance = Instance.of(problem, forecast, read_risk(risk), read_ball(radius, 1, 1, forecast, x))
    check_papers_method(instance, "extensive")
    form, objective = reformulation(Progress(instance, 0, np.inf), library)
    return library.native(form.program.as_written(objective), problem.maximize)
