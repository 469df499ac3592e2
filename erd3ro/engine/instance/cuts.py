"""The cuts (4.6) of all scenarios, summed into one vector over the lifted space.

A cut has one entry more than the space. That entry is 1 when the cut says  cut·u ≤ cost - λ·radius,  and
0 when it says  cut·u ≤ 0.  Either holds at every decision.
"""

import numpy as np

from erd3ro.engine.instance.instance import Instance

TERMS, ON_COST = slice(-1), -1  # the two parts of a cut


def as_cost_cut(instance: Instance, cut: np.ndarray) -> np.ndarray:
    """A bound on the second stage's risk, turned in place into one on the whole cost."""
    cut[: len(instance.space.first_cost)] += instance.space.first_cost
    cut[ON_COST] = 1
    return cut


def blank_cut(instance: Instance) -> np.ndarray:
    return np.zeros(len(instance.units.lifted) + 1)


def constraint_cuts(instance: Instance) -> list[np.ndarray]:
    """The first-stage constraints, as cuts."""
    return [np.append(row, blank_cut(instance)[len(row) :]) for row in instance.domain.rows]


def ray_cut(instance: Instance, dual: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """π·T(z) direction ≤ 0."""
    cut = blank_cut(instance)
    cut[instance.space.factors] = dual @ instance.space.T @ direction
    return cut


def residual_cut(instance: Instance, sums: np.ndarray) -> np.ndarray:
    """For scenarios that are neither projected nor moved, from Σ weight · π_k ⊗ (residual_k, 1)."""
    T, dual = instance.space.T, sums[:, -1]
    on_features = np.concatenate([dual @ T, (T * sums[:, :-1]).sum(axis=1)], axis=1)
    return np.concatenate([dual @ instance.space.h, on_features.ravel(), (0.0,)])


def on_features(instance: Instance, slopes: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Factors × features, from `slopes` (factors × atoms × entries) on the scenario that owns each atom."""
    if not instance.outlook.projected:
        on_scale = np.einsum("fkj,kj->fj", slopes, instance.forecast.residuals[owners])
        return np.concatenate([slopes.sum(axis=1), on_scale], axis=1)
    cells = (owners[:, None] * instance.d + np.arange(instance.d)).ravel()
    return np.array([np.bincount(cells, slope.ravel(), instance.n * instance.d) for slope in slopes])


def shifted_cut(instance: Instance, duals: np.ndarray, owners: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """For shifted scenarios, from their weighted duals and `pull`, Σ weight · π ⊗ shift / radius."""
    space = instance.space
    terms = np.column_stack(
        [on_features(instance, duals @ space.T, owners), (space.T * pull).sum(axis=(1, 2))]
    )
    return np.concatenate([duals.sum(axis=0) @ space.h, terms.ravel(), (0.0,)])


def group_cuts(
    instance: Instance, cut: np.ndarray, dual: np.ndarray, constants: np.ndarray, moved: np.ndarray
) -> np.ndarray:
    """The share of each of the `groups` in a cut on the mean, from its summed dual and each block's constant.

    A group also bears the first-stage cost of the decisions that are its alone.
    """
    space, groups = instance.space, instance.groups
    on_monomials = (groups.rows * dual) @ space.h
    on_monomials[:, 0] += groups.blocks @ constants
    on_monomials[:, space.factors] += groups.entries @ moved.T
    own = groups.decisions & (groups.decisions.sum(axis=0) == 1)
    on_monomials[:, 1 : 1 + own.shape[1]] += own * space.first_cost[1 : 1 + own.shape[1]]
    features = groups.entries[:, None] * cut[len(space.first_cost) : ON_COST].reshape(-1, instance.d)
    return np.hstack([on_monomials, features.reshape(len(groups), -1), np.zeros((len(groups), 1))])
