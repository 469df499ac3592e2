"""The live panel that `explore` returns."""

from __future__ import annotations

import base64
import warnings
from collections.abc import Callable, Mapping
from html import escape
from typing import Any

import ipywidgets as widgets
import numpy as np

from erd3ro.analysis.sweeping import reason
from erd3ro.arguments import check_problem, read_ball, read_risk
from erd3ro.display import Block, Formula, as_html, as_plain_text, number, shortened
from erd3ro.engine.instance.alignment import align
from erd3ro.learning import ResidualModel
from erd3ro.problems.problem import TwoStageProblem
from erd3ro.solution import Solution
from erd3ro.solve import solve
from erd3ro.views.calls import name_of, spelt_call
from erd3ro.views.controls import Controls, menu, starting_values
from erd3ro.views.picture import Picture

MOST_IN_A_TITLE, MOST_TILES = 4, 24
STALE = "erd3ro-stale"
STYLE = f"""<style>
.{STALE} {{opacity: 0.4}}
.erd3ro-tiles {{display: flex; flex-wrap: wrap; gap: 0.4em 2em; line-height: 1.4; margin: 0.5em 0}}
.erd3ro-tiles b {{display: block; font-size: 1.3em}}
.erd3ro-panel p, .erd3ro-panel pre {{line-height: 1.4; margin: 0.3em 0; white-space: pre-wrap}}
</style>"""


class Panel(widgets.VBox):
    """Controls above, and below them what a solve with those settings gives.

    Attributes
    ----------
    solution : Solution or None
        The solution on screen; None if the settings gave an error.
    call : str
        The call of `solve` that gives it.
    """

    def __init__(
        self,
        problem: TwoStageProblem,
        model: ResidualModel,
        x: Any,
        question: dict[str, Any],
        effort: dict[str, Any],
        variables: Mapping[str, Any],
    ) -> None:
        check_problem(problem)
        if not isinstance(model, ResidualModel):
            raise TypeError(f"model must be a fitted ResidualModel, not {type(model).__name__}.")
        _check_start(problem, model, x, question)
        self._problem, self._model, self._effort = problem, model, effort
        given = {"problem": problem, "model": model, "radius": question["radius"]}
        self._names = {role: name_of(thing, variables, role) for role, thing in given.items()}
        self._controls = controls = Controls(model, x, question, self._solve)
        self.solution: Solution | None = None
        self.call = ""
        self._picture: Picture | None = None
        self._notes: list[str] = []

        # The influencing decisions come first, and those that are free to move before those that are not.
        order = sorted(
            range(len(problem.c)),
            key=lambda i: (problem.lower[i] == problem.upper[i], i not in problem.influence),
        )
        self._along = menu("plot against", [(shortened(problem.names[i]), i) for i in order], order[0])
        self._along.observe(lambda _: self._refresh(self._draw), "value")
        self._answer, self._code = widgets.HTML(), widgets.HTML()
        self._image = widgets.Image(format="png", layout={"max_width": "100%", "width": "1000px"})
        self._results = widgets.VBox([self._answer, self._image, self._along, self._code])
        groups = [
            widgets.VBox(group) for group in (controls.covariates, controls.ball, controls.risk) if group
        ]
        groups[0].layout.max_height, groups[0].layout.overflow = "260px", "hidden auto"
        for control in groups[0].children:
            control.layout.flex = "none"  # many covariates scroll, and do not shrink
        top = widgets.Box(groups, layout={"flex_flow": "row wrap"})
        super().__init__([widgets.HTML(STYLE, layout={"display": "none"}), top, self._results])
        self.add_class("erd3ro-panel")
        self._solve()

    def _solve(self) -> None:
        self.solution, self.call = None, spelt_call(self._names, self._controls.x, self._options)
        self._refresh(self._solve_and_draw)

    def _solve_and_draw(self) -> None:
        self.solution = solve(self._problem, self._model, self._controls.x, **self._options, progress=False)
        self._answer.value = self._tiles()  # the curve may take a while
        self._draw()

    def _draw(self) -> None:
        solution = self.solution
        if solution is not None and solution.z is not None:
            x, along = self._controls.x, self._along.value
            picture = Picture.of(self._problem, self._model, x, self._options, solution, along)
            self._image.value, self._picture = picture.png(), picture

    def _refresh(self, work: Callable[[], None]) -> None:
        """Errors and warnings go into the panel, because a notebook hides those of a widget's callback."""
        self._results.add_class(STALE)
        self._picture, errors = None, []
        with warnings.catch_warnings(record=True) as caught:
            try:
                work()
            except KeyboardInterrupt:
                errors = ["Interrupted. Move a control to solve again."]
            except Exception as error:
                errors = [f"{'No picture' if self.solution else 'No solution'}. {reason(error)}"]
        remarks = [self.solution.message] if self.solution and self.solution.message else []
        self._notes = list(dict.fromkeys([*errors, *remarks, *(str(each.message) for each in caught)]))
        self._answer.value = self._tiles() + as_html(self._notes)
        self._code.value = as_html([Formula(self.call)])
        self._image.layout.display = None if self._picture else "none"
        self._along.layout.display = None if self.solution and self.solution.z is not None else "none"
        self._results.remove_class(STALE)

    @property
    def _options(self) -> dict[str, Any]:
        return self._controls.question | self._effort

    def _figures(self, most: int) -> list[tuple[str, str]]:
        """The decision by name, then what it costs."""
        if (solution := self.solution) is None:
            return []
        if solution.z is None:
            return [("status", solution.status)]
        figures = [(shortened(name), number(value)) for name, value in solution.decisions.head(most).items()]
        if (hidden := len(solution.z) - most) > 0:
            figures.append(("other decisions", f"{hidden:,}"))
        figures.append(("objective" if self._problem.maximize else "cost", number(solution.objective)))
        if not np.isscalar(self._controls.question["radius"]):
            figures.append(("radius", number(solution.radius, 3)))
        if solution.status != "optimal":
            figures.append(("gap", f"{number(100 * solution.gap, 2)}%"))
        return [*figures, ("status", solution.status)]

    def _tiles(self) -> str:
        tiles = (
            f"<div>{escape(name)}<b>{escape(text)}</b></div>" for name, text in self._figures(MOST_TILES)
        )
        return f'<div class="erd3ro-tiles tex2jax_ignore mathjax_ignore">{"".join(tiles)}</div>'

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """The widget, and a still of it for viewers that cannot run one."""
        title = ",   ".join(f"{name} {text}" for name, text in self._figures(MOST_IN_A_TITLE))
        blocks: list[Block] = [title, *self._notes, Formula(self.call)]
        bundle = super()._repr_mimebundle_(**options) | {"text/plain": as_plain_text(filter(None, blocks))}
        if self._picture:
            with warnings.catch_warnings(action="ignore"):  # the panel has shown them
                bundle["image/png"] = base64.b64encode(self._picture.png(title)).decode()
        return bundle


def _check_start(problem: TwoStageProblem, model: ResidualModel, x: Any, question: dict[str, Any]) -> None:
    """Raise the mistakes that no control could mend."""
    forecast = model.forecast(starting_values(model, x) or None)
    align(problem, forecast)
    read_risk(question["risk"])
    radius = 0 if callable(question["radius"]) else question["radius"]
    read_ball(radius, question["order"], question["norm"], forecast, x)
