"""One shop, written in every supported way, against its cost worked out by hand."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from pyscipopt import Model, exp
from pyscipopt.recipes.nonlinear import set_nonlinear_objective
from scipy.optimize import linprog

from erd3ro.problems.problem import TwoStageProblem

FILES = Path(__file__).parent / "files"
WRITTEN = ["gurobipy.lp", "gurobipy.mps", "pyomo.lp", "pyomo.mps"]
DECISIONS = ["price", "stock[north]", "stock[south]", "open"]
DEMAND = ["demand[north]", "demand[south]"]


def scip_shop():
    m = Model()
    m.hideOutput()
    price, is_open = m.addVar("price", lb=1, ub=20), m.addVar("open", "B")
    move, fee = m.addVar("move", lb=-5, ub=8), m.addVar("fee")
    profit, stocks, lates = 7 - 0.5 * price**2 - 15 * is_open - fee - 0.25 * move, [], []
    for site, inflow, handling in (("north", 1, 0), ("south", -1, 0.5)):
        stock, demand = m.addVar(f"stock[{site}]", ub=100), m.addVar(f"demand[{site}]", lb=30, ub=30)
        sold, late = m.addVar("sold"), m.addVar("late")  # the same names at both sites
        m.addCons(sold + late == demand)
        m.addCons(sold <= stock + inflow * move)
        if site == "north":
            m.addCons(fee >= 0.1 * price * demand - 3)
        profit += (price - handling) * demand - 2 * stock - 9 * late
        stocks.append(stock)
        lates.append(late)
    m.addCons((stocks[0] + stocks[1] <= 150) >= 10)
    m.addCons((lates[0] - lates[1] <= 1000) >= -1000)
    m.addCons(stocks[1] <= 100 * is_open)
    set_nonlinear_objective(m, profit, "maximize")
    return m


def second_stage(problem, z, y):
    T = problem.T + sum(z[i] * T_i for i, T_i in problem.T_z.items())
    h = problem.h + problem.h_z @ z + sum(z[i] * z[j] * v for (i, j), v in problem.h_zz.items())
    bounds = np.c_[problem.w_lower, problem.w_upper]
    return linprog(problem.q, A_ub=-problem.W, b_ub=-(T @ y + h), bounds=bounds).fun


def assert_is_the_shop(model):
    problem = TwoStageProblem.from_model(model, DECISIONS, DEMAND, ["price"])
    assert (problem.names, problem.uncertain_names, problem.influence) == (DECISIONS, DEMAND, (0,))
    assert (problem.maximize, problem.offset, problem.c_zz) == (True, -7, {(0, 0): 0.5})
    assert problem.c.tolist() == [0, 2, 2, 15]
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([1, 0, 0, 0], [20, 100, 100, 1])
    assert problem.integer.tolist() == [False, False, False, True]
    allowed = {(10, 0, 0): True, (9, 0, 0): False, (9, 1, 0): False, (75, 75, 1): True, (76, 75, 1): False}
    for rest, expected in allowed.items():
        activity = problem.A @ [5, *rest]
        assert ((problem.A_lower <= activity) & (activity <= problem.A_upper)).all() == expected
    rng, moves = np.random.default_rng(0), np.arange(-5, 9)
    for _ in range(6):
        price, stock, y = rng.integers(1, 20), rng.integers(10, 60, 2), rng.integers(0, 70, 2)
        late = np.maximum(y - stock - np.outer(moves, [1, -1]), 0).sum(axis=1)
        by_hand = min(9 * late + moves / 4) + max(0.1 * price * y[0] - 3, 0) + y[1] / 2 - price * y.sum()
        assert second_stage(problem, np.r_[price, stock, 1], y) == pytest.approx(by_hand)
    assert second_stage(problem, np.array([5, 10, 10, 1]), np.array([2000, 0])) is None  # out of balance


@pytest.mark.parametrize("name", WRITTEN)
def test_files_from_gurobipy_and_pyomo(name):
    assert_is_the_shop(FILES / name)


@pytest.mark.parametrize("name", ["gurobipy.mps", "pyomo.mps"])
def test_scips_reading_of_a_file_agrees(name):
    model = Model()
    model.hideOutput()
    model.readProblem(str(FILES / name))
    assert_is_the_shop(model)


@pytest.mark.parametrize("kind", ["lp", "mps"])
def test_files_from_scip(tmp_path, kind):
    model = Model()
    model.hideOutput()
    model.readProblem(str(FILES / "pyomo.mps"))
    model.writeProblem(str(tmp_path / f"shop.{kind}"), verbose=False)
    assert_is_the_shop(str(tmp_path / f"shop.{kind}"))


def test_a_scip_model_is_left_as_it_was_and_may_be_solved(tmp_path):
    model = scip_shop()
    model.writeProblem(str(tmp_path / "before.cip"), verbose=False)
    assert_is_the_shop(model)
    model.writeProblem(str(tmp_path / "after.cip"), verbose=False)
    assert (tmp_path / "before.cip").read_text() == (tmp_path / "after.cip").read_text()
    model.optimize()
    assert_is_the_shop(model)
    assert model.getStatus() == "optimal"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", WRITTEN[:2])
def test_files_saved_on_windows_and_compressed(tmp_path, name, encoding):
    path = tmp_path / f"{name.upper()}.gz"
    path.write_bytes(gzip.compress((FILES / name).read_text().replace("\n", "\r\n").encode(encoding)))
    assert_is_the_shop(path)


@pytest.mark.filterwarnings("ignore:Only the first")
@pytest.mark.parametrize("name", WRITTEN)
def test_damaged_files_raise_only_value_errors(tmp_path, name):
    text, path, rng = (FILES / name).read_text(), tmp_path / name, np.random.default_rng(0)
    for cut in range(0, len(text) - 8, 41):
        path.write_text(text[:cut])
        with pytest.raises(ValueError, match=name):
            TwoStageProblem.from_model(path, DECISIONS, DEMAND)
    refused = 0
    for at in rng.integers(len(text), size=150):
        path.write_text(text[:at] + rng.choice([*"[]*^:=-\n\0", " nan ", " 1e999 "]) + text[at + 3 :])
        try:
            TwoStageProblem.from_model(path, DECISIONS, DEMAND)
        except ValueError:
            refused += 1
    assert refused > 75


def small_model():
    m = Model()
    z, y, w = m.addVar("z", ub=9), m.addVar("y"), m.addVar("w", obj=1)
    m.addCons(w >= y - z, name="shortage")
    return m, z, y, w


def test_lost_sales_need_a_product_of_two_decisions():
    m = Model()
    price, stock, demand, revenue = (m.addVar(name) for name in ("price", "stock", "demand", "revenue"))
    m.addCons(revenue <= price * stock)
    m.addCons(revenue <= price * demand)
    m.addCons(demand == 50)  # a placeholder
    m.setObjective(revenue - 2 * stock + 1, "maximize")
    problem = TwoStageProblem.from_model(m, [price, stock], "demand", "price")
    assert (problem.c.tolist(), problem.offset) == ([0, 2], -1)
    assert [second_stage(problem, np.array([3, 10]), [y]) for y in (4, 70)] == pytest.approx([-12, -30])


@pytest.mark.parametrize(
    ("constraint", "cause"),
    [
        (lambda z, y, w: w * z <= 1, "multiplies a recourse variable"),
        (lambda z, y, w: w * y <= 1, "multiplies a recourse variable"),
        (lambda z, y, w: w**2 <= 1, "multiplies a recourse variable"),
        (lambda z, y, w: y * y <= w, "two uncertain variables"),
        (lambda z, y, w: z * z * y <= w, "higher power"),
        (lambda z, y, w: exp(z) <= w, "nonlinear function"),
    ],
)
def test_constraints_outside_the_class_are_named(constraint, cause):
    m, *variables = small_model()
    m.addCons(constraint(*variables), name="culprit")
    with pytest.raises(ValueError, match=f"'culprit'.*{cause}"):
        TwoStageProblem.from_model(m, ["z"], ["y"])


def test_integer_recourse_and_special_constraints_are_named():
    m, z, _, w = small_model()
    m.chgVarType(w, "I")
    with pytest.raises(ValueError, match="'w' in constraint 'shortage' is an integer recourse"):
        TwoStageProblem.from_model(m, ["z"], ["y"])
    m.addConsSOS1([z, w], name="either")
    with pytest.raises(ValueError, match="'either' is of the kind 'SOS1'"):
        TwoStageProblem.from_model(m, ["z"], ["y"])


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ((["prise"], DEMAND), "no such variable; the nearest are: price"),
        ((["price", "price"], DEMAND), "twice"),
        ((DECISIONS, ["price"]), "in both"),
        ((DECISIONS, []), "at least one"),
        ((DECISIONS, DEMAND, ["fee"]), "'fee', which is not in first_stage"),
        ((DECISIONS, ["sold"]), "fits several variables"),
        ((DECISIONS, set(DEMAND)), "in the order of your data"),
    ],
)
def test_bad_names(names, message):
    with pytest.raises((ValueError, TypeError), match=message):
        TwoStageProblem.from_model(scip_shop(), *names)


def test_a_name_that_pyomo_stripped_of_its_accents_is_found(tmp_path):
    (tmp_path / "shop.lp").write_text((FILES / "pyomo.lp").read_text().replace("north", "K_ln"))
    demand = ["demand[Köln]", "demand[south]"]
    assert (
        TwoStageProblem.from_model(tmp_path / "shop.lp", ["price", "open"], demand).uncertain_names == demand
    )


def test_what_is_not_a_model(tmp_path):
    with pytest.raises(TypeError, match="LP or MPS file"):
        TwoStageProblem.from_model({}, ["z"], ["y"])
    with pytest.raises(ValueError, match="ends in .lp or .mps"):
        TwoStageProblem.from_model("shop.nl", ["z"], ["y"])
    with pytest.raises(FileNotFoundError):
        TwoStageProblem.from_model(tmp_path / "shop.lp", ["z"], ["y"])
