"""What a solve says on standard error while it runs. It reads alike in a terminal, a notebook and a log."""

import os
import sys
import threading
import time
from contextlib import suppress
from typing import Protocol, Self

import numpy as np

PAUSE, PAUSE_SHARE = 0.5, 0.1  # between rows: these seconds, or this share of the time so far
ROW = "{:>8}  {:>14}  {:>14}  {:>9}"
NOTICE_SECONDS = 10.0
NOTICE = (
    "solve() has run for {:.0f} seconds, and goes on until it has a proof. {} To end sooner with the best "
    "decision so far, pass time_limit= in seconds, or a larger tol. progress=True shows more, and "
    "progress=False nothing."
)


class Standing(Protocol):
    """How a solve stands. With a `doubt`, its bound is no proof."""

    cost: float
    bound: float
    doubt: str


class Reporter:
    """If `shown` is True, a table; if None, one notice when the solve gets long; if False, nothing.

    It writes from a thread, which goes on while a solver works, and reports on whatever it `follows`.
    """

    def __init__(self, shown: bool | None) -> None:
        self.follows: Standing | None = None
        self._shown, self._started, self._done = shown, time.perf_counter(), threading.Event()
        self._stream, self._writing = sys.stderr, threading.Lock()
        self._descriptor: int | None = None

    def __enter__(self) -> Self:
        if self._shown is False:
            return self
        if self._stream is sys.__stderr__:  # which is held back while SCIP runs
            with suppress(OSError):
                self._descriptor = os.dup(2)
        self.say(ROW.format("seconds", "cost", "bound", "gap"))
        threading.Thread(target=self._rows if self._shown else self._notice, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._writing:
            self._done.set()
            if self._descriptor is not None:
                os.close(self._descriptor)

    def say(self, line: str) -> None:
        """Add a line to the table, if there is one."""
        if self._shown:
            self._write(line)

    def last_row(self, cost: float, bound: float) -> None:
        if self._shown:
            self._write(self._row(cost, bound), last=True)

    def _write(self, line: str, last: bool = False) -> None:
        with self._writing:
            if self._done.is_set():
                return
            if self._descriptor is not None:
                os.write(self._descriptor, f"{line}\n".encode())
            elif self._stream:
                print(line, file=self._stream, flush=True)
            if last:
                self._done.set()

    def _standing(self) -> tuple[float, float]:
        if (now := self.follows) is None:
            return np.inf, -np.inf
        return now.cost, -np.inf if now.doubt else min(now.bound, now.cost)

    def _row(self, cost: float, bound: float) -> str:
        cost_and_bound = (f"{value:.8g}" if np.isfinite(value) else "-" for value in (cost, bound))
        return ROW.format(
            f"{time.perf_counter() - self._started:.1f}", *cost_and_bound, _gap(cost, bound) or "-"
        )

    def _rows(self) -> None:
        while not self._done.wait(max(PAUSE, PAUSE_SHARE * (time.perf_counter() - self._started))):
            self._write(self._row(*self._standing()))

    def _notice(self) -> None:
        if self._done.wait(NOTICE_SECONDS):
            return
        cost, bound = self._standing()
        gap = f"a gap of {_gap(cost, bound)}" if _gap(cost, bound) else "no bound yet, and so no gap"
        standing = (
            f"Its best cost is {cost:.8g}, with {gap}." if cost < np.inf else "It has no cost or gap yet."
        )
        self._write(NOTICE.format(NOTICE_SECONDS, standing))


def _gap(cost: float, bound: float) -> str:
    return f"{max(cost - bound, 0) / abs(cost) * 100:.3g}%" if np.isfinite(cost - bound) and cost else ""
