"""The panel's sliders and menus, and the arguments of `solve` that they stand for."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import ipywidgets as widgets
import numpy as np
import pandas as pd

from erd3ro.display import shortened
from erd3ro.learning import ResidualModel
from erd3ro.learning.summary import summarize
from erd3ro.problems.ball import StandardErrors
from erd3ro_core.risk import MeanCVaR

STEPS = 50  # a slider has at least this many, and at most ten times as many
WIDEST_RADIUS = 2  # times the residuals' spread
MOST_ERRORS, MOST_WEIGHT = 5, 5
UNITS, ERRORS, FUNCTION = "units of the outcomes", "standard errors", "your function"
ORDERS = [("1", 1), ("2", 2), ("∞", np.inf)]


class Controls:
    """Calls `on_change` whenever a control has changed `x` or `question`.

    Those hold the exact values, because a slider rounds what it is given to its steps.
    """

    def __init__(
        self, model: ResidualModel, x: Any, question: dict[str, Any], on_change: Callable[[], None]
    ) -> None:
        self.question, self._on_change, self._quiet = dict(question), on_change, False
        self._names = model.observations.x.names
        self._values = starting_values(model, x)
        self._cvar = question["risk"] or MeanCVaR(weight=0)
        history = pd.DataFrame(model.observations.covariates)
        labels = self._names or [f"x[{j}]" for j in range(history.shape[1])]
        self.covariates = [self._covariate(j, label, history.iloc[:, j]) for j, label in enumerate(labels)]
        self.ball, self.risk = self._ball(model), self._risk()

    @property
    def x(self) -> dict[str, Any] | list | None:
        if not self._values:
            return None
        return dict(zip(self._names, self._values, strict=True)) if self._names else list(self._values)

    def _covariate(self, j: int, label: str, history: pd.Series) -> widgets.Widget:
        seen, value = history.dropna(), self._values[j]
        if not _is_measured(history) or seen.empty:
            control = menu(label, [(shortened(each), each) for each in _labels(seen, value)], value)
        elif pd.isna(value):  # a slider has no place for a missing value
            steps = seen.quantile(np.linspace(0, 1, 11), interpolation="nearest").drop_duplicates().tolist()
            control = menu(label, [("missing", None), *((f"{each:g}", each) for each in steps)], None)
        else:
            whole = bool((seen % 1 == 0).all() and value % 1 == 0)
            control = slider(label, value, min(seen.min(), value), max(seen.max(), value), whole)
        return self._watched(control, lambda new: self._values.__setitem__(j, new))

    def _ball(self, model: ResidualModel) -> list[widgets.Widget]:
        given = self.question["radius"]
        data, fitted = model.observations, summarize(model).table
        spread = fitted.error.sum() or data.outcomes.std(axis=0).sum() or 1
        sizes = {UNITS: 0.0, ERRORS: 0.0, **({FUNCTION: 0.0} if callable(given) else {})}
        kind = ERRORS if isinstance(given, StandardErrors) else FUNCTION if callable(given) else UNITS
        sizes[kind] = 0.0 if callable(given) else float(np.squeeze(getattr(given, "multiple", given)))
        widest: dict[str, float] = {UNITS: WIDEST_RADIUS * spread, ERRORS: MOST_ERRORS, FUNCTION: 1}
        widest[kind] = max(widest[kind], 2 * sizes[kind])
        size = slider("radius", sizes[kind], 0, widest[kind])
        size.disabled, unit = kind == FUNCTION, menu("measured in", [(each, each) for each in sizes], kind)

        def resize(new: float) -> None:
            sizes[unit.value] = new
            self.question["radius"] = {UNITS: new, ERRORS: StandardErrors(new), FUNCTION: given}[unit.value]

        def change_unit(new: str) -> None:
            self._quiet = True
            try:
                for name, value in _scale(0, widest[new]).items():
                    setattr(size, name, value)
                size.value, size.disabled = sizes[new], new == FUNCTION
            finally:
                self._quiet = False
            resize(sizes[new])

        def choice(name: str) -> widgets.Widget:
            control = menu(name, ORDERS, self.question[name])
            return self._watched(control, lambda new: self.question.update({name: new}))

        shapes = [choice("order"), choice("norm")] if data.y.width > 1 else [choice("order")]
        return [self._watched(size, resize), self._watched(unit, change_unit), *shapes]

    def _risk(self) -> list[widgets.Widget]:
        def setting(control: widgets.Widget, field: str) -> widgets.Widget:
            def change(new: Any) -> None:
                self._cvar = replace(self._cvar, **{field: new})
                self.question["risk"] = self._cvar if self._cvar.weight else None

            return self._watched(control, change)

        weight, level, of = self._cvar.weight, self._cvar.level, self._cvar.of
        levels = sorted({0.5, 0.75, 0.8, 0.9, 0.95, 0.99, level})
        worst = [(f"worst {100 * (1 - each):.6g}%", each) for each in levels]
        return [
            setting(slider("CVaR weight", weight, 0, max(MOST_WEIGHT, 2 * weight)), "weight"),
            setting(menu("on the", worst, level), "level"),
            setting(menu("of the", [("recourse cost", "recourse"), ("total cost", "total")], of), "of"),
        ]

    def _watched(self, control: widgets.Widget, store: Callable[[Any], None]) -> widgets.Widget:
        def changed(change: Any) -> None:
            if not self._quiet:  # a step of 0.1 arrives from the browser as 0.30000000000000004
                is_step = isinstance(control, widgets.FloatSlider)
                store(float(f"{change.new:.15g}") if is_step else change.new)
                self._on_change()

        control.observe(changed, "value")
        return control


def starting_values(model: ResidualModel, x: Any) -> list:
    """The covariates `x` as plain Python values, or typical ones if `x` is None. A missing one is None."""
    data = model.observations
    if x is not None or not data.x.width:
        row = pd.DataFrame(data.match_covariates(x)).iloc[:, : data.x.width]
        values = [column.tolist()[0] for _, column in row.items()]
        return [None if pd.isna(value) else value for value in values]
    values = []
    for _, column in pd.DataFrame(data.covariates).items():
        seen = column.dropna()
        if seen.empty or not _is_measured(seen):
            values.append(next(iter(seen.value_counts().index.tolist()), None))
        else:
            median = seen.sort_values().tolist()[len(seen) // 2]
            values.append(round(median, _decimals(seen.min(), seen.max())) if median % 1 else median)
    return values


def slider(label: str, value: float, low: float, high: float, whole: bool = False) -> widgets.Widget:
    """It reports a value when it is let go, so that a drag costs one solve."""
    if whole:
        ends = {"min": int(low), "max": int(high)}
        return widgets.IntSlider(int(value), **ends, continuous_update=False, **_labelled(label))
    return widgets.FloatSlider(value, **_scale(low, high), continuous_update=False, **_labelled(label))


def menu(label: str, options: list[tuple[str, Any]], value: Any) -> widgets.Widget:
    return widgets.Dropdown(
        options=options, index=[own for _, own in options].index(value), **_labelled(label)
    )


def _labelled(label: str) -> dict[str, Any]:
    text = shortened(label)
    # A label is typeset. A word joiner, which has no width, breaks up what would open a formula.
    for opening in "\\(", "\\[", "\\begin":
        text = text.replace(opening, f"\\\u2060{opening[1:]}")
    text = text.replace("$", r"\$") if text.count("$") > 1 else text
    layout = {"width": "325px"}
    return {"description": text, "tooltip": label, "layout": layout, "style": {"description_width": "110px"}}


def _scale(low: float, high: float) -> dict[str, Any]:
    """Round ends and a round step, for a slider that spans `low` to `high`."""
    decimals = _decimals(low, high)
    step = 10.0**-decimals
    ends = round(math.floor(low / step) * step, decimals), round(math.ceil(high / step) * step, decimals)
    low, high = min(ends[0], low), max(ends[1], high)
    return {"min": low, "max": high, "step": step, "readout_format": f".{max(decimals, 0)}f"}


def _decimals(low: float, high: float) -> int:
    return -math.floor(math.log10((high - low or abs(high) or 1) / STEPS))


def _is_measured(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def _labels(seen: pd.Series, value: Any) -> list:
    try:
        labels = seen.drop_duplicates().sort_values().tolist()
    except TypeError:  # labels of several types have no order
        labels = sorted(seen.drop_duplicates(), key=str)
    return labels if value in labels else [value, *labels]
