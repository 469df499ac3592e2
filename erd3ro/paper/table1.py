"""The paper's Table 1: the in-sample cost, gap and time of each method, by regressor and sample size."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from erd3ro.paper import published
from erd3ro.paper.case_study import Setting, check_regressors
from erd3ro.paper.study import markdown, setting_of, succeeded
from erd3ro.paper.timing import IN_THE_LIBRARY, timed_solve
from erd3ro.runs import Run
from erd3ro.views.plots import BLUE, GREEN, RED, SKY

BASELINES = ("extensive", "benders")
PAPERS_METHODS = (*BASELINES, "benders-single")  # the paper describes single-cut, but its table lacks it
TITLES = {
    "extensive": "Extensive form",
    "benders": "Algorithm 1",
    "benders-single": "Single-cut",
    "lifted": "Lifted",
}
LIBRARY_TITLES = {name: f"Library's {TITLES[method]}" for name, method in IN_THE_LIBRARY.items()}
ALL_TITLES = TITLES | LIBRARY_TITLES
STYLES = {
    "extensive": (RED, "s"),
    "benders": (BLUE, "D"),
    "benders-single": (SKY, "v"),
    "lifted": (GREEN, "o"),
}
INSTANCE = ["regressor", "n"]
ROUNDING = 1e-6  # a solver's feasibility tolerance, a hundredth of the gap asked for


def measure(
    run: Run,
    sizes: Mapping[str, Sequence[int]],
    setting: Setting,
    *,
    radius: float,
    seed: int,
    replications: int,
    baseline_replications: int,
    solver: str,
    time_limit: float,
    one_at_a_time: bool = True,
    baselines: Sequence[str] = BASELINES,
    library_replications: int = 0,
) -> pd.DataFrame:
    """One row a solve. Replications redraw the history in one world; all methods see the same ones.

    The methods take turns on each history, and another starts each time, so a slow minute hits all alike.
    The library's versions of the paper's methods join in on the first `library_replications` histories.
    """
    check_regressors(sizes)
    options: dict[str, dict[str, Any]] = {
        method: {"solver": solver, "time_limit": time_limit} for method in (*baselines, *IN_THE_LIBRARY)
    } | {"lifted": {}}
    instances = [(regressor, n) for regressor in sizes for n in dict.fromkeys(sizes[regressor])]
    tasks = []
    for turn, (replication, (regressor, n)) in enumerate(itertools.product(range(replications), instances)):
        methods = [*baselines] * (replication < baseline_replications)
        methods += [*IN_THE_LIBRARY] * (replication < library_replications) + ["lifted"]
        history = {"regressor": regressor, "n": n, "seed": (seed, replication)}
        tasks += [history | {"method": m} | options[m] for m in np.roll(methods, -turn).tolist()]
    solve = partial(timed_solve, case_seed=seed, setting=setting, radius=radius)
    outcomes = run.map(solve, tasks, timed=one_at_a_time, title="Timing each method")
    for with_solver in (True, False) if baselines else (False,):  # a solver that always fails ends the study
        succeeded([outcome for outcome in outcomes if ("solver" in outcome.task) == with_solver])
    rows = pd.DataFrame(o.task | (o.value or {"status": "failed", "error": o.error}) for o in outcomes)
    rows = rows.assign(replication=rows.seed.str[1]).drop(
        columns=["seed", "solver", "time_limit"], errors="ignore"
    )
    return pd.concat([rows[rows.method == method] for method in options], ignore_index=True)


def describe(parameters: Mapping[str, Any]) -> str:
    """The note under the table, from its notebook's parameters."""
    count, baselines = parameters["replications"], parameters["baseline_replications"]
    histories = "One history at each size" if count == 1 else f"Means over {count} histories at each size"
    shared = "the same for every method" if baselines >= count else f"the paper's methods on {baselines} only"
    turns = "one at a time" if parameters["one_at_a_time"] else "side by side, competing for the machine"
    capped = float(parameters["price_cap"]) < np.inf
    code = "the core, with no starting cuts" if capped else "the library, for lack of a price cap"
    return (
        f"Profile {parameters['profile']}, seed {parameters['seed']}: {setting_of(parameters)}, "
        f"radius {parameters['radius']:g}. {histories}, {shared}. The paper's methods are those of {code}. "
        f"They ran on {parameters['solver'].upper()}, with a limit of {parameters['time_limit']:g} s. "
        f"Solves ran {turns}. Where a limit was hit, the mean time is known only to be over the figure "
        "shown. Unbounded counts the histories whose model has no optimum without the price cap, by the "
        "lifted method. A row whose counts are all 0 is left out. Quoted columns are from the paper: "
        "Gurobi 12, a limit of 10800 s, other data and another machine."
    )


