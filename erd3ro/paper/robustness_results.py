"""All that a run of "When robustness pays" measured, and the tables that follow from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erd3ro.paper import committed, published
from erd3ro.paper.case_study import CaseStudy
from erd3ro.paper.figure1 import ABSENT
from erd3ro.paper.findings import regret, signed
from erd3ro.paper.robustness_tasks import FIXED, NO_RADIUS, TUNED, UNTUNED
from erd3ro.paper.study import setting_of
from erd3ro.paper.verdicts import mean_of, share_above

LATE_COST = 100  # of a unit, in the case study
LETTERS = {"OLS": "O", "kernel": "K"}
ROUNDING = 4  # decimals of a percent; what is smaller is within the solver's tolerance
Rule = tuple[str, float]  # how the radius is set, and the ball's order
PLAIN: Rule = (NO_RADIUS, 1.0)


def quoted_gaps() -> pd.Series:
    """What the radius saves in the paper's Figure 1, in percent of the mean cost without it."""
    cost = published.FIGURE1.mean()
    return pd.Series(
        {name: 100 * (cost[f"ER-D3RO-{k}"] / cost[f"ER-DD-SAA-{k}"] - 1) for name, k in LETTERS.items()}
    )


def turning_price(network: int) -> float:
    """Where the paper's ball costs least: a lost sale is as dear there as a unit made late and shipped."""
    return (LATE_COST + CaseStudy.draw(network).transport_cost.min().max()) / 2


