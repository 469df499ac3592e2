"""Read a problem's matrices as a row of products, if they are one.

A product has one price p, one stock s and one demand y, and its cost has one kink, where the stock runs out:

    fixed(p) + on_demand(p)·y + on_stock(p)·s + on_shortage(p)·max(y - per_unit·s - on_hand, 0)

`fixed` is quadratic in p, and the other three are linear. Lost sales, salvage and rush orders have this form.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from erd3ro.engine.recourse.blocks import components
from erd3ro.problems.problem import TwoStageProblem

# A product's terms are 1, p, p², y, p·y, s and p·s, in this order.
FIXED, DEMAND, STOCK, TERMS = slice(0, 3), slice(3, 5), slice(5, 7), 7
MOST_BASES = 500  # of one block of the second stage, which are all tried
ROUNDING = 1e-12


class NoShelf(Exception):
    """The problem is not a row of such products."""


@dataclass(frozen=True, eq=False)
class Products:
    """Each array has a column for each product, in the order of the model's outcomes."""

    price: np.ndarray  # positions in z
    stock: np.ndarray
    first_stage: np.ndarray  # the coefficient of each term
    second_stage: np.ndarray
    on_shortage: np.ndarray  # the coefficients of 1 and p
    per_unit: np.ndarray  # the demand that a unit of stock meets
    on_hand: np.ndarray  # the demand that is met without any stock


