"""Values that a forecast cannot exceed on a box of prices."""

from functools import singledispatch

import numpy as np

from erd3ro.learning.responses import Affine, Curve, Forest, Network, Response, Smooth, Stack

MARGIN = 1e-5  # of a size, since boosters compare and add in single precision


@singledispatch
def ceiling(response: Response, outcome: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """For each box, a row of `low` and of `high`: a value that the outcome's mean does not exceed in it."""
    return np.full(len(low), np.inf)


@ceiling.register
def _of_a_line(response: Affine, outcome: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    slope = response.slope[outcome]
    return response.intercept[outcome] + np.maximum(slope * low, slope * high).sum(axis=1)


@ceiling.register
def _of_a_stack(response: Stack, outcome: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    part, seen = response.parts[outcome]
    return ceiling(part, 0, low[:, seen], high[:, seen])


@ceiling.register
def _of_a_forest(response: Forest, outcome: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Each tree gives its best leaf among those that touch the box."""
    most, margin = np.full(len(low), float(response.base[outcome])), MARGIN * abs(high).max(axis=0)
    for tree in response.trees:
        touches = ((tree.lower[:, None] <= high + margin) & (low - margin <= tree.upper[:, None])).all(axis=2)
        most += np.where(touches, tree.values[:, outcome, None], -np.inf).max(axis=0)
    return most + MARGIN * abs(most).max()


@ceiling.register
def _of_a_network(response: Network, outcome: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Going back from the output, each ReLU is replaced by a line above or below it, as its weight needs."""
    *hidden, (last, last_bias) = response.layers
    ranges, least, most = [], low, high
    for weights, bias in hidden:
        centre, half = (least + most) / 2 @ weights.T + bias, (most - least) / 2 @ abs(weights).T
        ranges.append((centre - half, centre + half))
        least, most = np.maximum(ranges[-1], 0)
    slope, level = np.tile(last[outcome], (len(low), 1)), np.full(len(low), float(last_bias[outcome]))
    for (weights, bias), (least, most) in zip(hidden[::-1], ranges[::-1], strict=True):
        either = (least < 0) & (most > 0)
        share = np.divide(most, most - least, out=1.0 * (least >= 0), where=either)
        level -= (np.maximum(slope, 0) * share * least * either).sum(axis=1)  # the chord's intercept
        slope, level = (slope * share) @ weights, level + (slope * share) @ bias
    return level + np.maximum(slope * low, slope * high).sum(axis=1)


@ceiling.register
def _of_a_log_link(response: Smooth, outcome: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Inside the link it is a sum of one term a price, each greatest at an end or where it turns."""
    curve = response.curve
    if not curve.is_smooth_from(low.min(axis=0)):
        return np.full(len(low), np.inf)
    slope, on_logs, shifts = curve.slope[outcome], curve.on_logs[outcome], curve.shifts[outcome]
    turn = np.clip(-on_logs / np.where(slope != 0, slope, np.inf) - shifts, low, high)
    prices = np.array([low, high, turn])
    terms = slope * prices + on_logs * np.log(np.where(on_logs != 0, prices + shifts, 1))
    inside = curve.intercept[outcome] + terms.max(axis=0).sum(axis=1)
    return curve.level[outcome] + (np.exp(inside) if curve.linked[outcome] else inside)


def lines_above(curve: Curve, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a curve in one price, the intercept and slope of a line above it on each interval.

    It is the tangent at the middle, raised by a proved bound on their distance.
    """
    around, half = curve.expand(left[:, None], right[:, None]), (right - left) / 2
    slope = around.gradient[0, :, 0] / np.where(half > 0, half, 1)
    return around.value[0] + around.off_the_tangent[0] - slope * (left + half), slope