@dataclass(frozen=True, eq=False)
class Results:
    """`networks` is from `robustness.measure_networks`, and `rules` from `robustness.measure_rules`.

    In these names and in the stored columns, `network` is the seed of a world, and not a neural network.
    """

    parameters: Mapping[str, Any]
    networks: pd.DataFrame
    rules: pd.DataFrame

    @classmethod
    def read(cls, folder: Path = committed.FOLDER) -> Results:
        """By default, the committed ones."""
        networks, rules = (pd.read_csv(folder / f"robustness.{part}.csv") for part in ("networks", "rules"))
        return cls(committed.parameters("robustness", folder), networks, rules)

    def taxes(self) -> pd.DataFrame:
        """By regressor and world: the fitted price's `error` in percent, and what the fixed radius does.

        `gain` is the cost saved, in percent of the true optimum. `gap` is the same saving in percent of the
        cost without a radius, as Figure 1 measures it. A price below the turning price is `subsidised`.
        """
        means = self.networks.groupby(["regressor", "network"]).mean()
        saved = means.plain - means.robust
        columns = {
            "error": 100 * (means.price / means["true price"] - 1),
            "price cut": means.price - means["robust price"],
            "subsidised": means.price < [turning_price(network) for _, network in means.index],
            "gain": 100 * saved / means["true optimum"].abs(),
            "gap": 100 * saved / means.plain.abs(),
        }
        return pd.DataFrame(columns).round(ROUNDING)

    def likeness(self) -> pd.DataFrame:
        """Each world's gaps, as shares of the paper's."""
        return self.taxes().gap.unstack("regressor") / quoted_gaps()

    def pictures(self) -> pd.DataFrame:
        """In how many worlds each part of the paper's picture appears, with Wilson's interval."""
        likeness = self.likeness()
        events = {f"the radius helps {name}": likeness[name] > 0 for name in LETTERS}
        events |= {f"a gap with {name}": likeness[name] >= ABSENT for name in LETTERS}
        events["a gap with both, as in the paper"] = (likeness >= ABSENT).all(axis=1)
        rows = {name: (seen.sum(), len(seen), *share_above(seen, 0)[:3]) for name, seen in events.items()}
        return pd.DataFrame.from_dict(rows, "index", columns=["networks", "of", "percent", "low", "high"])

    def most_alike(self) -> int:
        """The world whose lesser gap is the greatest share of the paper's."""
        return int(self.likeness().min(axis=1).idxmax())

    def regrets(self, case: str) -> pd.DataFrame:
        """A row for each replication, and a column for each rule and order."""
        rows = self.rules[self.rules.case == case].set_index(["replication", "rule", "order"])
        return regret(rows, "cost").unstack(["rule", "order"])

    def history_at(self, case: str, quantile: float) -> int:
        """The replication whose regret without a radius is at this quantile."""
        ranked = self.regrets(case)[PLAIN].sort_values(kind="stable")
        return int(ranked.index[round(quantile * (len(ranked) - 1))])

    def savings(self, rule: Rule, over: Rule = PLAIN) -> pd.DataFrame:
        """The regret that one rule saves over another on the same histories, in each case."""
        regrets = {case: self.regrets(case) for case in self.rules.case.unique()}
        rows = {case: mean_of((r[over] - r[rule]).round(ROUNDING)).as_row() for case, r in regrets.items()}
        return pd.DataFrame.from_dict(rows, "index").rename_axis("case")

    def summary(self) -> pd.DataFrame:
        """By rule, order and case: mean regret, the saving over no radius, and how often the promise held."""
        rows = {}
        for (rule, order, case), group in self.rules.groupby(["rule", "order", "case"], sort=False):
            regrets, held = self.regrets(case), share_above(group.cost <= group.promised, 0)
            rows[rule, order, case] = {
                "regret": regrets[rule, order].mean(),
                **mean_of((regrets[PLAIN] - regrets[rule, order]).round(ROUNDING)).as_row(),
                "coverage": held.mean,
                "coverage low": held.low,
                "coverage high": held.high,
                "chose 0": int((group["size"] == 0).sum()),
                "not tuned": int(group["size"].isna().sum()),
            }
        return (
            pd.DataFrame.from_dict(rows, "index")
            .rename_axis(["rule", "order", "case"])
            .sort_index(level=[0, 1], sort_remaining=False)
        )

    def by_case(self, column: str) -> pd.DataFrame:
        """One column of the summary, with a row for each case and a column for each rule and order."""
        summary = self.summary()[column]
        rules = [PLAIN, *((rule, order) for order in (1.0, np.inf) for rule in (FIXED, TUNED, UNTUNED))]
        table = pd.DataFrame({rule: summary[rule] for rule in rules}).loc[self.rules.case.unique()]
        names = [("", NO_RADIUS), *((order_name(order), self.name(rule)) for rule, order in rules[1:])]
        return table.set_axis(pd.MultiIndex.from_tuples(names), axis=1)

    def name(self, rule: str) -> str:
        return f"{self.parameters['multiple']:g} errors" if rule == UNTUNED else rule

    def short_table(self, order: float) -> pd.DataFrame:
        """The regret without a radius, and what each rule saves of it at this order."""
        table = {"Regret without a radius": self.summary().regret[PLAIN].map("{:.1f}".format)}
        titles = {
            FIXED: "A tuned fixed radius saves",
            TUNED: "Tuned standard errors save",
            UNTUNED: f"{self.parameters['multiple']:g} standard errors save",
        }
        for rule, title in titles.items():
            table[title] = self.savings((rule, order)).apply(_interval, axis=1)
        return pd.DataFrame(table).loc[self.rules.case.unique()].rename_axis("Case").reset_index()

    def note(self) -> str:
        given, counts = self.parameters, self.rules.groupby("case").replication.nunique()
        histories = " to ".join(map(str, sorted({counts.min(), counts.max()})))
        radii, shop_radii, multiples = (
            ", ".join(f"{size:g}" for size in given[name]) for name in ("radii", "shop_radii", "multiples")
        )
        return (
            f"Profile {given['profile']}, seed {given['seed']}: {histories} histories a case, norm "
            f"{float(given['norm']):g}. Tuning is by {given['folds']}-fold cross-validation, among the radii "
            f"{{{radii}}} in the case study and {{{shop_radii}}} in the shop, or {{{multiples}}} standard "
            f"errors. The case study has n = {given['n']}. Default setting: {setting_of(given)}. "
            "Typical setting: x drawn like the history's."
        )


def order_name(order: float) -> str:
    return f"order {'∞' if np.isinf(order) else f'{order:g}'}"


def _interval(row: pd.Series) -> str:
    word = {"holds": "**pays**: ", "reversed": "**loses**: "}.get(row.verdict, "")
    return f"{word}{signed(row.difference)} [{signed(row.low)}, {signed(row.high)}]"
