"""Live models, families of variables, the names that a problem keeps, and what a file can leave out."""

import gzip
import re
import tracemalloc
from pathlib import Path

import gurobipy as gp
import numpy as np
import pandas as pd
import pulp
import pytest
from pyscipopt import Model
from test_from_model import assert_is_the_shop
from writers import pulp_variable

import erd3ro as er
from erd3ro.problems.importing import files

FILES = Path(__file__).parent / "files"
SITES = ["south", "New York"]
SHOP = "Minimize\n 4 stock + 9 rush\nSubject To\n serve: stock + rush - demand >= 0\nEnd\n"
from_model = er.TwoStageProblem.from_model


@pytest.fixture
def env():
    with gp.Env(params={"OutputFlag": 0}) as quiet:
        yield quiet


@pytest.fixture
def read(tmp_path):
    def read(text, first_stage="stock", uncertain="demand", kind="lp", **told):
        (path := tmp_path / f"shop.{kind}").write_bytes(text if isinstance(text, bytes) else text.encode())
        return from_model(path, first_stage, uncertain, **told)

    return read


def cost(problem):
    """262.5 for each site of the shop."""
    demand = np.repeat([[40.0], [50], [60], [70]], len(problem.uncertain_names), axis=1)
    return pytest.approx(er.solve(problem, er.ResidualModel().fit(None, None, demand)).objective)


def gurobi_shop(env, named=True):
    m = gp.Model(env=env)
    stock, rush, demand = (m.addVars(SITES, name=name * named) for name in ("stock", "rush", "demand"))
    m.addConstrs((stock[s] + rush[s] >= demand[s] for s in SITES), name="serve")
    m.setObjective(4 * stock.sum() + 9 * rush.sum())
    return m, stock, demand


def test_a_gurobipy_model_with_products_and_ranges(env):
    assert_is_the_shop(gp.read(str(FILES / "gurobipy.mps"), env))


def test_a_gurobipy_family_by_any_handle(env):
    m, stock, demand = gurobi_shop(env)
    for given in "stock", [stock], stock, gp.MVar.fromlist(list(stock.values())), pd.Series(stock, name="s"):
        problem = from_model(m, given, demand, given)
        assert (problem.names, problem.influence) == (["stock[south]", "stock[New York]"], (0, 1))
    assert problem.recourse_names == ["rush[south]", "rush[New York]"]
    assert problem.row_names == ["serve[south]", "serve[New York]"]
    assert cost(from_model(*gurobi_shop(env, named=False))) == 525


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m, x, y: m.addSOS(1, [x, y]), "SOS constraints"),
        (lambda m, x, y: m.addGenConstrAbs(x, y), "general constraints"),
        (lambda m, x, y: m.setPWLObj(x, [0, 1, 2], [0, 1, 3]), "piecewise-linear"),
        (lambda m, x, y: m.setObjectiveN(x + y, 1), "several objectives"),
        (lambda m, x, y: m.addVar(1, 2, vtype="S", name="lot"), "'lot' is semi-continuous"),
        (lambda m, x, y: m.addConstr(x**3 <= 27, "cube"), "nonlinear constraints .*'cube'"),
        (lambda m, x, y: m.setObjective(x**3 + y), "nonlinear objective"),
        (lambda m, x, y: m.setObjectiveN(x + y, 0, weight=0), "weight 0"),
        (lambda m, x, y: m.setAttr("NumScenarios", 2), "several scenarios"),
        (lambda m, x, y: m.dispose(), "Build it again"),
    ],
)
def test_what_a_gurobipy_model_may_not_hold(env, edit, message):
    m, stock, _ = gurobi_shop(env)
    edit(m, *stock.values())
    with pytest.raises(ValueError, match=message):
        from_model(m, "stock", "demand")


@pytest.mark.parametrize(("weight", "sense"), [(-1, 1), (-2, -1), (3, 1), (0.5, -1)])
def test_a_gurobipy_objectives_weight_sets_the_sense(env, weight, sense):
    m = gp.Model(env=env)
    stock, rush, demand = m.addVar(ub=20, name="stock"), m.addVar(ub=20), m.addVar(10, 10, name="demand")
    m.addConstr(stock + rush >= demand)
    m.setObjectiveN(7 - 4 * stock - 9 * rush, 0, weight=weight)
    m.ModelSense = sense
    m.optimize()
    solution = er.solve(from_model(m, stock, demand), er.ResidualModel().fit(None, None, [[10.0], [10]]))
    assert (solution.z[0], solution.objective) == pytest.approx((stock.X, m.ObjVal))


