"""The lifted method for a smooth forecast, such as a log-log model: which of its two routes applies."""

from contextlib import suppress

import numpy as np

from erd3ro.engine.cutting.progress import Progress
from erd3ro.engine.instance.nonconvexity import pivots
from erd3ro.engine.instance.scenario_map import MOST_GRID_POINTS
from erd3ro.engine.lifted.branching import branch_on_prices
from erd3ro.engine.lifted.coupling import NoFiniteRange
from erd3ro.engine.lifted.curved_path import CurvedPath
from erd3ro.engine.lifted.one_price import follow
from erd3ro.learning.curves import Curves
from erd3ro.learning.responses import Affine

# The work of branching grows about threefold with each price, and with each discrete decision.
MOST_PRICES, MOST_BRANCHED = 4, 8


def solve_on_curve(progress: Progress) -> bool:
    """Solve with a proved bound, if the forecast and the problem allow it, and say whether they did."""
    instance, movable = progress.instance, progress.lower < progress.upper
    held = [i for i in pivots(instance) if movable[i]]
    branched = np.union1d(held, np.flatnonzero(instance.domain.discrete & movable))
    if not 0 < len(held) <= MOST_PRICES or len(branched) > MOST_BRANCHED or instance.ball.follows_errors:
        return False
    if np.isinf(progress.upper - progress.lower)[held].any() or not (curves := _curves(progress)):
        return False
    alone = len(branched) == len(pivots(instance)) == 1 and not instance.domain.discrete[held[0]]
    if alone and (progress.lower[instance.space.factors[1:] - 1] >= 0).all():
        with suppress(NoFiniteRange):
            follow(progress, CurvedPath(instance, curves, progress.tol))
            return True
    return branch_on_prices(progress, curves)


def _curves(progress: Progress) -> Curves | None:
    """None also where another route is exact: a short list of values, affine pieces, or a linear model."""
    instance, outlook = progress.instance, progress.instance.outlook
    if outlook.grid_size() <= MOST_GRID_POINTS:
        return None
    if len(instance.driving) == 1:
        if outlook.pieces.exact:
            return None
    elif isinstance(outlook.response, Affine) and not instance.forecast.scale_varies:
        return None
    return Curves.of(instance.forecast, outlook.response, *outlook.box)
