"""The lifted method with one price: exact, and without branching.

At a fixed price the problem is convex, and cutting planes solve it. Their multipliers blend the cuts
into one in which the other decisions cancel, and which is therefore a lower bound at *every* price:
a quadratic on each piece of the forecast. The lowest point of all such bounds so far is both the
global bound and the next price to try.
"""

import numpy as np

from erd3ro.engine.cutting.cutting_planes import Certificate, CuttingPlanes
from erd3ro.engine.cutting.progress import Progress, Unbounded
from erd3ro.engine.lifted.coupling import Coupling
from erd3ro.engine.lifted.envelope import FAR, lowest
from erd3ro.engine.lifted.price_path import PricePath
from erd3ro.engine.lifted.trust_region import TrustRegion, suits_trust_region
from erd3ro.learning.pieces import Pieces

HORIZON = 1e4  # times the last breakpoint or the typical price: a cost still falling there is unbounded
FURTHEST = 1e7  # times the typical price: as far as floating point can follow the cost
STRIDE = 10.0  # a price goes at most this many times as far out as any before it
EDGE = 1e-9  # prices this close, relatively, are one
HAIR, SMALL_PRICE = 1e-10, 1e-3  # at a jump predict() may take either side, so a price stays this far inside
SHARE = 0.1  # of the open gap, to which each price is solved
MOST_REPEATS = 5  # of one price, each solved more closely, before rounding is held to blame


def solve_one_price(progress: Progress, price: int, pieces: Pieces) -> None:
    follow(progress, PricePath(progress.instance, price, pieces))


def follow(progress: Progress, path: PricePath) -> None:
    walk = _Walk(progress, path)
    while walk.repeats < MOST_REPEATS:
        proof = walk.solve_at_price()
        if proof.bound == -np.inf:
            return
        walk.bound_every_price(proof)
        progress.record(walk.lowest_bound())
        if progress.closed:
            return
        walk.go_to_lowest(feasible=proof.bound < np.inf)


class _Walk:
    """The price `t` that is being tried, in its typical unit and on its `piece`, and the bounds so far."""

    def __init__(self, progress: Progress, path: PricePath) -> None:
        self.progress, self.path, self.point = progress, path, progress.start.copy()
        coupled = (progress.lower < progress.upper)[path.free[path.coupled]].any()
        stabilised = not coupled and suits_trust_region(progress, path.free)
        self.planes = (TrustRegion if stabilised else CuttingPlanes)(progress, path.free)
        self.envelope = path.envelope()
        self.coupling = Coupling(progress, path) if coupled else None
        self.t = self.point[path.price] / path.unit
        self.piece = self._nearest_piece()
        self.repeats, self.furthest = 0, max(abs(self.t), 1.0)
        self.at_horizon = self.improved = False
        self.dropped = np.inf  # the least bound on the segments that are no longer kept

    def solve_at_price(self) -> Certificate:
        progress, path, before = self.progress, self.path, self.progress.cost
        left, right = path.pieces.left[self.piece], path.pieces.right[self.piece]
        hair = min(HAIR, progress.tol / 100) * max(abs(self.t), SMALL_PRICE) * path.unit
        hair = min(hair, (right - left) / 2)
        self.point[path.price] = price = min(max(self.t * path.unit, left + hair), right - hair)
        self.t, share = price / path.unit, 0 if self.at_horizon else SHARE / (1 + self.repeats) ** 4
        self.planes.hold(self.point, path.moments_at(self.piece, price))
        cutoff = np.inf if self.coupling else progress.cost
        proof = self.planes.minimize(lambda cost: progress.accuracy(cost, share), cutoff)
        self.improved = progress.cost < before
        return self.planes.firmer(proof, path.coupled) if self.coupling else proof

    def bound_every_price(self, proof: Certificate) -> None:
        """Raise the envelope by the blended cut. A proof of infeasibility rules prices out instead."""
        envelope, cut = self.envelope, self.planes.blend(proof).sum(axis=0)
        if self.coupling:
            if self.repeats:
                self.coupling.narrow(envelope)
            self.coupling.tighten(envelope, self.t, cut, proof)
        else:
            polynomials = self.path.polynomials(cut[None], envelope, np.array([self.t]))[0]
            bound = polynomials[0] + (polynomials[1:].T @ proof.scaled_point).T
            envelope.raise_to(bound) if proof.bound < np.inf else envelope.exclude(bound)
        if self.at_horizon and self.repeats:
            self._give_up_beyond()

    def lowest_bound(self) -> float:
        self.values, self.places = lowest(self.envelope.quadratics, self.envelope.left, self.envelope.right)
        value = self.values.min(initial=self.dropped)
        return value * self.progress.instance.money if value > -(FAR**0.5) else -np.inf

    def go_to_lowest(self, feasible: bool) -> None:
        envelope, segment = self.envelope, int(self.values.argmin())
        piece = int(envelope.piece[segment])
        target = self._within_stride(float(self.places[segment]), piece)
        margin = EDGE * max(abs(target), 1)
        if not feasible:  # on the very edge of what is feasible, rounding decides
            middle = (envelope.left[segment] + envelope.right[segment]) / 2
            target += min(max(middle - target, -margin), margin)
        self.repeats = self.repeats + 1 if piece == self.piece and abs(target - self.t) <= 2 * margin else 0
        self.t, self.piece = target, piece
        hopeless = self.values > self.progress.cost / self.progress.instance.money
        self.dropped = self.values[hopeless].min(initial=self.dropped)
        envelope.keep(~hopeless)
        if self.path.refine(piece, envelope):
            self.piece, self.repeats = self._nearest_piece(), 0

    def _nearest_piece(self) -> int:
        return int(np.maximum(self.path.left - self.t, self.t - self.path.right).argmin())

    def _within_stride(self, target: float, piece: int) -> float:
        """Go far out only step by step, and judge at the horizon whether the cost falls without end."""
        progress, path = self.progress, self.path
        endless = abs(target) > FURTHEST and np.isinf(
            (progress.upper if target > 0 else progress.lower)[path.price]
        )
        if self.at_horizon and endless and target * self.t > 0 and self.improved:
            raise Unbounded(path.price)
        self.furthest = max(self.furthest, abs(self.t))
        reach = min(STRIDE * self.furthest, FURTHEST if endless else np.inf)
        target = min(max(min(max(target, -reach), reach), path.left[piece]), path.right[piece])
        last_breakpoint = min(abs(path.left[piece]), abs(path.right[piece])) % FAR
        self.at_horizon = endless and abs(target) >= min(HORIZON * max(last_breakpoint, 1), FURTHEST)
        return target

    def _give_up_beyond(self) -> None:
        """The cost has stopped falling, but nothing proves that it never will again."""
        envelope, price = self.envelope, self.path.price
        envelope.split_at(self.t)
        envelope.keep((envelope.left + envelope.right) / 2 / self.t <= 1)
        self.progress.doubt = (
            f"There is no certified bound: values of {self.progress.instance.problem.names[price]} beyond "
            f"{self.point[price]:.0e} could not be ruled out. The cost is true. Give it a finite bound."
        )
