"""The scenarios f(x, z) + residual_k as expressions in z: which form of the regressor is used, and how."""

from typing import NamedTuple

import numpy as np
from sklearn.multioutput import MultiOutputRegressor

from erd3ro.engine.builders.regions import Regions
from erd3ro.engine.builders.regressors import can_embed, embed, piece_constraints, relu, table_constraints
from erd3ro.engine.cutting.progress import Progress
from erd3ro.engine.instance.instance import Instance
from erd3ro.engine.instance.nonconvexity import pivots
from erd3ro.learning.responses import Affine, Forest, Network, Opaque, Window
from erd3ro.learning.responses.ranges import box_image, output_range, pieces_range
from erd3ro.solvers.expression import Expression
from erd3ro.solvers.program import Program

MOST_TABLE_ROWS = 4096  # each is a binary
MOST_MODEL_ENTRIES = 5e6  # several gigabytes in a solver


class Moments(NamedTuple):
    """The mean, the scale and any radius as expressions, and the ranges of the first two."""

    moments: Expression
    least: np.ndarray
    most: np.ndarray


def forecast_constraints(instance: Instance, regions: Regions, compact: bool) -> Moments:
    """By a table of `predict()`, by pieces along one decision, or by the regressor's own constraints."""
    outlook, low, high = instance.outlook, regions.low, regions.high
    if (low == high).all():
        return Moments(Expression.of(instance.start_moments), instance.start_moments, instance.start_moments)
    if _by_table(instance):
        points, moments = outlook.grid
        return Moments(table_constraints(points, moments, regions), moments.min(axis=0), moments.max(axis=0))
    own_form = Affine if compact else (Affine, Window, Network)  # the paper's three keep the paper's form
    if len(low) == 1 and (_needs_pieces(instance) or not isinstance(outlook.response, own_form)):
        pieces, split = outlook.along(low[0], high[0]), 2 * instance.d
        values, (least, most) = piece_constraints(pieces, regions, 0), pieces_range(pieces)
        sizes = np.maximum(abs(least), abs(most))[split:].reshape(-1, 2)
        radius = _radius(instance, regions.program, values[split:], sizes)
        return Moments(Expression.stack([values[:split], radius]), least, most)
    with np.errstate(invalid="ignore"):  # an affine mean needs no range unless it is projected
        least, most = output_range(outlook.response, low, high)
    mean, (_, scale, fixed) = (
        embed(outlook.response, regions, np.arange(len(low))),
        outlook.split(instance.start_moments),
    )
    radius = (
        _radius(instance, regions.program, *_linear_error_terms(instance, regions))
        if instance.ball.follows_errors
        else Expression.of(fixed)
    )
    return Moments(Expression.stack([mean, scale, radius]), np.append(least, scale), np.append(most, scale))


def scenario_entries(instance: Instance, program: Program, forecast: Moments) -> Expression:
    """mean + scale · residual_k for each scenario in turn, projected onto the support."""
    model, (moments, least, most) = instance.forecast, forecast
    entry, residuals = np.tile(np.arange(instance.d), instance.n), model.residuals.ravel()
    raw = projected = moments[entry] + moments[instance.d + entry] * residuals
    if not instance.outlook.projected:
        return raw
    spread = least[instance.d + entry] * residuals, most[instance.d + entry] * residuals
    low, high = least[entry] + np.minimum(*spread), most[entry] + np.maximum(*spread)
    for sign, limits in ((-1, model.lower), (1, model.upper)):
        for j in np.flatnonzero(np.isfinite(limits)):
            cells = j + instance.d * np.argsort(-sign * model.residuals[:, j])
            reach = np.sort([sign * (low[cells] - limits[j]), sign * (high[cells] - limits[j])], axis=0)
            beyond, clipped = relu(program, (raw[cells] - limits[j]) * sign, *reach)
            program.at_least(clipped[:-1], clipped[1:])  # scenarios leave the support in order
            projected = projected - beyond.scattered(cells, len(raw)) * sign
    return projected


def _radius(instance: Instance, program: Program, terms: Expression, sizes: np.ndarray) -> Expression:
    """ξ ≥ k·‖errors‖, where error j ≥ the length of its `terms`. The cost rises with ξ, so that is enough."""
    ball, (count, width) = instance.ball, sizes.shape
    if not ball.follows_errors:
        return Expression.of(instance.outlook.split(instance.start_moments)[2])
    largest, unit = np.linalg.norm(sizes, axis=1), instance.units.moments[-1]
    if ball.norm == 2:
        errors = program.length(terms, float(np.linalg.norm(largest)), unit / ball.size)
    else:
        parts = (terms[j * width : (j + 1) * width] for j in range(count))
        errors = Expression.stack(
            [program.length(*pair, unit / ball.size) for pair in zip(parts, largest, strict=True)]
        )
    radius = program.variables(1, 0, ball.radius(sizes)[0], unit)
    program.at_least(radius, (errors.dot(1) if ball.norm == 1 else errors) * ball.size)
    return radius


