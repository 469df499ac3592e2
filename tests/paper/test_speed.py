"""Verdicts on speed, from times whose answer is known."""

import pandas as pd
import pytest

from erd3ro.paper import speed

QUICKER = "Benders is quicker than the direct solve"


def solves(n, benders, extensive, status="optimal"):
    times = pd.DataFrame({"benders": benders, "extensive": extensive}).rename_axis("replication")
    rows = times.reset_index().melt("replication", var_name="method", value_name="seconds")
    return rows.assign(regressor="OLS", n=n, status=status)


def test_each_size_has_its_own_verdict_so_a_change_of_lead_shows():
    slow, quick = [2.0, 4.2, 5.8], [1.0, 2.0, 3.0]
    sizes = [solves(4000, quick, slow), solves(3000, [1, 4, 2], [2, 1, 4])]
    sizes += [solves(1000, slow, quick), solves(2000, slow, quick)]
    verdicts = speed.judge(pd.concat(sizes))
    assert verdicts.speed_up.tolist() == pytest.approx([0.5, 0.5, 1, 2], rel=0.01)
    assert speed.short_table(verdicts).to_numpy().tolist() == [
        [
            QUICKER,
            "OLS",
            "**reversed** at n = 1,000 to 2,000 (0 of 6); **inconclusive** at n = 3,000 (2 of 3); "
            "**holds** at n = 4,000 (3 of 3)",
            "not measured",
        ]
    ]


def test_two_stopped_runs_tie_however_late_each_was_stopped():
    [row] = speed.judge(solves(100, [60, 60, 60], [70, 71, 72], "time_limit")).itertuples()
    assert (row.speed_up, row.wins, row.verdict) == (1, 0, "inconclusive")


def test_a_history_with_a_failed_solve_is_left_out():
    rows = solves(100, [1, 1], [2, 50])
    rows.loc[3, "status"] = "failed"
    [row] = speed.judge(rows).itertuples()
    assert (row.speed_up, row.replications, row.verdict) == (pytest.approx(2), 1, "inconclusive")
