"""The lifted method with one price: exact, and without branching.

At a fixed price the problem is convex, and cutting planes solve it. Their multipliers blend the cuts
into one in which the other decisions cancel, and which is therefore a lower bound at *every* price:
a quadratic on each piece of the forecast. The lowest point of all such bounds so far is both the
global bound and the next price to try.
"""

import numpy as np

from erd3ro_core.instance.planes import CuttingPlanes
from erd3ro_core.instance.progress import Search, Unbounded
from erd3ro_core.learning.pieces import Pieces
from erd3ro_core.lifted.coupling import Coupling
from erd3ro_core.lifted.envelope import FAR, lowest
from erd3ro_core.lifted.price_path import PricePath

HORIZON = 1e4  # times the last breakpoint or the typical price: a cost still falling there is unbounded
FURTHEST = 1e7  # times the typical price: as far as floating point can follow the cost
STRIDE = 10.0  # a price goes at most this many times as far out as any before it
EDGE = 1e-9  # prices this close, relatively, are one
SHARE = 0.1  # of the open gap, to which each price is solved


def solve_one_price(search: Search, price: int, pieces: Pieces) -> None:
    instance, money = search.instance, search.instance.money
    path = PricePath(instance, price, pieces)
    envelope, planes = path.envelope(), CuttingPlanes(search, path.free)
    coupling = (
        Coupling(search, path) if (search.lower < search.upper)[path.free[path.coupled]].any() else None
    )
    point = search.start.copy()
    t = point[price] / path.unit
    piece = int(np.maximum(path.left - t, t - path.right).argmin())
    furthest, repeats, final = max(abs(t), 1.0), 0, False
    dropped = np.inf  # the least bound on the segments that are no longer kept

    def accuracy(cost: float) -> float:
        return search.accuracy(cost, 0 if final else SHARE / (1 + repeats) ** 4)

    while repeats < 5:
        # At a jump predict() may take either side, so stay a hair inside the piece.
        left, right = pieces.left[piece], pieces.right[piece]
        hair = min(min(1e-10, search.tol / 100) * max(abs(t), 1e-3) * path.unit, (right - left) / 2)
        point[price] = min(max(t * path.unit, left + hair), right - hair)
        t, before = point[price] / path.unit, search.cost
        planes.hold(point, path.moments(piece, t))
        proof = planes.minimize(accuracy, np.inf if coupling else search.cost)
        if coupling:
            proof = planes.firmer(proof, path.coupled)
        if proof.bound == -np.inf:
            return
        used = proof.multipliers.nonzero()[0]
        cut = proof.multipliers[used] @ np.array([search.cuts[k] for k in used])
        if proof.bound < np.inf:
            cut[1 + instance.multiplier] += search.radius / money
        if coupling:
            if repeats:
                coupling.narrow(envelope)
            coupling.tighten(envelope, t, cut, proof)
        else:
            polynomials = path.polynomials(cut[None], envelope)[0]
            bound = polynomials[0] + (polynomials[1:].T @ proof.scaled_point).T
            envelope.raise_to(bound) if proof.bound < np.inf else envelope.exclude(bound - [1e-11, 0, 0])

        if final and repeats:  # the cost has stopped falling, but nothing proves that it never will again
            envelope.split_at(t)
            envelope.keep((envelope.left + envelope.right) / 2 / t <= 1)
            search.doubt = (
                f"There is no certified bound: values of {instance.problem.names[price]} beyond "
                f"{point[price]:.0e} could not be ruled out. The cost is true. Give it a finite bound."
            )
        values, places = lowest(envelope.quadratics, envelope.left, envelope.right)
        search.record(_as_cost(values.min(initial=dropped), money))
        if search.closed:
            return
        segment = int(values.argmin())
        target, following = float(places[segment]), int(envelope.piece[segment])
        endless = abs(target) > FURTHEST and np.isinf((search.upper if target > 0 else search.lower)[price])
        if final and endless and target * t > 0 and search.cost < before:
            raise Unbounded(price)
        furthest = max(furthest, abs(t))
        reach = min(STRIDE * furthest, FURTHEST if endless else np.inf)
        target = min(max(min(max(target, -reach), reach), path.left[following]), path.right[following])
        inner_end = min(abs(path.left[following]), abs(path.right[following])) % FAR
        final = endless and abs(target) >= min(HORIZON * max(inner_end, 1), FURTHEST)
        margin = EDGE * max(abs(target), 1)
        if proof.bound == np.inf:  # on the very edge of what is feasible, rounding decides
            middle = (envelope.left[segment] + envelope.right[segment]) / 2
            target += min(max(middle - target, -margin), margin)
        repeats = repeats + 1 if following == piece and abs(target - t) <= 2 * margin else 0
        t, piece = target, following
        hopeless = values > search.cost / money
        dropped = values[hopeless].min(initial=dropped)
        envelope.keep(~hopeless)


def _as_cost(value: float, money: float) -> float:
    return value * money if value > -(FAR**0.5) else -np.inf
