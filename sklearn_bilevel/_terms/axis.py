"""An axis places the cells of one column among the *nodes* of a table of effects."""

from typing import NamedTuple

import numpy as np

from .._typing import Array, Indices


class Axis(NamedTuple):
    """The nodes are the ``knots`` and then one for missing values, or else a category's levels.

    A cell's *position* is the node below it, plus its fraction of the way to the next. One that
    has no node, such as an unknown level, has the position ``n_nodes``.
    """

    column: int
    # In rising order. Those of an ordered category are ranks. None for a plain category.
    knots: Array | None = None
    has_gap: bool = False
    # Of an ordered category: the number of its ranks. A missing value has the next code.
    n_ranks: int = 0
    # Of a plain category: the node of each level. Rare levels may share one.
    level_nodes: Indices | None = None

    @property
    def n_nodes(self) -> int:
        if self.level_nodes is not None:
            return int(self.level_nodes.max(initial=-1)) + 1
        assert self.knots is not None
        return len(self.knots) + self.has_gap

    def positions(self, cells: Array) -> Array:
        if self.level_nodes is not None:
            nodes = np.append(self.level_nodes, self.n_nodes).astype(float)
            return nodes[np.maximum(cells, -1).astype(np.intp)]
        assert self.knots is not None
        count = len(self.knots)
        positions = np.interp(cells, self.knots, np.arange(count, dtype=float))
        # Without a node for gaps, this is the position of what has none.
        positions[np.isnan(cells)] = count
        if self.n_ranks:
            positions[cells == self.n_ranks] = count
            positions[cells < 0] = self.n_nodes
        return positions
