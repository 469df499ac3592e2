"""Parts of a problem that nothing ties together. Under the mean and at radius 0, they are solved apart."""

import time
from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

from erd3ro.engine.cutting.progress import GRACE_SECONDS
from erd3ro.engine.instance.alignment import align
from erd3ro.engine.recourse.blocks import components
from erd3ro.engine.recourse.costs import first_stage_cost, recourse_costs
from erd3ro.learning.forecast import Forecast
from erd3ro.learning.separation import forecast_of, reactions
from erd3ro.problems.problem import TwoStageProblem
from erd3ro.solution import Solution, shown_as_one
from erd3ro.solvers.program import FINEST_GAP

SAME_COST = 1e-7  # of the parts' costs: the whole may differ from their sum by this much
SHORTEST_TURN = 0.25  # seconds: most parts end well within it, and one that is cut short costs more time
WORST_FIRST = ("infeasible", "unbounded", "time_limit", "approximate", "optimal")
LATE = "Time ran out after {} of the problem's {} separate parts, so there is no decision. Raise time_limit."
CANCELLED = "The parts' costs cancel, so that the gap stays open. The cost is true. Try a larger tol."


class Part(NamedTuple):
    """Masks of the decisions, the uncertain entries, the rows of W, its columns, and the constraints."""

    z: np.ndarray
    y: np.ndarray
    rows: np.ndarray
    w: np.ndarray
    limits: np.ndarray


def solve_apart(
    problem: TwoStageProblem,
    forecast: Forecast,
    solve: Callable,
    tol: float,
    started: float,
    deadline: float,
    say: Callable[[str], None],
) -> Solution | None:
    """The parts' solutions as one, at its cost in the whole problem. None if there is no such solution."""
    if len(problem.influence) < 2 or (links := reactions(forecast)) is None:
        return None
    driving, entries = align(problem, forecast)
    if len(parts := _find_parts(problem, entries[links[0]], driving[links[1]])) < 2:
        return None

    def solved(k: int, tol: float, waiting: int) -> Solution:
        if (left := deadline - time.perf_counter()) < -GRACE_SECONDS:
            return Solution("time_limit", None, np.inf, -np.inf, "lifted", 0, LATE.format(k, len(parts)))
        say(f"Separate part {k + 1} of {len(parts)}")
        own = _restricted(problem, parts[k], driving, entries, parts[0])
        own_forecast = forecast_of(forecast, parts[k].y[entries], parts[k].z[driving])
        return solve(own, own_forecast, tol=tol, time_limit=max(left / waiting, SHORTEST_TURN))[0]

    found = _solve_each(solved, len(parts), tol)
    whole = min(found, key=lambda s: (s.status != "infeasible", s.cost < np.inf, WORST_FIRST.index(s.status)))
    if whole.z is not None:
        z = np.empty(len(problem.c))
        for part, solution in zip(parts, found, strict=True):
            z[part.z] = solution.z
        scenarios = forecast.scenarios(z[driving])[:, entries.argsort()]
        cost = first_stage_cost(problem, z) + float(
            forecast.probabilities @ recourse_costs(problem, z, scenarios)
        )
        if not abs(cost - sum(s.cost for s in found)) <= SAME_COST * sum(abs(s.cost) for s in found):
            return None
        whole = _judged(replace(whole, z=z, cost=cost, bound=min(sum(s.bound for s in found), cost)), tol)
    elif whole.status != "infeasible":
        whole = replace(whole, bound=-np.inf)
    return shown_as_one(whole, found, problem, time.perf_counter() - started)


def _solve_each(solved: Callable[[int, float, int], Solution], count: int, tol: float) -> list[Solution]:
    """Every part, and then again more finely if need be: gains and losses cancel, but gaps do not."""
    found = [solved(k, tol, count - k) for k in range(count)]
    cost, size = sum(s.cost for s in found), sum(abs(s.cost) for s in found)
    if size < np.inf and cost - sum(s.bound for s in found) > tol * abs(cost):
        finer = max(tol * abs(cost) / (size or 1) / 2, FINEST_GAP)
        again = [k for k, s in enumerate(found) if s.gap > finer and s.status != "approximate"]
        for done, k in enumerate(again):
            found[k] = min(found[k], solved(k, finer, len(again) - done), key=lambda s: s.gap)
    return found


