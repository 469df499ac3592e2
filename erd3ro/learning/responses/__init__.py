"""A fitted regressor as an explicit function of the decisions, with the covariates folded in.

Each module holds one family. A new family is one new file here, with a reader under `@reads`.
"""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any

import numpy as np

from ..inputs import Inputs
from ..kernel import KernelRegression, WindowErrors
from ..known import KnownRegression
from ..least_squares import ORDINARY
from ..relu import ReluNetwork
from .affine import Affine
from .checking import agrees
from .forest import Forest, Leaves
from .neighbours import Neighbours
from .network import Network
from .opaque import Opaque, predict_at
from .reading import read
from .registry import Response
from .stack import Stack
from .window import Window

__all__ = ["Affine", "Forest", "Leaves", "Neighbours", "Network", "Opaque", "Response", "Stack", "Window"]

# These take numbers alone, and this package computes their predictions from what it reads.
NUMERIC = (*ORDINARY, KernelRegression, WindowErrors, KnownRegression, ReluNetwork)

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")


def respond(regressor: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response:
    """The regressor on the box [low, high]: explicit where that is provably right, else `Opaque`."""
    try:
        response = read(regressor, inputs, low, high)
    except ValueError:
        predict_at(regressor, inputs, inputs.observed)  # raises NoPrediction if the covariates are to blame
        raise
    unchecked = type(regressor) in NUMERIC or (low == high).all()
    if response is not None and (unchecked or agrees(response, regressor, inputs, low, high)):
        return response
    return Opaque(regressor, inputs)
