"""Decision trees and their ensembles: a sum of functions that are constant on boxes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn import ensemble
from sklearn.dummy import DummyRegressor
from sklearn.tree import DecisionTreeRegressor, ExtraTreeRegressor

from ..inputs import Inputs
from ..pieces import Pieces
from .registry import Response, reads
from .staircase import staircase_of

HISTOGRAM_SUMS = ("squared_error", "absolute_error", "quantile")  # the other losses have a link


@dataclass(frozen=True)
class Leaves:
    """One tree's boxes, cut to the box that was asked for. They overlap on their faces only."""

    lower: np.ndarray  # (L, k)
    upper: np.ndarray  # (L, k)
    values: np.ndarray  # (L, d)


@dataclass(frozen=True)
class Forest(Response):
    """base + the sum over the trees of the value of the box that holds z."""

    base: np.ndarray  # (d,)
    trees: list[Leaves]
    precision: type = float  # in which predict() adds them up

    def pieces(self, low: float, high: float) -> Pieces:
        cuts = np.concatenate([tree.lower[:, 0] for tree in self.trees])
        left = np.append(low, np.unique(cuts[(low < cuts) & (cuts < high)]))
        values: np.ndarray = np.tile(self.base, (len(left), 1)).astype(self.precision)
        for tree in self.trees:
            order = np.lexsort((tree.upper[:, 0], tree.lower[:, 0]))
            values += tree.values[order[tree.lower[order, 0].searchsorted(left, "right") - 1]]
        return Pieces.steps(left, np.append(left[1:], high), values.astype(float))

    def steps(self) -> list[np.ndarray]:
        return [np.unique(cuts) for cuts in np.vstack([tree.lower for tree in self.trees]).T]


class Nodes(NamedTuple):
    """A tree in which a row goes left if its feature is at most `cut`. A leaf's left child is <= 0."""

    left: np.ndarray
    right: np.ndarray
    feature: np.ndarray
    cut: np.ndarray
    values: np.ndarray


@reads(DecisionTreeRegressor, ExtraTreeRegressor)
def read_tree(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Forest | None:
    return forest_of(np.zeros(model.n_outputs_), [_nodes(model, 1.0, inputs.origin)], inputs, low, high)


@reads(ensemble.RandomForestRegressor, ensemble.ExtraTreesRegressor)
def read_forest(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Forest | None:
    trees = (_nodes(tree, 1 / len(model.estimators_), inputs.origin) for tree in model.estimators_)
    return forest_of(np.zeros(model.n_outputs_), trees, inputs, low, high)


@reads(ensemble.GradientBoostingRegressor)
def read_boosting(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Forest | None:
    if model.init_ != "zero" and type(model.init_) is not DummyRegressor:
        return None
    base = np.ravel(getattr(model.init_, "constant_", 0)).astype(float)
    trees = (_nodes(tree, model.learning_rate, inputs.origin) for tree in model.estimators_[:, 0])
    return forest_of(base, trees, inputs, low, high)


@reads(ensemble.HistGradientBoostingRegressor)
def read_histogram_boosting(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    coded = inputs
    if (categorical := model.is_categorical_) is not None:
        if inputs.moving[categorical].any():
            return None
        # The model encodes its categorical columns and moves them to the front.
        directions = inputs.directions[np.argsort(~categorical, kind="stable")]
        coded = Inputs(model._preprocess_X(inputs.row, reset=False), directions, inputs.observed)
    trees = (_histogram_nodes(tree, coded.origin) for (tree,) in model._predictors)
    forest = forest_of(np.ravel(model._baseline_prediction), trees, coded, low, high)
    return forest if model.loss in HISTOGRAM_SUMS else staircase_of(forest, model, inputs)


def float32_cut(below: np.ndarray) -> np.ndarray:
    """The last float64 that rounds to a float32 of at most `below`."""
    halfway = (below.astype(float) + np.nextafter(below, np.float32(np.inf))) / 2
    return np.where(halfway.astype(np.float32) == below, halfway, np.nextafter(halfway, -np.inf))


def _nodes(model: Any, factor: float, origin: np.ndarray) -> Nodes:
    """scikit-learn compares in float32, and each split has a side for missing values."""
    tree = model.tree_
    below = tree.threshold.astype(np.float32)
    cut = float32_cut(np.where(below > tree.threshold, np.nextafter(below, np.float32(-np.inf)), below))
    missing = np.isnan(origin)[tree.feature.clip(min=0)]
    cut[missing] = np.where(tree.missing_go_to_left[missing], np.inf, -np.inf)
    return Nodes(tree.children_left, tree.children_right, tree.feature, cut, factor * tree.value[:, :, 0])


def _histogram_nodes(tree: Any, origin: np.ndarray) -> Nodes:
    """Splits on a category or a missing value are decided here, and given a cut that keeps the decision."""
    nodes = tree.nodes
    cut, entries = nodes["num_threshold"].copy(), origin[nodes["feature_idx"]]
    for node in np.flatnonzero((nodes["is_categorical"] | np.isnan(entries)) & (1 - nodes["is_leaf"])):
        if np.isnan(entries[node]):
            left = nodes["missing_go_to_left"][node]
        else:
            word, bit = divmod(int(entries[node]), 32)
            left = tree.raw_left_cat_bitsets[nodes["bitset_idx"][node], word] >> bit & 1
        cut[node] = np.inf if left else -np.inf
    return Nodes(nodes["left"], nodes["right"], nodes["feature_idx"], cut, nodes["value"][:, None])


def forest_of(base: np.ndarray, trees: Iterable[Nodes], inputs: Inputs, low: Any, high: Any) -> Forest | None:
    if (np.count_nonzero(inputs.directions, axis=1) > 1).any():  # a split on a mix of decisions is no box
        return None
    origin = np.nan_to_num(inputs.origin)
    decisions, rates = abs(inputs.directions).argmax(axis=1), inputs.directions.sum(axis=1)
    features = list(zip(origin.tolist(), rates.tolist(), decisions.tolist(), strict=True))
    return Forest(base, [_reachable_leaves(nodes, features, low.tolist(), high.tolist()) for nodes in trees])


def _reachable_leaves(
    nodes: Nodes, features: list[tuple[float, float, int]], low: list, high: list
) -> Leaves:
    """Feature j is  start + rate * z[decision],  with these three in `features[j]`."""
    leaves, pending = [], [(0, low, high)]
    while pending:
        node, lower, upper = pending.pop()
        if nodes.left[node] <= 0:
            leaves.append((lower, upper, nodes.values[node]))
            continue
        start, rate, i = features[nodes.feature[node]]
        left, right = nodes.left[node], nodes.right[node]
        if rate == 0:
            pending.append((left if start <= nodes.cut[node] else right, lower, upper))
            continue
        place = (nodes.cut[node] - start) / rate
        if rate < 0:
            left, right, place = right, left, np.nextafter(place, -np.inf)
        if upper[i] > place:
            pending.append((right, [*lower[:i], max(lower[i], place), *lower[i + 1 :]], upper))
        if lower[i] <= place:
            pending.append((left, lower, [*upper[:i], min(upper[i], place), *upper[i + 1 :]]))
    return Leaves(*map(np.array, zip(*leaves, strict=True)))
