"""Planning many markets: on all cores once that pays, with a progress bar. No market depends on another."""

import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import NamedTuple

import numpy as np
from sklearn.utils.parallel import Parallel, delayed  # joblib's, which also hand on set_config
from tqdm import tqdm

from erd3ro.engine.recourse.sharing import one_call
from erd3ro.planning.effort import Settings
from erd3ro.planning.market import Market
from erd3ro.planning.study import Outcome, Study
from erd3ro.problems.problem import TwoStageProblem
from erd3ro_core.risk import MeanCVaR

WORTH_WORKERS = 8.0  # CPU seconds of work left. A worker takes a few to start
QUIET = 1.0  # seconds before the bar appears

Planned = tuple[Study, list[Outcome]]


class Job(NamedTuple):
    market: Market
    problem: TwoStageProblem
    risk: MeanCVaR
    settings: Settings
    situations: np.ndarray  # a row of features for each


def plan_all(jobs: Sequence[Job]) -> list[Planned]:
    """Each job's study and its outcome in each situation, in the jobs' order."""
    watched = len(jobs) > 1 and sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    # The size is given, because tqdm shows nothing on a terminal that does not report one.
    options = {"unit": "site", "delay": QUIET, "ncols": 79, "nrows": 24, "disable": not watched}
    try:
        return list(tqdm(_results(jobs), "Planning", len(jobs), **options))
    except BrokenExecutor as error:
        raise MemoryError(
            "A worker was ended, most likely for lack of memory. Set LOKY_MAX_CPU_COUNT=1 to use none."
        ) from error


def _results(jobs: Sequence[Job]) -> Iterator[Planned]:
    # A worker would not know a reader that the user has registered for a regressor of their own.
    portable = all(isinstance(candidate, str) for candidate in jobs[0].settings.candidates)
    for done, job in enumerate(jobs, 1):
        start = time.process_time()
        yield _plan(job)
        left = len(jobs) - done
        # The first job also pays for imports, so its time says little.
        if portable and done > 1 and left > 1 and left * (time.process_time() - start) > WORTH_WORKERS:
            yield from Parallel(-1, return_as="generator", max_nbytes=None)(map(delayed(_plan), jobs[done:]))
            return


def _plan(job: Job) -> Planned:
    with one_call():
        study = Study(job.market, job.problem, job.risk, job.settings)
        return study, list(map(study.plan, job.situations))
