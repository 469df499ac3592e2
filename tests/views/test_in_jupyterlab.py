"""The panel and the displays in real JupyterLab, on a server of our own on the loopback address."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager

import nbformat
import pytest

PATIENCE = 120  # seconds
NAME = "<b>$1 to $2</b>"
SET_UP = f"""
import numpy as np, pandas as pd, erd3ro as er
rng = np.random.default_rng(0)
X = pd.DataFrame({{"heat": rng.uniform(10, 30, 40), {NAME!r}: rng.uniform(0, 1, 40)}})
Z = pd.DataFrame({{"price": rng.uniform(3, 9, 40)}})
model = er.ResidualModel().fit(X, Z, 120 + 2 * X.heat - 15 * Z.price + rng.normal(0, 8, 40))
problem = er.pricing_newsvendor(2, (3, 9), sites=[{NAME!r}])
"""


@contextmanager
def opened(browser, folder, cells):
    """A page on which a notebook of these cells has been run."""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, folder / "try.ipynb")
    own = ("CONFIG_DIR", "DATA_DIR", "RUNTIME_DIR")
    places = [*(f"JUPYTER_{name}" for name in own), "JUPYTERLAB_SETTINGS_DIR", "JUPYTERLAB_WORKSPACES_DIR"]
    token = secrets.token_hex()
    environment = os.environ | {name: str(folder / name) for name in [*places, "IPYTHONDIR"]}
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--expose-app-in-browser"),
        *("--ip=127.0.0.1", "--port=0", f"--ServerApp.root_dir={folder}"),
        # Nothing may ask the internet for news, updates or extensions.
        "--LabApp.news_url=",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
        "--ServerApp.jpserver_extensions=jupyter_lsp=False",
    ]
    with (folder / "log.txt").open("w") as log:
        server = subprocess.Popen(command, env=environment | {"JUPYTER_TOKEN": token}, stdout=log, stderr=log)
    page = browser.new_page(viewport={"width": 1300, "height": 1100})
    try:
        page.set_default_timeout(1000 * PATIENCE)
        page.goto(f"http://127.0.0.1:{port_of(server, folder)}/doc/tree/try.ipynb?token={token}")
        session = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session"
        page.wait_for_function(f"() => {session}?.kernel?.status === 'idle'")
        page.evaluate("() => window.jupyterapp.commands.execute('notebook:run-all-cells').then(() => null)")
        assert not page.locator('[data-mime-type="application/vnd.jupyter.stderr"]').all_inner_texts()
        yield page
    finally:
        page.close()
        server.terminate()
        server.wait(PATIENCE)


def port_of(server, folder):
    deadline = time.monotonic() + PATIENCE
    while server.poll() is None and time.monotonic() < deadline:
        time.sleep(0.2)
        for path in (folder / "JUPYTER_RUNTIME_DIR").glob("jpserver-*.json"):
            if (text := path.read_text()).endswith("}"):
                return json.loads(text)["port"]
    pytest.fail(f"JupyterLab did not start:\n{(folder / 'log.txt').read_text()}")


def test_dragging_a_slider_changes_the_decision(browser, tmp_path):
    from playwright.sync_api import expect

    expect.set_options(timeout=1000 * PATIENCE / 2)
    with opened(
        browser, tmp_path, [SET_UP + "display(problem)\ner.explore(problem, model, [12, 0.5])"]
    ) as page:
        panel = page.locator(".erd3ro-panel")
        price, call = panel.locator(".erd3ro-tiles b").first, panel.locator("pre")
        picture = panel.locator("img")
        expect(call).to_contain_text("{'heat': 12,")
        before, drawn = price.inner_text(), picture.get_attribute("src")

        panel.locator(".noUi-handle").first.hover()
        track = panel.locator(".noUi-base").first.bounding_box()
        page.mouse.down()
        page.mouse.move(track["x"] + track["width"] + 20, track["y"], steps=10)
        expect(panel.locator(".widget-readout").first).to_have_text("30.0")
        assert price.inner_text() == before, "nothing is solved during the drag"
        page.mouse.up()

        expect(call).to_contain_text("{'heat': 30,")
        expect(picture).not_to_have_attribute("src", drawn)
        assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 500
        # 18 degrees add about 36 to the demand, and so 36 / (2 · 15) to the best price.
        assert float(price.inner_text()) - float(before) == pytest.approx(1.2, abs=0.3)

        expect(panel.locator(".widget-slider label").nth(1)).to_have_text(NAME)
        expect(page.locator(".jp-RenderedHTML td").nth(4)).to_have_text(f"stock[{NAME}]")
        assert page.locator(".jp-OutputArea mjx-math").count() == 0, "a name is not mathematics"
