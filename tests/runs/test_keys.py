"""A key changes with whatever can change the result, and with nothing else."""

import importlib
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch

import erd3ro as er
from erd3ro.runs import Run, keys, run

CELL = """
import functools
from dataclasses import dataclass
import numpy as np

rate, table, unused = 2, np.arange(3), 1

@dataclass
class Tariff:
    fee: float = 0.5
    @property
    def doubled(self):
        return 2 * self.fee

@functools.cache
def helper(n):
    return 1 if n in {0, 1} else n * helper(n - 1)

def task(n, shift=0):
    return [rate * helper(k) + table.sum() + Tariff().doubled + shift for k in range(n)]
"""


def key_of(cell, file="cell"):
    namespace = {"__name__": "__main__"}
    exec(compile(cell, file, "exec"), namespace)
    return keys.fingerprint(namespace["task"])


def test_a_key_ignores_the_file_comments_and_unused_variables():
    assert key_of(CELL) == key_of("# a comment\n" + CELL.replace("(3), 1", "(3), 5"), "another kernel's cell")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 2, np", "= 3, np"),
        ("arange(3)", "arange(4)"),
        ("n * helper", "n + helper"),
        ("{0, 1}", "{0, 2}"),
        ("shift=0", "shift=1"),
        ("0.5", "0.6"),
        ("2 * self", "3 * self"),
        (".sum()", ".max()"),
    ],
)
def test_a_key_follows_a_notebooks_code_and_variables(old, new):
    assert key_of(CELL) != key_of(CELL.replace(old, new))


