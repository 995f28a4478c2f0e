from .._typing import Array, Indices

def factor_in_place(square: Array, diagonal: Array, least_pivot: float) -> bool: ...
def solve_in_place(lower: Array, columns: Array) -> None: ...

class BlockFactors:
    indefinite: list[int]
    def __init__(
        self,
        grams: Array,
        on: Indices,
        diagonal: Array,
        least_pivot: float,
        wanted: Array | None = None,
    ) -> None: ...
    def solve(self, rhs: Array) -> Array: ...
    def newton_point(self, position: Array, gradient: Array, walls: Array) -> Array: ...
