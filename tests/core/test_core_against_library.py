"""The core is a second opinion on the library: they share no model builder, and reach the same optimum."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from sklearn.linear_model import LinearRegression

import erd3ro as er
from erd3ro.paper.case_study import CaseStudy
from erd3ro_core import benders, extensive, residuals, shipment
from erd3ro_core.two_stage import TwoStage

TOL = 1e-4
METHODS = {
    "extensive": extensive.solve,
    "multi-cut": benders.solve,
    "single-cut": lambda *question, **options: benders.solve(*question, **options, single_cut=True),
}
REGRESSORS = [LinearRegression(), er.KernelRegression(1.5), er.ReluNetwork((3, 2), max_iter=30)]


def random_problem(rng, prices):
    """Of the paper's class, with two outcomes and three decisions. A dear slack completes each row."""
    rows, columns, decisions = 3, 2, 3
    return TwoStage(
        c=rng.normal(size=decisions),
        lower=rng.uniform(-1, 1, decisions),
        upper=rng.uniform(3, 5, decisions),
        q=np.r_[rng.uniform(0, 2, columns), rng.uniform(3, 6, rows)],
        W=np.c_[rng.normal(size=(rows, columns)), np.eye(rows)],
        nonnegative=np.ones(columns + rows, dtype=bool),
        T_0=rng.normal(size=(rows, 2)),
        T_z=rng.normal(0, 0.5, (rows, 2, decisions)) * (np.arange(decisions) < prices),
        h_0=rng.normal(size=rows),
        h_z=rng.normal(size=(rows, decisions)),
        A=-np.ones((1, decisions)),
        b=np.array([-7.0]),
    )


def in_the_library(problem, prices):
    arrays = {name: getattr(problem, name) for name in ("c", "q", "W", "h_z")}
    return er.TwoStageProblem(
        **arrays,
        T=problem.T_0,
        T_z={i: problem.T_z[..., i] for i in range(prices)},
        h=problem.h_0,
        bounds=(problem.lower, problem.upper),
        constraints=LinearConstraint(problem.A, problem.b, np.inf),
        recourse_bounds=(0, np.inf),
        influence=range(prices),
    )


def assert_same_optimum(result, problem, model, x, **question):
    solution = er.solve(problem, model, x, **question)
    at_the_cores_z = er.worst_case(problem, model, x, result.z, **question).cost
    assert (result.status, solution.status) == ("optimal", "optimal")
    assert result.cost == pytest.approx(at_the_cores_z, rel=1e-6)
    assert result.cost == pytest.approx(solution.cost, rel=2 * TOL)
    assert result.bound <= solution.cost + 0.1 * TOL * abs(solution.cost)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(12))
def test_random_instances_of_the_papers_class(seed, method):
    rng, regressor = np.random.default_rng(seed), REGRESSORS[seed % 3]
    prices = 1 if isinstance(regressor, er.KernelRegression) else 1 + seed % 2
    problem = random_problem(rng, prices)
    X, Z = rng.normal(size=(15, 1)), rng.uniform(0, 4, (15, prices))
    Y = 5 + X + np.sin(Z) @ rng.normal(0, 2, (prices, 2)) + rng.normal(size=(15, 2))
    question = {"radius": rng.choice([0, 0.3, 2]), "risk": er.MeanCVaR(rng.choice([0, 2]), 0.8)}

    result = METHODS[method](problem, residuals.fit(regressor, X, Z, Y), [0.2], **question, tol=TOL)
    model = er.ResidualModel(regressor).fit(X, Z, Y)
    assert_same_optimum(result, in_the_library(problem, prices), model, [0.2], **question)


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("regressor", [LinearRegression(), er.KernelRegression(40), er.ReluNetwork(4)])
def test_the_case_study_with_its_costs_in_millions(regressor, method, solver):
    world = CaseStudy.draw(1, warehouses=1, sites=2)
    history, x, question = world.history(9, 1), [6, 6, 6], {"radius": 10, "risk": er.MeanCVaR(5, 0.9)}

    fit = residuals.fit(regressor, *history)
    result = METHODS[method](shipment.problem(world.transport_cost), fit, x, **question, solver=solver)
    assert_same_optimum(result, world.problem(), er.ResidualModel(regressor).fit(*history), x, **question)
