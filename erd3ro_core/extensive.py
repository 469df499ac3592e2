"""The extensive form: the paper's reformulation (4.4), whole, in one solver call."""

from types import ModuleType

import numpy as np

from erd3ro_core.builders.formulation import Formulation
from erd3ro_core.builders.master import accept, seed
from erd3ro_core.instance.progress import Search, TimeUp, Unbounded


def solve_extensive(search: Search, solver: ModuleType) -> None:
    form = Formulation(search, solver)
    form.bound_multiplier()
    objective = form.total_cost(form.recourse_costs(form.moved_points()))
    for gap in (search.tol / 2, search.tol / 100, 1e-9):  # again only if the solver's tolerances spoilt it
        outcome, point = form.minimize(objective, gap)
        if outcome.status == "unbounded":
            raise Unbounded
        search.bound = np.inf if outcome.status == "infeasible" else max(search.bound, outcome.bound)
        with search.overtime():
            if point is not None:
                accept(search, point, polish=outcome.status == "optimal")
            elif not search.best:
                seed(search)  # some decision to return, or the reason why there is none
        search.record(search.bound)
        if search.closed:
            return
        if outcome.status == "time_limit":
            raise TimeUp
