"""Solve one problem in many situations, and for many balls and risks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.parallel import Parallel, delayed  # joblib's, which also hand on set_config
from tqdm import tqdm

from erd3ro.analysis.held_out import check_workers
from erd3ro.arguments import Covariates, Radius, check_problem
from erd3ro.display import distinct
from erd3ro.engine.lifted.warm_starts import Recycler
from erd3ro.engine.recourse.sharing import one_call
from erd3ro.learning import NoPrediction, ResidualModel
from erd3ro.learning.tables import NUMBER, as_pandas
from erd3ro.problems.problem import TwoStageProblem
from erd3ro.solution import Solution
from erd3ro.solve import solve_radii
from erd3ro_core.risk import MeanCVaR

# The solves of a batch share bases and cuts. Batches do not depend on `workers`, so neither do the results.
BATCHES_WANTED, LARGEST_BATCH = 8, 50
PATIENCE = 2  # seconds before a progress bar appears unasked


def sweep(
    problem: TwoStageProblem,
    model: ResidualModel,
    x: Covariates | Sequence[Mapping[str, Any]] = None,
    *,
    radius: Radius | Iterable[Radius] = 0,
    order: float | Iterable[float] = 1,
    norm: float | Iterable[float] = 1,
    risk: MeanCVaR | None | Iterable[MeanCVaR | None] = None,
    method: str = "auto",
    solver: str = "scip",
    tol: float = 1e-6,
    time_limit: float | None = None,
    workers: int = 1,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Solve for every combination of the situations in `x` with the listed radii, balls and risks.

    Neighbouring solves share their work, so a sweep is quicker than a loop over `solve`. Where several
    decisions are equally good, it may return another of them than `solve` does.

    Parameters
    ----------
    problem : TwoStageProblem
    model : ResidualModel
    x : table, optional
        The covariates, with a row for each situation; or one situation, as in `solve`. Other columns of the
        table, such as a date, are copied to the result.
    radius, order, norm, risk
        Each is one value, as in `solve`, or a list of such values.
    method, solver, tol, time_limit
        As in `solve`. The time limit is for each combination.
    workers : int
        The number of processes, or -1 for one on every core. It does not change the result.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds.

    Returns
    -------
    pandas.DataFrame
        A row for each combination. First comes what was varied: the table's columns, and each argument that
        was a list. Then come `status`, `cost`, `bound`, each decision by name, and `message`. A combination
        that fails has the status "error" or "no prediction", and `message` says why.

        Some columns appear only where they add something: `risk_weight` and `risk_level` beside a list of
        risks, `radius_used` if a radius is not a plain number, and `objective` for a maximisation. A name
        that is already taken gets a suffix, as in "cost (covariate)".

    Raises
    ------
    ValueError, TypeError
        If every combination fails for the same reason, such as a misspelt argument.

    Examples
    --------
    >>> model = er.ResidualModel().fit(None, [2, 4, 6, 8], [82, 58, 38, 22])
    >>> table = er.sweep(er.pricing_newsvendor(2, (2, 9)), model, radius=[0, 1, 5])
    >>> table[["radius", "status", "cost"]].round()
       radius   status   cost
    0       0  optimal -156.0
    1       1  optimal -150.0
    2       5  optimal -127.0
    """
    check_problem(problem)
    if not isinstance(model, ResidualModel):
        raise TypeError(f"model must be a fitted ResidualModel, not {type(model).__name__}.")
    check_workers(workers)
    situations, labels = _read_situations(x, model)
    given = {"order": order, "norm": norm, "risk": risk, "radius": radius}
    lists = {name: _read_list(name, value) for name, value in given.items()}
    orders, norms, risks, radii = (lists[name] or [value] for name, value in given.items())
    questions = [{"order": o, "norm": n, "risk": r} for o, n, r in itertools.product(orders, norms, risks)]
    effort = {"method": method, "solver": solver, "tol": tol, "time_limit": time_limit}

    size = min(math.ceil(len(situations) * len(questions) / BATCHES_WANTED), LARGEST_BATCH)
    jobs = (
        delayed(_solve_batch)(problem, model, situations[start : start + size], radii, question | effort)
        for question in questions
        for start in range(0, len(situations), size)
    )
    answers: list[Solution | _Failure] = []
    total, delay = len(questions) * len(situations) * len(radii), 0 if progress else PATIENCE
    with tqdm(desc="Solving", total=total, unit="row", delay=delay, disable=progress is False) as bar:
        for batch in Parallel(workers, return_as="generator")(jobs):
            answers += batch
            bar.update(len(batch))
    if all(isinstance(answer, _Failure) for answer in answers) and len(set(answers)) == 1:
        _raise_again(problem, model, situations[0], radii[0], questions[0] | effort)

    combinations = list(itertools.product(questions, range(len(situations)), radii))
    varied = {name: [(q | {"radius": r})[name] for q, _, r in combinations] for name in given if lists[name]}
    rows = np.array([row for _, row, _ in combinations])
    table = _tabulate(problem, labels.iloc[rows], varied, answers, all(isinstance(r, NUMBER) for r in radii))
    return table.iloc[rows.argsort(kind="stable")].reset_index(drop=True)


@dataclass(frozen=True)
class _Failure:
    """Stands in for the solution of a combination that raised an error."""

    status: str
    message: str
    z = None
    cost = bound = objective = radius = np.nan


