"""The direct solve: the whole of (4.4), in one call of a global solver."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from erd3ro_core.backends import new_model
from erd3ro_core.reformulation import Instance, Result, first_stage, risk_of, second_stages, worst_case_cost
from erd3ro_core.residuals import Fit
from erd3ro_core.risk import MeanCVaR
from erd3ro_core.two_stage import TwoStage


def solve(
    problem: TwoStage,
    fit: Fit,
    x: ArrayLike | None,
    *,
    radius: float = 0,
    risk: MeanCVaR | None = None,
    tol: float = 1e-4,
    solver: str = "scip",
    time_limit: float | None = None,
) -> Result:
    """Solve the extensive form (4.4).

    Parameters
    ----------
    problem, fit, x
        The arrays of (4.1) and (4.2), the result of `residuals.fit`, and the covariates at which to decide.
    radius, risk
        The radius ξ of the Wasserstein ball, and the risk attitude (5.1), which by default is the mean alone.
    tol
        The gap between the cost and the bound, as a share of the cost, that counts as optimal.
    solver, time_limit
        "scip" or "gurobi", and the seconds that it may take.
    """
    instance, model = Instance(problem, fit, x, radius, risk), new_model(solver, time_limit)
    first = first_stage(model, instance)  # (4.4a) to (4.4c)
    costs = second_stages(model, instance, first.z, first.forecast.f)  # (4.4d)
    try:
        z, bound = first.minimize(first.cost + risk_of(model, instance, costs), tol)
    except TimeoutError:
        return Result("time_limit", None, np.inf, -np.inf)
    cost = worst_case_cost(instance, z, problem.second_stages(z, fit.scenarios(instance.x, z))[0])
    return Result.of(z, cost, bound, tol, timed_out=not model.seconds_left)
