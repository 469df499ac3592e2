"""Table 1: real solves at a small size, and the summary of solves whose outcome is known."""

import json

import numpy as np
import pandas as pd
import pytest

from erd3ro.paper import table1
from erd3ro.paper.case_study import DEFAULT, Setting
from erd3ro.paper.timing import timed_solve
from erd3ro.runs import Run


def solves(*rows):
    columns = ["method", "replication", "status", "seconds", "cost", "bound", "gap"]
    return pd.DataFrame(rows, columns=columns).assign(regressor="kernel", n=100, unbounded=False)


MIXED = solves(
    ("extensive", 0, "optimal", 10, -100, -100, 0),
    ("extensive", 1, "time_limit", 60, -150, -np.inf, np.inf),
    ("benders", 0, "optimal", 40, -100, -100, 0),
    ("benders", 1, "failed", np.nan, np.nan, np.nan, np.nan),
    ("lifted", 0, "optimal", 0.1, -100, -100, 0),
    ("lifted", 1, "optimal", 0.4, -200, -200, 0),
    ("lifted", 2, "optimal", 1.0, -300, -300, 0),
)


@pytest.mark.parametrize("one_at_a_time", [True, False])
def test_the_methods_agree_on_the_same_histories(tmp_path, one_at_a_time):
    run = Run(tmp_path, "table1", {}, workers=1)
    options = {"radius": 10, "seed": 0, "replications": 3, "baseline_replications": 2, "solver": "scip"}
    options |= {"time_limit": 60, "one_at_a_time": one_at_a_time, "baselines": table1.PAPERS_METHODS}
    rows = table1.measure(run, {"OLS": [30]}, DEFAULT, **options)
    assert rows.method.value_counts().to_dict() == {"lifted": 3} | dict.fromkeys(table1.PAPERS_METHODS, 2)
    assert set(rows.status) == {"optimal"}
    costs = rows.pivot(index="replication", columns="method", values="cost")
    assert costs.lifted.nunique() == 3
    for baseline in table1.PAPERS_METHODS:
        assert costs[baseline][:2].tolist() == pytest.approx(costs.lifted[:2].tolist(), rel=2e-4)
    assert table1.contradictions(rows).empty


def test_the_papers_columns_are_the_cores_and_the_librarys_versions_are_rivals_too(tmp_path):
    options = {"radius": 10, "seed": 0, "replications": 2, "baseline_replications": 2, "solver": "scip"}
    options |= {"time_limit": 60, "baselines": table1.PAPERS_METHODS, "library_replications": 1}
    rows = table1.measure(Run(tmp_path, "table1", {}, workers=1), {"OLS": [30]}, DEFAULT, **options)
    assert len(rows) == 7 + 4 and len(rows := table1.with_every_rival(rows)) == 7
    by_method = rows.set_index("method")
    assert table1.contradictions(rows).empty and set(rows.status) == {"optimal"}
    assert by_method.cuts["benders-single"] == by_method.iterations["benders-single"] - 1
    assert set(table1.summarize(rows).method) == set(table1.TITLES)
    assert table1.speed_ups(rows).method.item() == by_method.seconds.drop("lifted").idxmin()
    assert table1.versions(rows)["seconds", "Algorithm 1", "core"].item() == by_method.seconds["benders"]


def test_without_a_price_cap_the_library_runs_the_papers_methods():
    row = timed_solve(0, (0, 0), "OLS", 30, "benders", Setting(price_cap=np.inf), radius=10)
    assert row["status"] == "optimal" and np.isnan(row["cuts"])


def test_the_papers_layout_has_the_sizes_side_by_side():
    wide = table1.as_in_the_paper(table1.summarize(MIXED), "kernel", ["benders", "lifted"])
    assert wide.columns.tolist() == [("n = 100", "Algorithm 1"), ("n = 100", "Lifted")]
    assert wide.index.tolist() == ["Cost", "Gap", "Time (s)"]


def test_the_methods_take_turns_and_a_solver_that_always_fails_ends_the_study(tmp_path):
    run = Run(tmp_path, "table1", {}, workers=1)
    options = {"radius": 10, "seed": 0, "replications": 1, "baseline_replications": 1, "time_limit": 60}
    with pytest.raises(RuntimeError, match="All 4 tasks failed.*no such"):
        table1.measure(run, {"OLS": [20, 30]}, DEFAULT, **options, solver="no such")
    [step] = json.loads((tmp_path / "table1.manifest.json").read_text())["steps"]
    order = [(failure["task"]["n"], failure["task"]["method"]) for failure in step["failed"]]
    assert order == [(20, "extensive"), (20, "benders"), (30, "benders"), (30, "extensive")]


def test_a_stopped_run_is_never_a_solve_time():
    table = table1.summarize(MIXED)
    cells = table1.layout(table, "kernel").loc[100]
    assert np.isnan(table.set_index("method").seconds["extensive"])
    assert cells["Extensive form"].tolist() == ["-125", "inf", "limit hit (over 35.0)", "1/2", "1/2"]
    assert cells["Lifted"].tolist() == ["-200", "0.0000%", "0.5", "0/3", "0/3"]
    assert cells["Algorithm 1"]["Cost"] == "-100 (1 failed)"
    assert cells["Gurobi (quoted)"].tolist() == ["-3,367,905", "inf", "2181", "", "1/5"]


def test_runs_without_a_decision_or_without_a_result_are_shown_as_such():
    rows = solves(
        ("extensive", 0, "time_limit", 60, np.inf, -np.inf, np.inf),
        ("benders", 0, "failed", np.nan, np.nan, np.nan, np.nan),
        ("lifted", 0, "optimal", 0.1, -100, -100, 0),
    )
    costs = table1.layout(table1.summarize(rows), "kernel").loc[100, "Cost"]
    assert costs.tolist()[:3] == ["none found", "failed", "-100"]


def test_a_speed_up_uses_shared_histories_and_says_when_it_is_a_lower_bound():
    ratio = table1.speed_ups(MIXED).iloc[0]
    assert ratio.tolist() == ["extensive", pytest.approx(35 / 0.25), True]


def test_a_bound_above_another_methods_cost_is_caught():
    assert table1.contradictions(MIXED).empty
    wrong = pd.concat([MIXED, solves(("benders", 2, "optimal", 5, -299, -299, 0))])
    assert table1.contradictions(wrong).index.tolist() == [("kernel", 100, 2)]


def test_every_file_keeps_measured_and_quoted_numbers_apart(tmp_path):
    table1.write(table1.summarize(MIXED), "A note.", tmp_path)
    assert pd.read_csv(tmp_path / "table1.csv").source.tolist() == ["measured"] * 3 + ["quoted"] * 2
    markdown, latex = ((tmp_path / f"table1.{kind}").read_text() for kind in ("md", "tex"))
    for text in markdown, latex:
        assert all(part in text for part in ("A note.", "Benders (quoted)", "limit hit"))
    assert r"0.0034\%" in latex
