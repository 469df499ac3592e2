"""The answer: decisions and profits in the user's names, with the reasons to doubt them."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from erd3ro.history.names import find
from erd3ro.history.situations import describe
from erd3ro.planning import backtest, output
from erd3ro.planning.study import Outcome, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PROFITS = ["expected_profit", "tail_profit", "worst_case_profit"]
MOST_MARKETS = 4  # with figures in the report
MOST_CONDITIONS = 12  # in the headline


@dataclass(frozen=True, repr=False, eq=False)
class Plan:
    """What `plan` found: prices, stock and profits for each situation. Print it to see them.

    There are three profits. `expected_profit` is the mean over the scenarios, and `tail_profit` the mean over
    the worst of them. `worst_case_profit` is the expected profit if the forecast is too high by the radius:
    a cautious estimate of the mean, and not a floor for one period.

    Attributes
    ----------
    warnings : list of str
        Reasons to distrust the plan. Read them before the numbers.
    notes : list of str
        What was assumed, or cut short.
    rows_used : int
        The rows that were fitted, after any summing.
    rows_dropped : int
        The rows that were left out as incomplete.

    Examples
    --------
    >>> import pandas as pd
    >>> history = pd.DataFrame({"price": range(2, 14), "units": range(120, 0, -10)})
    >>> er.plan(history, price="price", demand="units", unit_cost=2).table.round(1).iloc[0, :3].to_dict()
    {'price': 8.0, 'stock[units]': 60.0, 'expected_profit': 360.0}
    """

    warnings: list[str]
    notes: list[str]
    rows_used: int
    rows_dropped: int
    _studies: list[Study]
    _situations: pd.DataFrame
    _outcomes: list[list[Outcome]]  # by situation, then by market
    _doubts: dict[str, list[str]]  # by site
    _inputs: list[Path]

    @property
    def status(self) -> str:
        """The word "optimal" if every solve was, and else the first other status."""
        return _status([outcome for planned in self._outcomes for outcome in planned])

    @property
    def cost(self) -> float:
        """Minus the plan's objective, over 1 + the risk's weight. By default, minus `worst_case_profit`."""
        return sum(outcome.cost for planned in self._outcomes for outcome in planned)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each situation: its conditions, then prices, stock and profits."""
        rows = [{**self._decisions(planned), **_profits(planned)} for planned in self._outcomes]
        return pd.concat([self._situations, pd.DataFrame(rows)], axis=1)

    @property
    def models(self) -> pd.DataFrame:
        """A row for each site, on its demand model.

        The columns are `regressor`; `r_squared`, on rows that the model had not seen; `radius`, in the first
        situation; and `doubts`, the short names of the site's warnings.
        """
        rows = {
            site: {
                "regressor": study.choice.name,
                "r_squared": fit,
                "radius": outcome.radius,
                "doubts": ", ".join(self._doubts[site]),
            }
            for study, outcome in zip(self._studies, self._outcomes[0], strict=True)
            for site, fit in study.choice.r_squared.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("site")

    def backtest(self, periods: int | None = None) -> pd.DataFrame:
        """Choose and fit the model again without the last periods, and see how it predicts them.

        Parameters
        ----------
        periods : int, optional
            How many periods to hold out, or rows if there is no period. By default a sixth.

        Returns
        -------
        pandas.DataFrame
            A row for each `site` and held-out `period`: the `actual` sales, the predicted `median`, the `low`
            and `high` ends of the band that should hold 80% of them, and whether they were `inside` it.
        """
        return pd.concat([backtest.backtest(study, periods) for study in self._studies], ignore_index=True)

    def figures(self, site: str | None = None) -> dict[str, Figure]:
        """Draw the report's figures for the first situation.

        Parameters
        ----------
        site : str, optional
            By default the first. Sites that were planned together are drawn together.

        Returns
        -------
        dict of str to matplotlib.figure.Figure
            Under the captions "Fit", "Residuals", "Profit" and "Radius".
        """
        from erd3ro.planning.figures import market_figures

        markets = {name: i for i, study in enumerate(self._studies) for name in study.market.sites}
        i = 0 if site is None else list(markets.values())[find(site, list(markets), "site of the plan")]
        study = self._studies[i]
        return market_figures(study, study.market.features_at(self._situations)[0], self._outcomes[0][i])

    def to_dict(self) -> dict[str, Any]:
        """The plan in plain values, as `--json` prints it.

        Returns
        -------
        dict
            With `status`, `cost`, `decisions`, the three profits, `situations`, `models`, `rows_used`,
            `rows_dropped`, `warnings` and `notes`. With several situations, `decisions` is a list, and the
            cost and the profits are sums.
        """
        situations: list[dict[str, Any]] = [
            {
                "at": {name: describe(values.iloc[i]) for name, values in self._situations.items()},
                "status": _status(planned),
                "cost": sum(outcome.cost for outcome in planned),
                "decisions": self._decisions(planned),
                **_profits(planned),
            }
            for i, planned in enumerate(self._outcomes)
        ]
        decisions = [situation["decisions"] for situation in situations]
        return {
            "status": self.status,
            "cost": self.cost,
            "decisions": decisions[0] if len(decisions) == 1 else decisions,
            **{name: sum(situation[name] for situation in situations) for name in PROFITS},
            "situations": situations,
            "models": self.models.to_dict(orient="index"),
            **{name: getattr(self, name) for name in ("rows_used", "rows_dropped", "warnings", "notes")},
        }

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `table`, with no cell that a spreadsheet would run as a formula.

        Parameters
        ----------
        path : str or path
            The file to write or replace. It may not be one of the plan's inputs.
        """
        output.write(path, output.spreadsheet_text(self.table), self._inputs)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the plan, its warnings and its figures as one self-contained HTML page.

        Parameters
        ----------
        path : str or path
            The file to write or replace. It may not be one of the plan's inputs.
        """
        from erd3ro.planning.report import render_page

        output.check_target(path, self._inputs)
        pairs = zip(self._studies, self._outcomes[0], strict=True)
        largest = sorted(pairs, key=lambda pair: -pair[1].expected)[:MOST_MARKETS]
        shown = [(study, self.figures(study.market.sites[0])) for study, _ in largest]
        page = render_page(self._contents(), shown, len(self._studies), len(self._situations))
        output.write(path, page, self._inputs)

    def _contents(self) -> dict[str, Any]:
        remarks = {"warnings": self.warnings, "notes": self.notes}
        return {"headline": self._headline(), "sections": self._sections(), **remarks}

    def _decisions(self, planned: list[Outcome]) -> dict[str, float]:
        named = {}
        for study, outcome in zip(self._studies, planned, strict=True):
            for name, value in outcome.decisions.items():
                own_price = name == "price" and study.market.alone
                named[f"price[{study.market.sites[0]}]" if own_price else str(name)] = float(value)
        return named

    def _sections(self) -> list[pd.DataFrame]:
        """The answer as small tables of text, for a terminal, a notebook and the report alike."""
        table, models = self.table, self.models.rename(columns={"r_squared": "out-of-sample R²"})
        if len(models) == 1 or not models.doubts.any():
            models = models.drop(columns="doubts")
        tail = f"tail profit (worst {100 * (1 - self._studies[0].risk.level):g}%)"
        words = dict(zip(PROFITS, ["expected profit", tail, "expected profit, cautiously"], strict=True))
        table = table.iloc[:, [*range(table.shape[1] - 2), -1, -2]]  # the two estimates side by side
        if len(table) > 1:
            sections = [table.rename(columns=words), models.reset_index()]
        elif len(self._studies) > 1:
            rows = [[*outcome.decisions, outcome.expected] for outcome in self._outcomes[0]]
            sites = pd.DataFrame(rows, models.index, ["price", "stock", "expected profit"])
            totals = (
                table.iloc[0, -len(PROFITS) :].rename(words).rename_axis("all sites").reset_index(name="")
            )
            sections = [sites.join(models).reset_index(), totals]
        else:
            answer = table.iloc[0, self._situations.shape[1] :].rename(words)
            sections = [answer.rename_axis("plan").reset_index(name=""), models.reset_index()]
        return [section.map(output.readable) for section in sections]

    def _headline(self) -> str:
        at = ", ".join(
            f"{name} = {output.readable(values.iloc[0])}" for name, values in self._situations.items()
        )
        if self._situations.shape[1] > MOST_CONDITIONS:
            at = "the given conditions"
        scope = (
            f" for {len(self._situations)} situations" if len(self._situations) > 1 else at and f" at {at}"
        )
        return f"Plan{scope}, from {self.rows_used:,} rows (status: {self.status})"

    def _answer(self) -> str:
        return "\n\n".join([self._headline(), *map(output.aligned_text, self._sections())])

    def __repr__(self) -> str:
        remarks = [f"Warning: {text}" for text in self.warnings] + [f"Note: {text}" for text in self.notes]
        return "\n".join([self._answer(), "", *remarks]).rstrip()

    def _repr_html_(self) -> str:
        from erd3ro.planning.report import render_answer

        return render_answer(self._contents())


def without_remarks(plan: Plan) -> str:
    """The printed plan less its warnings and notes, which the command sends to stderr."""
    return plan._answer()


def _status(outcomes: list[Outcome]) -> str:
    return next((outcome.status for outcome in outcomes if outcome.status != "optimal"), "optimal")


def _profits(planned: list[Outcome]) -> dict[str, float]:
    sums = map(sum, zip(*((each.expected, each.tail, each.worst_case) for each in planned), strict=True))
    return dict(zip(PROFITS, sums, strict=True))
