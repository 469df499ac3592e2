"""Cuts carried from one solve to the next: at other covariates, or under nearly the same residuals.

A cut gives each scenario a dual vector and a risk weight. Any dual bounds any scenario's cost from below,
and the weights need only fit the probabilities. So the same choices make a valid cut for other residuals,
and a nearly tight one if few of them differ, as between two folds of leave-one-out.
"""

from collections import deque
from functools import partial
from weakref import ref

import numpy as np

from erd3ro.engine.cutting.evaluation import Evaluation
from erd3ro.engine.cutting.progress import Progress
from erd3ro.engine.instance.cuts import ON_COST, TERMS, as_cost_cut, residual_cut
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.recourse.sharing import warm_starts

MOST_CUTS = 24
MOST_FLOATS = 100_000  # in one cut's duals


class Recycler:
    """The latest evaluations' weighted duals, for one problem and one risk measure."""

    def __init__(self) -> None:
        self._duals: deque[np.ndarray] = deque(maxlen=MOST_CUTS)
        self._probabilities = np.empty(0)

    def join(self, progress: Progress) -> None:
        """Give a solve that is starting afresh the cuts that hold for it, and keep those that it finds."""
        instance = progress.instance
        if instance.outlook.projected or instance.n * len(instance.space.h) > MOST_FLOATS:
            return
        if not np.array_equal(self._probabilities, instance.forecast.probabilities):
            self._duals.clear()
            self._probabilities = instance.forecast.probabilities
        if not progress.evaluations:
            sums = (duals @ instance.residual_points[: instance.n] for duals in self._duals)
            progress.add_cuts([as_cost_cut(instance, residual_cut(instance, each)) for each in sums])
        progress.watch = partial(self._keep, instance)

    def _keep(self, instance: Instance, evaluation: Evaluation) -> None:
        if evaluation.costs is not None and not evaluation.exact:  # an exact one mostly repeats the last
            weights = instance.risk.weights(evaluation.costs.values[: instance.n], self._probabilities)
            self._duals.append(evaluation.costs.duals(slice(instance.n)).T * weights)


def carry_over(progress: Progress) -> None:
    """Give a solve the latest cuts of the problem's last one, if only the covariates have changed.

    The covariates move the forecast, which is a coordinate of the lifted space. So the cuts hold as they are.
    """
    instance, pooled = progress.instance, warm_starts(progress.instance.problem)
    forecast = instance.forecast
    if instance.outlook.projected or forecast.residuals.size > MOST_FLOATS:
        return
    arrays = forecast.residuals, forecast.probabilities, instance.outlook.entries
    question = ref(instance.problem), instance.risk, instance.ball.size, *(a.tobytes() for a in arrays)
    asked, moments, cuts, money = getattr(pooled, "last_solve", (None, (), [], 1.0))
    if asked == question and not np.array_equal(moments, instance.start_moments):
        latest = [cut for cut in cuts if cut[ON_COST]][-MOST_CUTS:]
        progress.add_cuts([np.append(cut[TERMS] * money, 1) for cut in latest])
    pooled.last_solve = question, instance.start_moments, progress.cuts, instance.money
