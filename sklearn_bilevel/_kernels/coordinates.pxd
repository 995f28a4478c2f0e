cimport cython

from .quadratic cimport Quadratic

cdef enum:
    # What a visit to one coefficient costs beside its arithmetic.
    VISIT_OVERHEAD = 100


@cython.final
cdef class WorkingSet:
    cdef Quadratic model
    cdef double* w
    # The penalty's slope above and below zero, and its curvature.
    cdef const double* above
    cdef const double* below
    cdef const double* ridge
    # Scratch space, of which the two lists are a part.
    cdef double* space
    cdef int* chosen
    cdef int* support
    # After ``choose``, ``n_support`` is the size that the support is expected to reach.
    cdef int n_chosen, n_support
    cdef bint is_complete, is_unbounded, has_dropped
    # Squared norms: of the violations, of the penalty's slopes, and of the coefficients.
    cdef double error, force, magnitude

    cdef inline void tally(self, int j, double slope, double curvature) noexcept nogil
    cdef void choose(self) noexcept nogil
    cdef void follow_straight(self, int j) noexcept nogil
    cdef double sweep(self) noexcept nogil
    cdef double measure(self) noexcept nogil


cdef double* allocate(size_t count) except NULL


cdef inline void shuffle(int* entries, int count, unsigned long long* seed) noexcept nogil:
    """Correlated columns slow a fixed order of visits down far more than a random one."""
    cdef int a, b
    for a in range(1, count):
        # Knuth's linear congruential generator.
        seed[0] = seed[0] * 6364136223846793005ULL + 1442695040888963407ULL
        b = ((seed[0] >> 32) * (a + 1)) >> 32
        entries[a], entries[b] = entries[b], entries[a]


cdef inline double penalty_slope(double w, double above, double below) noexcept nogil:
    return above if w > 0 else -below if w < 0 else 0


cdef inline double shrink(double slope, double above, double below) noexcept nogil:
    """Soft-thresholding: return what the penalty cannot balance of a slope at zero."""
    return slope - min(max(slope, -above), below)