@pytest.mark.parametrize("kind", ["lp", "mps"])
def test_what_a_tool_wrote_apart_or_left_out_is_refused(env, tmp_path, kind):
    path = tmp_path / f"shop.{kind}"
    for edit, message in (
        (lambda m, x: m.addConstr(x**3 <= 27), "nonlinear|NLCONS"),
        (lambda m, x: m.setObjective(x**3), "nonlinear|NLOBJ"),
        (lambda m, x: m.setObjectiveN(x + 0, 0, weight=-1), "weighted"),
    ):
        m = gp.Model(env=env)
        m.addConstr((stock := m.addVar(name="stock", vtype="I")) >= m.addVar(name="demand"))
        edit(m, stock)
        m.write(str(path))
        with pytest.raises(ValueError, match=message):
            from_model(path, "stock", "demand")
    m = Model()
    m.hideOutput()
    a, b, c = (m.addVar(name, "B") for name in "abc")
    m.addCons(a + m.addVar("rush", obj=1) >= m.addVar("demand"))
    m.addConsOr([a, b], c, name="either")
    m.writeProblem(str(path), verbose=False)
    with pytest.raises(ValueError, match="'either' is of the kind 'or'|2 constraints, but the file has 1"):
        from_model(path, [a, b, c], "demand")


def taken(read, label, names):
    text = f"Minimize\n w + {' + '.join(names.split())}\nSubject To\n w - y >= 0\nEnd\n"
    return " ".join(read(text, label, "y").names)


@pytest.mark.parametrize(
    ("label", "names", "expected"),
    [
        ("x", "x[0] x'[0] x[1] x'[1]", "x[0] x[1]"),
        ("x'", "x[0] x'[0] x[1] x'[1]", "x'[0] x'[1]"),
        ("x", "x' x[0] x[1]", "x[0] x[1]"),
        ("x", "x' x_0 x_1 x'_0 x'_1", "x_0 x_1"),
        ("x", "x x[0] x_0", "x"),
        ("x", "x[0] x[0]_late", "x[0]"),
        ("x", "x(0) x_(0)", "x(0)"),
        ("x'", "x(0) x_(0)", "x_(0)"),
        ("x", "x_(1,_2) x_total", "x_(1,_2)"),
        ("x_2", "x_1 x_3 x_2_1 x_2_3", "x_2_1 x_2_3"),
        ("x", "x.1 x.2", "x.1 x.2"),
        ("x", "x_1.5 x_2", "x_1.5 x_2"),
        ("x", "x_York x_New_York d_York d_New_York", "x_York x_New_York"),
        ("rush order", "rush_order_1 rush_order_2 rush_1", "rush_order_1 rush_order_2"),
    ],
)
def test_the_closest_spelling_wins(read, label, names, expected):
    assert taken(read, label, names) == expected


@pytest.mark.parametrize(
    ("label", "names", "rivals"),
    [
        ("x", "x_1 x_2 x_2_1 x_2_2", "'x_1' and 'x_2_1'"),
        ("x", "x_1 x_2_3 d_2_3", "'x_1' and 'x_2_3'"),
        ("x", "x_a x_b x_late_a x_late_b d_late_a d_late_b", "'x_a' and 'x_late_a'"),
        ("x", "x_a x_2_a d_a", "'x_a' and 'x_2_a'"),
        ("x", "x_1 x__1 d_1", "'x_1' and 'x__1'"),
        ("x", "x_1 x_total", "'x_total' .* 'x_1'"),
        ("x", "x'[0] x''[0]", "x'.* or .*x''"),
        ("x[1,2]", "x(1)(2) x_1_2", r"'x\(1\)\(2\)' or 'x_1_2'"),
    ],
)
def test_a_name_that_could_mean_two_things_is_refused_with_both(read, label, names, rivals):
    with pytest.raises(ValueError, match=rivals):
        taken(read, label, names)


