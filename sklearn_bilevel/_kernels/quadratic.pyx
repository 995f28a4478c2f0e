# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""A convex quadratic model of a loss, as coordinate descent and Newton's method need it.

A *state* is a linear image of the coefficients from which any one slope is cheap to read.
Costs count the flops of vector operations. A ``panel`` is scratch space, of ``PANEL`` times the
side of the square that is filled.
"""

import numpy as np

from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport daxpy


cdef class Quadratic:
    cdef void start(self, const double* w) noexcept nogil:
        """Set the state and the gradient to those at w."""

    cdef void finish(self, double* w) noexcept nogil:
        """Turn the coefficients that a descent has moved back into the caller's."""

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

    cdef void to_rows(self, const int* on, int count, const double* vector,
                      double* out) noexcept nogil:
        """Multiply by B."""

    cdef void from_rows(self, const int* on, int count, const double* image,
                        double* out) noexcept nogil:
        """Multiply by Bᵀ."""


cdef class ExplicitQuadratic(Quadratic):
    """A quadratic with a stored Hessian, and the given ``gradient`` at ``centre``.

    Its state is its gradient: glmnet's covariance updates (Friedman, Hastie and Tibshirani 2010).
    The arrays are not copied, so the caller may change them between descents.
    """

    def __init__(self, gradient, centre):
        self.centre = centre
        self.central_gradient = gradient
        self.size = self.rank = self.state_size = len(gradient)
        self.storage = np.empty(self.size)
        self.state = &self.storage[0]
        self.gradient = self.state

    cdef void start(self, const double* w) noexcept nogil:
        cdef int j
        memcpy(self.state, &self.central_gradient[0], self.size * sizeof(double))
        for j in range(self.size):
            if w[j] != self.centre[j]:
                self.move(self.state, j, w[j] - self.centre[j])

    cdef double slope(self, const double* state, int j) noexcept nogil:
        return state[j]


cdef class GramQuadratic(ExplicitQuadratic):
    cdef const double[:, ::1] hessian

    def __init__(self, hessian, gradient, centre):
        ExplicitQuadratic.__init__(self, gradient, centre)
        self.hessian = hessian

    cdef double curvature(self, int j) noexcept nogil:
        return self.hessian[j, j]

    cdef void move(self, double* state, int j, double step) noexcept nogil:
        cdef int one = 1
        daxpy(&self.size, &step, <double*> &self.hessian[j, 0], &one, state, &one)

    cdef double visit_cost(self, int j) noexcept nogil:
        return 2 * self.size

    cdef double square_cost(self, int count, double sweep_cost) noexcept nogil:
        return 2.0 * count * count

    cdef void fill_square(self, const int* on, int count, double* panel,
                          double* out) noexcept nogil:
        cdef Py_ssize_t a, b
        for a in range(count):
            for b in range(a, count):
                out[a * count + b] = self.hessian[on[a], on[b]]
