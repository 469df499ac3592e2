"""What the pricing problems share: a first stage of prices followed by stocks."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from erd3ro.problems.checking import finite_array

PerPlace: TypeAlias = ArrayLike | Mapping[str, float]


def per_place(name: str, values: Any, places: list[str]) -> np.ndarray:
    """One finite number for each place, from a number, a sequence, or a mapping or Series by name."""
    if hasattr(values, "items") and {str(key) for key, _ in values.items()} == set(places):
        by_name = {str(key): value for key, value in values.items()}
        values = [by_name[place] for place in places]
    return finite_array(name, [values] * len(places) if np.isscalar(values) else values, (len(places),))


def prices_then_stock(
    price_bounds: Any, sites: list[str], depots: list[str], price_per_site: bool
) -> dict[str, Any]:
    """The `names`, `bounds` and `influence` of z = (prices, stock)."""
    prices = labelled("price", sites if price_per_site else [""])
    try:
        low, high = (np.broadcast_to(np.array(side, dtype=float), len(prices)) for side in price_bounds)
    except (TypeError, ValueError):
        raise ValueError(
            f"price_bounds must be (lowest, highest), each a number or one for each of the "
            f"{len(prices)} prices, but is {price_bounds!r}."
        ) from None
    return {
        "names": prices + labelled("stock", depots),
        "bounds": (np.append(low, [0] * len(depots)), np.append(high, [np.inf] * len(depots))),
        "influence": range(len(prices)),
    }


def revenue_terms(prices: np.ndarray, rows: np.ndarray, height: int) -> list[sp.coo_array]:
    """T_z for the terms -price · demand, from each site's price and the row that its term is in."""
    sites = (np.flatnonzero(prices == price) for price in range(prices.max() + 1))
    return [sp.coo_array((-np.ones(len(own)), (rows[own], own)), (height, len(prices))) for own in sites]


def labelled(word: str, places: list[str]) -> list[str]:
    return [word] if places == [""] else [f"{word}[{place}]" for place in places]
