"""Released paths whose code lives elsewhere. Programs and pickles that name them keep working.

Nothing is loaded until it is asked for, and an old path gives the very module that the new one does.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

OUTER = ("cli", "history", "paper", "planning", "runs")  # in the package erd3ro
METHODS = "erd3ro_core.methods"  # an empty folder, for the public functions and classes that it held
MODULES = {
    **{f"erd3ro_core.{part}": f"erd3ro.{part}" for part in OUTER},
    **{f"{METHODS}.{part}": f"erd3ro_core.{part}" for part in ("scoring", "solve", "worst_case")},
    "erd3ro_core.solvers.embeddings": "erd3ro_core.builders.regressors",
    "erd3ro_core.solvers.regions": "erd3ro_core.builders.regions",
}


def current_name(module: str) -> str:
    """Where the module of this name lives."""
    for old, new in MODULES.items():
        if f"{module}.".startswith(f"{old}."):
            return new + module.removeprefix(old)
    return module


def attribute(name: str) -> Any:
    """The attributes of `erd3ro_core` that are loaded on first use."""
    if name in ("plan", "Plan"):
        return getattr(import_module("erd3ro.planning"), name)
    if name in (*OUTER, "plots"):
        return import_module(f"erd3ro_core.{name}")
    raise AttributeError(f"module 'erd3ro_core' has no attribute {name!r}")


class Forwarder:
    """An import hook that finds and loads the old paths."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name == METHODS:
            return ModuleSpec(name, None, is_package=True)
        moved = current_name(name) != name and find_spec(current_name(name))
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """A blank module will do, since it is replaced at once."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(current_name(module.__name__))


sys.meta_path.insert(0, Forwarder())
