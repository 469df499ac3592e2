"""Check the types of a notebook's parameters, which papermill injects unchecked."""

from collections.abc import Mapping
from types import UnionType
from typing import Any, get_args, get_origin

SPELLINGS = {
    int: "a whole number, as in -p {name} 5",
    float: "a number, as in -p {name} 0.001 (YAML reads 1e-6 as text: write 1.0e-6)",
    bool: "True or False, as in -p {name} True",
    str: "text, as in -r {name} VALUE",
    list: "a list, as in -y '{name}: [1, 2]' (-p passes a list as text)",
    dict: "a mapping, as in -y '{name}: {{key: 1}}' (-p passes a mapping as text)",
}


def check_parameters(values: Mapping[str, Any], /, **kinds: Any) -> dict[str, Any]:
    """The named entries of `values`, each checked against its kind.

    A kind is a type such as `int`, `list[float]` or `float | None`, or a tuple of the allowed values.
    """
    for name, kind in kinds.items():
        value = values[name]
        if isinstance(kind, tuple):
            if value not in kind:
                raise ValueError(f"parameter {name} is {value!r}; choose from {', '.join(map(repr, kind))}")
        elif not _matches(value, kind):
            main = get_args(kind)[0] if isinstance(kind, UnionType) else kind
            spelling = SPELLINGS.get(get_origin(main) or main, "another type").format(name=name)
            wanted = kind.__name__ if isinstance(kind, type) else kind
            raise TypeError(f"parameter {name} is {value!r}, not {wanted}. Give papermill {spelling}")
    return {name: values[name] for name in kinds}


def _matches(value: Any, kind: Any) -> bool:
    origin, inner = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return any(_matches(value, option) for option in inner)
    if origin is list:
        return isinstance(value, list | tuple) and all(_matches(item, inner[0]) for item in value)
    if origin is dict:
        return isinstance(value, dict) and all(_matches(item, inner[1]) for item in value.values())
    if isinstance(value, bool):
        return kind is bool
    return isinstance(value, int | float if kind is float else kind)
