"""What nbval and papermill need of a committed notebook. `make notebooks` restores most of it."""

import ast
import re
from pathlib import Path

import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
MACHINE_PATH = re.compile(
    r"(?<![\w.}/])/(home|Users|root|tmp|work|opt|var|private)/|site-packages|\b[A-Z]:\\Users"
)


@pytest.fixture(params=NOTEBOOKS, ids=lambda path: path.stem)
def notebook(request):
    return nbformat.read(request.param, as_version=4)


def tagged(notebook, tag):
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", [])]


def test_it_was_executed_from_top_to_bottom(notebook):
    skipped = tagged(notebook, "skip-execution")
    assert skipped == tagged(notebook, "nbval-skip"), "papermill and nbval each need their own tag"
    cells = [cell for cell in notebook.cells if cell.cell_type == "code" and cell not in skipped]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    kinds = {output.output_type for cell in cells for output in cell.outputs}
    assert kinds
    assert "error" not in kinds


def test_it_holds_nothing_of_the_machine_that_ran_it(notebook):
    assert notebook.metadata.kernelspec.name == "python3"
    assert not {"widgets", "papermill"} & set(notebook.metadata)
    for cell in notebook.cells:
        texts = [cell.source]
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            assert not any("widget" in kind for kind in data)
            texts += [output.get("text", ""), *(data[kind] for kind in data if kind.startswith("text/"))]
        assert not MACHINE_PATH.search("\n".join(texts))


def test_its_parameters_are_literals_in_one_cell(notebook):
    (cell,) = tagged(notebook, "parameters")
    values = {line.targets[0].id: ast.literal_eval(line.value) for line in ast.parse(cell.source).body}
    assert values["out"] == "runs/default"
    # papermill reads the cell line by line and skips a line with a second "=".
    assert all(line.count("=") <= 1 for line in cell.source.splitlines() if not line.startswith("#"))
