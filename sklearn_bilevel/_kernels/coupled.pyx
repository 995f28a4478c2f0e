# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The quadratic model of a loss that couples each row's outputs, as the softmax does."""

import numpy as np

from .columns cimport Column, centred_squares, column, coupled_add, coupled_dot
from .table cimport TableQuadratic


cdef class CoupledQuadratic(TableQuadratic):
    """Each row's Hessian is diag(weights) less the outer product of ``coupling``.

    Its rows sum to zero, so with p = weights / Σ weights it is a multiple of diag(p) - p pᵀ. After
    the uncoupled part of each output's slopes, a state holds the part that the outputs share.
    The rows of B go row by row, then by output: a root of a weight times a deviation from the mean.
    """

    cdef const double[::1] coupling, shares, variances, deviations

    def set_coupling(self, coupling, shares, variances):
        """Take the coupling, the shares p, and the diagonal of each row's Hessian."""
        self.coupling = coupling
        self.shares = shares
        self.variances = variances
        self.deviations = np.sqrt(variances)

    cdef double prepare(self, int j) noexcept nogil:
        cdef Column x = column(&self.table, j % self.width)
        cdef const double* variances = &self.variances[j // self.width * self.height]
        cdef double total
        self.means[j] = 0
        return centred_squares(x, 0, variances, &total)

    cdef double slope(self, const double* state, int j) noexcept nogil:
        cdef int first = j // self.width * self.height
        j %= self.width
        return self.scale[j] * coupled_dot(column(&self.table, j), state + first,
                                           &self.coupling[first],
                                           state + self.n_outputs * self.height)

    cdef void move(self, double* state, int j, double step) noexcept nogil:
        cdef int first = j // self.width * self.height
        j %= self.width
        coupled_add(column(&self.table, j), step * self.scale[j], &self.weights[first],
                    &self.coupling[first], state + first, state + self.n_outputs * self.height)

    cdef double visit_cost(self, int j) noexcept nogil:
        return 2 * TableQuadratic.visit_cost(self, j % self.width)

    cdef void fill_dense_square(self, const int* on, int count, double* panel,
                                double* out) noexcept nogil:
        """The coupling holds between outputs, and the variances within each."""
        cdef int first = 0, last
        self.put_square(on, count, &self.coupling[0], -1, panel, count, out)
        for last in range(1, count + 1):
            if last == count or on[last] // self.width != on[first] // self.width:
                self.put_square(on + first, last - first, &self.deviations[0], 1, panel, count,
                                out + <size_t> first * (count + 1))
                first = last

    cdef void weigh_outers(self, double* panel, double* out) noexcept nogil:
        cdef Py_ssize_t a, b, c, d, m = self.n_used, n = self.n_outputs
        cdef double shared
        cdef double* shares = panel + self.rank
        cdef double* entries = panel + 2 * self.rank
        for a in range(m):
            for c in range(n):
                panel[a * n + c] = self.roots[c * self.height + self.used[a]]
                shares[a * n + c] = self.shares[c * self.height + self.used[a]]
        for a in range(m):
            for b in range(a, m):
                shared = 0
                for c in range(n):
                    entries[c] = self.outers[c].total[a * m + b] + self.corners[c]
                    shared += shares[a * n + c] * shares[b * n + c] * entries[c]
                for c in range(n):
                    for d in range(n):
                        out[(a * n + c) * self.rank + b * n + d] = (
                            panel[a * n + c] * panel[b * n + d] * (
                                ((c == d) - shares[b * n + c]) * entries[c]
                                - shares[a * n + d] * entries[d] + shared))

    cdef void to_rows(self, const int* on, int count, const double* vector,
                      double* out) noexcept nogil:
        cdef int a, output, place
        cdef double mean
        self.predict(on, count, vector)
        for a in range(self.n_used):
            mean = 0
            for output in range(self.n_outputs):
                place = output * self.height + self.used[a]
                mean += self.shares[place] * self.spare[place]
            for output in range(self.n_outputs):
                place = output * self.height + self.used[a]
                out[a * self.n_outputs + output] = self.roots[place] * (self.spare[place] - mean)

    cdef void from_rows(self, const int* on, int count, const double* image,
                        double* out) noexcept nogil:
        cdef int a, output, place
        cdef double total
        self.spare[:] = 0
        for a in range(self.n_used):
            total = 0
            for output in range(self.n_outputs):
                place = output * self.height + self.used[a]
                self.spare[place] = image[a * self.n_outputs + output] * self.roots[place]
                total += self.spare[place]
            for output in range(self.n_outputs):
                place = output * self.height + self.used[a]
                self.spare[place] -= self.shares[place] * total
        self.read_slopes(on, count, out)

    cdef void spread_slopes(self) noexcept nogil:
        cdef int i, output, first
        cdef const double* shared = self.state + self.n_outputs * self.height
        for output in range(self.n_outputs):
            first = output * self.height
            for i in range(self.height):
                self.spare[first + i] = self.state[first + i] - self.coupling[first + i] * shared[i]
