# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Loops over one dense or sparse column: sums here, and updates in the .pxd file.

This is the only module in which the compiler may reorder additions. That makes these loops up to
three times as fast, and would be unsafe where the order of a difference keeps its digits.
"""

from scipy.linalg.cython_blas cimport ddot

cdef enum:
    # From this length on, BLAS's wider vectors repay the cost of calling it.
    LONG = 128


cdef double dot(Column x, const double* vector) noexcept nogil:
    cdef Py_ssize_t i
    cdef int one = 1
    cdef double total = 0
    if x.rows != NULL:
        for i in range(x.count):
            total += x.values[i] * vector[x.rows[i]]
    elif x.count >= LONG:
        return ddot(&x.count, <double*> x.values, &one, <double*> vector, &one)
    else:
        for i in range(x.count):
            total += x.values[i] * vector[i]
    return total


cdef double coupled_dot(Column x, const double* own, const double* coupling,
                        const double* shared) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    if x.rows != NULL:
        for i in range(x.count):
            total += x.values[i] * (own[x.rows[i]] - coupling[x.rows[i]] * shared[x.rows[i]])
    else:
        for i in range(x.count):
            total += x.values[i] * (own[i] - coupling[i] * shared[i])
    return total


cdef double centred_squares(Column x, double mean, const double* weights,
                            double* total) noexcept nogil:
    """Return a dense column's weighted squares about ``mean``, and write the sum about it."""
    cdef Py_ssize_t i
    cdef double deviation, first = 0, second = 0
    for i in range(x.count):
        deviation = x.values[i] - mean
        first += deviation * weights[i]
        second += deviation * weights[i] * deviation
    total[0] = first
    return second


cdef double sparse_squares(Column x, const double* weights) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(x.count):
        total += x.values[i] * x.values[i] * weights[x.rows[i]]
    return total
