# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Cholesky factors, and Newton steps that take coefficients to zero but not across it."""

import numpy as np

from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree, PyMem_RawMalloc
from libc.math cimport NAN, isnan, sqrt
from libc.string cimport memchr, memcpy, memset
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


cdef void gather(const double* gram, Py_ssize_t size, const Py_ssize_t* on, Py_ssize_t count,
                 Py_ssize_t offset, double* out) noexcept nogil:
    """Write the lower triangle of the block ``on - offset``."""
    cdef Py_ssize_t a, b
    cdef const double* column
    for a in range(count):
        column = gram + (on[a] - offset) * size
        for b in range(a, count):
            out[a * count + b] = column[on[b] - offset]


cdef class BlockFactors:
    """The factors of ``grams[k][own, own] + diag(...)``, for the sorted entries ``on`` of a stack.

    A matrix with no ``wanted`` entry is left out, and ``indefinite`` lists the others that have
    no factor.
    """

    cdef Py_ssize_t n_parts
    # For each matrix: its first entry, and its factor or NULL.
    cdef Py_ssize_t* edges
    cdef double** lowers
    cdef double* storage
    cdef readonly list indefinite

    def __cinit__(self, const double[:, :, ::1] grams, const Py_ssize_t[::1] on,
                  const double[::1] diagonal, double least_pivot,
                  const unsigned char[::1] wanted=None):
        cdef Py_ssize_t a = 0, k, first, count, total = 0, size = grams.shape[1]
        cdef bint is_definite
        self.n_parts, self.indefinite = grams.shape[0], []
        self.edges = <Py_ssize_t*> PyMem_RawCalloc(self.n_parts + 1, sizeof(Py_ssize_t))
        self.lowers = <double**> PyMem_RawCalloc(self.n_parts, sizeof(double*))
        if self.edges == NULL or self.lowers == NULL:
            raise MemoryError()
        for k in range(self.n_parts):
            while a < on.shape[0] and on[a] < (k + 1) * size:
                a += 1
            self.edges[k + 1] = a
            total += (a - self.edges[k]) * (a - self.edges[k])
        cdef double* square = <double*> PyMem_RawMalloc(total * sizeof(double))
        self.storage = square
        if square == NULL:
            raise MemoryError()
        for k in range(self.n_parts):
            first, count = self.edges[k], self.edges[k + 1] - self.edges[k]
            if not count or (wanted is not None and memchr(&wanted[first], 1, count) == NULL):
                continue
            with nogil:
                gather(&grams[k, 0, 0], size, &on[first], count, k * size, square)
                is_definite = cholesky(square, count, &diagonal[first], least_pivot)
            if is_definite:
                self.lowers[k], square = square, square + count * count
            else:
                self.indefinite.append(k)

    def __dealloc__(self):
        PyMem_RawFree(self.edges)
        PyMem_RawFree(self.lowers)
        PyMem_RawFree(self.storage)

    def solve(self, rhs):
        """Solve for a vector or for columns; blocks without a factor keep their entries."""
        result = np.array(rhs, dtype=float, order="F")
        if not result.size:
            return result
        cdef double[::1] flat = result.ravel(order="F")
        cdef int k, height = len(result), n_columns = result.size // height
        with nogil:
            for k in range(self.n_parts):
                if self.lowers[k] != NULL:
                    solve_columns(self.lowers[k], self.edges[k + 1] - self.edges[k],
                                  &flat[self.edges[k]], n_columns, height)
        return result

    def newton_point(self, position, const double[::1] gradient, walls):
        """Take Newton's step within the walls, in each block that has a factor."""
        cdef Factor factor = Factor()
        cdef Py_ssize_t a, k, first
        result = position.copy()
        cdef double[::1] start = position.copy(), target = result, signs = walls.copy()
        with nogil:
            for k in range(self.n_parts):
                first = self.edges[k]
                factor.count, factor.lower = self.edges[k + 1] - first, self.lowers[k]
                if factor.lower == NULL:
                    continue
                memcpy(&target[first], &gradient[first], factor.count * sizeof(double))
                factor.solve(&target[first])
                for a in range(first, first + factor.count):
                    target[a] = start[a] - target[a]
                factor.stop_at_walls(&start[first], &target[first], &signs[first], factor.count)
        return result
