"""The blocks of the paper's reformulation (4.4), and the cuts (4.6).

    min  c·z + λξ + Σ_k p_k q·ω_k
    s.t. λ ≥ q·φ_m,  λ ≥ q·ψ_m                        (4.4a)  multiplier_block
         W φ_m ≥ T(z) e_m,  W ψ_m ≥ -T(z) e_m         (4.4b)  multiplier_block
         z ∈ Z,  λ ≥ 0                                (4.4c)  first_stage, in formulation.py
         W ω_k ≥ T(z) (f(x, z) + residual_k) + h(z)   (4.4d)  second_stages

On a support, which (4.4) lacks, each scenario also stands at every point to which it can be moved.

    z, λ                 form.point, form.multiplier
    f(x, z) + residual   form.scenarios, one scenario after another
    h(z)                 space.h @ form.monomials, where the monomials are 1, z, λ and products of z
    T(z) y               form.times_factors of each space.T[i] @ y: the sum of those terms, times 1 or z_i
"""

import numpy as np
import scipy.sparse as sp

from erd3ro.engine.builders.formulation import Formulation
from erd3ro.engine.instance.cuts import ON_COST
from erd3ro.engine.recourse.bases import DEAR
from erd3ro.solvers.expression import Expression


def multiplier_block(form: Formulation) -> None:
    """λ ≥ q·φ_m and W φ_m ≥ T(z) e_m, and the same for ψ_m and -e_m: (4.4a) and (4.4b).

    So λ is at least the steepest slope of H. CVaR steepens that by the tail's premium.
    """
    directions, lengths = form.instance.rays  # ±e_m, and a typical size of y_m to keep the rows near 1
    if len(directions):
        labels = [f"{'phi' if ray.sum() > 0 else 'psi'} {abs(ray).argmax()}" for ray in directions]
        # φ_m and ψ_m are second stages for the right-hand sides ±T(z) e_m, and these are their costs.
        slopes = _recourse_copies(form, Expression.of(directions * lengths[:, None]), labels, far_out=True)
        steepened = slopes * ((1 + form.instance.risk.premium) / lengths)
        form.program.at_least(form.multiplier, steepened, [f"slope[{label}]" for label in labels])


def second_stages(form: Formulation) -> Expression:
    """W ω_k ≥ T(z) y_k + h(z) for each scenario y_k = f(x, z) + residual_k: (4.4d). Returns each q·ω_k."""
    moves, n = len(form.instance.moves), form.instance.n
    labels = [f"{k}, move {move}" if move else str(k) for move in range(moves) for k in range(n)]
    return _recourse_copies(form, moved_points(form), labels)


def objective(form: Formulation, costs: Expression) -> Expression:
    """c·z + λξ + the risk of the second stages' `costs`: of (4.4), or with Θ for them, of (4.5)."""
    risk = _mean_and_cvar if len(form.instance.moves) == 1 else _risk_on_a_support
    return _first_stage_cost(form) + ball_cost(form) + risk(form, costs)


def ball_cost(form: Formulation) -> Expression:
    """λξ."""
    return form.multiplier * form.instance.ball.priced_radius


def scenario_cuts(form: Formulation, theta: Expression, duals: np.ndarray, entries: Expression) -> None:
    """Θ_k ≥ π_k·(T(z) y_k + h(z)), for the scenarios y_k = f(x, z) + residual_k in `entries`: (4.6)."""
    space, count = form.instance.space, len(duals)
    # Row k of each matrix holds π_k·T[i], under the entries of scenario k.
    layout = np.arange(len(entries)), np.arange(count + 1) * form.instance.d
    slopes = [sp.csr_array((part.ravel(), *layout), (count, len(entries))) for part in duals @ space.T]
    cuts = (duals @ space.h) @ form.monomials + form.times_factors([part @ entries for part in slopes])
    form.program.at_least(theta, cuts)


def summed_cuts(form: Formulation, theta: Expression, cuts: list[np.ndarray]) -> None:
    """Θ ≥ c·z + the cuts (4.6), summed with the risk's weights. A feasibility cut has 0 in place of Θ."""
    if cuts:
        table, split = np.array(cuts), len(form.monomials)
        weights = table[:, split:ON_COST].reshape(len(table), len(form.instance.space.factors), -1)
        on_features = form.times_factors([part @ form.features for part in weights.transpose(1, 0, 2)])
        left = theta * (table[:, ON_COST] / form.instance.money)  # ON_COST is 1, or 0 for feasibility
        form.program.at_least(left, table[:, :split] @ form.monomials + on_features)


