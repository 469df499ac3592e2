"""A study's tasks: look each one up, compute what is missing, save it at once."""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
from joblib import Parallel, delayed
from tqdm import tqdm

from erd3ro.runs.cluster import call_on_cluster
from erd3ro.runs.folder import set_aside, tasks_folder
from erd3ro.runs.isolation import Reply, call_isolated, stop_children
from erd3ro.runs.keys import core_digest, fingerprint
from erd3ro.runs.manifest import (
    earlier_manifest,
    hardware,
    new_manifest,
    package_versions,
    same_study,
    seeds_in,
    write_manifest,
)
from erd3ro.runs.store import FORMAT, Store


class Outcome(NamedTuple):
    """A task's arguments, with its value or else the reason why it has none."""

    task: dict[str, Any]
    value: Any = None
    error: str | None = None


class Run:
    """Tasks whose results are kept in `out/tasks/` and described in `out/NAME.manifest.json`.

    An earlier run's manifest stays until this one has something to show. If its settings were others,
    it then moves to `out/earlier/` with its results, the files `NAME.*` and `NAME_*`.
    """

    def __init__(
        self,
        out: str | Path,
        name: str,
        parameters: Mapping[str, Any],
        *,
        workers: int = -1,
        scheduler: str | None = None,
    ) -> None:
        if not isinstance(workers, int) or (workers < 1 and workers != -1):
            raise ValueError(f"workers is {workers!r}; give a positive whole number, or -1 for every core")
        self._workers, self._scheduler = workers, scheduler or None
        self._store = Store(tasks_folder(Path(out)))
        self._manifest_path = Path(out, f"{name}.manifest.json")
        self._manifest = new_manifest(
            name=name,
            parameters=dict(parameters),
            seeds=seeds_in(parameters),
            steps=[],
        )
        if not earlier_manifest(self._manifest_path):
            self._save_manifest()

    @property
    def out(self) -> Path:
        """The folder, made ready for this run's results."""
        self._save_manifest()
        return self._manifest_path.parent

    def map(
        self,
        function: Callable[..., Any],
        tasks: Iterable[Mapping[str, Any]],
        *,
        timed: bool = False,
        title: str | None = None,
    ) -> list[Outcome]:
        """The outcome of `function(**task)` for each task, in order.

        A task that raises or crashes has an `error`, and the next run tries it again. `timed` tasks run
        one at a time on this machine, so that they neither compete for it nor belie the manifest.
        `title` heads the progress bar, in place of the function's name.
        """
        arguments = [dict(task) for task in tasks]
        label = getattr(getattr(function, "func", function), "__name__", "tasks")
        keys, code = _keys(function, arguments, timed)
        outcomes: dict[int, Outcome] = {}
        calls: dict[int, bytes] = {}
        for index, (key, task) in enumerate(zip(keys, arguments, strict=True)):
            try:
                outcomes[index] = Outcome(task, self._store.load(key))
            except KeyError:
                calls[index] = cloudpickle.dumps(partial(function, **task))
        reused = len(outcomes)
        with (
            tqdm(
                desc=title or label, total=len(keys), initial=reused, unit="task", mininterval=1
            ) as progress,
            closing(self._compute(calls, code, timed)) as replies,
        ):
            for index, reply in replies:
                if isinstance(reply, bytes):
                    self._store.save(keys[index], reply)
                    outcomes[index] = Outcome(arguments[index], pickle.loads(reply))
                else:
                    outcomes[index] = Outcome(arguments[index], error=reply)
                    progress.write(f"{label}: task {index} failed: {reply}", file=sys.stderr)
                progress.update()
        ordered = [outcomes[index] for index in range(len(keys))]
        self._record(label, ordered, reused)
        return ordered

    def _compute(
        self, calls: dict[int, bytes], code: str, timed: bool
    ) -> Generator[tuple[int, Reply], None, None]:
        """Yield (index, reply) as tasks finish. joblib's threads or Dask's only wait for a child process."""
        if not calls:
            return
        if self._scheduler and not timed:
            yield from call_on_cluster(self._scheduler, calls, code)
            return
        parallel = Parallel(
            n_jobs=1 if timed else self._workers,
            backend="threading",
            return_as="generator_unordered",
            batch_size=1,
        )
        try:
            yield from parallel(delayed(call_isolated)(*entry, code) for entry in calls.items())
        except BaseException:
            stop_children()
            raise

    def _record(self, label: str, outcomes: list[Outcome], reused: int) -> None:
        seeds = {str(value): value for o in outcomes for value in seeds_in(o.task).values()}
        step = {
            "function": label,
            "tasks": len(outcomes),
            "reused": reused,
            "seeds": list(seeds.values()),
            "failed": [{"task": o.task, "error": o.error} for o in outcomes if o.error is not None],
        }
        self._manifest["steps"].append(step)
        self._save_manifest()

    def _save_manifest(self) -> None:
        earlier = earlier_manifest(self._manifest_path)
        if earlier and not same_study(earlier, self._manifest):
            set_aside(self._manifest_path)
        write_manifest(self._manifest_path, self._manifest)


def _keys(function: Callable[..., Any], tasks: list[dict[str, Any]], timed: bool) -> tuple[list[str], str]:
    """Each task's key, and a digest of the source files that the tasks will load."""
    package = core_digest()
    shared = fingerprint((FORMAT, package, package_versions(), timed and hardware(), function))
    order = dict if _sees_keyword_order(function) else lambda task: dict(sorted(task.items()))
    prints = [fingerprint(order(task)) for task in tasks]
    keys = [hashlib.sha256("".join(shared + own).encode()).hexdigest()[:40] for own in prints]
    return keys, package + "".join(sorted({sources for _, sources in [shared, *prints]}))


def _sees_keyword_order(function: Callable[..., Any]) -> bool:
    with suppress(TypeError, ValueError):  # no signature
        parameters = inspect.signature(function, follow_wrapped=False).parameters.values()
        return any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    return True
