from typing import Any

from .._typing import Array
from .quadratic import Quadratic

def add_grams(values: Array, columns: Array, starts: Array, weights: Array, out: Array) -> None: ...

class SparseQuadratic(Quadratic):
    def __init__(self, hessian: Any, gradient: Array, centre: Array) -> None: ...
