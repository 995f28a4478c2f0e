# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Kernels that form a sparse table's Gram matrices, and work on a sparse Hessian."""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memset

from .quadratic cimport ExplicitQuadratic

cdef enum:
    # A factor of this many entries (8 MB) is affordable beside any Hessian.
    SMALL_SQUARE = 1048576


def add_grams(const double[::1] values, const int[::1] columns, const int[::1] starts,
              const double[:, ::1] weights, double[:, :, ::1] out):
    """Add each row's products, times each of its ``weights``, to the lower triangle of ``out``.

    Each row's columns must be sorted and distinct.
    """
    cdef Py_ssize_t i, a, b, v, count = weights.shape[1]
    cdef double product
    cdef double* entry
    cdef const double* own
    with nogil:
        for i in range(weights.shape[0]):
            own = &weights[i, 0]
            for a in range(starts[i], starts[i + 1]):
                for b in range(starts[i], a + 1):
                    product = values[a] * values[b]
                    entry = &out[columns[a], columns[b], 0]
                    for v in range(count):
                        entry[v] += product * own[v]


cdef class SparseQuadratic(ExplicitQuadratic):
    """The counterpart of ``GramQuadratic`` for a symmetric Hessian that is compressed by rows."""

    cdef const double[::1] values, diagonal
    cdef const int[::1] columns, starts
    cdef int[::1] places

    def __init__(self, hessian, gradient, centre):
        ExplicitQuadratic.__init__(self, gradient, centre)
        self.values = hessian.data
        self.columns = hessian.indices.astype(np.intc, copy=False)
        self.starts = hessian.indptr.astype(np.intc, copy=False)
        self.diagonal = hessian.diagonal()
        self.places = np.full(self.size, -1, dtype=np.intc)

    cdef double curvature(self, int j) noexcept nogil:
        return self.diagonal[j]

    cdef void move(self, double* state, int j, double step) noexcept nogil:
        cdef int a
        cdef const double* values = &self.values[0]
        cdef const int* columns = &self.columns[0]
        for a in range(self.starts[j], self.starts[j + 1]):
            state[columns[a]] += step * values[a]

    cdef double visit_cost(self, int j) noexcept nogil:
        # Scattered entries take three times as long.
        return 6 * (self.starts[j + 1] - self.starts[j])

    cdef double square_cost(self, int count, double sweep_cost) noexcept nogil:
        if <double> count * count > max(<double> SMALL_SQUARE, self.values.shape[0]):
            return INFINITY
        return sweep_cost + <double> count * count

    cdef void fill_square(self, const int* on, int count, double* panel,
                          double* out) noexcept nogil:
        cdef Py_ssize_t a, entry
        memset(out, 0, <size_t> count * count * sizeof(double))
        for a in range(count):
            self.places[on[a]] = a
        for a in range(count):
            for entry in range(self.starts[on[a]], self.starts[on[a] + 1]):
                if self.places[self.columns[entry]] >= a:
                    out[a * count + self.places[self.columns[entry]]] = self.values[entry]
        for a in range(count):
            self.places[on[a]] = -1
