# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""A convex quadratic, as coordinate descent and Newton's method need to see it.

A *state* is a linear image of the coefficients from which any one slope is cheap to read.
Costs count the flops of vector operations. A ``panel`` is scratch space, of ``PANEL`` times the
side of the square that is filled.
"""

import numpy as np

from scipy.linalg.cython_blas cimport daxpy, ddot


cdef class Quadratic:
    cdef bint is_intercept(self, int j) noexcept nogil:
        return False

    cdef double curvature(self, int j) noexcept nogil:
        """Return a diagonal entry of the Hessian. Call it before anything else about j."""

    cdef double slope(self, const double* state, int j) noexcept nogil:
        """Return one entry of the gradient."""

    cdef double first_slope(self, int j) noexcept nogil:
        """Do the same without a product, while nothing has moved."""
        return self.gradient[j]

    cdef void slopes(self, const int* on, int count, double* out) noexcept nogil:
        """Write the slopes of the sorted entries ``on``, in the quadratic's own state."""
        cdef int a
        for a in range(count):
            out[a] = self.slope(self.state, on[a])

    cdef void move(self, double* state, int j, double step) noexcept nogil:
        """Add ``step`` to coefficient j."""

    cdef double visit_cost(self, int j) noexcept nogil:
        """Return the cost of one slope and one move."""

    cdef double square_cost(self, int count, double sweep_cost) noexcept nogil:
        """Return the cost of ``fill_square``; infinite if there is no room for the square."""

    cdef void fill_square(self, const int* on, int count, double* panel,
                          double* out) noexcept nogil:
        """Write the lower triangle of the Hessian's block ``on``, which must be sorted."""

    cdef double fill_rows(self, const int* on, int count, const double* diagonal, double* panel,
                          double* out) noexcept nogil:
        """Write the lower triangle of B D⁻¹ Bᵀ, with BᵀB the block ``on``; return the cost."""

    cdef void row_residuals(self, double* out) noexcept nogil:
        """Write the vector that Bᵀ turns into the slopes."""

    cdef void to_rows(self, const int* on, int count, const double* vector,
                      double* out) noexcept nogil:
        """Multiply by B."""

    cdef void from_rows(self, const int* on, int count, const double* image,
                        double* out) noexcept nogil:
        """Multiply by Bᵀ."""


cdef class GramQuadratic(Quadratic):
    """``wᵀ gram w / 2 - pullsᵀ w``. Its state is its gradient."""

    def __init__(self, int size):
        self.size = self.rank = self.state_size = size
        self.storage = np.empty(size)
        self.state = self.gradient = &self.storage[0]

    cdef void start(self, const double* gram, const double* pulls,
                    const double* w) noexcept nogil:
        cdef int j
        self.gram = gram
        for j in range(self.size):
            self.state[j] = -pulls[j]
        for j in range(self.size):
            if w[j] != 0:
                self.move(self.state, j, w[j])

    cdef double curvature(self, int j) noexcept nogil:
        return self.gram[<size_t> j * (self.size + 1)]

    cdef double slope(self, const double* state, int j) noexcept nogil:
        return state[j]

    cdef void move(self, double* state, int j, double step) noexcept nogil:
        cdef int one = 1
        daxpy(&self.size, &step, <double*> self.gram + <size_t> j * self.size, &one, state, &one)

    cdef double visit_cost(self, int j) noexcept nogil:
        return 2 * self.size

    cdef double square_cost(self, int count, double sweep_cost) noexcept nogil:
        return 2.0 * count * count

    cdef void fill_square(self, const int* on, int count, double* panel,
                          double* out) noexcept nogil:
        cdef Py_ssize_t a, b
        cdef const double* column
        for a in range(count):
            column = self.gram + <size_t> on[a] * self.size
            for b in range(a, count):
                out[a * count + b] = column[on[b]]


cdef class Squares:
    """Half the squared norm of ``w @ columns[k] - targets[k]``. A Gram matrix loses digits."""

    def __init__(self, columns, targets):
        self.columns, self.targets, self.errors = columns, targets, np.empty(targets.shape[1])

    cdef double value(self, Py_ssize_t k, const double* w) noexcept nogil:
        cdef int j, one = 1, height = self.errors.shape[0]
        cdef double* errors = &self.errors[0]
        for j in range(height):
            errors[j] = -self.targets[k, j]
        for j in range(self.columns.shape[1]):
            if w[j] != 0:
                daxpy(&height, <double*> &w[j], <double*> &self.columns[k, j, 0], &one,
                      errors, &one)
        return ddot(&height, errors, &one, errors, &one) / 2
