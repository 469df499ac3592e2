"""Build the site, and list all that is wrong with it."""

import io
import os
import re
import shutil
import tempfile
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

from sphinx.application import Sphinx
from sphinx.util.docutils import docutils_namespace, patch_docutils

from book.pages import Sources

SETTINGS = Path(__file__).parent


def build(site: Path) -> list[str]:
    """Write the site into this folder. Returns Sphinx's warnings, and the links that lead nowhere."""
    warnings = io.StringIO()
    with tempfile.TemporaryDirectory() as scratch, patch_docutils(SETTINGS), docutils_namespace():
        sources, html = Path(scratch).resolve() / "sources", Path(scratch).resolve() / "html"
        Sources(sources).write_all()
        Sphinx(sources, SETTINGS, html, Path(scratch, "trees"), "html", status=None, warning=warnings).build()
        shutil.copytree(html, site)
    report = re.sub(r"\x1b\[[\d;]*m", "", warnings.getvalue()).replace(f"{sources}{os.sep}", "")
    return [*filter(None, report.splitlines()), *broken_links(site)]


class _Page(HTMLParser):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors, self.links = {""}, set[str]()
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag: str, attributes: list[tuple[str, str | None]]) -> None:
        self.anchors.update(value for name, value in attributes if name == "id" and value)
        self.links.update(value for name, value in attributes if name in ("href", "src") and value)


def broken_links(site: Path) -> list[str]:
    """Sphinx checks the links that it makes. This also checks those in raw HTML, and to lines of code."""
    site = site.resolve()
    pages = {path: _Page(path) for path in site.rglob("*.html") if not path.is_relative_to(site / "_static")}
    broken = []
    for path, page in sorted(pages.items()):
        for link in sorted(page.links):
            url = urlsplit(link)
            if url.scheme or url.netloc:
                continue
            target = Path(os.path.normpath(path.parent / unquote(url.path))) if url.path else path
            there = unquote(url.fragment) in pages[target].anchors if target in pages else target.is_file()
            if not (there and target.is_relative_to(site)):
                broken.append(f"{path.relative_to(site).as_posix()}: the link {link} leads nowhere")
    return broken
