# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The quadratic model of a loss whose Hessian sums variances over nested sets of rows."""

import numpy as np

from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsyrk

from .columns cimport Column, add, column
from .quadratic cimport PANEL
from .table cimport TableQuadratic


cdef class NestedQuadratic(TableQuadratic):
    """The sets are the prefixes of ``used``, as Cox's risk sets are.

    B takes each row's deviation from the running mean of those before it, times a root. The row
    weights are a diagonal that bounds the Hessian, and give bounds for the curvatures.
    """

    # In the order of ``used``.
    cdef double[::1] shares, factors, image, scattered

    def set_coupling(self, shares, factors):
        """Take each row's share of the mean that it joins, and its root."""
        used = np.asarray(self.used)
        self.shares = shares.take(used)
        self.factors = factors.take(used)
        self.image = np.empty(self.n_used)
        self.scattered = np.empty(self.height)

    cdef inline double deviate(self, const double* x, int first, int count, double mean,
                               double scale, double* out) noexcept nogil:
        """Write some rows of B x, from the mean before them, and return the mean after them."""
        cdef int a
        cdef double entry, share
        for a in range(count):
            entry = x[self.used[first + a]]
            share = self.shares[first + a]
            out[a] = (entry - mean) * (self.factors[first + a] * scale)
            mean = mean * (1 - share) + share * entry
        return mean

    cdef inline void add_transposed(self, const double* image, double* out) noexcept nogil:
        cdef int a
        cdef double entry, carried = 0
        for a in range(self.n_used - 1, -1, -1):
            entry = self.factors[a] * image[a]
            out[self.used[a]] += entry + self.shares[a] * carried
            carried = carried * (1 - self.shares[a]) - entry

    cdef void move(self, double* state, int j, double step) noexcept nogil:
        cdef Column x = column(&self.table, j)
        cdef const double* values = x.values
        if x.rows != NULL:
            memset(&self.scattered[0], 0, self.height * sizeof(double))
            add(x, 1, &self.scattered[0])
            values = &self.scattered[0]
        self.deviate(values, 0, self.n_used, 0, step * self.scale[j], &self.image[0])
        self.add_transposed(&self.image[0], state)

    cdef double visit_cost(self, int j) noexcept nogil:
        return 20.0 * self.n_used

    cdef void fill_dense_square(self, const int* on, int count, double* panel,
                                double* out) noexcept nogil:
        cdef int a, length, first = 0
        cdef double kept, unit = 1
        while first < self.n_used:
            length = min(<int> PANEL, self.n_used - first)
            for a in range(count):
                self.wanted[a] = self.deviate(
                    column(&self.table, on[a]).values, first, length,
                    self.wanted[a] if first else 0, self.scale[on[a]], panel + a * length)
            kept = first > 0
            dsyrk("L", "T", &count, &length, &unit, panel, &length, &kept, out, &count)
            first += length

    cdef void weigh_outers(self, double* panel, double* out) noexcept nogil:
        """Apply B to the columns of the outer product, transpose that, and do so again."""
        cdef Py_ssize_t a, b, side, m = self.rank
        cdef double entry
        cdef const double* outer = self.outers[0].total
        for a in range(m):
            for b in range(a, m):
                out[a * m + b] = out[b * m + a] = outer[a * m + b]
        for side in range(2):
            memset(panel, 0, m * sizeof(double))
            for a in range(m):
                for b in range(m):
                    entry = out[a * m + b] - panel[b]
                    panel[b] += self.shares[a] * entry
                    out[a * m + b] = self.factors[a] * entry
            for a in range(0 if side else m):
                for b in range(a):
                    out[a * m + b], out[b * m + a] = out[b * m + a], out[a * m + b]

    cdef void to_rows(self, const int* on, int count, const double* vector,
                      double* out) noexcept nogil:
        self.predict(on, count, vector)
        self.deviate(&self.spare[0], 0, self.n_used, 0, 1, out)

    cdef void from_rows(self, const int* on, int count, const double* image,
                        double* out) noexcept nogil:
        self.spare[:] = 0
        self.add_transposed(image, &self.spare[0])
        self.read_slopes(on, count, out)
