"""The connection to a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from joblib import parallel_config

from erd3ro_core.runs.keys import package_digest

CONNECT_SECONDS = 10


@contextmanager
def dask_backend(scheduler: str) -> Iterator[None]:
    """Send joblib's work to the cluster, once its workers are known to run the same code as we do."""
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
        ours = package_digest()
        digests = client.run(package_digest, on_error="return")
        # A worker that has just died is no reason to stop: the scheduler will drop it.
        differing = [w for w, theirs in digests.items() if theirs != ours and not isinstance(theirs, OSError)]
        if differing:
            raise ValueError(f"install this version of erd3ro on the Dask workers {', '.join(differing)}")
        with parallel_config(backend="dask", client=client, wait_for_workers_timeout=60):
            yield
