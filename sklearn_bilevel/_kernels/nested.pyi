from .._typing import Array
from .table import TableQuadratic

class NestedQuadratic(TableQuadratic):
    def set_coupling(self, shares: Array, factors: Array) -> None: ...
