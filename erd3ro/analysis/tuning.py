"""Choose the Wasserstein radius by cross-validation.

Every rule solves on a fold's training rows, for all radii at once, and scores the decisions on the rest:

    leave-one-out   at the held-out row's covariates, on the forecast plus that row's residual
    k-fold          at x, on the scenarios of a model fitted to the held-out rows alone
    coverage        at x, on the forecast plus the held-out rows' residuals, against the promised cost
"""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, ShuffleSplit
from sklearn.utils.parallel import Parallel, delayed  # joblib's, which also hand on set_config
from tqdm import tqdm

from erd3ro.analysis.held_out import check_count, check_workers, read_folds
from erd3ro.analysis.scoring import scenario_costs
from erd3ro.arguments import Covariates, check_choice, check_problem, read_risk
from erd3ro.display import Block, Displayed
from erd3ro.engine.instance.alignment import align
from erd3ro.engine.lifted.warm_starts import Recycler
from erd3ro.engine.recourse.costs import first_stage_cost
from erd3ro.engine.recourse.sharing import one_call
from erd3ro.learning import Forecast, NoPrediction, ResidualModel
from erd3ro.learning.refitting import Refitter
from erd3ro.learning.tables import NUMBER, as_floats
from erd3ro.problems.ball import StandardErrors
from erd3ro.problems.problem import TwoStageProblem
from erd3ro.solution import Solution
from erd3ro.solve import solve_radii
from erd3ro_core.risk import NEUTRAL, MeanCVaR

RULES = ("leave-one-out", "k-fold", "coverage")
DEFAULT_FOLDS = {"k-fold": 5, "coverage": 30}
BATCH = 50  # held-out rows that share bases and cuts; fixed, so that the workers cannot change a digit
CANDIDATES_SHOWN = 12
ROUNDING = 1e-9  # a promise that is missed by this little, relatively, has held

Candidate = float | StandardErrors
Fold = tuple[np.ndarray | None, np.ndarray]  # training rows (None: all the others), held-out rows


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Displayed):
    """What `tune_radius` found.

    Attributes
    ----------
    radius : float or StandardErrors
        The chosen candidate.
    table : pandas.DataFrame
        A row for each candidate `radius`: its held-out `cost`, the mean `promised` cost, the share of folds
        in which the promise held (`coverage`), and the numbers of folds `scored` and `skipped`. The costs
        rest on this model's own forecast, so they compare radii and not regressors.
    """

    radius: Any
    table: pd.DataFrame

    def _blocks(self) -> list[Block]:
        table = self.table.round({"coverage": 2})
        table[""] = ["← chosen" if radius == self.radius else "" for radius in table["radius"]]
        nearby = max(int(table[""].ne("").argmax()) - CANDIDATES_SHOWN // 2, 0)
        rows = table.iloc[min(nearby, max(len(table) - CANDIDATES_SHOWN, 0)) :].head(CANDIDATES_SHOWN)
        hidden = f"{len(table) - len(rows):,} more candidates are in .table. " * (len(rows) < len(table))
        return [
            f"radius {self.radius if isinstance(self.radius, StandardErrors) else format(self.radius, 'g')}",
            rows,
            f"{hidden}The cost is measured on held-out rows, and coverage is how often it was at most the "
            "promised cost. These costs compare radii and not regressors, because each model is marked on "
            "its own forecast. To choose a regressor, use er.compare.",
        ]


def tune_radius(
    problem: TwoStageProblem,
    model: ResidualModel,
    x: Covariates = None,
    *,
    radii: Sequence[Candidate] = (1, 10, 50, 100),
    order: float = 1,
    norm: float = 1,
    risk: MeanCVaR | None = None,
    rule: str = "leave-one-out",
    folds: int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]] | None = None,
    coverage: float = 0.9,
    subset: int | None = None,
    seed: int = 0,
    method: str = "auto",
    solver: str = "scip",
    tol: float = 1e-6,
    time_limit: float | None = None,
    workers: int = 1,
    progress: bool = False,
) -> Tuning:
    """Choose the radius by cross-validation, on the rows that `model` was fitted to.

    The held-out costs compare radii, and not regressors. We never see what another decision would have
    brought, so each decision is marked on the model's own forecast plus a held-out residual. An overfitted
    model marks itself too well. To choose a regressor, use `compare`.

    Parameters
    ----------
    problem : TwoStageProblem
    model : ResidualModel
        A fitted model. It is refitted on each fold's training rows.
    x : sequence, mapping or one-row table, optional
        The covariates at which "k-fold" and "coverage" decide. "leave-one-out" uses each held-out row's own.
    radii : sequence of float or StandardErrors
        The candidates.
    order, norm, risk
        As in `solve`.
    rule : {"leave-one-out", "k-fold", "coverage"}
        The first two take the radius of least held-out cost. "coverage" takes the smallest radius whose
        promised cost holds often enough. If none does, it warns and takes the largest.
    folds : int, scikit-learn splitter or list of (train, test) rows, optional
        By default 5 folds for "k-fold", and 30 random splits for "coverage".
    coverage : float
        The share of the folds in which the promise must hold, under the rule "coverage".
    subset : int, optional
        Score only this many rows or folds, drawn at random.
    seed : int
        Seeds the folds and the subset.
    method, solver, tol, time_limit
        As in `solve`, for each solve.
    workers : int
        The number of processes, or -1 for one on every core. It does not change the result.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Tuning
        The chosen `radius`, and a `table` of the candidates. Folds without a prediction or a finite solution
        are skipped, and counted there.

    Examples
    --------
    >>> model = er.ResidualModel().fit(None, [2, 3, 4, 5, 6, 7, 8], [83, 68, 62, 47, 41, 32, 18])
    >>> er.tune_radius(er.pricing_newsvendor(2, (2, 9)), model, radii=[0, 1, 5]).table.scored.tolist()
    [7, 7, 7]
    """
    check_problem(problem)
    if not isinstance(model, ResidualModel):
        raise TypeError(f"model must be a fitted ResidualModel, not {type(model).__name__}.")
    candidates = _read_radii(radii)
    check_choice("rule", rule, RULES)
    if not (isinstance(coverage, NUMBER) and 0 < coverage <= 1):
        raise ValueError(f"coverage must be a frequency above 0 and at most 1, not {coverage!r}.")
    check_workers(workers)
    check_count("seed", seed, least=0)
    options = {
        "order": order,
        "norm": norm,
        "method": method,
        "solver": solver,
        "tol": tol,
        "time_limit": time_limit,
    }
    trial = _Trial(problem, Refitter(model), x, candidates, read_risk(risk), rule, options)
    splits = _split(len(trial.refitter.data), rule, folds, seed)
    if subset is not None:
        check_count("subset", subset, least=1)
        splits = [splits[i] for i in np.sort(np.random.default_rng(seed).permutation(len(splits))[:subset])]
    step = BATCH if rule == "leave-one-out" else 1
    batches = [splits[start : start + step] for start in range(0, len(splits), step)]
    results = Parallel(workers, return_as="generator")(delayed(trial.score)(batch) for batch in batches)
    shown = tqdm(results, "Tuning the radius", len(batches), unit="batch", disable=not progress)
    table = trial.summarize([score for batch in shown for score in batch])
    return Tuning(_choose(table, rule, coverage, tol), table)


