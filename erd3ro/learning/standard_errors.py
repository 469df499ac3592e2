"""How far the forecast mean would move with another sample: its variance, and not its bias.

Most families forecast a weighted sum Σ l_i(x, z) y_i, whose variance is σ² Σ l_i² s_i² if row i's error has
the size σ s_i. The rest are refitted on resamples. Either way the standard error is the length of a linear
map of a *basis*: a small regressor in its own right, which is predicted and cut into pieces like any other.
"""

import warnings
from copy import copy, deepcopy
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import compress
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge, RidgeCV

from erd3ro_core.regressors import Layers, ReluNetwork, forward

from .fitting import fit_clone, predict
from .inputs import Inputs
from .kernel import WindowErrors
from .least_squares import Design
from .leave_one_out import jackknife_residuals
from .observations import Observations
from .parts import Part, parts_of
from .responses import affine, curve, forest, neighbours, network, window, wrappers
from .responses.opaque import predict_at
from .responses.registry import READERS, look_up
from .scales import Scale
from .tables import Table, as_matrix, take_rows

RESAMPLES = 20  # leaves about a sixth of noise in the standard error, and each is a whole refit
MOSTLY_SPENT = 0.9  # a fit that uses more of the degrees of freedom leaves residuals that say little of σ
UNSEEN = 1e-5  # of a column's size: a query that leaves the span of the data by less does so by rounding
NOT_ESTIMABLE = (
    "The standard error is too small here: the history says nothing of the effect of {}, which never "
    "varied, or only together with other columns. Stay with the values seen, or add rows in which it varies."
)

Spread = tuple[list[Any], np.ndarray]  # bases, with T outputs in all, and loadings (outcomes or 1, r, T)


@dataclass(frozen=True)
class SamplingError:
    """Standard error j is  |loadings[j] @ the outputs of `bases`, side by side|.  Computed on first use."""

    template: Any
    regressor: Any
    data: Observations
    scale: Scale
    folds: int
    jackknifed: tuple[np.ndarray, np.ndarray] | None  # the model's residuals and their probabilities, if so

    @property
    def bases(self) -> list[Any]:
        return self._spread[0]

    @property
    def loadings(self) -> np.ndarray:
        return self._spread[1]

    def warn_of_blind_spots(self, inputs: Inputs, points: np.ndarray) -> None:
        """A linear model's formula gives no variance to a direction in which its rows never varied."""
        for basis, names in self._blind_spots:
            parts = np.nan_to_num(abs(predict_at(basis, inputs, points))).max(axis=0, initial=0)
            if (parts > UNSEEN).any():
                columns = " or ".join(f"column {name!r}" for name in compress(names, parts > UNSEEN))
                warnings.warn(NOT_ESTIMABLE.format(columns), stacklevel=4)

    @cached_property
    def _blind_spots(self) -> list[tuple[Any, list]]:
        """For each linear part that has any: a basis that is 0 on the span of its rows, and the columns."""
        found = []
        for part in parts_of(self.regressor, list(range(self.data.y.width))):
            if look_up(READERS, part.estimator) not in (affine.read_linear, curve.read_generalized_linear):
                continue
            table, intercept = (
                part.transform(self.data.features),
                getattr(part.estimator, "fit_intercept", True),
            )
            design = Design(as_matrix(table, "X"), self.data.probabilities, intercept)
            if design.rank < table.shape[1]:
                basis = _Basis([(design.unseen(), -design.unseen() @ design.centre)])
                found.append((part.ending_in(basis), list(getattr(table, "columns", range(table.shape[1])))))
        return found

    @cached_property
    def _spread(self) -> Spread:
        data, sizes = self.data, self.scale.at(self.data)
        sizes = np.where(np.isnan(sizes), np.nanmean(sizes, axis=0), sizes)
        bases, blocks = [], []
        for part in parts_of(self.regressor, list(range(data.y.width))):
            own, loadings = self._of_part(part, sizes)
            bases += [part.ending_in(basis) for basis in own]
            blocks.append((part.outcomes, loadings))
        ends = np.cumsum([block.shape[2] for _, block in blocks])
        loadings = np.zeros((data.y.width, max(block.shape[1] for _, block in blocks), ends[-1]))
        for (outcomes, block), end in zip(blocks, ends, strict=True):
            loadings[outcomes, : block.shape[1], end - block.shape[2] : end] = block
        return bases, loadings

    def _of_part(self, part: Part, sizes: np.ndarray) -> Spread:
        reader = affine.read_constant if part.estimator is None else look_up(READERS, part.estimator)
        if reader in (None, wrappers.read_frozen) or part.bent:
            name = type(part.estimator).__name__
            name = "A model that is already trained" if reader is wrappers.read_frozen else name
            raise ValueError(
                f"{name}{' on a transformed target' * part.bent} has no standard "
                "error. Linear models, KernelRegression, ReLU networks, neighbours, trees, forests and "
                "boosting have one, if they are fitted here. Use one of those, or a fixed radius."
            )
        if len(self.data) < 2:
            raise ValueError("One row has no standard error. Give more observations.")
        features = part.transform(self.data.features)
        own = sizes if sizes.shape[1] == 1 else sizes[:, part.outcomes]
        if (spread := _weighted_sum(reader, part.estimator, features, self.data, own)) is None:
            return _resampled(part, features, self.data)
        (basis,), loadings = spread
        values = predict(basis, features)
        variances = np.column_stack([((values @ loading.T) ** 2).sum(axis=1) for loading in loadings])
        spent = self.data.probabilities @ (variances / own**2)
        return [basis], self._sigma(part.outcomes, sizes, spent)[:, None, None] * loadings

    def _sigma(self, outcomes: list[int], sizes: np.ndarray, spent: np.ndarray) -> np.ndarray:
        """The forecast's own variance, `spent` · σ², is missing in sample and added out of sample."""
        if self.jackknifed and self.regressor is not None:
            residuals, shares = self.jackknifed
            return np.sqrt(shares @ residuals[:, outcomes] ** 2 / (1 + spent))
        residuals, share = self._in_sample, 1 - spent
        if spent.max() > MOSTLY_SPENT and self.regressor is not None:
            residuals, share = self._out_of_sample, 1 + spent
        known = np.isfinite(residuals).all(axis=1)
        squares = (residuals / sizes)[known][:, outcomes] ** 2
        return np.sqrt(np.average(squares, axis=0, weights=self.data.probabilities[known]) / share)

    @cached_property
    def _in_sample(self) -> np.ndarray:
        if self.regressor is None:
            return self.data.outcomes - self.data.probabilities @ self.data.outcomes
        return self.data.outcomes - predict(self.regressor, self.data.features)

    @cached_property
    def _out_of_sample(self) -> np.ndarray:
        return jackknife_residuals(self.template, self.regressor, self.data, self._in_sample, self.folds)


