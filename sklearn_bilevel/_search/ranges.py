"""The range of each weight, taken from the data column by column."""

import numpy as np

from .._lower.training import Training
from .._newton.problem import Problem
from .._problem.sparsity import Sparsity
from .._typing import Array

# λ1's floor, as a share of its value for the weakest column: it leaves only a fit's last digits.
# Other losses than least squares can flatten out, so that λ1 alone bounds the coefficients.
_FLOORS = {True: 1e-12, False: 1e-9}
# The upper ends, as a multiple of each weight's value for the strongest column.
_CEILING = 1e8


def build_problem(training: Training, sparsity: Sparsity, bounds: Array) -> Problem:
    """``bounds`` has a (low, high) row per weight, with NaN for an automatic end."""
    low, high = bounds.T
    empty = training.empty_model(np.nan_to_num(low))
    top, weakest = _sparse_range(
        training, sparsity, training.gradients(empty.coefs, np.nan_to_num(low))
    )
    typical, largest = _ridge_range(training)
    floor = np.append(_FLOORS[training.splits[0].is_quadratic] * weakest, 0 * typical)
    low = np.where(np.isnan(low), np.fmin(floor, high), low)
    # The theory needs λ1 > 0, so a lower end of 0 means the floor.
    low[0] = low[0] or min(floor[0], high[0] or np.inf)
    unit = np.append(top, largest)
    high = np.maximum(np.where(np.isfinite(high), high, _CEILING * unit), low)
    # The second term counts where the unpenalised coefficients explain everything.
    eps = np.finfo(float).eps
    negligible = eps * abs(empty.loss) + eps**1.5 * abs(training.validation_loss(training.origin))
    return Problem(training, sparsity, low, high, unit, weakest, typical, empty, negligible)


def _sparse_range(training: Training, sparsity: Sparsity, gradients: Array) -> tuple[float, float]:
    """Return the λ1 at which the first feature enters, and the least at which any one could."""
    on, curvatures = training.penalised, training.curvatures
    factors, pulls, curvatures = training.factors[on], training.pulls(gradients)[on], curvatures[on]
    if not (pulls > 0).any():
        return 1.0, 1.0
    # A loss that is straight at zero still gives its coefficient a range.
    curvatures = np.where(curvatures > 0, curvatures, np.maximum(pulls, 0))
    factors, pulls, curvatures = (own[curvatures > 0] for own in (factors, pulls, curvatures))
    # What each column would pull if it were as well aligned with the residual as the best one.
    reach = np.sqrt(curvatures) * (pulls / np.sqrt(curvatures)).max()
    top, weakest = (
        sparsity.entry_weight(own, curvatures) / factors for own in (np.maximum(pulls, 0), reach)
    )
    return top.max(), weakest.min()


def _ridge_range(training: Training) -> tuple[Array, Array]:
    """Return the median and the largest ridge weights that halve a coefficient on its own."""
    typical, largest = np.ones((2, training.ridge_diagonals.shape[2]))
    for i in range(len(typical)):
        diagonals = training.ridge_diagonals[..., i]
        if (on := (diagonals > 0) & (training.curvatures > 0)).any():
            halving = training.curvatures[on] / diagonals[on]
            typical[i], largest[i] = np.median(halving), halving.max()
    return typical, largest
