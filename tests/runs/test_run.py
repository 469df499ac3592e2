"""Results, failures, the store and the manifest, within one process."""

import json
import os
import platform
import shutil
from pathlib import Path

import numpy as np
import pytest

import erd3ro as er
from erd3ro.runs import Run, check_parameters
from erd3ro.runs.manifest import read_manifest
from erd3ro.runs.store import Store

SEEDS = [{"seed": seed} for seed in range(4)]


def make_draw():
    # A local function travels by value, as a notebook's does, so its child need not import this file.
    def draw(seed):
        return np.random.default_rng(seed).normal(size=3).tolist()

    return draw


def last_step(folder):
    return read_manifest(folder / "study.manifest.json")["steps"][-1]


@pytest.mark.parametrize("workers", [1, 3])
def test_results_are_in_order_for_any_number_of_workers(tmp_path, workers):
    outcomes = Run(tmp_path, "study", {}, workers=workers).map(make_draw(), SEEDS)
    assert outcomes == [(task, make_draw()(**task), None) for task in SEEDS]


def test_solves_agree_to_the_last_bit_for_any_number_of_workers(tmp_path):
    problem = er.shipment_pricing([[1.0, 3.0], [2.0, 1.0]], price_bounds=(0, 60))

    def replicate(seed):
        rng = np.random.default_rng(seed)
        prices = rng.uniform(10, 60, (40, 1))
        model = er.ResidualModel().fit(None, prices, 200 - 3 * prices + rng.normal(0, 9, (40, 2)))
        solution = er.solve(problem, model, radius=1)
        return solution.status, solution.cost, solution.z.tolist()

    alone, shared = (Run(tmp_path / str(n), "study", {}, workers=n).map(replicate, SEEDS) for n in (1, 2))
    assert alone == shared
    assert {outcome.value[0] for outcome in alone} == {"optimal"}


def test_only_missing_and_damaged_entries_are_computed_again(tmp_path):
    run = Run(tmp_path, "study", {})
    first = run.map(make_draw(), SEEDS)
    cut, altered, replaced, whole = sorted((tmp_path / "tasks").iterdir())
    cut.write_bytes(cut.read_bytes()[:-5])
    content = bytearray(altered.read_bytes())
    content[-6] ^= 1
    altered.write_bytes(content)
    shutil.copy(whole, replaced)
    assert run.map(make_draw(), [*SEEDS, {"seed": 9}])[:4] == first
    assert last_step(tmp_path)["reused"] == 1
    assert run.map(make_draw(), SEEDS) == first
    assert last_step(tmp_path)["reused"] == 4


@pytest.mark.parametrize("workers", [1, 2])
def test_failed_and_crashed_tasks_are_recorded_and_tried_again(tmp_path, workers):
    def fragile(seed):
        print("a solver's log")
        if not (tmp_path / "mended").exists():
            if seed == 1:
                raise ArithmeticError("singular basis")
            if seed == 2:
                os.abort()
        return seed

    run = Run(tmp_path, "study", {}, workers=workers)
    outcomes = run.map(fragile, SEEDS)
    assert [outcome.value for outcome in outcomes] == [0, None, None, 3]
    assert last_step(tmp_path)["failed"] == [
        {"task": {"seed": 1}, "error": "ArithmeticError: singular basis"},
        {"task": {"seed": 2}, "error": outcomes[2].error},
    ]
    assert outcomes[2].error.startswith("crashed: Abort")
    (tmp_path / "mended").touch()
    assert [outcome.value for outcome in run.map(fragile, SEEDS)] == [0, 1, 2, 3]


def test_timed_tasks_never_overlap(tmp_path):
    def alone(seed):
        import time

        (tmp_path / "busy").mkdir()
        time.sleep(0.05)
        (tmp_path / "busy").rmdir()
        return os.environ["OMP_NUM_THREADS"]

    outcomes = Run(tmp_path, "study", {}, workers=4).map(alone, SEEDS, timed=True)
    assert [outcome.value for outcome in outcomes] == ["1"] * 4


def test_the_manifest_is_strict_json_that_describes_the_run(tmp_path):
    parameters = {"out": str(tmp_path), "seed": 7, "limit": np.inf, "x": np.array([0.5, 1.0])}
    Run(tmp_path, "study", parameters).map(make_draw(), SEEDS)
    manifest = json.loads((tmp_path / "study.manifest.json").read_text(), parse_constant=pytest.fail)
    assert manifest["parameters"] == {"seed": 7, "limit": "inf", "x": [0.5, 1.0]}
    assert (manifest["seeds"], manifest["steps"][0]["seeds"]) == ({"seed": 7}, [0, 1, 2, 3])
    assert manifest["packages"]["numpy"] == np.__version__
    assert set(manifest["solvers"]) == {"highs", "scip"}
    assert manifest["hardware"]["cores"] >= 1
    assert manifest["format_version"] == 1


