"""The studies' set-up, from the parameters that their notebooks really have."""

import nbformat
import pandas as pd
import pytest

from erd3ro.paper import setups


@pytest.fixture
def start(repository, tmp_path):
    def start(name, **changes):
        [path] = repository.glob(f"notebooks/*_{name}*.ipynb")
        cells, values = nbformat.read(path, as_version=4).cells, {}
        exec(next(cell.source for cell in cells if "parameters" in cell.metadata.get("tags", [])), {}, values)
        study = setups.start(name, values | {"out": str(tmp_path)} | changes)
        assert set(study.parameters) == set(values), "every parameter is checked and recorded"
        return study

    yield start
    pd.reset_option("^display")


@pytest.mark.parametrize("name", setups.KINDS)
@pytest.mark.parametrize("profile", ["default", "paper"])
def test_a_finding_of_the_committed_experiment_is_asserted(start, name, profile):
    with pytest.raises(AssertionError, match="not so that pigs fly"):
        start(name, profile=profile, workers=1).confirm(False, "pigs fly")


@pytest.mark.parametrize("change", [{"seed": 1}, {"x": [6, 6, 6]}, {"time_limit": 1}, {"replications": 2}])
def test_in_another_experiment_it_is_only_reported(start, change, capsys):
    start("table1", **change).confirm(False, "pigs fly")
    assert capsys.readouterr().out == "NOT so with these parameters: pigs fly.\n"


@pytest.mark.parametrize("name", ["figure1", "claims", "robustness"])
def test_another_ball_is_another_experiment(start, name):
    assert not start(name, order=float("inf")).standard and not start(name, norm=2).standard
    with pytest.raises(ValueError, match="parameter order is 3; choose from 1, 2, inf"):
        start(name, order=3)


@pytest.mark.parametrize(
    ("given", "counts"),
    [
        ({}, (1, 1)),
        ({"profile": "paper"}, (5, 5)),
        ({"replications": 3}, (3, 3)),
        ({"baseline_replications": 3}, (3, 3)),
        ({"profile": "paper", "baseline_replications": 2}, (5, 2)),
        ({"replications": 2, "baseline_replications": 4}, (2, 2)),
    ],
)
def test_the_methods_share_their_histories_unless_told_otherwise(start, given, counts):
    chosen = start("table1", **given).parameters
    assert (chosen["replications"], chosen["baseline_replications"]) == counts
