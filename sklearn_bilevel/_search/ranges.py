"""The range of each weight is taken from the data, column by column."""

from dataclasses import replace

import numpy as np

from .._lower.training import Training
from .._newton.problem import Problem
from .._splits.base import Splits
from .._typing import Array
from .._weights import SPARSE, weights
from .settings import CEILING, QUADRATIC_FLOOR, SPARSE_FLOOR


def build_problem(training: Training, bounds: Array, ceilings: Array | float = CEILING) -> Problem:
    """Put the weights in a box. ``bounds`` has a (low, high) for each, with NaN for automatic."""
    splits = training.splits
    low, high = bounds.T
    least = np.nan_to_num(low)
    at_origin = training.at(splits.origin).loss
    empty = training.empty_model(least)
    top, weakest = _sparse_range(training, empty.gradient(least))
    typical, largest = _ridge_range(splits)
    floor = weights(
        (QUADRATIC_FLOOR if splits.is_quadratic else SPARSE_FLOOR) * weakest, 0 * typical
    )
    low = np.where(np.isnan(low), np.fmin(floor, high), low)
    # The theory needs λ1 > 0, so a lower end of 0 means the floor.
    low[SPARSE] = low[SPARSE] or min(floor[SPARSE], high[SPARSE] or np.inf)
    unit = weights(top, largest)
    high = np.maximum(np.where(np.isfinite(high), high, ceilings * unit), low)
    # The second term counts where the unpenalised coefficients explain everything.
    eps = np.finfo(float).eps
    negligible = eps * splits.excess(empty.loss) + eps**1.5 * splits.excess(at_origin)
    return Problem(training, low, high, unit, weakest, typical, empty, negligible)


def relaxed_problem(problem: Problem) -> Problem:
    """Return the problem with the ℓ1 penalty, whose λ1 has other units than the caller's."""
    bounds = np.column_stack([problem.low, problem.high])
    bounds[SPARSE] = np.nan
    return replace(build_problem(problem.training.relaxation(), bounds), report=problem.report)


def _sparse_range(training: Training, gradient: Array) -> tuple[float, float]:
    """Return the λ1 at which the first feature enters, and the least at which any one could."""
    penalty = training.penalty
    slopes = np.maximum(penalty.feasible_slopes(gradient), 0.0) * penalty.penalised
    if not slopes.any():
        return 1.0, 1.0
    # A loss that is straight at zero still gives its coefficient a range.
    curvatures = np.where(training.splits.curvatures > 0, training.splits.curvatures, slopes)
    spreads = np.sqrt(penalty.groups.pooled(curvatures))
    # Each column's slope if it were as well aligned with the residual as the best one.
    aligned = spreads * (slopes / np.where(spreads, spreads, np.inf)).max()
    possible = penalty.entry_weights(np.where(penalty.limits[0], -aligned, aligned), curvatures)
    return penalty.entry_weights(gradient, curvatures).max(), possible[possible > 0].min()


def _ridge_range(splits: Splits) -> tuple[Array, Array]:
    """Return the median and the largest ridge weights that halve a coefficient on its own."""
    typical, largest = np.ones((2, splits.n_weights - 1))
    for i, diagonals in enumerate(splits.regulariser_diagonals):
        on = (diagonals > 0) & (splits.curvatures > 0)
        if on.any():
            halving = splits.curvatures[on] / diagonals[on]
            typical[i] = np.median(halving)
            largest[i] = halving.max()
    return typical, largest
