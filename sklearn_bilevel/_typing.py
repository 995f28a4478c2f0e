"""Aliases for the types of arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Floats or masks: NumPy's stubs lose track of the exact dtype through linear algebra.
Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.intp]
