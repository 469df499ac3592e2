"""XGBoost, LightGBM and CatBoost, read from their own dumps. They are registered by name, not imported.

A split on a category or a missing value is decided here, and given a cut that keeps the decision.
"""

import json
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..inputs import Inputs
from ..trained import xgboost_dump, xgboost_trees
from .forest import Forest, Nodes, float32_cut, forest_of
from .opaque import predict_at
from .registry import Response, reads
from .staircase import Staircase, staircase_of

# The objectives whose prediction is the plain sum of the trees. The others have a link.
XGBOOST_SUMS = {f"reg:{e}error" for e in ("squared", "absolute", "pseudohuber", "quantile", "squaredlog")}
LIGHTGBM_SUMS = {"regression", "regression_l1", "huber", "fair", "quantile", "mape", "custom"}
LIGHTGBM_ZERO = 1.0000000180025095e-35  # it takes anything this small for 0
XGBOOST_UNICODE = [3, 4]  # earlier versions may garble the categories that they store, unless those are ASCII


@reads("xgboost.sklearn.XGBRegressor", "xgboost.sklearn.XGBRFRegressor", "xgboost.core.Booster")
def read_xgboost(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    native = not hasattr(model, "get_booster")
    saved = xgboost_dump(model)
    learner, booster = saved["learner"], saved["learner"]["gradient_booster"]
    if booster["name"] == "gblinear" or (categories := _xgboost_categories(saved, inputs)) is None:
        return None
    # A native booster's predict() uses every tree, also after early stopping.
    rounds = -1 if native else getattr(model, "best_iteration", -2) + 1
    blanks = [np.nan if native else model.missing, *[0] * inputs.sparse]
    forest = _xgboost_sum(learner, rounds, blanks, _coded(inputs, categories), low, high)
    return forest if learner["objective"]["name"] in XGBOOST_SUMS else staircase_of(forest, model, inputs)


def _xgboost_categories(saved: dict[str, Any], inputs: Inputs) -> list[list] | None:
    """Of each categorical column, in the order of their codes at the fit. None if that cannot be told."""
    stored, found = xgboost_trees(saved["learner"]).get("cats", {}).get("enc"), []
    for j in _categorical(inputs) if stored else ():  # without them, predict() takes the codes as they come
        own, values = list(inputs.row.dtypes.iloc[j].categories), stored[j]["values"]
        if "offsets" not in stored[j]:
            found.append(values)
            continue
        text, offsets = np.array(values, int).astype(np.uint8).tobytes(), stored[j]["offsets"]
        labels = [str(label) for label in own]
        if text.isascii() and "".join(labels).isascii() or saved["version"] >= XGBOOST_UNICODE:
            found.append([text[start:end].decode(errors="replace") for start, end in pairwise(offsets)])
        elif "".join(labels).encode().startswith(text) and len(own) == len(offsets) - 1:
            found.append(own)
        else:
            return None
    return found


def _xgboost_sum(
    learner: dict[str, Any], rounds: int, blanks: list, inputs: Inputs, low: np.ndarray, high: np.ndarray
) -> Forest | None:
    """A row goes left if its feature is below the threshold in float32, and the trees add up in float32."""
    if any(_reaches(inputs, blank, low, high).any() for blank in blanks):
        return None
    origin, moving = inputs.origin, inputs.moving
    missing = np.isnan(origin) | np.isin(origin.astype("f4"), np.array(blanks, "f4")) & ~moving
    parameters = learner["learner_model_param"]
    outcomes = np.eye(int(parameters["num_target"]))
    base = np.float32(json.loads(parameters["base_score"])) * np.ones(len(outcomes))
    dump, trees = xgboost_trees(learner), []
    count = dump["iteration_indptr"][rounds]
    dropped = dump.get("weight_drop") or learner["gradient_booster"].get("weight_drop")  # dart's, by version
    weights = np.array(dropped or [1] * count, "f4")
    for tree, outcome, weight in zip(dump["trees"][:count], dump["tree_info"], weights, strict=False):
        if int(tree["tree_param"]["size_leaf_vector"]) > 1:
            return None
        feature = np.array(tree["split_indices"]).clip(max=len(origin) - 1)  # a pruned node names none
        conditions = np.array(tree["split_conditions"], "f4")
        cut = float32_cut(np.nextafter(conditions, np.float32(-np.inf)))
        lists = np.split(tree["categories"], tree["categories_segments"][1:])
        for node, to_the_right in zip(tree["categories_nodes"], lists, strict=False):
            if moving[feature[node]]:
                return None
            cut[node] = -np.inf if np.floor(origin[feature[node]]) in to_the_right else np.inf
        cut = np.where(missing[feature], np.where(tree["default_left"], np.inf, -np.inf), cut)
        values = np.outer(weight * conditions, outcomes[outcome])  # a leaf's condition is its value
        trees.append(Nodes(tree["left_children"], tree["right_children"], feature, cut, values))
    forest = forest_of(base, trees, inputs, low, high)
    return forest and replace(forest, precision=np.float32)


@reads("lightgbm.sklearn.LGBMRegressor", "lightgbm.basic.Booster")
def read_lightgbm(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Response | None:
    dump = getattr(model, "booster_", model).dump_model()  # up to the best iteration, as in predict()
    forest = _lightgbm_sum(dump, _coded(inputs, dump["pandas_categorical"]), low, high)
    return forest if dump.get("objective", "custom") in LIGHTGBM_SUMS else staircase_of(forest, model, inputs)


def _lightgbm_sum(dump: dict[str, Any], coded: Inputs, low: np.ndarray, high: np.ndarray) -> Forest | None:
    """A row goes left if its feature is at most the threshold in float64."""
    origin, moving, at_zero = coded.origin, coded.moving, _reaches(coded, 0, low, high)
    trees, factor = [], 1 / len(dump["tree_info"]) if dump["average_output"] else 1
    for tree in dump["tree_info"]:
        nodes, rows = [tree["tree_structure"]], []
        for node in nodes:  # which grows as it is read
            if "leaf_coeff" in node:
                return None
            if (j := node.get("split_feature")) is None:
                rows.append((0, 0, 0, 0.0, [factor * node["leaf_value"]]))
                continue
            if moving[j] and node["decision_type"] == "==" or at_zero[j] and node["missing_type"] == "Zero":
                return None
            cut = node["threshold"] if moving[j] else np.inf if _goes_left(node, origin[j]) else -np.inf
            rows.append((len(nodes), len(nodes) + 1, j, cut, [0.0]))
            nodes += [node["left_child"], node["right_child"]]
        trees.append(Nodes(*map(np.array, zip(*rows, strict=True))))
    return forest_of(np.zeros(1), trees, coded, low, high)


@reads("catboost.core.CatBoostRegressor", "catboost.core.CatBoost")
def read_catboost(model: Any, inputs: Inputs, low: np.ndarray, high: np.ndarray) -> Staircase | None:
    """It changes only at the borders of its features, which it compares in float32."""
    borders, cuts = model.get_borders(), [np.empty(0)] * len(low)
    for j in np.flatnonzero(inputs.moving):
        decisions = np.flatnonzero(inputs.directions[j])
        if j not in borders or len(decisions) > 1:
            return None
        i, start = decisions[0], float(np.asarray(inputs.row)[0, j])
        places = (float32_cut(np.array(borders[j], "f4")) - start) / inputs.directions[j, i]
        cuts[i] = np.append(cuts[i], places)
    return Staircase(cuts, partial(predict_at, model, inputs))


def _goes_left(node: dict[str, Any], entry: float) -> bool:
    if node["decision_type"] == "==":
        return not np.isnan(entry) and str(int(entry)) in str(node["threshold"]).split("||")
    number = entry if abs(entry) > LIGHTGBM_ZERO else 0.0
    missing = {"None": False, "NaN": np.isnan(entry), "Zero": number == 0}[node["missing_type"]]
    return node["default_left"] if missing else number <= node["threshold"]


def _categorical(inputs: Inputs) -> np.ndarray:
    return np.flatnonzero(inputs.row.dtypes == "category" if isinstance(inputs.row, pd.DataFrame) else [])


def _coded(inputs: Inputs, categories: list[list] | None) -> Inputs:
    """With each categorical column as its code, among the `categories` of the fit or else its own."""
    if not isinstance(inputs.row, pd.DataFrame):
        return inputs
    row = inputs.row.copy()
    for i, j in enumerate(_categorical(inputs)):
        column = row.iloc[:, j]
        codes = (column.cat.set_categories(categories[i]) if categories else column).cat.codes
        row.isetitem(j, codes.where(codes >= 0))
    return replace(inputs, row=row.to_numpy(float, na_value=np.nan))


def _reaches(inputs: Inputs, value: float, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Which features can take `value` as the decisions move. If it means "missing", that is no box."""
    least, most = inputs.range(low, high)
    return inputs.moving & (least <= value) & (value <= most)
