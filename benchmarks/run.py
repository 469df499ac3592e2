"""Measure the speed and memory of the solver against its rivals. Run it on a quiet machine.

Each row is saved as soon as it is measured, and a later run in the same folder goes on from there. Rows
from other code, settings or hardware first move to earlier/.

The race at Table 1's sizes is the one that the Table 1 notebook runs in the paper profile, so
in the same folder it reuses that run's solves.
"""

import argparse
import re
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import cases
import generated
import numpy as np
import pandas as pd
import report
import shelves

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
    table1_sizes = [(name, n) for name in TABLE1_SIZES for n in TABLE1_SIZES[name]]
    warm: Section = {
        f"{name}, n = {n:,}": partial(cases.warm_against_cold, name, n) for name, n in table1_sizes[::3]
    }
    balls: Section = {f"{name}, n = {n:,}": partial(cases.other_balls, name, n) for name, n in table1_sizes}
    rounds: Section = {
        f"one price, {i} × {j}": partial(cases.against_one_round, i, j) for i, j in [(10, 30), (20, 50)]
    }
    return {
        "obvious": ("Against the obvious route", obvious() | rounds),
        "shelves": ("Shelves against a search", many_prices()),
        "warm": ("Warm against cold", warm),
        "balls": ("Other balls, as multiples of the paper's", balls),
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


def obvious() -> Section:
    against, section = cases.against_the_obvious, {}
    for links, n in (60, 25), (60, 150), (120, 100):
        measure = partial(against, generated.capacity_planning, "HiGHS, extensive form", links, n)
        section[f"capacity planning, {links} links, n = {n}"] = measure
    for items in 8, 50:
        measure = partial(against, generated.newsvendor_on_a_box, "one LP", items)
        section[f"newsvendor on a box, {items} items"] = measure
    return section | {
        "10 stores that raise demand": partial(against, generated.stores, "listing the openings", 10),
        "lost sales, 50 sites, one price": partial(against, generated.lost_sales, "a grid", 50, False),
        "lost sales, 30 sites, own prices": partial(against, generated.lost_sales, "a grid", 30, True),
    }


def many_prices() -> Section:
    return {
        ", ".join([f"{count:,} products", *rest]): partial(shelves.against_a_search, count, *rest)
        for count, *rest in shelves.CASES
    }


def race(run: Run, sizes: dict[str, list[int]], count: int, limit: int) -> list[cases.Row]:
    """Against the two methods of the paper's own table, and then against single-cut."""
    solves = table1.measure(
        run,
        sizes,
        DEFAULT,
        radius=cases.RADIUS,
        seed=0,
        replications=count,
        baseline_replications=count,
        solver="scip",
        time_limit=limit,
        baselines=table1.PAPERS_METHODS,
        library_replications=count,
    )
    if len(wrong := table1.contradictions(solves)):
        raise RuntimeError(f"The methods disagree:\n{wrong}")
    single = solves.method.str.endswith("single")
    in_table1, single_cut = solves[~single], solves[single | (solves.method == "lifted")]
    return report.race_rows(in_table1) + report.race_rows(single_cut, report.SINGLE_CUT)


def in_a_fresh_process(measure: Callable[[], cases.Row]) -> cases.Row:
    """So that the peak memory is the case's own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(measure).result()


class Results:
    """The rows of speed.csv, which is written anew with each."""

    def __init__(self, out: Path, titles: list[str]) -> None:
        self.out, self.titles, path = out, titles, out / "speed.csv"
        stored = pd.read_csv(path).to_dict("records") if path.exists() else []
        self.rows = {(row["section"], row["case"]): row for row in stored}

    def add(self, rows: list[cases.Row]) -> None:
        self.rows |= {(row["section"], row["case"]): row for row in rows}
        in_order = sorted(self.rows.values(), key=lambda row: self.titles.index(row["section"]))
        report.write(pd.DataFrame(in_order), self.out)


def read_arguments() -> argparse.Namespace:
    names = ["race", *sections(None)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/paper"), help="for speed.{csv,md,png}")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--cases", type=re.compile, default="", help="a regular expression for their names")
    parser.add_argument("--again", action="store_true", help="measure saved cases anew, outside the race")
    parser.add_argument(
        "--time-limit", type=int, default=TIME_LIMIT, help="seconds for a baseline in the race"
    )
    parser.add_argument("--replications", type=int, default=2, help="histories for each size in the race")
    parser.add_argument("--instances", type=Path, help="a folder of classic instances as .npz files")
    arguments = parser.parse_args()
    if arguments.instances and not any(arguments.instances.glob("*.npz")):
        parser.error(f"there is no .npz file in {arguments.instances}")
    if arguments.only == ["classics"] and not arguments.instances:
        parser.error("the classics need --instances")
    return arguments


def main() -> None:
    arguments = read_arguments()
    count, limit, wanted = arguments.replications, arguments.time_limit, arguments.cases.search
    run = Run(arguments.out, "speed", {"time_limit": limit, "replications": count, "seed": 0})
    everything, failed = sections(arguments.instances), []
    results = Results(run.out, [*report.RIVALS, *(title for title, _ in everything.values())])
    sizes = {name: [n for n in own if wanted(f"{name}, n = {n:,}")] for name, own in TABLE1_SIZES.items()}
    if "race" in arguments.only and any(sizes.values()):
        results.add(race(run, sizes, count, limit))
    for name, (title, section) in everything.items():
        for case in filter(wanted, section) if name in arguments.only else ():
            if (title, case) in results.rows and not arguments.again:
                continue
            start, measure = time.perf_counter(), section[case]
            try:
                row = in_a_fresh_process(measure) if name == "growth" else measure()
                results.add([{"section": title, "case": case} | row])
            except RuntimeError as error:  # the other cases are still worth their quiet minutes
                failed.append(f"{title}: {case}: {error}")
            print(f"{title}: {case} ({time.perf_counter() - start:.0f} s)", file=sys.stderr)
    if results.rows:
        print((run.out / "speed.md").read_text("utf-8"))
    if failed or not results.rows:
        sys.exit("\n".join(failed) or "No case matches --only and --cases.")


if __name__ == "__main__":
    main()
