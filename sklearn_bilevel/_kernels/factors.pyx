# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Cholesky factors, and Newton steps that take coefficients to zero but not across it."""

import numpy as np

from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from libc.math cimport NAN, isnan, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport daxpy, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

cdef enum:
    # Up to this many right-hand sides are quicker one by one, which packs nothing.
    FEW_COLUMNS = 4


cdef bint cholesky(double* square, int side, const double* diagonal,
                   double least_pivot) noexcept nogil:
    """Factor ``square + diag(diagonal)`` in place, and say whether it is positive definite.

    A squared pivot below ``least_pivot`` times its diagonal entry counts as zero.
    """
    cdef Py_ssize_t a, b
    cdef int failed = 0
    cdef double pivot, entry
    for a in range(side):
        entry = square[a * (side + 1)] + (1 if diagonal == NULL else diagonal[a])
        square[a * (side + 1)] = entry
        # The upper triangle is free, so its first row can keep the diagonal.
        square[a * side] = entry
    if side:
        dpotrf("L", &side, square, &side, &failed)
    for b in range(1, 0 if failed else side):
        pivot = square[b * (side + 1)]
        failed |= not pivot * pivot > least_pivot * square[b * side]
    return not failed


cdef void substitute(double* lower, int side, double* vector) noexcept nogil:
    cdef int one = 1
    dtrsv("L", "N", "N", &side, lower, &side, vector, &one)
    dtrsv("L", "T", "N", &side, lower, &side, vector, &one)


def factor_in_place(double[::1, :] square, const double[::1] diagonal, double least_pivot):
    """Do what ``cholesky`` does. SciPy's wrappers would keep other threads waiting."""
    cdef bint is_definite
    with nogil:
        is_definite = cholesky(&square[0, 0], square.shape[0], &diagonal[0], least_pivot)
    return is_definite


cdef void solve_columns(double* lower, int side, double* columns, int count,
                        int stride) noexcept nogil:
    cdef int k, failed
    if count > FEW_COLUMNS:
        dpotrs("L", &side, &count, lower, &side, columns, &stride, &failed)
    else:
        for k in range(count):
            substitute(lower, side, columns + <size_t> k * stride)


