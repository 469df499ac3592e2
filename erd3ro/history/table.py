"""A table whose columns are found by name and read as numbers, dates or labels, or refused with the place."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from erd3ro.history.dates import ORDERS, WEEK, read_dates, spell_out
from erd3ro.history.grid import check_size, read_grid
from erd3ro.history.names import find, key, listed, tidy
from erd3ro.history.numbers import currencies, evident_mark, is_dash, read_numbers
from erd3ro.history.totals import total_rows
from erd3ro.history.workbook import UNCOMPUTED

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Kind = Literal["number", "date", "label"]

# "NA" and "None" can be a region and a kind of promotion, so they are missing only among numbers and dates.
NO_LABEL = {"", "n/a", "#n/a", "nan", "null"}
NO_VALUE = NO_LABEL | {"na", "n.a", "none", "nat", "-", "--", "?"}
DATE_HEADING = re.compile(
    r"(?<!up)(?<!candi)date\b|datum\b|\bfecha\b|^(day|week|month|monat|period)$|week (end|start)"
)
CODE = re.compile(r"[A-Z]{1,2} ?\d+|[a-z] ?\d+")  # R1 and Q2 are labels before they are rand and quetzals
LARGEST = 1e15
SAMPLE = 2000  # cells that decide a column's kind, or lend their decimal mark to another column


@dataclass(frozen=True)
class Spelling:
    """The user's word on whatever a file leaves open."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal is '.' or ',', not {self.decimal!r}.")
        if self.date_order not in (None, *ORDERS):
            raise ValueError(f"--date-order is one of {listed(ORDERS)}, not {self.date_order!r}.")


