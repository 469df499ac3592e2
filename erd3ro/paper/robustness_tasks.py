"""The tasks of "When robustness pays". They import no presentation, so a new label recomputes nothing."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import erd3ro as er
from erd3ro.learning import NoPrediction
from erd3ro.paper.case_study import REGRESSORS, CaseStudy, Setting
from erd3ro.paper.robustness_cases import SHOPS, Case, case_study, shop

SIZES, HISTORIES = (100, 200, 300, 400), 5  # Figure 1's
ORDERS = (1.0, np.inf)
NO_RADIUS, FIXED, TUNED, UNTUNED = "no radius", "fixed, tuned", "errors, tuned", "errors, untuned"


@dataclass(frozen=True)
class Design:
    """`radii` are the candidates in the case study, and `shop_radii` in the shop, whose demand is smaller.

    `multiples` are the candidate numbers of standard errors, and `multiple` is the one used without tuning.
    """

    default: Setting
    n: int
    radii: Sequence[float]
    shop_radii: Sequence[float]
    multiples: Sequence[float]
    multiple: float
    folds: int
    norm: float


def redraw_figure1(
    seed: int, setting: Setting, radius: float, order: float, norm: float
) -> list[dict[str, Any]]:
    """Figure 1 in the world of `seed`, with a fixed radius: a row of means for each regressor and size."""
    world, rows = CaseStudy.draw(seed), []
    for n, r, regressor in itertools.product(SIZES, range(HISTORIES), ("OLS", "kernel")):
        model = er.ResidualModel(REGRESSORS[regressor]()).fit(*world.history(n, (seed, r)))
        with suppress(NoPrediction):
            options: dict[str, Any] = {"order": order, "norm": norm, "risk": setting.risk}
            plain, robust = (
                _proved(
                    er.solve(world.problem((0, setting.price_cap)), model, setting.x, radius=size, **options)
                )
                for size in (0, radius)
            )
            costs = {
                "plain": world.out_of_sample_cost(plain, setting),
                "robust": world.out_of_sample_cost(robust, setting),
            }
            rows.append(
                {"regressor": regressor, "n": n, "price": plain[0], "robust price": robust[0]} | costs
            )
    best = world.true_optimum(setting)
    truth = {"network": seed, "true price": _proved(best)[0], "true optimum": best.cost}
    means = pd.DataFrame(rows).groupby(["regressor", "n"], as_index=False).mean()
    return [truth | row for row in means.to_dict("records")]


def compare_radii(name: str, seed: tuple[int, int], design: Design) -> list[dict[str, Any]]:
    """A row for each way to set the radius, on one history. No rows if the model predicts at no price."""
    case = shop(name, seed) if name in SHOPS else case_study(name, seed, design.n, design.default)
    if not _predicts(case):
        return []
    rows = []
    for rule, order, radius in _radii(case, design.shop_radii if name in SHOPS else design.radii, design):
        ball: dict[str, Any] = {"radius": radius or 0, "order": order, "norm": design.norm}
        solution = er.solve(case.problem(), case.model, case.x, risk=case.risk, **ball)
        rows.append(
            {
                "case": name,
                "replication": seed[1],
                "rule": rule,
                "order": order,
                "size": radius.multiple if isinstance(radius, er.StandardErrors) else radius,
                "promised": solution.cost,
                "cost": case.true_cost(_proved(solution)),
                "true optimum": case.true_optimum,
            }
        )
    return rows


def _radii(
    case: Case, fixed: Sequence[float], design: Design
) -> Iterator[tuple[str, float, float | er.StandardErrors | None]]:
    """Each rule and order, with its radius."""
    yield NO_RADIUS, 1.0, 0.0
    for order in ORDERS:
        yield FIXED, order, _tuned(case, fixed, order, design)
        yield TUNED, order, _tuned(case, [er.StandardErrors(k) for k in design.multiples], order, design)
        yield UNTUNED, order, er.StandardErrors(design.multiple)


def _tuned(
    case: Case, radii: Sequence[float | er.StandardErrors], order: float, design: Design
) -> float | er.StandardErrors | None:
    """By K-fold, which scores a decision with a model of other rows. None if no fold can be scored."""
    options: dict[str, Any] = {"order": order, "norm": design.norm, "risk": case.risk, "folds": design.folds}
    try:
        return er.tune_radius(
            case.problem(), case.model, case.x, radii=radii, rule="k-fold", **options
        ).radius
    except NoPrediction:
        return None


def _predicts(case: Case) -> bool:
    try:
        er.solve(case.problem(), case.model, case.x)
    except NoPrediction:
        return False
    return True


def _proved(solution: er.Solution) -> np.ndarray:
    if solution.status != "optimal" or solution.z is None:
        raise RuntimeError(f"A solve without a time limit ended as {solution.status}. {solution.message}")
    return solution.z
