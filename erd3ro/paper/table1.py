"""The paper's Table 1: the in-sample cost, gap and time of each method, by regressor and sample size."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erd3ro.paper import published
from erd3ro.paper.case_study import Setting, check_regressors
from erd3ro.paper.study import markdown, succeeded
from erd3ro.paper.timing import timed_solve
from erd3ro.runs import Run

BASELINES = ("extensive", "benders")
TITLES = {"extensive": "Extensive form", "benders": "Algorithm 1", "lifted": "Lifted"}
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
) -> pd.DataFrame:
    """One row a solve. Replications redraw the history on one network; all methods see the same ones."""
    check_regressors(sizes)

    def solves(methods: Sequence[str], count: int, **options: Any) -> pd.DataFrame:
        tasks = [
            {"regressor": regressor, "n": n, "method": method, "seed": (seed, replication)}
            for replication in range(count)
            for regressor in sizes
            for n in dict.fromkeys(sizes[regressor])
            for method in methods
        ]
        solve = partial(timed_solve, case_seed=seed, setting=setting, radius=radius, **options)
        outcomes = run.map(solve, tasks, timed=one_at_a_time)
        succeeded(outcomes)
        rows = pd.DataFrame(o.task | (o.value or {"status": "failed", "error": o.error}) for o in outcomes)
        return rows.assign(replication=rows.seed.str[1]).drop(columns="seed")

    lifted = solves(["lifted"], replications)
    rivals = solves(baselines, min(baseline_replications, replications), solver=solver, time_limit=time_limit)
    return pd.concat([rivals, lifted], ignore_index=True)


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
        }

    ours = pd.DataFrame(
        {"regressor": regressor, "n": n, "method": method, **summary(group)}
        for (regressor, n, method), group in solves.groupby([*INSTANCE, "method"], sort=False)
    )
    instances = ours[INSTANCE].drop_duplicates()
    table = instances.merge(pd.concat([ours, published.TABLE1]), on=INSTANCE)
    return table.astype(dict.fromkeys(["failed", "at_time_limit", "infinite_gaps", "unbounded"], "Int64"))


def speed_ups(solves: pd.DataFrame) -> pd.DataFrame:
    """The quicker baseline's time over the lifted method's, on the histories that both were given."""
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
        "At time limit": share(row.at_time_limit),
        "Infinite gaps": share(row.infinite_gaps),
        "Unbounded": share(row.unbounded),
    }


def layout(table: pd.DataFrame, regressor: str) -> pd.DataFrame:
    """One regressor's block as text, with the paper's rows and a column for each method."""
    blocks = {
        n: pd.DataFrame({TITLES.get(row.method, row.method): _cells(row) for row in rows.itertuples()})
        for n, rows in table[table.regressor == regressor].groupby("n")
    }
    return pd.concat(blocks, names=["n", "Row"]).fillna("")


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
