# Linear algebra on blocks so small that LAPACK's call alone would take longer.

cimport cython
from libc.math cimport sqrt


@cython.cdivision(True)
cdef inline bint factor(double* square, int side) noexcept nogil:
    """Cholesky by rows, which leaves the pivots inverted."""
    cdef int a, b, c
    cdef double entry
    for a in range(side):
        for b in range(a + 1):
            entry = square[a * side + b]
            for c in range(b):
                entry -= square[a * side + c] * square[b * side + c]
            if b < a:
                square[a * side + b] = entry * square[b * side + b]
            elif entry > 0:
                square[a * side + a] = 1 / sqrt(entry)
            else:
                return False
    return True


cdef inline void solve(const double* lower, int side, double* vector) noexcept nogil:
    cdef int a, b
    for a in range(side):
        for b in range(a):
            vector[a] -= lower[a * side + b] * vector[b]
        vector[a] *= lower[a * side + a]
    for a in range(side - 1, -1, -1):
        vector[a] *= lower[a * side + a]
        for b in range(a):
            vector[b] -= lower[a * side + b] * vector[a]


cdef inline double dot(const double* x, const double* y, int count) noexcept nogil:
    cdef int a
    cdef double total = 0
    for a in range(count):
        total += x[a] * y[a]
    return total