def test_scip_families_keep_their_order_whatever_their_names_and_types():
    m = Model()
    stock = {site: m.addVar("stock", kind, obj=4) for site, kind in zip(SITES, "CI", strict=True)}
    demand = {site: m.addVar(f"demand({site})") for site in SITES}
    for site in SITES:
        m.addCons(stock[site] + m.addVar("rush", obj=9) >= demand[site], "serve")
    problem = from_model(m, stock, "demand")
    assert (problem.names, problem.integer.tolist()) == (["stock", "stock (2)"], [False, True])
    assert (problem.recourse_names, problem.row_names) == (["rush", "rush (2)"], ["serve", "serve (2)"])
    assert cost(problem) == 525
    for wrong in stock["south"] + 1, 3, [None]:
        with pytest.raises(TypeError, match="must list variables or their names"):
            from_model(m, wrong, "demand")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_files_numbered_family_is_counted_in_order(tmp_path):
    m = pulp.LpProblem("shop")
    stock, rush, demand = (
        {i: pulp_variable(m, f"{name}_{i}", 0) for i in range(12)} for name in ("stock", "rush", "demand")
    )
    m += pulp.lpSum(4 * stock[i] + 9 * rush[i] for i in stock)
    for i in stock:
        m += stock[i] + rush[i] >= demand[i]
    m.writeLP(path := tmp_path / "shop.lp")
    for given in "demand", demand:
        assert from_model(path, "stock", given).uncertain_names == [f"demand_{i}" for i in range(12)]
    m += stock[0] + stock[1] == pulp_variable(m, "stock_total")
    m.writeLP(path)
    with pytest.raises(ValueError, match="'stock_total' may or may not be of that family"):
        from_model(path, "stock", "demand")


def test_a_files_order_is_not_trusted_in_silence_and_rows_keep_their_names():
    with pytest.warns(UserWarning, match=r"the order of first use, demand\(south\), demand\(north\)"):
        problem = from_model(FILES / "pyomo.lp", ["price", "stock", "open"], "demand")
    assert problem.constraint_names == ["space", "space (2)", "link"]
    assert {"serve(north) (at least)", "serve(north) (at most)", "tax"} < set(problem.row_names)


def test_a_row_on_one_decision_and_recourse_without_a_cost_keep_their_names(read):
    problem = read(SHOP.replace(">= 0", "- left = 0\n shelf: stock <= 45"))
    assert (problem.constraint_names, problem.recourse_names) == (["shelf"], ["rush", "left"])


def test_the_constant_in_a_scip_quadratic(tmp_path):
    variables = "".join(f" [continuous] <{name}>: obj=1, original bounds=[0,40]\n" for name in "zwy")
    rows = " [linear] <a>: <z> <= 9;\n [nonlinear] <b>: 1 <= 5+<w>+<z>*<y> <= 8;\n"
    rows += " [nonlinear] <c>: -2+<w>+<z>*<y> >= 0;\n"
    head = "STATISTICS\n Problem name : shop\nOBJECTIVE\n Sense : minimize\n"
    (tmp_path / "shop.cip").write_text(f"{head}VARIABLES\n{variables}CONSTRAINTS\n{rows}END\n")
    m = Model()
    m.hideOutput()
    m.readProblem(str(tmp_path / "shop.cip"))
    assert from_model(m, "z", "y").h[:3].tolist() == [-4, -3, 2]


MPS = """NAME
ROWS
 N obj
 G serve
COLUMNS
 stock obj -4 serve 1
 *rush obj -9 serve 1
 demand serve -1
ENDATA"""


def test_the_sense_and_the_constant_can_be_told(read):
    assert cost(read(MPS, kind="mps", maximize=True, constant=300)) == 37.5
    assert cost(read("*SENSE:Maximize\n" + MPS, kind="mps")) == -262.5
    from_pulp_4 = "*SENSE:Maximize\n" + re.sub(r"obj -(\d)", r"obj \1.000000000000e0", MPS)
    assert cost(read(from_pulp_4, kind="mps")) == -262.5
    with pytest.raises(ValueError, match="states the opposite"):
        read(SHOP, maximize=True)
    for told in {"maximize": "max"}, {"constant": "7"}, {"constant": np.nan}:
        with pytest.raises(ValueError, match=f"{next(iter(told))} is .* Give"):
            read(SHOP, **told)


def test_only_the_first_set_of_an_mps_file_counts(read):
    sets = "RHS\n a serve 1.0D+1\n b serve 30\nBOUNDS\n UP a stock 5\n UP b stock 6\nENDATA"
    with pytest.warns(UserWarning, match="Only the first"):
        problem = read(MPS.replace("ENDATA", sets), kind="mps")
    assert (problem.h.tolist(), problem.upper.tolist()) == ([10], [5])
    assert read(MPS.replace("ENDATA", " BOUNDS\n BV stock 1\n ENDATA"), kind="mps").integer.all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (SHOP.replace("rush", "rush-order"), 262.5),
        (SHOP.replace("rush", "rush(a-b)").replace("serve", "serve-all"), 262.5),
        (SHOP.replace("stock + rush - demand >= 0", "stock+rush-demand>=0"), 262.5),
        (SHOP.replace("serve: stock + rush", "end + stock").replace("rush", "end"), 262.5),
        (SHOP.replace("End", " \\ not now… stock <= 30\nEnd").encode("cp1252"), 262.5),
        (SHOP.replace("End", " \\ not now\u2028\f stock <= 30\nEnd"), 262.5),
        (SHOP.replace("\n", "\r"), 262.5),
        (SHOP.replace("9 rush", "9 K\u00f6ln").replace("rush", "Ko\u0308ln"), 262.5),
        (SHOP.replace("rush", "Paris–Lyon"), 262.5),
        (SHOP.replace("rush", "share_1/2"), 262.5),
        (SHOP.replace("rush", f"rush[{'a' * 300}]"), 262.5),
        (SHOP.replace("4 stock + 9", "[ 0 stock^2 ]/2+4 stock+9"), 262.5),
        (SHOP.replace("End", "  Bounds\n inf >= stock >= 65\n End"), 271.25),
        (SHOP.replace("Subject", "\\* constant term = -1.5e+2 *\\\nSubject"), 112.5),
    ],
)
def test_spellings_of_one_shop(read, text, expected):
    assert cost(read(text)) == expected


