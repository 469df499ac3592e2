"""Record what a release offers, and what its users store. Run it in the root of that release's checkout:

    PYTHONPATH=. python write.py FOLDER

The files beside this script are those of 0.1.0. They are never written again: a later release adds its own.
"""

import gzip
import inspect
import json
import pickle
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.optimize import LinearConstraint
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import erd3ro_core as er
from erd3ro_core import cli

RISK = er.MeanCVaR(1, 0.8)
STUDY = "--only figure1 --workers 1 -p replications 2 -p sizes [100] -p subset 2"


def arguments(function):
    return [
        [p.name, p.kind.name, p.default is p.empty] for p in inspect.signature(function).parameters.values()
    ]


def interface():
    things = {name: getattr(er, name) for name in er.__all__}
    members = {
        f"{name}.{member}": getattr(thing, member)
        for name, thing in things.items()
        for member in vars(thing)
        if member[0] != "_" and not member.endswith("_request") and callable(getattr(thing, member))
    }
    del things["Plan"], things["Solution"]  # users are given these, and never make one
    flags = {}
    for command in "plan", "reproduce", "notebooks":
        text = subprocess.check_output([sys.executable, "-m", "erd3ro_core", command, "--help"], text=True)
        flags[command] = sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*(?<!-)", text)))
    parameters, code = {}, [page.read_text() for page in Path("docs").glob("*.md")]
    for path in sorted(Path("notebooks").glob("*.ipynb")):
        for cell in json.loads(path.read_text())["cells"]:
            code += ["".join(cell["source"])] if cell["cell_type"] == "code" else []
            if "parameters" in cell["metadata"].get("tags", []):
                parameters[path.name] = re.findall(r"^(\w+) =", code[-1], re.M)
    imported = sorted({path for text in code for path in imports(text, "\n".join(code))})
    members |= {path: thing for path in imported if callable(thing := pkgutil.resolve_name(path))}
    return {
        "names": er.__all__,
        "arguments": {name: arguments(thing) for name, thing in (things | members).items()},
        "flags": flags,
        "parameters": parameters,
        "imports": imported,
    }


def imports(text, everything):
    """Each imported name as `module:name`, and what is taken from it if it is a module itself."""
    for module, names in re.findall(r"^from (erd3ro_core\S*) import (.+)", text, re.M):
        for name in names.split(", "):
            yield f"{module}:{name}"
            found = getattr(__import__(module, fromlist=[name]), name)
            if inspect.ismodule(found):
                used = re.findall(rf"\b{name}\.(\w+)", everything)
                yield from (f"{module}.{name}:{part}" for part in used if hasattr(found, part))


def attributes(thing):
    """The public attributes that hold plain data, as the release gave them."""
    plain = (int, float, str, list, tuple, dict, np.ndarray, pd.Series, pd.DataFrame, sp.sparray)
    found = {name: getattr(thing, name) for name in dir(thing) if name[0] != "_"}
    return {name: value for name, value in found.items() if isinstance(value, plain)}


def objects():
    rng = np.random.default_rng(0)
    sales = pd.DataFrame({"heat": rng.uniform(10, 30, 40), "price": rng.uniform(2, 9, 40)}).round(2)
    sales["demand"] = (140 + 2 * sales.heat - 15 * sales.price + rng.normal(0, 8, 40)).round()
    X, Z, Y, x = sales[["heat"]], sales[["price"]], sales[["demand"]], {"heat": 20}
    shop = er.pricing_newsvendor(2, (2, 9))
    by_matrices = er.TwoStageProblem(
        c=[0, 2], q=[-1], W=sp.csr_array([[-1.0], [-1.0]]), T=[[0], [0]], h=[0, 0],
        T_z={"price": [[0], [-1]]}, h_zz={("price", "stock"): [-1, 0]}, c_zz={(0, 0): 0.1}, offset=3,
        bounds=([2, 0], [9, 200]), constraints=LinearConstraint([[1, 1]], ub=90), integrality=[0, 1],
        influence=["price"], names=["price", "stock"], uncertain_names=["demand"], maximize=True,
    )  # fmt: skip
    shipping = er.shipment_pricing([[0.5], [1.0]], early_cost=1, late_cost=6, price_bounds=(2, 9))
    forest = RandomForestRegressor(3, max_depth=3, random_state=0)
    cases = {
        "default": (shop, er.ResidualModel()),
        "matrices": (by_matrices, er.ResidualModel(residuals="jackknife")),
        "fixed": (shop.fixed({"price": 6}), er.ResidualModel(KNeighborsRegressor(4))),
        "shipping": (shipping, er.ResidualModel(er.KernelRegression(4), support=(0, None))),
        "forest": (shop, er.ResidualModel(forest, residuals="jackknife", folds=3)),
        "scaled": (
            shop,
            er.ResidualModel(make_pipeline(StandardScaler(), Ridge()), scale=LinearRegression()),
        ),
        "own price": (shop, er.ResidualModel(er.OwnPrice(LinearRegression()))),
        "network": (shop, er.ResidualModel(er.ReluNetwork(hidden=(3,), max_iter=50, random_state=0))),
    }
    solved = {}
    for name, (problem, model) in cases.items():
        solution = er.solve(problem, model.fit(X, Z, Y), x, radius=1, risk=RISK)
        solved[name] = (problem, model, solution, model.scenarios(x, [5]))
    _, model, solution, _ = solved["default"]
    worst = er.worst_case(shop, model, x, solution.z, radius=1, risk=RISK)
    tuning = er.tune_radius(shop, model, x, radii=[0, 1], subset=4)
    plan = er.plan(
        sales,
        price="price",
        demand="demand",
        covariates="heat",
        at=x,
        unit_cost=2,
        regressor="linear",
        radius=1,
    )
    things = [RISK, worst, tuning, plan, *(thing for case in solved.values() for thing in case[:3])]
    return {
        "x": x,
        "risk": RISK,
        "solved": solved,
        "worst": worst,
        "tuning": tuning,
        "plan": plan,
        "backtest": plan.backtest(),
        "attributes": [(thing, attributes(thing)) for thing in things],
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in interface().items())
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "objects.pickle.gz").write_bytes(gzip.compress(pickle.dumps(objects()), mtime=0))
    assert cli.main(["reproduce", "--out", str(folder / "run"), *STUDY.split()]) == 0
    for bulky in "figure1.png", "figure1.pdf", "notebooks/05_figure1.ipynb":
        (folder / "run" / bulky).unlink()
