"""The CPLEX LP format, as gurobipy, Pyomo, JuMP and SCIP write it."""

import re
from collections import deque
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from erd3ro_core.solvers.written_model import Row, Terms, WrittenModel, limit, outside_the_class

SECTION = re.compile(
    r"""(?: (?P<minimize>min(?:imi[sz]e|imum)?) | (?P<maximize>max(?:imi[sz]e|imum)?)
    | (?P<other>general\s+constraints?|gen\s*cons|semi-?continuous|semis?|sos|pwlobj|user\s+cuts)
    | (?P<rows>subject\s+to|such\s+that|s\.t\.|st\.?|lazy\s+constraints(?:\s+\d$)?) | (?P<bounds>bounds?)
    | (?P<binary>bin(?:ary|aries)?) | (?P<integer>gen(?:erals?)?|integers?) | (?P<end>end)
    )(?:$|\s+(?![\s:<>=]|free\b))""",
    re.IGNORECASE | re.VERBOSE,
)
LETTER = r"[^-+*^<>=:\s\[\]]"
NAME = rf"(?![\d.]){LETTER}(?:{LETTER}|\[[^\s\]]*\])*"  # gurobipy leaves the brackets in x[1,2]
TOKEN = re.compile(
    rf"""(?P<label>(?:{NAME}|\d\w*))\s*: | (?P<implies>->) | (?P<sign>[-+])
    | (?P<sense>[<>]=?|=[<>=]?) | (?P<open>\[) | (?P<half>\]\s*/\s*2(?:\.0*)?(?!\S)) | (?P<close>\])
    | (?P<times>\*) | (?P<power>\^) | (?P<number>(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?(?![^\s<>=]))
    | (?P<name>{NAME}) | (?P<stray>\S)""",
    re.IGNORECASE | re.VERBOSE,
)


class Token(NamedTuple):
    kind: str
    text: str
    line: int


def read_lp(lines: list[str]) -> WrittenModel:
    model = WrittenModel()
    binary = []
    for section, body in _sections(lines):
        parser = _Parser(model, body)
        if section in ("minimize", "maximize"):
            model.maximize = section == "maximize"
            parser.take("label")
            parser.expression(model.objective)
            parser.expect("stop", "a sign or the next section")
        while parser.tokens and parser.tokens[0].kind != "stop":
            if section == "rows":
                model.rows.append(parser.row(f"R{len(model.rows)}"))
            elif section == "bounds":
                parser.bound()
            elif section == "other":
                number, text = next((number, text) for number, text in body if text.strip())
                raise outside_the_class(
                    f"line {number}: {text.strip()!r} is a general, SOS or semi-continuous constraint",
                    "Write it as linear constraints.",
                )
            else:
                variable = model.variables[parser.expect("name", "a variable")]
                variable.integer = True
                if section == "binary":
                    binary.append(variable)
    for variable in binary:
        variable.lower, variable.upper = max(variable.lower, 0), min(variable.upper, 1)
    return model


def _sections(lines: list[str]) -> list[tuple[str, list[tuple[int, str]]]]:
    sections: list[tuple[str, list[tuple[int, str]]]] = []
    margin = None  # an indented "end" or "bin" is a variable
    for number, line in enumerate(lines, 1):
        code = line.partition("\\")[0].rstrip()
        if not (text := code.lstrip()):
            continue
        indent, heading = len(code) - len(text), SECTION.match(text)
        objective = heading is not None and heading.lastgroup in ("minimize", "maximize")
        if margin is None:
            if not objective:
                raise ValueError(
                    f"line {number}: an LP file starts with Minimize or Maximize, not {text[:40]!r}."
                )
            margin = indent
        if heading and indent <= margin and not (objective and sections):
            if heading.lastgroup == "end":
                return sections
            sections.append((str(heading.lastgroup), []))
            text = text[heading.end() :]
        sections[-1][1].append((number, text))
    raise ValueError("the file has no End line, so it is empty or cut short. Write it again.")


