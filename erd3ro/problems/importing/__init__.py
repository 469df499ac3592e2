"""Turn one deterministic scenario, written in a modelling tool, into a two-stage problem.

A reader for each tool or file format gives a `WrittenModel`. `names` finds the caller's variables in it,
`tidying` removes what the tool added, and `stages` sorts the terms into the problem's matrices.
"""

import os
import sys
from math import isfinite
from numbers import Real
from pathlib import Path
from typing import Any

from erd3ro.problems.importing.files import read_file
from erd3ro.problems.importing.linopy_reader import read_linopy
from erd3ro.problems.importing.names import Names
from erd3ro.problems.importing.pulp_reader import read_pulp
from erd3ro.problems.importing.stages import split_into_stages
from erd3ro.problems.importing.tidying import remove_auxiliaries
from erd3ro.solvers.gurobi_reader import read_gurobi
from erd3ro.solvers.scip_reader import read_scip
from erd3ro.solvers.written_model import WrittenModel


def _read_pyomo(block: Any, _library: Any) -> WrittenModel:
    from erd3ro.problems.importing.pyomo_reader import read_pyomo  # it imports Pyomo

    return read_pyomo(block)


TOOLS = [  # a library, the class of its models, and their reader
    ("pyscipopt", "Model", read_scip),
    ("gurobipy", "Model", read_gurobi),
    ("pyomo.core.base.block", "BlockData", _read_pyomo),
    ("pulp", "LpProblem", read_pulp),
    ("linopy", "Model", read_linopy),
]


def problem_arguments(
    model: Any,
    first_stage: Any,
    uncertain: Any,
    influence: Any = (),
    maximize: bool | None = None,
    constant: float = 0,
) -> dict[str, Any]:
    """The arguments of `TwoStageProblem`. A variable in neither `first_stage` nor `uncertain` is recourse."""
    written = _read(model)
    names = Names(written)
    decisions = names.find("first_stage", first_stage)
    entries = names.find("uncertain", uncertain)
    influencing = names.find("influence", influence)
    if not decisions or not entries:
        raise ValueError("first_stage and uncertain must each name at least one variable.")
    for name in decisions.keys() & entries.keys():
        raise ValueError(f"{decisions[name]!r} is in both first_stage and uncertain. List it in one.")
    for name in influencing.keys() - decisions.keys():
        raise ValueError(f"influence names {influencing[name]!r}, which is not in first_stage. Add it there.")
    written.finish(list(decisions), list(entries))
    _complete_objective(written, maximize, constant)
    remove_auxiliaries(written, set(decisions), set(entries))
    return split_into_stages(written, decisions, entries, list(influencing))


def _read(model: Any) -> WrittenModel:
    if isinstance(model, str | os.PathLike):
        return read_file(Path(model))
    for module, kind, reader in TOOLS:
        library = sys.modules.get(module)  # whoever holds such a model has imported its library
        if isinstance(model, getattr(library, kind, ())):
            return reader(model, library)
    raise TypeError(
        f"model is a {type(model).__module__}.{type(model).__name__}. Give a Pyomo, PuLP, linopy, gurobipy "
        "or PySCIPOpt model, or write yours to an LP or MPS file and give the path."
    )


def _complete_objective(model: WrittenModel, maximize: bool | None, constant: float) -> None:
    if maximize not in (None, True, False):
        raise ValueError(f"maximize is {maximize!r}. Give True or False, or leave the sense to the model.")
    if None not in (maximize, model.maximize) and maximize != model.maximize:
        raise ValueError(f"maximize is {maximize}, but the model states the opposite. Change one of them.")
    if not (isinstance(constant, Real) and isfinite(constant)):
        raise ValueError(f"constant is {constant!r}. Give the finite number that the objective lacks.")
    model.maximize = bool(maximize or model.maximize)
    model.add(model.objective, constant)
