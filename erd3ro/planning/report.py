"""The plan as HTML. Jinja escapes all text, and the figures are images, so names cannot become markup."""

from __future__ import annotations

import base64
import io
import warnings
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, StrictUndefined, Template

from erd3ro.planning.output import readable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from erd3ro.planning.study import Study


def render_page(
    answer: dict[str, Any], shown: list[tuple[Study, dict[str, Figure]]], all_markets: int, situations: int
) -> str:
    """The whole report: the answer, then each shown market with its figures by caption."""
    markets = [
        {"study": study, "images": {caption: _image(figure) for caption, figure in figures.items()}}
        for study, figures in shown
    ]
    return _template().render(
        page=True, markets=markets, all_markets=all_markets, situations=situations, **answer
    )


def render_answer(answer: dict[str, Any]) -> str:
    return _template().render(page=False, **answer)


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