@dataclass
class Table:
    """Readers take a column's position and give a Series over `rows`. Other rows still settle spellings.

    `periods` are the columns known to hold periods, each with what the 5 of 202405 counts, if that is known.
    """

    name: str
    header: list[str]
    cells: pd.DataFrame
    spelling: Spelling
    point_by_default: bool = True
    guessed_encoding: str | None = None
    notes: list[str] = field(default_factory=list)
    periods: dict[int, str | None] = field(default_factory=dict)
    marks: dict[int, str | None] = field(default_factory=dict)  # the decimal mark of each column read

    def __post_init__(self) -> None:
        self._distinct: dict[int, tuple[pd.Series, np.ndarray]] = {}
        self._readings: dict[int, dict[str, pd.Series]] = {}
        rows = self.cells.index
        for column in range(len(self.header)):
            cells = self.cells.iloc[:, column][rows]
            rows = rows[np.array([not str(cell).strip() for cell in cells], bool)]
        self.rows = self.cells.index.difference(rows)
        if self.rows.empty:
            raise ValueError(f"{self.name} has no rows of data under its header.")
        self.totals = self.rows[:0]
        self.leave_out(total_rows(self.cells.loc[self.rows]))

    def leave_out(self, totals: pd.Index) -> None:
        if len(totals):
            self.rows, self.totals = self.rows.difference(totals), self.totals.union(totals)
            rows = listed(totals).replace("'", "")
            self.notes.append(f"Left out as totals: row{'s' * (len(totals) > 1)} {rows} of {self.name}.")

    @contextmanager
    def over(self, rows: pd.Index) -> Iterator[None]:
        """Read these rows for a while."""
        usual, self.rows = self.rows, rows
        try:
            yield
        finally:
            self.rows = usual

    def find(self, name: str) -> int:
        read_as = f" (read as {self.guessed_encoding}: see --encoding)" * bool(self.guessed_encoding)
        column = find(name, self.header, f"column of {self.name}{read_as}")
        self.refuse(
            column,
            self.cells.iloc[:, column][self.rows] == UNCOMPUTED,
            "is a formula without a saved value. Open the workbook in a spreadsheet and save it again",
        )
        return column

    def kind(self, column: int) -> Kind:
        """What most of the column's first cells are."""
        first = self.cells.iloc[:, column][self.rows[:SAMPLE]]
        cells = [cell for cell in first if key(cell) not in NO_VALUE and not is_dash(cell)]
        if cells:
            readings = read_dates(self._dated(column, cells, settle=False))
            if 2 * max(dates.count() for dates in readings.values()) > len(cells):
                return "date"
        if cells and all(isinstance(cell, bool) for cell in cells):
            return "label"  # as TRUE and FALSE are once the workbook is saved as CSV
        numbers = np.isfinite(read_numbers(cells, ".")) | np.isfinite(read_numbers(cells, ","))
        numbers &= np.array([not CODE.fullmatch(str(cell)) for cell in cells], bool)
        return "number" if 2 * numbers.sum() >= len(cells) else "label"

    def missing(self, column: int, kind: Kind) -> pd.Series:
        absent = NO_LABEL if kind == "label" else NO_VALUE
        cells = self._cells(column)
        # The first test spares most cells the slower second.
        gaps = np.array([not str(cell)[-1:].isdigit() and key(cell) in absent for cell in cells])
        return self._spread(column, gaps & ~self._zeros(column) if kind == "number" else gaps)

    def dashes(self, column: int) -> pd.Series:
        return self._spread(column, list(map(is_dash, self._cells(column))))

    def has_zero(self, column: int) -> bool:
        """Whether 0 is written out anywhere. If so, a dash or an empty cell means something else."""
        return any(re.fullmatch(r"\D*0[0.,]*\D*", str(cell)) for cell in self._cells(column))

    def fill(self, column: int, cells: pd.Series) -> None:
        """Put these cells, by row, in place of the file's."""
        filled = self.cells.iloc[:, column].copy()
        filled[cells.index] = cells
        self.cells = self.cells.copy(deep=False)
        self.cells.isetitem(column, filled)
        self._distinct.pop(column, None)
        self._readings.pop(column, None)

    def labels(self, column: int) -> pd.Series:
        """The column as text, each label in its commonest spelling."""
        cells, counts = self._cells(column), np.bincount(self._distinct[column][0])
        commonest = {key(cells[i]): tidy(cells[i]) for i in np.argsort(-counts, kind="stable")[::-1]}
        return self._spread(column, np.array([commonest[key(cell)] for cell in cells], dtype=object))

    def numbers(self, column: int) -> pd.Series:
        cells = self._cells(column)
        mark = self._mark(column)
        self.marks[column], zeros = mark, self._zeros(column)
        values = self._spread(column, np.where(zeros, 0, read_numbers(cells, mark or ".")))
        self.refuse(column, values.isna(), "is not a number. Correct it to one such as 12.5")
        self.refuse(column, values.abs() >= LARGEST, "is too large to be true. Correct it")
        if mark and not self.spelling.decimal:
            self._refuse_stray_marks(column, values, mark)
        if mark is None:
            differs = values != self._spread(column, np.where(zeros, 0, read_numbers(cells, ",")))
            self.refuse(
                column,
                differs,
                "is ambiguous: its mark could be decimal or could separate thousands. "
                "Name the decimal mark with --decimal . or --decimal ,",
            )
        signs = currencies(cells[self._distinct[column][0][self.rows].unique()[: 50 * SAMPLE]])
        if len(signs) > 1:
            raise ValueError(
                f"Column '{self.header[column]}' of {self.name} mixes the currencies "
                f"{listed(sorted(signs))}. Convert them to one."
            )
        return values

    def dates(self, column: int) -> pd.Series:
        readings = self._dates(column)
        dates, *others = (self._spread(column, reading.to_numpy()) for reading in readings.values())
        self.refuse(column, dates.isna(), "is not a date like the others. Write it as in 2024-01-31")
        self._refuse_lost_zeros(column)
        for other in others:
            options = " or ".join(f"--date-order {order}" for order in readings)
            self.refuse(column, dates != other, f"is ambiguous: which is the day? Say so with {options}")
        return dates

    def read(self, column: int, kind: Kind) -> pd.Series:
        return {"number": self.numbers, "date": self.dates, "label": self.labels}[kind](column)

    def known(self, column: int, kind: Kind) -> pd.Series:
        """Like `read`, but a row without a value gets NaN."""
        with self.over(self.rows[~self.missing(column, kind)]):
            values = self.read(column, kind)
        return values.reindex(self.rows)

    def skim(self, column: int, kind: Kind) -> pd.Series:
        """The likeliest reading, or NaN. It refuses nothing, for the rows may not be planned on."""
        if kind == "label":
            return self.known(column, kind)
        if kind == "date":
            return self._spread(column, next(iter(self._dates(column).values())).to_numpy())
        return self._spread(column, read_numbers(self._cells(column), self._mark(column) or "."))

    def refuse(self, column: int, wrong: pd.Series, complaint: str) -> None:
        """Raise an error about the first wrong row, if there is one."""
        if wrong.any():
            row = wrong.idxmax()
            cell = listed([self.cells.iloc[:, column][row]])
            raise ValueError(f"{self.name}, row {row}, column '{self.header[column]}': {cell} {complaint}")

    def _mark(self, column: int) -> str | None:
        texts = [cell for cell in self._cells(column) if isinstance(cell, str)]
        return evident_mark(texts[:SAMPLE]) or evident_mark(texts) or self._mark_from_elsewhere(column)

    def _dates(self, column: int) -> dict[str, pd.Series]:
        if column not in self._readings:
            cells = self._dated(column, self._cells(column))
            self._readings[column] = read_dates(cells, self.spelling.date_order)
        return self._readings[column]

    def _refuse_lost_zeros(self, column: int) -> None:
        """With 2024.9 and 2024.11 but no 2024.10, January and October have become one number."""
        ends = [re.sub(r"^\d{4}(?=\.)", "", str(cell)) for cell in self._cells(column)]
        if {".9", ".11"} <= set(ends) and ".10" not in ends:
            self.refuse(
                column,
                self._spread(column, [end == ".1" for end in ends]),
                "is ambiguous: it could be period 1 or 10. Write the periods as in 2024-01",
            )

    def _refuse_stray_marks(self, column: int, values: pd.Series, mark: str) -> None:
        """Among prices such as 4.25, the one written 4,250 is hardly in the thousands."""
        pattern = re.compile(r"\D*\d+,\d{3}\D*" if mark == "." else r"\D*\d+\.\d{3}\D*")
        matches = [isinstance(cell, str) and bool(pattern.fullmatch(cell)) for cell in self._cells(column)]
        grouped = self._spread(column, matches)
        others = values[~grouped]
        if grouped.mean() < 0.5 and (others % 1).any():
            self.refuse(
                column,
                grouped & (values.abs() > 50 * others.abs().max()),
                "is ambiguous: its mark seems to separate thousands, yet the other values are small. "
                f"Correct it, or confirm it with --decimal {mark}",
            )

    def _zeros(self, column: int) -> np.ndarray:
        """Which distinct cells are the 0 of an accounting format: a dash with padding or a currency."""
        zeros = np.array([is_dash(cell) and len(cell.lstrip()) > 1 for cell in self._cells(column)])
        return zeros & (zeros.any() and not self.has_zero(column))

    def _dated(self, column: int, cells: Sequence[object] | np.ndarray, settle: bool = True) -> list[object]:
        """In the period's column, or under a heading such as "date", 45322 and 202401 are not numbers."""
        heading = key(self.header[column])
        if column not in self.periods and not DATE_HEADING.search(heading):
            return list(cells)
        weekly = re.search(rf"week|woche|\b(?=\w\w)({WEEK})\b", heading)
        unit = self.periods.get(column) or ("week" if weekly else None)
        spelt, unit = spell_out(list(cells), unit, bool(self.spelling.date_order))
        if settle:
            self.periods[column] = unit
        return spelt

    def _cells(self, column: int) -> np.ndarray:
        """The column's distinct cells, so that each is parsed once."""
        if column not in self._distinct:
            codes, cells = pd.factorize(self.cells.iloc[:, column])
            self._distinct[column] = pd.Series(codes, self.cells.index), np.asarray(cells, dtype=object)
        return self._distinct[column][1]

    def _spread(self, column: int, values: Sequence[object] | np.ndarray) -> pd.Series:
        codes = self._distinct[column][0][self.rows]
        return pd.Series(np.asarray(values)[codes], self.rows, name=self.header[column])

    def _mark_from_elsewhere(self, column: int) -> str | None:
        """The decimal mark for a column that does not show its own."""
        if self.spelling.decimal:
            return self.spelling.decimal
        marks = set()
        for _, cells in self.cells.head(SAMPLE).items():
            texts = [cell for cell in cells.unique() if isinstance(cell, str) and key(cell) not in NO_VALUE]
            mark = evident_mark(texts)
            if mark and np.isfinite(read_numbers(texts, mark)).mean() > 0.5:
                marks.add(mark)
        if marks:
            return marks.pop() if len(marks) == 1 else None
        # Between commas 1.234 is what it seems, unless it stands among the likes of 987.
        texts = [tidy(cell) for cell in self._cells(column)]
        doubtful = any("," in text or (len(text) == 3 and text.isdigit()) for text in texts)
        return "." if self.point_by_default and not doubtful else None


