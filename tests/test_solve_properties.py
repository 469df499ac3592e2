"""What must hold on any instance."""

import itertools

import numpy as np
import pytest
from brute_force import market, shipment, true_cost
from scipy.optimize import linprog
from sklearn.linear_model import LinearRegression

import erd3ro as er
from erd3ro.engine.recourse import bases
from erd3ro.solve import solve_radii

X0 = [1.0]
CASES = 20
RISKS = [er.MeanCVaR(*pair) for pair in itertools.product([0, 0.5, 5], [0.3, 0.9, 0.999])]
SUPPORTS = [None, (40, np.inf), (20, 90)]
REGRESSORS = [LinearRegression(), er.KernelRegression(3)]


def drawn(**choices):
    """Run a test for each seed, with one of the choices for each other argument, the same in every run."""
    rng = np.random.default_rng(0)
    cases = [(seed, *(c[rng.integers(len(c))] for c in choices.values())) for seed in range(CASES)]
    return pytest.mark.parametrize(["seed", *choices], cases, ids=range(CASES))


@drawn(risk=RISKS, support=SUPPORTS, regressor=REGRESSORS)
def test_the_cost_never_falls_as_the_radius_grows(seed, risk, support, regressor):
    transport, history = market(seed)
    problem, model = shipment(transport), er.ResidualModel(regressor, support).fit(*history)
    radii = [0, 0.5, 3, 30]
    alone = [er.solve(problem, model, X0, radius=radius, risk=risk) for radius in radii]
    assert all(small.bound <= large.cost + 1e-9 for small, large in zip(alone, alone[1:], strict=False))
    together = solve_radii(problem, model, X0, radii[::-1], risk=risk)[::-1]
    assert {solution.status for solution in alone + together} == {"optimal"}
    assert [s.cost for s in together] == pytest.approx([s.cost for s in alone], rel=2e-6, abs=1e-9)


@drawn(risk=RISKS, support=SUPPORTS, regressor=REGRESSORS)
def test_the_order_of_the_rows_does_not_matter(seed, risk, support, regressor):
    transport, history = market(seed)
    first, second = (
        er.solve(
            shipment(transport),
            er.ResidualModel(regressor, support).fit(*(t[rows] for t in history)),
            X0,
            radius=2,
            risk=risk,
        )
        for rows in (np.arange(12), np.random.default_rng(seed).permutation(12))
    )
    assert first.cost == pytest.approx(second.cost, rel=2e-6, abs=1e-9)


@drawn(
    money_power=range(-4, 6),
    amount_power=range(-5, 8),
    method=["lifted", "lost sales", "extensive", "benders"],
)
def test_units_do_not_matter(seed, money_power, amount_power, method):
    transport, (X, Z, Y) = market(seed, n=6)

    def cost(money, amount):
        bounds, options = (0, 10 * money), {"radius": 2 * amount, "risk": er.MeanCVaR()}
        if method == "lost sales":
            problem = er.pricing_newsvendor(money, bounds, sites=2)
        else:
            problem, options["method"] = (
                er.shipment_pricing(transport * money, money, 4 * money, bounds),
                method,
            )
        solution = er.solve(
            problem, er.ResidualModel().fit(X * money, Z * money, Y * amount), [money], **options
        )
        assert solution.status == "optimal"
        return solution.cost / money / amount

    assert cost(10.0**money_power, 10.0**amount_power) == pytest.approx(cost(1, 1), rel=2e-6)


@drawn(risk=RISKS, tol=[0.3, 1e-3, 1e-7], step=list(itertools.product([-1, -0.1, 0, 0.1, 1], repeat=3)))
def test_no_bound_along_the_way_exceeds_a_feasible_cost(seed, risk, tol, step):
    transport, history = market(seed, n=5)
    problem, model = shipment(transport), er.ResidualModel().fit(*history)
    solution = er.solve(problem, model, X0, radius=1, risk=risk, tol=tol)
    rival = (solution.z * (1 + tol**0.5 * np.array(step))).clip(problem.lower, problem.upper)
    lower = solution.history["lower"]
    assert lower.max() <= true_cost(problem, model, X0, rival, 1, risk) + 1e-9 * abs(solution.cost)
    assert lower.iloc[-1] == solution.bound and solution.history["upper"].iloc[-1] == solution.cost


