"""A lower bound on a box of decisions, from problems in one price each.

Under a linear model, other prices add x = cross·p to a product's demand. Shift its stock by x too, and its
cost is that of a product without cross-price effects, plus margin(p)·x. Those last terms add up to a
quadratic in the prices. Squares of the prices are moved from the products to it, until it is convex: a sum
of squares of helper variables, which rows tie to the prices. If the first helper is left concave, far less
needs to be moved, but its range must then be cut by branching.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from erd3ro.engine.shelf.demand_curves import Curves
from erd3ro.engine.shelf.multipliers import Coordinator, Helpers, Reply, Ties
from erd3ro.engine.shelf.newsvendors import Newsvendors, Segments
from erd3ro.engine.shelf.products import DEMAND, STOCK
from erd3ro.engine.shelf.state import Shelf

FLATTEST = 1e-2  # of a product's typical cost: a lower curvature in its own price counts as this


class Box(NamedTuple):
    """A row of lower and a row of upper bounds, for the prices, the stocks and the concave helpers."""

    prices: np.ndarray
    stock: np.ndarray
    concave: np.ndarray


class Relaxation:
    """Its rows are, in order: the problem's, the helpers' of the quadratic, the radius's, and the stocks'."""

    def __init__(self, shelf: Shelf, curves: Curves, concave: int = 0) -> None:
        self.shelf, self.curves, self.vendors, self.concave = shelf, curves, copy(shelf.vendors), concave
        self.factor = np.empty((0, shelf.count))  # the quadratic is Σ sign · (factor @ prices)²
        if curves.cross is not None:
            self._take_out_cross_effects(curves.cross)
        self._slope_rows = _slope_rows(shelf) if shelf.radius else (np.empty(0), np.empty((0, shelf.count)))

    @property
    def root(self) -> Box:
        return Box(self.shelf.box, self.shelf.limits, _image(self.factor[: self.concave], self.shelf.box))

    @property
    def signs(self) -> np.ndarray:
        return np.where(np.arange(len(self.factor)) < self.concave, -1.0, 1.0)

    def ranges(self, box: Box) -> np.ndarray:
        """Of the quadratic's helpers."""
        ranges = _image(self.factor, box.prices)
        ranges[:, : self.concave] = ranges[:, : self.concave].clip(*box.concave)
        return ranges

    @property
    def is_clipped(self) -> bool:
        """Whether a support makes the bound loose on a wide box, even where the prices are not in doubt."""
        return self.curves.cross is not None and bool(np.isfinite(self.vendors.support).any())

    def on(self, box: Box) -> Coordinator:
        """The products and their ties within this box."""
        shelf, vendors, segments = self.shelf, self._vendors_in(box), self._segments_in(box)

        def reply(on_price: np.ndarray, on_stock: np.ndarray) -> Reply:
            charged = shelf.charged(on_price, on_stock, vendors)
            demand = charged.best_prices(segments)
            stock = charged.best_stock(demand)
            return Reply(demand.price, stock, vendors.cost(demand, stock))

        helpers = np.array([0 * self.signs, self.signs, *self.ranges(box)])
        if shelf.radius:  # the paper's λ
            helpers = np.column_stack([helpers, [shelf.radius, 0, 0, shelf.slopes(box.prices).max()]])
        return Coordinator(self._ties(box), reply, shelf.sizes, shelf.least_charges, Helpers(*helpers))

    def narrowed(self, box: Box, coordinator: Coordinator, cutoff: float) -> Box:
        """Without the prices at which one product alone would lift the box's bound above the cutoff."""
        ties, multipliers = coordinator.ties, coordinator.multipliers
        charged = self.shelf.charged(
            multipliers @ ties.on_price, multipliers @ ties.on_stock, self._vendors_in(box)
        )
        return box._replace(prices=charged.good_prices(self._segments_in(box), cutoff - coordinator.bound))

    def multipliers_at(self, prices: np.ndarray, count: int) -> np.ndarray:
        """Those that put the quadratic's tangent at these prices, and charge for no other row."""
        multipliers, first = np.zeros(count), len(self.shelf.ties.constant)
        multipliers[first : first + len(self.factor)] = 2 * self.signs * (self.factor @ prices)
        return multipliers

    def stock(self, prices: np.ndarray, shifted: np.ndarray) -> np.ndarray:
        """A reply's stock, with the shift undone."""
        cross = self.curves.cross
        return shifted if cross is None else shifted + cross @ prices / self.vendors.per_unit

    def holds(self, box: Box, reply: Reply) -> np.ndarray:
        """Which products could give this reply within the box."""
        sides = (box.prices, reply.prices), (self._vendors_in(box).limits, reply.stock)
        return np.all([(low <= value) & (value <= high) for (low, high), value in sides], axis=0)

    def _take_out_cross_effects(self, cross: np.ndarray) -> None:
        shelf, terms, segments = self.shelf, self.vendors.terms.copy(), self.curves.segments
        margin = terms[DEMAND] + terms[STOCK] / self.vendors.per_unit
        quadratic, own_slope = margin[1, :, None] * cross, np.zeros(shelf.count)
        own_slope[segments.product] = segments.mean[1]
        # Each product gives up the same share of its own curvature: the least that makes the rest convex.
        root = (
            np.maximum(margin[1] * own_slope + terms[2], FLATTEST * shelf.sizes.money / shelf.sizes.price**2)
            ** 0.5
        )
        values, vectors = np.linalg.eigh((quadratic + quadratic.T) / 2 / np.outer(root, root))
        moved = values[self.concave]
        self.factor = (np.sqrt(abs(values - moved)) * vectors).T[
            np.arange(shelf.count) != self.concave
        ] * root
        terms[1] += margin[0] @ cross
        terms[2] += moved * root**2
        self.vendors.terms = terms

    def _vendors_in(self, box: Box) -> Newsvendors:
        """The shift is known only within its range on the box, so the limits are widened by that range."""
        vendors = copy(self.vendors)
        vendors.limits = box.stock
        if self.curves.cross is not None:
            shift = _image(self.curves.cross, box.prices)
            vendors.limits = box.stock - shift[::-1] / vendors.per_unit
            vendors.support = vendors.support - shift[0]  # an overestimate of demand, which only helps
        return vendors

    def _segments_in(self, box: Box) -> Segments:
        segments = self.curves.segments
        low, high = box.prices[:, segments.product]
        cut = segments._replace(left=np.maximum(segments.left, low), right=np.minimum(segments.right, high))
        return cut.take(cut.left <= cut.right)

    def _ties(self, box: Box) -> Ties:
        shelf, cross, squares = self.shelf, self.curves.cross, len(self.factor)
        width = squares + bool(shelf.radius)
        constant, on_price = self._slope_rows
        parts = [
            shelf.ties._replace(on_helpers=np.zeros((len(shelf.ties.constant), width))),
            _rows(np.zeros(squares), self.factor, 0, -np.eye(squares, width), equal=True),
            _rows(constant, on_price, 0, -np.eye(1, width, width - 1)),
        ]
        if cross is not None:  # the stocks' own limits, which the products no longer see exactly
            eye, capped = np.eye(shelf.count), np.isfinite(box.stock[1])
            parts.append(_rows(box.stock[0], 0 * eye, -eye, np.zeros(width)))
            parts.append(_rows(-box.stock[1, capped], 0 * eye[capped], eye[capped], np.zeros(width)))
        ties = Ties(*(np.concatenate(field) for field in zip(*parts, strict=True)))
        if cross is None:
            return ties
        return ties._replace(on_price=ties.on_price + ties.on_stock / self.vendors.per_unit @ cross)


