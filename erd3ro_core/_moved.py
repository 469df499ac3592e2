"""Forwards the names and import paths of release 0.1 to `erd3ro`, so that old programs and pickles work.

It is no part of the paper. Nothing is loaded until it is asked for, and an old path gives the very module
that the new one does.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

NAMES = [
    "KnownRegression",
    "OwnPrice",
    "Plan",
    "ResidualModel",
    "Solution",
    "StandardErrors",
    "TwoStageProblem",
    "certificate_radius",
    "evaluate",
    "extensive_form",
    "plan",
    "pricing_newsvendor",
    "scenario_costs",
    "second_stage",
    "shipment_pricing",
    "solve",
    "tune_radius",
    "worst_case",
]

# A path under erd3ro_core, and its path under erd3ro. A folder takes its files with it.
PATHS = {
    "applications": "problems.applications",
    "arguments": "arguments",
    "attempt": "engine.attempt",
    "ball": "problems.ball",
    "builders": "engine.builders",
    "certificate": "analysis.certificate_radius",
    "certify": "engine.verification",
    "checking": "problems.checking",
    "cli": "cli",
    "conflict": "engine.infeasibility",
    "handover": "analysis.solver_model",
    "history": "history",
    "importing": "problems.importing",
    "instance": "engine.instance",
    "instance.adversary": "engine.adversary.best_response",
    "instance.coarse": "engine.instance.reduced_instances",
    "instance.display": "engine.cutting.progress_table",
    "instance.evaluation": "engine.cutting.evaluation",
    "instance.groups": "engine.instance.outcome_groups",
    "instance.moves": "engine.adversary.move_search",
    "instance.order_two": "engine.adversary.mixtures",
    "instance.outlook": "engine.instance.scenario_map",
    "instance.planes": "engine.cutting.cutting_planes",
    "instance.progress": "engine.cutting.progress",
    "instance.shape": "engine.instance.nonconvexity",
    "instance.shifts": "engine.adversary.shifts",
    "instance.space": "engine.instance.lifted_coordinates",
    "instance.span": "engine.instance.conditioning",
    "learning": "learning",
    "lifted": "engine.lifted",
    "lifted.recycling": "engine.lifted.warm_starts",
    "lifted.scouting": "engine.lifted.local_search",
    "methods.scoring": "analysis.scoring",
    "methods.solve": "solve",
    "methods.worst_case": "analysis.worst_case",
    "paper": "paper",
    "planning": "planning",
    "plots": "views.plots",
    "problem": "problems.problem",
    "recourse": "engine.recourse",
    "remaking": "problems.revalidation",
    "runs": "runs",
    "scoring": "analysis.scoring",
    "separate": "engine.separate",
    "solution": "solution",
    "solve": "solve",
    "solvers": "solvers",
    "solvers.embeddings": "engine.builders.regressors",
    "solvers.regions": "engine.builders.regions",
    "tuning": "analysis.tuning",
    "worst_case": "analysis.worst_case",
}
# These folders' files went to several places, so each stands as an empty folder that forwards file by file.
SCATTERED = ("erd3ro_core.instance", "erd3ro_core.lifted", "erd3ro_core.methods")


def current_name(module: str) -> str:
    """Where the module of this name lives."""
    moved = [old for old in PATHS if f"{module}.".startswith(f"erd3ro_core.{old}.")]
    if not moved:
        return module
    old = max(moved, key=len)
    return f"erd3ro.{PATHS[old]}" + module.removeprefix(f"erd3ro_core.{old}")


class ForwardedPaths:
    """An import hook that finds and loads the old paths."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name in SCATTERED:
            return ModuleSpec(name, None, is_package=True)
        moved = current_name(name) != name and find_spec(current_name(name))
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """A blank module will do, since it is replaced at once."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(current_name(module.__name__))


class ForwardedNames(ModuleType):
    """The package `erd3ro_core`, with the attributes that it takes from the library on first use."""

    def __getattr__(self, name: str) -> Any:
        if name not in (*NAMES, *PATHS):
            raise AttributeError(f"module 'erd3ro_core' has no attribute {name!r}")
        library = import_module("erd3ro")
        return getattr(library, name) if name in NAMES else import_module(f"erd3ro_core.{name}")

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the old module `solve` or `worst_case` must not hide the function of that name.
        if not (name in NAMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __reduce__(self) -> tuple:
        """A task that uses `erd3ro_core` is sent to its worker with it, by name, as for a plain module."""
        return import_module, (self.__name__,)

    def __dir__(self) -> list[str]:
        return sorted({*vars(self), *NAMES})


def forward(package: str) -> None:
    sys.modules[package].__class__ = ForwardedNames
    sys.meta_path.insert(0, ForwardedPaths())
