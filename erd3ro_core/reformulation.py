"""The exact reformulation (4.4), with a function for each block.

    min  c·z + λ ξ + (1/n) Σ q·ω_k
    s.t. q·φ_m ≤ λ,           q·ψ_m ≤ λ                 for each outcome m      (4.4a)
         T(z) e_m ≤ W φ_m,   -T(z) e_m ≤ W ψ_m          for each outcome m      (4.4b)
         z in Z,  λ ≥ 0                                                         (4.4c)
         W ω_k ≥ T(z) (f(x, z) + ε_k) + h(z)            for each scenario k     (4.4d)

ξ is the radius of the Wasserstein ball, of order 1 in the ℓ1 norm. Rows (4.4a) and (4.4b) say that λ is at
least the steepest slope of H along any axis. The mean-CVaR objective (5.1) changes two things: the risk of
the costs q·ω_k takes the place of their mean, and the slopes are 1 + ρ / (1 - θ) times as steep.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from erd3ro_core.backends import Model
from erd3ro_core.embeddings import Forecast, embed
from erd3ro_core.residuals import Fit
from erd3ro_core.risk import NEUTRAL, MeanCVaR
from erd3ro_core.two_stage import OutsideThePaper, TwoStage

SOLVERS_SHARE = 0.5  # of tol. The rest is left for the solver's tolerances.
UNIT_OF_COST = 1e-4  # of its rough size, so that the solver never takes a small objective for 0


class Instance:
    """What one solve is asked: a problem and a fit, at the covariates x, with a radius ξ and a risk."""

    def __init__(self, problem: TwoStage, fit: Fit, x: Any, radius: float, risk: MeanCVaR | None) -> None:
        self.problem, self.fit, self.radius, self.risk = problem, fit, radius, risk or NEUTRAL
        x = [x[name] for name in fit.covariates] if fit.covariates and hasattr(x, "keys") else x
        self.x = np.ravel([] if x is None else x).astype(float)
        self.probabilities = np.full(len(fit.residuals), 1 / len(fit.residuals))
        if not (isinstance(radius, int | float | np.number) and 0 <= radius < np.inf):
            raise OutsideThePaper(f"The radius must be a fixed number of at least 0, not {radius!r}.")
        if self.risk.of != "recourse":
            raise OutsideThePaper("The CVaR of (5.1) is that of the recourse cost alone.")
        if len(self.x) != (d_x := fit.regressor.n_features_in_ - fit.prices) or not np.isfinite(self.x).all():
            raise ValueError(f"x must be {d_x} finite numbers, one for each covariate of the fit.")
        if fit.residuals.shape[1] != problem.d_y:
            raise ValueError(f"The fit has {fit.residuals.shape[1]} outcomes, and the problem {problem.d_y}.")
        # Rough sizes of y, of ω and of the cost, by which the solver's variables are scaled.
        self.y_size, self.omega_size = fit.outcome_sizes.max() or 1, problem.recourse_sizes(fit.outcome_sizes)
        self.cost_size = abs(problem.q) @ self.omega_size


@dataclass(frozen=True)
class FirstStage:
    """The variables that the extensive form and the master problem share."""

    model: Model
    instance: Instance
    z: np.ndarray
    forecast: Forecast
    cost: Any  # c·z + λ ξ

    def minimize(self, objective: Any, tol: float) -> tuple[np.ndarray, float]:
        """The best decision z, and a lower bound on the objective."""
        unit = UNIT_OF_COST * self.instance.cost_size or 1
        bound = unit * self.model.minimize(objective / unit, gap=SOLVERS_SHARE * tol)
        if (z := self.model.values(self.z)) is None:
            if not self.model.seconds_left:
                raise TimeoutError("The solver found no decision within the time limit.")
            raise OutsideThePaper(
                "The model has no optimum. Z must not be empty, and the recourse must be relatively complete "
                "and sufficiently expensive. Bounds on z that are far too wide can also mislead the solver."
            )
        z, seen = z.clip(self.instance.problem.lower, self.instance.problem.upper), self.instance.fit.prices
        return np.r_[self.forecast.settle(z[:seen]), z[seen:]], bound


def first_stage(model: Model, instance: Instance) -> FirstStage:
    """z and λ with the rows (4.4a) to (4.4c), and the forecast f(x, z)."""
    problem, seen = instance.problem, slice(instance.fit.prices)
    z = model.variables(len(problem.c), problem.lower, problem.upper)  # (4.4c)
    (lam,) = model.variables(1, lower=0, size=instance.cost_size / instance.y_size)
    if problem.A is not None:
        model.at_least(problem.A @ z, problem.b)
    if instance.radius > 0:  # at radius 0, λ costs nothing
        steepest_slope(model, instance, z, lam)
    box = np.array([problem.lower[seen], problem.upper[seen]])
    forecast = embed(model, instance.fit.regressor, instance.x, z[seen], box)
    return FirstStage(model, instance, z, forecast, cost=problem.c @ z + lam * instance.radius)


def steepest_slope(model: Model, instance: Instance, z: np.ndarray, lam: Any) -> None:
    """φ_m is a recourse for one more unit of outcome m, and ψ_m for one unit less. λ pays for either."""
    problem, steeper = instance.problem, 1 + instance.risk.premium
    q, W, T = problem.q, problem.W, problem.T
    size = instance.omega_size / instance.y_size
    for e_m in np.eye(problem.d_y):
        phi, psi = problem.recourse_variables(model, size), problem.recourse_variables(model, size)
        model.at_least(lam, steeper * q @ phi)  # (4.4a)
        model.at_least(lam, steeper * q @ psi)
        model.at_least(W @ phi, T(z) @ e_m)  # (4.4b)
        model.at_least(W @ psi, -T(z) @ e_m)


def second_stages(model: Model, instance: Instance, z: np.ndarray, f: np.ndarray) -> np.ndarray:
    """A recourse ω_k for each scenario. Returns their costs."""
    problem, costs = instance.problem, []
    q, W, T_z, h_z = problem.q, problem.W, problem.T(z), problem.h(z)
    for residual in instance.fit.residuals:
        omega = problem.recourse_variables(model, instance.omega_size)
        model.at_least(W @ omega, T_z @ (f + residual) + h_z)  # (4.4d)
        costs.append(q @ omega)
    return np.fromiter(costs, object)


def risk_of(model: Model, instance: Instance, costs: np.ndarray) -> Any:
    """The mean plus ρ times CVaR, equation (5.1).

    CVaR is the least value over τ of  τ + mean(max(cost - τ, 0)) / (1 - θ).
    """
    risk, size = instance.risk, instance.cost_size
    if not risk.weight:
        return costs.sum() / len(costs)
    tau, excess = model.variables(1, size=size), model.variables(len(costs), lower=0, size=size)
    model.at_least(excess, costs - tau)
    return (costs.sum() + risk.premium * excess.sum()) / len(costs) + risk.weight * tau[0]


def worst_case_cost(instance: Instance, z: np.ndarray, recourse_costs: np.ndarray) -> float:
    """The objective of (4.4) at the decision z, with the least λ that (4.4a) and (4.4b) allow there."""
    problem, lam = instance.problem, 0.0
    if instance.radius > 0:
        directions = np.vstack([problem.T(z).T, -problem.T(z).T])  # ±T(z) e_m
        slopes = (problem.best_duals(directions) * directions).sum(axis=1)  # the least q·φ_m and q·ψ_m
        lam = (1 + instance.risk.premium) * max(slopes.max(), 0)
    return float(problem.c @ z + lam * instance.radius + instance.risk(recourse_costs))


def closed(cost: float, bound: float, tol: float) -> bool:
    """Whether the lower bound proves the cost optimal, to the relative gap `tol`."""
    return cost < np.inf and cost - bound <= tol * abs(cost)


@dataclass(frozen=True)
class Result:
    """A decision z, its cost through the regressor's own `predict()`, and a lower bound on any decision's."""

    status: str  # "optimal", "time_limit", or "approximate" if the solver's tolerances left the gap open
    z: np.ndarray | None
    cost: float
    bound: float
    iterations: int = 0  # of Algorithm 1
    cuts: int = 0  # in its last master problem

    @classmethod
    def of(cls, z: np.ndarray, cost: float, bound: float, tol: float, timed_out: bool, *counts: int) -> Self:
        if bound > cost + tol * abs(cost):  # a bound well above a true cost is itself untrue
            bound = -np.inf
        status = "optimal" if closed(cost, bound, tol) else "time_limit" if timed_out else "approximate"
        return cls(status, z, cost, min(bound, cost), *counts)
