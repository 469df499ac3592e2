"""A good decision, and cuts around it, before the first master problem, which costs far more than they do."""

import numpy as np
from scipy.stats import qmc

from erd3ro_core.instance.planes import CuttingPlanes
from erd3ro_core.instance.progress import Search
from erd3ro_core.instance.shape import pivots

POINTS_A_PIVOT = 8
STEPS = (1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64)  # of each pivot's range


def scout(search: Search, planes: CuttingPlanes) -> None:
    """Try points spread over the pivots' box, then step from the best along each pivot in turn."""
    instance, held = search.instance, pivots(search.instance)
    low, high = search.lower[held], search.upper[held]

    def visit(positions: np.ndarray, accuracy: float) -> None:
        points = np.tile(search.best.point if search.best else instance.start, (len(positions), 1))
        points[:, held] = np.where(instance.problem.integer[held], positions.round(), positions).clip(
            low, high
        )
        for point, moments in zip(
            points, instance.forecast.moments(points[:, instance.driving]), strict=True
        ):
            if not np.isnan(moments[0]):
                planes.hold(point, moments)
                planes.minimize(lambda cost: accuracy * abs(cost) + search.slack(cost), search.cost)

    if held:
        visit(low + qmc.Halton(len(held), seed=0).random(POINTS_A_PIVOT * len(held)) * (high - low), 1e-2)
    for step in STEPS:
        for move in np.diag(step * (high - low)):
            if search.best:
                visit(search.best.point[held] + [move, -move], step**2 / 10)
