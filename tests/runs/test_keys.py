"""A key changes with whatever can change the result, and with nothing else."""

import importlib
import shutil
import subprocess
import sys

import pytest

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
        return key_of(f"import erd3ro_core as er\ndef task(): return {body}")[1]

    assert reached("er.solve") == reached("1") != reached("er.plan")


STUDY = """
from erd3ro.paper.case_study import CaseStudy
from erd3ro.runs import run
import erd3ro_core as er, pathlib

def task(seed):
    return er.solve, CaseStudy

def edited(file, text):
    path = next(p for top in ("erd3ro", "erd3ro_core") if (p := pathlib.Path(top, file)).exists())
    before = run._keys(task, [{"seed": 0}], False)[0]
    path.write_text(path.read_text("utf-8") + text, "utf-8")
    return run._keys(task, [{"seed": 0}], False)[0] != before

for file in "cli/plan", "history/sales", "planning/planner", "plots", "paper/table1", "runs/store":
    assert not edited(f"{file}.py", "half written ("), file
assert not edited("risk.py", "# a comment")
for file in "risk", "solvers/scip", "paper/case_study":
    assert edited(f"{file}.py", "\\nCHANGED = 1"), file
"""


def test_only_edits_that_a_task_can_reach_change_its_key(tmp_path):
    for package in keys.CORE, keys.OUTER:
        shutil.copytree(package, tmp_path / package.name)
    subprocess.run([sys.executable, "-c", STUDY], cwd=tmp_path, check=True)


def test_times_from_another_machine_are_not_reused(monkeypatch):
    def both():
        return [run._keys(dict, [{"n": 1}], timed)[0] for timed in (False, True)]

    untimed, timed = both()
    monkeypatch.setattr(run, "hardware", lambda: {"processor": "another"})
    assert both()[0] == untimed
    assert both()[1] != timed
