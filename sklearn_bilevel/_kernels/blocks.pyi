from collections.abc import Sequence

from .._typing import Array, Indices
from .quadratic import Quadratic

def minimise(
    models: Sequence[Sequence[Quadratic]],
    splits: Sequence[int],
    coefs: Array,
    thresholds: Array,
    ridge: Array,
    spreads: Array,
    tolerance: float,
    is_exact: bool,
    blocks: tuple[Indices, Indices, Array],
) -> list[int]: ...
