"""From a fitted regressor to its response, by the reader that is registered for its class."""

from typing import Any

import numpy as np

from ..fitting import predict
from ..inputs import Inputs
from .affine import Affine, read_linear
from .registry import READERS, Response, look_up


def read(regressor: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    """The exact response on the box [low, high], or None if there is no proof of one."""
    reader = look_up(READERS, regressor)
    if reader is not read_linear and not inputs.directions.any():
        mean = predict(regressor, inputs.row)[0]
        return Affine(mean, np.zeros((len(mean), len(low))))
    return reader(regressor, inputs, low, high) if reader else None
