"""A problem that is edited, copied or unpickled is made anew from its arguments, and so checked again."""

from inspect import signature
from typing import Any

from scipy.optimize import LinearConstraint

from erd3ro.problems.checking import read_constraints

# The arguments that are kept as several attributes.
PARTS = {
    "bounds": ("lower", "upper"),
    "recourse_bounds": ("w_lower", "w_upper"),
    "constraints": ("A", "A_lower", "A_upper"),
}


class Remade:
    """The base of `TwoStageProblem`, whose `__init__` ends by setting `pooled`."""

    def __setattr__(self, name: str, value: Any) -> None:
        if "pooled" not in vars(self):
            return super().__setattr__(name, value)
        state = self.__getstate__()
        for argument, parts in PARTS.items():
            if name in parts:
                name, value = (
                    argument,
                    tuple(value if part == name else getattr(self, part) for part in parts),
                )
        if name == "constraints" and read_constraints(value, len(state["c"]))[0].shape != state[name].A.shape:
            state["constraint_names"] = None
        self.__setstate__(state | {"integrality" if name == "integer" else name: value})

    def __getstate__(self) -> dict[str, Any]:
        """The arguments that make this problem, its ladders, and any attribute that a user has added."""
        return _arguments(vars(self) | vars(self)["sparse"]._asdict())

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _arguments(state) if "A_lower" in state else dict(state)  # 0.1.0 stored the attributes
        base = next(cls for cls in type(self).__mro__ if Remade in cls.__bases__)
        made = base(**{name: state.pop(name) for name in signature(base).parameters if name in state})
        vars(self).clear()
        vars(self).update(vars(made), **state)


def _arguments(attributes: dict[str, Any]) -> dict[str, Any]:
    arguments = {name: value for name, value in attributes.items() if name not in ("sparse", "pooled")}
    for argument, parts in PARTS.items():
        arguments[argument] = tuple(arguments.pop(part) for part in parts)
    arguments["constraints"] = LinearConstraint(*arguments["constraints"])
    arguments["integrality"], arguments["c_zz"] = arguments.pop("integer"), dict(arguments["c_zz"])
    return dict(sorted(arguments.items()))
