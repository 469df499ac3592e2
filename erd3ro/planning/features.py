"""Conditions as numbers: text is one-hot encoded, and the period gives trend and season."""

import numpy as np
import pandas as pd

MAX_CELLS = 100_000_000
YEAR = 365.25  # days
SEASONAL_SPAN = 1.25 * YEAR  # with less, a yearly season cannot be told from a trend


class Features:
    """Standardised features, laid out from the conditions seen in the past."""

    def __init__(self, past: pd.DataFrame) -> None:
        self._past = past
        width = self._raw(past.head(1)).shape[1]
        if len(past) * width > MAX_CELLS:
            raise ValueError(
                f"{len(past):,} rows of {width} encoded covariates are too many: the limit is {MAX_CELLS:,} "
                "cells. Group the labels, leave out a covariate, or keep fewer rows."
            )
        raw = self._raw(past)
        self._varying = np.ptp(raw, axis=0) > 0
        self._mean, self._spread = raw.mean(axis=0)[self._varying], raw.std(axis=0)[self._varying]

    def __call__(self, conditions: pd.DataFrame) -> np.ndarray:
        return (self._raw(conditions)[:, self._varying] - self._mean) / self._spread

    @property
    def measured(self) -> list[int]:
        """The features that are the user's own numbers, as opposed to categories and dates."""
        count = self._varying[: self._past.select_dtypes("number").shape[1]].sum()
        return list(range(count))

    def _raw(self, conditions: pd.DataFrame) -> np.ndarray:
        numbers = self._past.select_dtypes("number").columns
        parts = [conditions[numbers].to_numpy(float)]
        for name, past in self._past.drop(columns=numbers).items():
            if pd.api.types.is_datetime64_any_dtype(past):
                parts += _calendar(conditions[name], past)
            else:
                levels = pd.Index(past.unique())
                parts.append(levels.get_indexer(conditions[name])[:, None] == np.arange(1, len(levels)))
        return np.column_stack(parts)


def _calendar(dates: pd.Series, past: pd.Series) -> list[np.ndarray]:
    """A trend, and each cycle that the past is long and fine enough to show."""
    day = pd.Timedelta(days=1)
    days, seen = ((dates - past.min()) / day).to_numpy(), past.drop_duplicates().sort_values()
    span, step = (seen.max() - seen.min()) / day, np.median(np.diff(seen) / day) if len(seen) > 1 else np.inf
    cycles = [YEAR] * bool(span >= SEASONAL_SPAN and step < YEAR / 3)
    cycles += [YEAR / 2] * bool(cycles and len(seen) >= 48 and step < YEAR / 6)
    cycles += [1, 1 / 2] * bool(span >= 7 and step < 1 / 6)
    parts = [days, *(wave(2 * np.pi * days / cycle) for cycle in cycles for wave in (np.sin, np.cos))]
    if span >= 28 and step < 4:
        parts.append(dates.dt.day_of_week.to_numpy()[:, None] == np.sort(seen.dt.day_of_week.unique())[1:])
    return parts
