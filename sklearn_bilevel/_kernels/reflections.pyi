from .._typing import Array, Indices

def reflect(
    vectors: Array, labels: Indices, normals: Array, before: Array, after: Array, n_groups: int
) -> Array: ...
def turn(
    matrices: Array,
    on: Indices,
    edges: Indices,
    labels: Indices,
    normals: Array,
    before: Array,
    after: Array,
    out: Array,
) -> None: ...
