"""Match the columns of a table to a list of names, however the two are spelt."""

import re
import unicodedata

import numpy as np


def by_name(table: str, labels: list[str] | None, names: list[str]) -> np.ndarray:
    """Each label's position among the names. Labels that are none of the names go by position."""
    if (positions := matched(labels, names)) is not None:
        return positions
    if labels and (_astray(labels, names) or _astray(*(_wordy(_keys(each)) for each in (labels, names)))):
        raise ValueError(
            f"The columns of {table}, {labels}, match the problem's names, {names}, only in part. "
            "Rename them to match."
        )
    return np.arange(len(names))


def matched(labels: list[str] | None, names: list[str]) -> np.ndarray | None:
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
