"""The measurements as speed.csv, speed.md and speed.png."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import gmean

from erd3ro.paper import table1
from erd3ro.paper.study import markdown
from erd3ro.views.plots import BLUE, GREEN, ORANGE

RACE, SINGLE_CUT = "Table 1's sizes", "Table 1's sizes, against single-cut"
RIVALS = {RACE: "the quickest extensive form or multi-cut", SINGLE_CUT: "the quickest single-cut"}


def race_rows(solves: pd.DataFrame, section: str = RACE) -> list[dict]:
    """For each size, the quickest rival's mean time over ours, and the ratio's range over the histories."""
    rows = []
    for (regressor, n), quicker in table1.speed_ups(solves).iterrows():
        mine = solves[(solves.regressor == regressor) & (solves.n == n)]
        seconds = mine.pivot(index="replication", columns="method", values="seconds")
        ours, theirs = seconds["lifted"], seconds[quicker["method"]]
        rows.append(
            {"section": section, "case": f"{regressor}, n = {n:,}", "seconds": ours.mean()}
            | {"seconds_least": ours.min(), "seconds_most": ours.max()}
            | {"rival": table1.ALL_TITLES[quicker["method"]], "rival_seconds": theirs.mean()}
            | {"ratio": quicker.speed_up, "at_least": quicker.at_least}
            | {"ratio_least": (theirs / ours).min(), "ratio_most": (theirs / ours).max()}
        )
    return rows


def write(rows: pd.DataFrame, out: Path) -> None:
    rows.to_csv(out / "speed.csv", index=False)
    parts = [
        "# Speed\n",
        "One run, on the machine in speed.manifest.json. Ranges are in brackets. "
        "A rival that hit its time limit gives a lower bound, marked >.\n",
    ]
    if len(races := rows[rows.section.isin([RACE, SINGLE_CUT])]):
        parts.append(f"## Summary\n\n{markdown(_summary(races))}")
        figure = _draw(races.astype({"at_least": bool}))
        figure.savefig(out / "speed.png", dpi=150)
        plt.close(figure)  # it is drawn again after each case
    for section, group in rows.groupby("section", sort=False):
        cells = pd.DataFrame(map(_cells, group.to_dict("records"))).fillna("")
        parts.append(f"## {section}\n\n{markdown(cells)}")
        if section in (RACE, SINGLE_CUT):
            parts.append(f"Geometric mean of the ratios: {_mean_ratio(group)}.\n")
    (out / "speed.md").write_text("\n".join(parts), encoding="utf-8")


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _mean_ratio(race: pd.DataFrame) -> str:
    return "over " * bool(race.at_least.any()) + _number(gmean(race.ratio))


def _summary(races: pd.DataFrame) -> pd.DataFrame:
    """The ranges over Table 1's sizes."""

    def span(values: pd.Series) -> str:
        return " to ".join(
            f"{value:,.0f}" if value >= 10 else f"{value:.2g}" for value in (min(values), max(values))
        )

    rows = [("Lifted, the default here", f"{span(1e3 * races.seconds)} ms", "", "")]
    for section, race in races.groupby("section", sort=False):
        method = f"On SCIP, {RIVALS[section]}"
        rows.append((method, f"{span(race.rival_seconds)} s", span(race.ratio), _mean_ratio(race)))
    return pd.DataFrame(
        rows, columns=["Method", "A solve takes", "That time ÷ the lifted method's", "Geometric mean"]
    )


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
        "gap_percent": ("Our gap (%)", ".2g"),
        "gain_percent": ("More profit (%)", ".3f"),
        "order_2": ("Order 2 (×)", ".1f"),
        "order_infinity": ("Order ∞ (×)", ".1f"),
        "standard_errors": ("2 standard errors, order ∞ (×)", ".1f"),
        "standard_errors_order_1": ("2 standard errors, order 1 (×)", ".1f"),
    }
    return cells | {
        title: format(known[name], form) for name, (title, form) in extras.items() if name in known
    }


def _draw(races: pd.DataFrame) -> plt.Figure:
    figure, axes = plt.subplots(1, 2, figsize=(11, 5), sharex=True, sharey=True, layout="constrained")
    for ax, (section, race) in zip(axes, races.groupby("section", sort=False), strict=False):
        families = race.case.str.split(",").str[0].factorize()[0]
        for place, (family, row) in enumerate(zip(families, race.itertuples(), strict=True)):
            colour = (BLUE, ORANGE, GREEN)[family % 3]
            ax.plot([row.ratio_least, row.ratio_most], [place, place], color=colour, lw=5, alpha=0.35)
            ax.plot(row.ratio, place, ">" if row.at_least else "o", color=colour, ms=8)
            label = "over " * row.at_least + f"{row.ratio:,.0f}×"
            beside = {"xytext": (10, 0), "textcoords": "offset points", "va": "center"}
            ax.annotate(label, (row.ratio_most, place), bbox={"color": "white", "pad": 1}, **beside)
        ax.set_title(f"Against {RIVALS[section]}\ngeometric mean {_mean_ratio(race)}", size=11)
        ax.set_yticks(
            np.arange(len(race)), [f"{r.case}  ({1e3 * r.seconds:.1f} ms)" for r in race.itertuples()]
        )
        ax.set(xscale="log", ylim=(len(race) - 0.4, -0.6))
        ax.xaxis.set_major_formatter("{x:,.0f}")
    axes[0].set_xlim(races.ratio_least.min() / 2, 12 * races.ratio_most.max())
    figure.supxlabel(
        "the baseline's time on SCIP ÷ the lifted method's;  bars: range over the histories;  "
        "▶: the baseline hit its time limit",
        size=10,
    )
    figure.suptitle("The lifted method's speed-up at Table 1's sizes", weight="bold")
    return figure
