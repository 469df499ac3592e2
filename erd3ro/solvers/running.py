"""Running a solver from Python: its tolerance, Ctrl-C, and what its C code prints."""

import logging
import os
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

log = logging.getLogger("erd3ro_core.solvers")

TOLERANCES = 1e-9, 1e-6  # the finest that the solvers take, and their usual one
SHARE_OF_GAP = 0.05  # that a solver's tolerances may use up
CHATTER = re.compile(
    rb"^(?:Cannot set \w+ tolerance|\[[\w./]+:\d+\] |WARNING: |Highs\w+::).*\n?", re.MULTILINE
)
_capturing = threading.Lock()


def feasibility_tolerance(gap: float) -> float:
    """The solvers' usual one, or less where that would spoil the gap."""
    return min(max(SHARE_OF_GAP * gap, TOLERANCES[0]), TOLERANCES[1])


@contextmanager
def without_chatter() -> Iterator[None]:
    """The solvers write some remarks past every switch, to the process's own streams. Log those instead.

    Whatever else is written meanwhile is passed on afterwards.
    """
    with ExitStack() as stack:
        if _capturing.acquire(blocking=False):  # or else another thread's solve is already doing this
            stack.callback(_capturing.release)
            for stream in (1, 2):
                with suppress(OSError):  # the stream is closed, or no temporary file can be made
                    stack.enter_context(_filtered(stream))
        yield


@contextmanager
def _filtered(stream: int) -> Iterator[None]:
    with tempfile.TemporaryFile() as held, open(os.dup(stream), "wb") as original:
        os.dup2(held.fileno(), stream)
        try:
            yield
        finally:
            os.dup2(original.fileno(), stream)
            held.seek(0)
            text = held.read()
            original.write(CHATTER.sub(b"", text))
            for line in dict.fromkeys(CHATTER.findall(text)):
                log.debug(line.decode(errors="replace").strip())


@without_chatter()
def run_interruptibly(run: Callable[[], Any], stop: Callable[[], Any]) -> None:
    """Run a solver in a thread, so that Ctrl-C reaches Python at once, in a notebook too."""
    failures: list[Exception] = []
    finished = threading.Event()

    def guarded() -> None:
        try:
            run()
        except Exception as error:
            failures.append(error)
        finally:
            finished.set()

    try:
        threading.Thread(target=guarded, daemon=True).start()
        while not finished.wait(0.2):
            pass
    except KeyboardInterrupt:
        for _ in range(20):  # a solver that is only starting forgets the first request
            stop()
            if finished.wait(0.1):
                break
        raise
    if failures:
        raise failures[0]
