from .._typing import Array
from .table import TableQuadratic

class CoupledQuadratic(TableQuadratic):
    def set_coupling(self, coupling: Array, shares: Array, variances: Array) -> None: ...
