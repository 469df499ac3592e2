"""Plan prices and stock from a sales history file."""

import argparse
import inspect
import io
import json
import logging
import re
import sys
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def add_arguments(parser: argparse.ArgumentParser) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.add_argument(
        "history", nargs="?", help="a CSV file, workbook or parquet file of past prices and sales"
    )

    add = parser.add_argument_group("what the columns are").add_argument
    add("--price", metavar="COLUMN", help="one price, or one for each demand column", **several)
    add("--revenue", metavar="COLUMN", help="in place of --price: one for each demand column", **several)
    add("--demand", required=True, metavar="COLUMN", help="units sold: a column for each site", **several)
    add(
        "--covariates",
        metavar="COLUMN",
        help="conditions that move demand: numbers, text or dates",
        **several,
    )
    add("--categorical", metavar="COLUMN", help="covariates whose numbers are only labels", **several)
    add("--site", metavar="COLUMN", help="the shop and product of each row, in a long file", **several)
    add("--period", metavar="COLUMN", help="the date or period number of each row")
    add("--per", metavar="UNIT", help="sum the rows per day, week or month; or row, never to")
    add("--sold-out", metavar="COLUMN", help="yes where the stock ran out", **several)
    add("--where", metavar="COLUMN=VALUE", help="keep only such rows", **several)
    add("--exclude", metavar="COLUMN=VALUE", help="leave out such rows", **several)

    add = parser.add_argument_group("what to plan").add_argument
    add("--at", metavar="NAME=VALUE", help="the covariates to plan for, or one file of situations", **several)
    add(
        "--unit-cost",
        required=True,
        metavar="COST",
        help="of a unit made in advance, or its column",
        **several,
    )
    add("--ending", type=amount, metavar="END", help="of the prices allowed, such as 0.99", **several)
    add("--salvage", type=amount, metavar="VALUE", help="of an unsold unit (default: 0)")
    add("--transport", metavar="FILE", help="unit costs from warehouses to sites; all demand is then served")
    add(
        "--late-cost", type=amount, metavar="COST", help="of a unit made at the last minute, with --transport"
    )
    add("--risk-weight", type=amount, default=0.0, metavar="W", help="on tail profit (default: 0)")
    add(
        "--risk-level",
        type=amount,
        default=0.9,
        metavar="L",
        help="the tail is the worst 1 - L (default: 0.9)",
    )

    add = parser.add_argument_group("overriding the defaults").add_argument
    add("--price-bounds", nargs=2, type=amount, metavar=("LOW", "HIGH"), help="default: the observed range")
    add("--regressor", metavar="NAME", help="linear, elasticity, curved, splines, forest", **several)
    add("--residuals", metavar="KIND", help="jackknife (default) or in-sample")
    add("--spread", metavar="KIND", help="of the errors: constant or varying (default: as validation shows)")
    add("--support", metavar="KIND", help="nonnegative, projection or none")
    add("--radius", type=amount, help="in units of demand (default: from the forecast's standard error)")
    add("--folds", type=int, metavar="N", help="for validation, on all rows (default: 5)")
    add("--scenarios", type=int, metavar="N", help="the most residuals to plan on (default: 5000)")
    add("--time-limit", type=amount, metavar="SECONDS", help="for each solve (default: 60)")

    add = parser.add_argument_group("settling an ambiguous file").add_argument
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", metavar="ORDER", help="dmy, mdy or ymd")
    add("--encoding", metavar="NAME", help="of a file that is not Unicode, such as cp1252")
    add("--sheet", metavar="NAME", help="the workbook's sheet that holds the history")

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object")
    add("--report", metavar="FILE", help="write a self-contained HTML page")
    add("--csv", metavar="FILE", help="write a row for each situation")


def run(arguments: argparse.Namespace) -> int:
    from erd3ro.planning import plan
    from erd3ro.planning.output import check_target
    from erd3ro.planning.result import without_remarks
    from erd3ro_core.risk import MeanCVaR

    _find_history(arguments)
    known = inspect.signature(plan).parameters
    options = {name: value for name, value in vars(arguments).items() if name in known and value is not None}
    options.update(where=_pairs("--where", arguments.where), exclude=_pairs("--exclude", arguments.exclude))
    options.update(at=_situation(arguments.at), risk=MeanCVaR(arguments.risk_weight, arguments.risk_level))
    options.update(unit_cost=_cost(arguments.unit_cost))
    taken = [
        file for file in (arguments.history, arguments.transport, options["at"]) if isinstance(file, str)
    ]
    for target in filter(None, (arguments.report, arguments.csv)):
        taken.append(str(check_target(target, taken)))

    try:
        with _progress():
            result = plan(**options)
        if arguments.report:
            result.report(arguments.report)
    except MemoryError as error:
        cause = str(error) if isinstance(error.__cause__, BrokenExecutor) else "There is not enough memory."
        raise ValueError(
            f"{cause} Keep only the recent rows and the columns you need, or sum the sales by day or week."
        ) from None
    except RuntimeError as error:  # a solver's numerical failure, which extreme input can cause
        raise ValueError(f"{error} Check that costs, prices and sales are of sensible sizes.") from error
    if arguments.csv:
        result.to_csv(arguments.csv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # the terminal may lack the letters of a name
    print(
        json.dumps(result.to_dict(), indent=2, allow_nan=False)
        if arguments.json
        else without_remarks(result),
        flush=True,
    )
    for kind, texts in ("Note", result.notes), ("Warning", result.warnings):
        for text in texts:
            print(f"{kind}: {text}", file=sys.stderr)
    return 0


def amount(text: str) -> float:
    """A number, which may have a decimal comma unless that could separate thousands."""
    return float(text if re.search(r",\d{3}$", text) else text.replace(",", "."))


def _find_history(arguments: argparse.Namespace) -> None:
    """A file that is named right after `--site shop` or `--unit-cost 2` lands among their values."""
    for words in arguments.site or [], arguments.unit_cost:
        if arguments.history is None and len(words) > 1:
            files = [word for word in words[1:] if Path(word).expanduser().exists()]
            if files:
                arguments.history = files[0]
                words.remove(files[0])
    if arguments.history is None:
        raise ValueError("Name the history's file first, as in: erd3ro plan history.csv --price ...")


def _cost(words: list[str]) -> float | list[str]:
    """A number, or else the names of columns."""
    if not re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?|nan|inf", words[-1], re.IGNORECASE):
        return words
    try:
        return amount(words[-1])
    except ValueError:
        raise ValueError(f"--unit-cost {words[-1]} is ambiguous. Write it as in 1250 or 1.25.") from None


def _pairs(option: str, words: list[str] | None) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for word in words or []:
        split = word.find("=", 1)  # a name may itself start with "="
        if split < 0:
            raise ValueError(
                f"{option} takes NAME=VALUE, not '{word}'. Put quotation marks around one with spaces."
            )
        pairs.setdefault(word[:split], []).append(word[split + 1 :])
    return pairs


def _situation(words: list[str] | None) -> str | dict[str, str]:
    if words and len(words) == 1 and ("=" not in words[0] or Path(words[0]).is_file()):
        return words[0]
    pairs = _pairs("--at", words)
    for name, values in pairs.items():
        if len(values) > 1:
            raise ValueError(
                f"--at gives '{name}' twice. For several situations, give a file with a row for each."
            )
    return {name: values[0] for name, values in pairs.items()}


@contextmanager
def _progress() -> Iterator[None]:
    logger, handler = logging.getLogger("erd3ro.planning"), logging.StreamHandler()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)
