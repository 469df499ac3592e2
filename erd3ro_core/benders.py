"""Algorithm 1: Benders decomposition with nonconvex cuts.

Problem (4.5) is (4.4) with a number Θ_k in place of each scenario's recourse. The master problem MP
knows of Θ_k only the cuts so far, so its optimum is a lower bound. At its decision, the
subproblems give the true cost, an upper bound, and each scenario's best dual π_k. That dual gives the cut

    Θ_k ≥ π_k·(T(z) (f(x, z) + ε_k) + h(z)),                                      (4.6)

which holds at every z and is exact at this one. It is not convex in z, since it multiplies T(z) by f(x, z).
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from erd3ro_core.backends import Model, new_model
from erd3ro_core.reformulation import Instance, Result, closed, first_stage, risk_of, worst_case_cost
from erd3ro_core.residuals import Fit
from erd3ro_core.risk import MeanCVaR
from erd3ro_core.two_stage import TwoStage


@dataclass(frozen=True)
class Subproblems:
    """What the subproblems SP^k say at one decision."""

    costs: np.ndarray  # Ω_k = H(z, Y_k)
    duals: np.ndarray  # π_k, a row for each scenario
    upper_bound: float  # the decision's true cost


@dataclass(frozen=True)
class Iteration:
    """One round of Algorithm 1. The bounds are the best so far."""

    z: np.ndarray  # the master's decision in this round
    lower_bound: float
    upper_bound: float
    cuts: int  # how many the master held when it chose z
    subproblems: Any  # at z


def loop(master: Any, solve_subproblems: Callable[[np.ndarray], Any], tol: float) -> Iterator[Iteration]:
    """Algorithm 1, with the numbers of its lines. The library runs it too, with masters of its own."""
    lower_bound, upper_bound = -np.inf, np.inf  # 1
    while not closed(upper_bound, lower_bound, tol):  # 2
        z, master_bound = master.solve()  # 3
        lower_bound = max(lower_bound, master_bound)  # 4; a master that is solved to a gap may prove less
        subproblems = solve_subproblems(z)  # 5 to 9
        upper_bound = min(upper_bound, subproblems.upper_bound)  # 10
        yield Iteration(z, lower_bound, upper_bound, master.cuts, subproblems)
        if not master.add_cuts(subproblems):  # 14
            return  # 11 and 12: the master held every one of these cuts, so it satisfies them


def solve_subproblems(instance: Instance, z: np.ndarray) -> Subproblems:
    """SP^k for every scenario k, with the forecast that the regressor's own `predict()` gives at z."""
    costs, duals = instance.problem.second_stages(z, instance.fit.scenarios(instance.x, z))
    return Subproblems(costs, duals, worst_case_cost(instance, z, costs))


class MultiCutMaster:
    """The master problem MP. It starts with no cuts, and gives a bound once every Θ_k has one."""

    def __init__(self, model: Model, instance: Instance, tol: float) -> None:
        self.model, self.instance, self.tol = model, instance, tol
        self.first = first_stage(model, instance)  # (4.4a) to (4.4c)
        self.T, self.h = instance.problem.T(self.first.z), instance.problem.h(self.first.z)
        self.theta, self.estimate = self.estimate_the_risk()
        self.held: set[Any] = set()  # a key for each cut, so that none is added twice

    @property
    def cuts(self) -> int:
        return len(self.held)

    def estimate_the_risk(self) -> tuple[np.ndarray, Any]:
        """The variables Θ, and their part of the objective."""
        theta = self.model.variables(len(self.instance.fit.residuals), size=self.instance.cost_size)
        return theta, risk_of(self.model, self.instance, theta)

    def solve(self) -> tuple[np.ndarray, float]:
        """A decision, and a lower bound on the cost of any."""
        if not self.cuts:  # Θ could fall without limit. So the bound is -∞, and Θ has no say in z.
            return self.first.minimize(self.first.cost, self.tol)[0], -np.inf
        return self.first.minimize(self.first.cost + self.estimate, self.tol)

    def add_cuts(self, subproblems: Subproblems) -> bool:
        """Add each scenario's cut, and say whether any was new."""
        return sum(self.add_cut(k, pi) for k, pi in enumerate(subproblems.duals)) > 0

    def add_cut(self, k: int, pi: np.ndarray) -> bool:
        """Add the cut of the dual π to scenario k, and say whether it was new."""
        if (key := (k, pi.tobytes())) in self.held:
            return False
        self.held.add(key)
        f, residual = self.first.forecast.f, self.instance.fit.residuals[k]
        self.model.at_least(self.theta[k], pi @ self.T @ (f + residual) + pi @ self.h)  # (4.6)
        return True


class SingleCutMaster(MultiCutMaster):
    """The master problem with one Θ. Its one cut a round is the average of the scenarios' cuts."""

    def estimate_the_risk(self) -> tuple[np.ndarray, Any]:
        theta = self.model.variables(1, size=self.instance.cost_size)
        return theta, theta[0]

    def add_cuts(self, subproblems: Subproblems) -> bool:
        # Each scenario weighs 1/n, and more if it is in the tail of CVaR.
        weights = self.instance.risk.weights(subproblems.costs, self.instance.probabilities)
        weighted_duals = weights[:, None] * subproblems.duals
        if (key := weighted_duals.tobytes()) in self.held:
            return False
        self.held.add(key)
        # (4.6) summed over k, which needs only Σ weight_k π_k and Σ weight_k π_k ε_kᵀ.
        pi, pi_residual = weighted_duals.sum(axis=0), weighted_duals.T @ self.instance.fit.residuals
        cut = pi @ (self.T @ self.first.forecast.f + self.h) + (pi_residual * self.T).sum()
        self.model.at_least(self.theta, cut)
        return True


def iterations(
    problem: TwoStage,
    fit: Fit,
    x: ArrayLike | None,
    *,
    radius: float = 0,
    risk: MeanCVaR | None = None,
    tol: float = 1e-4,
    solver: str = "scip",
    time_limit: float | None = None,
    single_cut: bool = False,
) -> Iterator[Iteration]:
    """Run Algorithm 1, and yield each round. A master that finds no decision in time raises TimeoutError.

    The arguments are those of `extensive.solve`, and `single_cut` chooses the master.
    """
    instance, model = Instance(problem, fit, x, radius, risk), new_model(solver, time_limit)
    master = (SingleCutMaster if single_cut else MultiCutMaster)(model, instance, tol)
    return loop(master, partial(solve_subproblems, instance), tol)


def solve(problem: TwoStage, fit: Fit, x: ArrayLike | None, *, tol: float = 1e-4, **options: Any) -> Result:
    """Run Algorithm 1 to its end, and return the best decision. The options are those of `iterations`."""
    deadline = time.perf_counter() + (options.get("time_limit") or np.inf)
    steps: list[Iteration] = []
    with suppress(TimeoutError):
        steps.extend(iterations(problem, fit, x, tol=tol, **options))
    if not steps:
        return Result("time_limit", None, np.inf, -np.inf)
    best, last = min(steps, key=lambda step: step.subproblems.upper_bound), steps[-1]
    timed_out = time.perf_counter() > deadline
    return Result.of(best.z, last.upper_bound, last.lower_bound, tol, timed_out, len(steps), last.cuts)
