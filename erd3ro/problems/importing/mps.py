"""The free MPS format, with its quadratic sections."""

import re
import warnings
from collections.abc import Iterable
from math import inf, isnan

from erd3ro.problems.importing.lp_words import indent
from erd3ro.solvers.written_model import Row, WrittenModel, limit, outside_the_class

QUADRATIC = {"QUADOBJ", "QMATRIX", "QCMATRIX"}
SECTIONS = {"NAME", "OBJSENSE", "OBJNAME", "ROWS", "LAZYCONS", "COLUMNS", "RHS", "RANGES", "BOUNDS"}
TITLED = {"NAME", "OBJSENSE", "OBJNAME", "QCMATRIX", "QSECTION", "CSECTION"}  # a word may follow these
PULP_SENSE = {"*SENSE:Maximize": True, "*SENSE:Minimize": False}  # it writes that as a comment
# Under that comment PuLP 4 negates a maximised objective, and PuLP 3 does not. Only the numbers tell which
# of them wrote a file: PuLP 4 writes 1.000000000000e0 for PuLP 3's 1.000000000000e+00.
PULP_4_NUMBER = re.compile(r"-?\d\.\d{12}e(?:\d+|-\d)")
REFUSED = {  # any other unknown section is refused too, but with a vaguer message
    *("SOS", "INDICATORS", "GENCONS", "NLCONS", "NLOBJ", "PWLOBJ"),
    *("QSECTION", "CSECTION", "USERCUTS", "SCENARIOS"),
}
SCIP_COUNT = re.compile(r"\*   (Variables|Constraints) +: (\d+)")  # in the comments that open its files


def read_mps(lines: Iterable[str]) -> WrittenModel:
    reader, margin, number = _Reader(), 0, 1
    for number, line in enumerate(lines, 1):
        fields = line.split()
        if not fields or (fields[0][0] == "*" and not (indent(line) > margin and reader.is_entry(fields))):
            reader.comment(line)
            continue
        if not reader.section:
            margin = indent(line)
        heading = fields[0].upper()
        if len(fields) > 1 and (indent(line) > margin or (heading not in TITLED and len(fields) > 2)):
            heading = ""
        try:
            if heading == "ENDATA":
                return reader.finish()
            if heading in SECTIONS | QUADRATIC | REFUSED:
                reader.begin(heading, fields[1:])
            else:
                reader.read(fields)
        except KeyError as error:
            raise ValueError(
                f"line {number}: {error} is not declared, or not known. Mend that line."
            ) from None
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    raise ValueError(f"line {number}: the file has no ENDATA line, so it is cut short. Write it again.")


def _number(text: str) -> float:
    if isnan(value := float(text.replace("D", "e").replace("d", "e"))):  # Fortran writes 1.0D+1
        raise ValueError("a value is NaN. Give a number.")
    return value


