"""Cut an LP file into sections and tokens.

By the format's rules `gen` is a heading, yet modelling tools write a variable of that name as it is. So
it matters which tool wrote the file.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice
from typing import NamedTuple

from erd3ro.problems.importing.lp_names import (
    NAME,
    NUMBER,
    TOKEN,
    hyphenated_names,
    is_arithmetic,
    names_in,
    written_names,
)
from erd3ro.solvers.written_model import outside_the_class

Lines = list[tuple[int, str]]  # each with its number

WRITER = re.compile(  # how each begins its files
    r"""(?P<scip>\\\ SCIP\ STATISTICS) | (?P<highs>\\\ File\ written\ by\ HiGHS)
    | (?P<gurobi>(?:\\.*\n)*?\\\ LP\ format\ -\ for\ model\ browsing) | (?P<pyomo>\\\*\ Source\ Pyomo)
    | (?P<pulp>\\\*\ \S*\ \*\\\nM(?:in|ax)imize\n\S+:\s) | (?P<linopy>m(?:in|ax)\n\nobj:\n)""",
    re.VERBOSE,
)
PULP_HEADINGS = {"Bounds", "Generals", "Binaries", "End"}  # PuLP indents neither these nor its integers
SECTION = re.compile(
    r"""(?: (?P<minimize>min(?:imi[sz]e|imum)?) | (?P<maximize>max(?:imi[sz]e|imum)?)
    | (?P<other>general\s+constraints?|gen\s*cons|semi-?continuous|semis?|sos|pwlobj|user\s+cuts
        |nonlinear\s+(?:constraints|objective))
    | (?P<rows>subject\s+to|such\s+that|s\.t\.|st\.?|lazy\s+constraints(?:\s+\d$)?) | (?P<bounds>bounds?)
    | (?P<binary>bin(?:ary|aries)?) | (?P<integer>gen(?:erals?)?|integers?) | (?P<end>end)
    )(?:$|\s++(?![:<>=]|free$))""",
    re.IGNORECASE | re.VERBOSE,
)
SYNTAX = re.compile(
    rf"[-+*^\[\]]|\]?/2?|\^2|[<>=]{{1,2}}|->|[-+]?{NUMBER}|[-+]inf(?:inity)?|.*:", re.IGNORECASE
)
PLAIN = re.compile(NAME)
SIMPLE = re.compile(rf"[-+]|[<>]=?|=|[-+]?{NUMBER}|[-+]inf", re.IGNORECASE)
GLPK_CONSTANT = re.compile(rf"\\\* constant term = ([-+]?{NUMBER}) \*\\")  # it writes that as a comment
SCIP_LEFT_OUT = re.compile(r"\\ +\[(\w+)\] <(.*?)>:")  # and SCIP a constraint that the format cannot hold


class Token(NamedTuple):
    kind: str
    text: str
    line: int


class Words:
    def __init__(self, lines: Iterable[str]) -> None:
        lines = iter(lines)
        opening = list(islice(lines, 9))
        start = WRITER.match("\n".join(opening) + "\n")
        self.writer = start and start.lastgroup
        self.constant = 0.0  # of the objective, from a comment
        self.lines = list(self._code(chain(opening, lines)))
        every = {word for _, line in self.lines for word in _after_heading(line).split()}
        words = {word for word in every if not SYNTAX.fullmatch(word)}
        plain = {word for word in words if PLAIN.fullmatch(word)}
        whole = (
            written_names(words - plain, plain, self.writer, self.lines)
            if self.writer
            else hyphenated_names(words - plain, plain)
        )
        self.names = plain | whole | names_in(words - plain - whole)
        self.whole = whole | plain if self.writer else whole
        if not self.writer:
            self.arithmetic = {name for name in self.names if is_arithmetic(name, self.names)}
            plain -= self.arithmetic
        # Most lines hold only names, numbers and signs. Each such word is cut into tokens just once.
        self.known = {word: [("name", word)] for word in plain | whole}
        for word in filter(SIMPLE.fullmatch, every - words):
            self.known[word] = [(str(match.lastgroup), match[0]) for match in TOKEN.finditer(word)]

    def _code(self, lines: Iterable[str]) -> Iterator[tuple[int, str]]:
        """The lines that hold more than a comment."""
        comment = re.compile(r"(?<!\S)\\.*" if self.writer else r"\\.*")
        for number, line in enumerate(lines, 1):
            if "\\" in line:
                if constant := GLPK_CONSTANT.match(line):
                    self.constant += float(constant[1])
                if self.writer == "scip" and (left_out := SCIP_LEFT_OUT.match(line)):
                    what = f"line {number}: constraint {left_out[2]!r} is of the kind {left_out[1]!r}"
                    raise outside_the_class(what, "Write it as linear constraints.")
                line = comment.sub("", line)
            if line := line.rstrip():
                yield number, line.replace("^2", " ^2") if self.writer == "scip" else line

    def sections(self) -> list[tuple[str, Lines]]:
        number, first = self.lines[0] if self.lines else (1, "")
        start = SECTION.match(first.lstrip())
        if not start or start.lastgroup not in ("minimize", "maximize"):
            raise ValueError(
                f"line {number}: an LP file starts with Minimize or Maximize, not {first[:40]!r}."
            )
        sections = [(start.lastgroup, [(number, first.lstrip()[start.end() :])])]
        for position, (number, line) in enumerate(self.lines[1:], 1):
            text = line.lstrip()
            if (heading := SECTION.match(text)) and self._is_heading(heading, position, sections[-1][0]):
                if heading.lastgroup == "end":
                    return sections
                sections.append((str(heading.lastgroup), []))
                text = text[heading.end() :]
            sections[-1][1].append((number, text))
        raise ValueError(f"line {number}: the file has no End line, so it is cut short. Write it again.")

    def _is_heading(self, heading: re.Match, position: int, section: str) -> bool:
        """Whether a line that starts with a keyword opens a section, or starts with a variable."""
        (number, line), word, rest = self.lines[position], heading[0].strip(), heading.string[heading.end() :]
        indented = indent(line) > indent(self.lines[0][1])
        is_first_row = heading.lastgroup == "rows" and section in ("minimize", "maximize")
        in_list = section in ("integer", "binary")
        if heading.lastgroup in ("minimize", "maximize") or (rest[:1] in [*"+-*^"] and not is_first_row):
            return False
        if position == len(self.lines) - 1:
            return True
        if self.writer and self.writer != "pulp":
            return not indented
        if self.writer == "pulp" and in_list and word not in PULP_HEADINGS:
            return False
        step = indent(self.lines[position + 1][1]) - indent(line)
        if word not in self.names:  # though the last of a list may be a variable that is never used
            return not (indented and step < 0 and not rest and in_list)
        if indented or heading.lastgroup == "end":
            return False
        if not in_list or step > 0:
            return True
        raise ValueError(f"line {number}: {word!r} may be a variable or a heading. Indent it, or rename it.")

    def tokens(self, body: Lines) -> Iterator[Token]:
        """Those of a section, and then its end for ever."""
        known = self.known
        for number, text in body:
            words = text.split()
            if words and words[0].endswith(":") and words[0].count(":") == 1:
                yield Token("label", words.pop(0)[:-1] or ":", number)
            if all(map(known.__contains__, words)):
                yield from [Token(kind, part, number) for word in words for kind, part in known[word]]
            else:
                yield from self._cut(words, number)
        while True:
            yield Token("stop", "the section's end", body[-1][0])

    def _cut(self, words: list[str], number: int) -> Iterator[Token]:
        for is_whole, run in groupby(words, self.whole.__contains__):
            if is_whole:
                yield from (Token("name", word, number) for word in run)
                continue
            for match in TOKEN.finditer(" ".join(run)):
                kind = str(match.lastgroup)
                if kind == "name" and not self.writer and match[kind] in self.arithmetic:
                    raise ValueError(
                        f"line {number}: {match[kind][:60]!r} would be read as a name. An LP file "
                        "has no brackets or division: multiply out, and use plain + - <= >= signs."
                    )
                yield Token(kind, match[kind], number)


def indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def _after_heading(line: str) -> str:
    heading = SECTION.match(text := line.lstrip())
    return text[heading.end() :] if heading and text[heading.end() :][:1] not in [*"+-*^"] else text
