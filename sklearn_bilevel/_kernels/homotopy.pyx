# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Follow the lasso's path (Osborne, Presnell and Turlach 2000), with a ridge and two-sided weights.

It follows the minimiser of ``‖Aw - b‖² / 2 + Σ λ thresholds |w| + ridge w² / 2`` from kink to kink.
"""

import numpy as np

from libc.math cimport INFINITY, copysign, fabs, hypot, sqrt
from scipy.linalg.cython_blas cimport daxpy, ddot, dgemv, drot, dswap, dsyr, dtrsv

from .factors cimport cholesky
from .status cimport IMPROVED, SOLVED, STALLED

# A column depends on the support if less than this share of its square lies outside it.
cdef double DEPENDENT = 1e-13
# Kinks this close, relatively, are a tie. The least index wins it, which cannot cycle (Murty).
cdef double TIE = 1e-13
# Correlations and columns this close, relatively, are equal but for the rounding along a path.
cdef double TIED = 1e-7


cdef inline void times(char* transposed, double[::1, :] matrix, int first, int count,
                       double* vector, double* out) noexcept nogil:
    """Multiply by ``count`` columns of a matrix, or by their transpose."""
    cdef int i, one = 1, height = matrix.shape[0]
    cdef double unit = 1, zero = 0
    if count:
        dgemv(transposed, &height, &count, &unit, &matrix[0, first], &height, vector, &one, &zero,
              out, &one)
    elif transposed[0] == b"N":
        for i in range(height):
            out[i] = 0


cdef inline double inner(int count, double* left, double* right) noexcept nogil:
    cdef int one = 1
    return ddot(&count, left, &one, right, &one)


cdef class Homotopy:
    """The lasso path from ``w``, the solution at infinite λ, where ``correlations`` = Aᵀ(b - Aw).

    ``errors`` is the validation residual there. ``thresholds`` has the penalty's slopes above and
    below zero. Columns are kept in an order that has the support first. The factor is that of the
    support's Hessian, up to ``capacity`` features, and then, if every feature has a ridge, that of
    I + A D⁻¹ Aᵀ, whose size stays the same.
    """

    cdef double[::1, :] design, validation, lower
    cdef double[::1] w, correlations, above, below, ridge, signs, errors
    # How w, the correlations and the errors move as λ falls by one.
    cdef double[::1] motion, rates, drift
    cdef double[::1] image, spare, forces
    cdef Py_ssize_t[::1] order
    cdef unsigned char[::1] blocked
    cdef int count, height, size, capacity, n_updates, newest
    cdef bint may_use_rows, is_on_rows
    cdef readonly double weight
    # IMPROVED while the path can go on, then SOLVED, or STALLED if its factor has failed.
    cdef readonly int status
    # Whether another solution, somewhere on the path, may have other validation errors.
    cdef readonly bint is_ambiguous

    def __init__(self, design, validation, w, correlations, errors, thresholds, ridge, capacity):
        cdef int j
        self.design = np.array(design, order="F")
        self.validation = np.array(validation, order="F")
        self.height, self.size = design.shape
        self.w, self.correlations, self.ridge = np.array([w, correlations, ridge])
        self.above, self.below = np.array(thresholds, order="C")
        self.signs, self.motion, self.rates = np.zeros((3, self.size))
        self.errors, self.drift = np.array([errors, errors])
        self.image, self.spare, self.forces = np.zeros((3, max(*design.shape, len(errors))))
        self.blocked = np.zeros(self.size, dtype=np.uint8)
        self.order = np.arange(self.size, dtype=np.intp)
        self.capacity = capacity
        self.lower = np.zeros((capacity, capacity), order="F")
        self.may_use_rows = capacity >= self.height and ridge.min() > 0
        self.weight = INFINITY
        self.newest = -1
        self.status = IMPROVED
        for j in range(self.size):
            if self.w[j] != 0 or self.above[j] + self.below[j] == 0:
                self.admit(j, copysign(1, self.w[j]))

    cdef inline double penalty_slope(self, int j) noexcept nogil:
        return self.above[j] if self.signs[j] > 0 else -self.below[j]

    @property
    def coefs(self):
        coefs = np.empty(self.size)
        coefs[np.asarray(self.order)] = self.w
        return coefs

    def advance(self, double stop, double[:, ::1] pieces):
        """Lower λ to ``stop``, by at most one kink per row of ``pieces``; return the rows written.

        A row has a piece's lower end, and there half the validation residual's squared norm, its
        slope in λ and half its second derivative.
        """
        cdef int _kink, event, n_pieces = 0, n_errors = self.errors.shape[0]
        cdef double end, sign = 0
        with nogil:
            for _kink in range(pieces.shape[0]):
                if self.status != IMPROVED:
                    break
                self.aim()
                end = stop
                event = self.next_kink(&end, &sign)
                if end < self.weight:
                    self.is_ambiguous = self.is_ambiguous or self.has_rival()
                    self.travel(end)
                    pieces[n_pieces, 0] = end
                    pieces[n_pieces, 1] = inner(n_errors, &self.errors[0], &self.errors[0]) / 2
                    pieces[n_pieces, 2] = -inner(n_errors, &self.errors[0], &self.drift[0])
                    pieces[n_pieces, 3] = inner(n_errors, &self.drift[0], &self.drift[0]) / 2
                    n_pieces += 1
                if self.weight <= stop:
                    self.status = SOLVED
                elif event >= self.count:
                    self.admit(event, sign)
                elif event >= 0:
                    self.dismiss(event)
        return n_pieces

    cdef void substitute(self, char* transposed, int side, double* vector) noexcept nogil:
        cdef int one = 1, stride = self.height if self.is_on_rows else self.capacity
        if side:
            dtrsv("L", transposed, "N", &side, &self.lower[0, 0], &stride, vector, &one)

    cdef void aim(self) noexcept nogil:
        cdef int j, k = self.count, first = 0 if self.is_on_rows else k
        if self.is_on_rows:
            self.image[:self.height] = self.forces[:self.height]
            self.substitute("N", self.height, &self.image[0])
            self.substitute("T", self.height, &self.image[0])
        else:
            for j in range(k):
                self.motion[j] = self.penalty_slope(j)
            self.substitute("N", k, &self.motion[0])
            self.substitute("T", k, &self.motion[0])
            times("N", self.design, 0, k, &self.motion[0], &self.image[0])
        times("T", self.design, first, self.size - first, &self.image[0], &self.rates[first])
        for j in range(first, k):
            self.motion[j] = (self.penalty_slope(j) - self.rates[j]) / self.ridge[j]
        times("N", self.validation, 0, k, &self.motion[0], &self.drift[0])

    cdef int next_kink(self, double* end, double* sign) noexcept nogil:
        """Raise ``end`` to the next kink, and return its feature, or -1."""
        cdef int j, event = -1
        cdef double side, at, closing, limit
        cdef double weight = self.weight if self.weight < INFINITY else 0
        for j in range(self.size):
            if j < self.count:
                side = self.signs[j]
                # Most are far from zero at the end so far, so this branch is seldom mispredicted.
                if side * (self.w[j] + (weight - end[0] * (1 - 2 * TIE)) * self.motion[j]) > 0:
                    continue
                if side * self.motion[j] >= 0 or self.above[j] + self.below[j] == 0:
                    continue
                at = weight + self.w[j] / self.motion[j]
            else:
                # The correlation at λ = 0 decides the side, also for a feature that has just left.
                limit = self.correlations[j] - weight * self.rates[j]
                side = copysign(1, limit)
                closing = (self.above[j] if side > 0 else self.below[j]) - side * self.rates[j]
                if side * limit < closing * end[0] * (1 - 2 * TIE):
                    continue
                if not 0 < closing < INFINITY or self.blocked[j]:
                    continue
                at = side * limit / closing
            at = min(at, self.weight)
            if at > end[0] * (1 + TIE) or (
                event >= 0 and at > end[0] * (1 - TIE) and self.order[j] < self.order[event]
            ):
                event = j
                end[0] = max(at, end[0])
                sign[0] = side
        return event

    cdef bint has_rival(self) noexcept nogil:
        """Say whether a column outside the support could stand in for some in it.

        That takes a correlation that stays at its threshold (Tibshirani 2013). It does no harm if
        the column is the same combination of the support in the validation rows too.
        """
        cdef int j, k = self.count
        cdef double slope
        for j in range(k, self.size):
            slope = self.above[j] if self.correlations[j] > 0 else -self.below[j]
            if self.ridge[j] or fabs(slope) == INFINITY:
                continue
            if slope and not (fabs(self.rates[j] - slope) <= TIED * fabs(slope) and fabs(
                    self.correlations[j] / self.weight - slope) <= TIED * fabs(slope)):
                continue
            if not (slope or self.blocked[j]):
                continue
            times("T", self.design, 0, k, &self.design[0, j], &self.spare[0])
            self.substitute("N", k, &self.spare[0])
            self.substitute("T", k, &self.spare[0])
            if self.differs(self.design, j) or self.differs(self.validation, j):
                return True
        return False

    cdef bint differs(self, double[::1, :] matrix, int j) noexcept nogil:
        """Say whether column j is not the support's columns times ``spare``."""
        cdef int i
        cdef double gap = 0
        times("N", matrix, 0, self.count, &self.spare[0], &self.image[0])
        for i in range(matrix.shape[0]):
            gap += (matrix[i, j] - self.image[i]) ** 2
        return gap > TIED * TIED * inner(self.height, &self.design[0, j], &self.design[0, j])

    cdef void travel(self, double end) noexcept nogil:
        cdef int j
        cdef double length = self.weight - end if self.weight < INFINITY else 0
        for j in range(self.count):
            self.w[j] += length * self.motion[j]
        for j in range(self.count, self.size):
            self.correlations[j] -= length * self.rates[j]
        for j in range(self.errors.shape[0]):
            self.errors[j] += length * self.drift[j]
        if length > TIE * end:
            self.newest = -1
        self.weight = end

    cdef void swap(self, int a, int b) noexcept nogil:
        cdef int one = 1, n_errors = self.errors.shape[0]
        dswap(&self.height, &self.design[0, a], &one, &self.design[0, b], &one)
        dswap(&n_errors, &self.validation[0, a], &one, &self.validation[0, b], &one)
        self.w[a], self.w[b] = self.w[b], self.w[a]
        self.correlations[a], self.correlations[b] = self.correlations[b], self.correlations[a]
        self.above[a], self.above[b] = self.above[b], self.above[a]
        self.ridge[a], self.ridge[b] = self.ridge[b], self.ridge[a]
        self.signs[a], self.signs[b] = self.signs[b], self.signs[a]
        self.order[a], self.order[b] = self.order[b], self.order[a]
        self.below[a], self.below[b] = self.below[b], self.below[a]
        self.blocked[a], self.blocked[b] = self.blocked[b], self.blocked[a]

    cdef void admit(self, int j, double sign) noexcept nogil:
        cdef int k = self.count
        if not self.is_on_rows and not self.border(j):
            self.blocked[j] = True
            return
        self.signs[j] = sign
        self.newest = self.order[j]
        self.swap(j, k)
        self.count += 1
        if self.is_on_rows:
            self.update_rows(k, 1)
        elif k == self.capacity and not (self.may_use_rows and self.factor_rows()):
            self.status = STALLED

    cdef bint border(self, int j) noexcept nogil:
        """Add feature j to the support's factor, unless its column depends on the support."""
        cdef int a, k = self.count
        cdef double* column = &self.design[0, j]
        cdef double pivot, whole = inner(self.height, column, column) + self.ridge[j]
        times("T", self.design, 0, k, column, &self.spare[0])
        self.substitute("N", k, &self.spare[0])
        pivot = whole - inner(k, &self.spare[0], &self.spare[0])
        for a in range(k if k < self.capacity else 0):
            self.lower[k, a] = self.spare[a]
        if pivot < sqrt(DEPENDENT) * whole:
            # The difference has lost its digits, so measure what is left of the column itself.
            self.substitute("T", k, &self.spare[0])
            times("N", self.design, 0, k, &self.spare[0], &self.image[0])
            pivot = self.ridge[j]
            for a in range(self.height):
                pivot += (column[a] - self.image[a]) * (column[a] - self.image[a])
            for a in range(k):
                pivot += self.ridge[a] * self.spare[a] * self.spare[a]
        if k < self.capacity:
            self.lower[k, k] = sqrt(pivot)
        return pivot > DEPENDENT * whole

    cdef void dismiss(self, int j) noexcept nogil:
        cdef int a, b, length, one = 1, last = self.count - 1
        cdef double norm, cosine, sine
        self.w[j] = 0
        self.correlations[j] = self.weight * self.penalty_slope(j)
        self.count = last
        # Only rounding makes a feature leave where it entered, and it would do so for ever.
        if self.order[j] != self.newest:
            self.blocked[:] = False
        self.blocked[j] = self.order[j] == self.newest
        if self.is_on_rows:
            self.swap(j, last)
            self.update_rows(last, -1)
            return
        for a in range(last + 1):
            for b in range(max(j, a - 1), last):
                self.lower[b, a] = self.lower[b + 1, a]
        for a in range(j, last):
            self.swap(a, a + 1)
            length = last - a
            norm = hypot(self.lower[a, a], self.lower[a, a + 1])
            cosine = self.lower[a, a] / norm
            sine = self.lower[a, a + 1] / norm
            drot(&length, &self.lower[a, a], &one, &self.lower[a, a + 1], &one, &cosine, &sine)

    cdef bint factor_rows(self) noexcept nogil:
        cdef int j, one = 1
        cdef double share
        self.is_on_rows = True
        self.n_updates = 0
        self.lower[:, :] = 0
        self.forces[:] = 0
        for j in range(self.count):
            share = 1 / self.ridge[j]
            dsyr("L", &self.height, &share, &self.design[0, j], &one, &self.lower[0, 0],
                 &self.height)
            share *= self.penalty_slope(j)
            daxpy(&self.height, &share, &self.design[0, j], &one, &self.forces[0], &one)
        return cholesky(&self.lower[0, 0], self.height, NULL, 0)

    cdef void update_rows(self, int j, double sign) noexcept nogil:
        """Add a column to the rows' factor, or take it out."""
        cdef Py_ssize_t a, b, m = self.height
        cdef double pivot, cosine, sine, share = self.penalty_slope(j) / self.ridge[j]
        cdef double* column
        cdef double* rest = &self.spare[0]
        for a in range(m):
            self.forces[a] += sign * share * self.design[a, j]
            rest[a] = self.design[a, j] / sqrt(self.ridge[j])
        self.n_updates += 1
        for a in range(m):
            column = &self.lower[0, 0] + a * m
            pivot = column[a] * column[a] + sign * rest[a] * rest[a]
            # A fresh factor costs as much as one update per feature, and sheds their rounding.
            if not pivot > 0 or self.n_updates > self.count:
                self.status = IMPROVED if self.factor_rows() else STALLED
                return
            cosine = sqrt(pivot) / column[a]
            sine = rest[a] / column[a]
            column[a] = sqrt(pivot)
            share = 1 / cosine
            for b in range(a + 1, m):
                column[b] = (column[b] + sign * sine * rest[b]) * share
                rest[b] = cosine * rest[b] - sine * column[b]
