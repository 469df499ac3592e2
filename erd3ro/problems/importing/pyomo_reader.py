"""Read a concrete Pyomo model without changing it. This file is imported only when one is given.

Pyomo treats a fixed variable or a mutable parameter as a number, and authors often write the uncertain
data that way. So the rows are read only once the caller's names are known, with a free variable standing
in for each such name.
"""

from collections.abc import Iterator
from math import inf
from typing import Any

import pyomo.core as pyomo
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr import NPV_MaxExpression, NPV_MinExpression
from pyomo.core.expr.visitor import ExpressionReplacementVisitor, identify_variables
from pyomo.repn import generate_standard_repn

from erd3ro.solvers.read_back import Limited, Point, compare
from erd3ro.solvers.written_model import Row, Terms, Variable, WrittenModel, limits, outside_the_class

# The kinds of component that are read, or that constrain nothing. Any other kind is refused.
ACCOUNTED_FOR = {
    *("Var", "Param", "Constraint", "Objective", "Block", "Expression", "Set", "SetOf", "RangeSet"),
    *("Suffix", "BuildAction", "BuildCheck", "ExternalFunction", "Port", "Connector", "BooleanVar"),
    "ContinuousSet",
}
SOS_SUFFIX = "sosno"  # a suffix of this name declares SOS constraints


def read_pyomo(block: Any) -> WrittenModel:
    if not block.is_constructed():
        raise ValueError("The Pyomo model is abstract. Give model.create_instance(data) instead.")
    for component in block.component_objects(active=True):
        kind = component.ctype.__name__
        is_sos = kind == "Suffix" and component.local_name == SOS_SUFFIX
        if is_sos or (
            kind not in ACCOUNTED_FOR and any(getattr(c, "active", True) for c in component.values())
        ):
            raise outside_the_class(
                f"The model has the {kind} {component.name!r}",
                "Write it as linear constraints, or apply the Pyomo transformation that does so.",
            )
    return _Reader(block).model


