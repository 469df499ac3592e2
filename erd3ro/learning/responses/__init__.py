"""A fitted regressor as an explicit function of the decisions, with the covariates folded in.

Each module holds one family. A new family is one new file here, with a reader under `@reads`.
"""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any

import numpy as np

from erd3ro_core.regressors import ReluNetwork

from ..inputs import Inputs
from ..kernel import KernelRegression, WindowErrors
from ..known import KnownRegression
from ..least_squares import ORDINARY
from .affine import Affine
from .checking import agrees
from .curve import Curve, Smooth
from .forest import Forest, Leaves
from .neighbours import Neighbours
from .network import Network
from .opaque import Opaque, predict_at
from .reading import read
from .registry import Response
from .stack import Stack
from .staircase import Staircase
from .window import Window

__all__ = [
    "Affine", "Curve", "Forest", "Leaves", "Neighbours", "Network", "Opaque", "Response", "Smooth", "Stack",
    "Staircase", "Window",
]  # fmt: skip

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
    if response is None or _lacks_a_form(response):
        return Opaque(regressor, inputs)
    if not (unchecked or agrees(response, regressor, inputs, low, high)):
        return Opaque(regressor, inputs)
    return Smooth(regressor, inputs, response) if isinstance(response, Curve) else response


def _lacks_a_form(response: Response) -> bool:
    """A staircase can be listed along one decision only."""
    if isinstance(response, Stack):
        return any(_lacks_a_form(part) for part, _ in response.parts)
    return isinstance(response, Staircase) and len(response.cuts) > 1
