"""All that a run of the claims measured, and the report that follows from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from erd3ro.paper import committed, findings, speed
from erd3ro.paper.study import ball_of, describe_tuning, markdown, setting_of

MODELS = ["FI-DD-SAA", "ER-D3RO-O", "ER-DD-SAA-O", "ER-D3RO-K", "ER-DD-SAA-K", "ER-DRO-O", "ER-DRO-K"]


@dataclass(frozen=True, eq=False)
class Evidence:
    """`rows` is from `claims.measure` and `races` from `claims.race`. `table1` has that table's solves."""

    parameters: Mapping[str, Any]
    rows: pd.DataFrame
    races: pd.DataFrame
    table1: pd.DataFrame | None = None

    @classmethod
    def read(cls, folder: Path = committed.FOLDER) -> Evidence:
        """From a folder with the results of both studies; by default, the committed ones."""
        rows, races = (pd.read_csv(folder / f"claims.{part}.csv") for part in ("costs", "races"))
        table1 = pd.read_csv(folder / "table1.solves.csv")
        return cls(committed.parameters("claims", folder), rows, races, table1)

    @property
    def costs(self) -> pd.DataFrame:
        """Each model's out-of-sample cost, in the default and the typical setting."""
        return self.rows[self.rows.setting != "map"]

    def verdicts(self) -> pd.DataFrame:
        return findings.statistical_verdicts(self.costs, self.parameters["often"])[findings.COLUMNS]

    def map_verdicts(self) -> pd.DataFrame:
        cells = self.rows[self.rows.setting == "map"]
        return findings.statistical_verdicts(cells, self.parameters["often"], by=["covariate", "weight"])

    def speed_verdicts(self) -> pd.DataFrame:
        fresh = speed.judge(self.races, speed.FRESH_WORLDS)
        return fresh if self.table1 is None else pd.concat([speed.judge(self.table1), fresh])

    def pairs(self) -> pd.DataFrame:
        """Each comparison within a claim, on its own."""
        named = {" over ".join(pair): pair for claim in findings.COST_CLAIMS.values() for pair in claim}
        return findings.savings(self.costs, named)

    def regrets(self) -> pd.DataFrame:
        regrets = pd.DataFrame({model: findings.regret(self.costs, model) for model in MODELS})
        return regrets.set_index(self.costs.setting)

    def remedies(self) -> pd.DataFrame:
        """What each variant saves over the model that is named before its comma."""
        variants = {name: (name, name.split(",")[0]) for name in self.costs if ", " in name}
        return findings.savings(self.costs, variants)

    def note(self) -> str:
        given, on_map = self.parameters, self.rows[self.rows.setting == "map"]
        return (
            f"Profile {given['profile']}, seed {given['seed']}: {self.costs.replication.nunique()} "
            f"replications, {on_map.replication.nunique()} of them on the map, at n = "
            f"{list(given['sample_sizes'])} in turn; "
            f"{describe_tuning(given['radii'], given['subset'], ball_of(given))}. "
            f"Default setting: {setting_of(given)}. "
            f"Typical setting: x drawn like the history's, CVaR weight {given['typical_weight']:g}."
        )

    def speed_note(self) -> str:
        solves = pd.concat([self.races, self.table1])
        table1 = "is a study of its own" if self.table1 is None else "is as table1.md describes it"
        return (
            "A verdict is from the 95% interval of the time ratio at one size. In brackets are the histories "
            f"that went the claim's way. The fresh worlds ran on {self.parameters['solver'].upper()}, where "
            f"the paper used Gurobi, and Table 1 {table1}. "
            f"{(solves.status == 'time_limit').sum()} of {len(solves)} solves hit their time limit."
        )

    def draw(self) -> Figure:
        return findings.draw(self.verdicts(), self.map_verdicts(), self.note())

    def write_report(self, folder: Path) -> None:
        """claims.md, with its tables as CSV and its two pictures."""
        verdicts, speeds = self.verdicts(), self.speed_verdicts()
        mean_regrets = self.regrets().groupby("setting").mean().T.rename_axis("model")
        details = {
            "Speed at each size (the rival's time ÷ multi-cut's)": speeds.set_index("claim"),
            "Each pair of models (% of the optimum saved)": self.pairs(),
            "Mean regret (% of the optimum)": mean_regrets,
            "Does it lower the regret? (% of the optimum saved)": self.remedies(),
        }
        report = [
            "# Which of the paper's claims hold\n",
            "The paper's settings are not published, so a verdict is about this reading of it.\n",
            f"## The decisions\n\n{markdown(findings.short_table(verdicts))}",
            f"Mean paired differences with 95% intervals; positive is in the claim's favour. {self.note()}\n",
            "The claim about robustness is about the paper's fixed radius. Our own extension, a radius that "
            "follows the standard error, is judged apart in [robustness.md](robustness.md).\n",
            f"## The speed\n\n{markdown(speed.short_table(speeds))}\n{self.speed_note()}\n",
            *(f"## {title}\n\n{markdown(table.round(3).reset_index())}" for title, table in details.items()),
        ]
        (folder / "claims.md").write_text("\n".join(report), encoding="utf-8")
        for name, table in {"": verdicts, ".map": self.map_verdicts(), ".speed": speeds}.items():
            table.to_csv(folder / f"claims{name}.csv", index=False)
        for name, figure in {"": self.draw(), ".speed": speed.draw(speeds)}.items():
            figure.savefig(folder / f"claims{name}.png", dpi=150)
            plt.close(figure)