def _judged(whole: Solution, tol: float) -> Solution:
    """The whole's own gap decides, whatever the parts' were."""
    if whole.gap <= tol:
        return replace(whole, status="optimal", message="")
    return replace(whole, status="approximate", message=CANCELLED) if whole.status == "optimal" else whole


def _find_parts(problem: TwoStageProblem, reacting: np.ndarray, driving: np.ndarray) -> list[Part]:
    """The connected parts that hold an influencing decision. The first also takes whatever is left."""
    sparse, W = problem.sparse, problem.W.tocoo()
    sizes = [len(problem.c), sparse.T.shape[1], *W.shape, len(problem.A_lower)]
    ends = np.cumsum(sizes)[:-1]
    _, y, row, w, limit = np.split(np.arange(sum(sizes)), ends)  # the nodes of a graph
    # Each term of a right-hand side: its row, and its one or two factors.
    terms = [
        (sparse.T.row, y[sparse.T.col], y[sparse.T.col]),
        (sparse.h_z.row, sparse.h_z.col, sparse.h_z.col),
    ]
    terms += [(T.row, i, y[T.col]) for i, T in sparse.T_z.items()]
    terms += [(h.coords[0], *pair) for pair, h in sparse.h_zz.items()]
    at, one, other = np.hstack([np.broadcast_arrays(*term) for term in terms])
    # A row that only sets a free variable adds its terms to the cost, so each part can take its own.
    alone = (np.bincount(W.row)[W.row] == 1) & (np.bincount(W.col)[W.col] == 1)
    free = (np.isinf(problem.w_lower) & np.isinf(problem.w_upper))[W.col] & (problem.q[W.col] * W.data >= 0)
    ties = ~np.isin(at, W.row[alone & free])
    links: list[tuple] = [
        (one, other),
        (row[at[ties]], one[ties]),
        (row[W.row], w[W.col]),
        (y[reacting], driving),
    ]
    links += [(limit[sparse.A.row], sparse.A.col), tuple(np.array([*problem.c_zz], int).reshape(-1, 2).T)]
    labels = components(sum(sizes), *np.hstack(links))
    served = one[np.isin(at, W.row)]
    kept = np.intersect1d(labels[list(problem.influence)], np.intersect1d(labels[y], labels[served]))
    labels[~np.isin(labels, kept)] = kept.min(initial=len(labels))
    parts = [Part(*np.split(labels == label, ends)) for label in kept]
    for part, label in zip(parts, kept, strict=True):
        part.rows[at[labels[one] == label]] = True
        part.w[W.col[part.rows[W.row]]] = True
    return parts


def _restricted(
    problem: TwoStageProblem, part: Part, driving: np.ndarray, entries: np.ndarray, first: Part
) -> TwoStageProblem:
    """In the model's order. The `first` part has the offset, and the constants of rows that are shared."""
    (z, _, rows, w, limits), y, sparse = part, entries[part.y[entries]], problem.sparse
    name = {i: problem.names[i] for i in np.flatnonzero(z).tolist()}
    return TwoStageProblem(
        c=problem.c[z],
        c_zz={(name[i], name[j]): value for (i, j), value in problem.c_zz.items() if z[i]},
        offset=problem.offset * (part is first),
        q=problem.q[w],
        W=problem.W[rows][:, w],
        T=sparse.T.tocsr()[rows][:, y],
        T_z={name[i]: T.tocsr()[rows][:, y] for i, T in sparse.T_z.items() if z[i]},
        h=(problem.h * (~first.rows | (part is first)))[rows],
        h_z=sparse.h_z.tocsr()[rows][:, z],
        h_zz={(name[i], name[j]): problem.h_zz[i, j][rows] for i, j in sparse.h_zz if z[i]},
        bounds=(problem.lower[z], problem.upper[z]),
        constraints=LinearConstraint(
            problem.A[limits][:, z], problem.A_lower[limits], problem.A_upper[limits]
        ),
        integrality=problem.integer[z],
        influence=[name[i] for i in (driving if len(driving) else problem.influence) if z[i]],
        recourse_bounds=(problem.w_lower[w], problem.w_upper[w]),
        names=[*name.values()],
        recourse_names=[*compress(problem.recourse_names, w)],
        row_names=[*compress(problem.row_names, rows)],
        constraint_names=[*compress(problem.constraint_names, limits)],
    ).among({name[i]: rungs for i, rungs in problem.ladders.items() if z[i]})
