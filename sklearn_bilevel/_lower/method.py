"""The one place that chooses how the training problem is solved, from what each way costs.

With m training rows, n coefficients and k of them nonzero, the flops are about:

- the exact homotopy: m n per kink, with min(m, n) kinks, or n of them under a ridge;
- coordinate descent on a Gram matrix: k n per sweep, after m n² for the matrix;
- coordinate descent on the columns: k m per sweep, and m n for each check of the zeros;
- Newton on the dual: m n + m³ / 3 per step, however many coefficients are nonzero.

Groups and limits away from zero take block coordinate descent, on the same models.
Whatever the kernels cannot take goes to the active-set solver.
"""

import numpy as np

from .. import _kernels
from .._penalty.base import Penalty
from .._splits.base import Splits
from .._splits.linear import LinearSplits
from .._splits.quadratic import QuadraticSplits
from .._splits.ridged import RidgedSplits
from .._splits.shared import SharedSplits
from .coordinate_descent import (
    Blocks,
    CoordinateDescent,
    DualPrice,
    OnColumns,
    OnGramMatrices,
    OnModel,
    OnOutputs,
    OnPasses,
    QuasiNewton,
)

# A path, or a Hessian that must be renewed, pays up to this side: 3e7 flops for its factor.
CHEAP_SIDE = 300
# The Hessians may take as much memory as this many arrays over the rows.
_ROW_ARRAYS = 8
# A product of matrices does this many flops in the time of one of vectors.
_MATRIX_SPEED = 5
# The dual takes about this many steps, and suits supports of this many features per row.
_DUAL_STEPS = 3
_DUAL_SUPPORT = 0.75
# No step may take more flops than this, about a second, so that Ctrl-C works.
_MAX_STEP = 6e9
# Each visit to a group factors its block, which pays up to this side.
_MAX_BLOCK = 64


def has_cheap_path(splits: Splits, penalty: Penalty, has_ridge: bool = False) -> bool:
    """Say whether the homotopy can follow the path, and costs no more than a scan along it."""
    if not (_kernels.AVAILABLE and isinstance(splits, LinearSplits) and splits.is_quadratic):
        return False
    width = splits.shape[1]
    side = min(splits.n_rows, width)
    cost = side * width * width if has_ridge else side**3
    return penalty.is_plain and splits.design.is_dense and cost <= CHEAP_SIDE**3


def compiled_solver(splits: Splits, penalty: Penalty) -> CoordinateDescent | None:
    if not (_kernels.AVAILABLE and isinstance(splits, RidgedSplits)):
        return None
    first = splits.first if isinstance(splits, SharedSplits) else splits
    blocks = None if penalty.is_plain else Blocks.of(penalty, first.shape[1])
    if blocks and np.diff(blocks.starts).max() > _MAX_BLOCK:
        return None
    solver = _on_models_of(splits)
    solver.blocks = blocks
    return solver


def _on_models_of(splits: RidgedSplits) -> CoordinateDescent:
    price = _dual_price(splits.n_rows)
    if isinstance(splits, SharedSplits):
        return OnOutputs(splits, price)
    if isinstance(splits, QuadraticSplits):
        return OnModel(splits, price)
    if not isinstance(splits, LinearSplits):
        return OnPasses(splits, price)
    if splits.gram_matrices is not None:
        return OnGramMatrices(splits, price)
    height, width = splits.design.shape
    is_tall = width <= min(CHEAP_SIDE, splits.n_rows) and width * width <= _ROW_ARRAYS * height
    return (QuasiNewton if is_tall and splits.design.is_dense else OnColumns)(splits, price)


def _dual_price(m: int) -> DualPrice:
    """Per step: two products with the working set, a factor, and the weighing of its matrix."""
    fixed = m**3 / 3 / _MATRIX_SPEED + 10 * m**2
    largest_set = _MAX_STEP * _MATRIX_SPEED / m**2
    return DualPrice(_DUAL_SUPPORT * m, largest_set, _DUAL_STEPS * fixed, _DUAL_STEPS * 4 * m)
