"""Every method here reaches the same solution, and these rules choose the cheapest.

A fit logs its choices to the logger ``sklearn_bilevel``, at the level INFO.
"""

import logging
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

from ._design.base import CHEAP_SIDE, Design

if TYPE_CHECKING:
    from ._data.limits import Job

LOGGER = logging.getLogger("sklearn_bilevel")

# With this many rows, and this many for each coefficient, a loss is nearly quadratic wherever the
# solutions lie, and a pass costs more than a step of the search.
_MANY_ROWS = 1000
_ROWS_PER_COEFFICIENT = 10
# Of a kinked loss, only about this share of the rows is curved, and so counts.
_NEAR_KINK = 0.1
# Up to this side, a dozen passes that form Hessians cost less than hundreds that do not.
DENSE_SIDE = 600
# A sparse table's Hessians pay while they take this many times the work of a product with it.
_GRAM_COST = 50
# Past this many rows, an additive model keeps no vectors over them.
_MANY_KNOT_ROWS = 2**16
# The Hessians of BFGS may take as much memory as this many arrays over the rows.
_ROW_ARRAYS = 8
# Each visit to a group factors its block, which pays up to this side.
MAX_BLOCK = 64
# A product of matrices does this many flops in the time of one of vectors.
_MATRIX_SPEED = 5
# The dual takes about this many steps, and suits supports of this many features per row.
_DUAL_STEPS = 3
_DUAL_SUPPORT = 0.75
# No step may take more flops than this, about a second, so that Ctrl-C works.
_MAX_STEP = 6e9


class Access(Enum):
    """A fit holds its rows in one of these ways."""

    # Reduced once, to no more rows than columns: least squares alone can do that.
    SUMMARIES = auto()
    # One copy of X, on which every point is evaluated.
    TABLE = auto()
    # Where they are. A few passes give the models on which the search works.
    STREAM = auto()


def choose_access(job: "Job") -> Access:
    height, width = job.shape
    if job.is_on_knots:
        return Access.STREAM if job.is_row_sum and height > _MANY_KNOT_ROWS else Access.TABLE
    trained = min(height, job.n_trained)
    is_dense = job.n_stored is None
    if job.is_quadratic and is_dense and (job.is_lazy or width <= max(CHEAP_SIDE, trained)):
        return Access.SUMMARIES
    if not job.is_row_sum:
        return Access.TABLE
    # Otherwise, X is no larger than the splits' matrices would be.
    curved = trained * (_NEAR_KINK if job.is_kinked and not job.is_lazy else 1)
    is_tall = curved >= max(_MANY_ROWS, _ROWS_PER_COEFFICIENT * job.side)
    if job.shares_gram:
        is_reduced = is_tall and (job.side <= DENSE_SIDE or job.is_lazy)
        return Access.SUMMARIES if is_reduced else Access.TABLE
    is_cheap = job.side <= DENSE_SIDE or job.gram_size <= _GRAM_COST * (job.n_stored or 0)
    return Access.STREAM if is_tall and (is_cheap or job.is_lazy) else Access.TABLE


def shares_hessian(design: Design, n_outputs: int) -> bool:
    """Say whether several outputs share one factor. A small Hessian is quicker to factor whole."""
    return n_outputs * design.shape[1] > CHEAP_SIDE


def keeps_grams(design: Design, n_rows: int) -> bool:
    """Say whether the Gram matrices of least squares are no larger than the design."""
    return design.shape[1] <= (max(CHEAP_SIDE, n_rows) if design.is_dense else CHEAP_SIDE)


def updates_hessians(design: Design, n_rows: int) -> bool:
    """Say whether BFGS on whole Hessians beats coordinate descent on the columns."""
    height, width = design.shape
    is_tall = width <= min(CHEAP_SIDE, n_rows) and width * width <= _ROW_ARRAYS * height
    return is_tall and design.is_dense


class DualPrice(NamedTuple):
    """The conditions under which the kernel may take Newton steps on the dual, and their cost."""

    least_support: float
    largest_set: float
    fixed: float
    per_column: float

    @classmethod
    def of(cls, m: int) -> "DualPrice":
        """A step takes two products with the working set, a factor, and its matrix's weighing."""
        fixed = m**3 / 3 / _MATRIX_SPEED + 10 * m**2
        largest_set = _MAX_STEP * _MATRIX_SPEED / m**2
        return cls(_DUAL_SUPPORT * m, largest_set, _DUAL_STEPS * fixed, _DUAL_STEPS * 4 * m)