class _Reader:
    def __init__(self) -> None:
        self.model = WrittenModel()
        self.section = self.objective = self.subject = ""
        self.rows: dict[str, Row] = {}
        self.senses: dict[str, str] = {}
        self.values: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.marked = False  # between integer markers
        self.bounded: set[str] = set()
        self.sets: dict[str, str] = {}  # the first in each section, which is the one that counts
        self.stated: dict[str, int] = {}  # how many variables and constraints SCIP says that it had
        self.may_be_negated = self.is_negated = False  # the objective, by PuLP 4
        self.repeated: tuple[str, str] | None = None  # a variable and a row that have two entries

    def comment(self, line: str) -> None:
        if not self.section:
            if line.strip() in PULP_SENSE:
                self.model.maximize = self.may_be_negated = PULP_SENSE[line.strip()]
            if count := SCIP_COUNT.match(line):
                self.stated[count[1]] = int(count[2])

    def is_entry(self, fields: list[str]) -> bool:
        """Whether a line that starts with * is a variable's, and not a comment."""
        return (
            self.section == "COLUMNS"
            and fields[0] != "*"
            and len(fields) in (3, 5)
            and fields[1] in self.rows
        )

    def counts(self, set_name: list[str]) -> bool:
        if set_name and (first := self.sets.setdefault(self.section, set_name[0])) != set_name[0]:
            warnings.warn(
                f"Only the first {self.section} set of an MPS file counts: {first!r}.", stacklevel=1
            )
            return False
        return True

    def begin(self, section: str, rest: list[str]) -> None:
        self.section, self.subject = section, rest[0] if rest else ""
        if rest and section in ("OBJSENSE", "OBJNAME"):
            self.read(rest)

    def read(self, fields: list[str]) -> None:
        match self.section, fields:
            case "OBJSENSE", [sense]:
                self.model.maximize = {"MIN": False, "MAX": True}[sense.upper()[:3]]
                self.may_be_negated = False
            case "OBJNAME", [name]:
                self.objective = name
            case "ROWS" | "LAZYCONS", [sense, name] if sense.upper() in ("N", "E", "L", "G"):
                if name in self.rows:
                    raise ValueError(f"two rows are called {name!r}. Name them apart.")
                self.rows[name], self.senses[name] = Row(name), sense.upper()
                self.objective = self.objective or (name if sense.upper() == "N" else "")
            case "ROWS", ["N", name, _, _, _, _]:  # Gurobi's priority, weight and two tolerances
                raise outside_the_class(f"{name!r} is a weighted objective", "Set it with setObjective.")
            case "COLUMNS", [_, "'MARKER'", "'INTORG'" | "'INTEND'" as marker]:
                self.marked = marker == "'INTORG'"
            case "COLUMNS", [name, *pairs] if len(pairs) in (2, 4):
                self.model.variables[name].integer |= self.marked
                for row, value in zip(pairs[::2], pairs[1::2], strict=True):
                    if (name,) in self.rows[row].terms and _number(value):
                        self.repeated = name, row
                    self.model.add(self.rows[row].terms, _number(value), name)
                    self.is_negated |= self.may_be_negated and bool(PULP_4_NUMBER.fullmatch(value))
            case "RHS" | "RANGES", _ if 2 <= len(fields) <= 5:
                named = len(fields) % 2  # the set's name is optional
                pairs = fields[named:] if self.counts(fields[:named]) else []
                for row, value in zip(pairs[::2], pairs[1::2], strict=True):
                    self.values[self.section][self.rows[row].name] = limit(_number(value))
            case "BOUNDS", [kind, *rest] if kind.upper() in ("FR", "MI", "PL", "BV") and 1 <= len(rest) <= 3:
                known = self.model.variables
                named = len(rest) == 3 or (len(rest) == 2 and (rest[1] in known or rest[0] not in known))
                if self.counts(rest[:named]):
                    self.bound(kind.upper(), rest[named], 0.0)
            case "BOUNDS", [kind, *set_name, name, value] if len(set_name) <= 1:
                if self.counts(set_name):
                    self.bound(kind.upper(), name, limit(_number(value)))
            case "QCMATRIX", [first, second, value]:
                self.model.add(self.rows[self.subject].terms, _number(value), first, second)
            case "QUADOBJ" | "QMATRIX", [first, second, value]:
                # Both hold the Q of ½ x'Qx, but QUADOBJ lists one triangle only.
                share = 1.0 if self.section == "QUADOBJ" and first != second else 0.5
                self.model.add(self.model.objective, share * _number(value), first, second)
            case section, _ if section in REFUSED:
                what = f"{' '.join(fields)!r} is in the section {section}"
                raise outside_the_class(what, "Write it as linear constraints.")
            case _:
                raise ValueError(
                    f"cannot read {' '.join(fields)[:60]!r} after {self.section or 'the start of the file'}. "
                    "Write free MPS, with no spaces in names."
                )

    def bound(self, kind: str, name: str, value: float) -> None:
        if kind in ("SC", "SI"):
            raise outside_the_class(f"{name!r} is semi-continuous", "Write it with a binary variable.")
        variable = self.model.variables[name]
        if kind in ("UP", "UI") and value < 0 and name not in self.bounded:
            variable.lower = -inf  # the format's convention
        variable.lower, variable.upper = {
            **dict.fromkeys(("LO", "LI"), (value, variable.upper)),
            **dict.fromkeys(("UP", "UI"), (variable.lower, value)),
            "MI": (-inf, variable.upper),
            "PL": (variable.lower, inf),
            "FX": (value, value),
            "FR": (-inf, inf),
            "BV": (0.0, 1.0),
        }[kind]
        variable.integer |= kind in ("BV", "LI", "UI")
        self.bounded.add(name)

    def account(self) -> None:
        """SCIP writes variables of one name as one, and leaves out a constraint that MPS cannot hold."""
        if self.objective and self.objective not in self.rows:
            raise ValueError(f"the objective {self.objective!r} is not among the ROWS. Mend OBJNAME.")
        for part, found, remedy in (
            ("Variables", len(self.model.variables), "Some share a name: name them apart"),
            ("Constraints", len(self.rows) - 1, "Give the model itself, to learn which it left out"),
        ):
            if found < self.stated.get(part, 0):
                raise ValueError(
                    f"SCIP's model had {self.stated[part]} {part.lower()}, but the file has {found}. "
                    f"{remedy}. If none that matters is missing, delete that count from the top of the file."
                )
        if self.repeated:
            name, row = self.repeated
            warnings.warn(f"{name!r} is in {row!r} twice. Such entries are added up.", stacklevel=1)

    def finish(self) -> WrittenModel:
        self.account()
        for name, row in self.rows.items():
            sense, side = self.senses[name], self.values["RHS"].get(name, 0.0)
            width = self.values["RANGES"].get(name, 0.0 if sense == "E" else inf)
            if name == self.objective:
                for names, value in [*row.terms.items(), ((), -side)]:
                    self.model.add(self.model.objective, -value if self.is_negated else value, *names)
            elif sense != "N" and side != {"G": -inf, "L": inf}.get(sense):
                width = {"E": width, "G": abs(width), "L": -abs(width)}[sense]
                row.lower, row.upper = sorted((side, side + width)) if abs(side) < inf else (side, side)
                self.model.rows.append(row)
        for name, variable in self.model.variables.items():
            if variable.integer and name not in self.bounded:
                variable.upper = 1.0  # the format's convention
        return self.model
