"""Find the variables that the caller means, and show a model's names as its author wrote them.

A name is first taken as it is spelt: for a variable, and else for a family. Only if neither exists is it
matched by its letters and digits, since writers turn x[a,b] into x(a_b) or x_a_b_.
"""

import difflib
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any
from unicodedata import normalize

import pandas as pd

from erd3ro.problems.importing.families import outsider
from erd3ro.solvers.written_model import DUPLICATE, WrittenModel

ADDED = re.compile(rf"(?:#|{DUPLICATE})(\d+)$")  # linopy's serial number, or ours
MARKS = re.compile(r"[\W_]+")
SEPARATORS = {*".,:;-@$ {<"}  # beside _, what may stand between a family's name and an index
BRACKET = re.compile(r"[\[(]")
AFTER_INDEX = re.compile(
    r"[^\[(]*[\[(][^\[\]()]*[\])]([._][^\[\]()]+)(?:$|[\[(])"
)  # .stock in site[1].stock[2]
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


class Names:
    def __init__(self, model: WrittenModel) -> None:
        self.model = model
        self.by_name = _grouped(model.variables, shown)

    @cached_property
    def by_stem(self) -> dict[str, list[str]]:
        """`stock` -> every stock[...] and stock(...)."""
        bracketed = filter(BRACKET.search, self.model.variables)
        return _grouped(bracketed, lambda name: BRACKET.split(name, maxsplit=1)[0])

    @cached_property
    def by_prefix(self) -> dict[str, list[str]]:
        """`stock` -> every stock_3 and stock_north, as PuLP and PySCIPOpt's matrices name them."""
        found = defaultdict(list)
        for name in self.model.variables:
            for mark in MARKS.finditer(text := shown(name)):
                ends = [i for i in range(*mark.span()) if text[i] == "_" or mark[0] in SEPARATORS]
                for end in ends if mark.end() < len(text) else ():
                    found[text[:end]].append(name)
        return dict(found)

    @cached_property
    def by_letters(self) -> list[dict[str, list[str]]]:
        """The spellings of variables, of stems and of prefixes that have the same letters."""
        return [_grouped(index, _letters) for index in (self.by_name, self.by_stem, self.by_prefix)]

    def find(self, argument: str, given: Any) -> dict[str, str]:
        """The model's name for each variable -> the one to show, which is the caller's where there is one."""
        found: dict[str, str] = {}
        for label in self._labels(argument, [] if given is None else given):
            members, is_family = self._meaning(argument, label)
            if is_family and not self.model.is_ordered:
                members = _in_order(argument, label, members)
            for name in members:
                if name in found:
                    raise ValueError(f"{argument} lists {shown(name)!r} twice. List each variable once.")
                found[name] = name if is_family else label
        return found

    def _labels(self, argument: str, given: Any) -> Iterator[str]:
        """The names in a name, a variable, or any ordered collection of them."""
        if isinstance(given, pd.DataFrame) and not all(map(pd.api.types.is_scalar, given.to_numpy().flat)):
            given = given.to_numpy()  # a table of variables, and not of data under their names
        if isinstance(given, Mapping):
            are_plain = all(isinstance(value, str | int | float) for value in given.values())
            given = given.keys() if are_plain else given.values()
        if isinstance(given, str):
            yield from [str(given)] if given else []
        elif (names := self.model.names_of(given)) is not None:
            yield from names
        elif hasattr(given, "tolist") and getattr(given, "shape", None) is not None:  # array, Series or MVar
            yield from self._labels(argument, given.tolist())
        elif name := getattr(given, "name", None) or getattr(given, "VarName", None):
            yield str(name)
        elif isinstance(given, Iterable) and not (
            isinstance(given, set | frozenset) or hasattr(given, "terms")
        ):
            for item in given:
                yield from self._labels(argument, item)
        else:
            raise TypeError(
                f"{argument} must list variables or their names, in the order of your data, not {given!r}."
            )

    def _meaning(self, argument: str, label: str) -> tuple[list[str], bool]:
        """The variables that a name stands for, and whether they are a family."""
        if label in self.model.variables:
            return [label], False
        if label in self.model.families:
            return self.model.families[label], True
        if label in self.by_name:
            return self._variable(argument, label, label), False
        for stem in label, f"{label}_":  # PuLP calls a member with a pair for its index stock_(1,_2)
            if stem in self.by_stem:
                return self._bracketed(argument, stem), True
        # A tool that keeps its own families has no others.
        if label in self.by_prefix and not self.model.families:
            return self._prefixed(argument, label), True
        variables, stems, prefixes = self.by_letters
        if spelling := _respelt(argument, label, variables):
            return self._variable(argument, label, spelling), False
        if spelling := _respelt(argument, label, stems):
            return self._bracketed(argument, spelling), True
        if not self.model.families and (spelling := _respelt(argument, label, prefixes)):
            return self._prefixed(argument, spelling), True
        raise self._unknown(argument, label)

    def _variable(self, argument: str, label: str, spelling: str) -> list[str]:
        if len(matches := self.by_name[spelling]) > 1:
            raise ValueError(
                f"{argument} names {label!r}, which fits several variables: {len(matches)} are called "
                f"{spelling!r}. Name them apart, or give the variable itself."
            )
        return matches

    def _bracketed(self, argument: str, stem: str) -> list[str]:
        """stock[1] is a closer match than stock[1]_late, so the two are never taken together."""
        kinds = _grouped(self.by_stem[stem], _after_index)
        members, *rivals = [kinds[""]] if "" in kinds else kinds.values()
        if rivals:
            raise ValueError(
                f"{argument} names {stem!r}, which holds several families: it could mean "
                f"{shown(members[0])!r} or {shown(rivals[0][0])!r}. Give the variables, or list each name."
            )
        members = [name for name in members if shown(name).endswith(("]", ")"))] or members
        if repeated := [name for name in map(shown, members) if len(self.by_name[name]) > 1]:
            warnings.warn(
                f"{argument} takes every variable of the family {stem!r}, and several are called "
                f"{repeated[0]!r}. If these are two families, name them apart.",
                stacklevel=6,
            )
        return members

    def _prefixed(self, argument: str, prefix: str) -> list[str]:
        members = self.by_prefix[prefix]
        members = [name for name in members if name.startswith(f"{prefix}_")] or members
        others = [*map(shown, self.model.variables.keys() - members)]
        if doubt := outsider(prefix, [*map(shown, members)], others):
            raise ValueError(
                f"{argument} names {prefix!r}, but {doubt}. Give the variables, or list each name."
            )
        return members

    def _unknown(self, argument: str, label: str) -> ValueError:
        known = [*self.model.families, *self.by_name][:MOST_COMPARED]
        near = ", ".join(difflib.get_close_matches(label, dict.fromkeys(known), cutoff=0))
        message = f"{argument} names {label!r}, but the model has no such variable; the nearest are: {near}."
        return ValueError(f"{message} {self.model.hint}".strip())


