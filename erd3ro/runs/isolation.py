"""Run a task in a child process, so that a solver that aborts takes nothing else with it.

joblib's own process pool fails every task under way when one worker dies, and cannot be started inside a
Dask worker. Here each task has a child to itself, and children are reused. Run as a script, this file is
the child.
"""

import atexit
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress

import cloudpickle

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)

Reply = bytes | str  # the pickled value, or what went wrong


class _Child:
    def __init__(self, code: str) -> None:
        self.code = code
        self.process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ONE_THREAD},
            start_new_session=True,  # Ctrl-C must not turn a solve into a finished, interrupted one
        )

    def ask(self, call: bytes) -> Reply:
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump((os.getcwd(), sys.path, call), self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            status = self.process.wait()
            return f"crashed: {signal.strsignal(-status) if status < 0 else f'exit status {status}'}"

    def stop(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:  # leaving the block closes the pipes and waits
            pass


_idle: queue.SimpleQueue[_Child] = queue.SimpleQueue()
_children: set[_Child] = set()


def call_isolated(index: int, call: bytes, code: str) -> tuple[int, Reply]:
    """Run a pickled call in a child that has loaded the source whose digest is `code`."""
    child = _take(code)
    reply = child.ask(call)
    _idle.put(child)
    return index, reply


def _take(code: str) -> _Child:
    with suppress(queue.Empty):
        while child := _idle.get_nowait():
            if child.code == code and child.process.poll() is None:
                return child
            child.stop()
            _children.discard(child)
    child = _Child(code)
    _children.add(child)
    return child


@atexit.register
def stop_children() -> None:
    while _children:
        _children.pop().stop()


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a solver prints must not mix with the replies
    requests, source = queue.SimpleQueue[tuple](), os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(source))
        finally:
            os._exit(0)  # the parent is gone: leave no orphan, even in mid-task

    threading.Thread(target=listen, daemon=True).start()
    while True:
        folder, sys.path[:], call = requests.get()
        reply: Reply
        try:
            os.chdir(folder)
            reply = cloudpickle.dumps(pickle.loads(call)())
        except Exception as error:
            reply = f"{type(error).__name__}: {error}"
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
