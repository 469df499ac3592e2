"""Algorithm 1 of the paper: Benders decomposition with nonconvex cuts.

The master holds z, the λ, φ, ψ block and the embedded regressor. Each subproblem's dual π gives

    Θ_k ≥ π·(T(z) (f(x, z) + residual_k) + h(z)),                                        (4.7)

one cut a scenario, or with a single Θ their weighted sum.
"""

from types import ModuleType

import numpy as np
import scipy.sparse as sp

from erd3ro_core.builders.formulation import Formulation
from erd3ro_core.builders.master import accept, add_summed_cuts, iterate, seed
from erd3ro_core.instance.evaluation import Evaluation
from erd3ro_core.instance.progress import Search


def solve_multi_cut(search: Search, solver: ModuleType) -> None:
    form, instance = Formulation(search, solver), search.instance
    form.bound_multiplier()
    entries, count = form.moved_points(), len(form.moves) * instance.n
    theta = form.program.variables(count, unit=instance.money)
    known: set[tuple[int, bytes]] = set()

    def add_cuts(result: Evaluation | None) -> None:
        if result is None:
            return
        if result.costs is None:
            add_summed_cuts(form, theta[0], result.cuts)
            return
        search.check_time()
        duals = result.costs.duals(slice(count))
        keys = list(enumerate(map(bytes, duals)))
        new = np.array([k for k, key in keys if (k, key) not in known], dtype=int)
        known.update(keys)
        cells = (new[:, None] * instance.d + np.arange(instance.d)).ravel()
        starts, shape = np.arange(len(new) + 1) * instance.d, (len(new), len(entries))
        slopes = [sp.csr_array((part.ravel(), cells, starts), shape) for part in duals[new] @ instance.T]
        cuts = (duals[new] @ instance.h) @ form.monomials + form.times_factors(
            [part @ entries for part in slopes]
        )
        form.program.at_least(theta[new], cuts)

    for result in seed(search):
        add_cuts(result)
    iterate(form, form.total_cost(theta), lambda point, _: add_cuts(accept(search, point)))


def solve_single_cut(search: Search, solver: ModuleType) -> None:
    form = Formulation(search, solver)
    form.bound_multiplier()
    theta = form.program.variables(1, unit=search.instance.money)

    def add_cut(result: Evaluation | None) -> None:
        add_summed_cuts(form, theta, result.cuts[:1] if result else [])

    for result in seed(search):
        add_cut(result)
    iterate(form, theta + form.multiplier * search.radius, lambda point, _: add_cut(accept(search, point)))
