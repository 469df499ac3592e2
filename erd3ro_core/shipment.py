"""The case study: shipment planning and pricing, equations (5.1) and (5.2).

First set the price, and produce some stock early at each warehouse i. Once the demand y_j at each site j is
known, ship all of it (s_ij), and produce late whatever is missing (t_i):

    H = min  Σ transport_ij s_ij + late_cost Σ t_i - price Σ y_j                  (5.2a)
        s.t. Σ_i s_ij ≥ y_j                                                       (5.2b)
             Σ_j s_ij ≤ stock_i + t_i,     s, t ≥ 0                               (5.2c)

To fit the form (4.2), minus the revenue is one more variable r, with the row  r ≥ -price Σ y_j.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from erd3ro_core.two_stage import TwoStage


def problem(
    transport_cost: ArrayLike,
    early_cost: ArrayLike = 5,
    late_cost: ArrayLike = 100,
    price_cap: float = 500,
    stock_cap: float = 20_000,
) -> TwoStage:
    """The matrices of (5.2), with z = (price, stock at each warehouse) and ω = (s, t, r).

    `transport_cost` has a row for each warehouse and a column for each site. The caps make Z compact.
    """
    transport = np.array(transport_cost, dtype=float, ndmin=2)
    warehouses, sites = transport.shape
    serve, load, revenue = np.arange(sites), sites + np.arange(warehouses), sites + warehouses  # the rows
    s = np.arange(transport.size).reshape(warehouses, sites)  # the columns
    t, r = transport.size + np.arange(warehouses), transport.size + warehouses
    price, stock = 0, 1 + np.arange(warehouses)  # the entries of z

    M, d_z = revenue + 1, 1 + warehouses
    W, h_z = np.zeros((M, r + 1)), np.zeros((M, d_z))
    T_0, T_z = np.zeros((M, sites)), np.zeros((M, sites, d_z))
    W[serve, s], T_0[serve] = 1, np.eye(sites)  # (5.2b)
    W[load[:, None], s], W[load, t], h_z[load, stock] = -1, 1, -1  # (5.2c)
    W[revenue, r], T_z[revenue, :, price] = 1, -1
    return TwoStage(
        c=np.r_[0, np.full(warehouses, early_cost, dtype=float)],
        lower=np.zeros(d_z),
        upper=np.r_[price_cap, np.full(warehouses, stock_cap, dtype=float)],
        q=np.r_[transport.ravel(), np.full(warehouses, late_cost), 1],  # (5.2a)
        W=W,
        nonnegative=np.arange(r + 1) != r,
        T_0=T_0,
        T_z=T_z,
        h_0=np.zeros(M),
        h_z=h_z,
    )
