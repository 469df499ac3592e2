"""Each product's demand as a function of its own price, in the form that the bound needs.

That is exact if a product's demand follows no other price. It is exact too under a linear model, whose
cross-price effects are kept beside it. Otherwise it is a ceiling, which overestimates the demand.
"""

from typing import NamedTuple

import numpy as np

from erd3ro.engine.shelf.ceilings import ceiling, lines_above
from erd3ro.engine.shelf.newsvendors import Segments
from erd3ro.engine.shelf.state import Shelf
from erd3ro.learning.responses import Affine, Response, Smooth
from erd3ro.learning.separation import forecast_of

CELLS = 48  # of a price's range, on each of which the ceiling is one number
LINES = 200  # that follow a smooth curve in one price from above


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
    if shelf.own_prices and (forecast.scale_varies or not _starts_linear(shelf)):
        return _of_own_prices(shelf)
    response = forecast.response(*shelf.box[:, shelf.column.argsort()])
    if isinstance(response, Affine) and not forecast.scale_varies:
        return _of_a_linear_model(shelf, response)
    return _ceilings(shelf, response) if _takes_a_ceiling(shelf) else None


def with_the_best_neighbours(shelf: Shelf, curves: Curves) -> Curves:
    """A ceiling on a linear model: each product gets the most that the other prices can add to its demand."""
    assert curves.cross is not None
    mean = curves.segments.mean.copy()
    mean[0] += (curves.cross * shelf.box[:, None]).max(axis=0).sum(axis=1)[curves.segments.product]
    return Curves(curves.segments._replace(mean=mean), exact=False)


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
    edges = np.linspace(shelf.box[0, j], shelf.box[1, j], count + 1)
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
    parts, exact = _on_the_ladders(shelf) if shelf.ladders else [], True
    for j in sorted({*range(shelf.count)} - {*shelf.ladders}):
        shelf.check_time()
        own, box = forecast_of(shelf.forecast, shelf.each == j, shelf.each == j), shelf.box[:, [j]]
        if isinstance(response := own.response(*box), Smooth):
            if not (_takes_a_ceiling(shelf) and response.curve.is_smooth_from(box[0])):
                return None
            cells, exact = _cells(shelf, j, LINES), False
            parts.append(_under_a_ceiling(shelf, j, *cells, *lines_above(response.curve, *cells)))
        elif (pieces := own.pieces(*box[:, 0])).exact:
            # The part's residuals were multiplied by the fixed scale, and the shelf's are not.
            mean, scale = np.stack([pieces.intercept.T, pieces.slope.T], axis=1)
            parts.append(
                _segments(j, pieces.left, pieces.right, *mean, *scale * shelf.forecast.fixed_scale[j])
            )
        else:
            return None
    return _whole(shelf, parts, exact=exact)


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
        parts.append(_under_a_ceiling(shelf, j, left, right, most, 0 * most))
    return _whole(shelf, parts, exact=False)


def _takes_a_ceiling(shelf: Shelf) -> bool:
    """Whether every scenario rises with the mean, and the cost falls with every scenario."""
    forecast = shelf.forecast
    in_proportion = (
        forecast.scale is forecast.regressor and (forecast.residuals >= -forecast.scale_unit).all()
    )
    return demand_only_helps(shelf) and bool(in_proportion or not forecast.scale_varies)


def _under_a_ceiling(
    shelf: Shelf, j: int, left: np.ndarray, right: np.ndarray, intercept: np.ndarray, slope: np.ndarray
) -> Segments:
    """With these lines as the mean. If they are the scale too, they are raised clear of its floor."""
    forecast = shelf.forecast
    if not forecast.scale_varies:
        return _segments(j, left, right, intercept, slope, forecast.fixed_scale[j], 0.0)
    lowest = intercept + np.minimum(slope * left, slope * right)
    intercept = intercept + np.maximum(forecast.scale_floor[j] - lowest, 0)
    return _segments(j, left, right, intercept, slope, *np.array([intercept, slope]) / forecast.scale_unit[j])
