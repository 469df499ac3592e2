"""What a run was made with: enough to repeat it and to judge its timings.

Manifests are published with results, so they name no folder and no host.
"""

import json
import os
import platform
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import joblib

from erd3ro.runs.keys import package_digest
from erd3ro.runs.store import FORMAT, write_atomically
from erd3ro.solvers.versions import solver_versions

NUMERICAL = "numpy scipy pandas scikit-learn torch highspy pyscipopt gurobipy gurobi-machinelearning"
ADDRESS = re.compile(r"\w+://[^\s'\"]+")
# A quoted path may hold spaces.
FOLDERS = re.compile(r"""(?<=['"])(?:/|[A-Z]:\\)[^'"]*[/\\]|(?<![\w.)])(?:/|[A-Z]:\\)[^\s'"]*[/\\]""")


def package_versions() -> dict[str, str]:
    """The installed packages on which a result can depend."""
    versions = {"python": platform.python_version()}
    for name in ["erd3ro", *NUMERICAL.split()]:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def new_manifest(**entries: Any) -> dict[str, Any]:
    return {
        "format_version": FORMAT,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        **entries,
        "code": package_digest(),
        "packages": package_versions(),
        "solvers": solver_versions(),
        "hardware": hardware(),
    }


def seeds_in(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in parameters.items() if "seed" in name}


def write_manifest(path: Path, manifest: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(_plain(manifest), indent=1).encode() + b"\n")


def read_manifest(path: Path) -> dict[str, Any]:
    manifest = json.loads(path.read_bytes())
    if manifest["format_version"] > FORMAT:
        raise ValueError(f"{path} has format {manifest['format_version']}; upgrade erd3ro to read it")
    return manifest


def earlier_manifest(path: Path) -> dict[str, Any]:
    """The manifest that a run finds in its folder. One that is missing or damaged describes nothing."""
    try:
        return read_manifest(path)
    except (FileNotFoundError, json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
        return {}


def same_study(earlier: dict[str, Any], manifest: dict[str, Any]) -> bool:
    """Whether results under the one are results under the other. Who computes them makes no difference."""

    def settings(entries: dict[str, Any]) -> tuple:
        parameters = _plain(entries["parameters"]) | {"workers": None, "scheduler": None}
        return parameters, entries["code"], entries["packages"], entries["hardware"]

    return settings(earlier) == settings(manifest)


def _plain(value: Any) -> Any:
    """Strict JSON, which has no infinity, no array and no key but text."""
    if isinstance(value, dict):
        return {str(key): _entry(key, item) for key, item in value.items() if key != "out"}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    finite = isinstance(value, float) and abs(value) < float("inf")
    if finite or isinstance(value, int | None):
        return value
    text = str(value)
    return os.path.basename(text) if os.path.isabs(text) else FOLDERS.sub("", ADDRESS.sub("ADDRESS", text))


def _entry(key: Any, value: Any) -> Any:
    if key == "scheduler" and value:
        return "ADDRESS"
    if key == "error" and (host := platform.node()):  # a licence error can name it
        return re.sub(rf"\b{re.escape(host)}\b", "HOST", str(_plain(value)))
    return _plain(value)


def hardware() -> dict[str, Any]:
    found: dict[str, Any] = {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": platform.processor(),
        "cores": joblib.cpu_count(),
    }
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        found["processor"] = next(s for s in lines if s.startswith("model name")).split(": ", 1)[-1]
    with suppress(AttributeError, ValueError):
        found["memory_gib"] = round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30, 1)
    return found