def solve_in_place(double[::1, :] lower, double[::1] columns):
    """Solve with a factor for the columns of a matrix, which lie end to end."""
    cdef int side = lower.shape[0]
    with nogil:
        solve_columns(&lower[0, 0], side, &columns[0], columns.shape[0] // side, side)


cdef class Factor:
    """The factor of a block plus a diagonal, or of its Woodbury twin on the side of the rows."""

    cdef void solve(self, double* vector) noexcept nogil:
        cdef int a
        cdef double* image = self.spare + self.count
        if not self.is_on_rows:
            substitute(self.lower, self.count, vector)
            return
        for a in range(self.count):
            vector[a] /= self.diagonal[a]
        self.rows.to_rows(self.on, self.count, vector, image)
        substitute(self.lower, self.rows.rank, image)
        self.rows.from_rows(self.on, self.count, image, self.spare)
        for a in range(self.count):
            vector[a] -= self.spare[a] / self.diagonal[a]

    cdef bint stop_at_walls(self, double* position, double* target, double* walls,
                            int max_pins) noexcept nogil:
        """Walk to ``target``, pinning at zero each entry that would lose its sign in ``walls``.

        A pin re-aims the walk by a rank-one update, so one factor serves them all. The end is
        left in ``target``; return whether the walk got there.
        """
        cdef int a, first, n_pins = 0, one = 1, count = self.count
        cdef double share, least, size
        cdef double* updates = NULL
        cdef double* column
        while True:
            first, least = -1, 2
            for a in range(count):
                if walls[a] * target[a] < 0:
                    share = position[a] / (position[a] - target[a])
                    if share < least:
                        first, least = a, share
            if first < 0:
                break
            for a in range(count):
                position[a] += least * (target[a] - position[a])
                if walls[a] * position[a] < 0:
                    position[a] = 0
            # No comparison with NaN holds, so it both lifts the wall and marks the pin.
            position[first], walls[first] = 0, NAN
            if updates == NULL:
                updates = <double*> PyMem_RawMalloc(<size_t> max_pins * count * sizeof(double))
            if updates == NULL or n_pins == max_pins:
                break
            column = updates + <size_t> n_pins * count
            memset(column, 0, count * sizeof(double))
            column[first] = 1
            self.solve(column)
            for a in range(n_pins):
                size = -updates[<size_t> a * count + first]
                daxpy(&count, &size, updates + <size_t> a * count, &one, column, &one)
            if not column[first] > 0:
                break
            share, size = target[first] / column[first], 1 / sqrt(column[first])
            for a in range(count):
                target[a] = 0 if isnan(walls[a]) else target[a] - share * column[a]
                column[a] *= size
            n_pins += 1
        PyMem_RawFree(updates)
        if first >= 0:
            memcpy(target, position, count * sizeof(double))
        return first < 0


cdef class BlockFactors:
    """The factors of ``grams[k][own, own] + diag(...)``, for the sorted entries ``on`` of a stack.

    ``definite`` says for each matrix whether its factor exists.
    """

    cdef Py_ssize_t[::1] edges, places
    cdef double[::1] storage
    cdef unsigned char[::1] flags
    cdef readonly object definite

    def __init__(self, const double[:, :, ::1] grams, const Py_ssize_t[::1] on,
                 const double[::1] diagonal, double least_pivot):
        cdef Py_ssize_t a, b, k, count, n_parts = grams.shape[0], size = grams.shape[1]
        cdef const Py_ssize_t* own
        cdef double* square
        self.edges, self.places = np.zeros((2, n_parts + 1), dtype=np.intp)
        for a in range(on.shape[0]):
            self.edges[on[a] // size + 1] += 1
        for k in range(n_parts):
            self.places[k + 1] = self.places[k] + self.edges[k + 1] * self.edges[k + 1]
            self.edges[k + 1] += self.edges[k]
        self.storage = np.empty(self.places[n_parts] + 1)
        self.definite = np.empty(n_parts, dtype=bool)
        self.flags = self.definite.view(np.uint8)
        with nogil:
            for k in range(n_parts):
                count, own = self.edges[k + 1] - self.edges[k], &on[self.edges[k]]
                square = &self.storage[self.places[k]]
                for a in range(count):
                    for b in range(a, count):
                        square[a * count + b] = grams[k, own[a] - k * size, own[b] - k * size]
                self.flags[k] = cholesky(square, count, &diagonal[self.edges[k]], least_pivot)

    def solve(self, rhs):
        """Solve for a vector or for columns; blocks that are not definite keep their entries."""
        result = np.array(rhs, dtype=float, order="F")
        if not result.size:
            return result
        cdef double[::1] flat = result.ravel(order="F")
        cdef int k, count, height = len(result), n_columns = result.size // height
        cdef double* lower
        with nogil:
            for k in range(self.flags.shape[0]):
                count, lower = self.edges[k + 1] - self.edges[k], &self.storage[self.places[k]]
                if count and self.flags[k]:
                    solve_columns(lower, count, &flat[self.edges[k]], n_columns, height)
        return result

    def stop_at_walls(self, double[::1] position, double[::1] target, double[::1] walls):
        """Keep each definite block's Newton ``target`` within the walls; overwrites all three."""
        cdef Factor factor = Factor()
        cdef Py_ssize_t k, first
        with nogil:
            for k in range(self.flags.shape[0]):
                first = self.edges[k]
                factor.count = self.edges[k + 1] - first
                factor.lower = &self.storage[self.places[k]]
                if factor.count and self.flags[k]:
                    factor.stop_at_walls(&position[first], &target[first], &walls[first],
                                         factor.count)
