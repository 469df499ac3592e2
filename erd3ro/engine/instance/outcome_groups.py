"""Groups of uncertain entries that share no block of the second stage, whose cost is then a sum over them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from erd3ro.engine.instance.lifted_coordinates import Space
from erd3ro.engine.recourse.blocks import Recourse, components


@dataclass(frozen=True, eq=False)
class Groups:
    """Each table has a row for each group, with a 1 for what belongs to it.

    Rows that only add a linear term to the cost, such as a revenue, belong to none and tie nothing.
    """

    blocks: np.ndarray
    rows: np.ndarray
    entries: np.ndarray
    decisions: np.ndarray  # the entries of a point that occur in its rows

    @classmethod
    def of(cls, space: Space, recourse: Recourse) -> Self:
        in_block, d = recourse.block_rows(), space.T.shape[2]
        block, entry = (in_block @ space.T.any(axis=0)).nonzero()
        labels = components(len(in_block) + d, block, len(in_block) + entry)
        blocks, entries = np.hsplit(1.0 * (labels == np.unique(labels)[:, None]), [len(in_block)])
        rows, terms = blocks @ in_block, space.term_sizes(np.ones(d))
        return cls(blocks, rows, entries, rows @ terms @ space.monomial_slopes(np.ones(space.multiplier)) > 0)

    def __len__(self) -> int:
        return len(self.rows)
