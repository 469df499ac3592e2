"""Fitted regressors as constraints: equations (5.4) to (5.6) of the paper, and trees.

`embed(response, regions, seen)` returns the prediction as an expression in the decisions
`regions.z[seen]`, and `output_range(response, low, high)` bounds it. A new family registers both.
"""

from functools import singledispatch

import numpy as np

from erd3ro_core.builders.regions import Balls, Regions
from erd3ro_core.learning.pieces import Pieces
from erd3ro_core.learning.responses import Affine, Forest, Network, Response, Stack, Window
from erd3ro_core.solvers.expression import Expression
from erd3ro_core.solvers.program import Program

Range = tuple[np.ndarray, np.ndarray]


@singledispatch
def embed(response: Response, regions: Regions, seen: np.ndarray) -> Expression:
    return embed_pieces(response.pieces(regions.low[seen[0]], regions.high[seen[0]]), regions, seen[0])


@singledispatch
def output_range(response: Response, low: np.ndarray, high: np.ndarray) -> Range:
    return pieces_range(response.pieces(low[0], high[0]))


def can_embed(response: Response, decisions: int) -> bool:
    """Whether there is a formulation, in this many decisions. With one, any pieces will do."""
    if isinstance(response, Stack):
        return all(can_embed(part, len(seen)) for part, seen in response.parts)
    return decisions == 1 or type(response) in embed.registry


def relu(
    program: Program, inputs: Expression, low: np.ndarray, high: np.ndarray
) -> tuple[Expression, Expression]:
    """max(inputs, 0) for inputs in [low, high], and the binaries of those that can take either sign."""
    unsure = np.flatnonzero((low < 0) & (high > 0))
    outputs, on = program.variables(len(unsure), 0, high[unsure], high[unsure]), program.binaries(len(unsure))
    program.at_least(outputs, inputs[unsure])
    program.at_least(inputs[unsure] - (1 - on) * low[unsure], outputs)
    program.at_least(on * high[unsure], outputs)
    return inputs * (low >= 0) + outputs.scattered(unsure, len(low)), on


def _named(program: Program, expression: Expression | None, low: np.ndarray, high: np.ndarray) -> Expression:
    """One bounded variable an entry, so that a product with it is a single term."""
    variables = program.variables(len(low), low, high, np.maximum(abs(low), abs(high)))
    if expression is not None:
        program.equal(variables, expression)
    return variables


def _box_image(weights: np.ndarray, bias: np.ndarray, low: np.ndarray, high: np.ndarray) -> Range:
    centre, half = bias + weights @ (low + high) / 2, abs(weights) @ (high - low) / 2
    return centre - half, centre + half


@embed.register
def _affine(response: Affine, regions: Regions, seen: np.ndarray) -> Expression:
    return response.slope @ regions.z[seen] + response.intercept


@output_range.register
def _affine_range(response: Affine, low: np.ndarray, high: np.ndarray) -> Range:
    return _box_image(response.slope, response.intercept, low, high)


def _layer_ranges(response: Network, low: np.ndarray, high: np.ndarray) -> list[Range]:
    ranges = []
    for weights, bias in response.layers:
        ranges.append(_box_image(weights, bias, low, high))
        low, high = np.maximum(ranges[-1], 0)
    return ranges


@embed.register
def _network(response: Network, regions: Regions, seen: np.ndarray) -> Expression:
    program, signal, low, high = regions.program, regions.z[seen], regions.low[seen], regions.high[seen]
    least, most = output_range(response, low, high)
    *hidden, (weights, bias) = response.layers
    if hidden and getattr(program.solver, "EMBEDS_NETWORKS", False):
        span, size = high - low, np.maximum(np.maximum(abs(least), abs(most)), 1e-300)
        inputs, outputs = (
            program.variables(len(seen), 0, 1),
            program.variables(len(size), least / size, most / size),
        )
        program.equal(signal, inputs * span + low)
        first = hidden[0][0] * span, hidden[0][1] + hidden[0][0] @ low
        program.network([first, *hidden[1:], (weights / size[:, None], bias / size)], inputs, outputs)
        return outputs * size
    for layer, reach in zip(hidden, _layer_ranges(response, low, high), strict=False):
        signal, _ = relu(program, layer[0] @ signal + layer[1], *reach)
    return _named(program, weights @ signal + bias, least, most)


@output_range.register
def _network_range(response: Network, low: np.ndarray, high: np.ndarray) -> Range:
    if len(low) == 1 and low[0] < high[0]:
        return pieces_range(response.pieces(low[0], high[0]))
    return _layer_ranges(response, low, high)[-1]


