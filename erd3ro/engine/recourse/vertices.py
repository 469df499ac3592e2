"""The vertices and the extreme rays of a small LP's dual, by pivoting from each to its neighbours."""

import numpy as np

from erd3ro.solvers.highs import WarmLp

PERTURBATION = 1e-7  # of the costs, at random, so that each vertex has one basis
PIVOT = 1e-9  # a smaller entry is a rounded 0
MOST_ROWS = 60  # an LP with more has too many vertices to try


def dual_vertices(
    W: np.ndarray, q: np.ndarray, lower: np.ndarray, upper: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """For min q·w with W w ≥ rhs and bounds, whose numbers are near 1. None if there are more than `most`."""
    height = len(W)
    W, q = _nonnegative_form(W, q, lower, upper)
    if len(W) > MOST_ROWS:
        return None
    # The dual is  faces @ π ≤ limits,  and a basis is the faces that meet in a vertex.
    faces, limits = np.vstack([W.T, -np.eye(len(W))]), np.append(q, np.zeros(len(W)))
    nudged = limits + np.append(np.random.default_rng(0).uniform(1, 2, len(q)), 0 * W[:, 0]) * PERTURBATION
    lp = WarmLp(nudged[: len(q)], np.zeros(len(q)), np.full(len(q), np.inf), tolerance=PIVOT)
    lp.add_rows(W, np.zeros(len(W)))
    if lp.solve() != "optimal":  # the dual is empty, which the solve itself will report
        return np.zeros((1, height)), np.empty((0, height))
    basic, loose = lp.basis()
    pending, vertices, rays = [frozenset([*basic.tolist(), *(len(q) + loose).tolist()])], [], []
    seen = set(pending)
    while pending:
        basis = sorted(pending.pop())
        inverse = np.linalg.inv(faces[basis])
        vertices.append(inverse @ limits[basis])
        rates, room = -faces @ inverse, nudged - faces @ (inverse @ nudged[basis])
        steps = np.divide(room[:, None], rates, out=np.full(rates.shape, np.inf), where=rates > PIVOT)
        for edge, entering in enumerate(steps.argmin(axis=0).tolist()):
            if steps[entering, edge] == np.inf:
                rays.append(-inverse[:, edge] / abs(inverse[:, edge]).max())
            elif (neighbour := frozenset([*basis[:edge], entering, *basis[edge + 1 :]])) not in seen:
                seen.add(neighbour)
                pending.append(neighbour)
        if len(seen) > most:
            return None
    return _distinct(np.array(vertices)[:, :height]), _distinct(np.reshape(rays, (-1, len(W)))[:, :height])


def _nonnegative_form(
    W: np.ndarray, q: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same LP in variables that are at least 0. One with two bounds gets a row for the second."""
    rises, falls = np.isfinite(lower) | np.isinf(upper), np.isinf(lower)
    W = np.vstack([W, -np.eye(len(q))[np.isfinite(lower) & np.isfinite(upper)]])
    return np.hstack([W[:, rises], -W[:, falls]]), np.append(q[rises], -q[falls])


def _distinct(rows: np.ndarray) -> np.ndarray:
    return rows[np.unique((rows / PIVOT).round() + 0.0, axis=0, return_index=True)[1]]
