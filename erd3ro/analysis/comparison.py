"""Choose among regressors by how well they predict rows that they have not seen.

The cost that a model promises cannot choose: it rests on the model's own forecast, so the most deluded model
promises the most. Held-out outcomes are the one yardstick that no candidate controls.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator

from erd3ro.analysis.held_out import Split, check_count, held_out_errors, read_folds
from erd3ro.analysis.worst_case import worst_case
from erd3ro.arguments import Covariates, Radius, check_problem
from erd3ro.display import Block, Displayed, counted, distinct, listed, number
from erd3ro.engine.instance.alignment import by_name
from erd3ro.learning import NoPrediction, ResidualModel
from erd3ro.problems.problem import TwoStageProblem
from erd3ro.solution import Solution
from erd3ro.solve import solve
from erd3ro_core.risk import MeanCVaR

FOLDS = 10
CLEAR_LEAD = 2  # standard errors by which a model must trail the best to be told apart from it
SAME_FIT = 1e-9  # of the outcomes' size: errors this close differ by rounding alone
NO_PREDICTION = "no prediction"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """What `compare` found.

    Attributes
    ----------
    best : str
        The name of the recommended model.
    tied : list of str
        The other models that the data cannot tell apart from `best`.
    table : pandas.DataFrame
        A row for each model, indexed by its name, with these columns:

        - `error`: the root mean squared error on held-out rows, in the units of Y;
        - `error_se`: its standard error;
        - `excess`: how much larger the error is than that of `best`;
        - `excess_se`: the standard error of that difference. It is often far below `error_se`, because
          the models are scored on the same rows;
        - `unpredicted`: the number of held-out rows for which the model had no prediction;
        - `status`, and each decision by name, from solving with this model;
        - `cost under NAME`: what this row's decision costs if the model NAME is right.
    solutions : dict of str to Solution
        Each model's solution. A model that has no prediction at `x` has none.
    """

    best: str
    tied: list[str]
    table: pd.DataFrame
    solutions: dict[str, Solution]

    def _blocks(self) -> list[Block]:
        table, names = self.table, list(map(str, self.table.index))
        errors = pd.DataFrame({"model": names})
        errors["held-out error"] = [*map(_plus_or_minus, table.error, table.error_se)]
        errors["above the best"] = [*map(_plus_or_minus, table.excess, table.excess_se)]
        errors.loc[table.index == self.best, "above the best"] = ""
        errors["verdict"] = [self._verdict(name) for name in table.index]
        decisions = table.iloc[:, table.columns.get_loc("status") : -len(table)].reset_index(drop=True)
        decisions.insert(0, "model", names, allow_duplicates=True)
        costs = table.iloc[:, -len(table) :].set_axis(names, axis=1).reset_index(drop=True)
        costs.insert(0, "decision of", names, allow_duplicates=True)
        advice = f"Use {self.best}: of the models that give a decision, it predicts held-out rows best."
        if table.excess.min() >= 0:
            advice = f"Use {self.best}: it predicts held-out rows best."
        if all(solution.z is None for solution in self.solutions.values()):
            advice = f"No model gives a decision here, but {self.best} predicts held-out rows best."
        if self.tied:
            advice += f" But the data cannot tell it from {listed(self.tied)}, so the choice is not firm."
        advice += " Errors are root mean squares, ± one standard error."
        if table.unpredicted.any():
            advice += " Where a model has no prediction for a row, the mean stands in."
        dash = " A dash means no decision, or no prediction at it." * bool(costs.isna().any(axis=None))
        return [
            advice,
            errors,
            decisions,
            *self._remarks(),
            f"What each decision costs if the column's model is right. Compare down a column.{dash}",
            costs,
        ]

    def _remarks(self) -> list[str]:
        """Why a solve was not optimal. Models with the same message share a line."""
        names: dict[str, list[str]] = {}
        for name, solution in self.solutions.items():
            names.setdefault(solution.message, []).append(str(name))
        return [f"With {listed(own)}: {message}" for message, own in names.items() if message]

    def _verdict(self, name: str) -> str:
        row = self.table.loc[name]
        verdict = (
            "cannot be told apart" if name in self.tied else "worse" if row.excess > 0 else "no decision"
        )
        missed = f"; no prediction for {counted(row.unpredicted, 'row')}" if row.unpredicted else ""
        return ("recommended" if name == self.best else verdict) + missed


def compare(
    problem: TwoStageProblem,
    models: Mapping[str, ResidualModel],
    x: Covariates = None,
    *,
    folds: int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]] | None = None,
    seed: int = 0,
    radius: Radius = 0,
    order: float = 1,
    norm: float = 1,
    risk: MeanCVaR | None = None,
    method: str = "auto",
    solver: str = "scip",
    tol: float = 1e-6,
    time_limit: float | None = None,
) -> Comparison:
    """Recommend one of several fitted models, and show how much the choice matters.

    Each model is refitted without some of its rows, and predicts them. Of the models that give a decision
    at `x`, the one with the least such error is recommended. Another counts as tied with it unless its
    error is larger by more than two standard errors. Each model's decision is then costed under every model,
    with the same ball and risk.

    Only the forecast is judged. Models that differ only in their `scale` or `residuals` tie.

    Parameters
    ----------
    problem : TwoStageProblem
    models : mapping of str to ResidualModel
        The candidates, fitted to the same rows of Y. They may use different covariates, if `x` names them.
        Of equal errors the first wins, so list the simplest model first.
    x : sequence, mapping or one-row table, optional
        The covariates at which to decide.
    folds : int, scikit-learn splitter or list of (train, test) rows, optional
        Ten random folds by default. For rows in order of time, use `TimeSeriesSplit()`.
    seed : int
        Seeds the random folds.
    radius, order, norm, risk, method, solver, tol, time_limit
        As in `solve`. The time limit is for each model's solve.

    Returns
    -------
    Comparison
        With the recommended name as `best`, and the figures as `table`.

    Examples
    --------
    >>> from sklearn.dummy import DummyRegressor
    >>> prices, demands = [2, 3, 4, 5, 6, 7, 8], [83, 68, 62, 47, 41, 32, 18]
    >>> models = {
    ...     "flat": er.ResidualModel(DummyRegressor()).fit(None, prices, demands),
    ...     "line": er.ResidualModel().fit(None, prices, demands),
    ... }
    >>> comparison = er.compare(er.pricing_newsvendor(2, (2, 9)), models)
    >>> comparison.best, comparison.table.error.round(1).to_dict()
    ('line', {'flat': 24.1, 'line': 3.0})
    """
    check_problem(problem)
    _check_models(problem, models)
    check_count("seed", seed, least=0)
    n = len(next(iter(models.values())).observations)
    if n < 2:
        raise ValueError("There is only one row, so none can be held out. Give more observations.")
    splits = read_folds(min(FOLDS, n) if folds is None else folds, n, seed)

    radius = radius(x) if callable(radius) and not isinstance(radius, type) else radius
    seen = {name: x if model.observations.x.width else None for name, model in models.items()}
    question: dict[str, Any] = {"radius": radius, "order": order, "norm": norm, "risk": risk, "tol": tol}
    effort: dict[str, Any] = {"method": method, "solver": solver, "time_limit": time_limit}
    solutions = {}
    for name, model in models.items():
        try:
            solutions[name] = solve(problem, model, seen[name], **question, **effort)
        except NoPrediction:
            continue
        except ValueError as error:
            raise ValueError(f"With the model {name!r}: {error}") from error
    deciding = [name for name, solution in solutions.items() if solution.z is not None]
    best, tied, table = rank(models, splits, deciding)

    table["status"] = [solutions[name].status if name in solutions else NO_PREDICTION for name in models]
    decisions = np.full((len(models), len(problem.names)), np.nan)
    costs = np.full((len(models), len(models)), np.nan)
    for i, name in enumerate(models):
        if name in deciding:
            own = solutions[name]
            decisions[i] = own.z
            costs[i] = [
                own.cost if other == name else _cost_under(problem, judge, seen[other], own.z, question)
                for other, judge in models.items()
            ]
    judges = [f"cost under {name}" for name in models]
    columns = [*distinct(problem.names, [*table, *judges], "decision"), *judges]
    table = table.join(pd.DataFrame(np.hstack([decisions, costs]), table.index, columns))
    return Comparison(best, tied, table, solutions)


def rank(
    models: Mapping[str, ResidualModel], splits: list[Split], eligible: Iterable[str] = ()
) -> tuple[str, list[str], pd.DataFrame]:
    """The best of the `eligible` models (of all, if none is), those tied with it, and everyone's errors."""
    names, scores = list(models), []
    for name, model in models.items():
        try:
            scores.append(held_out_errors(model, splits))
        except ValueError as error:
            raise ValueError(f"With the model {name!r}: {error}") from error
    squares = np.array([score.squared for score in scores])
    data = [model.observations for model in models.values()]
    agree = all(np.allclose(each.probabilities, data[0].probabilities, atol=0) for each in data)
    weights = data[0].probabilities[scores[0].index] if agree else np.ones(squares.shape[1])
    weights = weights / weights.sum()

    errors, rounding = np.sqrt(squares @ weights), SAME_FIT * (abs(data[0].outcomes).max() or 1)
    among = np.isin(np.arange(len(names)), [names.index(name) for name in eligible] or range(len(names)))
    best = int(np.argmax(among & (errors <= errors[among].min() + rounding)))
    excess = np.where(abs(errors - errors[best]) <= rounding, 0, errors - errors[best])
    # A difference of two mean squares is the difference of their roots times the sum of their roots.
    excess_se = _standard_error(squares - squares[best], weights) / (errors + errors[best] + rounding)
    table = {
        "error": errors,
        "error_se": _standard_error(squares, weights) / (2 * errors + rounding),
        "excess": excess,
        "excess_se": excess_se,
        "unpredicted": [int(score.unpredicted.sum()) for score in scores],
    }
    tied = [
        name for i, name in enumerate(names) if i != best and not abs(excess[i]) > CLEAR_LEAD * excess_se[i]
    ]
    return names[best], tied, pd.DataFrame(table, pd.Index(names, name="model", tupleize_cols=False))