@embed.register
def _forest(response: Forest, regions: Regions, seen: np.ndarray) -> Expression:
    """After Mišić, "Optimization of tree ensembles": a binary a threshold, and a weight a leaf."""
    program, total = regions.program, Expression.of(response.base)
    for tree in response.trees:
        leaves = program.variables(len(tree.values), 0, 1)
        program.equal(leaves.dot(1), 1)
        for lower, upper, i in zip(tree.lower.T, tree.upper.T, seen, strict=True):
            cuts = np.union1d(lower, upper)
            cuts = cuts[(regions.low[i] < cuts) & (cuts < regions.high[i])]
            past = regions.past(i, cuts, strictly=True)
            program.at_least(past, (lower >= cuts[:, None]) @ leaves)
            program.at_least(1 - past, (upper <= cuts[:, None]) @ leaves)
        total = total + tree.values.T @ leaves
    return _named(program, total, *output_range(response, regions.low[seen], regions.high[seen]))


@output_range.register
def _forest_range(response: Forest, low: np.ndarray, high: np.ndarray) -> Range:
    least, most = (
        sum((f(tree.values, axis=0) for tree in response.trees), response.base) for f in (np.min, np.max)
    )
    return least, most


@embed.register
def _window(response: Window, regions: Regions, seen: np.ndarray) -> Expression:
    """The big-M kernel: Σ inside · weight · (mean - outcome) = 0, with at least one row inside."""
    program = regions.program
    least, most = output_range(response, regions.low[seen], regions.high[seen])
    if len(seen) == 1:
        middles, half = response.intervals()
        rows = np.flatnonzero(half >= 0)
        inside = regions.past(seen[0], (middles - half)[rows], False) - regions.past(
            seen[0], (middles + half)[rows], True
        )
    else:
        rows, inside = np.arange(len(response.reach)), _within_balls(response, regions, seen)
    program.at_least(inside.dot(1), 1)
    mean, weights = _named(program, None, least, most), response.weights[rows]
    for j, (low, high) in enumerate(zip(least, most, strict=True)):
        counted = program.variables(len(rows), 0, high - low, high - low)  # inside · (mean - low)
        program.at_least(inside * (high - low), counted)
        program.at_least(mean[j] - low, counted)
        program.at_least(counted, mean[j] - low - (1 - inside) * (high - low))
        program.equal(counted.dot(weights), inside.dot(weights * (response.outcomes[rows, j] - low)))
    return mean


def _within_balls(response: Window, regions: Regions, seen: np.ndarray) -> Expression:
    program, z, centres, transform = regions.program, regions.z[seen], response.centres, response.transform
    gram, inside = transform.T @ transform, program.binaries(len(centres))
    square = sum(program.times(z.dot(gram[i]), z[i]) for i in range(len(seen)))
    excess = (-2 * centres @ transform) @ z + square + ((centres**2).sum(axis=1) - response.reach)
    corners = _box_image(transform, np.zeros(len(transform)), regions.low[seen], regions.high[seen])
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


@output_range.register
def _window_range(response: Window, low: np.ndarray, high: np.ndarray) -> Range:
    if len(low) == 1 and low[0] < high[0]:
        return pieces_range(response.pieces(low[0], high[0]))
    return response.outcomes.min(axis=0), response.outcomes.max(axis=0)


@embed.register
def _stack(response: Stack, regions: Regions, seen: np.ndarray) -> Expression:
    return Expression.stack([embed(part, regions, seen[own]) for part, own in response.parts])


@output_range.register
def _stack_range(response: Stack, low: np.ndarray, high: np.ndarray) -> Range:
    least, most = np.hstack([output_range(part, low[own], high[own]) for part, own in response.parts])
    return least, most


def embed_pieces(pieces: Pieces, regions: Regions, i: int) -> Expression:
    """Any piecewise affine function of the decision i, as a choice of one piece."""
    program, left, right, single = regions.program, pieces.left, pieces.right, pieces.left == pieces.right
    # Where two pieces meet, the price goes to the left one, unless the right one is that price alone.
    touching = right[:-1] == left[1:]
    starts = regions.past(i, left, np.append(False, touching & ~single[1:]))
    chosen = starts - regions.past(i, right, np.append(~(touching & single[1:]), True))
    program.equal(chosen.dot(1), 1)
    value = pieces.intercept.T @ chosen
    if pieces.slope.any():
        share = program.variables(len(left), unit=max(abs(left[0]), abs(right[-1])))  # chosen · z
        program.at_least(share, chosen * left)
        program.at_least(chosen * right, share)
        program.equal(share.dot(1), regions.z[i])
        value = value + pieces.slope.T @ share
    return _named(program, value, *pieces_range(pieces))


def pieces_range(pieces: Pieces) -> Range:
    ends = np.vstack([pieces.intercept + pieces.slope * end[:, None] for end in (pieces.left, pieces.right)])
    margin = 1e-12 * abs(ends).max(axis=0)
    return ends.min(axis=0) - margin, ends.max(axis=0) + margin


def embed_table(points: np.ndarray, values: np.ndarray, regions: Regions) -> Expression:
    """Any function of a few integer decisions, as a choice of one row in its table."""
    chosen = regions.program.binaries(len(points))
    regions.program.equal(chosen.dot(1), 1)
    regions.program.equal(points.T @ chosen, regions.z)
    return _named(regions.program, values.T @ chosen, values.min(axis=0), values.max(axis=0))
