"""An additive model's terms, laid out for the kernel that predicts without expanding them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._columns.reader import Reader
from .._typing import Array, Indices
from .base import Term
from .tables import axes_of


class Lookup(NamedTuple):
    """The arguments of ``lookup.total``, and the ``offsets``, which are added as they are."""

    # Of each axis: its column, its first entry, and its numbers of knots, levels and nodes.
    axes: Indices
    entries: Array
    terms: Indices
    offsets: list[int]

    @classmethod
    def of(cls, reader: Reader, stored: Mapping[int, Term], starts: Indices) -> "Lookup":
        # Terms that read a column alike share the work of finding its position.
        places: dict[tuple[int, int, bytes], int] = {}
        axes: list[list[int]] = []
        entries, terms, first = [np.zeros(0)], [], 0
        for i, term in stored.items():
            own = []
            for axis in axes_of(term):
                n_levels = len(reader.levels.get(axis.column, ()))
                values = axis.positions(np.arange(float(n_levels))) if n_levels else axis.knots
                assert values is not None
                key = axis.column, axis.n_nodes, values.tobytes()
                if key not in places:
                    places[key] = len(axes)
                    axes.append(
                        [axis.column, first, len(values) - n_levels, n_levels, axis.n_nodes]
                    )
                    entries.append(values)
                    first += len(values)
                own.append(places[key])
            if own:
                terms.append([starts[i], own[0], own[1] if len(own) > 1 else -1])
        return cls(
            np.array(axes, np.intp).reshape(-1, 5),
            np.concatenate(entries),
            np.array(terms, np.intp).reshape(-1, 3),
            [j for j in range(reader.width) if j not in stored],
        )

    def total(self, cells: Array, coefs: Array) -> Array:
        """Return the sum of the terms as rows × outputs, for coefs of outputs × nodes."""
        cells, coefs = np.asarray(cells, dtype=float), np.ascontiguousarray(coefs)
        sums = _kernels.lookup.total(cells, self.axes, self.entries, self.terms, coefs)
        for j in self.offsets:
            sums += cells[:, [j]]
        return sums
