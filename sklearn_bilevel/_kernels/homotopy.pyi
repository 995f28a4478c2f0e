from .._typing import Array

class Homotopy:
    weight: float
    is_stuck: bool
    n_stops: int
    def __init__(
        self,
        design: Array,
        validation: Array,
        w: Array,
        pulls: Array,
        errors: Array,
        factors: Array,
        ridge: Array,
        bounded: Array,
        capacity: int,
    ) -> None: ...
    @property
    def coefs(self) -> Array: ...
    def advance(self, stops: Array, pieces: Array, solutions: Array) -> int: ...
