"""The built site, as a reader meets it. `make test-book` builds it and names this file to pytest."""

import json
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
MANUAL = [f"docs/{path.stem}" for path in sorted(ROOT.glob("docs/*.md"))]


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def site():
    """Its address on loopback, below a prefix, as on GitHub Pages."""
    assert (ROOT / "site/index.html").exists(), "run `make book` first"
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=ROOT)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/site/"
        server.shutdown()


@pytest.fixture
def page(browser, site):
    """A tab that fails the test if it asks another host for anything, misses a file or has a script fail."""
    faults = []

    def refuse(route):
        faults.append(f"another host: {route.request.url}")
        route.abort()

    tab = browser.new_page(base_url=site)
    tab.set_default_timeout(120_000)
    tab.route(lambda url: not url.startswith((site, (ROOT / "site").as_uri())), refuse)
    tab.on("response", lambda reply: reply.status >= 400 and faults.append(f"missing: {reply.url}"))
    tab.on("pageerror", lambda error: faults.append(f"script: {error}"))
    yield tab
    tab.close()
    assert faults == []


def read(page, address):
    """Open a page, and check that its formulas and pictures are drawn. Returns the number of formulas."""
    page.goto(address)
    if formulas := page.locator("article .math").count():
        page.wait_for_function("window.MathJax?.startup?.promise")
        page.evaluate("MathJax.startup.promise.then(() => document.fonts.ready).then(() => true)")
    assert page.locator("article .math:not(:has(mjx-container))").all_inner_texts() == []
    unread = "article mjx-merror, article mjx-mtext[style*='red']"  # bad TeX, and an unknown command
    assert page.locator(unread).evaluate_all("all => all.map(e => e.closest('.math').textContent)") == []
    raw = r"""article => {
        const prose = article.cloneNode(true);
        prose.querySelectorAll('.math, pre, code, style, script').forEach(element => element.remove());
        return prose.textContent.match(/.{0,30}(\$\$|\\[a-zA-Z]{2,}|\]\([\w.\/#-]+\)).{0,30}/g) ?? [];
    }"""
    assert page.locator("article").evaluate(raw) == [], "TeX or Markdown shows as text"
    assert (
        page.locator("article img").evaluate_all("all => all.filter(i => !i.naturalWidth).map(i => i.src)")
        == []
    )
    return formulas


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_shows_its_figures_and_can_be_downloaded(page, path):
    read(page, f"notebooks/{path.stem}.html")
    cells = json.loads(path.read_bytes())["cells"]
    outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    figures = sum("image/png" in data and "text/html" not in data for data in outputs)
    assert page.locator(".cell_output img[src*='_images']").count() == figures
    folded = [cell for cell in cells if {"hide-input", "hide-cell"} & set(cell["metadata"].get("tags", []))]
    assert page.locator("details.hide:not([open])").count() == sum(c["cell_type"] == "code" for c in folded)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download this notebook").click()
    assert download.value.path().read_bytes() == path.read_bytes()


@pytest.mark.parametrize("name", MANUAL)
def test_a_page_of_the_manual_is_drawn(page, name):
    read(page, f"{name}.html")
    assert page.locator("article h1").count() == 1


def test_the_front_page_has_figure_1_and_four_parts_that_hold_every_page(page, site):
    read(page, "index.html")
    assert page.locator("article img[src*='figure1']").count() == 1
    parts = page.locator(".bd-docs-nav .caption").all_inner_texts()
    assert parts == ["Tutorial", "The reproduction", "How-to guides", "Reference"]
    links = page.locator(".bd-docs-nav a").evaluate_all("all => all.map(link => link.href)")
    names = [*MANUAL, *(f"notebooks/{path.stem}" for path in NOTEBOOKS)]
    assert {f"{site}{name}.html" for name in names} <= set(links)


def test_formulas_are_drawn_from_the_disk_too(page):
    assert read(page, (ROOT / "site/docs/equations.html").as_uri()) > 20


def test_an_equation_leads_to_the_line_of_its_code(page):
    page.goto("docs/equations.html")
    links = page.locator("article a[href*='files/']")
    assert [a.inner_text() for a in links.all() if "#L-" not in a.get_attribute("href")] == []
    page.get_by_role("link", name="solve_subproblems").click()
    assert page.locator(":target").inner_text().startswith("def solve_subproblems(")


def test_the_reference_gives_a_functions_arguments_and_its_source(page):
    page.goto("docs/api.html")
    page.locator("article").get_by_role("link", name="er.solve", exact=True).click()
    page.wait_for_url("**/erd3ro.solve.html")
    assert {"radius", "time_limit"} <= set(page.locator(".field-list li strong").all_inner_texts())
    page.get_by_role("link", name="[source]").click()
    assert page.locator(":target").inner_text().startswith("def solve(")


def test_search_finds_a_word_of_the_prose_and_a_name_of_the_library(page):
    for word, address in [("papermill", "docs/runs.html"), ("tune_radius", "erd3ro.tune_radius.html")]:
        page.goto(f"search.html?q={word}")
        page.locator(f"#search-results a[href*='{address}']").first.wait_for()
