"""Rows of totals and subtotals, which would pass for enormous periods, or for sites."""

import math
import re

import pandas as pd

from erd3ro.history.names import key

WORDS = (
    r"(?:sub|sous-|eind|tussen|del)?tota(?:l|ls|le|les|li|lt|al|ux)|sum|summ[ae]|som|somm[ae]|suma|soma"
    r"|(?:gesamt|zwischen|teil|end)(?:summe|ergebnis)|(?:ins)?gesamt|ergebnis|average|mittelwert|moyenne"
    r"|razem|ogółem|celkem|celkový|spolu|összesen|végösszeg|yhteensä|toplam|i alt|итого?|всего|σύνολο"
)
TOTAL = re.compile(rf"(?<![^\W_])(?:{WORDS})(?![^\W_])|[合総总總小][計计]|합계|총계")
QUALIFIER = re.compile(r"\b(?:grand|g[eé]n[eé]ra+l|geral|complessivo|overall|genel|общий|for|of)\b")
SAMPLE = 2000  # rows that show what a column usually holds
EXACT_SUM = 1e-6  # a row that nothing calls a total must be one to the digit
LEAST_PARTS = 10  # rows with sales that subtotals must add up, to be no coincidence
MOST_PARTS = 5000  # of one subtotal; the search ends there


def beside_total(label: object) -> str | None:
    """What the label says besides "total": "north" for "North Total", "" for "Grand Total"; else None."""
    rest, count = TOTAL.subn("", key(label))
    return QUALIFIER.sub("", rest).strip(" :-*()") if count else None


def total_rows(cells: pd.DataFrame) -> pd.Index:
    """The word alone is not enough: a shop can be called Total Wine, and a region Total."""
    found = cells.index[:0]
    for _, column in cells.items():
        texts = [cell for cell in column.unique() if isinstance(cell, str)]
        if TOTAL.search("\n".join(texts).casefold()):
            rests = {text: rest for text in texts if (rest := beside_total(text)) is not None}
            found = found.union(_marked(cells, column, rests))
    return found


def subtotal_rows(sales: pd.Series) -> pd.Index:
    """Rows, by any name or none, that add up the group above them or below them all through the file."""
    sold = sales[sales > 0]
    # A till's lines often add up by chance, as in 1, 1, 2, so the second search takes long groups only.
    searches = (_closing_rows(rows, least) for least in (2, LEAST_PARTS) for rows in (sold, sold.iloc[::-1]))
    return pd.Index(sorted(next(filter(None, searches), [])), dtype=int)


def _closing_rows(sales: pd.Series, least_parts: int) -> list[int]:
    found, sizes, size, group, groups = [], [], 0, 0.0, 0.0
    for row, value in sales.items():
        if size >= least_parts and math.isclose(value, group, rel_tol=EXACT_SUM):
            found.append(row)
            sizes.append(size)
            size, group, groups = 0, 0.0, groups + value
        elif not size and math.isclose(value, groups, rel_tol=EXACT_SUM):  # a year, after its quarters
            found.append(row)
            groups = 0.0
        elif size > MOST_PARTS:
            return []
        else:
            size, group = size + 1, group + value
    # The last group may be unfinished. Pairs alone are no evidence among a few values.
    convincing = 2 if sales.nunique() >= LEAST_PARTS else 3
    return found if sum(sizes) >= LEAST_PARTS and max(sizes) >= max(size, convincing) else []


def _marked(cells: pd.DataFrame, column: pd.Series, rests: dict[str, str]) -> pd.Index:
    named = column.isin(rests)
    usual, rows, rest = cells[~named].head(SAMPLE), cells[named], column[named].map(rests)
    others = column[~named & (column != "")]
    if others.empty:
        return rows.index[:0]
    if others.head(SAMPLE).map(lambda cell: bool(re.search(r"\d{4}|^[\d\W]+$", str(cell)))).mean() > 0.5:
        return rows.index  # a word among dates or numbers
    of_a_group = (rest != "") & rest.isin(set(map(key, others.unique())))
    at_an_end = rows.index.isin(cells.index[[0, -1]]) & ~rest.duplicated(keep=False)
    has_gaps = (rows.loc[:, (usual != "").all()] == "").any(axis=1)
    return rows.index[of_a_group | (rest == "") & (at_an_end | has_gaps)]
