# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Cholesky factors, and Newton steps that stop each coefficient at zero."""

import numpy as np

from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree, PyMem_RawMalloc
from libc.math cimport NAN, isnan, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport daxpy, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from .status cimport INDEFINITE, SOLVED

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


cdef void solve_columns(double* lower, int side, double* columns, int count,
                        int stride) noexcept nogil:
    cdef int k, failed
    if count > FEW_COLUMNS:
        dpotrs("L", &side, &count, lower, &side, columns, &stride, &failed)
    else:
        for k in range(count):
            substitute(lower, side, columns + <size_t> k * stride)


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

    cdef bint walk_in_orthant(self, double* position, double* target, double* signs,
                              int max_pins) noexcept nogil:
        """Walk to ``target``, pinning at zero each entry that would lose its sign in ``signs``.

        A pin re-aims the walk by a rank-one update, so one factor serves them all. The end is
        left in ``target``; return whether the walk got there.
        """
        cdef int a, first, n_pins = 0, one = 1, count = self.count
        cdef double share, least, size
        cdef double* updates = NULL
        cdef double* column
        while True:
            first = -1
            least = 2
            for a in range(count):
                if signs[a] * target[a] < 0:
                    share = position[a] / (position[a] - target[a])
                    if share < least:
                        first = a
                        least = share
            if first < 0:
                break
            for a in range(count):
                position[a] += least * (target[a] - position[a])
                if signs[a] * position[a] < 0:
                    position[a] = 0
            # No comparison with NaN holds, so it both lifts the constraint and marks the pin.
            position[first] = 0
            signs[first] = NAN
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
            share = target[first] / column[first]
            size = 1 / sqrt(column[first])
            for a in range(count):
                target[a] = 0 if isnan(signs[a]) else target[a] - share * column[a]
                column[a] *= size
            n_pins += 1
        PyMem_RawFree(updates)
        if first >= 0:
            memcpy(target, position, count * sizeof(double))
        return first < 0


cdef class BlockFactors:
    """The factors of each matrix's block ``on`` plus a diagonal, for sorted flat indices.

    ``statuses`` has SOLVED or INDEFINITE for each matrix. Those without a factor change nothing.
    """

    cdef Py_ssize_t n_blocks
    # For each matrix: its first entry, and its factor or NULL.
    cdef Py_ssize_t* edges
    cdef double** lowers
    cdef double* storage
    cdef readonly list statuses

    def __cinit__(self, const double[:, :, ::1] matrices, const Py_ssize_t[::1] on,
                  const double[::1] diagonal, double least_pivot):
        cdef Py_ssize_t a = 0, b, k, first, count, total = 0, size = matrices.shape[1]
        cdef const double* row
        self.n_blocks = matrices.shape[0]
        self.edges = <Py_ssize_t*> PyMem_RawCalloc(self.n_blocks + 1, sizeof(Py_ssize_t))
        self.lowers = <double**> PyMem_RawCalloc(self.n_blocks, sizeof(double*))
        if self.edges == NULL or self.lowers == NULL:
            raise MemoryError()
        for k in range(self.n_blocks):
            while a < on.shape[0] and on[a] < (k + 1) * size:
                a += 1
            self.edges[k + 1] = a
            total += (a - self.edges[k]) * (a - self.edges[k])
        cdef double* square = <double*> PyMem_RawMalloc(total * sizeof(double))
        self.storage = square
        if square == NULL:
            raise MemoryError()
        with nogil:
            for k in range(self.n_blocks):
                first = self.edges[k]
                count = self.edges[k + 1] - first
                for a in range(count):
                    row = &matrices[k, on[first + a] - k * size, 0]
                    for b in range(a, count):
                        square[a * count + b] = row[on[first + b] - k * size]
                if cholesky(square, count, &diagonal[first], least_pivot):
                    self.lowers[k] = square
                    square += count * count
        self.statuses = [
            INDEFINITE if self.lowers[k] == NULL else SOLVED for k in range(self.n_blocks)]

    def __dealloc__(self):
        PyMem_RawFree(self.edges)
        PyMem_RawFree(self.lowers)
        PyMem_RawFree(self.storage)

    def solve(self, rhs):
        """Solve for a vector, or for each row of a matrix."""
        result = np.array(rhs, dtype=float, order="C")
        if not result.size:
            return result
        cdef double[::1] flat = result.ravel()
        cdef int k, count, length = self.edges[self.n_blocks]
        with nogil:
            for k in range(self.n_blocks):
                count = self.edges[k + 1] - self.edges[k]
                if count and self.lowers[k] != NULL:
                    solve_columns(self.lowers[k], count, &flat[self.edges[k]],
                                  flat.shape[0] // length, length)
        return result

    def newton_point(self, position, const double[::1] gradient, signs):
        """Take Newton's step in each block. An entry keeps its sign in ``signs``, unless 0."""
        cdef Factor factor = Factor()
        cdef Py_ssize_t a, k, first
        result = position.copy()
        cdef double[::1] start = position.copy(), target = result, kept = signs.copy()
        with nogil:
            for k in range(self.n_blocks):
                first = self.edges[k]
                factor.count = self.edges[k + 1] - first
                factor.lower = self.lowers[k]
                if factor.lower == NULL or not factor.count:
                    continue
                memcpy(&target[first], &gradient[first], factor.count * sizeof(double))
                factor.solve(&target[first])
                for a in range(first, first + factor.count):
                    target[a] = start[a] - target[a]
                factor.walk_in_orthant(&start[first], &target[first], &kept[first], factor.count)
        return result
