"""pyproject.toml, the pins, the conda environment and the citation agree with each other."""

import re
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

import erd3ro

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
GROUPS = {"": PROJECT["dependencies"], **PROJECT["optional-dependencies"]}
REQUIRED = [Requirement(line) for group in GROUPS.values() for line in group]
LINES = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
PINS = [Requirement(line) for line in LINES if not line.startswith("#")]


@pytest.mark.parametrize("python", ["3.11.2", "3.11.7", "3.15.0"])
@pytest.mark.parametrize("machine", ["linux x86_64", "darwin arm64", "darwin x86_64", "win32 AMD64"])
def test_every_requirement_has_one_pin_within_its_range(python, machine):
    system, processor = machine.split()
    environment = {
        "python_full_version": python,
        "python_version": python.rpartition(".")[0],
        "sys_platform": system,
        "platform_machine": processor,
    }
    pins, required = (
        [line for line in lines if not line.marker or line.marker.evaluate(environment)]
        for lines in (PINS, REQUIRED)
    )
    versions = {pin.name: str(pin.specifier).removeprefix("==") for pin in pins}
    assert len(versions) == len(pins)
    assert [line.name for line in required if line.name not in versions] == []
    assert [str(line) for line in required if versions[line.name] not in line.specifier] == []


def test_all_that_a_user_installs_has_a_lower_bound():
    lines = [line for extra, group in GROUPS.items() if extra != "dev" for line in group]
    assert [line for line in lines if ">=" not in str(Requirement(line).specifier)] == []


def test_conda_is_asked_for_no_older_version_than_pip():
    ours = {line.name: line.specifier for line in map(Requirement, GROUPS[""])}
    listed = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))["dependencies"]
    bounded = [Requirement(line.replace("-base", "")) for line in listed if ">=" in str(line)]
    shared = {line.name: line.specifier for line in bounded if line.name in ours}
    assert "numpy" in shared and shared == {name: ours[name] for name in shared}


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == erd3ro.__version__


def test_nothing_advises_installing_by_name():
    """The project is not on PyPI, where that name may be a stranger's."""
    patterns = ("erd3ro*/**/*.py", "*.md", "docs/*.md", "notebooks/*.ipynb")
    by_name = re.compile(r"pip install\W+erd3ro(?![\w\[\],]* @)")
    files = [path for pattern in patterns for path in ROOT.glob(pattern)]
    assert [path.name for path in files if by_name.search(path.read_text("utf-8"))] == []
