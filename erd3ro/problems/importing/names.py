"""Find the variables that the caller means, and show a model's names as its author wrote them."""

import difflib
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from erd3ro.solvers.written_model import DUPLICATE, WrittenModel

ADDED = re.compile(rf"(?:#|{DUPLICATE})(\d+)$")  # linopy's serial number, or ours
MOST_COMPARED = 5000  # names searched for a near miss, which is slow


def shown(name: str) -> str:
    return ADDED.sub("", name)


def told_apart(names: Iterable[str]) -> list[str]:
    """The names as shown, with a count after each that repeats an earlier one."""
    taken: dict[str, None] = {}
    counts: Counter[str] = Counter()
    for name in map(shown, names):
        label = name
        while label in taken:
            counts[name] += 1
            label = f"{name} ({counts[name] + 1})"
        taken[label] = None
    return list(taken)


def find(argument: str, given: Any, model: WrittenModel) -> dict[str, str]:
    """The model's name for each variable -> the one to show, which is the caller's where there is one."""
    respelt = defaultdict(list)  # writers turn x[a,b] into x(a_b) or x_a_b_
    for name in model.variables:
        respelt[_letters(shown(name))].append(name)
    found: dict[str, str] = {}
    for label in _labels(argument, [] if given is None else given, model):
        # Pyomo writes Köln as K_ln, and linopy New York as NewYork.
        spellings = label, label.encode("ascii", "replace").decode(), label.replace(" ", "")
        matches = next(filter(None, (respelt[_letters(spelling)] for spelling in spellings)), [])
        matches = (
            [label] if label in model.variables else [m for m in matches if shown(m) == label] or matches
        )
        if len(matches) > 1:
            raise ValueError(f"{argument} names {label!r}, which fits several variables. Name them apart.")
        for name in matches or _family(argument, label, model):
            if name in found:
                raise ValueError(f"{argument} lists {shown(name)!r} twice. List each variable once.")
            found[name] = label if matches else name
    return found


def _labels(argument: str, given: Any, model: WrittenModel) -> Iterator[str]:
    """The names in a name, a variable, or any ordered collection of them."""
    if isinstance(given, Mapping):
        given = (
            given.keys() if all(isinstance(v, str | int | float) for v in given.values()) else given.values()
        )
    if isinstance(given, str):
        yield from [str(given)] if given else []
    elif hasattr(given, "tolist") and getattr(given, "shape", None) is not None:  # an array, Series or MVar
        yield from _labels(argument, given.tolist(), model)
    elif name := model.name_of(given) or getattr(given, "name", None) or getattr(given, "VarName", None):
        yield str(name)
    elif (
        isinstance(given, Iterable) and not isinstance(given, set | frozenset) and not hasattr(given, "terms")
    ):
        for item in given:
            yield from _labels(argument, item, model)
    else:
        raise TypeError(
            f"{argument} must list variables or their names, in the order of your data, not {given!r}."
        )


def _family(argument: str, label: str, model: WrittenModel) -> list[str]:
    """The variables `label[i]` or `label(i)`, or else `label_i`, as in PuLP and PySCIPOpt's matrices."""
    members = [name for name in model.variables if _letters(re.split(r"[\[(]", name)[0]) == _letters(label)]
    if not members:
        members = [name for name in model.variables if _letters(name).startswith(f"{_letters(label)}_")]
        others = model.variables.keys() - members
        indices = {word for name in others for word in _letters(name).split("_")[1:]}
        for name in members:
            words = _letters(name).removeprefix(f"{_letters(label)}_").split("_")
            if not all(word.isdecimal() or word in indices for word in words):
                raise ValueError(
                    f"{argument} names {label!r}, but {shown(name)!r} may or may not be of that family, as "
                    "no other variable has its index. List the members one by one."
                )
    if not members:
        near = ", ".join(difflib.get_close_matches(label, [*model.variables][:MOST_COMPARED], cutoff=0))
        raise ValueError(
            f"{argument} names {label!r}, but the model has no such variable; the nearest are: {near}. "
            'Pyomo keeps names only with io_options={"symbolic_solver_labels": True}, and linopy with '
            "explicit_coordinate_names=True. gurobipy and HiGHS drop them all if one holds a space."
        )
    return members if model.is_live else _in_order(argument, label, members)


def _in_order(argument: str, label: str, members: list[str]) -> list[str]:
    """A file need not keep the author's order, but numbers in the names tell it."""
    if all(map(ADDED.search, members)):
        return sorted(members, key=lambda name: int(ADDED.findall(name)[0]))
    if len({re.sub(r"\d+", "0", name) for name in members}) == 1:
        return sorted(members, key=lambda name: [*map(int, re.findall(r"\d+", name))])
    if argument != "first_stage":
        warnings.warn(
            f"{argument} takes the family {label!r} in the file's order, {', '.join(members[:3])} and so on, "
            "which may not be yours. If your data's columns have no names, list the members one by one.",
            stacklevel=5,
        )
    return members


def _letters(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name).strip("_")
