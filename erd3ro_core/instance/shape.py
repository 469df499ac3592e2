"""What makes an instance nonconvex, which decides how it can be solved."""

import itertools

import numpy as np
from sklearn.multioutput import MultiOutputRegressor

from erd3ro_core.builders.regressors import can_embed
from erd3ro_core.instance.instance import Instance
from erd3ro_core.learning.pieces import Pieces
from erd3ro_core.learning.responses import Affine, Opaque

MOST_MODEL_ENTRIES = 5e6
MOST_INTEGER_PRICES, MOST_TABLE_ROWS = 100_000, 4096
# Cutting planes are slow in many dimensions, and the extensive form is slow with many scenarios.
MANY_DECISIONS, MOST_EXTENSIVE_ENTRIES = 16, 1e6


def pivots(instance: Instance) -> list[int]:
    """Few decisions that leave a linear program once they are held."""
    held = set(instance.driving.tolist())
    pairs = [set(pair) for pair in instance.pairs.tolist()]
    while pairs := [pair for pair in pairs if not pair & held]:
        held.add(
            max(
                set.union(*pairs),
                key=lambda i: (sum(i in pair for pair in pairs), i in instance.problem.influence, -i),
            )
        )
    return sorted(held)


def is_convex(instance: Instance) -> bool:
    """Whether the cost is convex in z, as it is with a linear model in which revenue is concave."""
    if instance.projected or instance.forecast.scale_varies or not isinstance(instance.response, Affine):
        return False
    size, units = len(instance.units), instance.units
    rows = np.vstack([instance.h, instance.first_cost])[:, size + 1 :]
    for row in np.flatnonzero(rows.any(axis=1) | np.append(instance.T[1:].any(axis=(0, 2)), False)):
        form = np.zeros((size, size))
        form[instance.pairs[:, 0], instance.pairs[:, 1]] = rows[row]
        if row < len(instance.h):
            form[np.ix_(instance.factors[1:] - 1, instance.driving)] += (
                instance.T[1:, row] @ instance.response.slope
            )
        curvatures = np.linalg.eigvalsh((form + form.T) * units * units[:, None])
        if curvatures[0] < -1e-13 * abs(curvatures).max():
            return False
    return True


def integer_grid(instance: Instance, most: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Every value of the influencing decisions that has a forecast, and the forecasts, if they are few."""
    low, high = instance.lower[instance.driving], instance.upper[instance.driving]
    if (
        not (instance.problem.integer[instance.driving] | (low == high)).all()
        or np.prod(high - low + 1) > most
    ):
        return None
    points = np.array(
        list(itertools.product(*(np.arange(a, b + 0.5) for a, b in zip(low, high, strict=True))))
    )
    moments = instance.forecast.moments(points)
    known = ~np.isnan(moments).any(axis=1)
    if not known.any():
        instance.forecast.scenarios(points[0])  # raises NoPrediction, with its advice
    return points[known], moments[known]


def price_pieces(instance: Instance, price: int) -> Pieces | None:
    """The forecast along one decision. An integer one gets a piece a value, if there are not too many."""
    low, high = instance.lower[price], instance.upper[price]
    if not instance.problem.integer[price]:
        return instance.pieces if len(instance.driving) else instance.forecast.pieces(low, high)
    if not len(instance.driving) or (table := integer_grid(instance, MOST_INTEGER_PRICES)) is None:
        return None
    return Pieces.steps(table[0][:, 0], table[0][:, 0], table[1])


def suits_extensive_form(instance: Instance) -> bool:
    """Whether the problem is linear, and one call of HiGHS likely to be quicker than the lifted method."""
    small = instance.n * len(instance.moves) * instance.problem.W.nnz <= MOST_EXTENSIVE_ENTRIES
    return small and len(instance.problem.c) >= MANY_DECISIONS and not pivots(instance)


def check_embeddable(instance: Instance, lower: np.ndarray, upper: np.ndarray) -> None:
    """Refuse what cannot be written for SCIP or Gurobi."""
    names, driving = instance.problem.names, instance.driving
    for i in pivots(instance):
        if np.isinf(upper[i] - lower[i]):
            raise ValueError(
                f"{names[i]} makes this problem nonconvex, so it needs finite bounds, not "
                f"({instance.lower[i]:g}, {instance.upper[i]:g}). Give it the widest range that makes sense."
            )
    if _needs_embedding(instance) and not can_embed(instance.response, len(driving)):
        raise ValueError(
            f"{_regressor_name(instance)} is not supported with {len(driving)} influencing "
            "decisions. Use a linear model, a tree, a forest, a ReLU network or KernelRegression; or wrap "
            "an exact regressor in OwnPrice, so that each outcome sees one decision."
        )


def check_baseline_applies(instance: Instance, method: str) -> None:
    per_scenario = instance.problem.W.nnz if method == "extensive" else 4 * instance.d + 8
    if (entries := instance.n * len(instance.moves) * per_scenario) > MOST_MODEL_ENTRIES:
        raise ValueError(
            f"method={method!r} would build a model of about {entries:.0e} coefficients, and takes at most "
            f"{MOST_MODEL_ENTRIES:.0e}, which is several gigabytes. Use method='auto', or fewer scenarios."
        )
    if _needs_embedding(instance) and isinstance(instance.response, Opaque) and len(instance.driving) == 1:
        raise ValueError(
            f"{_regressor_name(instance)} is not supported by method={method!r}, which "
            "writes the regressor as constraints. Use method='auto', which interpolates its predictions."
        )


def _needs_embedding(instance: Instance) -> bool:
    moves = (instance.lower < instance.upper)[instance.driving].any()
    return bool(moves) and integer_grid(instance, MOST_TABLE_ROWS) is None


def _regressor_name(instance: Instance) -> str:
    regressor = instance.forecast.regressor
    return type(regressor.estimator if isinstance(regressor, MultiOutputRegressor) else regressor).__name__
