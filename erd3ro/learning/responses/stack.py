"""One regressor an outcome."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.multioutput import MultiOutputRegressor

from ..inputs import Inputs
from ..own_price import OwnPrice
from ..pieces import Pieces, side_by_side
from .affine import Affine
from .reading import read
from .registry import Response, reads


@dataclass(frozen=True)
class Stack(Response):
    """The outputs of the parts, concatenated. A part is a function of z[its decisions]."""

    parts: list[tuple[Response, np.ndarray]]

    @property
    def is_empty(self) -> bool:
        return any(part.is_empty for part, _ in self.parts)

    def pieces(self, low: float, high: float) -> Pieces:
        return side_by_side([part.pieces(low, high) for part, _ in self.parts])


@reads(MultiOutputRegressor)
def read_multi_output(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    return _stack(((part, inputs) for part in model.estimators_), low, high)


@reads(OwnPrice)
def read_own_price(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    return _stack(zip(model.estimators_, map(inputs.select, model.columns_), strict=True), low, high)


def _stack(models: Iterable[tuple[Any, Inputs]], low: np.ndarray, high: np.ndarray) -> Response | None:
    """Affine parts make one `Affine`, which solves faster."""
    parts = []
    for model, inputs in models:
        used = inputs.directions.any(axis=0)
        own = np.flatnonzero(used) if used.any() else np.arange(len(low))
        narrowed = replace(inputs, directions=inputs.directions[:, own], observed=inputs.observed[:, own])
        if (part := read(model, narrowed, low[own], high[own])) is None:
            return None
        parts.append((part, own))
    lines = [(part, own) for part, own in parts if isinstance(part, Affine)]
    if len(lines) < len(parts):
        return Stack(parts)
    slope = np.vstack([line.slope @ np.eye(len(low))[own] for line, own in lines])
    return Affine(np.concatenate([line.intercept for line, _ in lines]), slope)
