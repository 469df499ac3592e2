"""A problem written out by name: its objective, its decisions with their bounds, and its rows."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy.sparse as sp

from erd3ro.display import LINE_WIDTH, MORE, Block, Formula, counted, listed, number, shortened

if TYPE_CHECKING:
    from erd3ro.problems.problem import TwoStageProblem

MOST_TERMS, MOST_ROWS = 10, 8

Term = tuple[float, list[str]]  # a coefficient, and the names that it multiplies


def describe(problem: TwoStageProblem) -> list[Block]:
    driving = [problem.names[i] for i in problem.influence]
    opening = (
        f"A two-stage problem with {counted(len(problem.c), 'decision')} and "
        f"{counted(len(problem.q), 'recourse variable')}. Uncertain: {listed(problem.uncertain_names)}, "
        f"influenced by {listed(driving) or 'no decision'}."
    )
    return [opening, _first_stage(problem), _decisions(problem), _second_stage(problem)]


def _first_stage(problem: TwoStageProblem) -> Formula:
    names, sign = problem.names, -1 if problem.maximize else 1
    terms = _linear(problem.c, names) + [
        (float(c), [names[i], names[j]]) for (i, j), c in problem.c_zz.items()
    ]
    later = (sign, ["E[H]"])  # a maximisation is stored negated, and shown as it was written
    objective = _sum([*terms, (problem.offset, [])], sign, last=later)
    lines = [("maximise" if problem.maximize else "minimise", objective)]
    A = problem.sparse.A.tocsr()
    for k, name in enumerate(problem.constraint_names[:MOST_ROWS]):
        row = _between(problem.A_lower[k], _sum(_row(A, k, names)), problem.A_upper[k])
        lines.append(("" if k else "subject to", f"{row}   ({shortened(name)})"))
    return _aligned([*lines, *_rest(A.shape[0])])


def _second_stage(problem: TwoStageProblem) -> Formula:
    names, sign = problem.recourse_names, -1 if problem.maximize else 1
    best = "max" if problem.maximize else "min"
    lines = [(f"H = {best}", _sum(_linear(problem.q, names), sign))]
    for k, name in enumerate(problem.row_names[:MOST_ROWS]):
        left = _row(problem.W, k, names)
        flip = -1 if left and left[0][0] < 0 else 1  # every row is stored as ≥
        row = f"{_sum(left, flip)} {'≥' if flip > 0 else '≤'} {_sum(list(_right_side(problem, k)), flip)}"
        lines.append(("" if k else "subject to", f"{row}   ({shortened(name)})"))
    lines += _rest(len(problem.h))
    groups: dict[tuple[float, float], list[str]] = {}
    for name, low, high in zip(names, problem.w_lower, problem.w_upper, strict=True):
        if np.isfinite([low, high]).any():
            groups.setdefault((low, high), []).append(name)
    lines += [("", _between(low, listed(own), high)) for (low, high), own in list(groups.items())[:MOST_ROWS]]
    return _aligned([*lines, *_rest(len(groups), "bound")])


def _decisions(problem: TwoStageProblem) -> pd.DataFrame:
    def kind(i: int) -> str:
        if i in problem.ladders:
            return "one of " + listed([number(value) for value in problem.rungs(i)], 6).replace(" and ", ", ")
        if problem.lower[i] == problem.upper[i]:
            return "fixed"
        return "integer" if problem.integer[i] else "continuous"

    kinds = [kind(i) for i in range(len(problem.c))]
    return pd.DataFrame(
        {"decision": problem.names, "from": problem.lower, "to": problem.upper, "kind": kinds}
    )


def _right_side(problem: TwoStageProblem, k: int) -> Iterator[Term]:
    """Row k of T(z) y + h(z)."""
    z, y, sparse = problem.names, problem.uncertain_names, problem.sparse
    yield from _row(sparse.T, k, y)
    for i, T in sparse.T_z.items():
        yield from ((coefficient, [z[i], *outcome]) for coefficient, outcome in _row(T, k, y))
    yield from _row(sparse.h_z, k, z)
    for (i, j), h in sparse.h_zz.items():
        yield h.data[h.coords[0] == k].sum(), [z[i], z[j]]
    yield problem.h[k], []


def _row(matrix: sp.sparray, k: int, names: list[str]) -> list[Term]:
    entries = matrix.tocoo()
    own = entries.row == k
    return _linear(np.bincount(entries.col[own], entries.data[own], len(names)), names)


def _linear(coefficients: np.ndarray, names: list[str]) -> list[Term]:
    return [(coefficients[j], [names[j]]) for j in np.flatnonzero(coefficients)]


def _sum(terms: list[Term], sign: float = 1, last: Term | None = None) -> str:
    """`sign` times the terms, as "2·stock - price·demand". The `last` one is shown however many there are."""
    terms = [term for term in terms if term[0]]
    if (hidden := len(terms) - MOST_TERMS) > 1:
        terms[MOST_TERMS:] = [(sign, [f"{MORE} {hidden:,} more terms"])]
    text = ""
    for coefficient, names in [*terms, last] if last else terms:
        size = [] if abs(coefficient) == 1 and names else [number(abs(coefficient))]
        text += (" - " if sign * coefficient < 0 else " + ") + "·".join([*size, *map(shortened, names)])
    return ("-" if text.startswith(" -") else "") + text[3:] or "0"


def _between(low: float, middle: str, high: float) -> str:
    if low == high:
        return f"{middle} = {number(low)}"
    if high == np.inf:
        return f"{middle} ≥ {number(low)}"
    return f"{number(low)} ≤ " * bool(low > -np.inf) + f"{middle} ≤ {number(high)}"


def _rest(count: int, noun: str = "row") -> list[tuple[str, str]]:
    return [("", f"{MORE} {counted(count - MOST_ROWS, 'more ' + noun)}")] if count > MOST_ROWS else []


def _aligned(lines: list[tuple[str, str]]) -> Formula:
    """A long line breaks before a sign, and never inside a name."""
    wrapper = textwrap.TextWrapper(LINE_WIDTH, subsequent_indent=" " * 16, break_on_hyphens=False)
    glued = (re.sub(r" (?![-+≥≤=] |\()", "\0", f"{label:<12}{text}") for label, text in lines)
    wrapped = (part.replace("\0", " ").rstrip() for line in glued for part in wrapper.wrap(line))
    return Formula("\n".join(wrapped))
