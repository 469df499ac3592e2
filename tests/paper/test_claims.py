"""Figure 1 and the claims: the studies at a small size, and verdicts on evidence whose answer is known."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import erd3ro as er
from erd3ro.paper import claims, figure1, findings, published
from erd3ro.paper.case_study import DEFAULT, CaseStudy
from erd3ro.paper.evidence import Evidence
from erd3ro.paper.replications import Design
from erd3ro.paper.study import describe_tuning, settle, succeeded
from erd3ro.paper.verdicts import mean_of, share_above
from erd3ro.runs import Outcome, Run

DESIGN = Design(DEFAULT, 1.0, sizes=[40, 50], map_covariates=[3, 6], map_weights=[5], subset=6, radius=10)


@pytest.fixture
def run(tmp_path):
    yield Run(tmp_path, "study", {}, workers=1)
    plt.close("all")


@pytest.mark.parametrize(
    ("samples", "verdict"),
    [
        ([4, 5, 6], "holds"),
        ([-4, -5, -6], "reversed"),
        ([-1, 5, 6], "inconclusive"),
        ([0, 0], "inconclusive"),
    ],
)
def test_the_verdict_follows_from_the_interval(samples, verdict):
    assert mean_of(samples).verdict == verdict


def test_the_intervals_are_students_and_wilsons():
    interval = stats.ttest_1samp([1, 2, 7], 0).confidence_interval()
    assert mean_of([1, np.nan, 2, 7]) == pytest.approx((10 / 3, *interval, 3))
    assert mean_of([9]).verdict == mean_of([np.nan]).verdict == "inconclusive"
    assert share_above([True] * 9 + [False] * 11, 0.25) == pytest.approx((20, 0.82, 40.79, 20), abs=0.01)


def test_a_saving_is_paired_and_positive_for_the_cheaper_model():
    costs = pd.DataFrame({"true optimum": [-100, -1000, -10], "a": [-90, -500, np.nan], "b": [-80, -390, -5]})
    estimate = findings.saving(costs, [("a", "b")])
    assert (estimate.mean, estimate.replications, estimate.verdict) == (10.5, 2, "holds")


def test_a_stopped_run_counts_as_the_limit_in_a_race():
    rows = [("benders", "optimal", 15), ("extensive", "time_limit", 75), ("benders-single", "optimal", 7.5)]
    race = pd.DataFrame(rows, columns=["method", "status", "seconds"]).assign(time_limit=60)
    verdicts = findings.speed_verdicts(
        pd.concat([race.assign(race=0), race.assign(race=1)], ignore_index=True)
    )
    assert verdicts[["difference", "verdict"]].to_numpy().tolist() == [[2, "holds"], [-1, "reversed"]]


def test_figure1_keeps_one_network_and_shows_both_sources(run):
    costs = figure1.measure(run, [30, 40], DEFAULT, seed=0, replications=2, radii=[1, 50], subset=None)
    assert (len(costs), costs["true optimum"].nunique(), costs["ER-D3RO-O"].nunique()) == (4, 1, 4)
    assert set(costs["radius-O"]) <= {1, 50}
    curves = figure1.summarize(costs)
    ours, theirs = (
        {line.get_label(): line for line in figure1.draw(curves, "").axes[i].lines} for i in (0, 3)
    )
    assert ours["ER-D³RO-O"].get_ydata() * 1e6 == pytest.approx(costs.groupby("n")["ER-D3RO-O"].mean())
    assert theirs["ER-D³RO-O"].get_ydata() * 1e6 == pytest.approx(published.FIGURE1["ER-D3RO-O"])
    assert set(ours) - set(theirs) == {"FI-DD-SAA", "true optimum"}


def test_figure1_decides_in_the_ball_it_is_given(run):
    ball = {"order": np.inf, "norm": 2}
    costs = figure1.measure(run, [30], DEFAULT, seed=0, replications=1, radii=[50], subset=2, **ball)
    world = CaseStudy.draw(0)
    model = er.ResidualModel().fit(*world.history(30, (0, 0)))
    own, papers = (
        world.out_of_sample_cost(
            er.solve(world.problem(), model, DEFAULT.x, radius=50, risk=DEFAULT.risk, **given).z
        )
        for given in (ball, {})
    )
    assert costs["ER-D3RO-O"][0] == pytest.approx(own, rel=1e-3) != papers
    assert describe_tuning([50], 2, ball).endswith("at order inf and norm 2")


def test_figure1s_caption_calls_the_gap_absent_only_where_it_is():
    def caption(share_saved):
        plain = {"ER-DD-SAA-O": -100.0, "ER-DD-SAA-K": -200.0}
        robust = {name.replace("DD-SAA", "D3RO"): (1 + share_saved) * cost for name, cost in plain.items()}
        costs = pd.DataFrame([dict.fromkeys(figure1.STYLES, 0.0) | plain | robust | {"n": 100}] * 2)
        return figure1.caption(figure1.summarize(costs))

    assert "is absent here. The radius saves 0.1% with OLS and 0.1% with" in caption(0.001)
    assert caption(0.1).startswith("The radius saves 10.0% with OLS")
    assert "the paper's 17.1% and 2.1% (quoted)" in caption(0.1)


def test_unbounded_runs_are_counted_and_set_against_often():
    costs = Evidence.read().costs.query("setting == 'default'")[:20]
    for unbounded, verdict in (0, "reversed"), (4, "inconclusive"), (11, "holds"):
        marked = costs.assign(**{"network unbounded": np.arange(20) < unbounded})
        table = findings.short_table(findings.statistical_verdicts(marked, 0.25))
        assert table["Default setting"][0] == f"**{verdict}**: {unbounded} of 20 runs"


def test_the_claims_redraw_the_world_and_each_gets_a_verdict(run):
    evidence = claims.measure(run, DESIGN, seed=0, replications=3, map_replications=2)
    assert evidence.setting.value_counts().to_dict() == {"default": 3, "typical": 3, "map": 4}
    default = evidence[evidence.setting == "default"]
    assert (default.n.tolist(), default["true optimum"].nunique()) == ([40, 50, 40], 3)

    solves = claims.race(
        run, {"OLS": 20}, DESIGN, seed=0, races=5, seconds=1e-9, solver="scip", time_limit=60
    )
    assert solves.method.tolist() == list(claims.RACERS)  # the budget allows the first race only
    assert solves.cost.tolist() == pytest.approx([solves.cost[0]] * 3, rel=2e-4)

    on_map = evidence.setting == "map"
    verdicts = pd.concat(
        [findings.speed_verdicts(solves), findings.statistical_verdicts(evidence[~on_map], 0.25)]
    )
    table = findings.short_table(verdicts).set_index("Claim")
    assert len(table) == 6
    assert table.at["Decision dependence pays", "Typical setting"].startswith("**holds**: +")
    cells = findings.statistical_verdicts(evidence[on_map], 0.25, by=["covariate", "weight"])
    assert [len(ax.texts) for ax in findings.draw(verdicts, cells, "").axes] == [0] * 6 + [2] * 4


def test_a_profile_fills_in_only_what_was_left_open():
    profiles = {"default": {"time_limit": 2, "subset": 9}, "paper": {"time_limit": 60}}

    def chosen(**given):
        settled = settle({"time_limit": None, "subset": None, "solver": "scip"} | given, **profiles)
        return settled["time_limit"], settled["subset"]

    assert chosen(profile="default") == (2, 9)
    assert chosen(profile="paper") == (60, None)
    assert chosen(profile="paper", solver="gurobi") == (3 * 3600, None)
    assert chosen(profile="paper", solver="gurobi", time_limit=5) == (5, None)


@pytest.mark.parametrize(
    "bad", [{"replications": 0}, {"sizes": []}, {"sizes": {"OLS": [-1]}}, {"radius": -1}]
)
def test_an_impossible_parameter_is_named(bad):
    with pytest.raises(ValueError, match=f"parameter {next(iter(bad))} is"):
        settle({"profile": "default"} | bad, default={})


def test_a_study_survives_a_failed_task_but_not_the_failure_of_all():
    good, bad = Outcome({}, 1), Outcome({}, error="licence expired")
    assert succeeded([bad, good]) == [good]
    with pytest.raises(RuntimeError, match="licence expired"):
        succeeded([bad, bad])
