"""The measurements as speed.csv, speed.md and speed.png."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import gmean

from erd3ro_core.paper import table1
from erd3ro_core.paper.study import markdown
from erd3ro_core.plots import BLUE, GREEN, GREY, ORANGE

RACE = "Table 1's sizes"


def race_rows(solves: pd.DataFrame) -> pd.DataFrame:
    """For each size, the quicker baseline's mean time over ours, and the ratio's range over the histories."""
    rows = []
    for (regressor, n), quicker in table1.speed_ups(solves).iterrows():
        mine = solves[(solves.regressor == regressor) & (solves.n == n)]
        seconds = mine.pivot(index="replication", columns="method", values="seconds")
        ours, theirs = seconds["lifted"], seconds[quicker["method"]]
        rows.append(
            {"section": RACE, "case": f"{regressor}, n = {n:,}", "seconds": ours.mean()}
            | {"seconds_least": ours.min(), "seconds_most": ours.max()}
            | {"rival": table1.TITLES[quicker["method"]], "rival_seconds": theirs.mean()}
            | {"ratio": quicker.speed_up, "at_least": quicker.at_least}
            | {"ratio_least": (theirs / ours).min(), "ratio_most": (theirs / ours).max()}
        )
    return pd.DataFrame(rows)


def write(rows: pd.DataFrame, out: Path) -> None:
    rows.to_csv(out / "speed.csv", index=False)
    parts = [
        "# Speed\n",
        "One run, on the machine in speed.manifest.json. Ranges are in brackets. "
        "A rival that hit its time limit gives a lower bound, marked >.\n",
    ]
    for section, group in rows.groupby("section", sort=False):
        cells = pd.DataFrame(map(_cells, group.to_dict("records"))).fillna("")
        parts.append(f"## {section}\n\n{markdown(cells)}")
        if section == RACE:
            parts.append(f"Geometric mean of the ratios: {_mean_ratio(group)}.\n")
            _draw(group).savefig(out / "speed.png", dpi=150)
    (out / "speed.md").write_text("\n".join(parts), encoding="utf-8")


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _mean_ratio(race: pd.DataFrame) -> str:
    return "over " * bool(race.at_least.any()) + _number(gmean(race.ratio))


def _cells(row: dict) -> dict[str, str]:
    known = {name: value for name, value in row.items() if pd.notna(value) and value != ""}
    ours = [_number(1e3 * known[name]) for name in ("seconds", "seconds_least", "seconds_most")]
    cells, over = (
        {"Case": row["case"], "Ours (ms)": "{} ({}–{})".format(*ours)},
        "> " * bool(known.get("at_least")),
    )
    if "rival" in known:
        cells |= {"Rival": row["rival"], "Rival (ms)": over + _number(1e3 * row["rival_seconds"])}
        cells["Rival ÷ ours"] = over + _number(row["ratio"])
    if "ratio_least" in known:
        cells["Rival ÷ ours"] += f" ({_number(row['ratio_least'])}–{_number(row['ratio_most'])})"
    extras = {
        "fit_seconds": ("Fit (s)", ".3g"),
        "megabytes": ("Peak memory (MB)", ".0f"),
        "cost": ("Optimum", ".4f"),
    }
    return cells | {
        title: format(known[name], form) for name, (title, form) in extras.items() if name in known
    }


def _draw(race: pd.DataFrame) -> plt.Figure:
    figure, ax = plt.subplots(figsize=(8, 5), layout="constrained")
    families = race.case.str.split(",").str[0].factorize()[0]
    for place, (family, row) in enumerate(zip(families, race.itertuples(), strict=True)):
        colour = (BLUE, ORANGE, GREEN)[family % 3]
        ax.plot([row.ratio_least, row.ratio_most], [place, place], color=colour, lw=5, alpha=0.35)
        ax.plot(row.ratio, place, ">" if row.at_least else "o", color=colour, ms=8)
        label = "over " * row.at_least + f"{row.ratio:,.0f}×"
        beside = {"xytext": (10, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(label, (row.ratio_most, place), bbox={"color": "white", "pad": 1}, **beside)
    ax.axvline(100, color=GREY, ls=":", zorder=0)
    labels = [f"{row.case}  ({1e3 * row.seconds:.1f} ms)" for row in race.itertuples()]
    ax.set_yticks(np.arange(len(race)), labels)
    ax.set(
        xscale="log",
        xlim=(min(10, race.ratio_least.min() / 2), 6 * race.ratio_most.max()),
        ylim=(len(race) - 0.4, -0.6),
    )
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.set_xlabel(
        "the quicker SCIP baseline's time ÷ the lifted method's\n"
        "bars: range over the histories;  ▶: the baseline hit its time limit"
    )
    figure.suptitle(f"Speed-up at Table 1's sizes (geometric mean {_mean_ratio(race)})", weight="bold")
    return figure
