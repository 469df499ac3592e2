"""The CPLEX LP format, as modelling tools and people write it."""

import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from math import inf

from erd3ro.problems.importing.lp_words import Lines, Token, Words
from erd3ro.solvers.written_model import Row, Terms, WrittenModel, limit, outside_the_class


def read_lp(lines: Iterable[str]) -> WrittenModel:
    model, words = WrittenModel(), Words(lines)
    binary = []
    for section, body in words.sections():
        parser = _Parser(model, words, body)
        if section in ("minimize", "maximize"):
            if body[0][1].strip() == "multi-objectives":
                what = f"line {body[0][0]}: the model has several objectives, or a weighted one"
                raise outside_the_class(what, "Add them up in one setObjective.")
            model.maximize = section == "maximize"
            parser.take("label")
            parser.expression(model.objective)
            if parser.next.kind != "stop":
                parser.expect("stop", "a sign or the next section")
        while parser.next.kind != "stop":
            if section == "rows":
                model.rows.append(parser.row(f"R{len(model.rows)}"))
            elif section == "bounds":
                parser.bound()
            elif section == "other":
                number, text = next((number, text) for number, text in body if text.strip())
                raise outside_the_class(
                    f"line {number}: {text.strip()[:60]!r} is general, SOS, semi-continuous or nonlinear",
                    "Write it as linear constraints.",
                )
            else:
                variable = model.variables[parser.expect("name", "a variable")]
                variable.integer = True
                if section == "binary":
                    binary.append(variable)
    if not words.writer and (unused := sorted(model.variables.keys() - model.used())):
        warnings.warn(f"{unused[:5]} are in no row and cost nothing. Is a name misspelt?", stacklevel=2)
    for variable in binary:
        variable.lower, variable.upper = max(variable.lower, 0), min(variable.upper, 1)
    model.add(model.objective, words.constant)
    return model


def _is_infinity(token: Token) -> bool:
    return token.kind == "name" and token.text.lower() in ("inf", "infinity")


class _Parser:
    def __init__(self, model: WrittenModel, words: Words, body: Lines) -> None:
        self.model, self.writer, self.line = model, words.writer, 0
        self.stream = words.tokens(body)  # made as they are needed: a list of them would dwarf the model
        self.next = next(self.stream)
        self.waiting: deque[Token] = deque()  # those after the next one that have been looked at

    def ahead(self) -> Iterator[Token]:
        """The next token and those after it, without taking any."""
        yield self.next
        yield from self.waiting
        for token in self.stream:
            self.waiting.append(token)
            yield token

    def take(self, kind: str) -> str:
        """The next token's text if it is of this kind, or else nothing."""
        if self.next.kind != kind:
            return ""
        _, text, self.line = self.next
        self.next = self.waiting.popleft() if self.waiting else next(self.stream)
        return text

    def expect(self, kind: str, wanted: str) -> str:
        if text := self.take(kind):
            return text
        found = self.next
        raise ValueError(
            f"line {found.line}: expected {wanted}, but found {found.text[:60]!r}. Mend that line."
        )

    def sign(self) -> float:
        sign = 1.0
        while text := self.take("sign"):
            sign = -sign if text == "-" else sign
        return sign

    def number(self) -> float:
        sign = self.sign()
        return sign * float(
            self.take("name") if _is_infinity(self.next) else self.expect("number", "a number")
        )

    def expression(self, terms: Terms, *, bracketed: bool = False) -> None:
        more = self.next.kind in ("sign", "number", "name", "open")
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
                factors = self.factors() if not number or self.next.kind == "name" else []
                if self.writer in ("gurobi", "scip") and len(factors) == 1 and tuple(factors) in terms:
                    raise ValueError(
                        f"line {self.line}: two variables are called {factors[0]!r}. Name them apart."
                    )
                self.model.add(terms, coefficient * float(number or 1), *factors)
            more = self.next.kind == "sign"

    def factors(self) -> list[str]:
        names: list[str] = []
        while not names or self.take("times"):
            name = self.expect("name", "a variable")
            power = float(self.expect("number", "an exponent")) if self.take("power") else 1
            names += [name] * (int(power) if power in (1, 2) else 3)  # refused later, by name
        return names[:3]

    def leading_limit(self) -> dict[str, float]:
        """The limit in `number ≤ ...`, if that is how the next row or bound starts."""
        ahead = (token for token in self.ahead() if token.kind != "sign")
        first, sense = next(ahead), next(ahead)
        if sense.kind != "sense" or not (first.kind == "number" or _is_infinity(first)):
            return {}
        subject = next(token for token in ahead if token.kind not in ("sign", "number"))
        if subject.kind not in ("name", "open") or subject.line != sense.line:
            return {}  # a row without a variable, or a variable that is called inf
        value = self.number()
        return _sides(self.take("sense"), value, flipped=True)

    def row(self, default_name: str) -> Row:
        """`terms ≤ number`, `number ≤ terms` or `number ≤ terms ≤ number`, in any sense."""
        row = Row(self.take("label") or default_name)
        sides = self.leading_limit()
        self.expression(row.terms)
        if () in row.terms and self.writer in ("gurobi", "pulp") and any(row.terms):
            raise ValueError(
                f"line {self.line}: a number stands for a variable. Start its name with a letter."
            )
        sides = self.limits(sides, "a sign, <=, >= or =")
        row.lower, row.upper = sides.get("lower", -inf), sides.get("upper", inf)
        if self.take("implies"):
            what = f"line {self.line}: constraint {row.name!r} is an indicator"
            raise outside_the_class(what, "Write it with a big M.")
        if self.next.line == self.line and self.next.kind not in ("label", "stop"):
            self.expect("label", "the end of the constraint")
        return row

    def limits(self, leading: dict[str, float], wanted: str) -> dict[str, float]:
        sense = self.take("sense") if leading else self.expect("sense", wanted)
        return leading | _sides(sense, self.number()) if sense else leading

    def bound(self) -> None:
        if self.next.kind == "name" and next(islice(self.ahead(), 1, None)).text.lower() == "free":
            variable = self.model.variables[self.take("name")]
            variable.lower, variable.upper = -inf, inf
            self.take("name")
            return
        sides = self.leading_limit()
        variable = self.model.variables[self.expect("name", "a variable")]
        vars(variable).update(self.limits(sides, "<=, >=, = or free"))


def _sides(sense: str, value: float, *, flipped: bool = False) -> dict[str, float]:
    """The limits that `terms SENSE value` sets, or flipped, `value SENSE terms`."""
    if "<" in sense or ">" in sense:
        return {"upper" if ("<" in sense) != flipped else "lower": limit(value)}
    return {"lower": limit(value), "upper": limit(value)}
