"""The functions that each column of X offers: a line and a curve, or the effects of its levels."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._design.knots import interpolated
from .._terms.axis import Axis
from .._typing import Array
from .knots import MAX_KNOTS, Knots

# A pair is made of at most this many principal components of each of its columns.
MAX_COMPONENTS = 16
# Their variances are raised to this power.
_ROUGHER = 2 / 3
# A component with less than this share of the largest variance is rounding.
_NO_VARIANCE = 1e-12
# Twins share this much of their ranks' variance, and this share of their steps go the same way.
_ALIKE = 0.99


class Kind(IntEnum):
    """The kinds of effect, by the places of their ridge weights."""

    LINES = 0
    CATEGORIES = 1
    CURVES = 2
    PAIRS = 3


class Block(NamedTuple):
    """Some functions of one axis, which are kept or dropped together.

    Their coefficients have equal priors. So the total ``variance`` of the functions over the rows
    is the prior variance of their sum, and it is small if they set only few rows apart.
    """

    kind: Kind
    # Their values: functions × nodes, dense or sparse.
    values: Any
    variance: float
    # What multiplies both of their penalties.
    factor: float
    # The sign that its one coefficient must have, or 0 if it is free.
    sign: int = 0


@dataclass(frozen=True)
class Column:
    """A column's ``blocks`` on its ``axis``, and the sample of rows that they were scaled by."""

    axis: Axis
    blocks: list[Block]
    # In a pair, a category's rare levels share a node.
    pair_axis: Axis
    # Functions × nodes of that axis. Their sum has the prior of the column's part in a pair.
    pair_functions: Array
    cells: Array
    shares: Array
    has_knots_apart: bool = False
    is_twin: bool = False
    # 1 if its effect may only rise, and -1 if it may only fall.
    direction: int = 0

    @cached_property
    def components(self) -> tuple[Array, Array]:
        """The leading principal components of the ``pair_functions``, and their variances.

        Two columns often act together only past some threshold, which takes rough functions. So
        the variances fall more slowly here than in the column's own term, and keep their sum.
        """
        positions = self.pair_axis.positions(self.cells)
        components, variances = _principal(self.pair_functions, positions, self.shares)
        gains = variances ** (_ROUGHER - 1)
        gains *= variances.sum() / (gains @ variances or 1.0)
        return (components * np.sqrt(gains)[:, None])[:MAX_COMPONENTS], (gains * variances)[
            :MAX_COMPONENTS
        ]


def _principal(functions: Array, positions: Array, shares: Array) -> tuple[Array, Array]:
    """Centre and rotate functions to be uncorrelated over the rows, by falling variance."""
    values = interpolated(np.pad(functions, ((0, 0), (0, 1))), positions)
    means = values @ shares
    values -= means[:, None]
    # Unequal priors, by far too little to matter, keep rounding from ordering equal variances.
    tilts = 1 - 1e-6 * np.arange(len(functions))[:, None]
    values *= tilts
    variances, rotation = np.linalg.eigh((values * shares) @ values.T)
    kept = np.flatnonzero(variances > _NO_VARIANCE * variances.max(initial=0.0))[::-1]
    components = rotation.T[kept] @ (tilts * (functions - means[:, None]))
    return components, variances[kept]


def category(j: int, n_levels: int, codes: Array, shares: Array, factor: float) -> Column:
    """Give each level an effect with the same prior, so that rare levels shrink most."""
    masses = np.bincount(codes.astype(np.intp), shares, n_levels)
    levels = np.arange(n_levels, dtype=np.intp)
    by_mass = np.argsort(-masses.round(12), kind="stable")
    # Without a penalty, the intercept stands for the commonest level.
    own = levels if factor else np.sort(by_mass[1:])
    dummies = sparse.csr_array(
        (np.ones(len(own)), own, np.arange(len(own) + 1)), (len(own), n_levels)
    )
    axis = pair_axis = Axis(j, level_nodes=levels)
    if n_levels > MAX_KNOTS:
        pair_axis = Axis(j, level_nodes=np.minimum(by_mass.argsort(), MAX_KNOTS - 1))
    variance = float(masses @ (1 - masses)) if np.count_nonzero(masses) > 1 else 0.0
    blocks = [Block(Kind.CATEGORIES, dummies, variance, factor)] if variance else []
    return Column(
        axis,
        blocks,
        pair_axis,
        np.eye(pair_axis.n_nodes),
        codes,
        shares,
    )


