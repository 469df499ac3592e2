"""Each fitted regressor f(x, z) as constraints on z: equations (5.4) to (5.6) of the paper, and trees.

`embed(response, regions, seen)` returns the prediction as an expression in the decisions
`regions.z[seen]`. A new family registers here, and its `output_range` in `learning/responses/ranges.py`.
"""

from functools import singledispatch

import numpy as np

from erd3ro.engine.builders.regions import Balls, Regions
from erd3ro.engine.cutting.progress import INTERPOLATED
from erd3ro.learning.pieces import Pieces
from erd3ro.learning.responses import Affine, Forest, Network, Response, Stack, Window
from erd3ro.learning.responses.ranges import box_image, layer_ranges, output_range, pieces_range
from erd3ro.solvers.expression import Expression
from erd3ro.solvers.program import Program

LIGHTEST = 1e-4  # of the largest weight: the kernel's big-M rows would lose a lighter observation
UNEVEN_WEIGHTS = (
    "There is no certified bound: with several decisions, the solver cannot resolve kernel weights that "
    f"differ by more than {1 / LIGHTEST:,.0f} times. Drop the lightest rows, or use OwnPrice."
)


@singledispatch
def embed(response: Response, regions: Regions, seen: np.ndarray) -> Expression:
    return piece_constraints(response.pieces(regions.low[seen[0]], regions.high[seen[0]]), regions, seen[0])


def can_embed(response: Response, decisions: int) -> bool:
    """Whether there is a formulation, in this many decisions. With one, any pieces will do."""
    if isinstance(response, Stack):
        return all(can_embed(part, len(seen)) for part, seen in response.parts)
    return decisions == 1 or type(response) in embed.registry


@embed.register
def linear_constraints(response: Affine, regions: Regions, seen: np.ndarray) -> Expression:
    """f = B z + (A x + α), equation (5.4), which needs no variable of its own."""
    return response.slope @ regions.z[seen] + response.intercept


@embed.register
def kernel_constraints(response: Window, regions: Regions, seen: np.ndarray) -> Expression:
    """f = Σ inside_k y_k / Σ inside_k, equation (5.5), as  Σ inside_k (f - y_k) = 0  with  Σ inside_k ≥ 1.

    The binary inside_k says whether row k is within the bandwidth, and big-M rows give its product with f.
    """
    if response.weights.min() < LIGHTEST * response.weights.max():
        if len(seen) == 1:
            return embed.registry[object](response, regions, seen)
        regions.doubt = UNEVEN_WEIGHTS
    program = regions.program
    least, most = output_range(response, regions.low[seen], regions.high[seen])
    if len(seen) == 1:
        middles, half = response.intervals()
        rows = np.flatnonzero(half >= 0)
        entered = regions.past(seen[0], (middles - half)[rows], strictly=False)
        inside = entered - regions.past(seen[0], (middles + half)[rows], strictly=True)
    else:
        rows, inside = np.arange(len(response.reach)), _within_balls(response, regions, seen)
    program.at_least(inside.dot(1), 1)
    mean, weights = _named(program, None, least, most), response.weights[rows]
    for j, (low, high) in enumerate(zip(least, most, strict=True)):
        counted = program.variables(len(rows), 0, high - low, high - low, names="counted")  # inside·(f - low)
        program.at_least(inside * (high - low), counted)
        program.at_least(mean[j] - low, counted)
        program.at_least(counted, mean[j] - low - (1 - inside) * (high - low))
        program.equal(counted.dot(weights), inside.dot(weights * (response.outcomes[rows, j] - low)))
    return mean


@embed.register
def network_constraints(response: Network, regions: Regions, seen: np.ndarray) -> Expression:
    """f = W₂ max(W₁ (x, z) + b₁, 0) + b₂, equation (5.6), at any depth."""
    program, signal, low, high = regions.program, regions.z[seen], regions.low[seen], regions.high[seen]
    *hidden, (weights, bias) = response.layers
    if hidden and getattr(program.solver, "EMBEDS_NETWORKS", False):
        return _network_by_the_solver(response, regions, seen)
    for layer, reach in zip(hidden, layer_ranges(response, low, high), strict=False):
        signal, _ = relu(program, layer[0] @ signal + layer[1], *reach)
    return _named(program, weights @ signal + bias, *output_range(response, low, high))


def relu(
    program: Program, inputs: Expression, low: np.ndarray, high: np.ndarray
) -> tuple[Expression, Expression]:
    """max(input, 0) for inputs in [low, high], and the binaries `on` of those that can take either sign.

    input ≤ output ≤ input - low·(1 - on),   0 ≤ output ≤ high·on
    """
    unsure = np.flatnonzero((low < 0) & (high > 0))
    outputs = program.variables(len(unsure), 0, high[unsure], high[unsure], names="relu")
    on = program.binaries(len(unsure), "on")
    program.at_least(outputs, inputs[unsure])
    program.at_least(inputs[unsure] - (1 - on) * low[unsure], outputs)
    program.at_least(on * high[unsure], outputs)
    return inputs * (low >= 0) + outputs.scattered(unsure, len(low)), on


