"""A master LP with a cut for each group g of scenarios, which says far more than their sum does:

    min  c·z + λξ + ρτ + Σ_g Θ_g    with  Θ_g ≥ Σ_{k in g} p_k (H_k + premium · max(H_k - τ, 0)).

The cuts are kept in the lifted space, so they hold at every price.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from erd3ro.engine.cutting.cutting_planes import LP_TOLERANCE, PRESSING
from erd3ro.engine.cutting.progress import Progress
from erd3ro.engine.instance.cuts import ON_COST, TERMS, as_cost_cut
from erd3ro.engine.recourse.blocks import CHUNK, Costs
from erd3ro.solvers.highs import WarmLp

# More groups save steps but slow this LP, so there are more where the subproblems are large.
GROUPS_A_ROW, FEWEST_GROUPS, MOST_GROUPS = 2, 100, 400
MOST_IDLE = 10  # solves in a row that a cut may go unused before it is dropped
SLACK = 1e-7  # a row that is met by more than this is not in the LP's basis


class Minimum(NamedTuple):
    """`x` is the free entries in their units, then τ and each Θ. Unless `boxed`, `value` is a bound."""

    value: float
    x: np.ndarray
    multipliers: np.ndarray
    boxed: bool


class GroupedCuts:
    """A row of `_cuts` is the coefficients of τ and of each Θ, then the lifted terms that they must reach."""

    def __init__(self, progress: Progress, free: np.ndarray) -> None:
        self.progress, self.instance, self.free = progress, progress.instance, free
        instance, space = self.instance, self.instance.space
        wanted = max(GROUPS_A_ROW * int(instance.recourse.kept.sum()), FEWEST_GROUPS)
        self.units, self._count = instance.units.point[free], min(wanted, MOST_GROUPS, instance.n)
        self._money = instance.money / self._count  # so that each Θ is about 1
        self._cuts = np.empty(
            (0, 1 + self._count + len(space.first_cost) + 2 * instance.d * len(space.factors))
        )
        self._group: np.ndarray | None = None  # of each scenario
        self._idle, self._seen = np.empty(0), 0

    def hold(self, point: np.ndarray, moments: np.ndarray) -> None:
        """Write the LP for the free entries, with the others as in `point`."""
        instance, space = self.instance, self.instance.space
        self._features, self._residuals = instance.outlook.features(moments), instance.forecast.residuals
        if instance.outlook.projected:  # the forecast is fixed, so the scenarios can stand for the residuals
            self._residuals, moments = instance.outlook.scenarios(moments), np.repeat([0.0, 1.0], instance.d)
        slopes = space.monomial_slopes(point)[:, self.free]
        monomials = np.column_stack([slopes * self.units, space.monomials(point) - slopes @ point[self.free]])
        products = monomials[space.factors, None] * moments[:, None]
        self._to_rows = np.vstack([monomials, *products])
        first = space.first_cost @ monomials + instance.ball.priced_radius * monomials[space.multiplier]
        self._cost = np.r_[first[:-1] / self._money, instance.risk.weight * self._count, np.ones(self._count)]
        self._offset, self._lp = first[-1], WarmLp(self._cost, 0 * self._cost, 0 * self._cost, LP_TOLERANCE)
        self._rows, self._sides = self._as_rows(self._cuts)
        self._lp.add_rows(self._rows, self._sides)

    def add(self, costs: Costs | None, at: Minimum | None) -> bool:
        """Add the groups' cuts and any new constraints; of the former, only those that cut off `at`."""
        if at:
            self._drop_idle(at)
        found = [self._constraint(cut) for cut in self.progress.cuts[self._seen :] if not cut[ON_COST]]
        cuts = np.vstack([self._cuts[:0], *found, *(self._group_cuts(costs) if costs else ())])
        rows, sides = self._as_rows(cuts)
        violated = sides - rows @ at.x > LP_TOLERANCE if at and self._is_priced else np.ones(len(cuts), bool)
        kept = violated | (np.arange(len(cuts)) < len(found))
        self._lp.add_rows(rows[kept], sides[kept])
        self._cuts, self._rows = np.vstack([self._cuts, cuts[kept]]), np.vstack([self._rows, rows[kept]])
        self._sides, self._idle = np.append(self._sides, sides[kept]), np.append(self._idle, 0 * sides[kept])
        self._seen = len(self.progress.cuts)
        return bool(violated.any())

    def minimum(self, centre: np.ndarray, radius: float) -> Minimum | None:
        """Within `radius` units of the point `centre`; None if nothing there is feasible."""
        middle, lower, upper = (
            point[self.free] / self.units for point in (centre, self.progress.lower, self.progress.upper)
        )
        reach = np.where(self.free == len(centre) - 1, np.inf, radius)  # λ follows the other entries
        low, high = np.maximum(lower, middle - reach), np.minimum(upper, middle + reach)
        rest = np.full(1 + self._count, np.inf if self._is_priced else 0)
        self._lp.set_bounds(np.append(low, -rest), np.append(high, rest))
        if self._lp.solve() != "optimal":
            return None
        x, multipliers = self._lp.solution()
        reduced = (self._cost - multipliers @ self._rows)[: len(middle)] / self._count
        boxed = ((low > lower) & (reduced > PRESSING) | (high < upper) & (reduced < -PRESSING)).any()
        return Minimum(self._cost @ x * self._money + self._offset, x, multipliers, boxed or not rest[0])

    def blend(self, at: Minimum) -> np.ndarray:
        """The cuts summed by their multipliers, in which τ and the groups cancel: a cut on the whole cost."""
        terms = at.multipliers @ self._cuts[:, 1 + self._count :] * self._money
        return as_cost_cut(self.instance, np.append(terms, 0))

    def _drop_idle(self, at: Minimum) -> None:
        self._idle = np.where(self._rows @ at.x - self._sides > SLACK, self._idle + 1, 0)
        kept = (self._idle <= MOST_IDLE) | ~self._cuts[:, : 1 + self._count].any(axis=1)
        self._lp.drop_rows(np.flatnonzero(~kept))
        self._cuts, self._rows, self._sides, self._idle = (
            part[kept] for part in (self._cuts, self._rows, self._sides, self._idle)
        )

    @property
    def _is_priced(self) -> bool:
        return bool(self._cuts[:, 1].any())

    def _as_rows(self, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table = cuts[:, 1 + self._count :] @ self._to_rows
        return np.hstack([-table[:, :-1], cuts[:, : 1 + self._count]]), table[:, -1]

    def _constraint(self, cut: np.ndarray) -> np.ndarray:
        space, terms = self.instance.space, cut[TERMS]
        if self.instance.outlook.projected:
            terms, on_features = np.split(terms.copy(), [len(space.first_cost)])
            terms[space.factors] += on_features.reshape(len(space.factors), -1) @ self._features
        return np.pad(terms, (1 + self._count, len(self._to_rows) - len(terms)))

    def _group_cuts(self, costs: Costs) -> np.ndarray:
        instance, space = self.instance, self.instance.space
        values, mass = costs.values[: instance.n], instance.forecast.probabilities
        if self._group is None:  # scenarios of like cost tend to share their kinks
            self._group = values.argsort(kind="stable").argsort() * self._count // instance.n
        tail = instance.risk.premium * instance.risk.tail(values, mass)
        weights = sp.csc_array(((mass + tail) / self._money, self._group, np.arange(instance.n + 1)))
        terms = np.zeros((self._count, len(self._to_rows)))
        for start in range(0, instance.n, CHUNK):
            part = slice(start, min(start + CHUNK, instance.n))
            duals, own = costs.duals(part), weights[:, part]
            on_moments = [
                side for slopes in duals @ space.T for side in (slopes, slopes * self._residuals[part])
            ]
            terms += np.hstack([own @ duals @ space.h, own @ np.hstack(on_moments)])
        return np.column_stack([np.bincount(self._group, tail) * self._count, np.eye(self._count), terms])
