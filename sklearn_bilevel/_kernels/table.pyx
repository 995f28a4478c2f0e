# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The quadratic model of a loss on the rows of a dense or sparse table.

Its state holds each row's slope: glmnet's naive updates (Friedman, Hastie and Tibshirani 2010).
"""

import numpy as np

from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from libc.math cimport INFINITY, NAN, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport ddot, dsymv, dsyrk

from .columns cimport Column, centred_squares, column, combine, dot, transposed_dot, weighted_add
from .outer cimport update
from .quadratic cimport MATRIX_SPEED, PANEL

cdef enum:
    # A factor of this many entries (8 MB) is affordable beside any table.
    SMALL_SQUARE = 1048576


cdef class TableQuadratic(Quadratic):
    """A loss's model on the columns ``(table - centre) * scale``, of which ``used`` rows count.

    The table is column-major; ``rows`` and ``starts`` are None if it is dense. If the last column
    ``has_ones``, it takes up the others' weighted means, which would slow coordinate descent down.
    After the rows' slopes, a state holds a multiple of the weights that is still to be added to
    them, and their sum.
    """

    def __init__(self, used, const double[::1] values, const int[::1] rows,
                 const Py_ssize_t[::1] starts, int height, centre, scale, bint has_ones,
                 int n_outputs):
        self.arrays = values, rows, starts
        self.height = height
        self.width = len(centre)
        self.table = Table(&values[0], NULL, NULL, height, self.width)
        if rows is not None:
            self.table.rows = &rows[0]
            self.table.starts = &starts[0]
        self.n_stored = values.shape[0]
        self.used = used
        self.n_used = len(used)
        self.centre = centre
        self.scale = scale
        self.has_ones = has_ones
        self.is_centred = has_ones or centre.any()
        self.has_rows = rows is None
        self.n_outputs = n_outputs
        self.size = n_outputs * self.width
        self.rank = n_outputs * self.n_used
        self.state_size = height + 2 if n_outputs == 1 else (n_outputs + 1) * height
        self.storage, self.spare, self.roots = np.empty((3, self.state_size))
        self.curvatures, self.means, self.sums, self.origin, self.wanted = np.empty((5, self.size))
        self.listed = np.empty(self.width, dtype=np.intc)
        self.corners = np.zeros(n_outputs)
        self.state = &self.storage[0]

    def __dealloc__(self):
        if self.outers != NULL:
            PyMem_RawFree(self.outers[0].total)
        PyMem_RawFree(self.outers)

    def set_curvature(self, const double[::1] weights):
        """Take the second derivative of the loss in each row's predictor."""
        cdef Py_ssize_t i
        self.weights = weights
        self.total_weight = 0
        with nogil:
            self.curvatures[:] = -1
            for i in range(weights.shape[0]):
                self.roots[i] = sqrt(weights[i])
                self.total_weight += weights[i]

    def set_gradient(self, gradient, row_slopes):
        """Take the gradient in the coefficients and in the rows, where the next descent starts."""
        self.first_gradient = gradient
        self.row_slopes = row_slopes
        self.gradient = &self.first_gradient[0]

    def fill_hessian(self, double[:, ::1] out):
        """Write the whole Hessian of a dense table, whose ones take up nothing here."""
        cdef int a, b
        cdef int[::1] on = np.arange(self.size, dtype=np.intc)
        cdef double[::1] panel = np.empty(self.size * PANEL)
        with nogil:
            self.curvatures[:] = -1
            for a in range(self.size):
                self.means[a] = self.centre[a % self.width]
            self.fill_square(&on[0], self.size, &panel[0], &out[0, 0])
            for a in range(self.size):
                for b in range(a):
                    out[a, b] = out[b, a]

    cdef void start(self, const double* w) noexcept nogil:
        cdef int i
        memcpy(&self.origin[0], w, self.size * sizeof(double))
        memset(self.state, 0, self.state_size * sizeof(double))
        memcpy(self.state, &self.row_slopes[0], self.row_slopes.shape[0] * sizeof(double))
        if self.n_outputs == 1:
            for i in range(self.height):
                self.state[self.height + 1] += self.row_slopes[i]

    cdef void finish(self, double* w) noexcept nogil:
        """Credit the column of ones with what it has taken up."""
        cdef int first, j, output
        cdef double change
        for output in range(self.n_outputs if self.has_ones else 0):
            first = output * self.width
            for j in range(self.width - 1):
                change = w[first + j] - self.origin[first + j]
                if change != 0:
                    change *= self.scale[j] * (self.means[first + j] - self.centre[j])
                    w[first + self.width - 1] -= change

    cdef bint is_intercept(self, int j) noexcept nogil:
        return self.has_ones and (j + 1) % self.width == 0

    cdef double curvature(self, int j) noexcept nogil:
        if self.curvatures[j] < 0:
            self.curvatures[j] = max(self.prepare(j), 0.0) * self.scale[j % self.width] ** 2
        return self.curvatures[j]

    cdef double prepare(self, int j) noexcept nogil:
        """Store a column's mean and weighted sum, and return its weighted squares about that."""
        cdef Column x = column(&self.table, j)
        cdef const double* weights = &self.weights[0]
        cdef double total, squares, mean = self.centre[j]
        cdef bint is_taken_up = self.has_ones and j < self.width - 1 and self.total_weight > 0
        if x.rows != NULL:
            squares = centred_squares(x, 0, weights, &self.sums[j])
            mean = self.means[j] = self.sums[j] / self.total_weight if is_taken_up else mean
            return squares + mean * (mean * self.total_weight - 2 * self.sums[j])
        squares = centred_squares(x, mean, weights, &total)
        self.sums[j] = total + mean * self.total_weight
        self.means[j] = self.sums[j] / self.total_weight if is_taken_up else mean
        total *= total / self.total_weight if is_taken_up else 0
        # A second pass is needed only where the difference would lose digits.
        if total > 0.9 * squares:
            return centred_squares(x, self.means[j], weights, &total)
        return squares - total

    cdef double slope(self, const double* state, int j) noexcept nogil:
        cdef double product = dot(column(&self.table, j), state) + state[self.height] * self.sums[j]
        return self.scale[j] * (product - self.means[j] * state[self.height + 1])

    cdef double first_slope(self, int j) noexcept nogil:
        if not self.has_ones:
            return self.gradient[j]
        cdef int own = j % self.width
        cdef double shift = self.scale[own] * (self.means[j] - self.centre[own])
        return self.gradient[j] - shift * self.gradient[j - own + self.width - 1]

    cdef void move(self, double* state, int j, double step) noexcept nogil:
        step *= self.scale[j]
        weighted_add(column(&self.table, j), step, &self.weights[0], state)
        state[self.height] -= step * self.means[j]
        state[self.height + 1] += step * (self.sums[j] - self.means[j] * self.total_weight)

    cdef double visit_cost(self, int j) noexcept nogil:
        # Scattered entries take three times as long.
        return (5.0 if self.has_rows else 15.0) * column(&self.table, j).count

    cdef double square_cost(self, int count, double sweep_cost) noexcept nogil:
        if <double> count * count > max(<double> SMALL_SQUARE, self.n_stored):
            return INFINITY
        if self.has_rows:
            return sweep_cost + <double> self.n_used * count * count / MATRIX_SPEED
        return count * (sweep_cost / 4 + self.state_size)

    cdef void fill_square(self, const int* on, int count, double* panel,
                          double* out) noexcept nogil:
        cdef Py_ssize_t a, b
        if self.has_rows:
            self.fill_dense_square(on, count, panel, out)
            return
        for a in range(count):
            self.spare[:] = 0
            self.move(&self.spare[0], on[a], 1.0)
            for b in range(a, count):
                out[a * count + b] = self.slope(&self.spare[0], on[b])

    cdef void fill_dense_square(self, const int* on, int count, double* panel,
                                double* out) noexcept nogil:
        self.put_square(on, count, &self.roots[0], 1, panel, count, out)

    cdef void put_square(self, const int* on, int count, const double* roots, double sign,
                         double* panel, int stride, double* out) noexcept nogil:
        """Write ``sign`` times the Gram matrix of columns whose rows are scaled by ``roots``."""
        cdef int a, i, j, first = 0, length
        cdef double mean, scale, kept
        cdef const double* x
        cdef const double* own_roots
        cdef const int* rows
        while first < self.n_used:
            length = min(<int> PANEL, self.n_used - first)
            rows = &self.used[first]
            for a in range(count):
                j = on[a] % self.width
                x = column(&self.table, j).values
                own_roots = roots + <size_t> (on[a] // self.width) * self.height
                mean = self.means[on[a]]
                scale = self.scale[j]
                for i in range(length):
                    panel[a * length + i] = (x[rows[i]] - mean) * scale * own_roots[rows[i]]
            kept = first > 0
            dsyrk("L", "T", &count, &length, &sign, panel, &length, &kept, out, &stride)
            first += length

    cdef bint allocate_outers(self) noexcept nogil:
        cdef size_t output, square = <size_t> self.n_used * self.n_used
        cdef size_t each = square + self.width
        cdef double* space = <double*> PyMem_RawCalloc(self.n_outputs * each, sizeof(double))
        if space != NULL:
            self.outers = <OuterProduct*> PyMem_RawCalloc(self.n_outputs, sizeof(OuterProduct))
        if self.outers == NULL:
            PyMem_RawFree(space)
            return False
        for output in range(<size_t> self.n_outputs):
            self.outers[output].total = space + output * each
            self.outers[output].shares = space + output * each + square
        return True

    cdef double fill_rows(self, const int* on, int count, const double* diagonal, double* panel,
                          double* out) noexcept nogil:
        cdef int a, output
        cdef double cost = 4.0 * self.rank * self.rank
        if self.outers == NULL and not self.allocate_outers():
            out[0] = NAN
            return 0
        self.wanted[:] = 0
        self.corners[:] = 0
        for a in range(count):
            if self.is_intercept(on[a]):
                self.corners[on[a] // self.width] = 1 / diagonal[a]
            else:
                self.wanted[on[a]] = self.scale[on[a] % self.width] ** 2 / diagonal[a]
        for output in range(self.n_outputs):
            cost += update(&self.outers[output], self.table, &self.used[0], self.n_used,
                           &self.wanted[output * self.width], panel)
        self.weigh_outers(panel, out)
        return cost

    cdef void weigh_outers(self, double* panel, double* out) noexcept nogil:
        """Centre and weigh the rows only now, so that new weights need no new products."""
        cdef int one = 1, m = self.rank
        cdef Py_ssize_t a, b
        cdef double unit = 1, zero = 0
        cdef double* outer = self.outers[0].total
        cdef double* shares = panel + m
        cdef double* means = panel + 2 * m
        for a in range(m):
            panel[a] = self.roots[self.used[a]]
            shares[a] = panel[a] * panel[a] / self.total_weight if self.is_centred else 0
        dsymv("L", &m, &unit, outer, &m, shares, &one, &zero, means, &one)
        cdef double corner = self.corners[0] + ddot(&m, shares, &one, means, &one)
        for a in range(m):
            for b in range(a, m):
                out[a * m + b] = panel[a] * panel[b] * (
                    outer[a * m + b] - means[b] + (corner - means[a]))

    cdef void predict(self, const int* on, int count, const double* vector) noexcept nogil:
        """Write the product of the sorted columns ``on`` and ``vector`` to ``spare``."""
        cdef int a = 0, i, n_listed, output
        cdef double shift
        cdef double* out
        for output in range(self.n_outputs):
            n_listed = 0
            shift = 0
            while a < count and on[a] < (output + 1) * self.width:
                if vector[a] != 0:
                    self.listed[n_listed] = on[a] - output * self.width
                    self.wanted[n_listed] = vector[a] * self.scale[self.listed[n_listed]]
                    shift += self.wanted[n_listed] * self.means[on[a]]
                    n_listed += 1
                a += 1
            out = &self.spare[output * self.height]
            combine(self.table, &self.listed[0], n_listed, &self.wanted[0], out)
            for i in range(self.height):
                out[i] -= shift

    cdef void to_rows(self, const int* on, int count, const double* vector,
                      double* out) noexcept nogil:
        cdef int a
        self.predict(on, count, vector)
        for a in range(self.n_used):
            out[a] = self.roots[self.used[a]] * self.spare[self.used[a]]

    cdef void from_rows(self, const int* on, int count, const double* image,
                        double* out) noexcept nogil:
        cdef int a
        self.spare[:] = 0
        for a in range(self.n_used):
            self.spare[self.used[a]] = image[a] * self.roots[self.used[a]]
        self.read_slopes(on, count, out)

    cdef void slopes(self, const int* on, int count, double* out) noexcept nogil:
        self.spread_slopes()
        self.read_slopes(on, count, out)

    cdef void spread_slopes(self) noexcept nogil:
        """Write the rows' slopes to ``spare``."""
        cdef int i
        for i in range(self.height):
            self.spare[i] = self.state[i] + self.state[self.height] * self.weights[i]

    cdef void read_slopes(self, const int* on, int count, double* out) noexcept nogil:
        """Multiply the rows' slopes in ``spare`` by the sorted columns ``on``."""
        cdef int a = 0, i, j, output
        cdef double product, total
        cdef double* slopes
        # One product with the whole table is as quick as one by one with half of it.
        cdef bint is_whole = self.has_rows and 2 * count > self.size
        for output in range(self.n_outputs):
            slopes = &self.spare[output * self.height]
            total = 0
            for i in range(self.height):
                total += slopes[i]
            if is_whole:
                transposed_dot(self.table, slopes, &self.wanted[0])
            while a < count and on[a] < (output + 1) * self.width:
                j = on[a] - output * self.width
                product = self.wanted[j] if is_whole else dot(column(&self.table, j), slopes)
                out[a] = self.scale[j] * (product - self.means[on[a]] * total)
                a += 1
