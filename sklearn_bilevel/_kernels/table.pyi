from .._typing import Array
from .quadratic import Quadratic

class TableQuadratic(Quadratic):
    def __init__(
        self,
        used: Array,
        values: Array,
        rows: Array | None,
        starts: Array | None,
        height: int,
        centre: Array,
        scale: Array,
        has_ones: bool,
        n_outputs: int,
    ) -> None: ...
    def set_curvature(self, weights: Array) -> None: ...
    def set_gradient(self, gradient: Array, row_slopes: Array) -> None: ...
    def fill_hessian(self, out: Array) -> None: ...
