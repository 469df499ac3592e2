"""A good decision, and cuts around it, before the first master problem, which costs far more than they do."""

import numpy as np
from scipy.stats import qmc

from erd3ro.engine.cutting.cutting_planes import CuttingPlanes
from erd3ro.engine.cutting.progress import Progress
from erd3ro.engine.instance.nonconvexity import pivots

POINTS_A_PIVOT = 8
STEPS = (1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64)  # of each pivot's range
ROUGHLY = 1e-2  # the relative accuracy at the spread points; it tightens with the steps


def scout(progress: Progress, planes: CuttingPlanes) -> None:
    """Try points spread over the pivots' box, then step from the best along each pivot in turn."""
    instance, held = progress.instance, pivots(progress.instance)
    low, high = progress.lower[held], progress.upper[held]

    def visit(positions: np.ndarray, accuracy: float) -> None:
        points = np.tile(progress.best.point if progress.best else instance.start, (len(positions), 1))
        points[:, held] = positions.clip(low, high)
        points = instance.domain.nearest(points)
        for point, moments in zip(points, instance.outlook.predict(points[:, instance.driving]), strict=True):
            if not np.isnan(moments[0]):
                planes.hold(point, moments)
                planes.minimize(lambda cost: accuracy * abs(cost) + progress.slack(cost), progress.cost)

    if held:
        visit(low + qmc.Halton(len(held), seed=0).random(POINTS_A_PIVOT * len(held)) * (high - low), ROUGHLY)
    for step in STEPS:
        for move in np.diag(step * (high - low)):
            if progress.best:
                visit(progress.best.point[held] + [move, -move], step**2 / 10)
