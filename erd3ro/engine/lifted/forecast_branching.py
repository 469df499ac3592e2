"""Branch and bound on the decisions that the model sees, for the other balls on a support.

There the worst case is concave in the scenarios, so no linear cut is both tight and valid at every price.
Each node is a range of those decisions, solved by the usual route with cuts that hold on that range alone
(see `adversary/shift_cuts.py`). If its bound falls short, it is split around its best point.
"""

import heapq
import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from erd3ro.engine.adversary.water_filling import FAR
from erd3ro.engine.cutting.evaluation import Evaluation
from erd3ro.engine.cutting.progress import Exhausted, Progress, Unbounded
from erd3ro.engine.instance.cuts import ON_COST
from erd3ro.engine.instance.instance import Instance, Reach
from erd3ro.engine.instance.scenario_map import MOST_GRID_POINTS
from erd3ro.learning.curves import Curves
from erd3ro.learning.fitting import NoPrediction
from erd3ro.learning.pieces import Pieces
from erd3ro.learning.responses.ranges import box_image, output_range

WINDOW = 0.1  # of a range: what is kept on either side of its best point
NARROWEST = 1e-9  # of a decision's typical size
LOOSELY = 0.25  # a node is solved to this share of what its cuts lose
MOST_NODES, MOST_NODES_WITH_A_MASTER = 1000, 100
MOST_INHERITED = 20  # cuts on the cost


def needs_branching(instance: Instance) -> bool:
    low, high = instance.outlook.box
    return instance.ball.shifts and instance.ball.confined and bool((low < high).any())


class _Node(Progress):
    """Its costs are what its cuts can show. The true ones go to the `whole` solve."""

    def __init__(self, whole: Progress, instance: Instance, cuts: list[np.ndarray]) -> None:
        super().__init__(instance, whole.tol / 2, whole.deadline)
        self.whole, on_cost = whole, [cut for cut in cuts if cut[ON_COST]]
        self.cuts = [cut for cut in cuts if not cut[ON_COST]] + on_cost[-MOST_INHERITED:] or self.cuts

    def keep(self, result: Evaluation) -> Evaluation:
        self.whole.keep(replace(result, cost=result.cost + result.shortfall, cuts=[], shortfall=0.0))
        return super().keep(result)

    def check_time(self) -> None:
        if self.deadline < np.inf:  # the grace for a first decision is the whole solve's
            self.whole.check_time()

    def slack(self, cost: float) -> float:
        lost = self.best.shortfall if self.best and self.best.shortfall < np.inf else 0
        return max(super().slack(cost), LOOSELY * lost)

    @property
    def cutoff(self) -> float:
        return min(super().cutoff, self.whole.cutoff)


def solve_by_branching(whole: Progress, route: Callable[[Progress], None]) -> None:
    """`route` solves one node. Nodes are taken in the order of their bounds."""
    instance, ticket, settled = whole.instance, itertools.count(), np.inf
    smooth = np.count_nonzero(~instance.domain.discrete[instance.driving])
    listed = len(instance.driving) == 1 or not smooth
    cuts: list[np.ndarray] = []  # those of the whole solve each hold at one forecast alone
    pending = [(-np.inf, next(ticket), _within_reach(instance), cuts)]
    for _ in range(MOST_NODES if listed else MOST_NODES_WITH_A_MASTER):
        bound, _, part, cuts = heapq.heappop(pending)
        node = _Node(whole, part, cuts)
        try:
            _solve(node, route)
        finally:
            whole.doubt = whole.doubt or node.doubt
            bound = max(bound, min(node.bound, node.cost))
            whole.record(min(bound, settled, *(entry[0] for entry in pending[:1])))
        parts = [] if bound >= whole.cutoff else _split(node)
        settled = settled if parts else min(settled, bound)
        for part in parts:
            heapq.heappush(pending, (bound, next(ticket), part, node.cuts))
        if whole.closed or not pending or pending[0][0] >= whole.cutoff:
            return


def _solve(node: _Node, route: Callable[[Progress], None]) -> None:
    whole, driving = node.whole, node.instance.driving
    try:
        route(node)
    except Exhausted:
        pass
    except Unbounded:  # which may only be for want of the ball that its cuts leave out
        if not node.best or node.best.shortfall <= abs(node.cost) / 2:
            raise
        node.bound = -np.inf
    # Its cuts may allow a point that has no recourse. With the decisions held they are exact.
    if node.unserved and node.latest and node.bound < whole.cutoff:
        values = (node.best or node.latest).point[driving]
        if held := _narrowed(node.instance, driving, values, values):
            with suppress(Exhausted):
                route(_Node(whole, held, node.cuts))


