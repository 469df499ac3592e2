"""The paper's shipment planning and pricing problem, (5.2), with names, and with one price or several."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from erd3ro.problems.applications.prices import PerPlace, per_place, prices_then_stock, revenue_terms
from erd3ro.problems.checking import finite_array
from erd3ro.problems.problem import TwoStageProblem
from erd3ro_core import shipment


def shipment_pricing(
    transport_cost: ArrayLike | pd.DataFrame,
    early_cost: PerPlace = 5,
    late_cost: PerPlace = 100,
    price_bounds: tuple[ArrayLike, ArrayLike] = (0, 500),
    price_per_site: bool = False,
) -> TwoStageProblem:
    """The paper's case study: set a price, and produce stock at several warehouses for several sites.

    The decision is z = (prices, stock at each warehouse). Once demand is known all of it must be shipped,
    and whatever the stock cannot cover is produced late, at a higher cost.

    Parameters
    ----------
    transport_cost : array_like or DataFrame
        The cost of shipping a unit, with a row for each warehouse and a column for each site. A DataFrame's
        labels name them.
    early_cost, late_cost : float, sequence or mapping
        The cost of producing a unit before and after demand is known: one number, or one for each warehouse.
    price_bounds : tuple
        The lowest and the highest price.
    price_per_site : bool
        Whether each site has a price of its own.

    Returns
    -------
    TwoStageProblem

    Examples
    --------
    >>> er.shipment_pricing([[10, 40], [35, 15]]).names
    ['price', 'stock[0]', 'stock[1]']
    """
    transport = finite_array("transport_cost (warehouses × sites)", transport_cost, (None, None))
    n_warehouses, n_sites = transport.shape
    named = hasattr(transport_cost, "columns")
    warehouses = [
        str(label)
        for label in (
            transport_cost.index if isinstance(transport_cost, pd.DataFrame) else range(n_warehouses)
        )
    ]
    sites = [str(label) for label in getattr(transport_cost, "columns", range(n_sites))]
    early, late = (
        per_place("early_cost", early_cost, warehouses),
        per_place("late_cost", late_cost, warehouses),
    )
    if not transport.size or min(transport.min(), early.min(), late.min()) < 0:
        raise ValueError("Give at least one warehouse and one site, and costs that are not negative.")
    n_prices = n_sites if price_per_site else 1

    # The paper's matrices have one price. It enters only the last row, the revenue, which is written anew.
    paper = shipment.problem(transport, early, late)
    height = len(paper.W)
    return TwoStageProblem(
        c=np.concatenate([np.zeros(n_prices), early]),
        q=paper.q,
        W=paper.W,
        T=paper.T_0,
        T_z=revenue_terms(np.arange(n_sites) % n_prices, np.full(n_sites, height - 1), height),
        h=paper.h_0,
        h_z=np.column_stack([np.zeros((height, n_prices)), paper.h_z[:, 1:]]),
        recourse_bounds=(np.where(paper.nonnegative, 0, -np.inf), np.inf),
        uncertain_names=sites if named else [f"demand[{site}]" for site in sites],
        recourse_names=[
            *(f"ship[{warehouse},{site}]" for warehouse in warehouses for site in sites),
            *(f"late[{warehouse}]" for warehouse in warehouses),
            "minus revenue",
        ],
        row_names=[*(f"serve {site}" for site in sites), *(f"load {name}" for name in warehouses), "revenue"],
        **prices_then_stock(price_bounds, sites, warehouses, price_per_site),
    )
