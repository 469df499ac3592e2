"""The free MPS format, with its quadratic sections."""

from math import inf, isnan

from erd3ro_core.solvers.written_model import Row, WrittenModel, limit, outside_the_class

QUADRATIC = {"QUADOBJ", "QMATRIX", "QCMATRIX"}
SECTIONS = {
    "NAME",
    "OBJSENSE",
    "OBJNAME",
    "ROWS",
    "LAZYCONS",
    "COLUMNS",
    "RHS",
    "RANGES",
    "BOUNDS",
} | QUADRATIC
REFUSED = {"SOS", "INDICATORS", "GENCONS", "PWLOBJ", "QSECTION", "CSECTION", "USERCUTS", "SCENARIOS"}


def read_mps(lines: list[str]) -> WrittenModel:
    reader = _Reader()
    code = [(number, line) for number, line in enumerate(lines, 1) if line.strip()[:1] not in ("", "*")]
    margin = _indent(code[0][1]) if code else 0
    for number, line in code:
        fields = line.split()
        heading = fields[0].upper() if _indent(line) <= margin else ""
        if heading == "ENDATA":
            return reader.finish()
        try:
            if heading in SECTIONS | REFUSED and (heading != "RHS" or len(fields) == 1):
                reader.begin(heading, fields[1:])
            else:
                reader.read(fields)
        except KeyError as error:
            raise ValueError(
                f"line {number}: {error} is not declared, or not known. Mend that line."
            ) from None
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    raise ValueError("the file has no ENDATA line, so it is empty or cut short. Write it again.")


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def _number(text: str) -> float:
    if isnan(value := float(text)):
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

    def begin(self, section: str, rest: list[str]) -> None:
        self.section, self.subject = section, rest[0] if rest else ""
        if rest and section in ("OBJSENSE", "OBJNAME"):
            self.read(rest)

    def read(self, fields: list[str]) -> None:
        match self.section, fields:
            case "OBJSENSE", [sense]:
                self.model.maximize = {"MIN": False, "MAX": True}[sense.upper()[:3]]
            case "OBJNAME", [name]:
                self.objective = name
            case "ROWS" | "LAZYCONS", [sense, name] if sense.upper() in ("N", "E", "L", "G"):
                if name in self.rows:
                    raise ValueError(f"two rows are called {name!r}. Name them apart.")
                self.rows[name], self.senses[name] = Row(name), sense.upper()
                self.objective = self.objective or (name if sense.upper() == "N" else "")
            case "COLUMNS", [_, "'MARKER'", "'INTORG'" | "'INTEND'" as marker]:
                self.marked = marker == "'INTORG'"
            case "COLUMNS", [name, *pairs] if len(pairs) in (2, 4):
                self.model.variables[name].integer |= self.marked
                for row, value in zip(pairs[::2], pairs[1::2], strict=True):
                    self.model.add(self.rows[row].terms, _number(value), name)
            case "RHS" | "RANGES", _ if 2 <= len(fields) <= 5:
                pairs = fields[len(fields) % 2 :]  # the set's name is optional
                for row, value in zip(pairs[::2], pairs[1::2], strict=True):
                    self.values[self.section][self.rows[row].name] = limit(_number(value))
            case "BOUNDS", [kind, *rest] if kind.upper() in ("FR", "MI", "PL", "BV") and 1 <= len(rest) <= 3:
                self.bound(kind.upper(), rest[:2][-1], 0.0)
            case "BOUNDS", [kind, *set_name, name, value] if len(set_name) <= 1:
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

    def finish(self) -> WrittenModel:
        for name, row in self.rows.items():
            sense, side = self.senses[name], self.values["RHS"].get(name, 0.0)
            width = self.values["RANGES"].get(name, 0.0 if sense == "E" else inf)
            if name == self.objective:
                for names, value in [*row.terms.items(), ((), -side)]:
                    self.model.add(self.model.objective, value, *names)
            elif sense != "N" and (sense == "E" or abs(side) < inf):
                width = {"E": width, "G": abs(width), "L": -abs(width)}[sense]
                row.lower, row.upper = sorted((side, side + width))
                self.model.rows.append(row)
        for name, variable in self.model.variables.items():
            if variable.integer and name not in self.bounded:
                variable.upper = 1.0  # the format's convention
        return self.model