def _linear_error_terms(instance: Instance, regions: Regions) -> tuple[Expression, np.ndarray]:
    """For a linear model, F_j (1, z), whose length is the standard error of outcome j; and their sizes."""
    factors, width = instance.forecast.error_factors(), 1 + len(regions.low)
    assert factors is not None
    F = np.vstack([np.pad(factor, [(0, width - len(factor)), (0, 0)]) for factor in factors])
    sizes = np.abs(box_image(F[:, 1:], F[:, 0], regions.low, regions.high)).max(axis=0)
    return F[:, 1:] @ regions.z + F[:, 0], sizes.reshape(-1, width)


def _by_table(instance: Instance) -> bool:
    """Whether the decisions take few values, and the regressor has no constraints that serve better."""
    if instance.outlook.grid_size() > MOST_TABLE_ROWS:
        return False
    on_ladder = not set(instance.domain.ladders).isdisjoint(instance.driving)
    families = Affine if on_ladder else (Affine, Network, Forest)
    return _needs_pieces(instance) or not isinstance(instance.outlook.response, families)


def _needs_pieces(instance: Instance) -> bool:
    return instance.forecast.scale_varies or instance.ball.follows_errors


def _needs_embedding(instance: Instance) -> bool:
    return instance.outlook.grid_size() > MOST_TABLE_ROWS


def check_bounded(progress: Progress) -> None:
    """Neither a search nor a global solver can take a nonconvex decision without bounds."""
    instance = progress.instance
    for i in pivots(instance):
        if np.isinf(progress.upper[i] - progress.lower[i]):
            raise ValueError(
                f"{instance.problem.names[i]} makes this problem nonconvex, so it needs finite bounds, not "
                f"({instance.domain.lower[i]:g}, {instance.domain.upper[i]:g}). Give it the widest range "
                "that makes sense."
            )


def obstacle(instance: Instance) -> str:
    """Why the forecast cannot be written for SCIP or Gurobi, and what would help; or ""."""
    count = len(instance.driving)
    if not _needs_embedding(instance) or count == 1:
        return ""
    lead, listing = f"With {count} influencing decisions,", "list a few values with problem.among()."
    if instance.forecast.scale_varies:
        return (
            f"{lead} a scale that follows them cannot be written as constraints. "
            f"Use scale_on='covariates', or {listing}"
        )
    if not can_embed(instance.outlook.response, count):
        return (
            f"{lead} {_regressor_name(instance)} is not supported as constraints. Use a linear model, a "
            "tree, a forest, a ReLU network or KernelRegression; wrap an exact regressor in OwnPrice, so "
            f"that each outcome sees one decision; or {listing}"
        )
    if instance.ball.follows_errors and instance.forecast.error_factors() is None:
        return (
            f"{lead} a radius in standard errors needs a linear model, not {_regressor_name(instance)}, to "
            f"be written as constraints. Use a fixed radius, or {listing}"
        )
    return ""


def check_embeddable(progress: Progress) -> None:
    """Refuse what cannot be written for SCIP or Gurobi."""
    check_bounded(progress)
    if reason := obstacle(progress.instance):
        raise ValueError(f"{reason} Or call solve() with method='auto', which searches through predict().")


def check_papers_method(instance: Instance, method: str) -> None:
    """Refuse what the paper's own formulation cannot take."""
    if instance.ball.shifts:
        raise ValueError(
            f"method={method!r} is the paper's, and takes its ball alone: order=1, norm=1 and a fixed "
            "radius. Use method='auto'."
        )
    per_scenario = instance.problem.W.nnz if method == "extensive" else 4 * instance.d + 8
    if (entries := instance.n * len(instance.moves) * per_scenario) > MOST_MODEL_ENTRIES:
        raise ValueError(
            f"method={method!r} would build a model of about {entries:.0e} coefficients, and takes at most "
            f"{MOST_MODEL_ENTRIES:.0e}, which is several gigabytes. Use method='auto', or fewer scenarios."
        )
    if (
        _needs_embedding(instance)
        and len(instance.driving) == 1
        and isinstance(instance.outlook.response, Opaque)
    ):
        raise ValueError(
            f"{_regressor_name(instance)} is not supported by method={method!r}, which "
            "writes the regressor as constraints. Use method='auto', which interpolates its predictions."
        )


def _regressor_name(instance: Instance) -> str:
    regressor = instance.forecast.regressor
    return type(regressor.estimator if isinstance(regressor, MultiOutputRegressor) else regressor).__name__
