# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The quadratic model of any loss that is a sum over the rows of a dense or sparse table."""

import numpy as np

cimport cython
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport ddot, dgemv, dsymv, dsyrk

from .columns cimport (
    add, add_four, centred_squares, coupled_add, coupled_dot, dot, sparse_squares, weighted_add
)
from .quadratics cimport MATRIX_SPEED, PANEL

cdef enum:
    # A factor of this many entries (8 MB) is affordable beside any table.
    SMALL_SQUARE = 1048576
    # One product with the whole table is as quick as one by one with this fraction of it.
    WHOLE = 2

# A Newton step is as good with a column's share off by this much, relatively.
cdef double SAME_SHARE = 1e-6
# Subtracting loses digits, so a sum is rebuilt once this many times its size has been taken out.
cdef double MAX_REMOVED = 1e3


@cython.final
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
        self.has_rows = not self.is_sparse
        self.state_size = height + 2 if n_classes == 1 else (n_classes + 1) * height
        self.storage, self.spare = np.empty((2, self.state_size))
        self.gradients, self.curvatures, self.means, self.sums = np.empty((4, self.size))
        self.shares, self.wanted = np.zeros((2, self.size if self.has_rows else 1))
        self.listed = np.empty(self.size, dtype=np.intc)
        self.sizes = np.empty(self.size)
        self.removed, self.corners = np.zeros((2, n_classes))
        self.is_centred = has_ones or centre.any()
        self.roots, self.variances = np.empty((2, n_classes * height))
        self.state, self.gradient = &self.storage[0], &self.gradients[0]

    def __dealloc__(self):
        PyMem_RawFree(self.outers)

    def bend(self, const double[:, ::1] bends, const double[:, ::1] coupling):
        """Let each row's Hessian be diag(bends) less the outer product of ``coupling``."""
        cdef int c, i
        self.bends, self.coupling, self.total_bend = bends, coupling, 0
        with nogil:
            self.curvatures[:] = -1
            for c in range(self.n_classes):
                for i in range(self.height):
                    self.roots[c * self.height + i] = sqrt(bends[c, i])
                    self.variances[c * self.height + i] = bends[c, i]
                    self.total_bend += bends[c, i]
            for i in range(self.height if self.n_classes > 1 else 0):
                self.couple(i)

    cdef void couple(self, int row) noexcept nogil:
        """Multiply each variance by the other classes' chance. 1 - p would lose its digits."""
        cdef int c, top = 0
        cdef double total, others = 0
        for c in range(1, self.n_classes):
            others += min(self.bends[c, row], self.bends[top, row])
            top = c if self.bends[c, row] > self.bends[top, row] else top
        total = others + self.bends[top, row]
        for c in range(self.n_classes if total > 0 else 0):
            self.variances[c * self.height + row] *= (
                others if c == top else total - self.bends[c, row]) / total

    def fill_hessian(self, double[:, ::1] out):
        """Write the whole Hessian of a dense table, whose ones take up nothing here."""
        cdef int a, b
        cdef int[::1] on = np.arange(self.size, dtype=np.intc)
        cdef double[::1] panel = np.empty(self.size * PANEL)
        with nogil:
            for a in range(self.size):
                self.means[a] = self.centre[a % self.width]
            self.fill_square(&on[0], self.size, &panel[0], &out[0, 0])
            for a in range(self.size):
                for b in range(a):
                    out[a, b] = out[b, a]

    cdef bint is_intercept(self, int j) noexcept nogil:
        return self.has_ones and (j + 1) % self.width == 0

    cdef inline Column column(self, int j) noexcept nogil:
        while j >= self.width:
            j -= self.width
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

    cdef void start_squares(self, const double* targets, const double* responses, const int* pool,
                            int count, double* products) noexcept nogil:
        """Start on a dense sum of squares, after finding the ``pool``'s products that are NaN."""
        cdef int a, i, j
        cdef double total = 0
        cdef bint is_most = WHOLE * count > self.width
        for i in range(self.height):
            self.state[i] = self.bends[0, i] * (responses[i] - targets[i])
            total += self.state[i]
        self.state[self.height], self.state[self.height + 1] = 0, total
        for a in range(count):
            j = pool[a]
            if isnan(products[j]) and is_most:
                self.times(self.state, products)
                is_most = False
            elif isnan(products[j]):
                products[j] = dot(self.column(j), self.state)
            self.gradient[j] = self.scale[j] * (products[j] - self.centre[j] * total)

    cdef void shift_intercepts(self, const double* before, double* w) noexcept nogil:
        """Credit the column of ones with what it took up on the way from ``before`` to w."""
        cdef int c, j, k
        for c in range(self.n_classes if self.has_ones else 0):
            for j in range(self.width - 1):
                k = c * self.width + j
                if w[k] != before[k]:
                    w[(c + 1) * self.width - 1] -= (w[k] - before[k]) * self.scale[j] * (
                        self.means[k] - self.centre[j])

    cdef void combine(self, const int* on, int count, const double* vector, const double* means,
                      double* out) noexcept nogil:
        """Multiply the sorted columns ``on``, less any ``means``, by ``vector``, class by class."""
        cdef int a = 0, c, j, n_waiting
        cdef const double* waiting[4]
        cdef double[4] steps
        cdef double step, shift
        memset(out, 0, self.n_classes * self.height * sizeof(double))
        for c in range(self.n_classes):
            n_waiting, shift = 0, 0
            while a < count and on[a] < (c + 1) * self.width:
                j = on[a] - c * self.width
                step, a = vector[a] * self.scale[j], a + 1
                if step == 0:
                    continue
                shift += 0 if means == NULL else step * means[j]
                if self.is_sparse:
                    add(self.column(j), step, out)
                    continue
                # Four at a time pass over the sum a quarter as often.
                waiting[n_waiting], steps[n_waiting] = self.column(j).values, step
                n_waiting = (n_waiting + 1) % 4
                if not n_waiting:
                    add_four(waiting, steps, self.height, out)
            for j in range(n_waiting):
                add(Column(waiting[j], NULL, self.height), steps[j], out)
            for j in range(self.height):
                out[j] -= shift
            out += self.height

    cdef void respond(self, const int* pool, int count, const double* w,
                      double* out) noexcept nogil:
        """Write the linear response of every row. Only the ``pool``, if any, is read of w."""
        cdef int a, n_nonzero = 0
        cdef int* on = &self.listed[0]
        for a in range(count):
            on[n_nonzero] = a if pool == NULL else pool[a]
            n_nonzero += w[on[n_nonzero]] != 0
        for a in range(n_nonzero):
            self.sizes[a] = w[on[a]]
        self.combine(on, n_nonzero, &self.sizes[0], &self.centre[0], out)

    cdef double curvature(self, int j) noexcept nogil:
        return self.curvatures[j] if self.curvatures[j] >= 0 else self.prepare(j)

    cdef double prepare(self, int j) noexcept nogil:
        cdef Column x = self.column(j)
        cdef int c = 0 if self.n_classes == 1 else j // self.width, own = j - c * self.width
        cdef const double* weights = &self.variances[c * self.height]
        cdef double total, squares, mean = self.centre[j] if self.n_classes == 1 else 0
        cdef bint is_taken_up = (self.n_classes == 1 and self.has_ones and j < self.width - 1
                                 and self.total_bend > 0)
        if self.is_sparse:
            squares = sparse_squares(x, weights)
            self.sums[j] = dot(x, weights) if self.n_classes == 1 else 0
            mean = self.sums[j] / self.total_bend if is_taken_up else mean
            squares += mean * (mean * self.total_bend - 2 * self.sums[j])
        else:
            squares = centred_squares(x, mean, weights, &total)
            self.sums[j] = total + mean * self.total_bend
            if is_taken_up:
                mean = self.sums[j] / self.total_bend
                total *= total / self.total_bend
                # A second pass is needed only where the difference would lose digits.
                squares = squares - total if total < 0.9 * squares else centred_squares(
                    x, mean, weights, &total)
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
        return self.scale[j - c * self.width] * coupled_dot(
            x, state + c * m, &self.coupling[c, 0], state + self.n_classes * m)

    cdef double first_slope(self, int j) noexcept nogil:
        if not self.has_ones:
            return self.gradient[j]
        cdef int first = 0 if self.n_classes == 1 else j - j % self.width
        return self.gradient[j] - self.scale[j - first] * self.gradient[first + self.width - 1] * (
            self.means[j] - self.centre[j - first])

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
            step *= self.scale[j - c * self.width]
            coupled_add(x, step, &self.bends[c, 0], &self.coupling[c, 0], state + c * m,
                        state + self.n_classes * m)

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
        if self.n_classes > 1:
            self.put_square(on, count, True, panel, count, out)
        for last in range(1, count + 1):
            if last == count or on[last] // self.width != on[first] // self.width:
                self.put_square(on + first, last - first, False, panel, count,
                                out + <size_t> first * (count + 1))
                first = last

    cdef void fill_by_moves(self, const int* on, int count, double* out) noexcept nogil:
        cdef Py_ssize_t a, b
        for a in range(count):
            self.spare[:] = 0
            self.move(&self.spare[0], on[a], 1.0)
            for b in range(a, count):
                out[a * count + b] = self.slope(&self.spare[0], on[b])

    cdef void put_square(self, const int* on, int count, bint coupled, double* panel, int stride,
                         double* out) noexcept nogil:
        """Write the Hessian within one class, or the coupling, which holds between classes."""
        cdef int a, c, i, first, length, number, last
        cdef double mean, scale, sign = -1 if coupled else 1, kept
        cdef double[PANEL] roots
        cdef const double* x
        cdef const int* rows
        cdef double* target
        for number in range((self.used.shape[0] + PANEL - 1) // PANEL):
            first, kept, last = number * PANEL, number > 0, -1
            length, rows = min(<int> PANEL, self.used.shape[0] - first), &self.used[first]
            for a in range(count):
                c, x, mean = on[a] // self.width, self.column(on[a]).values, self.means[on[a]]
                for i in range(length if c != last else 0):
                    roots[i] = self.coupling[c, rows[i]] if coupled else sqrt(
                        self.variances[c * self.height + rows[i]])
                scale, target, last = self.scale[on[a] % self.width], &panel[<size_t> a * length], c
                for i in range(length):
                    target[i] = (x[rows[i]] - mean) * scale * roots[i]
            dsyrk("L", "T", &count, &length, &sign, panel, &length, &kept, out, &stride)

    cdef double fill_rows(self, const int* on, int count, const double* diagonal, double* panel,
                          double* out) noexcept nogil:
        cdef int a, c
        cdef size_t m = self.used.shape[0]
        cdef double scale, cost = 4.0 * self.rank * self.rank
        if self.outers == NULL:
            self.outers = <double*> PyMem_RawCalloc(self.n_classes * m * m, sizeof(double))
        if self.outers == NULL:
            out[0] = NAN
            return 0
        self.wanted[:] = 0
        self.corners[:] = 0
        for a in range(count):
            scale = self.scale[on[a] % self.width]
            if self.is_intercept(on[a]):
                self.corners[on[a] // self.width] = 1 / diagonal[a]
            else:
                self.wanted[on[a]] = scale * scale / diagonal[a]
        for c in range(self.n_classes):
            cost += self.update_outer(c, panel)
        # The rows are centred and weighed afterwards, so that new bends need no new products.
        if self.n_classes == 1:
            self.weigh_one(panel, out)
        else:
            self.weigh_classes(panel, out)
        return cost

    cdef void weigh_one(self, double* panel, double* out) noexcept nogil:
        cdef int a, b, one = 1, m = self.rank
        cdef double unit = 1, zero = 0, corner
        cdef double* weights = panel + m
        cdef double* means = panel + 2 * m
        for a in range(m):
            panel[a] = self.roots[self.used[a]]
            weights[a] = panel[a] * panel[a] / self.total_bend if self.is_centred else 0
        dsymv("L", &m, &unit, self.outers, &m, weights, &one, &zero, means, &one)
        corner = self.corners[0] + ddot(&m, weights, &one, means, &one)
        for a in range(m):
            for b in range(a, m):
                out[<size_t> a * m + b] = panel[a] * panel[b] * (
                    self.outers[<size_t> a * m + b] - means[b] + (corner - means[a]))

    cdef inline double chance(self, int c, int row) noexcept nogil:
        cdef double bend = self.bends[c, row], coupling = self.coupling[c, row]
        return coupling * (coupling / bend) if bend > 0 else 0

    cdef void weigh_classes(self, double* panel, double* out) noexcept nogil:
        """B's rows go row by row, then by class c: sqrt(bend) times c's response less the mean."""
        cdef Py_ssize_t a, b, c, d, m = self.used.shape[0], n = self.n_classes
        cdef double shared
        cdef double* chances = panel + self.rank
        cdef double* entries = panel + 2 * self.rank
        for a in range(m):
            for c in range(n):
                panel[a * n + c] = self.roots[c * self.height + self.used[a]]
                chances[a * n + c] = self.chance(c, self.used[a])
        for a in range(m):
            for b in range(a, m):
                shared = 0
                for c in range(n):
                    entries[c] = self.outers[(c * m + a) * m + b] + self.corners[c]
                    shared += chances[a * n + c] * chances[b * n + c] * entries[c]
                for c in range(n):
                    for d in range(n):
                        out[(a * n + c) * self.rank + b * n + d] = (
                            panel[a * n + c] * panel[b * n + d] * (
                                ((c == d) - chances[b * n + c]) * entries[c]
                                - chances[a * n + d] * entries[d] + shared))

    cdef double update_outer(self, int c, double* panel) noexcept nogil:
        """Bring a class's product from ``shares`` to ``wanted``, by the columns that differ."""
        cdef int j, n_wanted = 0, n_changed = 0
        cdef size_t i, m = self.used.shape[0]
        cdef double ratio = 0, before = 0, after = 0
        cdef double* outer = self.outers + c * m * m
        cdef double* shares = &self.shares[c * self.width]
        cdef double* wanted = &self.wanted[c * self.width]
        for j in range(self.width):
            if shares[j] and wanted[j]:
                ratio = wanted[j] / shares[j]
                break
        for j in range(self.width):
            shares[j] *= ratio
            if fabs(wanted[j] - shares[j]) <= SAME_SHARE * wanted[j]:
                wanted[j] = shares[j]
            n_wanted += wanted[j] != 0
            n_changed += wanted[j] != shares[j]
        if n_changed >= n_wanted:
            memset(shares, 0, self.width * sizeof(double))
            ratio, n_changed = 0, n_wanted
        if ratio != 1:
            for i in range(m * m):
                outer[i] *= ratio
        self.add_outer(c, 1, panel)
        for i in range(m):
            before += outer[i * (m + 1)]
        self.add_outer(c, -1, panel)
        for i in range(m):
            after += outer[i * (m + 1)]
        self.removed[c] = ratio * self.removed[c] + (before - after)
        if ratio and self.removed[c] > MAX_REMOVED * after:
            memset(shares, 0, self.width * sizeof(double))
            return self.update_outer(c, panel)
        return <double> n_changed * m * (<double> m / MATRIX_SPEED + 3)

    cdef void add_outer(self, int c, double sign, double* panel) noexcept nogil:
        """Add, or take out, each column whose share is to change in that direction."""
        cdef int i, j, length = 0, m = self.used.shape[0], last = (c + 1) * self.width - 1
        cdef double size, one = 1
        cdef const double* x
        cdef const int* rows = &self.used[0]
        cdef double* target
        for j in range(c * self.width, last + 1):
            size = sign * (self.wanted[j] - self.shares[j])
            if size > 0:
                x, size, self.shares[j] = self.column(j).values, sqrt(size), self.wanted[j]
                target = panel + <size_t> length * m
                for i in range(m):
                    target[i] = size * x[rows[i]]
                length += 1
            if length == PANEL or (length and j == last):
                dsyrk("L", "N", &m, &length, &sign, panel, &m, &one,
                      self.outers + <size_t> c * m * m, &m)
                length = 0

    cdef void to_rows(self, const int* on, int count, const double* vector,
                      double* out) noexcept nogil:
        cdef int a, c, row, n = self.n_classes
        cdef double shift
        self.combine(on, count, vector, &self.means[0] if n == 1 else NULL, &self.spare[0])
        for a in range(self.used.shape[0]):
            row, shift = self.used[a], 0
            for c in range(n if n > 1 else 0):
                shift += self.chance(c, row) * self.spare[c * self.height + row]
            for c in range(n):
                out[a * n + c] = self.roots[c * self.height + row] * (
                    self.spare[c * self.height + row] - shift)

    cdef void from_rows(self, const int* on, int count, const double* image,
                        double* out) noexcept nogil:
        cdef int a, c, row, n = self.n_classes
        cdef double own, total = 0
        self.spare[:] = 0
        for a in range(self.used.shape[0]):
            row, own = self.used[a], 0
            for c in range(n):
                self.spare[c * self.height + row] = image[a * n + c] * self.roots[
                    c * self.height + row]
                own += self.spare[c * self.height + row]
            for c in range(n if n > 1 else 0):
                self.spare[c * self.height + row] -= self.chance(c, row) * own
            total += own
        self.read_slopes(on, count, total, out)

    cdef void slopes(self, const int* on, int count, double* out) noexcept nogil:
        self.read_slopes(on, count, self.spread_slopes(), out)

    cdef void row_residuals(self, double* out) noexcept nogil:
        cdef int a, c, place, n = self.n_classes
        self.spread_slopes()
        for a in range(self.used.shape[0]):
            for c in range(n):
                place = c * self.height + self.used[a]
                out[a * n + c] = self.spare[place] / self.roots[place] if self.spare[place] else 0

    cdef double spread_slopes(self) noexcept nogil:
        """Write the rows' slopes to ``spare``, and return their sum."""
        cdef int c, i, m = self.height, n = self.n_classes
        cdef double total = 0
        for c in range(n):
            for i in range(m):
                self.spare[c * m + i] = self.state[c * m + i] + (
                    self.state[m] * self.bends[0, i] if n == 1
                    else -self.coupling[c, i] * self.state[n * m + i])
                total += self.spare[c * m + i]
        return total

    cdef void read_slopes(self, const int* on, int count, double total,
                          double* out) noexcept nogil:
        """Multiply the rows' slopes in ``spare``, whose sum is ``total``, by the columns."""
        cdef int a, c
        cdef double product
        cdef bint is_whole = self.has_rows and WHOLE * count > self.size
        for c in range(self.n_classes * is_whole):
            self.times(&self.spare[c * self.height], &self.wanted[c * self.width])
        c = 0
        for a in range(count):
            while on[a] >= (c + 1) * self.width:
                c += 1
            product = self.wanted[on[a]] if is_whole else dot(
                self.column(on[a]), &self.spare[c * self.height])
            out[a] = self.scale[on[a] - c * self.width] * (product - self.means[on[a]] * total)

    cdef void times(self, double* vector, double* out) noexcept nogil:
        """Multiply a vector over the rows by every column of a dense table."""
        cdef int one = 1
        cdef double unit = 1, zero = 0
        dgemv("T", &self.height, &self.width, &unit, <double*> &self.values[0], &self.height,
              vector, &one, &zero, out, &one)
