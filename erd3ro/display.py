"""One description of an object, shown as plain text or as HTML.

A description is a list of blocks: paragraphs, formulas and tables. Everything in it is text, never markup,
so a name such as "<b>" or "$5 to $6" appears as it was written.
"""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

LINE_WIDTH, LONGEST_CELL, MOST_ROWS, MOST_COLUMNS = 100, 70, 12, 9
DIGITS = 5
MORE = "…"
CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")  # with those that reorder a line


class Formula(str):
    """Lines that are shown as they are, in a fixed-width font."""


Block: TypeAlias = str | pd.DataFrame


class Displayed:
    """The base of an object that reads well as the last line of a notebook's cell."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_plain_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


def as_plain_text(blocks: Iterable[Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, pd.DataFrame):
            rows, is_text = _cells(block)
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            pads = [str.ljust if left else str.rjust for left in is_text]
            padded = ([pad(c, w) for pad, c, w in zip(pads, row, widths, strict=True)] for row in rows)
            parts.append("\n".join("  ".join(row).rstrip() for row in padded))
        elif isinstance(block, Formula):
            parts.append(str(block))
        else:
            parts.append(textwrap.fill(printable(block), LINE_WIDTH, break_on_hyphens=False))
    return "\n\n".join(parts)


def as_html(blocks: Iterable[Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, pd.DataFrame):
            (header, *rows), is_text = _cells(block)
            body = "".join(_html_row("td", row, is_text) for row in rows)
            head = _html_row("th", header, is_text)
            parts.append(f'<table style="margin-left:0"><thead>{head}</thead><tbody>{body}</tbody></table>')
        elif isinstance(block, Formula):
            parts.append(f'<pre style="margin:0.5em 0">{html.escape(block)}</pre>')
        else:
            parts.append(f'<p style="max-width:50em">{html.escape(printable(block))}</p>')
    # These classes keep MathJax from reading the text between two dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def number(value: float, digits: int = DIGITS) -> str:
    """Rounded to `digits` significant digits, but with every digit before the decimal point."""
    if np.isnan(value):
        return "–"
    if np.isinf(value):
        return "∞" if value > 0 else "-∞"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0:,.{digits}g}"


def printable(name: object) -> str:
    """On one line, with any control character spelt out."""
    return CONTROLS.sub(lambda found: repr(found[0])[1:-1], str(name))


def listed(names: Sequence[object], most: int = 4) -> str:
    """As "a, b and c", or as "a, b and 7 more"."""
    words = [shortened(name) for name in names]
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def shortened(name: object) -> str:
    return text if len(text := printable(name)) <= LONGEST_CELL else text[: LONGEST_CELL - 1] + MORE


def distinct(names: Iterable[str], taken: Iterable[str], kind: str) -> list[str]:
    """Users' names as columns beside the `taken` ones: a decision named "cost" becomes "cost (decision)"."""
    used, columns = set(taken), []
    for name in names:
        while name in used:
            name = f"{name} ({kind})"
        used.add(name)
        columns.append(name)
    return columns


def _cells(table: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    """The header and the rows, cut to a screenful, and which columns hold text. The index is left out."""
    shown = table.iloc[: MOST_ROWS - (len(table) > MOST_ROWS), :MOST_COLUMNS]
    rows = [[shortened(name) for name in shown.columns]]
    rows += [[_cell(value) for value in row] for row in shown.itertuples(index=False)]
    is_text = [all(isinstance(value, str) for value in column) for _, column in shown.items()]
    if hidden := len(table) - len(shown):
        rows.append([f"{MORE} {hidden:,} more", *[""] * (len(is_text) - 1)])
    if hidden := table.shape[1] - shown.shape[1]:
        rows = [[*rows[0], f"{MORE} {hidden:,} more"], *([*row, ""] for row in rows[1:])]
        is_text.append(True)
    return rows, is_text


def _cell(value: Any) -> str:
    if isinstance(value, Integral):
        return f"{value:,}"
    return number(float(value)) if isinstance(value, Real) else shortened(value)


def _html_row(tag: str, cells: list[str], is_text: list[bool]) -> str:
    styles = (' style="text-align:left"' if left else "" for left in is_text)
    inner = (f"<{tag}{style}>{html.escape(cell)}</{tag}>" for style, cell in zip(styles, cells, strict=True))
    return f"<tr>{''.join(inner)}</tr>"
