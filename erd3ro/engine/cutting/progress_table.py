"""A solve's progress, as a table on standard error that reads alike in a terminal, a notebook and a log."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from erd3ro.engine.cutting.progress import Progress

PAUSE, PAUSE_SHARE = 0.5, 0.1  # between rows: these seconds, or this share of the time so far
ROW = "{:>8}  {:>14}  {:>14}  {:>9}"


@contextmanager
def showing(progress: Progress, started: float) -> Iterator[Callable[[float, float], None]]:
    """Print rows from a thread, which goes on while a solver works. Gives the function for the last row."""
    stream, done = sys.stderr, threading.Event()

    def show(cost: float, bound: float) -> None:
        gap = f"{max(cost - bound, 0) / abs(cost):.4%}" if np.isfinite(cost - bound) and cost else "-"
        cost_and_bound = (f"{value:.8g}" if np.isfinite(value) else "-" for value in (cost, bound))
        print(
            ROW.format(f"{time.perf_counter() - started:.1f}", *cost_and_bound, gap), file=stream, flush=True
        )

    def follow() -> None:
        while not done.wait(max(PAUSE, PAUSE_SHARE * (time.perf_counter() - started))):
            show(progress.cost, -np.inf if progress.doubt else min(progress.bound, progress.cost))

    def last_row(cost: float, bound: float) -> None:
        done.set()
        thread.join()
        show(cost, bound)

    with ExitStack() as stack:
        if stream is sys.__stderr__:  # which is held back while SCIP runs
            stream = stack.enter_context(open(os.dup(2), "w"))
        print(ROW.format("seconds", "cost", "bound", "gap"), file=stream, flush=True)
        (thread := threading.Thread(target=follow, daemon=True)).start()
        stack.callback(thread.join)
        stack.callback(done.set)
        yield last_row
