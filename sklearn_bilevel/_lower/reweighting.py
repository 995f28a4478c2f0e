"""From a convex solution to a local minimiser of a concave penalty, by its tangents."""

import numpy as np

from .._problem.sparsity import Sparsity
from .._typing import Array
from .level import ROUGH
from .solution import FORBIDDEN, Solution
from .training import Training

# Features may enter in the first rounds. The rest let the weak ones go.
_OPEN_ROUNDS, _MAX_ROUNDS = 2, 8


def tangent(training: Training, sparsity: Sparsity, lam: Array, coefs: Array) -> Array:
    """Return the penalty's slope at each coefficient."""
    on, slope = np.flatnonzero(coefs != 0), lam[0] * sparsity.threshold
    holds = slope * training.factors if sparsity.p == 1 else FORBIDDEN * training.penalised
    holds.put(on, lam[0] * training.factors.take(on) * sparsity.jet(0.0, coefs.take(on))[1])
    return holds


def reweight(training: Training, sparsity: Sparsity, lam: Array, anchor: Array) -> Solution:
    """Replace the penalty by its tangent at the coefficients, solve that, and repeat.

    Each round is convex, so the result does not depend on the order of the columns. The tangent
    at a zero is infinite below p = 1, which would make the anchor's zeros final. At first it is
    capped at the pull from which a feature lowers the true objective by entering on its own.
    """
    curvatures = training.ridged_curvatures(lam)
    caps = sparsity.entry_pull(lam[0] * training.factors, curvatures)
    coefs, support = anchor, np.zeros(0)
    for count in range(_MAX_ROUNDS):
        on, holds = coefs != 0, tangent(training, sparsity, lam, coefs)
        if count < _OPEN_ROUNDS:
            holds = np.minimum(holds, caps)
        elif np.array_equal(on, support):
            break
        else:
            support = on
        solution = training.solve_convex(holds, lam, coefs, ROUGH)
        coefs = solution.coefs
    return solution
