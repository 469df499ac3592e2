"""Checks of the arguments that `solve`, `evaluate` and `worst_case` share."""

from numbers import Real
from typing import Any

import numpy as np

from erd3ro_core.checking import finite_array
from erd3ro_core.instance.alignment import by_name
from erd3ro_core.learning import Forecast, ResidualModel
from erd3ro_core.problem import TwoStageProblem
from erd3ro_core.risk import NEUTRAL, MeanCVaR

FINEST_TOL = 1e-9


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


def read_radius(radius: Any, x: Any) -> float:
    value = radius(x) if callable(radius) else radius
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not (isinstance(value, Real) and 0 <= float(value) < np.inf):
        raise ValueError(
            f"The radius must be a finite number that is not negative, but is {value!r}. "
            "Use 0 to trust the scenarios as they are."
        )
    return float(value)


def check_tol(tol: Any) -> None:
    if not (isinstance(tol, Real) and FINEST_TOL <= float(tol) < 1):
        raise ValueError(f"tol is a relative gap: give at least {FINEST_TOL:g} and less than 1, not {tol!r}.")


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"Unknown {name} {value!r}. Choose from {', '.join(map(repr, choices))}.")


def read_decision(problem: TwoStageProblem, z: Any) -> np.ndarray:
    """A whole first-stage decision, from a sequence, or from a mapping or Series by name."""
    if z is None:
        raise ValueError("z is None: that solve gave no decision. Check its status and message first.")
    labels = [str(label) for label, _ in z.items()] if hasattr(z, "items") else None
    values = [value for _, value in z.items()] if labels else z
    return in_order("z", finite_array("z", values, (len(problem.c),)), labels, problem.names)


def in_order(table: str, values: np.ndarray, labels: list[str] | None, names: list[str]) -> np.ndarray:
    return values[..., by_name(table, labels, names).argsort()] if labels else values