GUROBI = "\\ LP format - for model browsing.\n"


@pytest.mark.filterwarnings("ignore:.*read as an expression")
@pytest.mark.parametrize("start", [GUROBI, "\\* Source Pyomo model name=shop *\\\n"])
@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("stock + rush - demand >= 0", "stock+rush-demand>=0", 262.5),
        ("stock + rush", "stock+ rush", 262.5),
        (": stock + rush - demand", ":- demand + stock + rush +[ 0 stock ^2 ]", 262.5),
        ("End", " least: stock-rush >= 65\n most: stock-rush <= 99\nEnd", 275.625),
        ("End", "Bounds\n stock>=65\nEnd", 271.25),
        ("4 stock + 9", "[ 0 stock^2 ]/2+4 stock + 9", 262.5),
    ],
)
def test_an_expression_edited_into_a_tools_file(read, start, old, new, expected):
    assert cost(read(start + SHOP.replace(old, new))) == expected


def test_a_tools_variable_may_end_in_a_sign(read):
    assert read(GUROBI + SHOP.replace("- demand", "- rush+ - demand")).recourse_names == ["rush", "rush+"]


def test_a_repeated_mps_entry_is_added_up(read):
    with pytest.warns(UserWarning, match="'stock' is in 'obj' twice"):
        problem = read(MPS.replace(" *rush", " stock obj -1\n *rush"), kind="mps")
    assert problem.c.tolist() == [-5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GUROBI + SHOP.replace(" rush", " rush + stock-rush"), "line 3: 'stock-rush' may be one name"),
        (GUROBI + SHOP.replace("+ rush", "+ 2024"), "line 5: a number stands for a variable"),
        (SHOP.replace("rush", "bin").replace("End", "General\nbin\nstock\nEnd"), "line 6: 'bin' may be a"),
        (GUROBI + SHOP.replace("9 rush", "9 rush + 2 rush"), "line 3: two variables are called 'rush'"),
        (SHOP.replace("+ rush", "+ 1e999 + rush"), "'serve' has the coefficient inf"),
    ],
)
def test_what_has_two_readings_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("kind", ["lp", "mps"])
def test_two_variables_that_scip_wrote_under_one_name_are_not_merged(tmp_path, kind):
    def written(second):
        m = Model()
        m.hideOutput()
        m.addVar("unused")
        m.addCons(m.addVar("z") + m.addVar("w", obj=1) >= m.addVar("y"))
        m.addCons(m.addVar(second, obj=2) >= 1)
        m.writeProblem(str(tmp_path / f"shop.{kind}"), verbose=False)
        return tmp_path / f"shop.{kind}"

    assert "w" in from_model(written("v"), "z", "y").recourse_names
    with pytest.raises(ValueError, match="[Nn]ame them apart"):
        from_model(written("w"), "z", "y")


def test_memory_follows_the_nonzeros(read):
    sites = range(200)
    revenue = " + ".join(f"p[{i}] * d[{i}]" for i in sites)
    rows = "".join(f" s[{i}] + r[{i}] - d[{i}] >= 0\n" for i in sites)
    tracemalloc.start()
    try:
        problem = read(f"Maximize\n [ {revenue} ]\nSubject To\n{rows}End\n", ["p", "s"], "d")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert problem.T_z[7].shape == (201, 200) and problem.T_z[7].sum() == -1
    assert peak < 10e6  # dense, T_z alone takes 64 MB


def test_a_file_past_the_limit_is_refused_before_it_is_parsed(read, monkeypatch):
    monkeypatch.setattr(files, "MOST_BYTES", 2_000_000)
    with pytest.raises(ValueError, match="over 2 MB"):
        read(gzip.compress(bytes(files.MOST_BYTES + 1), 1), kind="lp.gz")
