"""Data flows one way through the package, and the optional libraries stay optional."""

import ast
import subprocess
import sys
import tomllib
from collections import defaultdict
from pathlib import Path

from packaging.requirements import Requirement

import erd3ro_core
from erd3ro_core.runs.keys import OUTER

PACKAGE = Path(erd3ro_core.__file__).parent
ASKED = {"problem", "risk", "solution"}
SOLVING = ASKED | {"learning", "solvers", "methods"}
AROUND = SOLVING | {"applications", "tuning", "certificate", "plots", "history"}
MAY_IMPORT = {
    **dict.fromkeys([*ASKED, "learning"], frozenset()),
    "problem": {"importing"},  # only when from_model is called
    "solvers": {"learning"},
    "importing": {"problem", "solvers"},
    "runs": {"solvers"},
    "methods": SOLVING,
    "applications": {"problem"},
    **dict.fromkeys(["tuning", "certificate", "plots", "history", "planning"], AROUND),
    "paper": AROUND | {"runs", ""},  # "" is the public interface, `import erd3ro_core as er`
    "__init__": AROUND | {"planning"},
    "cli": AROUND | {"planning", "runs", "paper"},
    "__main__": {"cli"},
}


def imports():
    """For each part of the package, the dotted names that it imports."""
    found = defaultdict(set)
    for path in PACKAGE.rglob("*.py"):
        folders = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found[folders[1]].update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = [*folders[: -node.level or 0], *filter(None, [node.module])]
                found[folders[1]].update(".".join([*base, alias.name]) for alias in node.names)
    return found


def test_each_part_imports_only_the_layers_below_it():
    upward = {
        (part, name)
        for part, names in imports().items()
        for name in names
        if name.startswith("erd3ro_core") and f"{name}.".split(".")[1] not in {part, *MAY_IMPORT[part]}
    }
    assert upward == set()


def test_the_core_imports_nothing_that_a_tasks_key_leaves_out():
    outer = {name.removesuffix(".py") for name in OUTER}
    prefixes = tuple(f"erd3ro_core.{part}" for part in outer)
    reaching = {part for part, names in imports().items() if any(n.startswith(prefixes) for n in names)}
    assert reaching - outer == {"__init__"}  # for `plan`, which the keys follow by name


def test_only_the_solvers_folder_knows_a_solver():
    libraries = ("highspy", "pyscipopt", "gurobi")
    knowing = {part for part, names in imports().items() if any(n.startswith(libraries) for n in names)}
    assert knowing == {"solvers"}


def test_importing_the_package_and_its_command_loads_no_extra():
    code = "import sys, erd3ro_core, erd3ro_core.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"torch", "gurobipy", "papermill", "distributed"} & set(loaded.stdout.split())


def test_every_requirement_is_pinned_within_its_range(repository):
    project = tomllib.loads((repository / "pyproject.toml").read_text())["project"]
    lines = (repository / "constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    for group in [project["dependencies"], *project["optional-dependencies"].values()]:
        for requirement in map(Requirement, group):
            assert pins[requirement.name] in requirement.specifier
