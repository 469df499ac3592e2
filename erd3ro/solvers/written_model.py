"""A model as its author wrote it, before its variables are sorted into stages."""

from collections import defaultdict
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


@dataclass
class Row:
    """lower ≤ terms ≤ upper."""

    name: str
    terms: Terms = field(default_factory=dict)
    lower: float = -inf
    upper: float = inf


@dataclass
class WrittenModel:
    variables: defaultdict[str, Variable] = field(default_factory=lambda: defaultdict(Variable))
    rows: list[Row] = field(default_factory=list)
    objective: Terms = field(default_factory=dict)
    maximize: bool | None = None  # None: the file does not say
    is_live: bool = False  # it comes from a solver's own object, whose variables are in the author's order
    name_of: Callable[[Any], str | None] = lambda _: None  # the name here of one of that object's variables

    def add(self, terms: Terms, coefficient: float, *names: str) -> None:
        """Add a term to `terms`, and note its variables."""
        for name in names:
            self.variables.setdefault(name, Variable())
        key = tuple(sorted(names))
        terms[key] = terms.get(key, 0.0) + coefficient
        if not terms[key]:
            del terms[key]


def limit(value: float) -> float:
    return copysign(inf, value) if abs(value) >= INFINITY else value


def outside_the_class(what: str, remedy: str) -> ValueError:
    return ValueError(f"{what}, which is outside the class of two-stage problems solved here. {remedy}")