def read_table(
    source: Source, expected: Sequence[str], spelling: Spelling, sheet: str | None = None
) -> Table:
    """A file or a DataFrame as a Table. The `expected` names help to find its header and encoding."""
    if isinstance(source, pd.DataFrame):
        return frame_table(source, "the table", spelling)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"Expected the path of a file or a DataFrame, not a {type(source).__name__}.")
    path = Path(source).expanduser()
    grid = read_grid(path, expected, spelling.encoding, sheet)
    if isinstance(grid, pd.DataFrame):
        return frame_table(grid, path.name, spelling)
    table = Table(path.name, grid.header, grid.cells, spelling, grid.separator == ",", grid.guessed_encoding)
    if grid.guessed_encoding:
        table.notes.append(
            f"{path.name} is not UTF-8 and was read as {grid.guessed_encoding}. "
            "If names look wrong, use --encoding."
        )
    return table


def frame_table(frame: pd.DataFrame, name: str, spelling: Spelling) -> Table:
    check_size(name, rows=len(frame))
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    cells = frame.astype(object).where(frame.notna(), "").set_axis(pd.RangeIndex(1, len(frame) + 1))
    for i, (_, column) in enumerate(cells.items()):
        if len(column) and isinstance(column.iloc[0], list | dict | np.ndarray):
            cells.isetitem(i, column.map(str).astype(object))  # as in parquet; they cannot be compared
    return Table(name, [tidy(column) for column in frame.columns], cells, spelling)
