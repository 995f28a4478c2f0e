"""The local linear approximation (Zou and Li 2008) makes a convex solution a concave one."""

import numpy as np

from .._splits.base import Point
from .._typing import Array
from .._weights import SPARSE
from .training import Training

# Features may enter in the first rounds. The rest let the weak ones go.
_OPEN_ROUNDS = 2
_MAX_ROUNDS = 8
# With a larger error, the solver's route would decide which features stay.
_TOLERANCE = 1e-3


def reweight(training: Training, lam: Array, convex: Array) -> Point:
    """Replace the penalty by its tangent at the coefficients, solve that, and repeat.

    Each round is convex, so the result does not depend on the order of the columns. The tangent
    at a zero is infinite below p = 1, which would make the convex's zeros final. At first it is
    capped at the slope from which a feature lowers the true objective by entering on its own.
    """
    penalty = training.penalty
    caps = penalty.entry_thresholds(lam[SPARSE], training.splits.ridged_curvatures(lam))
    coefs = convex
    support = np.zeros(0)
    for count in range(_MAX_ROUNDS):
        if count >= _OPEN_ROUNDS:
            if np.array_equal(coefs != 0, support):
                break
            support = coefs != 0
        thresholds = penalty.tangent(coefs)
        if count < _OPEN_ROUNDS:
            np.minimum(thresholds, caps, out=thresholds)
        point = training.with_thresholds(thresholds).solve(lam, coefs, _TOLERANCE)
        coefs = point.coefs
    return point