@embed.register
def forest_constraints(response: Forest, regions: Regions, seen: np.ndarray) -> Expression:
    """f = Σ leaf · value, with Σ leaf = 1 in each tree, and no weight on a leaf across a threshold from z.

    After Mišić, "Optimization of tree ensembles": a binary a threshold, and a weight a leaf.
    """
    program, total = regions.program, Expression.of(response.base)
    for tree in response.trees:
        leaves = program.variables(len(tree.values), 0, 1, names="leaf")
        program.equal(leaves.dot(1), 1)
        for lower, upper, i in zip(tree.lower.T, tree.upper.T, seen, strict=True):
            cuts = np.union1d(lower, upper)
            cuts = cuts[(regions.low[i] < cuts) & (cuts < regions.high[i])]
            past = regions.past(i, cuts, strictly=True)
            program.at_least(past, (lower >= cuts[:, None]) @ leaves)
            program.at_least(1 - past, (upper <= cuts[:, None]) @ leaves)
        total = total + tree.values.T @ leaves
    return _named(program, total, *output_range(response, regions.low[seen], regions.high[seen]))


@embed.register
def stack_constraints(response: Stack, regions: Regions, seen: np.ndarray) -> Expression:
    """f = (f₁, f₂, ...), a regressor for each outcome."""
    return Expression.stack([embed(part, regions, seen[own]) for part, own in response.parts])


def piece_constraints(pieces: Pieces, regions: Regions, i: int) -> Expression:
    """f = Σ chosen · intercept + share · slope, where share = chosen · z_i and one piece is chosen."""
    regions.doubt = regions.doubt if pieces.exact else INTERPOLATED
    program, left, right, single = regions.program, pieces.left, pieces.right, pieces.left == pieces.right
    # Where two pieces meet, the price goes to the left one, unless the right one is that price alone.
    touching = right[:-1] == left[1:]
    starts = regions.past(i, left, np.append(False, touching & ~single[1:]))
    chosen = starts - regions.past(i, right, np.append(~(touching & single[1:]), True))
    program.equal(chosen.dot(1), 1)
    value = pieces.intercept.T @ chosen
    if pieces.slope.any():
        share = program.variables(len(left), unit=max(abs(left[0]), abs(right[-1])), names="share")
        program.at_least(share, chosen * left)
        program.at_least(chosen * right, share)
        program.equal(share.dot(1), regions.z[i])
        value = value + pieces.slope.T @ share
    return _named(program, value, *pieces_range(pieces))


def table_constraints(points: np.ndarray, values: np.ndarray, regions: Regions) -> Expression:
    """(z, f) = Σ chosen · (point, value), for any function of a few discrete decisions."""
    chosen = regions.program.binaries(len(points), "listed")
    regions.program.equal(chosen.dot(1), 1)
    regions.program.equal(points.T @ chosen, regions.z)
    return _named(regions.program, values.T @ chosen, values.min(axis=0), values.max(axis=0))


def _named(program: Program, expression: Expression | None, low: np.ndarray, high: np.ndarray) -> Expression:
    """One bounded variable an entry, so that a product with it is a single term."""
    variables = program.variables(len(low), low, high, np.maximum(abs(low), abs(high)), names="forecast")
    if expression is not None:
        program.equal(variables, expression)
    return variables


def _network_by_the_solver(response: Network, regions: Regions, seen: np.ndarray) -> Expression:
    """gurobi-machinelearning writes the rows, between inputs and outputs that are scaled to about 1."""
    program, low, span = regions.program, regions.low[seen], (regions.high - regions.low)[seen]
    least, most = output_range(response, low, regions.high[seen])
    size = np.maximum(np.maximum(abs(least), abs(most)), np.finfo(float).tiny)
    inputs = program.variables(len(seen), 0, 1, names="network input")
    outputs = program.variables(len(size), least / size, most / size, names="network output")
    program.equal(regions.z[seen], inputs * span + low)
    (first, first_bias), *middle, (last, last_bias) = response.layers
    layers = [(first * span, first_bias + first @ low), *middle, (last / size[:, None], last_bias / size)]
    program.network(layers, inputs, outputs)
    return outputs * size


def _within_balls(response: Window, regions: Regions, seen: np.ndarray) -> Expression:
    """A binary for each row, which is 1 exactly when z is in the ball that is its window."""
    program, z, centres, transform = regions.program, regions.z[seen], response.centres, response.transform
    gram, inside = transform.T @ transform, program.binaries(len(centres), "inside")
    square = sum(program.times(z.dot(gram[i]), z[i]) for i in range(len(seen)))
    excess = (-2 * centres @ transform) @ z + square + ((centres**2).sum(axis=1) - response.reach)
    corners = box_image(transform, np.zeros(len(transform)), regions.low[seen], regions.high[seen])
    furthest = (np.maximum(abs(centres - corners[0]), abs(centres - corners[1])) ** 2).sum(axis=1)
    program.at_least((1 - inside) * np.maximum(furthest - response.reach, 0), excess)
    program.at_least(excess, inside * -response.reach)
    # Without the square these are linear, and keep z near the centre in the relaxation.
    for feature, middle, low, high in zip(transform, centres.T, *corners, strict=True):
        program.at_least(z.dot(feature), low + inside * np.maximum(middle - response.reach**0.5 - low, 0))
        program.at_least(high - inside * np.maximum(high - middle - response.reach**0.5, 0), z.dot(feature))
    apart = ((centres[:, None] - centres) ** 2).sum(axis=2) ** 0.5 > np.add.outer(*[response.reach**0.5] * 2)
    others = apart.sum(axis=1)
    program.at_least((1 - inside) * others, apart @ inside)
    regions.balls.append(Balls(transform @ np.eye(len(regions.low))[seen], centres, response.reach, inside))
    return inside
