from .._typing import Array
from .quadratics import Squares
from .table import TableQuadratic

class StackDescent:
    def __init__(
        self,
        grams: Array,
        pulls: Array,
        bounded: Array,
        spreads: Array,
        train: Squares,
        validation: Squares,
    ) -> None: ...
    def solve(
        self, coefs: Array, holds: Array, ridge: Array, tolerance: float
    ) -> tuple[float, float, bool]: ...

def descend_grams(
    grams: Array,
    pulls: Array,
    coefs: Array,
    holds: Array,
    ridge: Array,
    bounded: Array,
    spreads: Array,
    tolerance: float,
) -> bool: ...
def descend_table(
    model: TableQuadratic,
    slopes: Array,
    products: Array,
    w: Array,
    holds: Array,
    ridge: Array,
    bounded: Array,
    spread: float,
    tolerance: float,
    is_final: bool,
    responses: Array,
) -> tuple[bool, bool]: ...
def descend_squares(
    model: TableQuadratic,
    targets: Array,
    responses: Array,
    products: Array,
    w: Array,
    holds: Array,
    ridge: Array,
    bounded: Array,
    spread: float,
    tolerance: float,
    forbidden: float,
) -> tuple[bool, bool]: ...
def respond(model: TableQuadratic, w: Array, responses: Array) -> None: ...
