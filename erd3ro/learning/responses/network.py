"""ReLU networks of any depth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.neural_network import MLPRegressor

from erd3ro_core.regressors import Layers, ReluNetwork

from ..inputs import Inputs
from ..pieces import Pieces, interior
from .affine import Affine
from .registry import Response, reads


@dataclass(frozen=True)
class Network(Response):
    """Affine layers, with a ReLU after all but the last."""

    layers: Layers

    def pieces(self, low: float, high: float) -> Pieces:
        weights, bias = self.layers[0]
        pieces = Pieces(np.array([low], float), np.array([high], float), bias[None], weights.T)
        for weights, bias in self.layers[1:]:
            cut = pieces.split_at_zeros(pieces.intercept, pieces.slope)
            active = cut.intercept + cut.slope * interior(cut.left, cut.right)[:, None] > 0
            intercept, slope = (cut.intercept * active) @ weights.T + bias, (cut.slope * active) @ weights.T
            pieces = Pieces(cut.left, cut.right, intercept, slope)
        return pieces


@reads(ReluNetwork, MLPRegressor)
def read_network(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    if (layers := layers_of(model)) is None:
        return None
    (weights, bias), *rest = layers
    slope, intercept = weights @ inputs.directions, weights @ inputs.origin + bias
    return Network([(slope, intercept), *rest]) if rest else Affine(intercept, slope)


def layers_of(model: Any) -> Layers | None:
    if isinstance(model, ReluNetwork):
        return model.layers_
    if model.out_activation_ != "identity" or model.activation not in ("relu", "identity"):
        return None
    layers = [(weights.T, bias) for weights, bias in zip(model.coefs_, model.intercepts_, strict=True)]
    while model.activation == "identity" and len(layers) > 1:
        (inner, inner_bias), (outer, outer_bias) = layers[:2]
        layers[:2] = [(outer @ inner, outer @ inner_bias + outer_bias)]
    return layers