def test_editing_a_module_that_a_task_imports_gives_fresh_results(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_rates.py").write_text("RATE = 2")
    (tmp_path / "my_study.py").write_text("from my_rates import RATE\ndef task(n): return RATE * n")
    study, task = Run(tmp_path, "study", {}), importlib.import_module("my_study").task
    assert study.map(task, [{"n": 3}])[0].value == 6
    (tmp_path / "my_rates.py").write_text("RATE = 10")
    assert study.map(task, [{"n": 3}])[0].value == 30


def test_a_key_follows_a_module_that_is_imported_only_inside_the_task(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    cell, found = "def task():\n    import my_late_rates\n    return my_late_rates.RATE", set()
    for rate in (2, 10):
        (tmp_path / "my_late_rates.py").write_text(f"RATE = {rate}")
        found.add(key_of(cell))
    assert len(found) == 2


def test_a_key_follows_a_public_name_out_of_the_core():
    def reached(body):
        return key_of(f"import erd3ro as er\ndef task(): return {body}")[1]

    assert reached("er.solve") == reached("1") != reached("er.plan")


STUDY = """
from erd3ro.paper.case_study import CaseStudy
from erd3ro.runs import run
import erd3ro as er, pathlib

def task(seed):
    return er.solve, CaseStudy

def edited(file, text):
    path = next(p for top in ("erd3ro", "erd3ro_core") if (p := pathlib.Path(top, file)).exists())
    before = run._keys(task, [{"seed": 0}], False)[0]
    path.write_text(path.read_text("utf-8") + text, "utf-8")
    return run._keys(task, [{"seed": 0}], False)[0] != before

for file in "cli/plan", "history/sales", "planning/planner", "views/plots", "paper/table1", "runs/store":
    assert not edited(f"{file}.py", "half written ("), file
assert not edited("risk.py", "# a comment")
for file in "risk", "solvers/scip", "paper/case_study":
    assert edited(f"{file}.py", "\\nCHANGED = 1"), file
"""


def test_only_edits_that_a_task_can_reach_change_its_key(tmp_path):
    for package in keys.CORE, keys.LIBRARY:
        shutil.copytree(package, tmp_path / package.name)
    subprocess.run([sys.executable, "-c", STUDY], cwd=tmp_path, check=True)


def test_times_from_another_machine_are_not_reused(monkeypatch):
    def both():
        return [run._keys(dict, [{"n": 1}], timed)[0] for timed in (False, True)]

    untimed, timed = both()
    monkeypatch.setattr(run, "hardware", lambda: {"processor": "another"})
    assert both()[0] == untimed
    assert both()[1] != timed


def table_in_two_steps():
    table = pd.DataFrame({"a": [1.0, 2.0], "site": ["x", "y"]})
    table["b"] = [3.0, 4.0]
    return table


def checked(matrix):
    assert matrix.has_canonical_format
    return matrix


def network():
    torch.manual_seed(0)
    return torch.nn.Linear(2, 2)


EQUAL = {
    "tensor": lambda: (torch.ones(3), torch.ones(6)[::2]),
    "tensor of a type that NumPy lacks": lambda: [torch.tensor(2, dtype=torch.bfloat16) for _ in "ab"],
    "sparse tensor": lambda: [torch.eye(2).to_sparse() for _ in "ab"],
    "network": lambda: (network(), network()),
    "slice": lambda: (np.arange(6)[::2], np.array([0, 2, 4])),
    "set": lambda: ({frozenset("a"), frozenset("b"), 0, 8}, {8, 0, frozenset("b"), frozenset("a")}),
    "shared tuple": lambda: ([tuple("ab")] * 2, [tuple("ab"), tuple("ab")]),
    "table": lambda: (table_in_two_steps(), table_in_two_steps().copy()),
    "rows of a table": lambda: (table_in_two_steps()[:1], table_in_two_steps().assign(a=1.0)[:1].copy()),
    "sparse matrix": lambda: (sp.csr_array(([1], [0], [0, 1])), checked(sp.csr_array(([1], [0], [0, 1])))),
    "problem": lambda: [er.pricing_newsvendor(2, (2, 9)) for _ in "ab"],
    "fitted model": lambda: [er.ResidualModel().fit(None, None, [[1.0], [2.0]]) for _ in "ab"],
}
DIFFERENT = {
    "order": lambda: ([{"a": 1, "b": 2}], [{"b": 2, "a": 1}]),
    "mask": lambda: (np.ma.array([1, 2], mask=[0, 1]), np.ma.array([1, 2], mask=[1, 0])),
    "number's type": lambda: ({1}, {1.0}),
    "set's type": lambda: ({1}, frozenset({1})),
    "shared list": lambda: ([[0]] * 2, [[0], [0]]),
    "shared array": lambda: ([np.zeros(1)] * 2, [np.zeros(1), np.zeros(1)]),
    "tensor": lambda: (torch.ones(3), torch.zeros(3)),
    "tensor's shape": lambda: (torch.ones(2, 3), torch.ones(3, 2)),
    "tensor's gradient": lambda: (torch.ones(3), torch.ones(3, requires_grad=True)),
    "columns' order": lambda: (table_in_two_steps(), table_in_two_steps().iloc[:, ::-1]),
    "index": lambda: (pd.Series([1], ["a"]), pd.Series([1], ["b"])),
    "categories": lambda: [pd.Series(pd.Categorical(["a"], list(order))) for order in ("ab", "ba")],
    "time zone": lambda: [pd.date_range("2020", periods=1, tz=zone) for zone in ("UTC", "Europe/London")],
    "kind of argument": lambda: (lambda *a: a, lambda **a: a),
}


@pytest.mark.parametrize("kind", EQUAL)
def test_equal_arguments_have_one_key(kind):
    first, second = EQUAL[kind]()
    assert keys.fingerprint(first) == keys.fingerprint(second)


@pytest.mark.parametrize("kind", DIFFERENT)
def test_what_a_task_can_tell_apart_has_two_keys(kind):
    first, second = DIFFERENT[kind]()
    assert keys.fingerprint(first) != keys.fingerprint(second)


@pytest.mark.parametrize(
    "cell",
    [
        "def task(): return task.rate\ntask.rate = 2",
        "import enum\nclass Rate(enum.Enum):\n LOW = 2\ndef task(): return Rate.LOW.value",
        "from typing import NamedTuple\nclass Fee(NamedTuple):\n rate: int = 2\ndef task(): return Fee()",
        "class Fee:\n __slots__ = ['a']\n rate = property(None, lambda s, v: 2)\ndef task(): return Fee()",
        "from functools import *\nclass Fee:\n r = cached_property(lambda s: 2)\ndef task(): return Fee()",
    ],
)
def test_a_key_follows_what_hangs_on_functions_and_classes(cell):
    assert key_of(cell) == key_of(cell) != key_of(cell.replace("2", "3"))


def test_the_order_of_keywords_counts_only_where_the_task_sees_it():
    tasks = [{"a": 1, "b": 2}, {"b": 2, "a": 1}]
    assert len(set(run._keys(lambda a, b: a, tasks, False)[0])) == 1
    assert len(set(run._keys(lambda **named: list(named), tasks, False)[0])) == 2


@pytest.mark.parametrize(
    "cell",
    ["import {0}.rates\ndef task(): return {0}.rates.RATE", "def task():\n from {0} import rates"],
)
def test_a_key_follows_a_module_inside_a_package(tmp_path, monkeypatch, cell):
    monkeypatch.syspath_prepend(tmp_path)
    package, found = tmp_path / f"my_{cell[:3]}", set()
    package.mkdir()
    (package / "__init__.py").touch()
    for rate in (2, 10):
        (package / "rates.py").write_text(f"RATE = {rate}")
        found.add(key_of(cell.format(package.name)))
    assert len(found) == 2


def test_a_key_follows_the_version_of_any_library_that_the_task_uses(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(keys, "LIBRARIES", [*keys.LIBRARIES, tmp_path])
    (tmp_path / "my_booster.py").touch()
    (tmp_path / "my_booster.dist-info").mkdir()
    found = set()
    for version in "1.0", "1.1":
        (tmp_path / "my_booster.dist-info" / "METADATA").write_text(f"Name: my_booster\nVersion: {version}")
        keys._library_version.cache_clear()
        found.add(key_of("def task():\n import my_booster"))
    assert len(found) == 2
