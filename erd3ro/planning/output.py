"""Text for people and spreadsheets, and writing it without harming an input."""

import math
import os
import unicodedata
import uuid
from collections.abc import Iterable
from csv import QUOTE_NONNUMERIC
from pathlib import Path

import pandas as pd
from wcwidth import wcswidth

from erd3ro.history.situations import describe

FORMULA_STARTS = tuple("=+-@\t\r")
OTHER_FORMATS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pdf", ".docx", ".zip", ".gz")


def readable(value: object) -> str:
    """A number to four significant digits, or to the unit when it is larger; anything else as text."""
    plain = describe(value)
    if isinstance(plain, str):
        return plain
    if plain.is_integer() and abs(plain) < 10_000:
        return str(int(plain))  # a year or a count
    return f"{plain:,.{min(9, max(0, 3 - math.floor(math.log10(abs(plain)))))}f}"


def aligned_text(table: pd.DataFrame) -> str:
    """A table of text, with the first column to the left and the rest to the right."""
    rows = [list(table.columns), *table.to_numpy().tolist()]
    widths = [max(map(wcswidth, column)) for column in zip(*rows, strict=True)]  # 東 takes two places

    def line(row: list[str]) -> str:
        first, *gaps = (" " * (width - wcswidth(cell)) for cell, width in zip(row, widths, strict=True))
        return "  ".join([row[0] + first, *map(str.__add__, gaps, row[1:])]).rstrip()

    return "\n".join(map(line, rows))


def spreadsheet_text(table: pd.DataFrame) -> str:
    def defused(cell: object) -> object:
        risky = isinstance(cell, str) and unicodedata.normalize("NFKC", cell).startswith(FORMULA_STARTS)
        return f"'{cell}" if risky else cell

    # Quoted, since a spreadsheet that splits at semicolons would start a new cell inside a name.
    safe = table.map(defused).rename(columns=defused)
    text = safe.to_csv(index=False, lineterminator="\n", quoting=QUOTE_NONNUMERIC)
    return text if text.isascii() else f"\ufeff{text}"  # without the mark, Excel takes a local code page


def check_target(path: str | os.PathLike[str], inputs: Iterable[str | os.PathLike[str]]) -> Path:
    """The path to write to, once it is known to be possible and harmless."""
    target = Path(path).expanduser().resolve()
    for source in (Path(file).expanduser().resolve() for file in inputs):
        if target == source or (target.exists() and source.exists() and target.samefile(source)):
            raise ValueError(
                f"Writing {path} would overwrite {source.name}, which this plan uses. Choose another name."
            )
    if target.suffix.lower() in OTHER_FORMATS:
        raise ValueError(f"{path} would not be what its name says. End it in .csv, or .html for the report.")
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is not a file. Give a file name, such as plan.html or plan.csv.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    return target


def write(path: str | os.PathLike[str], text: str, inputs: Iterable[Path]) -> None:
    """Replace the file in one step, so that a failure leaves an earlier one whole."""
    target = check_target(path, inputs)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(target)
    except OSError as error:
        raise OSError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)
