"""`erd3ro reproduce` and `erd3ro notebooks`, with papermill and a real kernel on small notebooks."""

import json
import os
import signal
import subprocess
import sys

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from erd3ro.cli import main, notebooks
from erd3ro.runs import Run, cluster

SMALL = {
    "01_first": (
        'out = "runs/default"\nseed = 1\nsizes = [5]\ntime_limit = 2',
        "import json, sys\njson.dump([sys.prefix, seed, sizes, time_limit, 'workers' in dir()], "
        "open(f'{out}/seen.json', 'w'))",
    ),
    "02_broken": ('out = "runs/default"', "raise ValueError('too few rows')"),
    "03_slow": ('out = "runs/default"', "import sys, time\nprint('busy', file=sys.stderr)\ntime.sleep(300)"),
    "04_study": (
        'out = "runs/default"\nseed = 0\nending = "well"\nanything = None',
        "import os\nfrom erd3ro.runs import Run\nrun = Run(out, 'study', {'seed': seed}, workers=1)\n"
        "run.map(dict, [{'seed': seed}])\n(run.out / 'study.txt').write_text(repr([seed, anything]))\n"
        "if ending != 'well':\n    os._exit(1)",
    ),
}


@pytest.fixture
def small(tmp_path, monkeypatch):
    (tmp_path / "source").mkdir()
    kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    for name, (parameters, code) in SMALL.items():
        cells = [new_code_cell(parameters, metadata={"tags": ["parameters"]}), new_code_cell(code)]
        notebook = new_notebook(cells=cells, metadata={"kernelspec": kernelspec})
        nbformat.write(notebook, tmp_path / "source" / f"{name}.ipynb")
    monkeypatch.setattr(notebooks, "FOLDER", tmp_path / "source")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_notebook_gets_what_it_declares_and_runs_in_this_environment(small, monkeypatch):
    foreign = small / "jupyter" / "kernels" / "python3"
    foreign.mkdir(parents=True)
    (foreign / "kernel.json").write_text('{"argv": ["false"], "display_name": "", "language": "python"}')
    monkeypatch.setenv("JUPYTER_PATH", str(small / "jupyter"))
    options = ["--profile", "paper", "--time-limit", "1e-3", "--workers", "2", "-p", "sizes", "[1, 2]"]
    assert main(["reproduce", "--only", "1", *options]) == 0
    out = small / "runs" / "paper"
    assert json.loads((out / "seen.json").read_text()) == [sys.prefix, 1, [1, 2], 1e-3, False]
    manifest = json.loads((out / "manifest.json").read_text())
    assert manifest["notebooks"]["01_first"]["parameters"] == {"seed": 1, "sizes": [1, 2], "time_limit": 1e-3}
    assert manifest["seeds"] == {"01_first": {"seed": 1}}
    assert [path.name for path in (out / "notebooks").iterdir()] == ["01_first.ipynb"]


def test_infinity_is_spelt_as_for_papermill(small):
    assert main(["reproduce", "--only", "4", "-p", "anything", "[1, inf]", "-p", "seed", "inf"]) == 0
    assert (small / "runs" / "default" / "study.txt").read_text() == "[inf, [1, inf]]"


def test_a_failing_notebook_is_named_with_its_error(small, capfd):
    assert main(["reproduce", "--only", "broken"]) == 1
    error = capfd.readouterr().err
    assert error.startswith("erd3ro reproduce: error: 02_broken failed: ValueError: too few rows")
    assert error.count("\n") == 1, error