def test_the_manifest_names_no_folder_and_no_host(tmp_path):
    def unlicensed(file):
        raise OSError(
            f"no licence for {platform.node()} in '/my secret/a.lic', /secret/b.lic or tcp://secret:1"
        )

    file = tmp_path / "my secret" / "sales.csv"
    parameters = {"out": "secret", "scheduler": "secret:8786", "file": str(file), "unit": "kg/m/s"}
    Run(tmp_path, "study", parameters).map(unlicensed, [{"file": file}])
    manifest = read_manifest(tmp_path / "study.manifest.json")
    assert manifest["parameters"] == {"scheduler": "ADDRESS", "file": "sales.csv", "unit": "kg/m/s"}
    assert manifest["steps"][0]["failed"] == [
        {"task": {"file": "sales.csv"}, "error": "OSError: no licence for HOST in 'a.lic', b.lic or ADDRESS"}
    ]
    assert "secret" not in str(manifest)


def test_results_never_lie_beside_the_manifest_of_other_settings(tmp_path):
    def seed_beside(result):
        manifest = read_manifest(result.with_name("study.manifest.json"))
        return str(manifest["parameters"]["seed"])

    (tmp_path / "study_input.csv").write_text("mine")
    os.utime(tmp_path / "study_input.csv", (0, 0))
    (Run(tmp_path, "study", {"seed": 0}).out / "study.csv").write_text("0")
    (Run(tmp_path, "study_2", {}).out / "study_2.csv").write_text("another study's")
    (tmp_path / "study.py").write_text("mine")
    Run(tmp_path, "study", {"seed": 0, "workers": 3}).map(make_draw(), [])
    second = Run(tmp_path, "study", {"seed": 3})
    assert seed_beside(tmp_path / "study.csv") == (tmp_path / "study.csv").read_text()

    second.map(make_draw(), SEEDS[:1])
    (moved,) = tmp_path.rglob("study.csv")
    assert (moved.parent.parent.name, seed_beside(moved), seed_beside(tmp_path / "study.csv")) == (
        "earlier",
        "0",
        "3",
    )
    assert {path.name for path in moved.parent.iterdir()} == {"study.csv", "study.manifest.json"}


def test_a_folder_in_format_1_still_opens():
    folder = Path(__file__).parent / "format_1"
    (entry,) = (folder / "tasks").iterdir()
    assert Store(folder / "tasks").load(entry.stem) == {"cost": -12.5, "status": "optimal"}
    step = last_step(folder)
    assert (step["tasks"], step["failed"][0]["task"]) == (2, {"seed": 1})


def test_a_manifest_from_a_later_release_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text('{"format_version": 2}')
    with pytest.raises(ValueError, match="upgrade erd3ro"):
        read_manifest(tmp_path / "manifest.json")


@pytest.mark.parametrize("workers", [0, -2, "2"])
def test_bad_workers_are_refused(tmp_path, workers):
    with pytest.raises(ValueError, match="positive whole number"):
        Run(tmp_path, "study", {}, workers=workers)


def test_good_parameters_are_returned():
    values = {"radii": [1, 2.5], "limit": None, "profile": "paper"}
    kinds = {"radii": list[float], "limit": float | None, "profile": ("default", "paper")}
    assert check_parameters({**values, "other": 1}, **kinds) == values


@pytest.mark.parametrize(
    ("value", "kind", "remedy"),
    [
        ("[1,2]", list[int], r"-y 'size: \[1, 2\]'"),
        ([1, 2.5], list[int], r"not list\[int\]"),
        ("1e-6", float | None, "size: 1.0e-06"),
        ("inf", (1, 2, np.inf), "-y 'size: .inf'"),
        ("np.inf", float, "-y 'size: .inf'"),
        ([1, "1e-3", "Inf"], list[float], r"-y 'size: \[1, 0.001, .inf\]'"),
        (25, list[float], r"-y 'size: \[25\]'"),
        ("None", int | None, "-y 'size: null'"),
        ("true", bool, "-y 'size: true'"),
        ("1e3", int, "-y 'size: 1000'"),
        ("{'a': 1e-9}", dict, r"""-y 'size: \{"a": 1.0e-09\}'"""),
        ("Paper", ("default", "paper"), """-y 'size: "paper"'"""),
        (True, int, "whole number"),
        ("papr", ("default", "paper"), "choose from 'default', 'paper'"),
    ],
)
def test_a_bad_parameter_gets_the_right_spelling(value, kind, remedy):
    with pytest.raises((TypeError, ValueError), match=remedy):
        check_parameters({"size": value}, size=kind)
