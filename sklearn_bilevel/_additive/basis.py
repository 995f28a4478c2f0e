"""The basis of an additive model: all functions that are offered, and the penalty on each.

A *group* is a column's block of functions, or a pair. With v the total variance of its functions
over the rows and w its coefficients, it costs ``λ1 (√v ‖w‖)^p + ridge ‖w‖²``, times its factor.
Under noise its gradient grows as √v does, so λ1 asks the same of every group.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._columns.reader import Reader
from .._design.knots import Functions, KnotTable
from .._fitting.coef_options import CoefOptions
from .._terms.axis import Axis
from .._terms.base import Penalties
from .._typing import Array, Indices
from .columns import MAX_COMPONENTS, Column, Kind

ColumnPair: TypeAlias = tuple[int, int]

# A pair keeps this many products of its columns' components, those of the largest variance.
_MAX_PRODUCTS = 64


class Group(NamedTuple):
    inputs: tuple[int, ...]
    # Its place among its column's blocks.
    part: int
    kind: Kind
    size: int
    variance: float
    factor: float
    sign: int = 0

    @property
    def key(self) -> tuple[tuple[int, ...], int]:
        return self.inputs, self.part


@dataclass(frozen=True)
class Basis:
    """The functions of the ``columns`` that take part, and then those of some ``pairs``."""

    reader: Reader
    columns: dict[int, Column]
    pairs: list[ColumnPair] = field(default_factory=list)
    # For the key of a group that some fits lack: a mask of those splits, and then the final fit.
    lacking: Mapping[Any, Array] = field(default_factory=dict)

    @cached_property
    def _products(self) -> list[tuple[Indices, Indices, float]]:
        """For each pair, the two components of each of its products, and their total variance."""
        products = []
        for pair in self.pairs:
            variances = np.outer(*(self.columns[j].components[1] for j in pair))
            ranked = np.argsort(-variances.astype(np.float32).ravel(), kind="stable")
            first, second = np.unravel_index(ranked[:_MAX_PRODUCTS], variances.shape)
            products.append((first, second, float(variances[first, second].sum())))
        return products

    @cached_property
    def groups(self) -> list[Group]:
        groups = [
            Group(
                (j,),
                part,
                block.kind,
                block.values.shape[0],
                block.variance,
                block.factor,
                block.sign,
            )
            for j, column in self.columns.items()
            for part, block in enumerate(column.blocks)
        ]
        for pair, (first, _, variance) in zip(self.pairs, self._products, strict=True):
            factor = max(self.columns[j].blocks[0].factor or 1.0 for j in pair)
            groups.append(Group(pair, 0, Kind.PAIRS, len(first), variance, factor))
        return groups

    @cached_property
    def labels(self) -> Indices:
        """The place of each coefficient's group."""
        return np.arange(len(self.groups), dtype=np.intp).repeat([g.size for g in self.groups])

    @cached_property
    def owners(self) -> Indices:
        """The place of each coefficient's term: its column, or after all those, its pair."""
        places = {pair: self.reader.width + i for i, pair in enumerate(self.pairs)}
        owners = [places.get(group.inputs, group.inputs[0]) for group in self.groups]  # type: ignore[arg-type]
        return np.array(owners, dtype=np.intp)[self.labels]

    @cached_property
    def _paired(self) -> list[int]:
        return sorted({j for pair in self.pairs for j in pair})

    @cached_property
    def axes(self) -> list[Axis]:
        """Each column's axis, and then those that differ in a pair."""
        paired = [self.columns[j] for j in self._paired]
        pooled = [column.pair_axis for column in paired if column.pair_axis is not column.axis]
        return [*(column.axis for column in self.columns.values()), *pooled]

    @cached_property
    def functions(self) -> Functions:
        starts = np.cumsum([0, *(axis.n_nodes + 1 for axis in self.axes)], dtype=np.intp)
        values, nodes, counts = [], [], [[0]]
        for start, column in zip(starts, self.columns.values(), strict=False):
            for block in column.blocks:
                size, width = block.values.shape
                is_dummies = sparse.issparse(block.values)
                values.append(block.values.data if is_dummies else block.values.ravel())
                nodes.append(
                    start
                    + (block.values.indices if is_dummies else np.arange(size * width) % width)
                )
                counts.append([1 if is_dummies else width] * size)
        ends = np.concatenate(counts).cumsum()
        entries = np.concatenate(values), np.concatenate(nodes), ends
        singles = sparse.csr_array(entries, (len(ends) - 1, starts[-1]))

        paired = [self.columns[j] for j in self._paired]
        side = 1 + max((column.pair_axis.n_nodes for column in paired), default=0)
        components = np.zeros((len(paired), MAX_COMPONENTS, side))
        for padded, column in zip(components, paired, strict=True):
            own = column.components[0]
            padded[: len(own), : own.shape[1]] = own
        numbers = {id(axis): number for number, axis in enumerate(self.axes)}
        axes = np.array([numbers[id(column.pair_axis)] for column in paired], dtype=np.intp)
        places = np.searchsorted(self._paired, np.reshape(self.pairs, (-1, 2)))
        products = [np.zeros((3, 0), np.intp)]
        products += [np.array([0 * a + i, a, b]) for i, (a, b, _) in enumerate(self._products)]
        return Functions(
            singles, starts, components, np.array([axes[places], places]), np.hstack(products)
        )

    def options(self, n_splits: int) -> CoefOptions:
        """Return the penalties in the solver's form, where d coefficients cost d times their size.

        A group's size is its root mean square. So its functions are divided by √(d v), which makes
        that size √v ‖w‖, and each coefficient pays a d-th.
        """
        _, _, *fields = zip(*self.groups, strict=True)
        kinds, sizes, variances, factors, signs = map(np.array, fields)
        labels, count = self.labels, len(self.labels)
        penalties = Penalties(
            costs=(factors / sizes)[labels],
            ridge_factors=(factors / (sizes * variances))[labels],
            ridge_weights=kinds.astype(np.intp)[labels],
            limits=np.where([signs < 0, signs > 0], 0.0, [[np.inf], [-np.inf]])[:, labels],
            divisors=np.sqrt(sizes * variances)[labels],
            parts=np.zeros(count, np.intp),
        )
        nowhere = np.zeros(n_splits + 1, dtype=bool)
        lacking = np.array([self.lacking.get(group.key, nowhere) for group in self.groups])[
            labels
        ].T
        return CoefOptions(
            penalties,
            groups=labels,
            features=self.owners,
            pinned=np.zeros(count),
            is_lacking=lacking[:-1],
            originals=np.arange(count, dtype=np.intp),
            final_lacks=lacking[-1],
            brought={
                i: [j for j in pair if self.columns[j].blocks[0].factor]
                for i, pair in enumerate(self.pairs, self.reader.width)
            },
        )

    def sizes(self, coefs: Array) -> Array:
        """Return each group's √v ‖w‖ in each model, from (models, outputs, coefs)."""
        squares = [np.bincount(self.labels, row) for row in (coefs**2).sum(axis=1)]
        return np.sqrt(np.array(squares) * [group.variance for group in self.groups])

    def carried(self, other: "Basis", coefs: Array) -> Array:
        """Return ``other``'s coefficients in this basis, with zeros for what only this one has."""
        starts = other.labels.searchsorted(np.arange(len(other.groups)))
        known = {group: start for group, start in zip(other.groups, starts, strict=True)}
        carried = np.zeros((*coefs.shape[:-1], len(self.labels)))
        for group, start in zip(
            self.groups, self.labels.searchsorted(np.arange(len(self.groups))), strict=True
        ):
            if group in known:
                carried[..., start : start + group.size] = coefs[
                    ..., known[group] : known[group] + group.size
                ]
        return carried


def knot_table(axes: list[Axis], functions: Functions, cells: Array) -> KnotTable:
    """Return the matrix of the functions at some cells."""
    positions = np.empty((len(cells), len(axes)))
    for row, axis in zip(positions.T, axes, strict=True):
        row[:] = axis.positions(np.asarray(cells[:, axis.column], dtype=float))
    return KnotTable(functions, positions)
