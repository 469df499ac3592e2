"""A spot check of an explicit form against predict(), which has the last word."""

from typing import Any

import numpy as np

from erd3ro_core.regressors import forward

from ..inputs import Inputs
from .affine import Affine
from .curve import Curve
from .forest import Forest
from .network import Network
from .opaque import predict_at
from .registry import Response
from .stack import Stack
from .window import Window

SPOTS = 12
AGREEMENT = 1e-5  # of the largest prediction: some libraries add up in single precision
NOISE = 1e-13  # of the largest output: another that should be 0 may be off by this


def agrees(response: Response, regressor: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> bool:
    """Whether the two agree at a few decisions in the box, in and around the observed ones."""
    least, most = inputs.observed
    margin = np.where(most > least, most - least, 1.0) / 2
    start = np.maximum(low, np.minimum(least, high) - margin)
    end = np.minimum(high, np.maximum(most, low) + margin)
    # Multiples of irrational numbers spread evenly, and miss the round prices at which forecasts jump.
    shares = np.outer(np.arange(1, SPOTS + 1), np.sqrt(np.pi + np.arange(len(low)))) % 1
    points = start + shares * (end - start)
    actual, claimed = predict_at(regressor, inputs, points), values_at(response, points)
    if claimed is None:
        return True
    sizes = abs(np.nan_to_num(actual)).max(axis=0)
    tolerance = AGREEMENT * sizes + NOISE * sizes.max()
    return claimed.shape == actual.shape and np.allclose(claimed, actual, 0, tolerance, equal_nan=True)


def values_at(response: Response, points: np.ndarray) -> np.ndarray | None:
    """The response at the (m, k) decisions, or None if it makes no claim that can be checked."""
    match response:
        case Affine(intercept, slope):
            return intercept + points @ slope.T
        case Curve():
            return response(points)
        case Network(layers):
            return forward(layers, points)
        case Forest(base, trees):
            z = points[:, None]
            return base + sum(t.values[((t.lower <= z) & (z <= t.upper)).all(2).argmax(1)] for t in trees)
        case Window(transform, centres, reach, outcomes, weights):
            inside = weights * ((((points @ transform.T)[:, None] - centres) ** 2).sum(axis=2) <= reach)
            return inside @ outcomes / np.where(inside.any(axis=1), inside.sum(axis=1), np.nan)[:, None]
        case Stack(parts):
            values = [part for r, own in parts if (part := values_at(r, points[:, own])) is not None]
            return np.hstack(values) if len(values) == len(parts) else None
    if points.shape[1] > 1 or not np.ptp(points):
        return None
    pieces = response.pieces(points.min() - np.ptp(points) / 1e9, points.max() + np.ptp(points) / 1e9)
    return pieces(points[:, 0]) if pieces.exact else None
