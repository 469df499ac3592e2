"""Read, fit, solve and check."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from sklearn.base import BaseEstimator

from erd3ro.history.filters import Filter
from erd3ro.history.names import many
from erd3ro.history.records import Columns
from erd3ro.history.sales import read_history
from erd3ro.history.situations import At, read_situations
from erd3ro.history.table import Source, Spelling
from erd3ro.history.transport import read_transport
from erd3ro.planning.checks import notes_for, warnings_for
from erd3ro.planning.economics import Economics
from erd3ro.planning.effort import TIME_LIMIT, Effort, settle
from erd3ro.planning.market import form_markets
from erd3ro.planning.result import Plan
from erd3ro.planning.workers import Job, plan_all
from erd3ro_core.risk import NEUTRAL, MeanCVaR

log = logging.getLogger(__name__)
Names = str | Sequence[str]
Regressor: TypeAlias = str | BaseEstimator


def plan(
    history: Source, *, price: Names = (), demand: Names, unit_cost: float | Names,
    covariates: Names = (), categorical: Names = (), at: At = None,
    site: Names | None = None, period: str | None = None,
    per: str | None = None, revenue: Names = (), sold_out: Names = (),
    where: Filter | None = None, exclude: Filter | None = None,
    salvage: float = 0, transport: Source | None = None, late_cost: float | None = None,
    price_bounds: tuple[float, float] | None = None, ending: float | Sequence[float] | None = None,
    risk: MeanCVaR | None = None, regressor: Regressor | Sequence[Regressor] | None = None,
    residuals: str = "jackknife", spread: str | None = None,
    support: str | None = None, radius: float | None = None, folds: int | None = None,
    scenarios: int | None = None, time_limit: float = TIME_LIMIT,
    encoding: str | None = None, decimal: str | None = None, date_order: str | None = None,
    sheet: str | None = None,
) -> Plan:  # fmt: skip
    """Plan prices and stock from a table of past prices and sales.

    Fits demand to the price and the covariates, and maximises the expected profit with an allowance for the
    forecast's error. The arguments are the options of the command `erd3ro plan`. A *site* is anything with
    sales of its own, such as a shop or a product.

    Parameters
    ----------
    history : path or pandas.DataFrame
        A CSV file, workbook or parquet file, or the table itself.
    price : str or list of str
        The column of prices, or one for each `demand` column. Without prices, give `revenue`.
    demand : str or list of str
        The column of units sold, or one for each site.
    unit_cost : float, str or list of str
        The cost of a unit made in advance. Or a column (or one for each `demand` column), whose latest value
        counts.
    covariates : str or list of str, optional
        Columns of conditions that move demand: numbers, text or dates.
    categorical : str or list of str, optional
        Further covariates, whose numbers are only labels.
    at : mapping, path or pandas.DataFrame, optional
        The covariates' values to plan for, or a table with a row for each situation. If that table names
        all the sites, each gets its own rows. The period defaults to the next one.
    site : str or list of str, optional
        In a table with one column of sales, the column or columns that say which site a row is for.
    period : str, optional
        The column of dates or period numbers. It orders the rows, and gives the trend and the season.
    per : {"day", "week", "month", "row"}, optional
        Sum the rows over such periods; "row" never sums. By default, a till's lines are summed per day.
    revenue : str or list of str, optional
        In place of `price`, a column of takings for each `demand` column.
    sold_out : str or list of str, optional
        A yes-or-no column (or one for each `demand` column) that marks the rows in which the stock ran out.
    where, exclude : mapping, optional
        Map a column to the value or values whose rows are kept, or left out.
    salvage : float, default 0
        What an unsold unit fetches. Demand beyond the stock is lost.
    transport : path or pandas.DataFrame, optional
        The cost of shipping a unit from each warehouse to each site. All demand is then served.
    late_cost : float, optional
        With `transport`, the cost of a unit that is made at the last minute.
    price_bounds : (float, float), optional
        The lowest and the highest price allowed. By default, those seen.
    ending : float or list of float, optional
        Allow only prices with such an ending: 0.99 allows 0.99, 1.99 and so on.
    risk : MeanCVaR, optional
        Maximise the expected profit plus `risk.weight` times the mean profit of the worst scenarios.
        The cost of the stock counts in both, whatever `risk.of` says.
    regressor : str, scikit-learn regressor or list, optional
        "linear", "elasticity", "curved", "splines" or "forest", a regressor of your own, or a list to choose
        from. By default, the choice is among all five.
    residuals : {"jackknife", "in-sample"}
        Whether each row's error comes from a fit without that row, or from the fit to all rows.
    spread : {"constant", "varying"}, optional
        Whether the size of the errors depends on the forecast. By default, as validation shows.
    support : {"nonnegative", "projection", "none"}, optional
        Keep demand at or above 0 in the scenarios and their worst case, in the scenarios only, or not at all.
    radius : float, optional
        The allowance for the forecast's error, in units of demand. By default it is a multiple of the
        forecast's standard error.
    folds : int, optional
        The number of folds in cross-validation; 5 unless the problem is large.
    scenarios : int, optional
        The most residuals to plan on; 5,000 by default.
    time_limit : float, default 60
        In seconds, for each solve.
    encoding, decimal, date_order, sheet : str, optional
        Settle what a file leaves open, as "cp1252", ",", "dmy" and "Sales" do.

    Returns
    -------
    Plan
        Prices, stock and profits for each situation, with warnings and notes.

    Raises
    ------
    ValueError
        If a file or an option cannot be used. The message names the place and the remedy.

    Examples
    --------
    >>> import pandas as pd
    >>> history = pd.DataFrame({"price": [2, 3, 4, 5, 6, 7] * 3})
    >>> history["units"] = 100 - 10 * history.price + np.repeat([-3, 0, 3], 6)
    >>> answer = er.plan(history, price="price", demand="units", unit_cost=2, ending=0.99)
    >>> answer.status, answer.to_dict()["decisions"]["price"]
    ('optimal', 5.99)
    """
    cost_columns = [cost for cost in many(unit_cost) if isinstance(cost, str)]
    if unit_cost is None:
        raise ValueError("--unit-cost must be a number or a column, not None.")
    cost: Any = None if cost_columns else unit_cost
    risk = NEUTRAL if risk is None else risk
    economics = Economics(cost, salvage, late_cost, transport is not None, price_bounds, risk, many(ending))
    effort = Effort(regressor, residuals, spread, support, radius, folds, scenarios, time_limit)
    spelling = Spelling(encoding, decimal, date_order)
    columns = Columns(
        many(price), many(demand), many(covariates), many(categorical), many(site), period,
        many(revenue), cost_columns, many(sold_out), per,
    )  # fmt: skip

    mentioned = at.values() if isinstance(at, Mapping) else ()
    past = read_history(
        history, columns, spelling, where=where, exclude=exclude, sheet=sheet, mentioned=mentioned
    )
    situations, notes = read_situations(at, past, spelling)
    costs, remarks = (
        (None, []) if transport is None else read_transport(transport, list(past.sites), spelling)
    )
    markets, past = form_markets(past, economics.shipping)
    settled = [settle(effort, market, economics) for market in markets]
    notes = [*past.notes, *notes, *remarks]
    if steps := dict.fromkeys(step for _, own in settled for step in own):
        notes.append(f"Stepped down to save time: {'; '.join(steps)}.")

    jobs = [
        Job(
            market,
            economics.problem(market, costs, past.costs),
            risk,
            settings,
            market.features_at(situations),
        )
        for market, (settings, _) in zip(markets, settled, strict=True)
    ]
    log.info("Fitting demand to %s rows, and solving", f"{past.rows:,}")
    studies, by_market = map(list, zip(*plan_all(jobs), strict=True))
    notes += notes_for(studies)
    outcomes = [list(planned) for planned in zip(*by_market, strict=True)]
    warnings, doubts = warnings_for(studies, situations, outcomes)
    inputs = [
        Path(file).expanduser().resolve()
        for file in (history, at, transport)
        if isinstance(file, str | os.PathLike)
    ]
    return Plan(
        past.warnings + economics.doubts(markets) + warnings,
        notes,
        past.rows,
        past.dropped,
        studies,
        situations,
        outcomes,
        doubts,
        inputs,
    )
