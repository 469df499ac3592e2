"""How well a model predicts rows that it was not fitted to."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold, check_cv

from erd3ro.learning import NoPrediction, ResidualModel
from erd3ro.learning.refitting import Refitter
from erd3ro.learning.tables import NUMBER

Split = tuple[np.ndarray, np.ndarray]  # training rows, held-out rows


def read_folds(folds: Any, n: int, seed: int) -> list[Split]:
    """The splits of `n` rows, from a count, a scikit-learn splitter or (train, test) pairs."""
    if isinstance(folds, NUMBER):
        check_count("folds", folds, least=2)
        if folds > n:
            raise ValueError(f"There are only {n} rows for {folds} folds. Ask for fewer.")
        folds = KFold(folds, shuffle=True, random_state=seed)
    rows = np.arange(n)
    try:
        splits = [
            (rows[np.asarray(train)], rows[np.asarray(held)]) for train, held in check_cv(folds).split(rows)
        ]
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(
            f"folds must be a count, a scikit-learn splitter or (train, test) pairs of the {n} rows: {error}"
        ) from None
    if not splits or not all(np.size(part) for split in splits for part in split):
        raise ValueError("folds is empty, or has an empty part. Give each fold rows to train and to test on.")
    return splits


def check_count(name: str, value: Any, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}.")


def check_workers(workers: Any) -> None:
    if workers != -1:
        check_count("workers, unless -1 for every core,", workers, least=1)


def held_out_errors(model: ResidualModel, splits: Sequence[Split]) -> pd.DataFrame:
    """For each row that is ever held out: its `squared` error, a mean over the outcomes, and `unpredicted`.

    The prediction is the forecast plus the mean residual, kept on the support: the centre of the scenarios.
    Where there is none, as in an empty kernel window, the training rows' mean stands in. Leaving those rows
    out would reward a model for keeping silent on the hard ones.
    """
    # The scale and the kind of residuals leave the forecast as it is, and would multiply the fits.
    refitter = Refitter(copy(model).set_params(residuals="in-sample", scale=None))
    data, folds = model.observations, []
    lower, upper = data.y.match_support(model.support)
    for train, held in splits:
        actual = data.outcomes[held]
        try:
            fitted = refitter.on(train)
            errors = fitted.residuals_of(data.take(held)) - fitted.probabilities_ @ fitted.residuals_
        except NoPrediction:
            errors = np.full(actual.shape, np.nan)
        unpredicted = ~np.isfinite(errors).all(axis=1)
        predicted = (actual - errors).clip(lower, upper)
        predicted[unpredicted] = np.average(data.outcomes[train], axis=0, weights=data.probabilities[train])
        squared = ((actual - predicted) ** 2).mean(axis=1)
        folds.append(pd.DataFrame({"squared": squared, "unpredicted": unpredicted}, index=held))
    return pd.concat(folds).groupby(level=0).agg({"squared": "mean", "unpredicted": "any"})
