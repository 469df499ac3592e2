"""Long studies that run in parallel, survive a crash and resume after a kill.

In the cell after a notebook's parameters:

    parameters = check_parameters(
        globals(), out=str, profile=("default", "paper"), sizes=list[int], seed=int,
        time_limit=float | None, workers=int, scheduler=str | None,
    )
    run = Run(out, "table1", parameters, workers=workers, scheduler=scheduler)

    outcomes = run.map(replicate, [{"n": n, "seed": seed} for n in sizes])    # replicate(n=..., seed=...)
    table = pd.DataFrame({**o.task, **o.value} for o in outcomes if o.error is None)

`map` returns one `Outcome(task, value, error)` a task, in order. `timed=True` runs the tasks one at a
time. `workers=-1` uses every core. The function may be defined in the notebook; it must take its
randomness from its arguments. Results go to `out/tasks/` and the manifest to `out/table1.manifest.json`.
"""

from erd3ro.runs.parameters import check_parameters
from erd3ro.runs.run import Outcome, Run

__all__ = ["Outcome", "Run", "check_parameters"]
