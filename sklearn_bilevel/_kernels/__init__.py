"""Cython: plain arrays in and out, no policy. Without a C compiler, these modules are missing."""

try:
    from . import descent, factors, homotopy, quadratics, table
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = True

__all__ = ["AVAILABLE", "descent", "factors", "homotopy", "quadratics", "table"]