def summarize(solves: pd.DataFrame) -> pd.DataFrame:
    """Means and counts over the replications, with the paper's rows for the same sizes."""

    def summary(group: pd.DataFrame) -> dict[str, Any]:
        ran = group[group.status != "failed"]
        stopped = (ran.status == "time_limit").sum()
        return {
            "source": "measured",
            "runs": len(ran),
            "failed": len(group) - len(ran),
            "cost": ran.cost.mean(),
            "gap_percent": 100 * ran.gap.mean(),
            "seconds": np.nan if stopped else ran.seconds.mean(),  # a time limit is no solve time
            "seconds_at_least": ran.seconds.mean() if stopped else np.nan,
            "at_time_limit": stopped,
            "infinite_gaps": np.isinf(ran.gap).sum(),
            "unbounded": ran.unbounded.sum(),
            **{count: ran[count].mean() for count in ("iterations", "cuts") if count in ran},
        }

    ours = pd.DataFrame(
        {"regressor": regressor, "n": n, "method": method, **summary(group)}
        for (regressor, n, method), group in _in_the_table(solves).groupby([*INSTANCE, "method"], sort=False)
    )
    instances = ours[INSTANCE].drop_duplicates()
    table = instances.merge(pd.concat([ours, published.TABLE1]), on=INSTANCE)
    return table.astype(dict.fromkeys(["failed", "at_time_limit", "infinite_gaps", "unbounded"], "Int64"))


def _in_the_table(solves: pd.DataFrame) -> pd.DataFrame:
    return solves[solves.method.isin(list(TITLES))]


def with_every_rival(solves: pd.DataFrame) -> pd.DataFrame:
    """The solves on those histories that the library's versions were given too."""
    return solves[solves.replication.isin(solves.replication[solves.method.isin(list(IN_THE_LIBRARY))])]


def versions(solves: pd.DataFrame) -> pd.DataFrame:
    """Each of the paper's methods as the core and as the library runs it: mean seconds and iterations."""
    rivals = solves[(solves.status != "failed") & (solves.method != "lifted")]
    rivals = rivals.assign(
        code=np.where(rivals.method.isin(list(IN_THE_LIBRARY)), "library", "core"),
        method=rivals.method.replace(IN_THE_LIBRARY).map(TITLES),
    )
    means = rivals.pivot_table(["seconds", "iterations"], INSTANCE, ["method", "code"], sort=False)
    columns = itertools.product(["seconds", "iterations"], TITLES.values(), ["core", "library"])
    return means[[c for c in columns if c in means and c[:2] != ("iterations", TITLES["extensive"])]]


def speed_ups(solves: pd.DataFrame) -> pd.DataFrame:
    """The quickest baseline's time over the lifted method's, on the histories that both were given."""
    ran = solves[solves.status != "failed"]
    lifted = ran.method == "lifted"
    pairs = ran[~lifted].merge(ran[lifted], on=[*INSTANCE, "replication"], suffixes=("", "_lifted"))
    pairs["at_least"] = pairs.status == "time_limit"
    means = pairs.groupby([*INSTANCE, "method"], sort=False, as_index=False).agg(
        {"seconds": "mean", "seconds_lifted": "mean", "at_least": "any"}
    )
    quicker = means.loc[means.groupby(INSTANCE, sort=False).seconds.idxmin()].set_index(INSTANCE)
    quicker["speed_up"] = quicker.seconds / quicker.seconds_lifted
    return quicker[["method", "speed_up", "at_least"]]


def contradictions(solves: pd.DataFrame) -> pd.DataFrame:
    """The histories on which one method's lower bound exceeds the cost of another's decision."""
    ends = solves.groupby([*INSTANCE, "replication"]).agg({"bound": "max", "cost": "min"})
    return ends[ends.bound - ends.cost > ROUNDING * ends.cost.abs()]


