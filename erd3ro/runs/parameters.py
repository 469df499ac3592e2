"""Check the types of a notebook's parameters, which papermill injects unchecked."""

import ast
import json
import math
import re
import shlex
from collections.abc import Mapping
from types import UnionType
from typing import Any, get_args, get_origin

# Other languages' words for these values, which papermill passes on as text.
WORDS = {
    **dict.fromkeys(["inf", "Inf", "INF", "infinity", "Infinity"], math.inf),
    **dict.fromkeys(["none", "null", "NULL"]),
    **dict.fromkeys(["true", "TRUE", "yes"], True),
    **dict.fromkeys(["false", "FALSE", "no"], False),
}
SPELLINGS = {
    int: "a whole number, as in -p {name} 5",
    float: "a number, as in -p {name} 0.001 (YAML reads 1e-6 as text: write 1.0e-6)",
    bool: "True or False, as in -p {name} True",
    str: "text, as in -r {name} VALUE",
    list: "a list, as in -y '{name}: [1, 2]' (-p passes a list as text)",
    dict: "a mapping, as in -y '{name}: {{key: 1}}' (-p passes a mapping as text)",
}


def check_parameters(values: Mapping[str, Any], /, **kinds: Any) -> dict[str, Any]:
    """Check a notebook's parameters, and say how to write one that arrived as the wrong type.

    Parameters
    ----------
    values : mapping
        The parameters by name. In a notebook, pass ``globals()``.
    **kinds : type or tuple
        For each name to check, a type such as ``int``, ``list[float]`` or ``float | None``, or a tuple of
        the allowed values.

    Returns
    -------
    dict
        The checked names, with their values.

    Examples
    --------
    >>> check_parameters({"seed": 3, "order": 2}, seed=int, order=(1, 2))
    {'seed': 3, 'order': 2}
    """
    for name, kind in kinds.items():
        value = values[name]
        if _matches(value, kind):
            continue
        spelling = _right_spelling(name, value, kind)
        if isinstance(kind, tuple):
            advice = f". Give papermill {spelling}" if spelling else ""
            raise ValueError(
                f"parameter {name} is {value!r}; choose from {', '.join(map(repr, kind))}{advice}"
            )
        main = get_args(kind)[0] if isinstance(kind, UnionType) else kind
        spelling = spelling or SPELLINGS.get(get_origin(main) or main, "another type").format(name=name)
        wanted = kind.__name__ if isinstance(kind, type) else kind
        raise TypeError(f"parameter {name} is {value!r}, not {wanted}. Give papermill {spelling}")
    return {name: values[name] for name in kinds}


def read_literal(text: str, words: Mapping[str, Any] = {"inf": math.inf}) -> Any:
    """The value that a Python literal spells, in which `words` may stand too. Other text stays text."""

    class Words(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            return ast.Constant(words[node.id]) if node.id in words else node

    try:
        return ast.literal_eval(Words().visit(ast.parse(text.strip(), mode="eval")))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return text


def _right_spelling(name: str, value: Any, kind: Any) -> str | None:
    """The option that passes what the user seems to have meant, if that is of the right kind."""
    meant = _meant(value)
    guesses = [meant, [meant], [value]]
    if isinstance(meant, float) and meant.is_integer():
        guesses.append(int(meant))
    if isinstance(kind, tuple):
        guesses += [choice for choice in kind if str(choice).lower() == str(value).lower()]
    fitting = [guess for guess in guesses if _matches(guess, kind)]
    return f"-y {shlex.quote(f'{name}: {_yaml(fitting[0])}')}" if fitting else None


def _meant(value: Any) -> Any:
    if isinstance(value, str):
        return read_literal(re.sub(r"(np|numpy|math)?\.inf\b", "inf", value), WORDS)
    if isinstance(value, list | tuple):
        return [_meant(item) for item in value]
    if isinstance(value, dict):
        return {key: _meant(item) for key, item in value.items()}
    return value


def _yaml(value: Any) -> str:
    """YAML takes a float only with a point in it: .inf, and 1.0e-06."""
    if isinstance(value, float):
        return re.sub(r"^(-?\d+)e", r"\1.0e", repr(value)).replace("inf", ".inf")
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False, default=str)


def _matches(value: Any, kind: Any) -> bool:
    if isinstance(kind, tuple):
        return value in kind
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