def _tokens(body: list[tuple[int, str]]) -> Iterator[Token]:
    for number, text in body:
        for match in TOKEN.finditer(text):
            yield Token(kind := str(match.lastgroup), match[kind], number)
    yield Token("stop", "the section's end", body[-1][0])


class _Parser:
    def __init__(self, model: WrittenModel, body: list[tuple[int, str]]) -> None:
        self.model, self.tokens, self.line = model, deque(_tokens(body)), 0

    def take(self, kind: str) -> str:
        """The next token's text if it is of this kind, or else nothing."""
        if self.tokens[0].kind != kind:
            return ""
        _, text, self.line = self.tokens.popleft()
        return text

    def expect(self, kind: str, wanted: str) -> str:
        if text := self.take(kind):
            return text
        found = self.tokens[0]
        raise ValueError(f"line {found.line}: expected {wanted}, but found {found.text!r}. Mend that line.")

    def sign(self) -> float:
        sign = 1.0
        while text := self.take("sign"):
            sign = -sign if text == "-" else sign
        return sign

    def number(self) -> float:
        return self.sign() * float(self.expect("number", "a number"))

    def expression(self, terms: Terms, *, bracketed: bool = False) -> None:
        more = self.tokens[0].kind in ("sign", "number", "name", "open")
        while more:
            coefficient = self.sign()
            if not bracketed and self.take("open"):
                inner: Terms = {}
                self.expression(inner, bracketed=True)
                if self.take("half"):
                    coefficient /= 2
                else:
                    self.expect("close", "a sign or ]")
                for names, value in inner.items():
                    self.model.add(terms, coefficient * value, *names)
            else:
                number = self.take("number")
                factors = self.factors() if not number or self.tokens[0].kind == "name" else []
                self.model.add(terms, coefficient * float(number or 1), *factors)
            more = self.tokens[0].kind == "sign"

    def factors(self) -> list[str]:
        names = [self.expect("name", "a variable")]
        if self.take("power"):
            names *= 2 if float(self.expect("number", "an exponent")) == 2 else 3  # refused later, by name
        return names + self.factors() if self.take("times") else names

    def row(self, default_name: str) -> Row:
        """`terms ≤ number`, `number ≤ terms` or `number ≤ terms ≤ number`, in any sense."""
        row = Row(self.take("label") or default_name)
        self.expression(row.terms)
        sense = self.expect("sense", "a sign, <=, >= or =")
        ahead = next(token for token in self.tokens if token.kind not in ("sign", "number"))
        if not any(row.terms) and ahead.kind in ("name", "open") and ahead.line == self.line:
            vars(row).update(_sides(sense, row.terms.pop((), 0.0), flipped=True))
            self.expression(row.terms)
            sense = self.take("sense")
        if sense:
            vars(row).update(_sides(sense, self.number()))
        if self.take("implies"):
            raise outside_the_class(f"Constraint {row.name!r} is an indicator", "Write it with a big M.")
        if self.tokens[0].line == self.line and self.tokens[0].kind not in ("label", "stop"):
            self.expect("label", "the end of the constraint")
        return row

    def bound(self) -> None:
        if self.tokens[0].kind == "name" and self.tokens[1].text.lower() == "free":
            variable = self.model.variables[self.take("name")]
            variable.lower, variable.upper = -inf, inf
            self.take("name")
            return
        sides: dict[str, float] = {}
        if self.tokens[0].kind != "name":
            value = self.number()
            sides |= _sides(self.expect("sense", "<=, >= or ="), value, flipped=True)
        variable = self.model.variables[self.expect("name", "a variable")]
        if sense := self.take("sense") if sides else self.expect("sense", "<=, >=, = or free"):
            sides |= _sides(sense, self.number())
        vars(variable).update(sides)


def _sides(sense: str, value: float, *, flipped: bool = False) -> dict[str, float]:
    """The limits that `terms SENSE value` sets, or flipped, `value SENSE terms`."""
    if "<" in sense or ">" in sense:
        return {"upper" if ("<" in sense) != flipped else "lower": limit(value)}
    return {"lower": limit(value), "upper": limit(value)}
