# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The quadratic model of any loss that is a sum over the rows of a dense or sparse table."""

import numpy as np

from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport daxpy, ddot, dsymv, dsyrk

from .quadratics cimport MATRIX_SPEED, PANEL

cdef enum:
    # A factor of this many entries (8 MB) is affordable beside any table.
    SMALL_SQUARE = 1048576

# A Newton step is as good with a column's share off by this much, relatively.
cdef double SAME_SHARE = 1e-6
# Subtracting loses digits, so a sum is rebuilt once this many times its size has been taken out.
cdef double MAX_REMOVED = 1e3


cdef inline double dot(Column x, const double* vector) noexcept nogil:
    cdef int i, one = 1
    cdef double even = 0, odd = 0
    if x.rows == NULL:
        return ddot(&x.count, <double*> x.values, &one, <double*> vector, &one)
    for i in range(0, x.count - 1, 2):
        even += x.values[i] * vector[x.rows[i]]
        odd += x.values[i + 1] * vector[x.rows[i + 1]]
    if x.count % 2:
        even += x.values[x.count - 1] * vector[x.rows[x.count - 1]]
    return even + odd


cdef inline double weighted_dot(Column x, const double* weights,
                                const double* vector) noexcept nogil:
    cdef int i, row
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef int done = 0 if x.rows != NULL else x.count - x.count % 4
    # Four sums, because each addition must wait for the one before it.
    for i in range(0, done, 4):
        a += x.values[i] * weights[i] * vector[i]
        b += x.values[i + 1] * weights[i + 1] * vector[i + 1]
        c += x.values[i + 2] * weights[i + 2] * vector[i + 2]
        d += x.values[i + 3] * weights[i + 3] * vector[i + 3]
    for i in range(done, x.count):
        row = i if x.rows == NULL else x.rows[i]
        a += x.values[i] * weights[row] * vector[row]
    return (a + b) + (c + d)


cdef inline void add(Column x, double step, double* vector) noexcept nogil:
    cdef int i, one = 1
    if x.rows == NULL:
        daxpy(&x.count, &step, <double*> x.values, &one, vector, &one)
    else:
        for i in range(x.count):
            vector[x.rows[i]] += step * x.values[i]


cdef inline void weighted_add(Column x, double step, const double* weights,
                              double* vector) noexcept nogil:
    cdef Py_ssize_t i
    if x.rows == NULL:
        for i in range(x.count):
            vector[i] += step * x.values[i] * weights[i]
    else:
        for i in range(x.count):
            vector[x.rows[i]] += step * x.values[i] * weights[x.rows[i]]


