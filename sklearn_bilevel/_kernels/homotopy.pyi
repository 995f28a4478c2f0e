from .._typing import Array

class Homotopy:
    weight: float
    status: int
    n_stops: int
    def __init__(
        self,
        design: Array,
        validation: Array,
        w: Array,
        correlations: Array,
        errors: Array,
        thresholds: Array,
        ridge: Array,
        capacity: int,
    ) -> None: ...
    @property
    def coefs(self) -> Array: ...
    def advance(self, stops: Array, pieces: Array, solutions: Array) -> int: ...
