"""What a wrong choice of model would cost.

Two models can predict past sales equally well and still put the best price far apart: a straight line and a
constant elasticity differ most at the ends of the prices seen. Validation cannot settle that, so the model is
taken whose decision loses least if one of the others is right.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from erd3ro.analysis.comparison import compare
from erd3ro.learning.model import ResidualModel
from erd3ro.problems.problem import TwoStageProblem

SERIOUS = 0.15  # of the best profit. A smaller loss is no reason to overrule the validation
CLEARLY = 0.05  # of the best profit: how much less another decision must lose


@dataclass(frozen=True)
class Disagreement:
    """Models that the data cannot tell apart, with each one's price and its decision's largest loss."""

    chosen: str
    prices: pd.Series
    losses: pd.Series  # as a share of the best profit under the model that is taken for right


def weigh(
    problem: TwoStageProblem, models: Mapping[str, ResidualModel], x: np.ndarray | None, **options: Any
) -> Disagreement | None:
    """None, unless the choice matters. The first model is the validation's, and `options` are `compare`'s."""
    comparison, first = compare(problem, models, x, **options), next(iter(models))
    names = [name for name in models if name in (first, comparison.best, *comparison.tied)]
    table = comparison.table.loc[names]
    profits = -table[[f"cost under {name}" for name in names]].to_numpy(float)  # decisions by models
    best = profits.diagonal()
    if not np.isfinite(profits).all() or best.min() <= 0:
        return None
    losses = pd.Series((1 - profits / best).max(axis=1), names)
    risky = losses > max(SERIOUS, losses.min() + CLEARLY)
    if not risky.any():
        return None
    chosen = str(losses.idxmin()) if risky[first] else first
    prices = pd.Series({name: comparison.solutions[name].decisions.iloc[0] for name in names})
    return Disagreement(chosen, prices, losses)
