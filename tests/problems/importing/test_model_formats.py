"""The corners of the LP and MPS formats that the written files do not reach."""

from math import inf

import pytest

from erd3ro.problems.importing.lp import read_lp
from erd3ro.problems.importing.mps import read_mps

LP = """minimize
obj: 2x + 1e1 y - 3 + [ 4 x * y + x ^ 2 ]/2
subject to
range: -1 <= x - y <= 2.5
x + inflow
  >= -4 \\ no name, and two lines
tie: 3 >= 2 end + 1 x[a-b,1]
Bounds
x free
-infinity <= y <= +inf
4 >= inflow
 end = 2
General
inflow
Binary
 bin
End"""

MPS = """NAME
ROWS
 N cost
 N unused
 G above
 L below
 E up
 E down
COLUMNS
 x cost 1 above 2
 x below 1 unused 5
 M 'MARKER' 'INTORG'
 flag up 1
 count down 1
 M 'MARKER' 'INTEND'
RHS
 above 1 below 2
 RHS up 3 down 4
RANGES
 RNG above -2 below 2
 RNG up 1 down -1
BOUNDS
 UP BND x -1
 UI BND count 10E20
QMATRIX
 x flag 3
 flag x 3
ENDATA"""


def bounds(model):
    return {name: tuple(vars(variable).values()) for name, variable in model.variables.items()}


@pytest.mark.filterwarnings("ignore:.*misspelt")
def test_lp_spellings():
    model = read_lp(LP.splitlines())
    assert model.objective == {("x",): 2, ("y",): 10, (): -3, ("x", "y"): 2, ("x", "x"): 0.5}
    assert [(row.lower, row.terms, row.upper) for row in model.rows] == [
        (-1, {("x",): 1, ("y",): -1}, 2.5),
        (-4, {("x",): 1, ("inflow",): 1}, inf),
        (-inf, {("end",): 2, ("x[a-b,1]",): 1}, 3),
    ]
    assert bounds(model) == {
        "x": (-inf, inf, False),
        "y": (-inf, inf, False),
        "inflow": (0, 4, True),
        "end": (2, 2, False),
        "x[a-b,1]": (0, inf, False),
        "bin": (0, 1, True),
    }


def test_mps_conventions():
    model = read_mps(MPS.splitlines())
    assert model.objective == {("x",): 1, ("flag", "x"): 3}
    assert [(row.lower, row.upper) for row in model.rows] == [(1, 3), (0, 2), (3, 4), (3, 4)]
    assert bounds(model) == {"x": (-inf, -1, False), "flag": (0, 1, True), "count": (0, inf, True)}


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_lp, LP.replace("x - y", "x y"), "line 4: .* but found 'y'"),
        (read_lp, LP.replace("<= 2.5", "<= 2.5 y"), "line 4: expected the end of the constraint"),
        (read_lp, LP.replace("2x", "2,5 x"), "line 2"),
        (read_lp, LP.replace("tie: 3", "tie: bin = 1 -> 3"), "'tie' is an indicator"),
        (read_lp, LP.replace("General", "SOS\n s0: S1 :: x:1 y:2\nGeneral"), "'s0: S1"),
        (read_lp, LP.replace("End", "Semicontinuous\ny\nEnd"), "'y' is general, SOS, semi-cont"),
        (read_mps, MPS.replace("x below", "x beneath"), "line 11: 'beneath' is not declared"),
        (read_mps, MPS.replace("cost 1", "cost one"), "line 10"),
        (read_mps, MPS.replace(" UP ", " SC "), "'x' is semi-continuous"),
        (read_mps, MPS.replace("QMATRIX", "INDICATORS\n IF up flag 1\nQMATRIX"), "'IF up flag 1'"),
    ],
)
def test_what_cannot_be_read_is_located(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text.splitlines())


@pytest.mark.parametrize("row", ["2 (x + 5) <= 9", "2(x) <= 9", "x/2 <= 9", "\u2212x >= -9", "3 × x <= 9"])
def test_arithmetic_that_the_format_would_take_for_a_name_is_refused(row):
    with pytest.raises(ValueError, match="line 4"):
        read_lp(["Minimize", " x", "Subject To", row, "End"])


def test_a_bound_on_a_misspelt_name_warns():
    with pytest.warns(UserWarning, match="stok"):
        read_lp(["Minimize", " stock", "Subject To", " stock >= 1", "Bounds", " stok <= 5", "End"])
