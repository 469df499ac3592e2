"""Read, fit, tune, solve and check."""

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from erd3ro.history.records import Columns
from erd3ro.history.sales import Filter, many, read_history
from erd3ro.history.situations import At, read_situations
from erd3ro.history.table import Source, Spelling
from erd3ro.history.transport import read_transport
from erd3ro.planning.checks import warnings_for
from erd3ro.planning.economics import Economics
from erd3ro.planning.effort import TIME_LIMIT, Effort, Settings, settle
from erd3ro.planning.market import evenly, form_markets
from erd3ro.planning.result import Plan
from erd3ro.planning.study import Study
from erd3ro_core.risk import NEUTRAL, MeanCVaR

log = logging.getLogger(__name__)
Names = str | Sequence[str]


def plan(
    history: Source, *, price: Names, demand: Names, unit_cost: float,
    covariates: Names = (), categorical: Names = (), at: At = None,
    site: str | None = None, period: str | None = None,
    where: Filter | None = None, exclude: Filter | None = None,
    salvage: float = 0, transport: Source | None = None, late_cost: float | None = None,
    price_bounds: tuple[float, float] | None = None, risk: MeanCVaR | None = None,
    regressor: Any = None, residuals: str = "jackknife", spread: str | None = None,
    support: str | None = None, radius: float | None = None, folds: int | None = None,
    scenarios: int | None = None, time_limit: float = TIME_LIMIT,
    encoding: str | None = None, decimal: str | None = None, date_order: str | None = None,
    sheet: str | None = None,
) -> Plan:  # fmt: skip
    """Plan prices and stock from a sales history: a CSV, TSV or xlsx file, or a DataFrame.

    The arguments are the options of `erd3ro plan`; docs/plan.md describes each.

    - Columns: `price` (one, or one a site), `demand` (one a site), `covariates`, `categorical`
      (covariates whose numbers are labels), `period`, and `site` for a long table. `where` and
      `exclude` map a column to the values to keep or leave out.
    - `at`: the covariates' values to plan for, as a mapping, or a table with a row a situation.
    - Money: `unit_cost`, with `salvage` for lost sales, or `transport` and `late_cost` for shipping.
      The plan maximises the worst case of expected profit + `risk.weight` · tail profit.
    - Overrides: `price_bounds`, `regressor` (a name, an estimator, or a list to choose from),
      `residuals`, `spread`, `support`, `radius`, `folds`, `scenarios` and `time_limit`.
    - For an ambiguous file: `encoding`, `decimal`, `date_order` and `sheet`.
    """
    economics = Economics(
        unit_cost, salvage, late_cost, transport is not None, price_bounds, NEUTRAL if risk is None else risk
    )
    effort = Effort(regressor, residuals, spread, support, radius, folds, scenarios, time_limit)
    spelling = Spelling(encoding, decimal, date_order)
    columns = Columns(many(price), many(demand), many(covariates), many(categorical), many(site), period)

    mentioned = at.values() if isinstance(at, Mapping) else ()
    past = read_history(
        history, columns, spelling, where=where, exclude=exclude, sheet=sheet, mentioned=mentioned
    )
    situations, notes = read_situations(at, past, spelling)
    costs, remarks = (
        (None, []) if transport is None else read_transport(transport, list(past.sites), spelling)
    )
    markets, past = form_markets(past, economics.shipping)
    settings, steps = settle(effort, markets, economics.shipping)
    notes = [*past.notes, *notes, *remarks, *steps]
    if len(markets) > 1:
        notes.append(
            f"Each of the {len(markets)} sites has its own price and was planned by itself. Tail and "
            "worst-case profit are sums over the sites, as if all had a bad period at once."
        )

    log.info("Fitting demand to %s rows", f"{past.rows:,}")
    studies = [
        Study(market, economics.problem(market, costs), economics.risk, settings) for market in markets
    ]
    if radius is None:
        log.info("Tuning the radius")
        _tune(studies, economics, settings)
    log.info("Solving")
    by_market = [list(map(study.outcome, study.market.features_at(situations))) for study in studies]
    outcomes = [list(planned) for planned in zip(*by_market, strict=True)]
    warnings, doubts = warnings_for(studies, situations, outcomes)
    inputs = [
        Path(file).expanduser().resolve()
        for file in (history, at, transport)
        if isinstance(file, str | os.PathLike)
    ]
    return Plan(
        past.warnings + warnings,
        notes,
        past.rows,
        past.dropped,
        studies,
        situations,
        outcomes,
        doubts,
        inputs,
    )


def _tune(studies: Sequence[Study], economics: Economics, settings: Settings) -> None:
    """Tune at every site, or at a few whose mean multiple of the typical error goes to the rest."""
    count = settings.tuned_sites
    chosen = [studies[i] for i in evenly(len(studies), min(count, len(studies)))]
    if len(studies[0].market.sites) > count:
        part = studies[0].market.some_sites(count)
        chosen = [Study(part, economics.problem(part, None), economics.risk, settings)]
    for study in chosen:
        study.tune()
    for study in set(studies) - set(chosen):
        study.multiple = float(np.mean([tuned.multiple for tuned in chosen]))
        study.overpromised = all(tuned.overpromised for tuned in chosen)
