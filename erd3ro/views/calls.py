"""A call of `solve`, written as code that the user can paste into a cell."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from erd3ro.problems.ball import StandardErrors
from erd3ro.solve import solve
from erd3ro_core.risk import MeanCVaR


def name_of(thing: Any, variables: Mapping[str, Any], role: str) -> str:
    """How the user's code refers to `thing`: as a variable, or as an entry of a dict.

    If it does neither, the name is a placeholder that stands for nothing else.
    """
    own = {name: value for name, value in variables.items() if name.isidentifier() and name[0] != "_"}
    names = [name for name, value in own.items() if value is thing]
    for name, table in own.items():
        if isinstance(table, dict):
            names += [
                f"{name}[{key!r}]" for key, value in table.items() if value is thing and type(key) is str
            ]
    if not names:
        return f"your_{role}" if role in own else role
    return role if role in names else names[0]


def spelt_call(names: Mapping[str, str], x: Any, options: dict[str, Any]) -> str:
    """`names` are those of the problem, the model and any radius function. Defaults are left out."""
    defaults = {name: each.default for name, each in inspect.signature(solve).parameters.items()}
    arguments = [names["problem"], names["model"], *[_spelt(x)] * (x is not None)]
    for name, value in options.items():
        if value != defaults[name]:
            arguments.append(f"{name}={names[name] if callable(value) and name in names else _spelt(value)}")
    return f"er.solve({', '.join(arguments)})"


def _spelt(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_spelt(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_spelt, value))}]"
    if isinstance(value, MeanCVaR):
        of = "" if value.of == "recourse" else f", of={value.of!r}"
        return f"er.MeanCVaR({_spelt(value.weight)}, {_spelt(value.level)}{of})"
    if isinstance(value, StandardErrors):
        return f"er.StandardErrors({_spelt(value.multiple)})"
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return f"pd.{type(value).__name__}({str(value)!r})"
    if isinstance(value, float):
        return "np.inf" if math.isinf(value) else repr(value).removesuffix(".0")
    return repr(value)
