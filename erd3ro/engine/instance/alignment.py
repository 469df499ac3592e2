"""Match a fitted model's columns to a problem's decisions and uncertain entries."""

import re
import unicodedata

import numpy as np

from erd3ro.learning.forecast import Forecast
from erd3ro.problems.problem import TwoStageProblem


def align(problem: TwoStageProblem, forecast: Forecast) -> tuple[np.ndarray, np.ndarray]:
    """The position in z of each column of Z, and in y of each column of Y."""
    influence, uncertain = np.array(problem.influence, dtype=int), problem.uncertain_names
    if (width := forecast.residuals.shape[1]) != len(uncertain):
        raise ValueError(
            f"Y has {width} columns, but the problem has {len(uncertain)} uncertain entries. "
            "Fit the model on one column for each."
        )
    entries = by_name("Y", forecast.outcome_names, uncertain)
    if forecast.n_decisions == 0:
        return influence[:0], entries
    if forecast.n_decisions != len(influence):
        raise ValueError(
            f"Z has {forecast.n_decisions} columns, but the problem has {len(influence)} influencing "
            "decisions. Fit the model on one column for each, or change `influence` or `price_per_site`."
        )
    labels, names = forecast.decision_names, [problem.names[i] for i in influence]
    if _matched(labels, names) is None:
        if len(names) == len(uncertain) and _matched(labels, uncertain) is not None:
            names = uncertain  # a price a site, in columns named after the sites
        elif len(names) > 1 and (entries != np.arange(width)).any():
            raise ValueError(
                "The columns of Y are in another order than the problem's, so the order of Z's is in doubt. "
                f"Name the columns of Z {names}."
            )
    return influence[by_name("Z", labels, names)], entries


def by_name(table: str, labels: list[str] | None, names: list[str]) -> np.ndarray:
    """Each label's position among the names. Labels that are none of the names go by position."""
    if (positions := _matched(labels, names)) is not None:
        return positions
    if labels and (_astray(labels, names) or _astray(*(_wordy(_keys(each)) for each in (labels, names)))):
        raise ValueError(
            f"The columns of {table}, {labels}, match the problem's names, {names}, only in part. "
            "Rename them to match."
        )
    return np.arange(len(names))


def _matched(labels: list[str] | None, names: list[str]) -> np.ndarray | None:
    """As written, or else however they are spelt: "south", "Sales (south)" and "d[south]" are one site."""
    for spell in (list, _keys) if labels else ():
        theirs, ours = spell(labels or []), spell(names)
        if set(theirs) == set(ours) and len(set(ours)) == len(names) == len(theirs):
            return np.array([ours.index(label) for label in theirs])
    return None


def _keys(names: list[str]) -> list[str]:
    """Each name's words and numbers, less those that all the names have."""
    plain = (unicodedata.normalize("NFKC", name).casefold() for name in names)
    words = [re.findall(r"[^\W\d_]+|\d+", name) for name in plain]
    common = set(words[0]).intersection(*words)
    return [" ".join(word for word in own if word not in common) for own in words]


def _wordy(keys: list[str]) -> list[str]:
    """Numbers alone prove no mix-up, since some count from 0 and others from 1."""
    return ["" if key.replace(" ", "").isdigit() else key for key in keys]


def _astray(labels: list[str], names: list[str]) -> bool:
    return any(label and label in names and label != name for label, name in zip(labels, names, strict=True))