@dataclass(frozen=True)
class _Score:
    weight: float
    costs: np.ndarray  # promised, first stage, held-out risk; by radius, NaN without a decision
    obstacle: str | None


@dataclass(frozen=True)
class _Trial:
    problem: TwoStageProblem
    refitter: Refitter
    x: Any
    radii: list[Candidate]
    risk: MeanCVaR
    rule: str
    options: dict[str, Any]

    @one_call()
    def score(self, folds: Sequence[Fold]) -> list[_Score]:
        # Each batch starts with no bases and no cuts.
        fresh = replace(self, options=self.options | {"recycler": Recycler()})
        return [fresh._score(*fold) for fold in folds]

    def summarize(self, scores: list[_Score]) -> pd.DataFrame:
        """Radii are compared on the same folds: those that every radius with any score could score."""
        costs, weights = np.array([score.costs for score in scores]), np.array([s.weight for s in scores])
        known = ~np.isnan(costs).any(axis=1)
        usable = known.any(axis=0)
        common = known[:, usable].all(axis=1) & usable.any()
        if not common.any():
            reasons = Counter(score.obstacle for score in scores)
            raise (NoPrediction if set(reasons) == {"no prediction"} else ValueError)(
                f"No fold could be scored: {', '.join(f'{count} {why}' for why, count in reasons.items())}. "
                "If unbounded, bound the decisions. Without predictions, widen the kernel's bandwidth."
            )
        promised, first, second = costs[common].transpose(1, 0, 2)
        shares = weights[common] / weights[common].sum()
        held = first + second <= promised + ROUNDING * abs(promised)
        combine = NEUTRAL
        if self.rule == "leave-one-out":  # one outcome is its own tail; the spread is among the folds
            combine, second = self.risk, second / (1 + self.risk.weight)
        table = {
            "radius": self.radii,
            "cost": shares @ first + [combine(column, shares) for column in second.T],
            "promised": shares @ promised,
            "coverage": np.where(usable, held.mean(axis=0), np.nan),
            "scored": usable * common.sum(),
            "skipped": len(scores) - usable * common.sum(),
        }
        return pd.DataFrame(table)

    def _score(self, train: np.ndarray | None, held: np.ndarray) -> _Score:
        refitter, costs, obstacle = self.refitter, np.full((3, len(self.radii)), np.nan), None
        try:
            model = refitter.without(held[0]) if train is None else refitter.on(train)
            x = refitter.query(held[0]) if train is None else self.x
            held_out = refitter.on(held) if self.rule == "k-fold" else refitter.replaying(model, held)
            judge = held_out.forecast(x)
            solutions = solve_radii(self.problem, model, x, self.radii, risk=self.risk, **self.options)
            obstacle = next((solution.status for solution in solutions if solution.z is None), None)
            solved = [i for i, solution in enumerate(solutions) if solution.z is not None]
            if solved:
                costs[0, solved] = [solutions[i].cost for i in solved]
                decisions = _steadied([solutions[i] for i in solved], self.options["tol"])
                costs[1:, solved] = self._held_out_costs(judge, decisions)
        except NoPrediction:
            costs[:] = np.nan
        weight = 1.0 if refitter.data.weights is None else refitter.data.weights[held].sum()
        return _Score(weight, costs, obstacle or "no prediction")

    def _held_out_costs(self, judge: Forecast, decisions: np.ndarray) -> np.ndarray:
        """The first-stage cost and the second stage's risk, for each row of `decisions`."""
        problem, costs = self.problem, np.full((2, len(decisions)), np.nan)
        influence, entries = align(problem, judge)
        for i, (z, moments) in enumerate(zip(decisions, judge.moments(decisions[:, influence]), strict=True)):
            if not np.isnan(moments[0]):
                first = (
                    first_stage_cost(problem, z) if self.risk.of == "recourse" else 0.0
                )  # else in the risk
                second = scenario_costs(problem, z, judge.around(moments)[:, entries.argsort()]) - first
                costs[:, i] = first, self.risk(second, judge.probabilities)
        return costs


