"""One regressor an outcome."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.multioutput import MultiOutputRegressor

from ..inputs import Inputs
from ..own_price import OwnPrice
from ..pieces import Pieces, side_by_side
from .affine import Affine
from .curve import Curve
from .reading import read
from .registry import Response, reads


@dataclass(frozen=True)
class Stack(Response):
    """The outputs of the parts, concatenated. A part is a function of z[its decisions]."""

    parts: list[tuple[Response, np.ndarray]]
    decisions: int

    @property
    def is_empty(self) -> bool:
        return any(part.is_empty for part, _ in self.parts)

    def pieces(self, low: float, high: float) -> Pieces:
        return side_by_side([part.pieces(low, high) for part, _ in self.parts])

    def steps(self) -> list[np.ndarray] | None:
        cuts = [np.empty(0)] * self.decisions
        for part, own in self.parts:
            if (found := part.steps()) is None:
                return None
            for i, more in zip(own, found, strict=True):
                cuts[i] = np.append(cuts[i], more)
        return cuts


@reads(MultiOutputRegressor)
def read_multi_output(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    return _stack(((part, inputs) for part in model.estimators_), low, high)


@reads(OwnPrice)
def read_own_price(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    return _stack(zip(model.estimators_, map(inputs.select, model.columns_), strict=True), low, high)


def _stack(models: Iterable[tuple[Any, Inputs]], low: np.ndarray, high: np.ndarray) -> Response | None:
    """Affine parts make one `Affine`, which solves faster, and smooth ones make one `Curve`."""
    parts = []
    for model, inputs in models:
        used = inputs.directions.any(axis=0)
        own = np.flatnonzero(used) if used.any() else np.arange(len(low))
        narrowed = Inputs(inputs.row, inputs.directions[:, own], inputs.observed[:, own], inputs.sparse)
        if (part := read(model, narrowed, low[own], high[own])) is None:
            return None
        parts.append((part, own))
    curves = [(Curve.of(part), own) for part, own in parts if isinstance(part, Affine | Curve)]
    bent = any(isinstance(part, Curve) for part, _ in parts)
    if len(curves) < len(parts):
        return None if bent else Stack(parts, len(low))
    whole = Curve.stack(curves, len(low))
    return whole if bent else Affine(whole.intercept, whole.slope)