def _split(node: _Node) -> list[Instance]:
    """Along the widest decision: a window around the best point, and ranges of up to half the width."""
    instance, found = node.instance, node.best or node.latest
    domain, units, (low, high) = instance.domain, instance.units.point, instance.outlook.box
    i = int(instance.driving[np.minimum((high - low) / units[instance.driving], FAR).argmax()])
    low, high = domain.lower[i], domain.upper[i]
    centre = min(max((found.point if found else instance.start)[i], low), high)
    width = min(high - low, 4 * max(abs(centre), units[i]))  # the range may have no end
    edges = centre + width * np.array([-0.5, -WINDOW, WINDOW, 0.5])
    edges = edges[(low + WINDOW / 2 * width < edges) & (edges < high - WINDOW / 2 * width)]
    if _by_pieces(instance) and len(pieces := instance.outlook.pieces) > 1:  # it may jump between them
        firsts = np.unique([0, *pieces.left.searchsorted(edges).clip(1, len(pieces) - 1), len(pieces)])
        groups = [pieces.take(slice(*pair)) for pair in itertools.pairwise(firsts)]
        parts = [_narrowed(instance, i, group.left[0], group.right[-1], group) for group in groups]
    elif high - low <= NARROWEST * units[i]:
        parts = []
    else:
        starts, ends = np.append(low, edges), np.append(edges, high)
        if domain.integer[i]:
            starts[1:], ends[:-1] = np.floor(edges) + 1, np.floor(edges)
        elif domain.discrete[i]:
            starts[1:] = np.nextafter(edges, np.inf)
        parts = [_narrowed(instance, i, a, b) for a, b in zip(starts, ends, strict=True) if a <= b]
    return [part for part in parts if part]


def _by_pieces(instance: Instance) -> bool:
    return len(instance.driving) == 1 and not instance.domain.discrete[instance.driving[0]]


def _narrowed(
    instance: Instance,
    which: int | np.ndarray,
    low: float | np.ndarray,
    high: float | np.ndarray,
    pieces: Pieces | None = None,
) -> Instance | None:
    """With other bounds on these decisions. None if they leave no value that has a forecast."""
    domain = instance.domain
    lower, upper = domain.lower.copy(), domain.upper.copy()
    lower[which], upper[which] = low, high
    ladders = {i: rungs[(lower[i] <= rungs) & (rungs <= upper[i])] for i, rungs in domain.ladders.items()}
    for i, rungs in ladders.items():
        if not len(rungs):
            return None
        lower[i], upper[i] = rungs[[0, -1]]
    domain = replace(domain, lower=lower, upper=upper, ladders=ladders)
    outlook = replace(instance.outlook, domain=domain)
    if _by_pieces(instance):
        pieces, (left, right) = pieces or instance.outlook.pieces, outlook.box
        pieces = pieces.take((pieces.left <= right) & (left <= pieces.right))
        if not len(pieces):
            return None
        vars(outlook)["pieces"] = replace(
            pieces, left=np.maximum(pieces.left, left), right=np.minimum(pieces.right, right)
        )
    try:
        start, moments = outlook.typical(domain.nearest(instance.start))
        return _within_reach(
            replace(instance, domain=domain, outlook=outlook, start=start, start_moments=moments)
        )
    except NoPrediction:
        return None


def _within_reach(instance: Instance) -> Instance:
    """With the range of each scenario, and of the radius, over its decisions."""
    outlook, forecast, ball, d = instance.outlook, instance.forecast, instance.ball, instance.d
    low, high = np.clip(outlook.box, -(FAR**0.5), FAR**0.5)
    if curves := _curves(instance):
        expansion = curves.moments(low[None], high[None])
        moments, radii = np.hstack([expansion.least, expansion.most]).T, np.array([ball.size])
    elif _by_pieces(instance):
        pieces = outlook.pieces
        ends = pieces.intercept + pieces.slope * np.clip([pieces.left, pieces.right], low, high)[..., None]
        terms = ends[..., 2 * d :].reshape(2, len(pieces), -1, 2)
        radii, gradients = ball.radius(terms)
        # `PricePath` puts a tangent in the radius's place, which is lowest at the piece's other end.
        radii = np.append(radii, (gradients * terms[::-1]).sum(axis=(2, 3)))
        moments = ends.reshape(-1, ends.shape[-1])
    elif outlook.grid_size() <= MOST_GRID_POINTS:
        moments, radii = outlook.grid[1], outlook.grid[1][:, -1]
    else:
        means = np.array(output_range(outlook.response, low, high))
        moments, radii = np.hstack([means, [forecast.fixed_scale] * 2]), np.array([ball.size])
        if ball.follows_errors:
            radii = _radius_range(instance, low, high)
    mean, scale, _ = outlook.split(np.array([moments.min(axis=0), moments.max(axis=0)]))
    spread = scale[:, None] * forecast.residuals
    scenarios = np.clip([mean[0] + spread.min(axis=0), mean[1] + spread.max(axis=0)], ball.lower, ball.upper)
    return replace(instance, reach=Reach(scenarios, (float(radii.min()), float(radii.max()))))


def _curves(instance: Instance) -> Curves | None:
    """A smooth forecast's formula. Its ranges are proved, and those of interpolated pieces are not."""
    outlook, (low, high) = instance.outlook, instance.outlook.box
    if instance.ball.follows_errors or outlook.grid_size() <= MOST_GRID_POINTS or np.isinf(high - low).any():
        return None
    exact = _by_pieces(instance) and outlook.pieces.exact
    return None if exact else Curves.of(instance.forecast, outlook.response, low, high)


def _radius_range(instance: Instance, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """In standard errors. With several decisions the model is linear, or else the master refuses it."""
    if (factors := instance.forecast.error_factors()) is None:
        return np.array([0, FAR**0.5])
    ranges = [box_image(F[:, 1:], F[:, 0], low, high) for F in factors]
    errors = [[np.linalg.norm(np.clip(0, a, b)), np.linalg.norm(np.maximum(-a, b))] for a, b in ranges]
    return instance.ball.size * np.linalg.norm(errors, instance.ball.norm, axis=0)
