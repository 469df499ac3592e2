"""The paper's ReLU network: trained with torch, then kept as NumPy arrays in the data's own units."""

from itertools import pairwise
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from .tables import NUMBER, NumericRegressor, query_matrix, training_arrays

Layers = list[tuple[Any, Any]]  # (weights (out, in), bias (out,)), as arrays or tensors


def forward(layers: Layers, inputs: Any) -> Any:
    for weights, bias in layers[:-1]:
        inputs = (inputs @ weights.T + bias).clip(min=0)
    weights, bias = layers[-1]
    return inputs @ weights.T + bias


class ReluNetwork(NumericRegressor):
    """A ReLU network fitted by full-batch L-BFGS, in float64, on standardized features and outcomes.

    `hidden` is the width of the hidden layer, or a sequence of widths. The loss is the mean squared
    error plus `alpha / n` times the sum of the squared weights, where n counts the rows, or their weights
    if those add up to more. L-BFGS takes up to `max_iter` steps from a start drawn with `random_state`.

    >>> prices = np.linspace(2, 9, 50)[:, None]
    >>> er.ReluNetwork(hidden=8).fit(prices, 100 - prices[:, 0] ** 2).predict([[5]]).round()
    array([75.])
    """

    def __init__(
        self,
        hidden: int | tuple[int, ...] = 16,
        *,
        alpha: float = 0.01,
        max_iter: int = 300,
        random_state: int | None = 0,
    ) -> None:
        self.hidden = hidden
        self.alpha = alpha
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        hidden = np.ravel(self.hidden).tolist()
        if not all(isinstance(count, Integral) and int(count) > 0 for count in [*hidden, self.max_iter]):
            raise ValueError(
                f"hidden and max_iter must be positive integers, not {self.hidden!r} and {self.max_iter!r}."
            )
        if not (isinstance(self.alpha, NUMBER) and 0 <= self.alpha < np.inf):
            raise ValueError(f"alpha must be a nonnegative number, not {self.alpha!r}.")
        X, y, weights = training_arrays(X, y, sample_weight)
        Y = y.reshape(len(y), -1)
        (x_mean, x_unit), (y_mean, y_unit) = _standardization(X, weights), _standardization(Y, weights)
        layers = self._train((X - x_mean) / x_unit, (Y - y_mean) / y_unit, weights, hidden)
        matrix, bias = layers[0]
        layers[0] = matrix / x_unit, bias - matrix @ (x_mean / x_unit)
        matrix, bias = layers[-1]
        layers[-1] = matrix * y_unit[:, None], bias * y_unit + y_mean
        self.layers_, self.n_features_in_, self._shape = layers, X.shape[1], y.shape[1:]
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        features = query_matrix(self, X)
        outputs = forward(self.layers_, features)
        return outputs.reshape(len(outputs), *self._shape)

    def _train(self, X: np.ndarray, Y: np.ndarray, weights: np.ndarray, hidden: list[int]) -> Layers:
        try:
            import torch
        except ImportError as error:
            raise ImportError(
                "ReluNetwork needs torch: pip install 'erd3ro[notebooks]', or use sklearn's MLPRegressor."
            ) from error
        rng = np.random.default_rng(self.random_state)
        sizes = list(pairwise([X.shape[1], *hidden, Y.shape[1]]))
        start = [rng.uniform(-1, 1, (fan_in + 1) * fan_out) / np.sqrt(fan_in) for fan_in, fan_out in sizes]
        inputs, targets = torch.tensor(X), torch.tensor(Y)
        shares = torch.tensor(weights / weights.sum() / Y.shape[1])
        n = max(np.count_nonzero(weights), weights.sum())

        def loss_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
            parameters = torch.tensor(flat, requires_grad=True)
            layers = _unpack(parameters, sizes)
            loss = shares @ (forward(layers, inputs) - targets).square().sum(dim=1)
            loss = loss + self.alpha / n * sum(matrix.square().sum() for matrix, _ in layers)
            return loss.item(), torch.autograd.grad(loss, parameters)[0].numpy()

        # SciPy takes the steps because torch.optim needs seconds to import.
        with torch.enable_grad():
            options = {"maxiter": self.max_iter}
            best = minimize(
                loss_and_gradient, np.concatenate(start), jac=True, method="L-BFGS-B", options=options
            )
        self.n_iter_ = best.nit
        return _unpack(best.x, sizes)


def _unpack(flat: Any, sizes: list[tuple[int, int]]) -> Layers:
    layers, start = [], 0
    for fan_in, fan_out in sizes:
        middle = start + fan_in * fan_out
        layers.append((flat[start:middle].reshape(fan_out, fan_in), flat[middle : middle + fan_out]))
        start = middle + fan_out
    return layers


def _standardization(data: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = np.average(data, axis=0, weights=weights)
    deviation = np.sqrt(np.average((data - mean) ** 2, axis=0, weights=weights))
    return mean, np.where(np.ptp(data[weights > 0], axis=0) > 0, deviation, 1.0)
