"""`erd3ro plan` from its arguments to its files."""

import base64
import csv
import json
import os
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from erd3ro import plan
from erd3ro.cli import main

COMMAND = "history.csv --price price --demand north south --covariates temperature weekday --unit-cost 1.5"
AT = "--at temperature=21 weekday=Sat"
QUICK = "--regressor linear --radius 1"


@pytest.fixture(autouse=True)
def history(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random, n = np.random.default_rng(0), 80
    frame = pd.DataFrame(
        {"weekday": random.choice(["Fri", "Sat"], n), "price": random.uniform(2, 8, n).round(2)}
    )
    frame["temperature"] = random.uniform(5, 30, n).round(1)
    frame["north"] = (2000 - 200 * frame.price + 9 * frame.temperature + random.normal(0, 50, n)).round()
    frame["south"] = (
        900 - 90 * frame.price + 99 * (frame.weekday == "Sat") + random.normal(0, 30, n)
    ).round()
    frame.to_csv("history.csv", index=False)
    return frame


@pytest.fixture
def run(capsys):
    def run(*parts):
        status = main(["plan", *" ".join(parts).split()])
        return status, *capsys.readouterr()

    return run


def test_the_command_and_the_function_give_one_answer(run, history):
    status, out, err = run(COMMAND, AT, "--json")
    at = {"temperature": 21, "weekday": "Sat"}
    result = plan(
        history, price="price", demand=["north", "south"], covariates=list(at), at=at, unit_cost=1.5
    )
    printed = json.loads(out)
    assert (status, printed["status"]) == (0, "optimal")
    assert list(printed["decisions"]) == ["price", "stock[north]", "stock[south]"]
    assert printed == result.to_dict()
    assert printed["cost"] == -printed["worst_case_profit"] < 0
    assert "solving" in err


def test_a_messy_file_gives_the_same_plan(run, history):
    _, clean, _ = run(COMMAND, AT, QUICK)
    messy = history.rename(columns=str.title).to_csv(index=False, sep=";", decimal=",")
    Path("history.csv").write_text(f"Sales\n\n{messy}sat;;1;2;3\n", encoding="utf-16")
    _, out, err = run(COMMAND, AT, QUICK)
    assert out.lower() == clean.lower()
    assert "expected profit, cautiously" in out
    assert "Warning: Dropped 1 of 81 rows" in err


def test_a_till_export_on_the_command_line(run, history):
    days = pd.date_range("2024-01-01", periods=len(history))
    day = history.assign(
        day=days, shop="High St", item="tea", cost=1.5, out="no", takings=lambda f: f.price * f.north
    )
    pd.concat([day, day]).to_csv("till.csv", index=False)
    words = "--revenue takings --demand north --period day --per day --sold-out out --ending 0.49 0,99"
    status, out, _ = run("--unit-cost cost --site shop item till.csv", words, QUICK, "--json")
    doubled = history.assign(day=days, north=2 * history.north)
    options = {"unit_cost": 1.5, "ending": [0.49, 0.99], "regressor": "linear", "radius": 1}
    expected = plan(doubled, price="price", demand="north", period="day", **options)
    assert (status, json.loads(out)["cost"]) == (0, pytest.approx(expected.cost))
    assert list(json.loads(out)["decisions"]) == ["price", "stock[High St / tea]"]


def test_shipping_for_a_file_of_situations(run):
    Path("costs.csv").write_text("depot,South,North\nhill,2,0.1\nport,0.1,2\n")
    Path("at.csv").write_text("weekday,temperature\nFri,10\nSat,10\n")
    _, out, _ = run(COMMAND, QUICK, "--at at.csv --transport costs.csv --late-cost 9 --json --csv plan.csv")
    table = pd.read_csv("plan.csv")
    assert table["stock[port]"][1] > table["stock[port]"][0] + 50
    assert [each["decisions"]["price"] for each in json.loads(out)["situations"]] == pytest.approx(
        table.price
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--at temperature=21 weekday=Sta", "Did you mean 'Sat'"),
        ("--at temperature=21 Sat", "NAME=VALUE"),
        ("--at nowhere.csv", "no file nowhere.csv"),
        (f"{AT} temperature=3", "twice"),
        (f"{AT} --exclude wekday=Fri", "Did you mean 'weekday'"),
        (f"{AT} --risk-level 90", "between 0 and 1"),
        (f"{AT} --report missing/plan.html", "folder does not exist"),
        (f"{AT} --report same --csv same", "overwrite"),
    ],
)
def test_an_error_is_one_line(run, words, message):
    status, out, err = run(COMMAND, words)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err


@pytest.mark.skipif(os.name != "posix", reason="makes symbolic links")
@pytest.mark.parametrize("target", ["history.csv", "./sub/../history.csv", "soft", "hard"])
def test_an_output_never_overwrites_an_input(run, target):
    before = Path("history.csv").read_bytes()
    os.mkdir("sub"), os.symlink("history.csv", "soft"), os.link("history.csv", "hard")
    assert "overwrite" in run(COMMAND, AT, "--report", target)[2]
    result = plan("history.csv", price="price", demand="north", unit_cost=1, regressor="linear", radius=0)
    for write in result.report, result.to_csv:
        with pytest.raises(ValueError, match="overwrite"):
            write(target)
    assert Path("history.csv").read_bytes() == before


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_in_a_self_contained_report(history):
    site, covariate, value = r"<script>$\bad{$ 東京", "=1+1", "@SUM(A1);=2"
    frame = history.rename(columns={"north": site, "weekday": covariate}).replace({"Sat": value})
    result = plan(
        frame, price="price", demand=site, covariates=covariate, at={covariate: value}, unit_cost=1, radius=9
    )
    result.report("plan.html")
    result.to_csv("plan.csv")

    page = Page(Path("plan.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags | Page(result._repr_html_()).tags
    assert site in page.text
    assert [len(re.findall(words, page.text)) for words in ("not set at random", "stock-out")] == [1, 1]
    pictures = [
        base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"), validate=True)
        for link in page.links
    ]
    assert len(pictures) == 4
    assert site in "".join(ElementTree.fromstring(pictures[0]).itertext())
    header, row = csv.reader(Path("plan.csv").read_text(encoding="utf-8-sig").splitlines())
    assert (header[0], row[0]) == ("'" + covariate, "'" + value)


def test_outputs_suit_excel_and_a_terminal(history):
    frame = history.rename(columns={"north": "東京", "south": "Köln"})
    result = plan(frame, price="price", demand=["東京", "Köln"], unit_cost=1, regressor="linear", radius=0)
    result.to_csv("plan.csv")
    assert Path("plan.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with pytest.raises(ValueError, match="End it in .csv"):
        result.to_csv("plan.xlsx")
    wide, narrow = (line.index("linear") for line in str(result).splitlines() if "linear" in line)
    assert wide + 2 == narrow
