"""Wide and long histories, filters, transport costs and situations."""

import pandas as pd
import pytest

from erd3ro.history.alignment import align, shares_one_price
from erd3ro.history.records import Columns
from erd3ro.history.sales import read_history
from erd3ro.history.situations import read_situations
from erd3ro.history.table import Spelling
from erd3ro.history.transport import read_transport

LONG = pd.DataFrame(
    [
        ("2024-01-07", "North", "Sat", 20, 2.0, 10),
        ("2024-01-07", "south ", "Sat", 21, 2.0, 20),
        ("2024-01-07", "Total", "Sat", 20, 2.1, 30),
        ("2024-01-14", "Total", "Sun", 15, 3.1, 12),
        ("2024-01-14", "South", "Sun", 15, 3.0, 8),
        ("2024-01-14", "north", "Sun", 16, 3.0, 4),
        ("2024-01-21", "South", "Sun", 18, 2.5, 14),
    ],
    columns=["date", "region", "day", "heat", "price", "units"],
)
COLUMNS = Columns(["price"], ["units"], ["day", "heat"], site=["region"], period="date")


def history(frame=LONG, columns=COLUMNS, **filters):
    return read_history(frame, columns, Spelling(), **filters)


def demands(past):
    return {site: sales.demand.tolist() for site, sales in past.sites.items()}


def test_filters_keep_and_leave_out():
    assert demands(history(exclude={"REGION": "total"})) == {"North": [10, 4], "South": [20, 8, 14]}
    assert demands(history(where={"region": ["north", "total"], "heat": 20})) == {
        "North": [10],
        "Total": [30],
    }
    with pytest.raises(ValueError, match="Did you mean 'North'"):
        history(where={"region": "Nort"})
    with pytest.raises(ValueError, match="No row"):
        history(where={"region": "North"}, exclude={"region": "North"})


def test_a_shared_price_is_recognised_and_periods_are_lined_up():
    assert not shares_one_price(history())
    past = history(exclude={"region": "Total"})
    assert shares_one_price(past)
    assert demands(align(past)) == {"North": [10, 4], "South": [20, 8]}
    assert align(past).dropped == 1


def test_two_rows_for_a_site_and_period_cannot_be_lined_up():
    with pytest.raises(ValueError, match="Rows 1 and 8 .*--where"):
        align(history(pd.concat([LONG, LONG.head(1)])))


def test_wide_prices_pair_with_demands_in_order():
    frame = pd.DataFrame({"a": [1], "b": [2], "price b": [20], "price a": [10]})
    past = history(frame, Columns(["price_a", "price_b"], ["a", "b"]))
    assert {site: sales.price.item() for site, sales in past.sites.items()} == {"a": 10, "b": 20}


def test_the_kind_of_each_covariate():
    past = history(columns=Columns(["price"], ["units"], ["date", "day"], categorical=["heat"]))
    assert (past.kinds, past.period) == ({"date": "date", "day": "label", "heat": "label"}, "date")
    with pytest.raises(ValueError, match="row 2, column 'heat': 'mild' is not a number"):
        history(LONG.assign(heat=LONG.heat.astype(object).replace(21, "mild")))
    with pytest.raises(ValueError, match="named twice"):
        history(columns=Columns(["price"], ["units"], ["units"]))


@pytest.mark.parametrize(
    "content",
    [
        "warehouse,north,south\nMill,0.5,2\nPort,3,0.25\n",
        "Freight\n\n;SOUTH ;East;North\nMill;2;9;0,5\nPort;0,25;9;3\nTotal;2,25;18;3,5\n",
        ",Mill,Port\nsouth,2,0.25\nnorth,0.5,3\n",
        "from,to,cost\nMill,north,$0.50\nPort,south,$0.25\nMill,south,$2\nPort,North,$3\n",
    ],
)
def test_transport_costs_match_sites_by_name(tmp_path, content):
    (tmp_path / "costs.csv").write_text(content)
    costs, _ = read_transport(tmp_path / "costs.csv", ["North", "South"], Spelling())
    assert costs.to_dict("index") == {"Mill": {"North": 0.5, "South": 2}, "Port": {"North": 3, "South": 0.25}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("warehouse,north,suoth\nMill,1,2\n", "'South' is not a column.*Did you mean 'suoth'"),
        ("warehouse,north,south\nMill,1,\nPort,1,2\n", "row 2, column 'south'.*missing cost"),
        ("warehouse,north,south\nMill,1,-2\n", "negative cost"),
        ("warehouse,north,south\nMill,1,2\nmill,1,2\n", "twice"),
        ("north,south\n1,2\n", "names the warehouses"),
        ("from,to,cost\nMill,north,1\nMill,south,1\nPort,north,2\n", "no cost from 'Port' to 'south'"),
    ],
)
def test_faulty_transport_costs(tmp_path, content, message):
    (tmp_path / "costs.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        read_transport(tmp_path / "costs.csv", ["North", "South"], Spelling())


def test_a_situation_defaults_to_the_next_period():
    situations, notes = read_situations({"Day": " sat", "heat": "21,5"}, history(), Spelling())
    assert situations.to_dict("records") == [{"day": "Sat", "heat": 21.5, "date": pd.Timestamp("2024-01-28")}]
    assert "period after the last" in notes[0]


def test_a_file_of_situations(tmp_path):
    (tmp_path / "at.csv").write_text(
        "Next week\nHEAT;day;remark\n21,5;Sat;fair\n\n-3;sun;\n", encoding="utf-16"
    )
    situations, notes = read_situations(tmp_path / "at.csv", history(), Spelling())
    assert situations[["heat", "day"]].to_numpy().tolist() == [[21.5, "Sat"], [-3, "Sun"]]
    assert "'remark'" in notes[-1]


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"day": "Sat"}, "needs a value for the covariate 'heat'"),
        ({"day": "Saturday", "heat": 1}, "Did you mean 'Sat'"),
        ({"day": "Sat", "haet": 1}, "Did you mean 'heat'"),
        ({"day": "Sat", "heat": "warm"}, "'warm' is not a number"),
        ({"day": "Sat", "heat": 1, "date": "03/04/2024"}, "--date-order"),
        (pd.DataFrame({"day": ["Sat", "Sun"], "heat": [1, None]}), "row 2, column 'heat'.*missing"),
    ],
)
def test_faulty_situations(at, message):
    with pytest.raises(ValueError, match=message):
        read_situations(at, history(), Spelling())
