# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Loops over a table's dense or sparse columns. The shortest are in the .pxd file.

This is the only module in which the compiler may reorder additions. That makes these loops up to
three times as fast, and would be unsafe where the order of a difference keeps its digits.
"""

from libc.string cimport memset
from scipy.linalg.cython_blas cimport ddot, dgemv

cdef enum:
    # From this length on, BLAS's wider vectors repay the cost of calling it.
    LONG = 128


cdef void combine(Table table, const int* on, int count, const double* steps,
                  double* out) noexcept nogil:
    """Multiply the columns ``on`` by ``steps``. Four at a time pass over the sum less often."""
    cdef Py_ssize_t a, b, i
    cdef int n_grouped = count - count % 4 if table.rows == NULL else 0
    cdef const double* x[4]
    cdef double[4] s
    memset(out, 0, table.height * sizeof(double))
    for a in range(0, n_grouped, 4):
        for b in range(4):
            x[b] = column(&table, on[a + b]).values
            s[b] = steps[a + b]
        for i in range(table.height):
            out[i] += (s[0] * x[0][i] + s[1] * x[1][i]) + (s[2] * x[2][i] + s[3] * x[3][i])
    for a in range(n_grouped, count):
        add(column(&table, on[a]), steps[a], out)


cdef void transposed_dot(Table table, const double* vector, double* out) noexcept nogil:
    """Multiply a vector over the rows by every column of a dense table."""
    cdef int one = 1
    cdef double unit = 1, zero = 0
    dgemv("T", &table.height, &table.width, &unit, <double*> table.values, &table.height,
          <double*> vector, &one, &zero, out, &one)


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
    """Return the stored entries' weighted squares about ``mean``, and write their sum about it."""
    cdef Py_ssize_t i
    cdef double deviation, weighted, first = 0, second = 0
    for i in range(x.count):
        deviation = x.values[i] - mean
        weighted = deviation * weights[i if x.rows == NULL else x.rows[i]]
        first += weighted
        second += weighted * deviation
    total[0] = first
    return second
