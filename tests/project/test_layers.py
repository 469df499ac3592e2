"""Data flows one way through the two packages, and the optional libraries stay optional."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# A part imports only parts of earlier rows, and those before it in a tuple. Parts of one set stand apart.
LAYERS = [
    {"erd3ro_core"},
    {"display"},
    {"learning", "solvers"},
    {"problems"},
    {"solution"},
    ("engine.__init__", "engine.recourse", "engine.instance", "engine.adversary", "engine.cutting"),
    {"engine.builders"},
    {"engine.extensive", "engine.benders", "engine.lifted"},
    ("engine.verification", "engine.infeasibility", "engine.attempt", "engine.shelf", "engine.separate"),
    ("arguments", "solve"),
    {"analysis"},
    {"views"},
    {"__init__"},
    {"runs", "history"},
    {"paper", "planning"},
    ("cli", "__main__"),
]


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {
    module_name(path): path for top in ("erd3ro_core", "erd3ro") for path in (ROOT / top).rglob("*.py")
}


def imported_by(module):
    path, names = MODULES[module], set()
    folders = path.relative_to(ROOT).with_suffix("").parts
    tree = ast.parse(path.read_text("utf-8"))
    for node in tree.body:  # what only a type checker imports is never loaded
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            node.body = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ".".join([*folders[: -node.level or 0], *filter(None, [node.module])])
            names.update(f"{base}.{a.name}" if f"{base}.{a.name}" in MODULES else base for a in node.names)
    return names


IMPORTS = {module: imported_by(module) for module in MODULES}


def part_of(module):
    top, *parts = f"{module}.__init__".split(".")
    return top if top == "erd3ro_core" else ".".join(parts[: 2 if parts[0] == "engine" else 1])


def test_each_part_imports_only_the_layers_below_it():
    rank = {
        part: (row, layer.index(part) if isinstance(layer, tuple) else 0)
        for row, layer in enumerate(LAYERS)
        for part in layer
    }
    assert {part_of(module) for module in MODULES} <= set(rank)
    pairs = {
        (part_of(module), part_of(name)) for module in MODULES for name in IMPORTS[module] & set(MODULES)
    }
    assert not {(a, b) for a, b in pairs if a != b and rank[b] >= rank[a]}


def test_no_import_runs_in_a_circle():
    graph = {module: names & set(MODULES) for module, names in IMPORTS.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def test_only_the_core_and_the_solvers_folder_know_a_solver():
    libraries = ("highspy", "pyscipopt", "gurobi")
    knowing = {part_of(m) for m, names in IMPORTS.items() if any(n.startswith(libraries) for n in names)}
    assert knowing == {"erd3ro_core", "solvers"}


@pytest.mark.parametrize(
    "module, spared",
    [
        (
            "erd3ro_core.benders, erd3ro_core.extensive, erd3ro_core.shipment",
            {"erd3ro", "matplotlib", "jinja2", "babel", "torch", "gurobipy", "xgboost"},
        ),
        ("erd3ro", {"matplotlib", "jinja2", "babel", "torch", "gurobipy", "xgboost", "ipywidgets"}),
        ("erd3ro.cli", {"torch", "gurobipy", "papermill", "distributed"}),
    ],
)
def test_an_import_loads_nothing_that_it_can_do_without(module, spared):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not spared & set(loaded.stdout.split())
