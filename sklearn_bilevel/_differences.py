"""Central differences supply the derivatives that a user's object does not offer."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._typing import Array

# Near the cube root of the machine precision, where a central difference is most exact.
RELATIVE_STEP = 1e-5


def central_difference(
    function: Callable[[Array], Any], x: Array, step: Array | float, direction: Array | float = 1.0
) -> Array:
    """Return the derivative of ``function`` at ``x`` along ``direction``."""
    ahead = function(x + step * direction)
    behind = function(x - step * direction)
    return (np.asarray(ahead) - np.asarray(behind)) / (2 * step)
