"""Each of the paper's three regressors as rows of a model, equations (5.4) to (5.6).

The covariates x are numbers, and the prices p, the decisions that the regressor sees, are variables between
the two rows of `box`. Each function returns the forecast f(x, p) in terms of the model's variables. These
have bounds, which a solver needs to branch on the product of a price and a forecast.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.linear_model import LinearRegression

from erd3ro_core.backends import Gurobi, Model
from erd3ro_core.regressors import KernelRegression, ReluNetwork
from erd3ro_core.two_stage import OutsideThePaper

OFF_THE_EDGE = 1e-8  # in bandwidths: how far inside its step of the kernel a price is returned


@dataclass(frozen=True)
class Forecast:
    """The variables f. Where f jumps, `settle` moves the solver's prices to the side that it meant."""

    f: np.ndarray
    settle: Callable[[np.ndarray], np.ndarray] = lambda prices: prices


def embed(model: Model, regressor: Any, x: np.ndarray, p: np.ndarray, box: np.ndarray) -> Forecast:
    families = {LinearRegression: linear, KernelRegression: kernel, ReluNetwork: network}
    if type(regressor) not in families:
        names = ", ".join(family.__name__ for family in families)
        raise OutsideThePaper(f"The paper's regressors are {names}, and not {type(regressor).__name__}.")
    return families[type(regressor)](model, regressor, x, p, box)  # type: ignore[operator]


def linear(model: Model, ols: LinearRegression, x: np.ndarray, p: np.ndarray, box: np.ndarray) -> Forecast:
    """f = A x + B p + α, equation (5.4)."""
    A, B = np.split(np.atleast_2d(ols.coef_), [len(x)], axis=1)
    return Forecast(B @ p + (A @ x + ols.intercept_))


def kernel(model: Model, fitted: KernelRegression, x: np.ndarray, p: np.ndarray, box: np.ndarray) -> Forecast:
    """f = Σ inside_k y_k / Σ inside_k, equation (5.5), where inside_k = 1 if ‖x - x_k‖² + (p - p_k)² ≤ h².

    So observation k counts while p is within reach_k of p_k. The edges of these windows cut the prices into
    steps, and a binary for each edge says whether p is past it.
    """
    if len(p) != 1 or np.ptp(fitted.weights_):
        raise OutsideThePaper("The kernel (5.5) takes one decision, and observations of equal weight.")
    (low, high), h = box[:, 0], fitted.bandwidth
    room = h**2 - ((fitted.points_[:, :-1] - x) ** 2).sum(axis=1)
    near = room >= 0  # the other observations are too far from x to count at any price
    p_k, y_k, reach = fitted.points_[near, -1], fitted.outcomes_[near], np.sqrt(room[near])
    opens, closes = p_k - reach, np.nextafter(p_k + reach, np.inf)
    if not ((opens <= high) & (closes > low)).any():
        raise OutsideThePaper("The kernel (5.5) is 0/0 at every price. Give it a larger bandwidth.")

    edges = np.union1d(opens, closes)
    edges = np.r_[low, edges[(low < edges) & (edges <= high)], high]
    past = model.binaries(len(edges))
    model.equal(past[[0, -1]], np.array([1, 0]))
    model.at_least(past[:-1], past[1:])
    model.at_least(p, low + np.diff(edges) @ past[1:])  # p is at least the last edge that it is past,
    model.at_least(low + np.diff(edges) @ past[:-1], p)  # and at most the next
    inside = past[edges[:-1].searchsorted(opens)] - past[edges[:-1].searchsorted(closes)]

    model.at_least(inside.sum(), 1)  # in an empty window, f would be free
    f = model.variables(y_k.shape[1], y_k.min(axis=0), y_k.max(axis=0))
    for f_j, y_j in zip(f[:, None], y_k.T, strict=True):  # (5.5), as Σ inside_k (f - y_k) = 0
        least, spread = y_j.min(), np.ptp(y_j)
        model.equal(product(model, inside, f_j - least, spread).sum(), inside @ (y_j - least))

    def settle(price: np.ndarray) -> np.ndarray:
        step = round(model.values(past).sum()) - 1  # type: ignore[union-attr]
        left, right = edges[step : step + 2]
        margin = min(OFF_THE_EDGE * h, (right - left) / 2)
        return price.clip(left + margin, right - margin)

    return Forecast(f, settle)


def product(model: Model, binaries: np.ndarray, value: np.ndarray, M: float) -> np.ndarray:
    """Each binary times a value between 0 and M, by big-M rows."""
    products = model.variables(len(binaries), 0, M)
    model.at_least(M * binaries, products)
    model.at_least(value, products)
    model.at_least(products, value - M * (1 - binaries))
    return products


def network(model: Model, fitted: ReluNetwork, x: np.ndarray, p: np.ndarray, box: np.ndarray) -> Forecast:
    """f = V₂ max(V₁ (x, p) + α₁, 0) + α₂, equation (5.6), with any number of hidden layers."""
    (V_1, alpha_1), *later = fitted.layers_
    layers = [(V_1[:, len(x) :], alpha_1 + V_1[:, : len(x)] @ x), *later]  # x only moves the first bias
    ranges = [_range(*layers[0], *box)]  # of each layer's values, before the max
    for V, alpha in later:
        ranges.append(_range(V, alpha, *np.maximum(ranges[-1], 0)))
    f = model.variables(len(layers[-1][1]), *ranges[-1])
    if isinstance(model, Gurobi):
        model.network(layers, p, f)
        return Forecast(f)
    signal = p
    for (V, alpha), (L, U) in zip(layers[:-1], ranges, strict=False):
        signal = relu(model, V @ signal + alpha, L, U)
    V_2, alpha_2 = layers[-1]
    model.equal(f, V_2 @ signal + alpha_2)
    return Forecast(f)


def relu(model: Model, a: np.ndarray, L: np.ndarray, U: np.ndarray) -> np.ndarray:
    """u = max(a, 0) for L ≤ a ≤ U. A binary says whether each neuron is on, and L and U are the big M."""
    u, on = model.variables(len(a), 0, np.maximum(U, 0)), model.binaries(len(a))
    model.at_least(u, a)
    model.at_least(a - L * (1 - on), u)
    model.at_least(U * on, u)
    return u


def _range(V: np.ndarray, alpha: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The least and the greatest values of V v + α for low ≤ v ≤ high."""
    centre, spread = V @ (low + high) / 2 + alpha, abs(V) @ (high - low) / 2
    return np.array([centre - spread, centre + spread])
