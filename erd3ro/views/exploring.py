"""The entry point of the live panel. It loads ipywidgets and Matplotlib only when it is called."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from typing import TYPE_CHECKING

from erd3ro.arguments import Covariates, Radius
from erd3ro.learning import ResidualModel
from erd3ro.problems.problem import TwoStageProblem
from erd3ro_core.risk import MeanCVaR

if TYPE_CHECKING:
    from erd3ro.views.panel import Panel


def explore(
    problem: TwoStageProblem,
    model: ResidualModel,
    x: Covariates = None,
    *,
    radius: Radius = 0,
    order: float = 1,
    norm: float = 1,
    risk: MeanCVaR | None = None,
    method: str = "auto",
    solver: str = "scip",
    tol: float = 1e-6,
    time_limit: float | None = 5,
) -> Panel:
    """A live panel for a notebook: move a control, and see the decision change.

    It has controls for the covariates, the ball and the risk. It shows the decision, the cost against one
    decision with the history's values marked, the spread of the outcomes and of the cost, and the call of
    `solve` that gives all this. It solves when a slider is let go, and shows any error in place of the
    decision. Where widgets cannot run, as on GitHub, a saved notebook shows a still picture.

    Parameters
    ----------
    problem : TwoStageProblem
    model : ResidualModel
    x : sequence, mapping or one-row table, optional
        The covariates to start from. By default, each one's median or most common label in the history.
    radius, order, norm, risk
        The settings to start from, as in `solve`.
    method, solver, tol
        As in `solve`.
    time_limit : float or None
        Seconds for each solve. The cost curve gets as long again, and has fewer points if time runs out.

    Returns
    -------
    Panel
        An ipywidgets box. Its `solution` is the one on screen, and its `call` is the code that gives it.

    Examples
    --------
    >>> model = er.ResidualModel().fit(None, [2, 4, 6, 8], [82, 58, 38, 22])
    >>> er.explore(er.pricing_newsvendor(2, (2, 9)), model, radius=1).call
    'er.solve(problem, model, radius=1, time_limit=5)'
    """
    if find_spec("ipywidgets") is None:
        raise ImportError("explore needs ipywidgets. Run pip install ipywidgets, and restart JupyterLab.")
    from erd3ro.views.panel import Panel

    question = {"radius": radius, "order": order, "norm": norm, "risk": risk}
    effort = {"method": method, "solver": solver, "tol": tol, "time_limit": time_limit}
    caller = sys._getframe(1)  # so that the call on screen uses the caller's own names
    return Panel(problem, model, x, question, effort, {**caller.f_globals, **caller.f_locals})
