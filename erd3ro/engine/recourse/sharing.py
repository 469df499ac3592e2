"""What the solves of one call may hand to each other, such as optimal bases and cuts.

A warm start changes which of several equally good decisions a solve finds. So none outlives the call that
made it, and the same call always gives the same decision.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import SimpleNamespace
from weakref import WeakKeyDictionary

from erd3ro.problems.problem import TwoStageProblem

_KEPT: ContextVar[WeakKeyDictionary | None] = ContextVar("warm starts", default=None)


@contextmanager
def one_call() -> Iterator[None]:
    """The solves inside share their warm starts. Inside another such block, it adds nothing."""
    kept = _KEPT.get()
    token = _KEPT.set(WeakKeyDictionary() if kept is None else kept)
    try:
        yield
    finally:
        _KEPT.reset(token)


def warm_starts(problem: TwoStageProblem) -> SimpleNamespace:
    """What this call has kept for the problem and its `fixed` copies. Outside `one_call` it is empty."""
    kept = _KEPT.get()
    return SimpleNamespace() if kept is None else kept.setdefault(problem.pooled, SimpleNamespace())
