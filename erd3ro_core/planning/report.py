"""The plan as HTML. Jinja escapes all text, and the figures are images, so names cannot become markup."""

from __future__ import annotations

import base64
import io
import warnings
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, StrictUndefined, Template

from erd3ro_core.planning.output import readable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from erd3ro_core.planning.result import Plan

MOST_MARKETS = 4  # with figures


def render(plan: Plan) -> str:
    pairs = zip(plan._studies, plan._outcomes[0], strict=True)
    largest = sorted(pairs, key=lambda pair: -pair[1].expected)[:MOST_MARKETS]
    markets = []
    for study, _ in largest:
        figures = plan.figures(study.market.sites[0])
        images = {caption: _image(figure) for caption, figure in figures.items()}
        markets.append({"study": study, "images": images})
    return _template().render(
        page=True,
        markets=markets,
        all_markets=len(plan._studies),
        situations=len(plan._situations),
        **_answer(plan),
    )


def render_answer(plan: Plan) -> str:
    return _template().render(page=False, **_answer(plan))


def _answer(plan: Plan) -> dict[str, Any]:
    return {"headline": plan._headline(), "sections": plan._sections(), "plan": plan}


def _template() -> Template:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["readable"] = readable
    return environment.from_string(files(__package__).joinpath("report.html").read_text(encoding="utf-8"))


def _image(figure: Figure) -> str:
    from matplotlib import rc_context

    # Text is left to the browser, which has fonts for scripts that matplotlib lacks.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "plan"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
