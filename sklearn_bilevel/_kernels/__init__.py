"""Cython loops that take and return plain arrays. Without a C compiler they are missing."""

try:
    from . import (  # noqa: F401
        blocks,
        compressed,
        coupled,
        descent,
        factors,
        homotopy,
        knots,
        lookup,
        nested,
        quadratic,
        reflections,
        table,
    )
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = True
