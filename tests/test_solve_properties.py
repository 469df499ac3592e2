"""What must hold on any instance."""

import numpy as np
import pytest
from brute_force import market, shipment, true_cost
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from sklearn.linear_model import LinearRegression

import erd3ro as er
from erd3ro.engine.recourse import bases
from erd3ro.solve import solve_radii

X0 = [1.0]
seeded = settings(max_examples=20, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 10**6)
risks = st.builds(er.MeanCVaR, st.sampled_from([0, 0.5, 5]), st.sampled_from([0.3, 0.9, 0.999]))
supports = st.sampled_from([None, (40, np.inf), (20, 90)])
regressors = st.sampled_from([LinearRegression(), er.KernelRegression(3)])


@seeded
@given(seeds, risks, supports, regressors)
def test_the_cost_never_falls_as_the_radius_grows(seed, risk, support, regressor):
    transport, history = market(seed)
    problem, model = shipment(transport), er.ResidualModel(regressor, support).fit(*history)
    radii = [0, 0.5, 3, 30]
    alone = [er.solve(problem, model, X0, radius=radius, risk=risk) for radius in radii]
    assert all(small.bound <= large.cost + 1e-9 for small, large in zip(alone, alone[1:], strict=False))
    together = solve_radii(problem, model, X0, radii[::-1], risk=risk)[::-1]
    assert {solution.status for solution in alone + together} == {"optimal"}
    assert [s.cost for s in together] == pytest.approx([s.cost for s in alone], rel=2e-6, abs=1e-9)


@seeded
@given(seeds, risks, supports, regressors)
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


@seeded
@given(
    seeds,
    st.integers(-4, 5),
    st.integers(-5, 7),
    st.sampled_from(["lifted", "lost sales", "extensive", "benders"]),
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


@seeded
@given(seeds, risks, st.sampled_from([0.3, 1e-3, 1e-7]), st.tuples(*[st.floats(-1, 1)] * 3))
def test_no_bound_along_the_way_exceeds_a_feasible_cost(seed, risk, tol, step):
    transport, history = market(seed, n=5)
    problem, model = shipment(transport), er.ResidualModel().fit(*history)
    solution = er.solve(problem, model, X0, radius=1, risk=risk, tol=tol)
    rival = (solution.z * (1 + tol**0.5 * np.array(step))).clip(problem.lower, problem.upper)
    lower = solution.history["lower"]
    assert lower.max() <= true_cost(problem, model, X0, rival, 1, risk) + 1e-9 * abs(solution.cost)
    assert lower.iloc[-1] == solution.bound and solution.history["upper"].iloc[-1] == solution.cost


@seeded
@given(seeds, risks, supports, st.sampled_from([0, 2, 60]))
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


@seeded
@given(
    st.lists(st.tuples(st.integers(-5, 5), st.integers(0, 3)), min_size=1, max_size=12), risks, st.booleans()
)
def test_cvar_is_the_least_value_of_its_threshold_formula(outcomes, risk, equal):
    costs, counts = np.array(outcomes, dtype=float).T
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
