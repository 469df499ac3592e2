"""The two stages' costs at a given decision, from the problem as the user wrote it."""

import numpy as np

from erd3ro.engine.recourse.bases import InfeasibleRecourse, UnboundedRecourse
from erd3ro.engine.recourse.blocks import Recourse
from erd3ro.problems.problem import TwoStageProblem

ALIKE = 1e3  # scenarios whose sizes differ by less than this factor can share an LP's tolerances


def first_stage_cost(problem: TwoStageProblem, z: np.ndarray) -> float:
    products = sum(coefficient * z[i] * z[j] for (i, j), coefficient in problem.c_zz.items())
    return float(problem.offset + problem.c @ z + products)


def right_hand_side(problem: TwoStageProblem, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[T(z), h(z)] above (0, 1), and the sizes of the terms that were summed for each entry."""
    rhs, sizes = np.zeros((2, len(problem.h) + 1, len(problem.uncertain_names) + 1))
    sparse, rhs[-1, -1] = problem.sparse, 1
    rhs[:-1, -1], sizes[:, -1] = problem.h, np.append(abs(problem.h), 1)
    terms = [(sparse.T.coords, sparse.T.data), ((sparse.h_z.row, -1), sparse.h_z.data * z[sparse.h_z.col])]
    terms += [(T.coords, z[i] * T.data) for i, T in sparse.T_z.items()]
    terms += [((h.coords[0], -1), z[i] * z[j] * h.data) for (i, j), h in sparse.h_zz.items()]
    for cells, values in terms:
        np.add.at(rhs, cells, values)
        np.add.at(sizes, cells, abs(values))
    return rhs, sizes


def recourse_costs(problem: TwoStageProblem, z: np.ndarray, scenarios: np.ndarray) -> np.ndarray:
    """H(z, y) for each row y of `scenarios`; infinite where the second stage has no optimum."""
    points = np.column_stack([scenarios, np.ones(len(scenarios))])
    recourse, (rhs, terms) = Recourse.for_call(problem, "scoring"), right_hand_side(problem, z)
    costs, sizes = np.empty(len(points)), abs(points[:, :-1]) @ terms[:, :-1].sum(axis=0)
    left = np.ones(len(points), dtype=bool)
    while left.any():  # beside a far larger scenario, a small one would be lost in rounding
        alike = left & ~(sizes < sizes[left].max() / ALIKE)
        costs[alike] = _costs_of_alike(recourse, rhs, terms, points[alike])
        left &= ~alike
    return costs


def _costs_of_alike(recourse: Recourse, rhs: np.ndarray, terms: np.ndarray, points: np.ndarray) -> np.ndarray:
    costs, left = np.full(len(points), np.inf), np.arange(len(points))
    while len(left):
        try:
            costs[left] = recourse.solve(rhs, points[left], lambda: terms @ abs(points).max(axis=0)).values
            break
        except InfeasibleRecourse as proof:  # one proof usually covers many scenarios
            violations = points[left] @ (proof.ray @ rhs)
            left = left[
                violations < violations[proof.index] / 2
                if violations[proof.index] > 0
                else left != left[proof.index]
            ]
        except UnboundedRecourse:
            costs[left] = -np.inf
            break
    return costs
