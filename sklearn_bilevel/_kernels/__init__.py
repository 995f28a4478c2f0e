"""Cython: plain arrays in, arrays and a status out. Without a C compiler, these are missing."""

try:
    from . import (  # noqa: F401
        blocks,
        compressed,
        coupled,
        descent,
        factors,
        homotopy,
        nested,
        quadratic,
        reflections,
        table,
    )
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = True
