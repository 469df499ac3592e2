"""Many small blocks of the second stage, solved together from lists of their duals' vertices."""

import numpy as np

from erd3ro.engine.recourse.bases import CHUNK_FLOATS, ROUNDING, InfeasibleRecourse

MOST_VERTICES = 16


class Batch:
    """Blocks of one height. Each costs the most that any vertex gives, unless a ray rules it out."""

    def __init__(self, listed: list[tuple[np.ndarray, ...]]) -> None:
        self._vertices, self._rays = (
            np.array([np.resize(own, (max(map(len, tables)), own.shape[1])) for own in tables])
            for tables in zip(*listed, strict=True)
        )

    def solve(self, rhs: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each block and point, the optimum; then a table of duals, and the row of each in it."""
        count, width, height = self._vertices.shape
        values, choice = np.empty((count, len(points))), np.empty((count, len(points)), dtype=np.intp)
        lines, walls, sizes = self._vertices @ rhs, self._rays @ rhs, abs(self._rays) @ abs(rhs)
        for start in range(0, len(points), step := CHUNK_FLOATS // (count * width) + 1):
            part = slice(start, start + step)
            excess = walls @ points[part].T - ROUNDING * sizes @ abs(points[part]).T
            if excess.max(initial=0) > 0:
                block, ray, _ = np.unravel_index(excess.argmax(), excess.shape)
                proof = np.zeros((count, height))
                proof[block] = self._rays[block, ray]
                raise InfeasibleRecourse(proof, int((points @ walls[block, ray]).argmax()))
            scores = lines @ points[part].T
            values[:, part], choice[:, part] = scores.max(axis=1), scores.argmax(axis=1)
        return values, self._vertices.reshape(-1, height), choice + width * np.arange(count)[:, None]