def _rows(
    constant: np.ndarray,
    on_price: np.ndarray,
    on_stock: np.ndarray | float,
    on_helpers: np.ndarray,
    equal: bool = False,
) -> Ties:
    on_helpers = np.broadcast_to(on_helpers, (len(constant), on_helpers.shape[-1]))
    return Ties(constant, on_price, on_stock + 0 * on_price, on_helpers, np.full(len(constant), equal))


def _slope_rows(shelf: Shelf) -> tuple[np.ndarray, np.ndarray]:
    """λ is at least each product's slopes and their negatives. A line that another covers is left out."""
    lines = np.concatenate([shelf.slope_lines, -shelf.slope_lines])
    ends = lines[:, :1] + lines[:, 1:] * shelf.box
    covers = (ends[:, None] >= ends).all(axis=2)
    earlier = np.tri(len(lines), k=-1, dtype=bool).T[..., None]
    line, product = np.nonzero(~(covers & (earlier | ~covers.transpose(1, 0, 2))).any(axis=0))
    return lines[line, 0, product], lines[line, 1, product, None] * (product[:, None] == shelf.each)


def _image(matrix: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The least and the greatest value of matrix @ prices on the box."""
    return matrix @ box.mean(axis=0) + np.outer([-1, 1], abs(matrix) @ np.ptp(box, axis=0) / 2)
