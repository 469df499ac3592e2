"""Tell the names in an LP file from the expressions.

By the format's rules `rush-order` is a difference and `2nd` a product, yet modelling tools write such names
as they are. They also space every token, so in their files a word is split only where a person seems to
have edited it in.
"""

import re
import warnings
from collections import defaultdict
from itertools import pairwise

NUMBER = r"(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?"
LETTER = r"[^-+*^<>=:\s\[\]]"
# As in x[a-b,1], where a sign is part of the name. The caps keep the time for many brackets linear.
INDEX = r"\[[^\s\[\]]*+\]|\[[^\s\]]{0,255}+\]|\([^\s)]{0,255}+\)"
NAME = rf"(?![\d.]){LETTER}(?:{INDEX}|{LETTER})*+"
TOKEN = re.compile(
    rf"""(?P<label>{NAME}|\d\w{{0,255}}+)\s*: | (?P<implies>->) | (?P<sign>[-+])
    | (?P<sense>[<>]=?|=[<>=]?) | (?P<open>\[) | (?P<half>\]\s*/\s*2(?:\.0*)?(?![^-+\s])) | (?P<close>\])
    | (?P<times>\*) | (?P<power>\^) | (?P<number>{NUMBER}) | (?P<name>{NAME}) | (?P<stray>\S)""",
    re.IGNORECASE | re.VERBOSE,
)
HYPHENATED = re.compile(rf"{NAME}(?:-{NAME})++")
ALONE = re.compile(r"\s*+(?:\S*:\s++)?(\S++)\s++[<>=]")  # a row whose left side is one word
GLUED = re.compile(r"(?:\]|/2|[-+]\[).*|.*:[-+]")  # a bracket or a label joined to its neighbour
NEVER_IN_A_NAME = {"pyomo": "-+*^<>="}  # it replaces them
# The format allows these in a name, but a person who types one may mean arithmetic.
OPERATOR = re.compile("[/−–—×·≤≥]")
ARITHMETIC = re.compile(r"[(/].*|.*[−–—×·≤≥].*|[^(]*\).*|.*\([^)]*|[^(\[]*/[\d.]+")


def names_in(words: set[str]) -> set[str]:
    return {match[0] for word in words for match in TOKEN.finditer(word) if match.lastgroup == "name"}


def written_names(odd: set[str], plain: set[str], writer: str, lines: list[tuple[int, str]]) -> set[str]:
    """Which odd words of a tool's file are names, such as `rush-order`, and not a person's `x+y`."""
    never = NEVER_IN_A_NAME.get(writer, "")
    names = {word for word in odd if set(word).isdisjoint(never) and not GLUED.fullmatch(word)}
    known, doubtful = plain | names, {}  # each doubtful word -> whether all its parts are variables
    for word in names:
        parts = names_in({word}) - {word}
        if parts & known and (parts <= known or not set(word).isdisjoint("+<>=")):
            doubtful[word] = parts <= known
    uses = defaultdict(list)
    for number, line in lines if doubtful else ():
        alone = ALONE.match(line)
        for word, following in pairwise([*line.split(), "+"]):
            # `x+` is a name, unless a term follows.
            if word in doubtful and not (word[-1] in "+-" and following[0] in "+-<>="):
                uses[word].append((number, bool(alone and alone[1] == word)))
    for word, found in uses.items():
        where = f"line {found[0][0]}: {word[:60]!r}"
        # A variable would hardly occur just once, or only ever as the whole left side of a row.
        if len(found) == 1 or all(is_alone for _, is_alone in found):
            names.remove(word)
            warnings.warn(f"{where} is read as an expression. If it is a variable, rename it.", stacklevel=1)
        elif doubtful[word]:
            raise ValueError(
                f"{where} may be one name or an expression. Rename that variable, or put spaces between "
                "the expression's parts."
            )
    return names


def hyphenated_names(odd: set[str], plain: set[str]) -> set[str]:
    """In a file from any other hand, `a-b` is one name only if neither part occurs by itself."""
    hyphenated = set(filter(HYPHENATED.fullmatch, odd))
    alone = plain | names_in(odd - hyphenated)
    return {word for word in hyphenated if alone.isdisjoint(names_in({word}))}


def is_arithmetic(name: str, names: set[str]) -> bool:
    """`x/2` is a slip if x is a variable too, and `(x` always is. `Paris–Lyon` is just a name."""
    if not ARITHMETIC.fullmatch(name):
        return False
    if name.count("(") != name.count(")") or OPERATOR.match(name) or OPERATOR.match(name[-1]):
        return True
    if name[0] + name[-1] == "()":
        return not names.isdisjoint(OPERATOR.split(name[1:-1]))
    parts = OPERATOR.split(re.sub(INDEX, lambda index: OPERATOR.sub("_", index[0]), name))
    return len(parts) > 1 and not names.isdisjoint(parts)
