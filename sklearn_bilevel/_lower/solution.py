"""What every route to the convex training problem takes and returns."""

from typing import NamedTuple, Protocol

from .._typing import Array

# A hold that no gradient can pass, and whose products stay finite.
FORBIDDEN = 1e200


class Solution(NamedTuple):
    """``coefs`` and ``gradients`` have a row per split, and the losses are means over them."""

    coefs: Array
    # Of the smooth part of the objective. Only the entries of the zero coefficients are valid.
    gradients: Array
    # The value of that part: the training loss with its ridge penalty.
    fit: float
    loss: float
    # False if the route gave up before it met the tolerance.
    is_solved: bool


class Route(Protocol):
    def solve(self, holds: Array, lam: Array, starts: Array, tolerance: float) -> Solution:
        """Minimise each split's smooth objective at ``lam`` plus ``Σ holds * |w|``."""
