"""How the demand bands would have fared on the last periods, had those not been seen."""

import numpy as np
import pandas as pd

from erd3ro.planning.study import Study


def backtest(study: Study, periods: int | None) -> pd.DataFrame:
    """Choose and fit the model again without the last periods (or rows), then predict them."""
    market = study.recorded or study.market
    if periods is None:
        periods = max(1, (market.times.max() + 1) // 6)
    if not (isinstance(periods, int | np.integer) and periods > 0):
        raise ValueError(
            f"The number of periods to hold out must be a positive whole number, not {periods!r}."
        )
    held = market.times > market.times.max() - periods
    if (~held).sum() < market.least_rows:
        raise ValueError(
            f"Holding out {periods} periods leaves under {market.least_rows} rows. Hold out fewer."
        )
    earlier, later = market.rows(np.flatnonzero(~held)), market.rows(np.flatnonzero(held))
    blind = Study(earlier, study.problem, study.risk, study.settings)
    low, median, high = (
        edge.T.ravel()
        for edge in blind.demand_band(earlier.features(later.conditions), later.prices.to_numpy())
    )
    when = later.conditions[market.period] if market.period else later.demand.index + 1
    table = (
        later.demand.set_axis(pd.Index(when))
        .unstack()
        .rename_axis(["site", "period"])
        .reset_index(name="actual")
    )
    table = table.assign(low=low, median=median, high=high)
    # Sales that were cut off can only show the band to be too low.
    cut_off = False if later.sold_out is None else later.sold_out.to_numpy().T.ravel()
    return table.assign(inside=(table.actual <= table.high) & ((table.actual >= table.low) | cut_off))
