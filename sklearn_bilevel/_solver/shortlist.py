"""Solve a very wide lower level on a shortlist of features, and check it on all of them."""

import numpy as np

from .._typing import Array
from .lower import LowerLevel

# Past this many entries in the design, a gradient costs more than the rest of a step.
_LARGE = 2**20
# The shortlist has this many features per nonzero coefficient, and some more.
_PER_NONZERO, _SPARE = 2, 100
# A longer shortlist than this share of the features is not worth copying.
_MAX_SHARE = 1 / 8
_MAX_ROUNDS = 10


def minimise_on_shortlists(lower: LowerLevel, w: Array, tolerance: float) -> Array:
    """Do what ``lower.minimise`` does, with fewer passes over the table where that pays."""
    split, lam = lower.split, lower.lam
    is_large_and_wide = split.n_parts == 1 and _LARGE < split.saturation * len(w) < np.inf
    if lower.mu or not (lower.sparsity.is_l1 and is_large_and_wide):
        return lower.minimise(w, tolerance)
    keep = None
    for _ in range(_MAX_ROUNDS):
        inside = (w != 0) | split.unpenalised
        size = _PER_NONZERO * np.count_nonzero(inside) + _SPARE
        if size > _MAX_SHARE * len(w):
            break
        excess = lower.excess(split.gradient(w, lam), tolerance)
        if keep is not None and not (np.delete(excess, keep) > 0).any():
            return w
        excess[inside] = np.inf
        keep = np.sort(excess.argpartition(-size)[-size:])
        short = LowerLevel(split.restrict(keep), lower.sparsity, lam, 0.0)
        w = w.copy()
        w[keep] = short.minimise(w[keep], tolerance)
    return lower.minimise(w, tolerance)
