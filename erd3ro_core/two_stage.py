"""The two-stage problem, equations (4.1) and (4.2).

    min over z in Z of   c·z + the worst expectation of H(z, Y)                   (4.1)
    H(z, y) = min over ω of  q·ω   subject to   W ω ≥ T(z) y + h(z)               (4.2)

z is the first-stage decision, y the uncertain outcome, and ω the second-stage decision, or recourse.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from erd3ro_core.backends import Model


class OutsideThePaper(ValueError):
    """The input breaks one of the paper's assumptions, which the message names."""

    def __str__(self) -> str:
        return f"{self.args[0]} The library covers more than the paper does: see `erd3ro.solve`."


@dataclass(frozen=True, eq=False)
class TwoStage:
    """The NumPy arrays of (4.1) and (4.2). The second stage has M rows."""

    c: np.ndarray  # (d_z,)
    lower: np.ndarray  # (d_z,), and Z is the box lower ≤ z ≤ upper ...
    upper: np.ndarray
    q: np.ndarray  # (d_ω,)
    W: np.ndarray  # (M, d_ω)
    nonnegative: np.ndarray  # (d_ω,), true where ω ≥ 0. The paper counts such signs among the rows of W.
    T_0: np.ndarray  # (M, d_y), and T(z) = T_0 + T_z @ z
    T_z: np.ndarray  # (M, d_y, d_z)
    h_0: np.ndarray  # (M,), and h(z) = h_0 + h_z @ z
    h_z: np.ndarray  # (M, d_z)
    A: np.ndarray | None = None  # ... cut by the rows A z ≥ b, if there are any
    b: np.ndarray | None = None

    def __post_init__(self) -> None:
        if not (np.isfinite([self.lower, self.upper]).all() and np.all(self.lower <= self.upper)):
            raise OutsideThePaper("Z must be compact and not empty: give finite bounds, with lower ≤ upper.")
        M, d_y, d_z, d_omega = len(self.W), self.d_y, len(self.c), len(self.q)
        shapes: dict[str, tuple] = {"c": (d_z,), "lower": (d_z,), "q": (d_omega,), "W": (M, d_omega)}
        shapes |= {"T_0": (M, d_y), "T_z": (M, d_y, d_z), "h_0": (M,), "h_z": (M, d_z)}
        if self.A is not None or self.b is not None:
            shapes |= {"b": np.shape(self.b)[:1], "A": (*np.shape(self.b), d_z)}  # type: ignore[arg-type]
        for name, shape in shapes.items():
            array = getattr(self, name)
            if not (isinstance(array, np.ndarray) and array.shape == shape and np.isfinite(array).all()):
                raise ValueError(f"{name} must be a NumPy array of finite numbers, with shape {shape}.")

    @property
    def d_y(self) -> int:
        return np.shape(self.T_0)[-1]

    def T(self, z: np.ndarray) -> np.ndarray:
        """T(z), where z holds numbers or a solver's variables."""
        return _affine(self.T_0, self.T_z, z)

    def h(self, z: np.ndarray) -> np.ndarray:
        """h(z), where z holds numbers or a solver's variables."""
        return _affine(self.h_0, self.h_z, z)

    def recourse_variables(self, model: Model, size: np.ndarray) -> np.ndarray:
        """A new copy of ω, whose entries have about this size."""
        return model.variables(len(self.q), lower=np.where(self.nonnegative, 0, -np.inf), size=size)

    def recourse_sizes(self, y: np.ndarray) -> np.ndarray:
        """For the solver's scaling: roughly how large ω must be to meet a row, at outcomes of the sizes y."""
        z = np.maximum(abs(self.lower), abs(self.upper))
        right_side = (abs(self.T_0) + abs(self.T_z) @ z) @ y + abs(self.h_0) + abs(self.h_z) @ z
        needed = np.ma.divide(np.ma.masked_equal(right_side, 0)[:, None], abs(self.W))
        return needed.min(axis=0).filled(1)

    def second_stages(self, z: np.ndarray, scenarios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H(z, y) and the best dual π, for each row y of `scenarios`."""
        right_sides = scenarios @ self.T(z).T + self.h(z)
        duals = self.best_duals(right_sides)
        return (duals * right_sides).sum(axis=1), duals

    def best_duals(self, right_sides: np.ndarray) -> np.ndarray:
        """For each row r of `right_sides`, the π ≥ 0 with Wᵀπ = q that maximises π·r.

        This is the dual of (4.2). At r = T(z) y + h(z), its optimum π·r is H(z, y). Where ω has a sign, the
        equation is Wᵀπ ≤ q. The programs are stacked into one, which is quicker than a call for each.
        """
        count, signed = len(right_sides), np.asarray(self.nonnegative, dtype=bool)
        unit = _typical(self.q)  # the LP solver's tolerances, too, are made for numbers near 1
        stacked = [
            (sp.kron(sp.eye_array(count), self.W.T[rows]), np.tile(self.q[rows] / unit, count))
            for rows in (signed, ~signed)
        ]
        dual = linprog(-right_sides.ravel() / _typical(right_sides), *stacked[0], *stacked[1])
        if dual.status == 2:  # there is no π
            raise OutsideThePaper("Assumption 'sufficiently expensive recourse' fails: (4.2) is unbounded.")
        if not dual.success:
            raise OutsideThePaper("Assumption 'relatively complete recourse' fails: (4.2) can be infeasible.")
        return unit * dual.x.reshape(count, -1)


def _typical(numbers: np.ndarray) -> float:
    return 2 ** np.median(np.log2(abs(numbers[numbers != 0]))).round() if numbers.any() else 1


def _affine(constant: np.ndarray, slopes: np.ndarray, z: np.ndarray) -> np.ndarray:
    """constant + slopes @ z, leaving out the zero terms, which a solver's expressions would carry along."""
    z = np.asarray(z)
    total = constant.astype(np.result_type(z, float))
    for *entry, i in np.argwhere(slopes):
        total[*entry] += slopes[*entry, i] * z[i]
    return total