def draw(solves: pd.DataFrame) -> Figure:
    """Every solve's time, in a panel for each regressor."""
    groups = _in_the_table(solves).groupby("regressor", sort=False)
    figure = plt.figure(figsize=(11, 4.4), layout="constrained")
    axes = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    for ax, (regressor, rows) in zip(axes, groups, strict=True):
        for method, runs in rows.groupby("method", sort=False):
            colour, marker = STYLES[method]
            done, stopped = runs[runs.status == "optimal"], runs[runs.status == "time_limit"]
            ax.plot(done.n, done.seconds, marker, color=colour, alpha=0.7, label=TITLES[method])
            ax.plot(done.groupby("n").seconds.mean(), color=colour, lw=1)
            ax.plot(stopped.n, stopped.seconds, "^", color=colour, mfc="none")
        ax.set(title=regressor, xlabel="sample size n", xticks=rows.n.unique(), yscale="log")
        ax.grid(axis="y", alpha=0.3)
    axes[0].set_ylabel("seconds")
    axes[0].yaxis.set_major_formatter("{x:g}")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    unsolved = " (△: stopped at the time limit, unsolved)" * (solves.status == "time_limit").any().item()
    figure.suptitle(f"Time to a gap of 0.01%{unsolved}", weight="bold")
    return figure


def _cells(row: Any) -> dict[str, str]:
    def share(count: Any) -> str:
        return "" if pd.isna(count) else f"{count}/{row.runs}"

    if not row.runs:
        return {"Cost": "failed"}
    if row.source == "quoted":
        gap, time = f"{row.gap_percent:g}%", f"{row.seconds:g}"
    else:
        gap, time = (
            f"{row.gap_percent:.4f}%",
            f"{row.seconds:.3g}" if row.seconds < 100 else f"{row.seconds:.0f}",
        )
        if row.at_time_limit:
            time = f"limit hit (over {row.seconds_at_least:.1f})"
    cost = f"{row.cost:,.0f}" if np.isfinite(row.cost) else "none found"
    return {
        "Cost": cost + (f" ({row.failed} failed)" if pd.notna(row.failed) and row.failed else ""),
        "Gap": gap if np.isfinite(row.gap_percent) else "inf",
        "Time (s)": time,
        **{name.title(): _count(row, name) for name in ("iterations", "cuts")},
        "At time limit": share(row.at_time_limit),
        "Infinite gaps": share(row.infinite_gaps),
        "Unbounded": share(row.unbounded),
    }


def _count(row: Any, name: str) -> str:
    return f"{count:,.1f}".removesuffix(".0") if (count := getattr(row, name, np.nan)) > 0 else ""


def layout(table: pd.DataFrame, regressor: str) -> pd.DataFrame:
    """One regressor's block as text, with a column for each method. A row that only counts 0s is left out."""
    blocks = {
        n: pd.DataFrame({TITLES.get(row.method, row.method): _cells(row) for row in rows.itertuples()})
        for n, rows in table[table.regressor == regressor].groupby("n")
    }
    cells = pd.concat(blocks, names=["n", "Row"]).fillna("")
    return cells[_telling(cells).groupby("Row").transform("any")]


def _telling(cells: pd.DataFrame) -> pd.Series:
    return cells.map(lambda cell: cell != "" and not cell.startswith("0/")).any(axis=1)


def as_in_the_paper(table: pd.DataFrame, regressor: str, methods: Sequence[str]) -> pd.DataFrame:
    """The paper's layout: its rows, and under each sample size a column for each of these methods."""
    cells = layout(table, regressor)[[TITLES.get(method, method) for method in methods]]
    rows = cells.index.unique("Row")
    wide = pd.concat({f"n = {n:,}": block.loc[n] for n, block in cells.groupby("n")}, axis=1)
    wide = wide.reindex(rows).fillna("").rename_axis(None)
    return wide[_telling(wide)]


def write(table: pd.DataFrame, note: str, out: Path) -> None:
    """table1.csv, table1.md and table1.tex (which needs the LaTeX packages booktabs and graphicx)."""
    blocks = {regressor: layout(table, regressor) for regressor in table.regressor.unique()}
    table.to_csv(out / "table1.csv", index=False)
    sections = (f"\n## {name}\n\n{markdown(block.reset_index())}" for name, block in blocks.items())
    (out / "table1.md").write_text(f"# Table 1\n\n{note}\n{''.join(sections)}", encoding="utf-8")
    floats = (
        block.to_latex(
            caption=f"Table 1 with {name} regression. {note}",
            column_format="ll" + "r" * block.shape[1],
            escape=True,
            multirow=False,
        )
        .replace(r"\begin{tabular}", r"\resizebox{\linewidth}{!}{\begin{tabular}")
        .replace(r"\end{tabular}", r"\end{tabular}}")
        for name, block in blocks.items()
    )
    (out / "table1.tex").write_text("\n".join(floats), encoding="utf-8")
