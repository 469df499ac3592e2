"""Measure the speed and memory of the solver against its rivals. Run it on a quiet machine.

The race at Table 1's sizes is the one that the Table 1 notebook runs in the paper profile, so
in the same folder it reuses that run's solves.
"""

import argparse
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import cases
import numpy as np
import pandas as pd
import report

from erd3ro.paper import table1
from erd3ro.paper.case_study import DEFAULT, TABLE1_SIZES
from erd3ro.paper.timing import TIME_LIMIT
from erd3ro.runs import Run

Section = dict[str, Callable[[], cases.Row]]


def sections(instances: Path | None) -> dict[str, tuple[str, Section]]:
    """Each section's title and cases, by its name on the command line."""
    extensive = partial(cases.against_extensive, n=1000)
    larger: Section = {
        "3 prices, OLS": partial(extensive, "OLS", price_per_site=True),
        "8 prices, OLS": partial(extensive, "OLS", sites=8, price_per_site=True),
        "3 prices, network": partial(extensive, "network", price_per_site=True),
        "one price, 10 × 30": partial(extensive, "OLS", warehouses=10, sites=30),
        "one price, 20 × 50": partial(extensive, "OLS", warehouses=20, sites=50),
        "nonnegative demand, n = 400": partial(extensive, "OLS", n=400, support=(0, np.inf)),
    }
    sizes = [("OLS", 10**4), ("OLS", 10**5), ("OLS", 10**6), ("kernel", 4000), ("kernel", 40_000)]
    growth: Section = {f"{name}, n = {n:,}": partial(cases.growth, name, n) for name, n in sizes}
    growth["LandS, 1,000,000 scenarios"] = partial(cases.lands, 100)
    rsome: Section = {f"n = {n}": partial(cases.against_rsome, n) for n in (25, 100)}
    tuning: Section = {name: partial(cases.leave_one_out, name, 400) for name in ("OLS", "kernel")}
    files = sorted(instances.glob("*.npz")) if instances else []
    return {
        "rsome": ("One fixed price", rsome),
        "larger": ("Larger problems, n = 1,000 unless stated", larger),
        "growth": ("Growth with n", growth),
        "evaluations": (
            "A solve beside one evaluation",
            {"OLS, n = 100,000": partial(cases.against_one_evaluation, 10**5)},
        ),
        "tuning": ("Full leave-one-out, n = 400, four radii", tuning),
        "classics": ("Classic linear instances", {path.stem: partial(cases.classic, path) for path in files}),
    }


def race(run: Run, count: int, limit: int) -> list[cases.Row]:
    """Against the two methods of the paper's own table, and then against single-cut."""
    solves = table1.measure(
        run,
        TABLE1_SIZES,
        DEFAULT,
        radius=cases.RADIUS,
        seed=0,
        replications=count,
        baseline_replications=count,
        solver="scip",
        time_limit=limit,
        baselines=table1.PAPERS_METHODS,
    )
    if len(wrong := table1.contradictions(solves)):
        raise RuntimeError(f"The methods disagree:\n{wrong}")
    in_table1 = solves[solves.method != "benders-single"]
    single_cut = solves[~solves.method.isin(table1.BASELINES)]
    return report.race_rows(in_table1) + report.race_rows(single_cut, report.SINGLE_CUT)


def main() -> None:
    names = ["race", *sections(None)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/paper"), help="for speed.{csv,md,png}")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument(
        "--time-limit", type=int, default=TIME_LIMIT, help="seconds for a baseline in the race"
    )
    parser.add_argument("--replications", type=int, default=5, help="histories for each size in the race")
    parser.add_argument("--instances", type=Path, help="a folder of classic instances as .npz files")
    arguments = parser.parse_args()
    if arguments.instances and not any(arguments.instances.glob("*.npz")):
        parser.error(f"there is no .npz file in {arguments.instances}")
    if arguments.only == ["classics"] and not arguments.instances:
        parser.error("the classics need --instances")

    count, limit = arguments.replications, arguments.time_limit
    run = Run(
        arguments.out,
        "speed",
        {"sections": arguments.only, "time_limit": limit, "replications": count, "seed": 0},
    )
    rows = []
    if "race" in arguments.only:
        rows += race(run, count, limit)
    for name, (title, section) in sections(arguments.instances).items():
        for case, measure in section.items() if name in arguments.only else ():
            print(f"{title}: {case}", file=sys.stderr)
            # A fresh process, so that the peak memory is the case's own.
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                rows.append({"section": title, "case": case} | fresh.submit(measure).result())
            report.write(pd.DataFrame(rows), run.out)
    report.write(pd.DataFrame(rows), run.out)
    print((run.out / "speed.md").read_text("utf-8"))


if __name__ == "__main__":
    main()
