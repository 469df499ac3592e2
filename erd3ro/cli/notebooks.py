"""Copy the notebooks to a folder for editing. Files already there are kept."""

import argparse
import os
import shutil
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds the notebooks inside the package, and a checkout beside it.
FOLDER = PACKAGE / "notebooks" if (PACKAGE / "notebooks").is_dir() else PACKAGE.parent / "notebooks"


def shipped() -> list[Path]:
    if paths := sorted(FOLDER.glob("[0-9]*.ipynb")):
        return paths
    raise FileNotFoundError(f"there are no notebooks in {FOLDER}; install erd3ro again")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="where to put them; it is created if need be")


def run(arguments: argparse.Namespace) -> int:
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for source in shipped():
        target = arguments.folder / source.name
        if os.path.lexists(target):
            print(f"kept   {target} (already there)")
        else:
            shutil.copyfile(source, target)
            print(f"copied {target}")
    return 0
