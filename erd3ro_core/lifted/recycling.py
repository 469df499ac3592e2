"""Cuts carried from one solve to the next, between models that have nearly the same residuals.

A cut gives each scenario a dual vector and a risk weight. Any dual bounds any scenario's cost from below,
and the weights need only fit the probabilities. So the same choices make a valid cut for other residuals,
and a nearly tight one if few of them differ, as between two folds of leave-one-out.
"""

from collections import deque

import numpy as np

from erd3ro_core.instance.evaluation import Evaluation, summed_cut
from erd3ro_core.instance.instance import Instance

MOST_CUTS = 24
MOST_FLOATS = 100_000  # in one cut's duals


class Recycler:
    """The latest evaluations' weighted duals, for one problem and one risk measure."""

    def __init__(self) -> None:
        self._duals: deque[np.ndarray] = deque(maxlen=MOST_CUTS)
        self._probabilities = np.empty(0)

    def cuts(self, instance: Instance) -> list[np.ndarray]:
        """Turn to this instance, and return the cuts that hold for it."""
        if instance.projected or not np.array_equal(self._probabilities, instance.forecast.probabilities):
            self._duals.clear()
            self._probabilities = instance.forecast.probabilities
        points = instance.residual_points[: instance.n]
        cuts = [summed_cut(instance, duals @ points) for duals in self._duals]
        for cut in cuts:
            cut[: len(instance.first_cost)] += instance.first_cost
            cut[-1] = 1
        return cuts

    def keep(self, instance: Instance, evaluation: Evaluation) -> None:
        if evaluation.costs is None or instance.projected or instance.n * len(instance.h) > MOST_FLOATS:
            return
        weights = instance.risk._weights(evaluation.costs.values[: instance.n], self._probabilities)
        self._duals.append(evaluation.costs.duals(slice(instance.n)).T * weights)
