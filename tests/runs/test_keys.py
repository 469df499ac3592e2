"""A key changes with whatever can change the result, and with nothing else."""

import importlib
import shutil

import pytest

from erd3ro_core.runs import Run, keys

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
    run, task = Run(tmp_path, "study", {}), importlib.import_module("my_study").task
    assert run.map(task, [{"n": 3}])[0].value == 6
    (tmp_path / "my_rates.py").write_text("RATE = 10")
    assert run.map(task, [{"n": 3}])[0].value == 30


def test_a_key_follows_a_module_that_is_imported_only_inside_the_task(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    cell, found = "def task():\n    import my_late_rates\n    return my_late_rates.RATE", set()
    for rate in (2, 10):
        (tmp_path / "my_late_rates.py").write_text(f"RATE = {rate}")
        found.add(key_of(cell))
    assert len(found) == 2


def test_the_packages_digest_covers_the_solver_but_not_the_plots(tmp_path, monkeypatch):
    original = keys.package_digest()
    copy = shutil.copytree(keys.PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(keys, "PACKAGE", copy)
    (copy / "plots.py").write_text("# other colours")
    assert keys.package_digest() == original
    (copy / "solvers" / "versions.py").write_text("# another solver")
    assert keys.package_digest() != original
