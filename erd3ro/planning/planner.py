"""Read, fit, solve and check."""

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
from erd3ro.planning.study import Study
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
    """Plan prices and stock from a sales history. The arguments are the options of `erd3ro plan`.

    history: the path of a CSV file, workbook or parquet file, or a DataFrame.
    demand: the column of units sold, or one for each site.
    price: a column, or one for each demand column. Without prices, name the `revenue` columns.
    unit_cost: a number; or a column (or one for each demand column), whose latest value counts.
    covariates: columns that move demand. `categorical` are those whose numbers are only labels.
    at: their values to plan for, as a mapping, or as a file or DataFrame with a row a situation.
        If that names the sites, each gets its own rows.
    site: in a long table, the column or columns that tell shops and products apart.
    period: the column of dates or period numbers.
    per: "day", "week" or "month", to sum the rows; "row" never to. Till lines are summed per day unasked.
    sold_out: a yes-or-no column (or one for each demand column) that marks sales cut off by the stock.
    where, exclude: map a column to the value or values to keep, or to leave out.
    salvage: the value of an unsold unit. Demand beyond the stock is lost.
    transport, late_cost: a table of unit costs from warehouses to sites, and the cost of a unit made
        at the last minute. All demand is then served.
    price_bounds: the lowest and the highest price; by default those seen.
    ending: of the prices allowed, such as 0.99, or several.
    risk: the plan maximises the worst case of expected profit + `risk.weight` · tail profit.
    regressor: "linear", "elasticity", "curved", "splines", "forest", a scikit-learn regressor, or a list
        to choose from. `folds` is the number of validation folds.
    residuals: "jackknife" or "in-sample". `scenarios` is the most of them to use.
    spread: of the errors, "constant" or "varying"; by default as validation shows.
    support: "nonnegative", "projection" or "none".
    radius: in units of demand; by default a multiple of the forecast's standard error.
    time_limit: in seconds, for each solve.
    encoding, decimal, date_order, sheet: settle an ambiguous file, as "cp1252", ",", "dmy" and "Sales" do.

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

    log.info("Fitting demand to %s rows", f"{past.rows:,}")
    problems = [economics.problem(market, costs, past.costs) for market in markets]
    features = [market.features_at(situations) for market in markets]
    studies = [
        Study(market, problem, risk, settings)
        for market, problem, (settings, _) in zip(markets, problems, settled, strict=True)
    ]
    notes += notes_for(studies)
    log.info("Solving")
    by_market = [list(map(study.plan, rows)) for study, rows in zip(studies, features, strict=True)]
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