class _Reader:
    def __init__(self, block: Any) -> None:
        self.block = block
        self.model = WrittenModel(is_ordered=True, names_of=self.names_of, finish=self.finish)
        self.model.hint = "A Param can be named only if it has mutable=True."
        self.names: dict[int, str] = {}  # by id(), since == on Pyomo's objects builds a constraint
        self.objects: dict[str, Any] = {}
        self.stand_ins: dict[int, Any] = {}
        self.replace = ExpressionReplacementVisitor(self.stand_ins).walk_expression
        self.uncertain: set[str] = set()
        self.stated: list[tuple[Any, Any, Any]] = []  # each row's lower limit, body and upper limit
        for family in block.component_objects((pyomo.Var, pyomo.Param)):
            if family.ctype is pyomo.Var or (_is_mutable(family) and family.index_set().isfinite()):
                self.model.families[family.name] = [self.name(member) for member in _members(family)]

    def name(self, item: Any) -> str:
        """A variable's or a parameter's name. One from outside the block is noted on first use."""
        if id(item) not in self.names:
            name = item.name
            if name in self.objects:
                raise ValueError(
                    f"Two variables are called {name!r}. Add both to the model, under two names."
                )
            self.names[id(item)], self.objects[name], self.model.variables[name] = name, item, Variable()
        return self.names[id(item)]

    def names_of(self, item: Any) -> list[str] | None:
        """Pyomo's own names tell its objects apart, so only a view of others needs to be opened."""
        if isinstance(item, pyomo.Param) and not _is_mutable(item):
            raise ValueError(f"The values of {item.name!r} are built into the model. Give it mutable=True.")
        if isinstance(item, IndexedComponent_slice):  # such as model.ship[:, "north"]
            parts = list(item)
        elif isinstance(item, pyomo.Component) and item.is_reference():
            parts = list(item.values())
        else:
            return None
        if not all(hasattr(part, "name") for part in parts):
            raise ValueError("A slice holds plain numbers. Give its Param mutable=True.")
        return [name for part in parts for name in self.names_of(part) or [part.name]]

    def finish(self, decisions: list[str], uncertain: list[str]) -> None:
        self.uncertain = set(uncertain)
        for name in decisions:
            if self.objects[name].ctype is pyomo.Param:
                raise ValueError(f"{name!r} is a parameter, so it cannot be decided. Make it a Var.")
        for name in decisions + uncertain:
            if self.objects[name].is_fixed():
                self.stand_ins[id(self.objects[name])] = stand_in = pyomo.Var()
                stand_in.construct()
                self.names[id(stand_in)] = name
        objectives = list(self.block.component_data_objects(pyomo.Objective, active=True))
        if len(objectives) != 1:
            found = ", ".join(objective.name for objective in objectives[:3]) or "none"
            raise ValueError(f"A model needs exactly one active objective, and this one has {found}.")
        self.objective = objectives[0].expr
        self.model.maximize = not objectives[0].is_minimizing()
        self.model.objective = self.terms(self.objective, "The objective")
        for constraint in self.block.component_data_objects(pyomo.Constraint, active=True):
            self.add_row(constraint.name, constraint.lower, constraint.body, constraint.upper)
        self.model.drop_unused(decisions, uncertain)  # as Pyomo does before it solves
        for name in list(self.model.variables):
            self.model.variables[name] = self.variable(self.objects[name])
        compare(self.model, "Pyomo", self.evaluate)

    def terms(self, expression: Any, where: str) -> Terms:
        try:
            parts = generate_standard_repn(self.replace(expression) if self.stand_ins else expression)
        except (ValueError, TypeError, ZeroDivisionError) as error:
            raise ValueError(f"{where} cannot be evaluated: {error}. Give each constant a value.") from None
        if parts.nonlinear_expr is not None:
            raise outside_the_class(
                f"{where} has a higher power, a product of three variables or a nonlinear function",
                "Keep to sums of products of at most two variables.",
            )
        found: Terms = {}
        self.model.add(found, float(parts.constant))
        for variable, coefficient in zip(parts.linear_vars, parts.linear_coefs, strict=True):
            self.model.add(found, float(coefficient), self.name(variable))
        for pair, coefficient in zip(parts.quadratic_vars, parts.quadratic_coefs, strict=True):
            self.model.add(found, float(coefficient), *map(self.name, pair))
        return found

    def varies(self, limit: Any) -> bool:
        """Whether a limit holds one of the caller's names, as in `sold <= model.demand`."""
        return bool(self.stand_ins) and limit is not None and not pyomo.is_fixed(self.replace(limit))

    def add_row(self, name: str, lower: Any, body: Any, upper: Any) -> None:
        if not (self.varies(lower) or self.varies(upper)):
            rows = [(lower, body, upper)]
        elif lower is upper:
            rows = [(0, body - lower, 0)]
        else:
            rows = [(0, body - side, None) for side in _each(lower, NPV_MaxExpression)]
            rows += [(None, body - side, 0) for side in _each(upper, NPV_MinExpression)]
        for low, expression, high in rows:
            self.stated.append((low, expression, high))
            terms = self.terms(expression, f"Constraint {name!r}")
            row = Row(name, terms, *_numbers(low, high))
            if all(map(self.uncertain.issuperset, terms)):
                written = (item for part in (low, expression, high) for item in identify_variables(part))
                row.had_fixed = any(self.names.get(id(item)) not in self.uncertain for item in written)
            self.model.rows.append(row)

    def variable(self, item: Any) -> Variable:
        if item.ctype is pyomo.Param:
            return Variable(-inf, inf)
        if not (item.is_continuous() or item.is_integer()):
            raise outside_the_class(
                f"{item.name!r} has the domain {item.domain}", "Give it an interval of reals or integers."
            )
        if item.fixed and item.value is not None:
            return Variable(float(item.value), float(item.value), item.is_integer())
        lower, upper = item.lower, item.upper
        if self.varies(lower):  # a bound that is uncertain is a constraint
            self.add_row(f"{item.name} (lower bound)", lower, item, None)
            lower = None
        if self.varies(upper):
            self.add_row(f"{item.name} (upper bound)", None, item, upper)
            upper = None
        return Variable(*_numbers(lower, upper), item.is_integer())

    def evaluate(self, point: Point) -> tuple[float, Iterator[Limited]]:
        """Pyomo's value of each expression, with numbers put in place of its variables."""
        # A variable that is not in the point has cancelled out, or is a constant.
        numbers = {id(item): 1.0 for item in self.objects.values() if not item.is_fixed()}
        numbers |= {id(self.objects[name]): number for name, number in point.items()}
        replace = ExpressionReplacementVisitor(numbers).walk_expression

        def rows() -> Iterator[Limited]:
            for low, body, high in self.stated:
                lower, upper = _numbers(low, high)
                yield lower, pyomo.value(replace(body)), upper

        return pyomo.value(replace(self.objective)), rows()


def _is_mutable(parameter: Any) -> bool:
    """A Reference does not say so itself. Its members are plain numbers if they are not mutable."""
    if parameter.is_reference():
        return all(hasattr(member, "name") for member in parameter.values())
    return parameter.mutable


def _members(family: Any) -> list[Any]:
    """In the order of the index set. A parameter's entries at its default exist only once they are used."""
    if not family.is_indexed():
        return [family]
    index_set = family.index_set()
    return [family[index] for index in (index_set if index_set.isfinite() else family) if index in family]


def _each(limit: Any, tightest: Any) -> list[Any]:
    """Pyomo joins a variable's bound with its domain's in a max or a min."""
    return [] if limit is None else list(limit.args) if isinstance(limit, tightest) else [limit]


def _numbers(lower: Any, upper: Any) -> tuple[float, float]:
    return limits(*(None if side is None else pyomo.value(side) for side in (lower, upper)))
