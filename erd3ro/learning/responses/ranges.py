"""The least and the greatest value of a response on a box of decisions, from which big-M values come."""

from functools import singledispatch

import numpy as np

from ..pieces import Pieces
from .affine import Affine
from .forest import Forest
from .network import Network
from .registry import Response
from .stack import Stack
from .window import Window

Range = tuple[np.ndarray, np.ndarray]
MARGIN = 1e-12  # of an output's size, so that rounding cannot put a true value out of range


@singledispatch
def output_range(response: Response, low: np.ndarray, high: np.ndarray) -> Range:
    return pieces_range(response.pieces(low[0], high[0]))


def pieces_range(pieces: Pieces) -> Range:
    ends = np.vstack([pieces.intercept + pieces.slope * end[:, None] for end in (pieces.left, pieces.right)])
    margin = MARGIN * abs(ends).max(axis=0)
    return ends.min(axis=0) - margin, ends.max(axis=0) + margin


def box_image(weights: np.ndarray, bias: np.ndarray, low: np.ndarray, high: np.ndarray) -> Range:
    """Of weights @ z + bias."""
    centre, half = bias + weights @ (low + high) / 2, abs(weights) @ (high - low) / 2
    return centre - half, centre + half


def layer_ranges(response: Network, low: np.ndarray, high: np.ndarray) -> list[Range]:
    """Of each layer, before its ReLU."""
    ranges = []
    for weights, bias in response.layers:
        ranges.append(box_image(weights, bias, low, high))
        low, high = np.maximum(ranges[-1], 0)
    return ranges


@output_range.register
def _affine(response: Affine, low: np.ndarray, high: np.ndarray) -> Range:
    return box_image(response.slope, response.intercept, low, high)


@output_range.register
def _network(response: Network, low: np.ndarray, high: np.ndarray) -> Range:
    if len(low) == 1 and low[0] < high[0]:
        return pieces_range(response.pieces(low[0], high[0]))
    return layer_ranges(response, low, high)[-1]


@output_range.register
def _forest(response: Forest, low: np.ndarray, high: np.ndarray) -> Range:
    least = sum((tree.values.min(axis=0) for tree in response.trees), response.base)
    return least, sum((tree.values.max(axis=0) for tree in response.trees), response.base)


@output_range.register
def _window(response: Window, low: np.ndarray, high: np.ndarray) -> Range:
    if len(low) == 1 and low[0] < high[0]:
        return pieces_range(response.pieces(low[0], high[0]))
    return response.outcomes.min(axis=0), response.outcomes.max(axis=0)


@output_range.register
def _stack(response: Stack, low: np.ndarray, high: np.ndarray) -> Range:
    least, most = np.hstack([output_range(part, low[own], high[own]) for part, own in response.parts])
    return least, most
