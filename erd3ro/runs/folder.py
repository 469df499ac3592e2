"""Keep an output folder's results, manifests and notebooks true to each other, however a run ends.

`erd3ro reproduce` has each notebook write to a draft folder, and moves its files out when it has finished.
A notebook that is run by itself writes in place, so `Run` first sets the results of other settings aside.
"""

import glob
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from erd3ro.runs.manifest import earlier_manifest, seeds_in, write_manifest

DRAFTS = "unfinished-notebooks"
RESULTS = {".csv", ".html", ".json", ".md", ".parquet", ".pdf", ".png", ".svg", ".tex", ".txt", ".xlsx"}
ORIGIN = ("started", "code", "packages", "solvers", "hardware")


def tasks_folder(out: Path) -> Path:
    """A draft shares the tasks of the folder that it is for."""
    return (out.parent.parent if out.parent.name == DRAFTS else out) / "tasks"


@contextmanager
def draft_folder(out: Path, notebook: str) -> Iterator[Path]:
    """An empty folder, which is left for inspection if the block fails. A second command waits its turn."""
    draft = out / DRAFTS / notebook
    with _lock(out, notebook):
        shutil.rmtree(draft, ignore_errors=True)
        with _lock(out, "folder"):
            (draft / "notebooks").mkdir(parents=True, exist_ok=True)
        yield draft
        shutil.rmtree(draft)
        with _lock(out, "folder"):
            if not any(draft.parent.iterdir()):
                draft.parent.rmdir()


def publish(draft: Path, command: dict[str, Any], entry: dict[str, Any]) -> None:
    """Move a finished notebook's files out of its draft, and enter it in the `command`'s manifest.

    What describes the old results goes first and what describes the new ones comes last, so that even a
    kill between two moves leaves nothing untrue.
    """
    out, notebook = draft.parent.parent, draft.name
    files = [path.relative_to(draft) for path in draft.rglob("*") if path.is_file()]
    describing = [file for file in files if file.name.endswith((".manifest.json", ".ipynb"))]
    with _lock(out, "folder"):
        entries = _entries(earlier_manifest(out / "manifest.json"), command)
        if entries.pop(notebook, None):
            _write_entries(out, command, entries)
        for file in describing:
            (out / file).unlink(missing_ok=True)
        for file in sorted(files, key=describing.__contains__):
            (out / file).parent.mkdir(parents=True, exist_ok=True)
            (draft / file).replace(out / file)
        _write_entries(out, command, entries | {notebook: entry})


def set_aside(manifest: Path) -> None:
    """Move a study's results and executed notebook to `earlier/STARTED/`, with copies of their manifests."""
    out, name = manifest.parent, manifest.name.removesuffix(".manifest.json")
    started = datetime.fromisoformat(earlier_manifest(manifest)["started"])
    studies = [path.name.removesuffix(".manifest.json") for path in out.glob("*.manifest.json")]

    def is_result(path: Path) -> bool:
        owners = [study for study in studies if path.name.startswith((f"{study}.", f"{study}_"))]
        ours = max(owners, key=len, default=None) == name and path != manifest
        return ours and path.suffix in RESULTS and path.stat().st_mtime >= started.timestamp()

    results = [*filter(is_result, out.iterdir()), *out.glob(f"notebooks/[0-9]*_{glob.escape(name)}.ipynb")]
    if not results:
        return
    folder = out / "earlier" / f"{started:%Y-%m-%dT%H%M%S}"
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy2(manifest, folder)
    command = earlier_manifest(out / "manifest.json")
    entries = command.get("notebooks", {})
    if leaving := entries.keys() & {path.stem for path in results}:
        shutil.copy2(out / "manifest.json", folder)
        _write_entries(out, command, {notebook: entries[notebook] for notebook in entries.keys() - leaving})
    for path in results:
        path.replace(folder / path.name)


def _entries(earlier: dict[str, Any], command: dict[str, Any]) -> dict[str, Any]:
    """The notebooks that have finished here, each with its own origin where that is not the command's."""
    origin = {key: earlier[key] for key in ORIGIN if key in earlier}
    return {
        notebook: {key: value for key, value in (origin | entry).items() if not _shared(key, value, command)}
        for notebook, entry in earlier.get("notebooks", {}).items()
    }


def _shared(key: str, value: Any, command: dict[str, Any]) -> bool:
    return key in ORIGIN and value == command[key]


def _write_entries(out: Path, command: dict[str, Any], entries: dict[str, Any]) -> None:
    notebooks = dict(sorted(entries.items()))
    seeds = {notebook: seeds_in(entry["parameters"]) for notebook, entry in notebooks.items()}
    write_manifest(out / "manifest.json", command | {"seeds": seeds, "notebooks": notebooks})


def _lock(out: Path, name: str) -> AbstractContextManager:
    from filelock import FileLock  # it comes with the extra "notebooks"

    (out / ".locks").mkdir(parents=True, exist_ok=True)
    return FileLock(out / ".locks" / name)
