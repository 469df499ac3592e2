"""Every method, on random problems written in awkward ways, against a plain model of the tidy problem.

For a longer run:  python tests/differential/test_differential.py FIRST_SEED COUNT [shelves]
"""

import itertools
import sys
from collections import Counter

import numpy as np
import pytest
from plain import least_cost
from random_cases import BANDWIDTH, REGRESSORS, RUNGS, SHELF_REWRITES, draw, draw_shelf, rewritten

import erd3ro as er

PAPERS_METHODS = ["extensive", "benders", "benders-single"]  # they take turns beside "auto"
ACCURACY = 1e-5  # of the cost, or of 1: the plain model has tolerances too
BATCHES, BATCH, SHELVES = 6, 40, 12
MOST_POINTS = 25  # of the grid of prices
MOST_UNPROVED = 0.2  # of a batch's solves: some rewrites go past what the solvers resolve, on purpose


def as_arguments(case):
    order, place = case.order_of_z, case.order_of_z.argsort()
    problem = er.TwoStageProblem(
        c=case.c[order], q=case.q, W=case.W, T=case.T, h=case.h, h_z=case.h_z[:, order],
        T_z={place[i]: T for i, T in case.T_z.items()},
        h_zz={(place[i], place[j]): v for (i, j), v in case.h_zz.items()},
        bounds=(case.lower[order], case.upper[order]), integrality=case.integer[order],
        constraints=(case.A[:, order], case.A_lower, case.A_upper),
        recourse_bounds=(case.w_lower, case.w_upper), influence=place[: case.prices],
    )  # fmt: skip
    if case.laddered:
        problem = problem.among(dict.fromkeys(place[: case.prices], RUNGS))
    regressor = er.KernelRegression(BANDWIDTH) if case.regressor == "kernel" else REGRESSORS[case.regressor]
    model = er.ResidualModel(
        er.OwnPrice(regressor) if case.own_prices else regressor,
        np.multiply(case.support, case.y_unit),
        projection_only=not case.confined,
    )
    model.fit(case.X, case.Z if case.prices else None, case.Y * case.y_unit)
    ball = {"radius": case.radius * case.y_unit, "order": case.order, "norm": case.norm}
    return {
        "problem": problem,
        "model": model,
        "x": case.x,
        "risk": er.MeanCVaR(case.weight, case.level),
        **ball,
    }


def nearby(prices, case, rng):
    """Other prices, from near to far, which a wrong bound would exceed."""
    moved = (prices + rng.normal(size=(6, len(prices))) * np.geomspace(0.01, 3, 6)[:, None]).clip(1, 9)
    return np.take(RUNGS, abs(moved[-3:, :, None] - RUNGS).argmin(axis=2)) if case.laddered else moved


def outcomes(seed, shelf=False):
    """How each method ended on this seed's case. Anything untrue fails an assertion."""
    rng = np.random.default_rng(seed)
    case = draw_shelf(rng) if shelf else draw(rng)
    twin, rewrites = rewritten(case, rng, SHELF_REWRITES) if shelf else rewritten(case, rng)
    grid = RUNGS if case.laddered else np.linspace(1, 9, {1: 3, 2: 2, 3: 2}.get(case.prices, 0))
    points = np.array([*itertools.product(grid, repeat=case.prices)])
    best = min(least_cost(case, prices) for prices in rng.permutation(points)[:MOST_POINTS])
    arguments, found, ended = as_arguments(twin), {}, []
    papers_ball = (case.order, case.norm) == (1, 1) or not case.radius
    for method in (
        ["auto", PAPERS_METHODS[seed % 3]] if papers_ball and not (shelf and seed % 4) else ["auto"]
    ):
        label = f"seed {seed}, {method}, {case.regressor}, {rewrites}"
        try:
            found[label] = solution = er.solve(**arguments, method=method, time_limit=3)
        except ValueError as error:
            assert best == np.inf and ("infinite" in str(error) or "no prediction" in str(error)), (
                f"{label}: {error}"
            )
            ended.append("refused")
            continue
        ended.append(solution.status)
        assert solution.status != "unbounded", label
        if solution.z is not None:
            z = (solution.z[twin.order_of_z.argsort()] * twin.z_units)[: len(case.c)]
            assert ((case.lower - 1e-9 <= z) & (z <= case.upper + 1e-9)).all() and not (
                z[case.integer] % 1
            ).any(), label
            assert not case.laddered or set(z[: case.prices]) <= set(RUNGS), label
            true = least_cost(case, z[: case.prices], z[case.prices :])
            assert solution.cost / twin.money == pytest.approx(true, ACCURACY, ACCURACY), label
            best = min(best, true, least_cost(case, z[: case.prices]) if method == "auto" else true)
            for prices in nearby(z[: case.prices], case, rng) if shelf and method == "auto" else ():
                best = min(best, least_cost(case, prices))
    for label, solution in found.items():
        assert solution.bound / twin.money <= best + ACCURACY * max(abs(best), 1), (
            f"{label}: {solution}, not {best}"
        )
        assert solution.status != "optimal" or solution.gap <= 1e-6, label
    return ended


@pytest.mark.parametrize("batch", range(BATCHES))
def test_no_method_says_anything_untrue(batch):
    ended = Counter(status for seed in range(batch * BATCH, (batch + 1) * BATCH) for status in outcomes(seed))
    assert ended["approximate"] + ended["time_limit"] <= MOST_UNPROVED * ended.total()


def test_no_shelf_is_priced_untruly():
    ended = Counter(status for seed in range(SHELVES) for status in outcomes(seed, shelf=True))
    assert ended["optimal"] >= ended.total() / 2  # CVaR with whole units, for one, may outlast the time limit


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3])
    totals = Counter()
    for seed in range(first, first + count):
        try:
            totals.update(outcomes(seed, shelf="shelves" in sys.argv))
        except Exception as error:
            totals["cases that failed"] += 1
            print(f"seed {seed}: {type(error).__name__}: {' '.join(str(error).split())[:400]}", flush=True)
        if (seed + 1 - first) % 100 == 0 or seed + 1 == first + count:
            print(f"after {seed + 1 - first} cases: {dict(totals)}", flush=True)
