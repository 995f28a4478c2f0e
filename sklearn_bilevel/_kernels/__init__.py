"""Cython: plain arrays in, arrays and a status out. Without a C compiler, these are missing."""

try:
    from . import compressed, coupled, descent, factors, homotopy, quadratic, table
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = True

__all__ = [
    "AVAILABLE",
    "compressed",
    "coupled",
    "descent",
    "factors",
    "homotopy",
    "quadratic",
    "table",
]
