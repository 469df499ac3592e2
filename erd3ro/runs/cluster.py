"""Tasks on a Dask cluster.

They go through Dask's own client, because joblib's Dask backend waits for ever on a task that Dask gives up.
"""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from erd3ro.runs.isolation import Reply, call_isolated
from erd3ro.runs.keys import package_digest

CONNECT_SECONDS = 10
WORKER_SECONDS = 60


@contextmanager
def connect(scheduler: str) -> Iterator[Any]:
    """A client of the cluster, once it has workers and they run the same code as we do."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError('a scheduler needs the extra "dask": pip install ".[dask]" in a clone') from error
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {scheduler!r}: start one with `dask scheduler` and give its "
            "address, such as tcp://127.0.0.1:8786"
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise ConnectionError(f"the scheduler has no worker: run `dask worker {scheduler}`") from None
        ours = package_digest()
        digests = client.run(package_digest, on_error="return")
        # A worker that has just died is no reason to stop: the scheduler will drop it.
        differing = [w for w, theirs in digests.items() if theirs != ours and not isinstance(theirs, OSError)]
        if differing:
            raise ValueError(f"install this version of erd3ro on the Dask workers {', '.join(differing)}")
        yield client


def call_on_cluster(scheduler: str, calls: dict[int, bytes], code: str) -> Iterator[tuple[int, Reply]]:
    with connect(scheduler) as client:
        from distributed import KilledWorker, as_completed

        futures = client.map(call_isolated, list(calls), list(calls.values()), code=code, pure=False)
        indices = dict(zip(futures, calls, strict=True))
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except KilledWorker:
                yield indices[future], "crashed: several Dask workers died while it ran"
            except CancelledError as error:
                raise ConnectionError(
                    f"lost the Dask scheduler at {scheduler}; run again to resume"
                ) from error
            future.release()  # or a lost worker's finished tasks would be computed again
