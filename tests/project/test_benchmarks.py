"""The benchmarks run, their rivals reach the same optima, and their report reads right. Nothing is timed."""

import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(autouse=True)
def benchmarks_on_path(repository, monkeypatch):
    monkeypatch.syspath_prepend(repository / "benchmarks")


def test_the_command_races_a_users_instance(repository, tmp_path):
    none = np.zeros(0)
    newsvendor = {"c": [1], "q": [3], "W": [[1], [1]], "T0": [[1], [0]], "h0": [0, 0], "H": [[-1], [0]]}
    first_stage = {"z_lo": [0], "z_hi": [np.inf], "A": np.zeros((0, 1)), "A_lo": none, "A_hi": none}
    np.savez(tmp_path / "stall.npz", **newsvendor, **first_stage, Y=[[1], [2], [4]], p=[0.5, 0.25, 0.25])
    command = [sys.executable, repository / "benchmarks/run.py", "--only", "classics"]
    subprocess.run([*command, "--instances", tmp_path, "--out", tmp_path / "out"], check=True)
    [row] = pd.read_csv(tmp_path / "out/speed.csv").itertuples()
    assert row.case == "stall" and row.ratio == pytest.approx(row.rival_seconds / row.seconds)


def test_a_run_goes_on_from_the_saved_cases(tmp_path, monkeypatch):
    import run

    measured = []
    monkeypatch.setattr(run.cases, "other_balls", lambda *size: measured.append(size) or run.cases.row([1.0]))
    for more in ["OLS, n = 1,"], ["OLS, n = [12],"], ["OLS, n = 2,", "--again"]:
        monkeypatch.setattr(
            sys, "argv", ["run.py", "--out", str(tmp_path), "--only", "balls", "--cases", *more]
        )
        run.main()
    assert measured == [("OLS", 1000), ("OLS", 2000), ("OLS", 2000)]
    assert list(pd.read_csv(tmp_path / "speed.csv").case) == ["OLS, n = 1,000", "OLS, n = 2,000"]


def test_a_fresh_process_does_not_inherit_the_peak_memory():
    import cases
    import run

    ballast = np.ones(2**27)  # 1,024 MB
    assert 50 < run.in_a_fresh_process(cases.peak_megabytes) < ballast.nbytes / 2**20 < cases.peak_megabytes()


def test_the_sides_take_turns():
    import cases

    order = []
    _, (ours, theirs) = cases.in_turn(lambda: order.append("a"), lambda: order.append("b"))
    assert "".join(order) == "ab" * len(theirs) + "a" and len(ours) == len(theirs) + 1


@pytest.mark.parametrize(
    "family, size",
    [
        ("capacity_planning", (10, 40)),
        ("newsvendor_on_a_box", (3,)),
        ("stores", (3, 4, 12)),
        ("lost_sales", (3, False)),
        ("lost_sales", (2, True)),
    ],
)
def test_the_obvious_routes_reach_the_same_optima(family, size):
    import generated

    ours, theirs = getattr(generated, family)(*size)
    assert ours().cost == pytest.approx(theirs(), rel=2e-6)


@pytest.mark.parametrize("market", [(3, "linear", "a radius"), (4, "own-price", "a budget", "a ladder")])
def test_the_search_over_a_shelf_is_a_fair_rival(market):
    import shelves

    shelf = shelves.Market(*market)
    ours = shelves.er.solve(shelf.problem(), shelf.model, radius=shelf.radius)
    assert ours.bound <= shelf.search() <= 0.98 * ours.cost


def test_rsome_gives_the_same_worst_case():
    import cases
    import rivals

    import erd3ro as er

    case = cases.CaseStudy.draw(0)
    model, x = er.ResidualModel().fit(*case.history(8, 0)), cases.DEFAULT.x
    theirs = rivals.rsome_cost(case.transport_cost.to_numpy(), 150, model.scenarios(x, [150]), 10)
    assert er.solve(case.problem((150, 150)), model, x, radius=10).cost == pytest.approx(theirs, rel=1e-6)


def test_a_stopped_rival_is_reported_as_a_lower_bound(tmp_path):
    import report

    runs = {"lifted": ("optimal", 0.01), "extensive": ("time_limit", 60), "benders": ("time_limit", 61)}
    same = {"regressor": "kernel", "n": 400, "replication": 0, "cost": -1, "gap": 0, "unbounded": False}
    solves = pd.DataFrame(same | {"method": m, "status": s, "seconds": t} for m, (s, t) in runs.items())
    report.write(pd.DataFrame(report.race_rows(solves)), tmp_path)
    text = (tmp_path / "speed.md").read_text("utf-8")
    assert "| Extensive form | > 60,000 | > 6,000 " in text and "ratios: over 6,000" in text


def test_the_committed_tables_follow_from_the_committed_measurements(repository, tmp_path):
    import publish

    publish.remake(shutil.copytree(repository / "figures", tmp_path, dirs_exist_ok=True))
    for name in "table1.md", "claims.md", "robustness.md", "speed.md":
        assert (tmp_path / name).read_text("utf-8") == (repository / "figures" / name).read_text("utf-8")


def test_the_manual_quotes_the_committed_tables(repository):
    import publish

    for path in publish.PAGES:
        page = path.read_text("utf-8")
        assert publish.with_quotes(page) == page, "run benchmarks/publish.py"
        assert publish.with_quotes(page.replace("| Lifted, the", "| Edited, the")) == page
    assert publish.NOT_MEASURED not in (repository / "docs/results.md").read_text("utf-8")
