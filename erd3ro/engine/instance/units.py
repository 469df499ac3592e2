"""The typical size of everything, so that the user's units never matter."""

from dataclasses import dataclass

import numpy as np

from erd3ro.engine.instance.domain import Domain
from erd3ro.engine.instance.lifted_coordinates import DECISION, MULTIPLIER, Space
from erd3ro.engine.instance.scenario_map import Outlook
from erd3ro.engine.recourse.bases import DEAR, ordinary
from erd3ro.engine.recourse.blocks import Recourse


@dataclass(frozen=True, eq=False)
class Units:
    point: np.ndarray
    outcomes: np.ndarray
    moments: np.ndarray
    recourse: np.ndarray
    lifted: np.ndarray
    money: float
    dear: bool  # whether some cost is a penalty that dwarfs the rest, and was left out of `money`


def typical_sizes(
    space: Space,
    outlook: Outlook,
    recourse: Recourse,
    start: np.ndarray,
    moments: np.ndarray,
    money: float = 0,
) -> Units:
    """From a typical point and its moments, and the typical cost if that is known."""
    forecast, driving = outlook.forecast, outlook.driving
    mean, scale, radius = outlook.split(moments)
    sizes = abs(mean) + scale * np.maximum(forecast.residuals.max(axis=0), -forecast.residuals.min(axis=0))
    outcomes = np.where(sizes > 0, sizes, sizes.max() or 1.0)

    known = abs(start)
    known[driving] = np.maximum(known[driving], abs(forecast.observed).mean(axis=0))
    terms = space.term_sizes(outcomes)
    rows, w_units, costs = recourse.units(_row_sizes(space, terms, known))
    effect = (terms[:-1] @ space.monomial_slopes(known)) / np.where(rows > 0, rows, np.inf)[:, None]
    point = _decision_sizes(space, outlook, effect, known, ordinary(costs) * costs.any())

    point[MULTIPLIER] = 0
    first = (abs(space.first_cost) * space.monomials(point))[1:]
    limit = DEAR * ordinary(np.append(costs, first))
    money = money or float(costs[costs <= limit].sum()) or float(first[first <= limit].sum()) or 1.0
    dear = recourse.has_penalty or bool((costs > limit).any())
    uneven = outcomes.sum() / outcomes.min()  # λ may be set by the smallest outcome as well as the largest
    point[MULTIPLIER] = money / outcomes.sum() * (uneven**0.5 if uneven > DEAR else 1)
    reach = np.maximum(abs(recourse.lower), abs(recourse.upper))
    w_units = np.minimum(w_units, np.where(reach > 0, reach, np.inf))
    w_units[np.isinf(w_units)] = money / np.where(recourse.q, abs(recourse.q), money)[np.isinf(w_units)]
    radius = np.where(radius > 0, radius, outcomes.sum())
    moment_units = np.concatenate([outcomes, scale, radius])
    features = np.append(np.tile(outcomes, len(forecast.residuals)), radius) if outlook.projected else None
    lifted = space.lift(point, moment_units if features is None else features)
    return Units(point, outcomes, moment_units, w_units, lifted, money, dear)


def _decision_sizes(
    space: Space, outlook: Outlook, effect: np.ndarray, known: np.ndarray, money: float
) -> np.ndarray:
    """How much of each decision changes some row by that row's own size, given each one's `effect` on each.

    A big-M row would make it look tiny, so rows that hold an outcome are trusted over the others.
    """
    domain, driving, uncertain = outlook.domain, outlook.driving, abs(space.T[:, :-1]).sum(axis=(0, 2)) > 0
    anchored, reach = effect[uncertain].sum(axis=0) > 0, np.maximum(abs(domain.lower), abs(domain.upper))
    weakest = effect.min(axis=0, where=(effect > 0) & (uncertain[:, None] | ~anchored), initial=np.inf)
    with np.errstate(divide="ignore"):
        sizes = 1 / effect.max(axis=0, where=effect <= DEAR * weakest, initial=0)
    sizes[driving], anchored[driving] = np.where(known[driving] > 0, known[driving], sizes[driving]), True
    if len(domain.rows):
        links = abs(domain.rows) * np.append(False, ~domain.discrete[DECISION])
        linked = np.append(
            _through_rows(links, np.where(anchored, sizes, np.inf)[DECISION], reach[DECISION]), 0
        )
        sizes = np.where((DEAR * sizes < linked) & (linked < np.inf), linked, sizes)
        sizes[DECISION] = _through_rows(abs(domain.rows), sizes[DECISION], reach[DECISION])
    cost = space.first_cost[1 : 1 + len(sizes)]
    pays = ~anchored & ((cost < 0) | (cost > 0) & (domain.lower < 0))  # its cost must not vanish in an LP
    sizes[pays] = np.maximum(sizes[pays], money / (DEAR * abs(cost[pays])))
    sizes = np.minimum(np.maximum(sizes, domain.integer), reach)
    sizes[(sizes == 0) | (sizes == np.inf)] = 1
    if len(domain.rows):  # nor must a decision vanish from a row that it can help to meet
        affordable = np.divide(money, abs(cost), out=np.full(len(cost), np.inf), where=money * cost != 0)
        needed = np.minimum.reduce([np.append(_to_make_up(domain, sizes[DECISION]), 0), affordable, reach])
        needed[driving] = 0
        sizes = np.where(DEAR * sizes < needed, needed, sizes)
    return sizes


def _to_make_up(domain: Domain, sizes: np.ndarray) -> np.ndarray:
    """The most of each decision that a first-stage row can ask for, while the others keep to their sizes."""
    lower, upper, slopes = domain.lower[DECISION], domain.upper[DECISION], domain.rows[:, 1:]
    ends = np.outer([-1, 1], sizes).clip(lower, upper)
    shortfall = domain.rows[:, 0] + np.maximum(slopes * ends[0], slopes * ends[1]).sum(axis=1)
    helps = ((slopes < 0) & (upper > 0)) | ((slopes > 0) & (lower < 0))
    amounts = np.divide(shortfall[:, None], abs(slopes), out=np.zeros(slopes.shape), where=helps)
    return amounts.max(axis=0, initial=0)


def _row_sizes(space: Space, terms: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The size of each right-hand side. A constant that dwarfs the rest and only gives room says nothing."""
    sizes = terms @ space.monomials(point)
    rest = sizes - abs(space.h[:, 0])
    return np.where((rest > 0) & (space.h[:, 0] < -DEAR * rest), rest, sizes)


def _through_rows(rows: np.ndarray, units: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Sizes for the decisions that appear only in first-stage rows, handed on from row to row."""
    while (unknown := np.isinf(units)).any():
        sizes = rows @ np.append(1, np.where(unknown, 0, np.minimum(units, reach)))
        with np.errstate(divide="ignore"):
            implied = 1 / (rows[sizes > 0, 1:] / sizes[sizes > 0, None]).max(axis=0, initial=0)
        if np.isinf(implied[unknown]).all():
            break
        units = np.where(unknown, implied, units)
    return units
