from .._typing import Array, Indices

def interpolate(values: Array, positions: Array, out: Array) -> None: ...

class Products:
    def __init__(
        self,
        values: Array,
        value_nodes: Indices,
        value_starts: Indices,
        starts: Indices,
        axes: Indices,
        components: Array,
        pairs: Indices,
        products: Indices,
    ) -> None: ...
    def dot(self, positions: Array, coefs: Array) -> Array: ...
    def transposed_dot(self, positions: Array, slopes: Array) -> Array: ...
