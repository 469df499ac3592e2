"""The Wasserstein ball (2.4): every distribution within a radius ξ of the scenarios.

The paper's algorithm takes order 1 and the ℓ1 norm. There the worst case has a multiplier λ, the price
that the adversary pays for a unit of distance, and the ball adds λ·ξ to the cost. Every other ball is
met by shifting the scenarios as the adversary would: see `engine/adversary/shifts.py`.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np

from erd3ro_core.risk import MeanCVaR

DUAL_NORMS = {1: np.inf, 2: 2, np.inf: 1}  # the keys are the orders and the norms that a ball can have


@dataclass(frozen=True, order=True)
class StandardErrors:
    """A radius that follows the decision: `multiple` times the norm of the forecast's standard errors.

    It is large where the history is thin, and so keeps the optimizer away from there.

    Parameters
    ----------
    multiple : float
        How many standard errors the radius is; at least 0. The norm is the ball's own.

    Examples
    --------
    >>> model = er.ResidualModel().fit(None, [2, 3, 4, 5, 6], [81, 69, 61, 49, 41])
    >>> solution = er.solve(er.pricing_newsvendor(2, (2, 9)), model, radius=er.StandardErrors(2))
    >>> bool(np.isclose(solution.radius, 2 * model.standard_error(None, solution.z[:1])[0]))
    True
    """

    multiple: float

    def __post_init__(self) -> None:
        if not (isinstance(self.multiple, Real) and 0 <= self.multiple < np.inf):
            raise ValueError(f"StandardErrors takes a finite number of at least 0, not {self.multiple!r}.")

    def __repr__(self) -> str:
        return f"StandardErrors({self.multiple:g})"


@dataclass(frozen=True, eq=False)
class Ball:
    """The radius is `size`, times the norm of the standard errors if it `follows_errors`.

    The distributions lie in the box from `lower` to `upper`, whose sides may be infinite.
    """

    size: float
    lower: np.ndarray
    upper: np.ndarray
    order: float = 1
    norm: float = 1
    follows_errors: bool = False

    def __post_init__(self) -> None:
        if not self.size:  # any multiple of 0 is a fixed radius
            object.__setattr__(self, "follows_errors", False)

    @property
    def shifts(self) -> bool:
        """Whether it is another ball than the paper's."""
        return self.size > 0 and (self.order != 1 or self.norm != 1 or self.follows_errors)

    @property
    def priced_radius(self) -> float:
        """The ξ of the objective's term λ·ξ."""
        return 0.0 if self.shifts else self.size

    @cached_property
    def confined(self) -> bool:
        """Whether the box can stop the adversary."""
        return self.size > 0 and bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def rays(self) -> np.ndarray:
        """The directions ±e_m in which mass can go without end, a row each."""
        eye = np.eye(len(self.lower))
        return np.concatenate([eye, -eye])[np.isinf(np.append(self.upper, self.lower)) & (self.size > 0)]

    def through_open_sides(self, directions: np.ndarray) -> np.ndarray:
        """The directions, less the entries that would meet a side of the box."""
        return directions * np.isinf(np.where(directions > 0, self.upper, self.lower))

    def least_multiplier(self, slopes: np.ndarray, risk: MeanCVaR) -> float:
        """The least λ of (4.4a), from the recourse cost's slope along each ray.

        Mass that is sent far out lands in the CVaR's tail, where it counts for more.
        """
        return (1 + risk.premium) * float(slopes.max(initial=0.0))

    def moves(self, entries: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Where the adversary may send these entries: each to a side of the box, or nowhere (NaN)."""
        sides = np.column_stack([self.lower, self.upper])[entries]
        options = ([np.nan, *pair[np.isfinite(pair)]] for pair in sides)
        return (
            np.array(list(itertools.product(*options))) if self.confined else np.full((1, len(sides)), np.nan)
        )

    @property
    def move_count(self) -> float:
        """How many `moves` there are, or 1e100 if that is fewer."""
        options = 1 + np.isfinite([self.lower, self.upper]).sum(axis=0)
        return float(min(math.prod(options.tolist()), 1e100)) if self.priced_radius else 1.0

    def dual_norm(self, slopes: np.ndarray) -> np.ndarray:
        """‖a‖* for each row a: the most that a·y can gain over a unit of distance."""
        return np.linalg.norm(slopes, DUAL_NORMS[self.norm], axis=-1)

    def steepest(self, slopes: np.ndarray) -> np.ndarray:
        """For each row a, the unit shift that gains it."""
        return _norm_and_gradient(slopes, DUAL_NORMS[self.norm])[1]

    def radius(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The radius and its gradient, where standard error j is the length of `terms[..., j, :]`.

        The radius is a norm of the terms, so gradient·terms is at most the radius at any other terms.
        """
        errors, along = _norm_and_gradient(terms, 2)
        length, shares = _norm_and_gradient(errors, self.norm)
        return self.size * length, self.size * shares[..., None] * along


def _norm_and_gradient(vectors: np.ndarray, norm: float) -> tuple[np.ndarray, np.ndarray]:
    """Of each vector along the last axis."""
    lengths = np.linalg.norm(vectors, norm, axis=-1)
    if norm == 2:
        return lengths, vectors / np.where(lengths > 0, lengths, 1)[..., None]
    largest = norm == 1 or np.arange(vectors.shape[-1]) == abs(vectors).argmax(axis=-1)[..., None]
    return lengths, np.sign(vectors) * largest
