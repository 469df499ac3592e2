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
import tempfile
import threading
from contextlib import AbstractContextManager, nullcontext, suppress

import cloudpickle

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
EXIT_SECONDS = 10  # for a child that has stopped answering to end by itself

Reply = bytes | str  # the pickled value, or what went wrong


class _Child:
    def __init__(self, code: str, folder: str) -> None:
        self.code = code
        self.process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ONE_THREAD},
            cwd=folder,
            # Ctrl-C must not turn a solve into a finished, interrupted one, on POSIX or on Windows.
            start_new_session=os.name == "posix",
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def ask(self, call: bytes, folder: str) -> Reply:
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump((folder, sys.path, call), self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(EXIT_SECONDS)
            self.stop()
            status = self.process.returncode
            return f"crashed: {signal.strsignal(-status) if status < 0 else f'exit status {status}'}"

    def stop(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:  # leaving the block closes the pipes and waits
            pass


_idle: queue.SimpleQueue[_Child] = queue.SimpleQueue()
_children: set[_Child] = set()


def call_isolated(index: int, call: bytes, code: str) -> tuple[int, Reply]:
    """Run a pickled call in a child that has loaded the source whose digest is `code`."""
    with _working_folder() as folder:
        child = _take(code, folder)
        reply = child.ask(call, folder)
    _idle.put(child)
    return index, reply


def _working_folder() -> AbstractContextManager[str]:
    """Ours, or an empty one if ours has been deleted, as can happen to a long-lived Dask worker."""
    try:
        return nullcontext(os.getcwd())
    except FileNotFoundError:
        return tempfile.TemporaryDirectory(ignore_cleanup_errors=True)


def _take(code: str, folder: str) -> _Child:
    with suppress(queue.Empty):
        while child := _idle.get_nowait():
            if child.code == code and child.process.poll() is None:
                return child
            child.stop()
            _children.discard(child)
    child = _Child(code, folder)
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
