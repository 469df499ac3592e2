"""Checks of the arguments that `solve`, `evaluate` and `worst_case` share."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from typing_extensions import TypeAliasType

from erd3ro.engine.instance.alignment import by_name
from erd3ro.learning import Forecast, ResidualModel
from erd3ro.problems.ball import DUAL_NORMS, Ball, StandardErrors
from erd3ro.problems.checking import finite_array
from erd3ro.problems.problem import TwoStageProblem
from erd3ro.solution import Solution
from erd3ro.solvers.program import FINEST_GAP
from erd3ro_core.risk import NEUTRAL, MeanCVaR

# help() shows these by name. A plain alias would be spelt out, with all of NumPy's ArrayLike.
Covariates = TypeAliasType("Covariates", ArrayLike | Mapping[str, Any] | pd.Series | pd.DataFrame | None)
Decisions = TypeAliasType("Decisions", ArrayLike | Mapping[str, float] | pd.Series | Solution)
Scenarios = TypeAliasType("Scenarios", ArrayLike | pd.DataFrame)
Numbers = TypeAliasType("Numbers", ArrayLike)
Radius = TypeAliasType("Radius", float | StandardErrors | Callable[[Any], float])


def check_problem(problem: Any) -> None:
    if not isinstance(problem, TwoStageProblem):
        raise TypeError(
            f"problem must be a TwoStageProblem, not {type(problem).__name__}. Build one with "
            "shipment_pricing, pricing_newsvendor or TwoStageProblem.from_model."
        )


def read_forecast(problem: Any, model: Any, x: Any) -> Forecast:
    check_problem(problem)
    if not isinstance(model, ResidualModel):
        raise TypeError(
            f"model must be a fitted ResidualModel, not {type(model).__name__}. "
            "Use ResidualModel(regressor).fit(X, Z, Y)."
        )
    return model.forecast(x)


def read_risk(risk: Any) -> MeanCVaR:
    if risk is not None and not isinstance(risk, MeanCVaR):
        raise TypeError(f"risk must be MeanCVaR(weight, level), or None for the mean alone, not {risk!r}.")
    return risk or NEUTRAL


def read_ball(radius: Any, order: Any, norm: Any, forecast: Forecast, x: Any) -> Ball:
    for name, value in (("order", order), ("norm", norm)):
        if not (isinstance(value, Real) and value in DUAL_NORMS):
            raise ValueError(f"{name} must be 1, 2 or np.inf, not {value!r}.")
    radius = radius(x) if callable(radius) and not isinstance(radius, type) else radius
    size = radius.multiple if isinstance(radius, StandardErrors) else radius
    size = size.item() if isinstance(size, np.ndarray) and size.size == 1 else size
    if not (isinstance(size, Real) and 0 <= float(size) < np.inf):
        raise ValueError(
            f"The radius must be a finite number that is not negative, or StandardErrors(k), but is "
            f"{size!r}. Use 0 to trust the scenarios as they are."
        )
    endless = np.full(len(forecast.lower), np.inf)
    box = (-endless, endless) if forecast.projection_only else (forecast.lower, forecast.upper)
    return Ball(float(size), *box, float(order), float(norm), isinstance(radius, StandardErrors))


def check_tol(tol: Any) -> None:
    if not (isinstance(tol, Real) and FINEST_GAP <= float(tol) < 1):
        raise ValueError(f"tol is a relative gap: give at least {FINEST_GAP:g} and less than 1, not {tol!r}.")


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"Unknown {name} {value!r}. Choose from {', '.join(map(repr, choices))}.")


def read_decision(problem: TwoStageProblem, z: Any) -> np.ndarray:
    """A whole first-stage decision, from a sequence, or by name from a mapping, a Series or a solution."""
    if isinstance(z, Solution):
        if z.z is None:
            raise ValueError(f"This solution has no decision: its status is {z.status!r}. {z.message}")
        z = z.decisions
    if z is None:
        raise ValueError("z is None: that solve gave no decision. Check its status and message first.")
    labels = [str(label) for label, _ in z.items()] if hasattr(z, "items") else None
    values = [value for _, value in z.items()] if labels else z
    return in_order("z", finite_array("z", values, (len(problem.c),)), labels, problem.names)


def in_order(table: str, values: np.ndarray, labels: list[str] | None, names: list[str]) -> np.ndarray:
    return values[..., by_name(table, labels, names).argsort()] if labels else values
