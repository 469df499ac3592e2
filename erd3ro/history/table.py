"""A table whose columns are found by name and read as numbers, dates or labels, or refused with the place."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from erd3ro.history.dates import ORDERS, WEEK, read_dates, spell_out
from erd3ro.history.grid import Grid, frame_grid, read_grid
from erd3ro.history.names import find, key, listed, tidy
from erd3ro.history.numbers import currencies, evident_mark, is_dash, read_numbers
from erd3ro.history.workbook import UNCOMPUTED

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Kind = Literal["number", "date", "label"]

# "NA" and "None" can be a region and a kind of promotion, so they are missing only among numbers and dates.
ERRORS = {"#n/a", "#ref!", "#div/0!", "#value!", "#name?", "#num!", "#null!", "#spill!", "#calc!", "#error!"}
NO_LABEL = {"", "n/a", "nan", "null"} | ERRORS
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


class Table:
    """Readers take a column's position and give a Series over `rows`. Other rows still settle spellings."""

    filtered = False  # whether --exclude applies to it

    def __init__(self, name: str, grid: Grid, spelling: Spelling) -> None:
        self.name, self.grid, self.spelling = name, grid, spelling
        self.header, self.cells, self.notes = grid.header, grid.cells, grid.notes
        self.point_by_default = grid.point_by_default
        self.warnings: list[str] = []
        self.periods: dict[int, str | None] = {}  # by column of periods, what the 5 of 202405 counts
        self.marks: dict[int, str | None] = {}  # the decimal mark of each column read
        self._distinct: dict[int, tuple[pd.Series, np.ndarray]] = {}
        self._readings: dict[int, dict[str, pd.Series]] = {}
        blank = self.cells.index
        for _, cells in self.cells.items():
            blank = blank[np.array([not str(cell).strip() for cell in cells[blank]], bool)]
        self.rows, self.totals = self.cells.index.difference(blank), blank[:0]
        if self.rows.empty:
            raise ValueError(f"{name} is empty, or has no rows of data under its header.")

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
        read_as = f" (read as {self.grid.encoding}: see --encoding)" * bool(self.grid.encoding)
        column = find(name, self.header, f"column of {self.name}{read_as}")
        complaint = "is a formula without a saved value. Open the workbook in a spreadsheet and save it again"
        self.refuse(column, self.cells.iloc[:, column][self.rows] == UNCOMPUTED, complaint)
        return column

    def kind(self, column: int) -> Kind:
        """What most of the column's first cells are."""
        first = self.cells.iloc[:, column][self.rows[:SAMPLE]]
        cells = [cell for cell in first if key(cell) not in NO_VALUE and not is_dash(cell)]
        if cells:
            readings = read_dates(self._dated(column, cells, settle=False), sure=column in self.periods)
            if 2 * max(dates.count() for dates in readings.values()) > len(cells):
                return "date"
        if cells and all(isinstance(cell, bool) for cell in cells):
            return "label"  # as TRUE and FALSE are once the workbook is saved as CSV
        numbers = np.isfinite(read_numbers(cells, ".")) | np.isfinite(read_numbers(cells, ","))
        numbers &= np.array([not CODE.fullmatch(str(cell)) for cell in cells], bool)
        return "number" if 2 * numbers.sum() >= len(cells) else "label"

    def missing(self, column: int, kind: Kind) -> pd.Series:
        absent = NO_LABEL if kind == "label" else NO_VALUE
        cells = self.distinct(column)
        # The first test spares most cells the slower second.
        gaps = np.array([not str(cell)[-1:].isdigit() and key(cell) in absent for cell in cells])
        return self._spread(column, gaps & ~self._zeros(column) if kind == "number" else gaps)

    def where(self, column: int, test: Callable[[object], bool]) -> pd.Series:
        return self._spread(column, list(map(test, self.distinct(column))))

    def has_zero(self, column: int) -> bool:
        """Whether 0 is written out anywhere. If so, a dash or an empty cell means something else."""
        return any(re.fullmatch(r"[^\d#]*0[0.,]*\D*", str(cell)) for cell in self.distinct(column))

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
        cells, counts = self.distinct(column), np.bincount(self._distinct[column][0])
        commonest = {key(cells[i]): tidy(cells[i]) for i in np.argsort(-counts, kind="stable")[::-1]}
        return self._spread(column, np.array([commonest[key(cell)] for cell in cells], dtype=object))

    def numbers(self, column: int) -> pd.Series:
        cells, zeros = self.distinct(column), self._zeros(column)
        mark = self.marks[column] = self._mark(column)
        values = self._spread(column, np.where(zeros, 0, read_numbers(cells, mark or ".")))
        self.refuse(column, values.isna(), "is not a number. Write one such as 12.5", excludable=True)
        self.refuse(column, values.abs() >= LARGEST, "is too large to be true. Correct it")
        if not self.spelling.decimal and any(isinstance(cell, str) for cell in cells):
            other = self._spread(column, read_numbers(cells, "." if mark == "," else ","))
            rest = values[~(doubtful := (values != other) & other.notna())]
            if mark:  # among prices such as 4.25, the one written 4,250 is hardly in the thousands
                doubtful &= doubtful.mean() < 0.5 and (rest % 1).any() and abs(values) > 50 * abs(rest).max()
            remedy = "Correct it, or name the decimal mark with --decimal . or --decimal ,"
            self.refuse(column, doubtful, f"is ambiguous: its mark could separate thousands or not. {remedy}")
        signs = currencies(cells[self._distinct[column][0][self.rows].unique()[: 50 * SAMPLE]])
        if len(signs) > 1:
            place = f"Column '{self.header[column]}' of {self.name}"
            raise ValueError(f"{place} mixes the currencies {listed(sorted(signs))}. Convert them to one.")
        return values

    def dates(self, column: int) -> pd.Series:
        readings = self._dates(column)
        dates, *others = (self._spread(column, reading.to_numpy()) for reading in readings.values())
        self.refuse(column, dates.isna(), "is not a date like the others. Write it as in 2024-01-31", True)
        ends = [re.sub(r"^\d{4}(?=\.)", "", str(cell)) for cell in self.distinct(column)]
        if {".9", ".11"} <= set(ends) and ".10" not in ends:  # January and October have become one number
            complaint = "is ambiguous: it could be period 1 or 10. Write the periods as in 2024-01"
            self.refuse(column, self._spread(column, ends) == ".1", complaint)
        for other in others:
            options = " or ".join(f"--date-order {order}" for order in readings)
            self.refuse(column, dates != other, f"is ambiguous: which is the day? Say so with {options}")
        return dates

    def costs(self, column: int) -> pd.Series:
        self.refuse(column, (costs := self.known(column, "number")) < 0, "is a negative cost. Correct it")
        return costs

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
        return self._spread(column, read_numbers(self.distinct(column), self._mark(column) or "."))

    def refuse(self, column: int, wrong: pd.Series, complaint: str, excludable: bool = False) -> None:
        """Raise an error about the first wrong row, if there is one."""
        if wrong.any():
            name, cell = self.header[column], self.cells.iloc[:, column][row := wrong.idxmax()]
            if excludable and self.filtered:
                complaint += f', or leave such rows out with --exclude "{name}={tidy(cell)[:60]}"'
            raise ValueError(f"{self.name}, row {row}, column '{name}': {listed([cell])} {complaint}")

    def _mark(self, column: int) -> str | None:
        texts = [cell for cell in self.distinct(column) if isinstance(cell, str)]
        return evident_mark(texts[:SAMPLE]) or evident_mark(texts) or self._mark_from_elsewhere(column)

    def _dates(self, column: int) -> dict[str, pd.Series]:
        if column not in self._readings:
            cells = self._dated(column, self.distinct(column))
            self._readings[column] = read_dates(cells, self.spelling.date_order, column in self.periods)
        return self._readings[column]

    def _zeros(self, column: int) -> np.ndarray:
        """Which distinct cells are the 0 of an accounting format: a dash with padding or a currency."""
        zeros = np.array([is_dash(cell) and len(cell.lstrip()) > 1 for cell in self.distinct(column)])
        return zeros & (zeros.any() and not self.has_zero(column))

    def _dated(self, column: int, cells: Sequence[object] | np.ndarray, settle: bool = True) -> list[object]:
        """In the period's column, or under a heading such as "date", 45322 and 202401 are not numbers."""
        heading = key(self.header[column])
        if column not in self.periods and not DATE_HEADING.search(heading):
            return list(cells)
        weekly = re.search(rf"week|woche|\b(?=\w\w)({WEEK})\b", heading)
        unit = self.periods.get(column) or ("week" if weekly else None)
        spelt, unit = spell_out(list(cells), unit, self.grid.epoch)
        if settle:
            self.periods[column] = unit
        return spelt

    def distinct(self, column: int) -> np.ndarray:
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
        texts = [tidy(cell) for cell in self.distinct(column)]
        doubtful = any("," in text or (len(text) == 3 and text.isdigit()) for text in texts)
        return "." if self.point_by_default and not doubtful else None


def read_table(source: Source, names: Sequence[str], spelling: Spelling, sheet: str | None = None) -> Table:
    """A file or a DataFrame as a Table. The `names` expected in it help to find its header and encoding."""
    if isinstance(source, pd.DataFrame):
        return Table("the table", frame_grid(source, "the table"), spelling)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"Expected the path of a file or a DataFrame, not a {type(source).__name__}.")
    path = Path(source).expanduser()
    return Table(path.name, read_grid(path, names, spelling.encoding, sheet), spelling)
