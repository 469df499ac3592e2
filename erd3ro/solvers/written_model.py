"""A model as its author wrote it, before its variables are sorted into stages."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from math import copysign, inf
from typing import Any

INFINITY = 1e20  # SCIP, HiGHS, Gurobi and MPS files spell infinity as a number at least this large

Terms = dict[tuple[str, ...], float]  # sorted variable names -> coefficient; () is the constant
DUPLICATE = "\0"  # parts a name that several variables share from a count


@dataclass
class Variable:
    lower: float = 0.0
    upper: float = inf
    integer: bool = False


@dataclass(slots=True)
class Row:
    """lower ≤ terms ≤ upper."""

    name: str
    terms: Terms = field(default_factory=dict)
    lower: float = -inf
    upper: float = inf
    had_fixed: bool = False  # it was written with a variable that has since become a number


@dataclass
class WrittenModel:
    variables: defaultdict[str, Variable] = field(default_factory=lambda: defaultdict(Variable))
    rows: list[Row] = field(default_factory=list)
    objective: Terms = field(default_factory=dict)
    maximize: bool | None = None  # None: the file does not say
    is_ordered: bool = False  # the variables are in the order in which the author made them
    families: dict[str, list[str]] = field(default_factory=dict)  # if the tool itself groups its variables
    names_of: Callable[[Any], list[str] | None] = lambda _: (
        None
    )  # the names here of one of the tool's objects
    hint: str = ""  # why a name that the caller expects may be missing
    # Some tools must know which variables the caller named before the rest can be read.
    finish: Callable[[list[str], list[str]], None] = lambda decisions, uncertain: None

    def add(self, terms: Terms, coefficient: float, *names: str) -> None:
        """Add a term to `terms`, and note its variables."""
        for name in names:
            if name not in self.variables:
                self.variables[name] = Variable()
        key = tuple(sorted(names)) if len(names) > 1 else names
        terms[key] = terms.get(key, 0.0) + coefficient
        if not terms[key]:
            del terms[key]

    def used(self) -> set[str]:
        """The variables that occur in the objective or in a row."""
        everything = self.objective, *(row.terms for row in self.rows)
        return {name for terms in everything for names in terms for name in names}

    def drop_unused(self, decisions: list[str], uncertain: list[str]) -> None:
        for name in self.variables.keys() - self.used() - {*decisions, *uncertain}:
            del self.variables[name]


def unique(names: list[str]) -> list[str]:
    counts = Counter(names)
    return [name + (f"{DUPLICATE}{i}" if counts[name] > 1 else "") for i, name in enumerate(names)]


def limit(value: float) -> float:
    return copysign(inf, value) if abs(value) >= INFINITY else value


def limits(lower: float | None, upper: float | None) -> tuple[float, float]:
    """Two limits, where None stands for no limit."""
    return -inf if lower is None else limit(float(lower)), inf if upper is None else limit(float(upper))


def sides(sense: str, side: float) -> tuple[float, float]:
    """The limits of a row whose sense is <, <=, >, >=, = or ==."""
    return limits(None if "<" in sense else side, None if ">" in sense else side)


def outside_the_class(what: str, remedy: str) -> ValueError:
    return ValueError(f"{what}, which is outside the class of two-stage problems solved here. {remedy}")
