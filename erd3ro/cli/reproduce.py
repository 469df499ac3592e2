"""Run the notebooks, which write the paper's Table 1 and Figure 1."""

import argparse
import ast
import json
import logging
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from erd3ro.cli.notebooks import shipped
from erd3ro.runs.cluster import connect
from erd3ro.runs.manifest import new_manifest, read_manifest, seeds_in, write_manifest
from erd3ro_core.solvers import SOLVERS, backend

OPTIONS = ("profile", "solver", "time_limit", "workers", "scheduler")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out", type=Path, metavar="DIR", help="for the results; a run there resumes (default: runs/PROFILE)"
    )
    add("--profile", choices=("default", "paper"), default="default", help="minutes, or the paper's sizes")
    add("--solver", choices=SOLVERS, help="for the paper's own methods (default: scip)")
    add(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="for each of their solves (default: the profile's)",
    )
    add("--workers", type=int, metavar="N", help="processes on this machine (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="send the work to this Dask cluster instead")
    add("--only", nargs="+", action="extend", metavar="NOTEBOOK", help="by number or name, as in 4 figure1")
    add(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set another parameter in the notebooks that have it, as in -p seed 3",
    )


def run(arguments: argparse.Namespace) -> int:
    defaults = {path: _declared(path) for path in _pick(arguments.only)}
    settings = _settings(arguments, known={name for declared in defaults.values() for name in declared})
    _check_before_starting(settings)
    out = Path(settings["out"])
    (out / "notebooks").mkdir(parents=True, exist_ok=True)
    manifest = new_manifest(parameters=settings, seeds={}, notebooks={})
    write_manifest(out / "manifest.json", manifest)
    for position, (path, declared) in enumerate(defaults.items(), 1):
        print(f"[{position}/{len(defaults)}] {path.stem}", flush=True)
        given, start = {name: settings[name] for name in declared if name in settings}, time.perf_counter()
        _execute(path, out / "notebooks" / path.name, given)
        used = declared | given
        manifest["seeds"][path.stem] = seeds_in(used)
        manifest["notebooks"][path.stem] = {"parameters": used, "seconds": round(time.perf_counter() - start)}
        write_manifest(out / "manifest.json", manifest)
    for path in sorted(out.glob("*.manifest.json")):
        if failed := sum(len(step["failed"]) for step in read_manifest(path).get("steps", [])):
            print(f"Warning: {path} lists {failed} failed tasks. Run again to retry them.", file=sys.stderr)
    print(f"The results are in {out}, and the executed notebooks in {out / 'notebooks'}.")
    return 0


def _pick(wanted: list[str] | None) -> list[Path]:
    def spellings(path: Path) -> set[str]:
        number, _, name = path.stem.partition("_")
        return {number, number.lstrip("0"), name, path.stem, path.name}

    paths = shipped()
    for word in wanted or []:
        if not any(word in spellings(path) for path in paths):
            raise ValueError(f"there is no notebook {word!r}; choose from {', '.join(p.stem for p in paths)}")
    return [path for path in paths if wanted is None or spellings(path).intersection(wanted)]


def _declared(path: Path) -> dict[str, Any]:
    """The values in the notebook's parameters cell."""
    values: dict[str, Any] = {}
    for cell in json.loads(path.read_bytes())["cells"]:
        if "parameters" in cell["metadata"].get("tags", []):
            exec("".join(cell["source"]), {}, values)
    return values


def _settings(arguments: argparse.Namespace, known: set[str]) -> dict[str, Any]:
    settings = {name: value for name in OPTIONS if (value := getattr(arguments, name)) is not None}
    settings["out"] = str(arguments.out or Path("runs", arguments.profile))
    for name, text in arguments.parameter:
        if name in (*OPTIONS, "out"):
            raise ValueError(f"set {name} with --{name.replace('_', '-')}, not with -p")
        if name not in known:
            choices = ", ".join(sorted(known - {*OPTIONS, "out"}))
            raise ValueError(f"no chosen notebook has the parameter {name!r}; choose from {choices}")
        try:
            settings[name] = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            settings[name] = text
    return settings


def _check_before_starting(settings: dict[str, Any]) -> None:
    if not 0 < settings.get("time_limit", 1) < float("inf"):
        raise ValueError("--time-limit must be a positive number of seconds")
    if settings.get("workers", 1) < 1 and settings["workers"] != -1:
        raise ValueError("--workers must be at least 1, or -1 for every core")
    if missing := [name for name in ("papermill", "ipykernel", "torch") if not find_spec(name)]:
        raise ImportError(
            f'this needs the extra "notebooks" for {missing[0]}: pip install ".[notebooks]" in a clone'
        )
    if "solver" in settings:
        backend(settings["solver"])
    if "scheduler" in settings:
        with connect(settings["scheduler"]):
            pass


def _execute(path: Path, copy: Path, parameters: dict[str, Any]) -> None:
    import papermill
    from nbclient.exceptions import DeadKernelError

    from erd3ro.cli.kernel import CurrentKernel

    for name in ("papermill", "asyncio"):  # they answer Ctrl-C with tracebacks; failures are reported below
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        papermill.execute_notebook(
            path,
            copy,
            parameters,
            kernel_name="python3",
            kernel_manager_class=CurrentKernel,
            progress_bar=False,
            shutdown_kernel="immediate",
            stderr_file=sys.stderr,  # the studies' own progress bars
        )
    except papermill.PapermillExecutionError as error:
        raise ValueError(f"{path.stem} failed: {error.ename}: {error.evalue} (see {copy})") from None
    except DeadKernelError:
        raise ChildProcessError(f"{path.stem} was stopped. Run the same command again to resume.") from None
