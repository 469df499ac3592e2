"""Shipment planning and pricing, equations (5.1) and (5.2) of the paper.

Set the price and produce early at each warehouse. Once demand y is known, ship it all, producing
late whatever is missing:

    H = min  Σ transport_ij s_ij + late_cost Σ t_i - price Σ y_j
        subject to  Σ_i s_ij ≥ y_j,   Σ_j s_ij ≤ stock_i + t_i,   s, t ≥ 0
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from erd3ro.problems.applications.prices import PerPlace, per_place, prices_then_stock, revenue_terms
from erd3ro.problems.checking import finite_array
from erd3ro.problems.problem import TwoStageProblem


def shipment_pricing(
    transport_cost: ArrayLike | pd.DataFrame,
    early_cost: PerPlace = 5,
    late_cost: PerPlace = 100,
    price_bounds: tuple[ArrayLike, ArrayLike] = (0, 500),
    price_per_site: bool = False,
) -> TwoStageProblem:
    """The paper's case study, with z = (prices, stock at each warehouse).

    `transport_cost` is warehouses × sites; a DataFrame's labels name them. The production costs
    are one number or one for each warehouse. `price_bounds` is (lowest, highest), for one shared
    price or, with `price_per_site`, for each site's own.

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

    # Rows: serve each site, load each warehouse, count the revenue. Columns: s, t, minus the revenue.
    serve, load, revenue = np.arange(n_sites), n_sites + np.arange(n_warehouses), n_sites + n_warehouses
    shipments = np.arange(transport.size).reshape(transport.shape)
    W = np.zeros((revenue + 1, transport.size + n_warehouses + 1))
    W[serve, shipments], W[load[:, None], shipments] = 1, -1
    W[load, transport.size + np.arange(n_warehouses)] = W[revenue, -1] = 1
    h_z = np.zeros((len(W), n_prices + n_warehouses))
    h_z[load, n_prices + np.arange(n_warehouses)] = -1
    return TwoStageProblem(
        c=np.concatenate([np.zeros(n_prices), early]),
        q=np.concatenate([transport.ravel(), late, [1]]),
        W=W,
        T=np.eye(len(W), n_sites),
        T_z=revenue_terms(serve % n_prices, np.full(n_sites, revenue), len(W)),
        h=np.zeros(len(W)),
        h_z=h_z,
        recourse_bounds=(np.append(np.zeros(W.shape[1] - 1), -np.inf), np.inf),
        uncertain_names=sites if named else [f"demand[{site}]" for site in sites],
        recourse_names=[
            *(f"ship[{warehouse},{site}]" for warehouse in warehouses for site in sites),
            *(f"late[{warehouse}]" for warehouse in warehouses),
            "minus revenue",
        ],
        row_names=[*(f"serve {site}" for site in sites), *(f"load {name}" for name in warehouses), "revenue"],
        **prices_then_stock(price_bounds, sites, warehouses, price_per_site),
    )
