"""Copy the notebooks to a folder for editing. Files already there are kept."""

import argparse
import os
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds the notebooks inside the package, and a checkout beside it.
FOLDER = PACKAGE / "notebooks" if (PACKAGE / "notebooks").is_dir() else PACKAGE.parent / "notebooks"
# The checkout's notebooks/conftest.py. A wheel cannot hold it as a file, or it would count as our source.
CONFTEST = '''"""nbval's settings. It compares every output but images and stderr, where progress bars go."""


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)
'''


def shipped() -> list[Path]:
    if paths := sorted(FOLDER.glob("[0-9]*.ipynb")):
        return paths
    raise FileNotFoundError(f"there are no notebooks in {FOLDER}; install erd3ro again")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="where to put them; it is created if need be")


def run(arguments: argparse.Namespace) -> int:
    arguments.folder.mkdir(parents=True, exist_ok=True)
    files = {path.name: path.read_bytes() for path in shipped()} | {"conftest.py": CONFTEST.encode()}
    for name, content in files.items():
        target = arguments.folder / name
        if os.path.lexists(target):
            print(f"kept   {target} (already there)")
        else:
            target.write_bytes(content)
            print(f"copied {target}")
    settings = arguments.folder / "conftest.py"
    if not (settings.is_file() and b"skip_compare" in settings.read_bytes()):
        print(f"To check these notebooks with nbval, add this to {settings}:\n\n{CONFTEST}")
    return 0
