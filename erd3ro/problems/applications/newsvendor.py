"""The price-setting newsvendor: demand that the stock cannot meet is lost.

At each site the revenue is price · min(stock, y) + salvage · max(stock - y, 0). While the price is
at least the salvage value, that is the smaller of two terms, so minus the revenue is the least w with

    w ≥ -price · stock                         (sold out)
    w ≥ -price · y - salvage · (stock - y)     (stock left over)
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from erd3ro.problems.applications.prices import (
    PerPlace,
    labelled,
    per_place,
    prices_then_stock,
    revenue_terms,
)
from erd3ro.problems.problem import TwoStageProblem


def pricing_newsvendor(
    unit_cost: PerPlace,
    price_bounds: tuple[ArrayLike, ArrayLike],
    *,
    sites: int | Sequence[str] = 1,
    salvage: PerPlace = 0,
    price_per_site: bool = False,
) -> TwoStageProblem:
    """Lost-sales pricing, with z = (prices, stock at each site); the cost is minus the profit.

    Parameters
    ----------
    unit_cost : float, sequence or mapping
        What a unit of stock costs: one number, or one for each site, in order or by name.
    price_bounds : (lowest, highest)
        Each is one number or, with `price_per_site`, one for each site. No price is set below the salvage
        value, since salvaging would pay better than selling.
    sites : int or sequence of str
        How many sites there are, or their names. A site is anything with its own stock and demand, such as
        a shop or a product.
    salvage : float, sequence or mapping
        What a leftover unit fetches; less than `unit_cost`.
    price_per_site : bool
        Whether each site has a price of its own. Otherwise they share one.

    Returns
    -------
    TwoStageProblem

    Examples
    --------
    >>> er.pricing_newsvendor(2, (2, 9), sites=["north", "south"]).names
    ['price', 'stock[north]', 'stock[south]']
    """
    counted = isinstance(sites, int | np.integer)
    labels = [
        str(site) for site in (range(sites) if isinstance(sites, int | np.integer) else np.atleast_1d(sites))
    ]
    if not labels:
        raise ValueError(f"sites must be a positive count or a list of names, not {sites!r}.")
    cost, rest = per_place("unit_cost", unit_cost, labels), per_place("salvage", salvage, labels)
    if (rest >= cost).any():
        raise ValueError("With salvage at or above unit_cost no stock is too much. Lower the salvage value.")
    n, n_prices = len(labels), len(labels) if price_per_site else 1
    places = [""] if counted and n == 1 else labels
    first_stage = prices_then_stock(price_bounds, places, places, price_per_site)
    lower, upper = first_stage["bounds"]
    floor = rest if price_per_site else rest.max()
    if (upper[:n_prices] < floor).any():
        raise ValueError("The highest price is below the salvage value. Raise price_bounds or lower salvage.")
    lower[:n_prices] = np.maximum(lower[:n_prices], floor)

    site = np.arange(n)
    price, stock, left_over = site % n_prices, n_prices + site, n + site
    T = sp.coo_array((rest, (left_over, site)), (2 * n, n))
    h_z = sp.coo_array((-rest, (left_over, stock)), (2 * n, n_prices + n))
    return TwoStageProblem(
        c=np.concatenate([np.zeros(n_prices), cost]),
        q=np.ones(n),
        W=sp.vstack([sp.eye_array(n)] * 2),
        T=T,
        T_z=revenue_terms(price, left_over, 2 * n),
        h=np.zeros(2 * n),
        h_z=h_z,
        h_zz={(price[j], stock[j]): -np.eye(1, 2 * n, j)[0] for j in range(n)},
        uncertain_names=[f"demand[{label}]" for label in labels] if counted else labels,
        recourse_names=labelled("minus revenue", places),
        row_names=labelled("sold out", places) + labelled("left over", places),
        **first_stage,
    )
