"""Remake the tables and pictures in figures/ from the measurements there, and quote them in the manual.

Nothing is solved. A page quotes the table under a heading of figures/speed.md like this:

    <!-- from figures/speed.md: Summary -->
    <!-- end -->
"""

import re
from pathlib import Path

import pandas as pd
import report

from erd3ro.paper import committed, figure1, robustness_report, table1
from erd3ro.paper.evidence import Evidence
from erd3ro.paper.robustness_results import Results

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOT_MEASURED = (
    "Not measured in the committed run.\n"  # the classics need files that are not in the repository
)
QUOTE = re.compile(r"(<!-- from (\S+): ([^\n]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def remake(folder: Path) -> None:
    table = table1.summarize(pd.read_csv(folder / "table1.solves.csv"))
    table1.write(table, table1.describe(committed.parameters("table1", folder)), folder)
    note = figure1.describe(committed.parameters("figure1", folder))
    figure1.save(figure1.draw(pd.read_csv(folder / "figure1.csv"), note), folder)
    Evidence.read(folder).write_report(folder)
    robustness_report.write(Results.read(folder), folder)
    report.write(pd.read_csv(folder / "speed.csv"), folder)


def table_under(heading: str, path: Path) -> str:
    found = re.search(rf"^## {re.escape(heading)}\n\n((?:\|.*\n)+)", path.read_text("utf-8"), re.MULTILINE)
    return found[1] if found else NOT_MEASURED


def with_quotes(page: str) -> str:
    return QUOTE.sub(lambda quote: f"{quote[1]}\n{table_under(quote[3], ROOT / quote[2])}\n{quote[4]}", page)


if __name__ == "__main__":
    remake(ROOT / "figures")
    for path in PAGES:
        path.write_text(with_quotes(path.read_text("utf-8")), encoding="utf-8")