def _steadied(solutions: list[Solution], tol: float) -> np.ndarray:
    """The decisions for rising radii, with one shared by the radii at which it is optimal.

    Equally good decisions differ out of sample, so rounding would otherwise choose among those radii.
    """
    decisions, kept = np.array([solution.z for solution in solutions]), len(solutions) - 1
    for i in reversed(range(kept)):
        own, larger = solutions[i], solutions[kept]
        cost_here = larger.cost - (larger.radius - own.radius) * larger.multiplier  # NaN for other balls
        same = np.isnan(cost_here) and np.allclose(decisions[i], decisions[kept], rtol=tol, atol=0)
        if same or cost_here <= own.cost + tol * max(abs(own.cost), abs(larger.cost)):
            decisions[i] = decisions[kept]
        else:
            kept = i
    return decisions


def _read_radii(radii: Any) -> list[Candidate]:
    """In rising order: the numbers, then the multiples of the standard error."""
    listed = list(radii) if isinstance(radii, Iterable) and not isinstance(radii, str) else [radii]
    multiples = sorted({radius for radius in listed if isinstance(radius, StandardErrors)})
    fixed = np.unique(
        as_floats([radius for radius in listed if not isinstance(radius, StandardErrors)], "radii")
    )
    if not listed or (fixed < 0).any():
        raise ValueError(f"radii must list at least one radius, and no negative one, not {radii!r}.")
    return [*fixed.tolist(), *multiples]


def _split(n: int, rule: str, folds: Any, seed: int) -> Sequence[Fold]:
    if n < 2:
        raise ValueError("There is only one row, so none can be held out. Give more observations.")
    if rule == "leave-one-out":
        if folds is not None:
            raise ValueError(
                "Leave-one-out makes its own folds. For others, give rule='k-fold' or 'coverage'."
            )
        return [(None, held) for held in np.arange(n)[:, None]]
    folds = DEFAULT_FOLDS[rule] if folds is None else folds
    if isinstance(folds, NUMBER) and rule == "coverage":
        check_count("folds", folds, least=2)
        folds = ShuffleSplit(folds, test_size=1 / 3, random_state=seed)
    return read_folds(folds, n, seed)


def _choose(table: pd.DataFrame, rule: str, coverage: float, tol: float) -> Candidate:
    """Costs that agree to the solves' tolerance are a tie, which the earlier radius wins."""
    table = table[table["scored"] > 0]
    if rule == "coverage":
        if len(set(map(type, table["radius"]))) > 1:  # of two kinds of radius, the smaller promises more
            table = table.sort_values("promised", kind="stable")
        enough, aim = table["coverage"] >= coverage, f"kept its promise in {coverage:.0%} of the folds"
    else:
        least = table["cost"].min()
        enough = np.isclose(table["cost"], least, rtol=tol, atol=0) & np.isfinite(least)
        aim = "had a feasible recourse on all the held-out rows"
    if enough.any():
        return table["radius"][enough].tolist()[0]
    warnings.warn(f"No radius {aim}, so the largest is taken. Try larger radii.", stacklevel=3)
    return table["radius"].tolist()[-1]
