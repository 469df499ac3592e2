"""The vertices and the extreme rays of a small LP's dual, by Motzkin's double description method.

The dual {π ≥ 0 : Wᵀπ ≤ q} is the slice τ = 1 of a cone in (π, τ). Start from the edges of the orthant, and
cut by one column of W at a time. The work follows the number of vertices, however many bases each has.
"""

import numpy as np

ON_FACE = 1e-10  # of the terms of a sum: a smaller one is a rounded 0
MOST_ROWS = 60  # an LP with more has too many vertices to try
DETOUR = 2  # on the way, the cone may have this many times the edges that it may have in the end
CHUNK_FLOATS = 4_000_000


def dual_vertices(
    W: np.ndarray, q: np.ndarray, lower: np.ndarray, upper: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """For min q·w with W w ≥ rhs and bounds, whose numbers are near 1. None if there are more than `most`.

    The last entry of each is what the bounds of w add to its value.
    """
    if len(W) + (np.isfinite(lower) & np.isfinite(upper)).sum() > MOST_ROWS:
        return None
    edges = _edges(*_nonnegative_form(W, q, lower, upper), DETOUR * most + MOST_ROWS)
    if edges is None or not (finite := edges[:, -1] > 0).any():  # an empty dual is for the solve to report
        return None if edges is None else (np.zeros((1, len(W) + 1)), np.empty((0, len(W) + 1)))
    tables = []
    for duals, costs in ((edges[finite] / edges[finite, -1:], q), (edges[~finite], 0 * q)):
        duals = _distinct(duals[:, : len(W)])
        reduced = costs - duals @ W
        reduced[abs(reduced) <= ON_FACE * (abs(costs) + duals @ abs(W))] = 0
        resting = np.where(reduced > 0, lower, upper)
        tables.append(
            np.column_stack([duals, (reduced * np.where(np.isinf(resting), 0, resting)).sum(axis=1)])
        )
    return (tables[0], tables[1]) if len(tables[0]) <= most else None


def _edges(W: np.ndarray, q: np.ndarray, most: int) -> np.ndarray | None:
    """Of the cone {(π, τ) ≥ 0 : Wᵀπ ≤ τq}, a row each."""
    faces, edges = np.column_stack([W.T, -q]), np.eye(len(W) + 1)
    touches = edges == 0  # edges × the faces so far
    while len(faces):
        excess = edges @ faces.T
        excess[abs(excess) <= ON_FACE * (edges @ abs(faces).T)] = 0
        face = int(((excess > 0).sum(axis=0) * (excess < 0).sum(axis=0)).argmin())  # the fewest new edges
        excess, faces = excess[:, face], np.delete(faces, face, axis=0)
        outside, inside = _neighbours(touches, excess > 0, excess < 0, len(W) - 1)
        new = excess[outside, None] * edges[inside] - excess[inside, None] * edges[outside]
        edges = np.vstack([edges[excess <= 0], new / new.max(axis=1, keepdims=True)])
        touches = np.vstack([touches[excess <= 0], touches[outside] & touches[inside]])
        touches = np.column_stack([touches, np.append(excess[excess <= 0] == 0, np.ones(len(new), bool))])
        if len(edges) > most:
            return None
    return edges


def _neighbours(
    touches: np.ndarray, outside: np.ndarray, inside: np.ndarray, needed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of an outside and an inside edge that share `needed` faces, which no third edge all touches."""
    table, first, second = touches.astype(np.float32), np.flatnonzero(outside), np.flatnonzero(inside)
    i, j = (table[first] @ table[second].T >= needed).nonzero()
    first, second, alone = first[i], second[j], np.empty(len(i), dtype=bool)
    for start in range(0, len(i), step := CHUNK_FLOATS // (len(table) + 1)):
        part = slice(start, start + step)
        alone[part] = ((table[first[part]] * table[second[part]]) @ (1 - table).T == 0).sum(axis=1) == 2
    return first[alone], second[alone]


def _nonnegative_form(
    W: np.ndarray, q: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same LP in variables that are at least 0. One with two bounds gets a row for the second."""
    rises, falls = np.isfinite(lower) | np.isinf(upper), np.isinf(lower)
    W = np.vstack([W, -np.eye(len(q))[np.isfinite(lower) & np.isfinite(upper)]])
    return np.hstack([W[:, rises], -W[:, falls]]), np.append(q[rises], -q[falls])


def _distinct(rows: np.ndarray) -> np.ndarray:
    return rows[np.unique((rows / ON_FACE).round() + 0.0, axis=0, return_index=True)[1]]
