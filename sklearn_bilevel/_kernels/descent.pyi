from collections.abc import Sequence

from .._typing import Array
from .quadratic import Quadratic

def minimise(
    models: Sequence[Quadratic],
    splits: Sequence[int],
    coefs: Array,
    thresholds: Array,
    ridge: Array,
    spreads: Array,
    tolerance: float,
    is_exact: bool,
    dual_price: tuple[float, float, float, float],
) -> list[int]: ...
