"""Cut an LP file into sections and tokens.

By the format's rules `rush-order` is a difference, `2nd` a product and `gen` a heading, yet modelling tools
write such names as they are. They also space every token, so in their files a word is never split.
"""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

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
    | (?P<other>general\s+constraints?|gen\s*cons|semi-?continuous|semis?|sos|pwlobj|user\s+cuts)
    | (?P<rows>subject\s+to|such\s+that|s\.t\.|st\.?|lazy\s+constraints(?:\s+\d$)?) | (?P<bounds>bounds?)
    | (?P<binary>bin(?:ary|aries)?) | (?P<integer>gen(?:erals?)?|integers?) | (?P<end>end)
    )(?:$|\s++(?![:<>=]|free$))""",
    re.IGNORECASE | re.VERBOSE,
)
NUMBER = r"(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?"
LETTER = r"[^-+*^<>=:\s\[\]]"
INDEX = r"\[[^\s\]]{0,255}+\]|\([^\s)]{0,255}+\)"  # as in x[a-b,1], where a sign is part of the name
NAME = rf"(?![\d.]){LETTER}(?:{INDEX}|{LETTER})*+"
TOKEN = re.compile(
    rf"""(?P<label>{NAME}|\d\w{{0,255}}+)\s*: | (?P<implies>->) | (?P<sign>[-+])
    | (?P<sense>[<>]=?|=[<>=]?) | (?P<open>\[) | (?P<half>\]\s*/\s*2(?:\.0*)?(?!\S)) | (?P<close>\])
    | (?P<times>\*) | (?P<power>\^) | (?P<number>{NUMBER}) | (?P<name>{NAME}) | (?P<stray>\S)""",
    re.IGNORECASE | re.VERBOSE,
)
SYNTAX = re.compile(
    rf"[-+*^\[\]]|\]?/2?|\^2|[<>=]{{1,2}}|->|[-+]?{NUMBER}|[-+]inf(?:inity)?|.*:", re.IGNORECASE
)
# By the format's rules these are names, but a person who writes one means arithmetic.
ARITHMETIC = re.compile(r"[(/].*|.*[−–—×·≤≥].*|[^(]*\).*|.*\([^)]*|[^(\[]*/[\d.]+")
HYPHENATED = re.compile(rf"{NAME}(?:-{NAME})++")


class Token(NamedTuple):
    kind: str
    text: str
    line: int


class Words:
    def __init__(self, lines: list[str]) -> None:
        start = WRITER.match("\n".join(lines[:9]) + "\n")
        self.writer = start and start.lastgroup
        comment = re.compile(r"(?<!\S)\\.*" if self.writer else r"\\.*")
        code = (comment.sub("", line).rstrip() for line in lines)
        if self.writer == "scip":
            code = (line.replace("^2", " ^2") for line in code)
        self.lines = [(number, line) for number, line in enumerate(code, 1) if line]
        words = {word: number for number, line in self.lines for word in _after_heading(line).split()}
        words = {word: number for word, number in words.items() if not SYNTAX.fullmatch(word)}
        self.whole = set(words) if self.writer else _hyphenated_names(set(words))
        self.names = self.whole | _names_in(words.keys() - self.whole)
        for word, number in words.items() if self.writer else ():
            if (parts := _names_in({word})) and word not in parts and parts <= self.whole:
                raise ValueError(
                    f"line {number}: {word[:60]!r} may be one name or an expression. Rename that variable, "
                    "or put spaces between the expression's parts."
                )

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
        for number, text in body:
            words = text.split()
            if words and words[0].endswith(":") and words[0].count(":") == 1:
                yield Token("label", words.pop(0)[:-1] or ":", number)
            for is_whole, run in groupby(words, self.whole.__contains__):
                if is_whole:
                    yield from (Token("name", word, number) for word in run)
                else:
                    for match in TOKEN.finditer(" ".join(run)):
                        kind = str(match.lastgroup)
                        if kind == "name" and not self.writer and ARITHMETIC.fullmatch(match[kind]):
                            raise ValueError(
                                f"line {number}: {match[kind][:60]!r} would be read as a name. An LP file "
                                "has no brackets or division: multiply out, and use plain + - <= >= signs."
                            )
                        yield Token(kind, match[kind], number)
        yield Token("stop", "the section's end", body[-1][0])


def indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def _after_heading(line: str) -> str:
    heading = SECTION.match(text := line.lstrip())
    return text[heading.end() :] if heading and text[heading.end() :][:1] not in [*"+-*^"] else text


def _names_in(words: set[str]) -> set[str]:
    return {match[0] for word in words for match in TOKEN.finditer(word) if match.lastgroup == "name"}


def _hyphenated_names(words: set[str]) -> set[str]:
    """In a file from any other hand, `a-b` is one name only if neither part occurs by itself."""
    hyphenated = set(filter(HYPHENATED.fullmatch, words))
    alone = _names_in(words - hyphenated)
    return {word for word in hyphenated if alone.isdisjoint(_names_in({word}))}
