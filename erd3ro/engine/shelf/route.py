"""Solve a shelf: search for a decision, bound it, and check it against the problem as it was given."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from erd3ro.engine.cutting.progress import LEAST_GAP, Progress, TimeUp
from erd3ro.engine.instance.scenario_map import MOST_GRID_POINTS
from erd3ro.engine.recourse.costs import first_stage_cost, recourse_costs
from erd3ro.engine.shelf.branching import Node, Tree
from erd3ro.engine.shelf.demand_curves import Curves, demand_only_helps, read_curves, with_the_best_neighbours
from erd3ro.engine.shelf.products import NoShelf
from erd3ro.engine.shelf.relaxation import Relaxation
from erd3ro.engine.shelf.search import Search
from erd3ro.engine.shelf.state import Shelf
from erd3ro.engine.verification import DIGITS, SAME_PIECE
from erd3ro.learning.forecast import Forecast
from erd3ro.learning.least_squares import ORDINARY
from erd3ro.problems.ball import Ball
from erd3ro.problems.problem import TwoStageProblem
from erd3ro.solution import Solution, Status
from erd3ro_core.risk import MeanCVaR

FEW_PRODUCTS, FEW_NODES = 4, 30  # so few are left to the general routes if so many boxes prove nothing
MOST_REWEIGHTINGS, PATIENCE = 200, 20  # under CVaR: rounds in all, and rounds that may gain little
FEW_REWEIGHTINGS = 4  # for few products, which the general routes can prove
CONVEX_NODES = 12  # boxes in which a convex quadratic gets its chance
LITTLE = 0.05  # of the open gap
SAME_COST = 1e-9  # of the typical cost: the closed form and the second-stage LP agree this closely
NO_PROOF = "The cost is true, and so is any bound, but a better decision may exist."


def read_shelf(
    problem: TwoStageProblem, forecast: Forecast, risk: MeanCVaR, ball: Ball, tol: float, deadline: float
) -> Shelf | None:
    """None unless the problem is two or more products, each with a price that the model sees and a stock."""
    if 2 <= forecast.n_decisions == len(problem.uncertain_names) == len(problem.c) / 2:
        with suppress(NoShelf):
            return Shelf(problem, forecast, risk, ball, tol, deadline)
    return None


def solve_shelf(shelf: Shelf, started: float, has_parts: bool) -> tuple[Solution | None, bool]:
    """The best solution, and whether it is final. If not, another route may still close the gap.

    Branching multiplies the products' choices, so it is left out if the problem `has_parts` to solve apart.
    """
    _search_and_bound(
        shelf, 1 if has_parts or not shelf.exact else FEW_NODES if shelf.count <= FEW_PRODUCTS else np.inf
    )
    solution = _checked(shelf, started)
    return solution, bool(solution and solution.status != "approximate")


def hand_on(shelf: Shelf, progress: Progress) -> None:
    """Start a general route from the shelf's decision and bound."""
    if shelf.z is not None:
        with progress.overtime():
            progress.try_point(np.append(shelf.z, 0))
        progress.searched = shelf.exact and progress.best is not None
        progress.bound = shelf.bound


def with_its_bound(found: Solution, shelf: Shelf, own: Solution | None) -> Solution:
    """Another route's solution, or the shelf's `own` if that is better, with the better of the two bounds."""
    if found.status not in ("time_limit", "approximate"):
        return found
    best = (
        replace(own, status=found.status, seconds=found.seconds) if own and own.cost < found.cost else found
    )
    best = replace(best, bound=min(max(found.bound, shelf.bound), best.cost))
    return (
        replace(best, status="optimal", message="")
        if best.z is not None and best.gap <= shelf.tol and own
        else best
    )


def _search_and_bound(shelf: Shelf, most_nodes: float) -> None:
    search = Search(shelf)
    # Reading a large regressor takes long, and may lead to no proof. So the whole search comes first.
    searched = not (shelf.own_prices or isinstance(shelf.forecast.regressor, ORDINARY))
    with suppress(TimeUp):
        if not search.quickly() or (searched or shelf.risk.weight) and _can_be_listed(shelf):
            return
        if searched:
            search.thoroughly()
            shelf.check_time()
        curves = read_curves(shelf)
        if not (curves or searched):
            search.thoroughly()
        if shelf.risk.weight:
            _reweigh(shelf, search, curves)
        elif curves:
            _branch(shelf, search, curves, most_nodes)


def _branch(shelf: Shelf, search: Search, curves: Curves, most_nodes: float) -> None:
    """A convex quadratic often closes the gap in a few boxes. If not, start again with a tighter one."""
    first = most_nodes if curves.cross is None else min(most_nodes, CONVEX_NODES)
    if Tree(Relaxation(shelf, curves), search).explore(first) and first < most_nodes:
        search.thoroughly(restarts=0)  # the relaxation's own decisions are poor while it is loose
        if demand_only_helps(shelf):  # close where a tight budget drives the prices to their upper bounds
            Tree(Relaxation(shelf, with_the_best_neighbours(shelf, curves)), search).explore(1)
        Tree(Relaxation(shelf, curves, concave=1), search).explore(most_nodes - first)