def _respelt(argument: str, label: str, spellings: dict[str, list[str]]) -> str | None:
    """The one spelling that a writer could have made of the label."""
    # Pyomo writes Köln as K_ln, and linopy New York as NewYork.
    for text in (
        label,
        label.encode("ascii", "replace").decode(),
        label.replace(" ", ""),
        normalize("NFC", label),
    ):
        if matches := spellings.get(_letters(text)):
            # Most writers replace each mark by one other, so x' becomes x_, and x stays x.
            pattern = re.compile("".join(c if c.isalnum() else f"[{re.escape(c)}_()]" for c in text))
            first, *rivals = [*filter(pattern.fullmatch, matches)] or matches
            if rivals:
                raise ValueError(
                    f"{argument} names {label!r}, which fits several variables: it could mean {first!r} or "
                    f"{rivals[0]!r}. Spell it as the model does."
                )
            return first
    return None


def _after_index(name: str) -> str:
    found = AFTER_INDEX.match(shown(name))
    return found[1] if found else ""


def _grouped(names: Iterable[str], key: Callable[[str], str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(key(name), []).append(name)
    return groups


def _in_order(argument: str, label: str, members: list[str]) -> list[str]:
    """A file, or PuLP 3, need not keep the author's order, but numbers in the names tell it."""
    if all(map(ADDED.search, members)):
        return sorted(members, key=lambda name: int(ADDED.findall(name)[0]))
    if len({re.sub(r"\d+", "0", name) for name in members}) == 1:
        return sorted(members, key=lambda name: [*map(int, re.findall(r"\d+", name))])
    if argument != "first_stage":
        warnings.warn(
            f"{argument} takes the family {label!r} in the order of first use, "
            f"{', '.join(members[:3])} and so on, which may not be yours. If your data's columns have no "
            "names, list the members one by one.",
            stacklevel=5,
        )
    return members


def _letters(name: str) -> str:
    return MARKS.sub("_", name).strip("_")
