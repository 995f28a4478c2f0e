from .._typing import Array

class Homotopy:
    weight: float
    status: int
    is_ambiguous: bool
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
    def advance(self, stop: float, pieces: Array) -> int: ...