def moved_points(form: Formulation) -> Expression:
    """The entries of each scenario in turn; on a support, once for each of the adversary's moves."""
    targets = np.repeat(form.instance.moves, form.instance.n, axis=0).ravel()
    return _repeated(form.scenarios, len(form.instance.moves)) * np.isnan(targets) + np.nan_to_num(targets)


def _recourse_copies(
    form: Formulation, entries: Expression, labels: list[str], far_out: bool = False
) -> Expression:
    """The cost q·ω of a copy of  W ω ≥ T(z) y + h(z)  for each y. Far out, h and the bounds vanish."""
    problem, space, recourse = form.instance.problem, form.instance.space, form.instance.recourse
    rows, each = np.flatnonzero(recourse.kept), sp.eye_array(len(labels))
    bounds = [np.where(np.isinf(side) | (not far_out), side, 0) for side in (recourse.lower, recourse.upper)]
    lower, upper, units = (np.tile(field, len(labels)) for field in (*bounds, _solver_units(form)))
    names = (f"{name}[{label}]" for label in labels for name in problem.recourse_names)
    omega = form.program.variables(len(units), lower, upper, units, names=names)

    sides = form.times_factors([sp.kron(each, sp.csr_array(T[rows])) @ entries for T in space.T])
    if not far_out:
        sides = sides + _repeated(space.h[rows] @ form.monomials, len(labels))
    names = (f"{problem.row_names[row]}[{label}]" for label in labels for row in rows)
    form.program.at_least(sp.kron(each, problem.W[rows]) @ omega, sides, names)
    return sp.kron(each, sp.csr_array(problem.q[None])) @ omega


def _solver_units(form: Formulation) -> np.ndarray:
    """Of w. A penalty's size is split between its cost and its column, so that neither strains the solver."""
    units = form.instance.units
    excess = abs(form.instance.problem.q) * units.recourse / units.money
    return units.recourse / np.where(excess > DEAR, excess, 1) ** 0.5


def _first_stage_cost(form: Formulation) -> Expression:
    cost = form.monomials.dot(form.instance.space.first_cost)
    if not form.instance.problem.c_zz:
        return cost
    above = form.program.variables(1, unit=form.instance.money, names=["first-stage cost"])
    form.program.at_least(above, cost)  # the solvers want a linear objective
    return above


def _mean_and_cvar(form: Formulation, costs: Expression) -> Expression:
    """Σ p_k cost_k + ρ·(τ + Σ p_k max(cost_k - τ, 0) / (1 - θ)), as Rockafellar and Uryasev write CVaR."""
    risk, mass, money = form.instance.risk, form.instance.forecast.probabilities, form.instance.money
    if not risk.weight:
        return costs.dot(mass)
    threshold = form.program.variables(1, unit=money, names=["value at risk"])
    excess = form.program.variables(len(mass), 0, unit=money, names="excess")
    form.program.at_least(excess, costs - threshold, "tail")
    return costs.dot(mass) + threshold * risk.weight + excess.dot(risk.premium * mass)


def _risk_on_a_support(form: Formulation, costs: Expression) -> Expression:
    """Σ p_k loss_k, where loss_k ≥ cost - λ·distance after every move, in the body and in the CVaR's tail."""
    instance, program, risk = form.instance, form.program, form.instance.risk
    threshold = program.variables(1, unit=instance.money, names=["value at risk"]) if risk.weight else 0.0
    net = costs - program.times(_distances(form), form.multiplier)
    losses = program.variables(instance.n, unit=instance.money * (1 + risk.premium), names="loss")
    program.at_least(_repeated(losses, len(instance.moves)), net, "body")
    if risk.weight:
        program.at_least(
            _repeated(losses, len(instance.moves)), net + (costs - threshold) * risk.premium, "tail"
        )
    return losses.dot(instance.forecast.probabilities) + threshold * risk.weight


def _distances(form: Formulation) -> Expression:
    """The ℓ1 distance from each scenario to each point to which it is moved."""
    instance = form.instance
    targets = np.repeat(instance.moves, instance.n, axis=0)
    signs = np.where(targets == instance.ball.lower, 1, -1) * ~np.isnan(targets)
    shifts = _repeated(form.scenarios, len(instance.moves)) - np.nan_to_num(targets).ravel()
    return sp.kron(sp.eye_array(len(targets)), np.ones((1, instance.d))) @ (shifts * signs.ravel())


def _repeated(expression: Expression, times: int) -> Expression:
    return expression[np.tile(np.arange(len(expression)), times)]