@one_call()
def _solve_batch(
    problem: TwoStageProblem, model: ResidualModel, situations: list, radii: list, options: dict[str, Any]
) -> list[Solution | _Failure]:
    recycler = Recycler()

    def attempt(x: Any, radii: list) -> Sequence[Solution | _Failure]:
        try:
            return solve_radii(problem, model, x, radii, **options, recycler=recycler, explained=True)
        except Exception as error:  # a user's regressor or radius function may raise anything
            if len(radii) > 1:  # one bad radius must not take the others with it
                return [answer for radius in radii for answer in attempt(x, [radius])]
            return [_Failure("no prediction" if isinstance(error, NoPrediction) else "error", reason(error))]

    return [answer for x in situations for answer in attempt(x, radii)]


def reason(error: Exception) -> str:
    """Our own errors are whole sentences. Others need their kind, as in "KeyError: 'rain'"."""
    return str(error) if isinstance(error, ValueError | TypeError) else f"{type(error).__name__}: {error}"


def _raise_again(problem: TwoStageProblem, model: ResidualModel, x: Any, radius: Any, options: dict) -> None:
    """With its own traceback. A lack of predictions is a finding, not a mistake, so it stays in the table."""
    try:
        solve_radii(problem, model, x, [radius], **options)
    except NoPrediction:
        return


def _tabulate(
    problem: TwoStageProblem,
    labels: pd.DataFrame,
    varied: dict[str, list],
    answers: list[Solution | _Failure],
    plain_radii: bool,
) -> pd.DataFrame:
    columns: dict[str, Any] = {name: varied[name] for name in ("radius", "order", "norm") if name in varied}
    if risks := varied.get("risk"):
        columns["risk"] = pd.Series(risks, dtype=object)
        columns["risk_weight"] = [0.0 if risk is None else getattr(risk, "weight", np.nan) for risk in risks]
        columns["risk_level"] = [getattr(risk, "level", np.nan) for risk in risks]
    if not plain_radii:
        columns["radius_used"] = [answer.radius for answer in answers]
    for name in "status", "cost", "bound", *["objective"] * problem.maximize:
        columns[name] = [getattr(answer, name) for answer in answers]
    missing = np.full(len(problem.names), np.nan)
    decisions = np.array([missing if answer.z is None else answer.z for answer in answers])
    columns |= zip(distinct(problem.names, [*columns, "message"], "decision"), decisions.T, strict=True)
    columns["message"] = [answer.message for answer in answers]
    labels = labels.set_axis(distinct(map(str, labels.columns), columns, "covariate"), axis=1)
    return pd.concat([labels.reset_index(drop=True), pd.DataFrame(columns)], axis=1)


def _read_list(name: str, value: Any) -> list:
    """The listed values; none if `value` is a single one."""
    if not isinstance(value, Iterable) or isinstance(value, str) or getattr(value, "ndim", 1) == 0:
        return []
    if not (values := list(value)):
        raise ValueError(f"{name} is an empty list. Give at least one value.")
    return values


def _read_situations(x: Any, model: ResidualModel) -> tuple[list, pd.DataFrame]:
    """Each situation as an `x` for a solve, and the columns that tell the situations apart."""
    columns, x = model.observations.x, as_pandas(x)
    names = columns.names or [f"x{j}" for j in range(columns.width)]
    if isinstance(x, Mapping) and any(np.ndim(value) for value in x.values()):
        if len({len(value) for value in x.values() if np.ndim(value)}) > 1:
            raise ValueError(
                "The lists in x differ in length. They are a table's columns: a row a situation."
            )
        x = pd.DataFrame(dict(x))
    elif isinstance(x, pd.Series) and columns.width == 1 and len(x) > 1 and names[0] not in x.index:
        x = x.to_frame(names[0] if x.name is None else x.name)
    elif isinstance(x, Sequence) and x and all(isinstance(row, Mapping | pd.Series) for row in x):
        x = pd.DataFrame([dict(row.items()) for row in x])

    if isinstance(x, pd.DataFrame):
        situations = [x.iloc[i] if columns.width else None for i in range(len(x))]
        unnamed = list(x.columns) == list(range(columns.width))
        labels = x.set_axis(names, axis=1) if unnamed else x
        if any(x.index.names) or not x.index.equals(pd.RangeIndex(len(x))):
            labels = labels.reset_index(allow_duplicates=True)
    elif (rows := _as_rows(x, columns.width)) is not None:
        situations, labels = list(rows), pd.DataFrame(rows, columns=names).infer_objects()
    else:
        situations, labels = [x], pd.DataFrame(index=[0])
    if not situations:
        raise ValueError("x has no rows. Give at least one situation.")
    return situations, labels


def _as_rows(x: Any, width: int) -> np.ndarray | None:
    """A table without names, or None if `x` is one situation."""
    if isinstance(x, Mapping | pd.Series) or not width:
        return None
    rows = x if isinstance(x, np.ndarray) else np.array(x, dtype=object)
    if rows.ndim == 1 and width == 1 and len(rows) != 1:
        rows = rows[:, None]
    if rows.ndim == 2 and rows.shape[1] != width:
        raise ValueError(f"x has {rows.shape[1]} columns, but the model has {width} covariates.")
    return pd.DataFrame(rows).infer_objects().to_numpy() if rows.ndim == 2 else None