@drawn(risk=RISKS, support=SUPPORTS, radius=[0, 2, 60])
def test_the_worst_case_lies_in_the_ball_and_costs_what_was_promised(seed, risk, support, radius):
    transport, history = market(seed, n=6)
    problem, model = shipment(transport), er.ResidualModel(support=support).fit(*history)
    solution = er.solve(problem, model, X0, radius=radius, risk=risk)
    worst = er.worst_case(problem, model, X0, solution.z, radius=radius, risk=risk, tol=1e-5)
    centre, count = model.scenarios(X0, solution.z[:1]), len(worst.weights)
    marginals = np.r_[np.kron(np.eye(count), np.ones(6)), np.kron(np.ones(count), np.eye(6))]
    distances = abs(worst.atoms[:, None] - centre).sum(axis=2)
    moved = linprog(distances.ravel(), A_eq=marginals * 1e4, b_eq=np.r_[worst.weights, [1 / 6] * 6] * 1e4).fun
    assert moved <= radius * (1 + 1e-6) + 1e-9
    assert worst.weights.min() > 0 and worst.weights.sum() == pytest.approx(1)
    assert support is None or support[0] <= worst.atoms.min() and worst.atoms.max() <= support[1]
    assert worst.supremum == pytest.approx(solution.cost, rel=1e-9, abs=1e-9)
    cost = er.evaluate(problem, solution.z, worst.atoms, risk, worst.weights)
    assert cost == worst.cost == pytest.approx(solution.cost, rel=1.01e-5, abs=1e-8)


@pytest.mark.parametrize("seed", range(90, 110))
def test_no_earlier_call_changes_a_digit_of_a_score(seed):
    transport, (X, Z, Y) = market(seed, n=6)
    problem, z = shipment(transport), [5, 20, 20]
    first = er.scenario_costs(problem, z, Y)
    er.scenario_costs(problem, z, 3 * Y)
    assert (er.scenario_costs(problem, z, Y) == first).all()


@drawn(factor=[1e4, 1e8, 1e12, -1e12])
def test_a_far_scenario_changes_no_other_scenarios_cost(seed, factor):
    transport, (_, _, Y) = market(seed, n=6)
    beside = er.scenario_costs(shipment(transport), [5, 20, 20], np.vstack([Y, factor * Y[0]]))
    assert beside[:-1] == pytest.approx(er.scenario_costs(shipment(transport), [5, 20, 20], Y), rel=1e-9)


@drawn(size=range(1, 13), risk=RISKS, equal=[False, True])
def test_cvar_is_the_least_value_of_its_threshold_formula(seed, size, risk, equal):
    costs, counts = np.random.default_rng(seed).integers([-5, 0], [6, 4], (size, 2)).astype(float).T
    counts = np.ones(len(costs)) if equal or not counts.any() else counts
    mass = counts / counts.sum()
    cvar = min(t + mass @ np.maximum(costs - t, 0) / (1 - risk.level) for t in costs)
    assert risk(costs, mass) == pytest.approx(mass @ costs + risk.weight * cvar, abs=1e-9)


def test_the_gap_closes_on_many_instances_whose_optimum_is_a_kink():
    for seed in range(60):
        transport, history = market(seed, n=30)
        model = er.ResidualModel(support=(45, np.inf)).fit(*history)
        assert er.solve(shipment(transport), model, X0, risk=er.MeanCVaR(5), tol=1e-9).status == "optimal"


@pytest.mark.parametrize("most", [0, 3])
def test_a_full_or_absent_pool_of_bases_changes_no_answer(monkeypatch, most):
    transport, history = market(0, n=60, sites=5)
    model = er.ResidualModel().fit(*history)
    expected = er.solve(shipment(transport), model, X0, radius=1).cost
    monkeypatch.setattr(bases, "MOST_BASES", most)
    assert er.solve(shipment(transport), model, X0, radius=1).cost == pytest.approx(expected, rel=2e-6)
