"""What every route to the convex training problem returns."""

from typing import NamedTuple

from .._typing import Array

# A hold that no gradient can pass, and whose products stay finite.
FORBIDDEN = 1e200


class Solution(NamedTuple):
    """``coefs`` has a row per split, and the losses are means over them."""

    coefs: Array
    # The smooth part of the objective: the training loss with its ridge penalty.
    fit: float
    loss: float
    # False if the route gave up before it met the tolerance.
    is_solved: bool