def number(axis: Axis, knots: Knots, cells: Array, shares: Array, factor: float) -> Column:
    """Give a number a line, a curve if it has three knots, and an effect for each node apart.

    The curve's prior is a random walk: each rise between knots has the variance of its width.
    """
    positions, nodes = axis.positions(cells), np.arange(axis.n_nodes)
    (inner,) = np.nonzero(~knots.apart)
    is_inner = (inner[0] <= positions) & (positions <= inner[-1])
    # The rows' shares of the inner knots. A function that is 0 elsewhere is centred by these.
    below, fractions = np.divmod(positions[is_inner] - inner[0], 1)
    below, weights = below.astype(np.intp), shares[is_inner] / (shares @ is_inner or 1.0)
    masses = np.bincount(below, weights * (1 - fractions), len(inner))
    masses[1:] += np.bincount(below, weights * fractions, len(inner))[:-1]

    def centred(functions: Array) -> Array:
        whole = np.zeros((len(functions), len(nodes)))
        whole[:, inner] = functions - (functions @ masses)[:, None]
        return whole

    def variance(function: Array) -> float:
        values = np.interp(positions, nodes, function)
        return float(shares @ (values - shares @ values) ** 2)

    values = knots.values[inner]
    line = centred((values - values[0])[None] / (values[-1] - values[0] or 1.0))
    # A dummy has the scale of a balanced one, so that a rare one shrinks as a rare level does.
    is_dummy = len(inner) <= 2 and not fractions.any()
    line *= 2.0 if is_dummy else (variance(line[0]) or 1.0) ** -0.5
    dummies = 2.0 * (nodes[(nodes < inner[0]) | (nodes > inner[-1]), None] == nodes)
    blocks = [Block(Kind.LINES, row[None], variance(row), factor) for row in (*line, *dummies)]
    # In a pair, each kind of column varies about as much as a balanced category does.
    in_pairs = np.concatenate([line, dummies]) / 2
    if len(inner) > 2:
        widths = np.diff(knots.places[inner])
        rises = centred(np.sqrt(widths)[:, None] * np.tri(len(inner)).T[1:])
        curve, variances = _principal(rises, positions, shares)
        blocks.append(Block(Kind.CURVES, curve, float(variances.sum()), factor or 1.0))
        in_pairs = np.concatenate([2 * rises, dummies / 2])
    blocks = [block for block in blocks if block.variance > _NO_VARIANCE]
    return Column(axis, blocks, axis, in_pairs, cells, shares, bool(knots.apart.any()))


def monotone(
    axis: Axis, knots: Knots, cells: Array, shares: Array, factor: float, direction: int
) -> Column:
    """Give a number rising functions, and limit their coefficients to the sign ``direction``.

    They are those of ``number``. But each rise between two knots stands alone, since a limit on a
    principal component would mean nothing, and a code's knot gets a step in place of a dummy.
    """
    free = number(axis, knots, cells, shares, factor)
    positions, nodes, count = axis.positions(cells), np.arange(axis.n_nodes), len(knots.values)
    is_present = positions < count
    (inner,) = np.nonzero(~knots.apart)

    def block(kind: Kind, rising: Array, scale: float | None, own_factor: float) -> Block:
        values = np.interp(positions[is_present], nodes[:count], rising)
        mean = shares[is_present] @ values / (shares @ is_present or 1.0)
        variance = float(shares[is_present] @ (values - mean) ** 2)
        scale = scale or (variance or 1.0) ** -0.5
        function = np.pad(scale * (rising - mean), (0, len(nodes) - count))
        return Block(kind, function[None], scale**2 * variance, own_factor, direction)

    line = knots.values.clip(*knots.values[inner[[0, -1]]]) - knots.values[inner[0]]
    blocks = [block(Kind.LINES, line / (line[-1] or 1.0), 2.0 if len(inner) <= 2 else None, factor)]
    for i, width in enumerate(np.diff(knots.places)):
        step = 1.0 * (nodes[:count] > i)
        if knots.apart[i : i + 2].any():
            blocks.append(block(Kind.LINES, step, 2.0, factor))
        elif len(inner) > 2:
            blocks.append(block(Kind.CURVES, step, width**0.5, factor or 1.0))
    # The effect of a missing value stays free.
    blocks += [own for own in free.blocks if own.values[:, count:].any()]
    blocks = [own for own in blocks if own.variance > _NO_VARIANCE]
    return replace(free, blocks=blocks, direction=direction)


def placeholder() -> Column:
    """Return a column whose one function is 0, since the solver needs some coefficient."""
    axis, nothing = Axis(0, np.zeros(1), has_gap=True), np.zeros((1, 2))
    return Column(axis, [Block(Kind.LINES, nothing, 1.0, 1.0)], axis, nothing, *np.zeros((2, 0)))


def without_repeats(columns: dict[int, Column]) -> dict[int, Column]:
    """Take the curve from each column that only rises, or only falls, with another.

    Such a *twin*, as a price is of a quantity, could only share the other's curve and pairs. It
    keeps its line. Of the two, the twin is the one with fewer distinct values, or else the later.
    """
    curved = [
        j
        for j, column in columns.items()
        if any(b.kind is Kind.CURVES for b in column.blocks) and not column.direction
    ]
    if len(curved) < 2:
        return columns
    ranks = np.array([np.unique(columns[j].cells, return_inverse=True)[1] for j in curved])
    correlations = np.triu(np.corrcoef(ranks), 1)
    twins = {}
    for a, b in np.argwhere(correlations**2 > _ALIKE):
        finer, coarser = (a, b) if ranks[a].max() >= ranks[b].max() else (b, a)
        rising = np.sign(correlations[a, b]) * ranks[coarser]
        steps = np.diff(rising[np.lexsort((rising, ranks[finer]))])
        if np.count_nonzero(steps < 0) <= (1 - _ALIKE) * np.count_nonzero(steps > 0):
            column = columns[curved[coarser]]
            blocks = [block for block in column.blocks if block.kind is not Kind.CURVES]
            twins[curved[coarser]] = replace(column, blocks=blocks, is_twin=True)
    return columns | twins
