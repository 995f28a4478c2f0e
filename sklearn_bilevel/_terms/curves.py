"""A curve is a natural cubic spline, in a basis in which its roughness is a plain ridge penalty.

Such a spline is cubic between its *knots*, and straight beyond the first and the last. Its
*roughness* is the integral of its squared second derivative, which is zero for a straight line.
Each stretch between knots counts in proportion to its width. So a curve is stiffer where the
values are sparse, and cannot swing freely across the gap to an outlier.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from .._typing import Array

N_KNOTS = 10
# A spline cannot tell apart numbers that differ by less than this share of their range or size.
_RESOLUTION = 1e-13


class CurveBasis:
    """The natural cubic splines that have the columns of ``values`` at the knots.

    If it ``is_anchored``, each is shifted to be exactly 0 at 0.
    """

    def __init__(self, knots: Array, values: Array, is_anchored: bool = False) -> None:
        self._first = knots[0]
        self._span = knots[-1] - knots[0]
        self._splines = CubicSpline((knots - knots[0]) / self._span, values, bc_type="natural")
        self._end_slopes = self._splines([0.0, 1.0], 1)
        self._shift = self._values(np.zeros(1)) if is_anchored else 0.0

    def __call__(self, numbers: Array) -> Array:
        return self._values(numbers) - self._shift

    def _values(self, numbers: Array) -> Array:
        places = (numbers - self._first) / self._span
        inside = np.minimum(np.maximum(places, 0.0), 1.0)
        values = self._splines(inside)
        (beyond,) = (places != inside).nonzero()
        if len(beyond):
            slopes = self._end_slopes[inside[beyond].astype(np.intp)]
            values[beyond] += (places - inside)[beyond, None] * slopes
        return values


def distinct_values(numbers: Array) -> Array:
    """Return the sorted numbers, without those that are too near the one before to be a knot."""
    numbers = np.unique(numbers)
    if not len(numbers):
        return numbers
    least_gaps = _RESOLUTION * np.maximum(numbers[-1] - numbers[0], np.abs(numbers))
    return numbers[np.diff(numbers, prepend=-np.inf) > least_gaps]


def choose_knots(distinct: Array) -> Array:
    """Spread the knots evenly over the sorted distinct values, so that a spike takes only one."""
    places = np.linspace(0, len(distinct) - 1, min(N_KNOTS, len(distinct)))
    return distinct[places.round().astype(np.intp)]


def curved_part(knots: Array, numbers: Array, weights: Array) -> Array:
    """Return the values at the knots of a basis for all that a curve has beyond a straight line.

    The sum of the squared coefficients is a multiple of the roughness. Over the rows, the
    columns are uncorrelated with each other and with the line, and their variances sum to 1.
    """
    widths = np.diff(knots) / (knots[-1] - knots[0])
    # The second derivatives at the inner knots give both the roughness and the changes in the
    # secants' slopes, each through a tridiagonal matrix (Green and Silverman 1994).
    second_derivatives = np.linalg.inv(np.linalg.cholesky(_tridiagonal(widths**2))).T
    changes = _tridiagonal(widths) @ second_derivatives
    values = np.zeros((len(knots), len(changes)))
    values[2:] = np.cumsum(widths[1:, None] * np.cumsum(changes, axis=0), axis=0)
    roots = np.sqrt(weights / weights.sum())[:, None]
    line = np.column_stack([np.ones(len(knots)), np.append(0.0, np.cumsum(widths))])
    columns = roots * CurveBasis(knots, np.hstack([line, values]))(numbers)
    triangle = np.asarray(np.linalg.qr(columns, "r"))
    values -= line @ np.linalg.solve(triangle[:2, :2], triangle[:2, 2:])
    _, spreads, rotation = np.linalg.svd(triangle[2:, 2:])
    values = values @ rotation.T / np.linalg.norm(spreads)
    # The signs of singular vectors are arbitrary, and must not depend on rounding.
    return values * np.where(values[-1] < 0, -1.0, 1.0)


def _tridiagonal(weights: Array) -> Array:
    beside = np.diag(weights[1:-1], 1) / 6
    return np.diag(weights[:-1] + weights[1:]) / 3 + beside + beside.T
