"""Execute notebooks in place, keeping only what is the same on every machine: `make notebooks`."""

import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from erd3ro.cli.kernel import CurrentKernel

KERNELSPEC = {"name": "python3", "display_name": "Python 3", "language": "python"}
# The site folds a cell by its tag, and JupyterLab by this metadata. Only solutions are folded whole.
FOLDED = {
    "hide-input": {"jupyter": {"source_hidden": True}},
    "hide-cell": {
        "jupyter": {"source_hidden": True, "outputs_hidden": True},
        "mystnb": {"code_prompt_show": "Show the solution", "code_prompt_hide": "Hide the solution"},
    },
}


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(
            notebook,
            kernel_name="python3",
            kernel_manager_class=CurrentKernel,
            coalesce_streams=True,
            store_widget_state=False,
        ).execute(cwd=folder)
    notebook.metadata = {"kernelspec": KERNELSPEC, "language_info": {"name": "python"}}
    for cell in notebook.cells:
        cell.metadata = {key: value for key, value in cell.metadata.items() if key == "tags"}
        for tag in FOLDED.keys() & set(cell.metadata.get("tags", [])):
            cell.metadata.update(FOLDED[tag])
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            for output in cell.outputs:  # a widget needs a live kernel; its still picture stays
                output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        print(path.name, flush=True)
        refresh(path)