def _weighted_sum(reader: Any, model: Any, table: Table, data: Observations, sizes: Any) -> Spread | None:
    """The standard error at σ = 1, for a family whose forecast is a weighted sum of the outcomes."""
    shares, each = data.probabilities, np.eye(sizes.shape[1])[:, None]
    if reader in (affine.read_constant, affine.read_known):
        errors = np.sqrt(shares**2 @ sizes**2) * (reader is affine.read_constant)  # else nothing is learnt
        return [DummyRegressor().fit(table, np.ones(len(data)))], errors[:, None, None]
    if reader is affine.read_linear:
        return _leverage(model, [], np.atleast_2d(model.coef_), table, data, sizes)
    if reader is network.read_network and (layers := network.layers_of(model)):
        return _leverage(model, layers[:-1], layers[-1][0], table, data, sizes)
    if reader is window.read_kernel:
        return [WindowErrors(model.bandwidth).fit(table, sizes, shares)], each
    if reader is neighbours.read_neighbours and model.weights in ("uniform", None):
        return [copy(model).fit(table, sizes / np.sqrt(model.n_neighbors))], each
    if reader is forest.read_tree:
        tree, leaves = deepcopy(model), model.apply(table)
        rows = sp.csr_array((shares / np.bincount(leaves, shares)[leaves], (leaves, np.arange(len(data)))))
        tree.tree_.value[: rows.shape[0], :, 0] = np.sqrt((rows * rows) @ sizes**2)
        return [tree], np.eye(tree.n_outputs_)[:, None]
    return None


def _leverage(model: Any, hidden: Layers, last: Any, table: Table, data: Observations, sizes: Any) -> Spread:
    """For each outcome, least squares on the inputs that its `last` weights use, with its own penalty.

    The basis is 1, then the inputs that any outcome uses, centred.
    """
    shrinks, intercept = hidden or isinstance(model, Ridge | RidgeCV), getattr(model, "fit_intercept", True)
    alphas = np.broadcast_to(
        getattr(model, "alpha_", getattr(model, "alpha", 0)) if shrinks else 0, len(last)
    )
    penalties = alphas / (len(data) if hidden or data.weights is None else data.weights.sum())
    used = last.any(axis=0)
    features = forward([*hidden, (np.eye(len(used))[used], 0)], as_matrix(table, "X"))

    @cache
    def factor(penalty: float, own: tuple[bool, ...], size: int) -> np.ndarray:
        columns, shares = np.flatnonzero(own), np.zeros((len(features), 1 + len(own)))
        design = Design(features[:, columns], data.probabilities, intercept, penalty)
        shares[:, 0], shares[:, 1 + columns] = design.on_mean, design.on_coefficients
        return np.asarray(np.linalg.qr(sizes[:, [size]] * shares, "r"))

    centre = intercept * data.probabilities @ features
    basis = _Basis([*hidden, (np.pad(np.eye(len(used))[used], [(1, 0), (0, 0)]), np.append(1, -centre))])
    each = enumerate(zip(penalties.tolist(), map(tuple, last[:, used] != 0), strict=True))
    return [basis], np.array([factor(penalty, own, j % sizes.shape[1]) for j, (penalty, own) in each])


class _Basis(ReluNetwork):
    """A network with given layers."""

    def __init__(self, layers: Layers) -> None:
        self.layers = self.layers_ = layers
        self.n_features_in_, self._shape = layers[0][0].shape[1], layers[-1][1].shape


def _resampled(part: Part, table: Table, data: Observations) -> Spread:
    """The bootstrap: the standard deviation of the forecasts of refits on rows drawn with replacement."""
    refits, d = [], len(part.outcomes)
    table = table.tocsr() if sp.issparse(table) else table
    for rows in np.random.default_rng(0).integers(len(data), size=(RESAMPLES, len(data))):
        drawn = data.take(rows)
        outcomes = drawn.outcomes[:, part.outcomes]
        refits.append(fit_clone(part.estimator, take_rows(table, rows), outcomes, drawn.weights))
    centring = (np.eye(RESAMPLES) - 1 / RESAMPLES) / np.sqrt(RESAMPLES - 1)
    return refits, np.array([np.kron(centring, outcome) for outcome in np.eye(d)])
