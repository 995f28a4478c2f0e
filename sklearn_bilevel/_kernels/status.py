"""A status says how a kernel's work on one split ended. status.pxd has the same numbers."""

from enum import IntEnum


class Status(IntEnum):
    # The start passed the optimality test, and nothing moved.
    OPTIMAL = 0
    # The problem that the kernel was given is now solved.
    SOLVED = 1
    # There was progress, and another call will make more.
    IMPROVED = 2
    # Rounding prevents further progress.
    STALLED = 3
    # The objective falls for ever along a coordinate of zero curvature.
    UNBOUNDED = 4
    # A matrix has no Cholesky factor.
    INDEFINITE = 5
