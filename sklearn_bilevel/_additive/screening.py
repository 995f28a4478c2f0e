"""Scoring what a model could gain from each pair of columns, or from a curve in each column.

A score is the squared gradient of the training loss in a candidate's leading functions, over what
noise would give. It uses one split's training rows alone.
"""

import numpy as np
from scipy.stats import rankdata

from .._design.knots import interpolated
from .._typing import Array
from .columns import Column

# So many of each column's principal components are screened.
_COMPONENTS = 8


class PairScreen:
    """The leading components of some columns, on the rows that they were learned from."""

    def __init__(self, columns: list[Column]) -> None:
        leading = (
            np.pad(column.components[0][:_COMPONENTS], ((0, 0), (0, 1))) for column in columns
        )
        positions = (column.pair_axis.positions(column.cells) for column in columns)
        scores = list(map(interpolated, leading, positions))
        self._starts = np.cumsum([0, *map(len, scores)])[:-1]
        self._values = np.concatenate(scores)
        self._squares = np.add.reduceat(self._values**2, self._starts)

    def scores(self, slopes: Array, shares: Array) -> Array:
        """Return a score for each two columns, from the loss's ``slopes``: outputs × rows.

        With B the components, the gradient in all products is Bᵀ diag(slopes) B.
        """
        rows = np.flatnonzero(shares)
        values, squares = self._values[:, rows], self._squares[:, rows]
        gradients = sum(((values * row[rows]) @ values.T) ** 2 for row in slopes)
        signal = np.add.reduceat(np.add.reduceat(gradients, self._starts), self._starts, axis=1)
        noise = (squares * (slopes[:, rows] ** 2).sum(axis=0) / shares[rows]) @ squares.T
        variances = squares @ shares[rows]
        # Over the noise alone, a few rows with large residuals could never show a pair. Over the
        # variances alone, they would show any. The geometric mean of the two heeds both.
        units = np.sqrt(noise * np.outer(variances, variances))
        return np.divide(signal, units, out=np.zeros(units.shape), where=units > 0)


class CurveScreen:
    """Cosines of the columns' ranks, which are the leading components of a random walk in them."""

    def __init__(self, cells: Array) -> None:
        ranks = rankdata(np.nan_to_num(cells, nan=np.inf), axis=0) / (len(cells) + 1)
        self._values = [np.cos(np.pi * order * ranks) / order for order in (1, 2, 3)]

    def scores(self, slopes: Array, shares: Array) -> Array:
        """Return a score for each column. The ``slopes`` sum to zero over the rows."""
        variances = (slopes**2).sum(axis=0) / np.where(shares > 0, shares, np.inf)
        signal = sum(((slopes @ values) ** 2).sum(axis=0) for values in self._values)
        noise = np.sum([variances @ (values - shares @ values) ** 2 for values in self._values], 0)
        return np.divide(
            signal, noise, out=np.zeros(len(noise)), where=noise > 1e-20 * variances.sum()
        )
