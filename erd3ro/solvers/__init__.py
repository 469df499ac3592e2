"""The only code that knows HiGHS, SCIP or Gurobi.

A solver is a module with `solve(program, *, gap, deadline) -> Outcome`; see `scaled.py`.
"""

import importlib
from types import ModuleType

SOLVERS = ("scip", "gurobi")


def backend(name: str) -> ModuleType:
    """The solver's module, imported only now because Gurobi is optional."""
    return importlib.import_module(f"{__name__}.{name}")