def _can_be_listed(shelf: Shelf) -> bool:
    """Whether the prices take so few values that the general route tries them all, with a proof."""
    combinations = np.prod([shelf.domain.count(i) for i in shelf.driving], dtype=float)
    return bool(combinations <= MOST_GRID_POINTS) and not (shelf.whole.any() or shelf.is_large)


def _reweigh(shelf: Shelf, search: Search, curves: Curves | None) -> None:
    """CVaR is the largest of some weighted means, so each weighting gives a bound, and a decision in reply.

    The weights move toward those of the decision's own worst scenarios, and the decisions are averaged, by
    the shrinking steps of Frank and Wolfe's method.
    """
    if shelf.z is None:
        return
    mass, products, gaps = shelf.forecast.probabilities, shelf.products, []
    average = reply = shelf.z[products.price], shelf.z[products.stock]
    weights = mass * (1 + shelf.risk.weight)
    for count in range(FEW_REWEIGHTINGS if shelf.count <= FEW_PRODUCTS else MOST_REWEIGHTINGS):
        shelf.check_time()
        step, worst = 2 / (count + 3), shelf.recourse_costs(shelf.demand(reply[0]), reply[1])
        weights = weights + step * (shelf.risk.weights(worst, mass) - weights)
        shelf.reweigh(weights)
        if curves:
            relaxation = Relaxation(shelf, curves)
            coordinator, mixture = Tree(relaxation, search).solve(Node(relaxation.root))
            shelf.record(coordinator.bound)
            if not mixture:
                return
        if curves and curves.exact and mixture:
            search.prices = shelf.nearest(mixture.prices)
        else:
            search.thoroughly(restarts=0)
        if np.isnan((demand := shelf.demand(search.prices)).mean).any():
            return
        reply = demand.price, shelf.stock_for(demand)
        average = average[0] + step * (reply[0] - average[0]), average[1] + step * (reply[1] - average[1])
        shelf.keep(demand, reply[1])
        if not np.isnan((demand := shelf.demand(shelf.nearest(average[0]))).mean).any():
            shelf.keep(demand, average[1])
        gaps.append(shelf.cost - (shelf.bound if curves else 0))
        if shelf.closed or len(gaps) > PATIENCE and gaps[-PATIENCE] - gaps[-1] <= LITTLE * abs(gaps[-1]):
            return


def _checked(shelf: Shelf, started: float) -> Solution | None:
    """The best decision, at the cost that the problem's own second stage gives it under `predict()`.

    None if there is no decision, or if the closed form missed something, such as a bound on the recourse.
    """
    problem, forecast, risk, z = shelf.problem, shelf.forecast, shelf.risk, shelf.z
    if z is None or not shelf.exact:
        return None
    # The decision, and then the decision as it would be printed with more and more digits.
    printed = [[float(f"{value:.{digits}g}") for value in z[shelf.driving]] for digits in DIGITS]
    moments, *as_printed = forecast.moments(np.vstack([z[shelf.driving], printed]))
    costs = recourse_costs(problem, z, forecast.around(moments)[:, shelf.entries.argsort()])
    if not np.isfinite(costs).all():
        return None
    multiplier = (
        (1 + risk.premium) * float(shelf.slopes(z[shelf.products.price]).max()) * (shelf.ball.size > 0)
    )
    cost = risk.first_stage_weight * first_stage_cost(problem, z) + risk(costs, forecast.probabilities)
    cost, money = cost + shelf.ball.size * multiplier, shelf.sizes.money * shelf.count
    if not (abs(cost - shelf.cost) <= SAME_COST * money >= shelf.bound - cost):
        return None
    bound = cost if shelf.bound >= cost - LEAST_GAP * money else shelf.bound
    status: Status = (
        "optimal" if cost - bound <= shelf.tol * abs(cost) else "time_limit" if shelf.late else "approximate"
    )
    seconds, same = time.perf_counter() - started, np.isclose(as_printed, moments, SAME_PIECE).all(axis=1)
    return Solution(
        status,
        z + 0.0,
        cost,
        bound,
        "lifted",
        seconds,
        NO_PROOF if status == "approximate" else "",
        radius=shelf.ball.size,
        multiplier=multiplier,
        _names=problem.names,
        _maximize=problem.maximize,
        _influence=problem.influence,
        _log=[
            *((at - started, min(low, bound), high) for at, low, high in shelf.log[:-1]),
            (seconds, bound, cost),
        ],
        _digits=DIGITS[same.argmax()],
    )
