"""Run the notebooks, which write the paper's Table 1 and Figure 1."""

import argparse
import ast
import json
import logging
import re
import sys
import time
from difflib import get_close_matches
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from erd3ro.cli.notebooks import shipped
from erd3ro.runs.cluster import connect
from erd3ro.runs.folder import draft_folder, publish
from erd3ro.runs.manifest import earlier_manifest, new_manifest
from erd3ro.runs.parameters import read_literal
from erd3ro.solvers import SOLVERS, backend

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
    for path in [out / "manifest.json", *out.glob("*.manifest.json")]:
        earlier_manifest(path)  # a later release's folder is refused before any work is done
    command = new_manifest(parameters=settings)
    for position, (path, declared) in enumerate(defaults.items(), 1):
        print(f"[{position}/{len(defaults)}] {path.stem}", flush=True)
        given = {name: _like(declared[name], settings[name]) for name in declared if name in settings}
        with draft_folder(out, path.stem) as draft:
            start = time.perf_counter()
            _execute(path, draft, given)
            seconds = round(time.perf_counter() - start)
            publish(draft, command, {"parameters": declared | given, "seconds": seconds})
    for path in sorted(out.glob("*.manifest.json")):
        if failed := sum(len(step["failed"]) for step in earlier_manifest(path).get("steps", [])):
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
            hint = "".join(f". Did you mean {near}?" for near in get_close_matches(name.lower(), known, n=1))
            raise ValueError(f"no chosen notebook has the parameter {name!r}; choose from {choices}{hint}")
        settings[name] = read_literal(text)
    return settings


def _like(default: Any, value: Any) -> Any:
    """(1, 2) will do for a parameter that is a list."""
    return list(value) if isinstance(value, tuple) and isinstance(default, list) else value


def _check_before_starting(settings: dict[str, Any]) -> None:
    if not 0 < settings.get("time_limit", 1) < float("inf"):
        raise ValueError("--time-limit must be a positive number of seconds")
    if settings.get("workers", 1) < 1 and settings["workers"] != -1:
        raise ValueError("--workers must be at least 1, or -1 for every core")
    if missing := [name for name in ("papermill", "ipykernel", "filelock", "torch") if not find_spec(name)]:
        raise ImportError(
            f'this needs the extra "notebooks" for {missing[0]}: pip install ".[notebooks]" in a clone'
        )
    if "solver" in settings:
        backend(settings["solver"])
    if "scheduler" in settings:
        with connect(settings["scheduler"]):
            pass


def _literal(value: Any) -> str:
    """Python source for a value. papermill's own makes text of tuples, sets and a mapping's keys."""

    class Infinity(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            return ast.Constant(float("inf")) if node.id == "inf" else node

    return ast.unparse(Infinity().visit(ast.parse(repr(value))))


def _with_parameters(path: Path, parameters: dict[str, Any]) -> Any:
    from papermill.iorw import load_notebook_node
    from papermill.parameterize import parameterize_notebook

    for_metadata = json.loads(json.dumps(parameters, default=repr, skipkeys=True))
    notebook = parameterize_notebook(load_notebook_node(str(path)), for_metadata, kernel_name="python3")
    (cell,) = (cell for cell in notebook.cells if "injected-parameters" in cell.metadata.get("tags", []))
    lines = (f"{name} = {_literal(value)}\n" for name, value in parameters.items())
    cell.source = "# Parameters\n" + "".join(lines)
    return notebook


def _execute(path: Path, draft: Path, parameters: dict[str, Any]) -> None:
    """Run a notebook, with its results and its executed copy going to the draft folder."""
    import papermill
    from nbclient.exceptions import DeadKernelError

    from erd3ro.cli.kernel import CurrentKernel

    copy = draft / "notebooks" / path.name
    for name in ("papermill", "asyncio"):  # they answer Ctrl-C with tracebacks; failures are reported below
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        papermill.execute_notebook(
            _with_parameters(path, parameters | {"out": str(draft)}),
            str(copy.absolute()).replace("{", "{{").replace("}", "}}"),  # papermill takes it for a template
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
    _forget_draft(copy, draft)


def _forget_draft(copy: Path, draft: Path) -> None:
    """Have the executed notebook name the folder that its files are about to move to."""
    notebook = json.loads(copy.read_bytes())
    notebook["metadata"]["papermill"].update(input_path=copy.name, output_path=copy.name)
    inside = rf"([/\\]*){draft.parent.name}[/\\]+{re.escape(draft.name)}"
    text = re.sub(
        inside,
        lambda match: "" if draft.parent.parent.parts else match[1] + ".",
        json.dumps(notebook, indent=1),
    )
    copy.write_text(text + "\n")