cdef class TableQuadratic(Quadratic):
    """One model per class on the columns ``(table - centre) * scale``, class after class.

    The table is column-major; ``indices`` and ``starts`` are None if it is dense. Only the rows
    ``used`` have weight. If the last column ``has_ones``, it takes up the others' means under
    the rows' bends, which would otherwise slow coordinate descent down.

    A state holds the slope of each row and class. With one class, a multiple of the bends that
    is still to be added follows, and the slopes' sum. With several, the coupled part follows.
    """

    def __init__(self, values, indices, starts, int height, used, centre, scale, bint has_ones,
                 int n_classes):
        self.values, self.indices, self.starts = values, indices, starts
        self.used, self.centre, self.scale = used, centre, scale
        self.is_sparse, self.has_ones = indices is not None, has_ones
        self.height, self.width, self.n_classes = height, len(centre), n_classes
        self.size, self.rank = n_classes * self.width, n_classes * len(used)
        self.has_rows = n_classes == 1 and not self.is_sparse
        self.state_size = height + 2 if n_classes == 1 else (n_classes + 1) * height
        self.storage, self.spare = np.empty((2, self.state_size))
        self.gradients, self.curvatures, self.means, self.sums = np.empty((4, self.size))
        self.shares, self.wanted = np.zeros((2, self.width if self.has_rows else 1))
        self.is_centred = has_ones or centre.any()
        self.intercept = self.width - 1 if has_ones and n_classes == 1 else -1
        self.roots = np.empty(n_classes * height)
        self.state, self.gradient = &self.storage[0], &self.gradients[0]

    def __dealloc__(self):
        PyMem_RawFree(self.outer)

    def bend(self, const double[:, ::1] bends, const double[:, ::1] coupling):
        """Let each row's Hessian be diag(bends) less the outer product of ``coupling``."""
        cdef int c, i
        self.bends, self.coupling, self.total_bend = bends, coupling, 0
        with nogil:
            self.curvatures[:] = -1
            for c in range(self.n_classes):
                for i in range(self.height):
                    self.roots[c * self.height + i] = sqrt(bends[c, i])
                    self.total_bend += bends[c, i]

    cdef Column column(self, int j) noexcept nogil:
        if self.n_classes > 1:
            j %= self.width
        if not self.is_sparse:
            return Column(&self.values[<size_t> j * self.height], NULL, self.height)
        return Column(&self.values[self.starts[j]], &self.indices[self.starts[j]],
                      <int> (self.starts[j + 1] - self.starts[j]))

    cdef void start(self, const double* slopes, const double* products) noexcept nogil:
        """Take the slopes of the rows, and their products with the table's columns."""
        cdef int c, i, j
        cdef double total = 0
        memset(self.state, 0, self.state_size * sizeof(double))
        memcpy(self.state, slopes, self.n_classes * self.height * sizeof(double))
        for c in range(self.n_classes):
            total = 0
            for i in range(self.height):
                total += slopes[c * self.height + i]
            for j in range(self.width):
                self.gradient[c * self.width + j] = self.scale[j] * (
                    products[c * self.width + j] - self.centre[j] * total)
        if self.n_classes == 1:
            self.state[self.height + 1] = total

    cdef void shift_intercepts(self, const double* before, double* w) noexcept nogil:
        """Credit the column of ones with what it took up on the way from ``before`` to w."""
        cdef int c, j, k
        for c in range(self.n_classes if self.has_ones else 0):
            for j in range(self.width - 1):
                k = c * self.width + j
                if w[k] != before[k]:
                    w[(c + 1) * self.width - 1] -= (w[k] - before[k]) * self.scale[j] * (
                        self.means[k] - self.centre[j])

    cdef void respond(self, const double* w, double* out) noexcept nogil:
        """Write the linear response of every row, whether it is used or not."""
        cdef int c, i, j
        cdef double shift, size
        memset(out, 0, self.n_classes * self.height * sizeof(double))
        for c in range(self.n_classes):
            shift = 0
            for j in range(self.width):
                size = w[c * self.width + j] * self.scale[j]
                if size != 0:
                    add(self.column(j), size, out + c * self.height)
                    shift += size * self.centre[j]
            for i in range(self.height):
                out[c * self.height + i] -= shift

    cdef double curvature(self, int j) noexcept nogil:
        if self.curvatures[j] >= 0:
            return self.curvatures[j]
        cdef Column x = self.column(j)
        cdef int i, row, c = j // self.width, own = j % self.width
        cdef const double* bends = &self.bends[c, 0]
        cdef double mean = 0, squares = 0, coupled
        if self.n_classes == 1:
            self.sums[j] = dot(x, bends)
            mean = self.centre[j]
            if self.has_ones and j < self.width - 1 and self.total_bend > 0:
                mean = self.sums[j] / self.total_bend
        if self.has_rows:
            for i in range(x.count):
                self.spare[i] = x.values[i] - mean
            x.values = &self.spare[0]
            squares = weighted_dot(x, bends, x.values)
        else:
            for i in range(x.count):
                row = i if x.rows == NULL else x.rows[i]
                coupled = self.coupling[c, row] if self.n_classes > 1 else 0
                squares += x.values[i] * x.values[i] * (bends[row] - coupled * coupled)
            if mean != 0:
                squares += mean * (mean * self.total_bend - 2 * self.sums[j])
        self.means[j] = mean
        self.curvatures[j] = max(squares, 0.0) * self.scale[own] * self.scale[own]
        return self.curvatures[j]

    cdef double slope(self, const double* state, int j) noexcept nogil:
        cdef Column x = self.column(j)
        cdef int c, m = self.height
        if self.n_classes == 1:
            return self.scale[j] * (
                dot(x, state) + state[m] * self.sums[j] - self.means[j] * state[m + 1])
        c = j // self.width
        return self.scale[j % self.width] * (
            dot(x, state + c * m)
            - weighted_dot(x, &self.coupling[c, 0], state + self.n_classes * m))

    cdef void move(self, double* state, int j, double step) noexcept nogil:
        cdef Column x = self.column(j)
        cdef int c, m = self.height
        if self.n_classes == 1:
            step *= self.scale[j]
            weighted_add(x, step, &self.bends[0, 0], state)
            state[m] -= step * self.means[j]
            state[m + 1] += step * (self.sums[j] - self.means[j] * self.total_bend)
        else:
            c = j // self.width
            step *= self.scale[j % self.width]
            weighted_add(x, step, &self.bends[c, 0], state + c * m)
            weighted_add(x, step, &self.coupling[c, 0], state + self.n_classes * m)

    cdef double visit_cost(self, int j) noexcept nogil:
        # Scattered entries take three times as long, and coupling doubles the work.
        return 5.0 * self.column(j).count * (1 + 2 * self.is_sparse) * min(self.n_classes, 2)

    cdef double square_cost(self, int count, double sweep_cost) noexcept nogil:
        if <double> count * count > max(<double> SMALL_SQUARE, <double> self.values.shape[0]):
            return INFINITY
        if self.is_sparse:
            return count * (sweep_cost / 4 + self.state_size)
        return sweep_cost + <double> self.used.shape[0] * count * count / MATRIX_SPEED

    cdef void fill_square(self, const int* on, int count, double* panel,
                          double* out) noexcept nogil:
        cdef int first = 0, last
        if self.is_sparse:
            self.fill_by_moves(on, count, out)
            return
        memset(out, 0, <size_t> count * count * sizeof(double))
        for last in range(1, count + 1):
            if last == count or on[last] // self.width != on[first] // self.width:
                self.add_square(on + first, last - first, False, panel, count,
                                out + <size_t> first * (count + 1))
                first = last
        if self.n_classes > 1:
            self.add_square(on, count, True, panel, count, out)

    cdef void fill_by_moves(self, const int* on, int count, double* out) noexcept nogil:
        cdef Py_ssize_t a, b
        for a in range(count):
            self.spare[:] = 0
            self.move(&self.spare[0], on[a], 1.0)
            for b in range(a, count):
                out[a * count + b] = self.slope(&self.spare[0], on[b])

    cdef void add_square(self, const int* on, int count, bint coupled, double* panel, int stride,
                         double* out) noexcept nogil:
        """Add the part of the Hessian that is due to the bends, or to their coupling."""
        cdef int a, c, i, first, length, number
        cdef double mean, scale, sign = -1 if coupled else 1, one = 1
        cdef const double* x
        cdef const double* roots
        cdef const int* rows
        cdef double* target
        for number in range((self.used.shape[0] + PANEL - 1) // PANEL):
            first = number * PANEL
            length, rows = min(<int> PANEL, self.used.shape[0] - first), &self.used[first]
            for a in range(count):
                c, x, mean = on[a] // self.width, self.column(on[a]).values, self.means[on[a]]
                roots = &self.coupling[c, 0] if coupled else &self.roots[c * self.height]
                scale, target = self.scale[on[a] % self.width], &panel[<size_t> a * length]
                for i in range(length):
                    target[i] = (x[rows[i]] - mean) * scale * roots[rows[i]]
            dsyrk("L", "T", &count, &length, &sign, panel, &length, &one, out, &stride)

    cdef double fill_rows(self, const int* on, int count, const double* diagonal, double* panel,
                          double* out) noexcept nogil:
        cdef int a, b, one = 1, m = self.rank
        cdef double cost, unit = 1, zero = 0, corner = 0, root
        cdef double* roots = panel
        cdef double* weights = panel + m
        cdef double* means = panel + 2 * m
        if self.outer == NULL:
            self.outer = <double*> PyMem_RawCalloc(<size_t> m * m, sizeof(double))
        if self.outer == NULL:
            out[0] = NAN
            return 0
        self.wanted[:] = 0
        for a in range(count):
            if on[a] == self.intercept:
                corner = 1 / diagonal[a]
            else:
                self.wanted[on[a]] = self.scale[on[a]] * self.scale[on[a]] / diagonal[a]
        cost = self.update_outer(panel)
        # Centre and weigh the rows afterwards, so that new bends need no new products.
        for a in range(m):
            roots[a] = self.roots[self.used[a]]
            weights[a] = roots[a] * roots[a] / self.total_bend if self.is_centred else 0
        dsymv("L", &m, &unit, self.outer, &m, weights, &one, &zero, means, &one)
        corner += ddot(&m, weights, &one, means, &one)
        for a in range(m):
            root, unit = roots[a], corner - means[a]
            for b in range(a, m):
                out[<size_t> a * m + b] = root * roots[b] * (
                    self.outer[<size_t> a * m + b] - means[b] + unit)
        return cost + 4.0 * m * m

    cdef double update_outer(self, double* panel) noexcept nogil:
        """Bring ``outer`` from ``shares`` to ``wanted`` by the columns that differ."""
        cdef int j, n_wanted = 0, n_changed = 0
        cdef size_t i, m = self.rank
        cdef double ratio = 0, trace = 0
        for j in range(self.width):
            if self.shares[j] and self.wanted[j]:
                ratio = self.wanted[j] / self.shares[j]
                break
        for j in range(self.width):
            self.shares[j] *= ratio
            if fabs(self.wanted[j] - self.shares[j]) <= SAME_SHARE * self.wanted[j]:
                self.wanted[j] = self.shares[j]
            n_wanted += self.wanted[j] != 0
            n_changed += self.wanted[j] != self.shares[j]
        if n_changed >= n_wanted:
            self.shares[:] = 0
            ratio, n_changed = 0, n_wanted
        if ratio != 1:
            for i in range(m * m):
                self.outer[i] *= ratio
        self.add_outer(1, panel)
        for i in range(m):
            trace += self.outer[i * (m + 1)]
        self.add_outer(-1, panel)
        self.removed = ratio * self.removed + trace
        trace = 0
        for i in range(m):
            trace += self.outer[i * (m + 1)]
        self.removed -= trace
        if ratio and self.removed > MAX_REMOVED * trace:
            self.shares[:] = 0
            return self.update_outer(panel)
        return <double> n_changed * m * (<double> m / MATRIX_SPEED + 3)

    cdef void add_outer(self, double sign, double* panel) noexcept nogil:
        """Add, or take out, each column whose share is to change in that direction."""
        cdef int i, j, length = 0
        cdef double size, one = 1
        cdef const double* x
        for j in range(self.width):
            size = sign * (self.wanted[j] - self.shares[j])
            if size > 0:
                x, size, self.shares[j] = self.column(j).values, sqrt(size), self.wanted[j]
                for i in range(self.rank):
                    panel[<size_t> length * self.rank + i] = size * x[self.used[i]]
                length += 1
            if length == PANEL or (length and j == self.width - 1):
                dsyrk("L", "N", &self.rank, &length, &sign, panel, &self.rank, &one, self.outer,
                      &self.rank)
                length = 0

    cdef void to_rows(self, const int* on, int count, const double* vector,
                      double* out) noexcept nogil:
        cdef int a, i
        cdef double size, shift = 0
        self.spare[:] = 0
        for a in range(count):
            size = vector[a] * self.scale[on[a]]
            if size != 0:
                add(self.column(on[a]), size, &self.spare[0])
                shift += size * self.means[on[a]]
        for i in range(self.rank):
            out[i] = (self.spare[self.used[i]] - shift) * self.roots[self.used[i]]

    cdef void from_rows(self, const int* on, int count, const double* image,
                        double* out) noexcept nogil:
        cdef int a, i
        cdef double total = 0
        self.spare[:] = 0
        for i in range(self.rank):
            self.spare[self.used[i]] = image[i] * self.roots[self.used[i]]
            total += self.spare[self.used[i]]
        for a in range(count):
            out[a] = self.scale[on[a]] * (
                dot(self.column(on[a]), &self.spare[0]) - self.means[on[a]] * total)
