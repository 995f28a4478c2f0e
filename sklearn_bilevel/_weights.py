"""The places of the penalty weights in ``lam``."""

from collections.abc import Sequence

import numpy as np

from ._typing import Array

# λ1, which multiplies the sparse penalty.
SPARSE = 0
# λ2, λ3, ...: the ridge weights, or those of a user's regularisers.
RIDGE = slice(1, None)


def weights(sparse: float, ridge: Array | Sequence[float]) -> Array:
    lam = np.empty(len(ridge) + 1)
    lam[SPARSE] = sparse
    lam[RIDGE] = ridge
    return lam
