"""Each page's Python blocks run in order, in one namespace and an empty folder, and its links resolve."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path
from types import ModuleType

import pytest

from erd3ro.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
WITH_CODE = [page for page in PAGES if page == PAGES[0] or BLOCK.search(page.read_text("utf-8"))]


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    text, script = page.read_text("utf-8"), ModuleType("__main__")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "__main__", script)
    blocks = list(BLOCK.finditer(text))
    assert blocks
    for block in blocks:
        padding = "\n" * text.count("\n", 0, block.start(1))  # so that a traceback shows the page's line
        exec(compile(padding + block[1], str(page), "exec"), vars(script))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_shows_what_its_example_prints(capsys):
    text = PAGES[0].read_text("utf-8")
    exec(BLOCK.search(text)[1], {})
    printed, shown = capsys.readouterr().out, re.search(r"```text\n(.*?)```", text, re.DOTALL)[1]
    assert NUMBER.sub("", printed) == NUMBER.sub("", shown)
    numbers = [list(map(float, NUMBER.findall(output))) for output in (printed, shown)]
    assert numbers[0] == pytest.approx(numbers[1], abs=1)  # within the gap, a last digit can go either way


def test_the_readmes_plan_command_runs_as_typed(tmp_path, monkeypatch, capsys):
    command = re.search(r"^erd3ro (plan .*?)^```", PAGES[0].read_text("utf-8"), re.MULTILINE | re.DOTALL)[1]
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(command.replace("\\\n", ""))) == 0
    assert "optimal" in capsys.readouterr().out and (tmp_path / "plan.html").stat().st_size


def test_the_example_history_is_what_its_script_writes():
    history = runpy.run_path(ROOT / "examples/make_history.py")["history"]()
    assert history.to_csv(index=False, lineterminator="\n") == (ROOT / "examples/history.csv").read_text()