def read_products(
    problem: TwoStageProblem, entries: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> Products:
    """`entries` is the position in y of each of the model's outcomes; `lower` and `upper` bound z.

    The second stage's cost is the largest value of its dual vertices. A block with one vertex adds linear
    terms, and a block with two adds a kink as well.
    """
    count, outcome = len(entries), entries.argsort()
    rows, one, other, y, values = _right_hand_sides(problem)
    y = np.where(y < 0, -1, outcome[y])
    first_vertices, steps, constants, kink_constants = _dual_vertices(problem)
    price, stock = _pair_up(problem, steps, rows, one, other, y)
    _require(np.isfinite([lower[price], upper[price], lower[stock]]).all())

    owner, role = np.full((2, len(problem.c) + 1), -1)  # the last entry stands for "no decision"
    owner[price] = owner[stock] = np.arange(count)
    role[price], role[stock] = 0, 1
    sides = sp.csr_array(
        (values, (rows, _cells(owner, role, one, other, y))), (len(problem.h), count * TERMS)
    )
    second = (first_vertices @ sides).reshape(count, TERMS).T.copy()
    second[0, 0] += constants + first_vertices @ problem.h
    whose, kinks = _by_product(
        (steps @ sides).multiply(abs(steps @ sides) > ROUNDING * (abs(steps) @ abs(sides)))
    )
    levels, sizes = kink_constants + steps @ problem.h, abs(kink_constants) + abs(steps) @ abs(problem.h)
    kinks[0] += levels * (abs(levels) > ROUNDING * sizes)  # terms that cancel leave rounding behind

    # max(x, 0) = x + max(-x, 0) turns a cost of leftovers into a cost of shortage.
    ends = np.array([lower[price], upper[price]])[:, whose]
    leftovers = (kinks[3] + kinks[4] * ends).sum(axis=0) < 0
    np.add.at(second.T, whose[leftovers], kinks.T[leftovers])
    kinks[:, leftovers] *= -1
    _require((kinks[3] + kinks[4] * ends >= -ROUNDING * abs(kinks[3])).all())
    on_shortage, per_unit, on_hand = _as_shortage(kinks, whose, count)
    first = _first_stage(problem, owner, role)
    return Products(price, stock, first, second, on_shortage, per_unit, on_hand)


def _require(holds: bool | np.bool_) -> None:
    if not holds:
        raise NoShelf


def _right_hand_sides(problem: TwoStageProblem) -> tuple[np.ndarray, ...]:
    """Each term of T(z) y + h(z) that varies: its row, two decisions and an entry of y (or -1), its value."""
    sparse = problem.sparse
    terms = [(sparse.T.row, -1, -1, sparse.T.col, sparse.T.data)]
    terms += [(sparse.h_z.row, sparse.h_z.col, -1, -1, sparse.h_z.data)]
    terms += [(T.row, i, -1, T.col, T.data) for i, T in sparse.T_z.items()]
    terms += [(h.coords[0], i, j, -1, h.data) for (i, j), h in sparse.h_zz.items()]
    table = np.hstack([np.broadcast_arrays(*term) for term in terms])
    return (*table[:-1].astype(int), table[-1])


def _dual_vertices(problem: TwoStageProblem) -> tuple[np.ndarray, sp.csr_array, float, np.ndarray]:
    """Each block's first vertex, all in one vector; for each block with two, the step to its second; and
    what the bounds of w add to the value of each."""
    W, height = problem.W, len(problem.h)
    entries = W.tocoo()
    labels = components(height + len(problem.q), entries.row, height + entries.col)
    order = labels.argsort(kind="stable")
    first, constants, steps = np.zeros(height), 0.0, []
    known: dict[bytes, np.ndarray] = {}
    for block in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        rows, columns = block[block < height], block[block >= height] - height
        _require(len(columns) > 0 and math.comb(len(block), len(columns)) <= MOST_BASES)
        matrix = np.zeros((len(rows), len(columns)))
        for dense, row in zip(matrix, rows, strict=True):
            own = slice(W.indptr[row], W.indptr[row + 1])
            dense[columns.searchsorted(W.indices[own])] = W.data[own]
        data = np.vstack([matrix, problem.q[columns], problem.w_lower[columns], problem.w_upper[columns]])
        if (key := bytes([len(columns) % 256]) + data.tobytes()) not in known:
            known[key] = _vertices_of(matrix, *data[-3:])
        vertices = known[key]
        _require(1 <= len(vertices) <= 2)
        first[rows], constants = vertices[0, :-1], constants + vertices[0, -1]
        steps += [(rows, step) for step in vertices[1:] - vertices[0]]
    _require(bool(steps))
    starts = np.cumsum([0, *(len(rows) for rows, _ in steps)])
    values, places = np.hstack([step[:-1] for _, step in steps]), np.hstack([rows for rows, _ in steps])
    table = sp.csr_array((values, places, starts), (len(steps), height))
    return first, table, constants, np.array([step[-1] for _, step in steps])


def _vertices_of(W: np.ndarray, q: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Of one block's dual, a row each: the multipliers of its rows, then the value of its bounds."""
    eye, sides = np.eye(len(q)), np.append(lower, -upper)
    rows, sides = np.vstack([W, np.vstack([eye, -eye])[np.isfinite(sides)]]), sides[np.isfinite(sides)]
    _require(math.comb(len(rows), len(q)) <= MOST_BASES)
    lengths, vertices = np.linalg.norm(rows, axis=1), {}
    for basis in map(list, itertools.combinations(range(len(rows)), len(q))):
        if np.linalg.matrix_rank(rows[basis] / lengths[basis, None]) == len(q):
            dual = np.zeros(len(rows))
            dual[basis] = np.linalg.solve(rows[basis].T, q)
            dual[abs(dual) * lengths <= ROUNDING * abs(q[q != 0]).min(initial=np.inf) * q.any()] = 0
            if (dual >= 0).all():
                vertices[(dual > 0).tobytes()] = np.append(dual[: len(W)], dual[len(W) :] @ sides)
    return np.array([*vertices.values()])


def _pair_up(
    problem: TwoStageProblem,
    steps: sp.csr_array,
    rows: np.ndarray,
    one: np.ndarray,
    other: np.ndarray,
    y: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each demand's price, which multiplies it, and its stock, which shares a kink with it."""
    size, count = len(problem.c), len(problem.uncertain_names)
    kink = np.full(len(problem.h), -1)
    kink[steps.indices] = np.repeat(np.arange(steps.shape[0]), np.diff(steps.indptr))
    demand = np.full(steps.shape[0] + 1, -1)
    demand[kink[rows[y >= 0]]] = y[y >= 0]
    demand[-1] = -1
    price, stock = np.full((2, count), -1)
    revenue = (one >= 0) & (y >= 0)
    price[y[revenue]] = one[revenue]
    for decision in one, other:
        stocked = (decision >= 0) & ~np.isin(decision, price) & (demand[kink[rows]] >= 0)
        stock[demand[kink[rows[stocked]]]] = decision[stocked]
    _require(np.array_equal(np.sort(np.append(price, stock)), np.arange(size)))
    return price, stock


def _cells(
    owner: np.ndarray, role: np.ndarray, one: np.ndarray, other: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """For each term, TERMS × its product + its place among that product's terms."""
    owners = np.array([owner[one], owner[other], y])
    product = owners.max(axis=0)
    prices, stocks = ((role[one] == each) * 1 + (role[other] == each) for each in (0, 1))
    _require(((owners == product) | (owners < 0)).all() and (stocks + (y >= 0) <= 1).all())
    return TERMS * product + prices + DEMAND.start * (y >= 0) + STOCK.start * stocks


def _by_product(kinks: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The product that each kink belongs to, and its coefficients on that product's terms."""
    kinks.eliminate_zeros()
    entries = kinks.tocoo()
    whose, table = np.full(kinks.shape[0], -1), np.zeros((TERMS, kinks.shape[0]))
    whose[entries.row], table[entries.col % TERMS, entries.row] = entries.col // TERMS, entries.data
    _require((whose >= 0).all() and (whose[entries.row] == entries.col // TERMS).all())
    return whose, table


def _as_shortage(kinks: np.ndarray, whose: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Each kink must be a multiple of y - per_unit·s - on_hand, the same for all the kinks of a product."""
    summed = np.zeros((TERMS, count))
    np.add.at(summed.T, whose, kinks.T)
    rate = summed[DEMAND]
    _require(rate.any(axis=0).all())
    per_unit, on_hand = (
        -(rate * part).sum(axis=0) / (rate**2).sum(axis=0) for part in (summed[STOCK], summed[:2])
    )
    own = kinks[DEMAND]
    rebuilt = np.vstack([-on_hand[whose] * own, 0 * whose, own, -per_unit[whose] * own])
    _require(np.allclose(rebuilt, kinks, ROUNDING, 0) and (per_unit > 0).all())
    return rate, per_unit, on_hand


def _first_stage(problem: TwoStageProblem, owner: np.ndarray, role: np.ndarray) -> np.ndarray:
    size, pairs = len(problem.c), np.array([*problem.c_zz], dtype=int).reshape(-1, 2)
    one, other = np.append(np.arange(size), pairs[:, 0]), np.append(np.full(size, -1), pairs[:, 1])
    cells = _cells(owner, role, one, other, np.full(len(one), -1))
    table = np.bincount(cells, np.append(problem.c, [*problem.c_zz.values()]), size // 2 * TERMS)
    table[0] += problem.offset
    return table.reshape(-1, TERMS).T
