"""The two promises to users: what was written against 0.1.0 keeps working, and what it stored opens whole.

The release itself wrote the files in released/, with the script that is there.
"""

import gzip
import inspect
import json
import pickle
import pkgutil
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import erd3ro
import erd3ro_core as er
from erd3ro.cli import main
from erd3ro.runs.manifest import read_manifest
from erd3ro.runs.store import Store
from erd3ro_core import _moved

RELEASED = Path(__file__).parent / "released"
INTERFACE = json.loads((RELEASED / "interface.json").read_text())
BY_KEYWORD = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")


def test_the_names_are_offered():
    assert set(INTERFACE["names"]) <= set(er.__all__) & set(dir(er))


@pytest.mark.parametrize("name", INTERFACE["arguments"])
def test_a_call_means_what_it_meant(name):
    thing = pkgutil.resolve_name(name if ":" in name else f"erd3ro_core:{name}")
    signature, then = inspect.signature(thing), INTERFACE["arguments"][name]
    by_position = [argument for argument, kind, _ in then if kind == "POSITIONAL_OR_KEYWORD"]
    assert list(signature.bind_partial(*by_position).arguments) == by_position
    unnamed = [None for _, kind, _ in then if kind in ("POSITIONAL_ONLY", "VAR_POSITIONAL")]
    named = {argument: required for argument, kind, required in then if kind in BY_KEYWORD}
    signature.bind(*unnamed, **named)
    signature.bind(*unnamed, **{argument: None for argument, required in named.items() if required})


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_the_flags_are_taken(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(INTERFACE["flags"][command]) <= set(re.findall(r"-[\w-]+", capsys.readouterr().out))


@pytest.mark.parametrize("notebook", INTERFACE["parameters"])
def test_the_notebooks_have_their_parameters(notebook, repository):
    cells = json.loads((repository / "notebooks" / notebook).read_bytes())["cells"]
    (source,) = (
        "".join(cell["source"]) for cell in cells if "parameters" in cell["metadata"].get("tags", [])
    )
    assert set(INTERFACE["parameters"][notebook]) <= set(re.findall(r"^(\w+)\s*[:=]", source, re.M))


def test_what_the_notebooks_and_the_manual_imported_loads_without_a_warning():
    lines = ["from {} import {}".format(*path.split(":")) for path in INTERFACE["imports"]]
    lines += ["import runpy", "runpy.run_module('erd3ro_core', run_name='__main__')"]
    command = [sys.executable, "-W", "default", "-c", "\n".join(lines), "--help"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "reproduce" in done.stdout


def test_an_old_path_gives_the_same_object_as_the_new():
    for old, new in ("erd3ro_core.runs:Run", "erd3ro.runs:Run"), ("erd3ro_core:Plan", "erd3ro.planning:Plan"):
        assert pkgutil.resolve_name(old) is pkgutil.resolve_name(new)


@pytest.mark.parametrize("path", _moved.PATHS)
def test_every_forwarded_path_leads_somewhere(path):
    import_module(f"erd3ro_core.{path}")


def test_a_task_that_uses_the_old_package_can_be_sent_to_a_worker():
    assert pickle.loads(cloudpickle.dumps(lambda: er.solve))() is erd3ro.solve


def test_the_old_names_are_the_librarys_even_after_a_module_of_that_name_is_imported():
    for module in "solve", "worst_case":
        import_module(f"erd3ro_core.{module}")
    assert all(getattr(er, name) is getattr(erd3ro, name) for name in er.__all__) and callable(er.solve)


@pytest.fixture(params=["as stored", "stored again"])
def stored(request):
    objects = pickle.loads(gzip.decompress((RELEASED / "objects.pickle.gz").read_bytes()))
    return objects if request.param == "as stored" else pickle.loads(pickle.dumps(objects))


def assert_holds(now, then, where):
    """A table or a mapping may have gained entries."""
    if isinstance(then, pd.DataFrame | dict):
        for key in then:
            assert_holds(now[key], then[key], f"{where}[{key!r}]")
    elif sp.issparse(then):
        assert (now != then).nnz == 0, where
    else:
        np.testing.assert_array_equal(now, then, err_msg=where)


def test_stored_objects_have_their_attributes_and_can_be_shown(stored):
    for thing, attributes in stored["attributes"]:
        kind = type(thing).__name__
        assert attributes and repr(thing) and getattr(thing, "_repr_html_", thing.__repr__)(), kind
        for name, value in attributes.items():
            assert_holds(getattr(thing, name), value, f"{kind}.{name}")


def test_stored_problems_and_models_solve_as_they_did(stored):
    x, risk = stored["x"], stored["risk"]
    for name, (problem, model, solution, scenarios) in stored["solved"].items():
        assert model.scenarios(x, [5]) == pytest.approx(scenarios), name
        again = er.solve(problem, model, x, radius=1, risk=risk)
        assert (again.status, again.cost) == (solution.status, pytest.approx(solution.cost, rel=1e-5)), name


def test_stored_objects_go_into_the_other_functions(stored):
    (problem, model, solution, _), x, risk = stored["solved"]["default"], stored["x"], stored["risk"]
    cost, worst = pytest.approx(solution.cost, rel=1e-5), stored["worst"]
    assert er.evaluate(problem, solution.z, worst.atoms, risk, worst.weights) == cost
    assert er.worst_case(problem, model, x, solution.z, radius=1, risk=risk).cost == cost
    assert er.solve(problem.fixed(solution.decisions.to_dict()), model, x, radius=1, risk=risk).cost == cost
    tuning = er.tune_radius(problem, model, x, radii=[0, 1], subset=4)
    assert tuning.table.cost.tolist() == pytest.approx(stored["tuning"].table.cost.tolist(), rel=1e-4)


@pytest.mark.parametrize("stored", ["as stored"], indirect=True)
def test_a_stored_plan_still_reports(stored, tmp_path):
    plan, backtest = stored["plan"], stored["backtest"]
    plan.report(tmp_path / "plan.html")
    plan.to_csv(tmp_path / "plan.csv")
    shown = re.findall(r">\s*(\d+\.\d+)\s*<", (tmp_path / "plan.html").read_text("utf-8"))
    assert pytest.approx(plan.table.price[0], abs=0.01) in map(float, shown)
    assert pd.read_csv(tmp_path / "plan.csv").price[0] == pytest.approx(plan.table.price[0], abs=0.01)
    assert json.loads(json.dumps(plan.to_dict()))["cost"] == plan.cost
    pd.testing.assert_frame_equal(plan.backtest()[backtest.columns], backtest)


def test_a_stored_run_opens_and_loses_nothing_to_the_next(tmp_path):
    run = shutil.copytree(RELEASED / "run", tmp_path / "run")
    before = {path: path.read_bytes() for path in run.rglob("*.*") if path.name != "manifest.json"}
    (step,) = read_manifest(run / "figure1.manifest.json")["steps"]
    values = [Store(run / "tasks").load(path.stem) for path in (run / "tasks").iterdir()]
    assert len(values) == step["tasks"] == 2
    assert main(["reproduce", "--out", str(run), "--only", "quick_start"]) == 0
    assert {path: path.read_bytes() for path in before} == before
    then, now = (read_manifest(folder / "manifest.json") for folder in (RELEASED / "run", run))
    assert list(now["notebooks"]) == ["01_quick_start", "05_figure1"]
    kept = then["notebooks"]["05_figure1"] | {"code": then["code"], "started": then["started"]}
    assert kept.items() <= now["notebooks"]["05_figure1"].items()
