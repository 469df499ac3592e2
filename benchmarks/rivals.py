"""The same problems, solved without this package: by RSOME, and by HiGHS on a plain extensive form."""

import numpy as np
import rsome
import scipy.sparse as sp
from rsome import dro
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

import erd3ro as er


def rsome_cost(transport: np.ndarray, price: float, scenarios: np.ndarray, radius: float) -> float:
    """The case study's worst-case mean cost at a fixed price, with an event a scenario."""
    (warehouses, sites), n = transport.shape, len(scenarios)
    model = dro.Model(n)
    demand, distance = model.rvar(sites), model.rvar(sites)  # a distance a site makes affine recourse exact
    ball = model.ambiguity()
    for k in range(n):
        ball[k].suppset(abs(demand - scenarios[k]) <= distance)
    ball.exptset(rsome.E(distance).sum() <= radius)
    ball.probset(model.p == 1 / n)

    stock, late, shipped = model.dvar(warehouses), model.dvar(warehouses), model.dvar((warehouses, sites))
    for recourse in (late, shipped):
        recourse.adapt(demand)
        recourse.adapt(distance)
        for k in range(n):
            recourse.adapt(k)
    second_stage = (transport * shipped).sum() + 100 * late.sum() - price * demand.sum()
    model.minsup(rsome.E(5 * stock.sum() + second_stage), ball)
    model.st(shipped.sum(axis=0) >= demand, shipped.sum(axis=1) <= stock + late)
    model.st(stock >= 0, late >= 0, shipped >= 0)
    model.solve(display=False)
    return float(model.get())


def highs_cost(problem: er.TwoStageProblem, scenarios: np.ndarray, probabilities: np.ndarray) -> float:
    """The mean cost of a linear problem, from one LP."""
    n = len(scenarios)
    linking = sp.hstack([sp.kron(np.ones((n, 1)), sp.csr_array(-problem.h_z)), sp.kron(sp.eye(n), problem.W)])
    first_stage = sp.hstack([sp.csr_array(problem.A), sp.csr_array((len(problem.A), n * len(problem.q)))])
    rows = [
        LinearConstraint(linking, (scenarios @ problem.T.T + problem.h).ravel(), np.inf),
        LinearConstraint(first_stage, problem.A_lower, problem.A_upper),
    ]
    lower, upper = (
        np.r_[problem.lower, np.tile(problem.w_lower, n)],
        np.r_[problem.upper, np.tile(problem.w_upper, n)],
    )
    return milp(
        np.r_[problem.c, np.kron(probabilities, problem.q)], constraints=rows, bounds=Bounds(lower, upper)
    ).fun


def cold_round(transport: np.ndarray, stock: np.ndarray, scenarios: np.ndarray) -> list[float]:
    """The case study's shipping cost in each scenario, from an LP of its own."""
    warehouses, sites = transport.shape
    served = sp.hstack([sp.eye(sites)] * warehouses + [sp.csr_array((sites, warehouses))])
    loaded = sp.hstack([sp.block_diag([np.ones((1, sites))] * warehouses), -sp.eye(warehouses)])
    cost, rows = np.r_[transport.ravel(), np.full(warehouses, 100)], sp.vstack([-served, loaded]).tocsc()
    return [linprog(cost, rows, np.r_[-demand, stock]).fun for demand in scenarios]