def test_only_a_finished_notebook_replaces_a_finished_one(small):
    def finished():
        files = [*out.glob("*.*"), *out.glob("notebooks/*")]
        return {path.name: path.read_bytes() for path in files if path.is_file()}

    out = small / "{draft} {"
    command = ["reproduce", "--out", str(out), "--only", "study"]
    anything = "{1: (2, 1e999), 'inf': {'two\\nlines'}}"
    assert main([*command, "-p", "anything", anything]) == 0
    before = finished()
    assert set(before) == {"study.txt", "study.manifest.json", "manifest.json", "04_study.ipynb"}
    assert before["study.txt"] == b"[0, {1: (2, inf), 'inf': {'two\\nlines'}}]"
    assert b"unfinished" not in before["04_study.ipynb"]

    assert main([*command, "-p", "seed", "3", "-p", "ending", "killed"]) == 1
    assert finished() == before

    assert main([*command, "-p", "seed", "3"]) == 0
    after = finished()
    assert after["study.txt"] == b"[3, None]" and b"seed = 3" in after["04_study.ipynb"]
    assert json.loads(after["manifest.json"])["seeds"] == {"04_study": {"seed": 3}}
    study = json.loads(after["study.manifest.json"])
    assert (study["seeds"], study["steps"][0]["reused"]) == ({"seed": 3}, 1)
    assert not (out / "unfinished-notebooks").exists()

    (Run(out, "study", {"seed": 5}).out / "study.txt").write_text("from Jupyter")
    assert json.loads(finished()["manifest.json"])["notebooks"] == {} and "04_study.ipynb" not in finished()
    assert {path.name: path.read_bytes() for path in out.glob("earlier/*/*")} == after


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_notebook_without_a_traceback(small):
    code = """
import pathlib, signal, sys
from erd3ro.cli import main, notebooks
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
notebooks.FOLDER = pathlib.Path("source")
sys.exit(main(["reproduce", "--only", "slow"]))
"""
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True) as command:
        assert command.stderr.readline() == "busy\n"
        command.send_signal(signal.SIGINT)
        assert command.communicate(timeout=60)[1].strip() == "erd3ro reproduce: interrupted"
    assert command.returncode == 130


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--only", "third"], "choose from 01_first, 02_broken"),
        (
            ["-p", "sead", "2"],
            "no chosen notebook has the parameter 'sead'; choose from anything, ending, seed",
        ),
        (["-p", "Sizs", "[2]"], "Did you mean sizes?"),
        (["-p", "time_limit", "2"], "with --time-limit"),
        (["--time-limit", "nan"], "positive number"),
        (["--workers", "0"], "at least 1"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(small, capsys, options, message):
    assert main(["reproduce", *options]) == 1
    assert message in capsys.readouterr().err
    assert not (small / "runs").exists()


def test_a_silent_scheduler_stops_the_run_at_once(small, capsys, monkeypatch, silent_address):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    assert main(["reproduce", "--scheduler", silent_address]) == 1
    assert "no Dask scheduler answers" in capsys.readouterr().err


def test_copying_the_notebooks_keeps_edits(small):
    folder = small / "my" / "notebooks"
    assert main(["notebooks", str(folder)]) == 0
    edited, removed, *_ = sorted(folder.iterdir())
    edited.write_text("mine")
    removed.unlink()
    assert main(["notebooks", str(folder)]) == 0
    assert edited.read_text() == "mine"
    assert removed.read_bytes() == (small / "source" / removed.name).read_bytes()


def test_a_copied_notebook_passes_nbval_despite_its_progress_bars(small, repository):
    cell = new_code_cell("import sys\nprint('50%', file=sys.stderr)", execution_count=1)
    nbformat.write(new_notebook(cells=[cell]), small / "source" / "05_progress.ipynb")
    assert main(["notebooks", "mine"]) == 0
    assert (small / "mine/conftest.py").read_text() == (repository / "notebooks/conftest.py").read_text()
    nbval = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "05_progress.ipynb"]
    done = subprocess.run(nbval, cwd=small / "mine", capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_a_conftest_of_the_users_is_kept_and_told_what_it_lacks(small, capsys):
    (small / "conftest.py").write_text("# mine")
    assert main(["notebooks", "."]) == 0
    assert (small / "conftest.py").read_text() == "# mine"
    assert "def pytest_collectstart" in capsys.readouterr().out