def _standard_error(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of each row's weighted mean, with the held-out rows taken as independent; NaN if there is only one."""
    n, deviations = len(weights), values - (values @ weights)[:, None]
    return np.sqrt(deviations**2 @ weights**2 * (n / (n - 1) if n > 1 else np.nan))


def _cost_under(problem: TwoStageProblem, model: ResidualModel, x: Any, z: Any, question: dict) -> float:
    try:
        return worst_case(problem, model, x, z, **question).supremum
    except NoPrediction:
        return np.nan
    except ValueError as error:
        if "no finite worst case" not in str(error):
            raise
        return np.inf


def _check_models(problem: TwoStageProblem, models: Any) -> None:
    if not isinstance(models, Mapping) or not models:
        raise TypeError('models must map names to fitted models, as in {"line": model, "forest": other}.')
    outcomes = []
    for name, model in models.items():
        if not isinstance(model, ResidualModel):
            raise TypeError(
                f"The model {name!r} must be a fitted ResidualModel, not {type(model).__name__}. "
                "Use ResidualModel(regressor).fit(X, Z, Y)."
            )
        data = model.observations
        fits = data.y.width == len(problem.uncertain_names)  # if not, the solve says so
        order = by_name("Y", data.y.names, problem.uncertain_names).argsort() if fits else slice(None)
        outcomes.append(data.outcomes[:, order])
        if not np.array_equal(outcomes[0], outcomes[-1]):
            raise ValueError(
                f"The models {next(iter(models))!r} and {name!r} were fitted to different outcomes, so "
                "their errors cannot be compared. Fit them to the same rows of Y, in the same order."
            )


def _plus_or_minus(value: float, error: float) -> str:
    return f"{number(value, 3)} ± {number(error, 2)}"
