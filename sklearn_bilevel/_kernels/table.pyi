from .._typing import Array
from .quadratics import Quadratic

class TableQuadratic(Quadratic):
    def __init__(
        self,
        values: Array,
        indices: Array | None,
        starts: Array | None,
        height: int,
        used: Array,
        centre: Array,
        scale: Array,
        has_ones: bool,
        n_classes: int,
    ) -> None: ...
    def bend(self, bends: Array, coupling: Array) -> None: ...
    def fill_hessian(self, out: Array) -> None: ...
