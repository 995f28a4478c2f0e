# status.py says what these mean.
cdef enum Status:
    OPTIMAL, SOLVED, IMPROVED, STALLED, UNBOUNDED, INDEFINITE
