"""Each product's demand as a function of its own price, in the form that the bound needs.

That is exact if a product's demand follows no other price. It is exact too under a linear model, whose
cross-price effects are kept beside it. For trees and networks it is a ceiling over all the other prices.
"""

from functools import singledispatch
from typing import NamedTuple

import numpy as np

from erd3ro.engine.shelf.newsvendors import Segments
from erd3ro.engine.shelf.state import Shelf
from erd3ro.learning.responses import Affine, Forest, Network, Response, Stack
from erd3ro.learning.separation import forecast_of

CELLS = 48  # of a price's range, on each of which the ceiling is one number
MARGIN = 1e-5  # of a ceiling's size, since boosters add up their trees in single precision


class Curves(NamedTuple):
    """Mean demand is its value on the `segments`, plus `cross` @ prices if there is one."""

    segments: Segments
    cross: np.ndarray | None = None
    exact: bool = True


def read_curves(shelf: Shelf) -> Curves | None:
    """None if the regressor has no form that proves anything."""
    forecast = shelf.forecast
    if shelf.own_prices and len(shelf.ladders) == shelf.count:
        return _whole(shelf, _on_the_ladders(shelf))
    if not forecast.scale_varies and (not shelf.own_prices or _starts_linear(shelf)):
        response = forecast.response(*shelf.box[:, shelf.column.argsort()])
        if isinstance(response, Affine):
            return _of_a_linear_model(shelf, response)
        if not shelf.own_prices and demand_only_helps(shelf):
            return _ceilings(shelf, response)
    return _of_own_prices(shelf) if shelf.own_prices else None


def _starts_linear(shelf: Shelf) -> bool:
    """Linear own-price models are read all at once. Others are read one by one, within the time limit."""
    first = shelf.each == 0
    return isinstance(forecast_of(shelf.forecast, first, first).response(*shelf.box[:, first]), Affine)


def demand_only_helps(shelf: Shelf) -> bool:
    """Whether more demand never raises the cost, as with lost sales. An overestimate then gives a bound."""
    return all((constant + slope * shelf.box <= 0).all() for constant, slope in shelf.slope_lines)


def _whole(
    shelf: Shelf, parts: list[Segments], cross: np.ndarray | None = None, exact: bool = True
) -> Curves | None:
    segments = Segments(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))
    segments = segments.take(np.isfinite(segments.mean[0]))
    return Curves(segments, cross, exact) if len(np.unique(segments.product)) == shelf.count else None


def _segments(j: int, left: np.ndarray, right: np.ndarray, *lines: np.ndarray | float) -> Segments:
    """`lines` are the intercept and the slope of the mean, and then those of the scale."""
    table = np.array(np.broadcast_arrays(left, *lines)[1:])
    return Segments(np.full(len(left), j), left, right, table[:2], table[2:])


def _cells(shelf: Shelf, j: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    edges = np.linspace(*shelf.box[:, j], count + 1)
    return (shelf.ladders[j],) * 2 if j in shelf.ladders else (edges[:-1], edges[1:])


def _on_the_ladders(shelf: Shelf) -> list[Segments]:
    """Own-price demand on every rung, by `predict()`."""
    prices = np.tile(shelf.start.price, (max(map(len, shelf.ladders.values())), 1))
    for j, rungs in shelf.ladders.items():
        prices[: len(rungs), j] = rungs
    # A product without a forecast blanks its whole row, and so would hide the other products' rungs.
    if np.isnan((demand := shelf.demand(prices)).mean).any():
        return [_alone_on_its_ladder(shelf, j) for j in shelf.ladders]
    return [
        _segments(j, rungs, rungs, demand.mean[: len(rungs), j], 0.0, demand.scale[: len(rungs), j], 0.0)
        for j, rungs in shelf.ladders.items()
    ]


def _alone_on_its_ladder(shelf: Shelf, j: int) -> Segments:
    rungs, own = shelf.ladders[j], shelf.each == j
    mean, scale = forecast_of(shelf.forecast, own, own).moments(rungs[:, None]).T
    return _segments(j, rungs, rungs, mean, 0.0, scale * shelf.forecast.fixed_scale[j], 0.0)


def _of_own_prices(shelf: Shelf) -> Curves | None:
    parts = _on_the_ladders(shelf) if shelf.ladders else []
    for j in sorted({*range(shelf.count)} - {*shelf.ladders}):
        shelf.check_time()
        pieces = forecast_of(shelf.forecast, shelf.each == j, shelf.each == j).pieces(*shelf.box[:, j])
        if not pieces.exact:
            return None
        # The part's residuals were multiplied by the fixed scale, and the shelf's are not.
        mean, scale = np.stack([pieces.intercept.T, pieces.slope.T], axis=1)
        parts.append(_segments(j, pieces.left, pieces.right, *mean, *scale * shelf.forecast.fixed_scale[j]))
    return _whole(shelf, parts)


def _of_a_linear_model(shelf: Shelf, response: Affine) -> Curves | None:
    cross, scale = response.slope[:, shelf.column], shelf.forecast.fixed_scale
    parts = [
        _segments(j, *_cells(shelf, j, 1), response.intercept[j], cross[j, j], scale[j], 0.0)
        for j in range(shelf.count)
    ]
    np.fill_diagonal(cross, 0)
    if cross.any() and np.isfinite(shelf.vendors.support).any() and not demand_only_helps(shelf):
        return None
    return _whole(shelf, parts, cross if cross.any() else None)


def _ceilings(shelf: Shelf, response: Response) -> Curves | None:
    parts = []
    for j, column in enumerate(shelf.column.tolist()):
        shelf.check_time()
        left, right = _cells(shelf, j, CELLS)
        low, high = (np.tile(side[shelf.column.argsort()], (len(left), 1)) for side in shelf.box)
        low[:, column], high[:, column] = left, right
        if not np.isfinite(most := ceiling(response, j, low, high)).all():
            return None
        most += MARGIN * abs(most).max()
        parts.append(_segments(j, left, right, most, 0.0, shelf.forecast.fixed_scale[j], 0.0))
    return _whole(shelf, parts, exact=False)


@singledispatch
def ceiling(response: Response, outcome: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """For each box, a row of `low` and of `high`: a value that the outcome's mean does not exceed in it."""
    return np.full(len(low), np.inf)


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
    return most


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
