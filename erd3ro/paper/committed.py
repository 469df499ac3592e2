"""Where the results of the full study are: in `figures/`, which a wheel holds inside the package."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from erd3ro.runs.manifest import read_manifest

PACKAGE = Path(__file__).resolve().parent.parent
FOLDER = PACKAGE / "figures" if (PACKAGE / "figures").is_dir() else PACKAGE.parent / "figures"


def parameters(study: str, folder: Path = FOLDER) -> dict[str, Any]:
    """Those with which the study, such as "table1", was run into the folder."""
    return read_manifest(folder / f"{study}.manifest.json")["parameters"]
