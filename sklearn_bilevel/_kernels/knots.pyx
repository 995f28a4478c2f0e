# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Products with an additive model's matrix, through small tables; see ``_design/knots.py``.

The tables hold several vectors along their last axis. A pass visits all terms of one row before
the next row, so that no sum waits for the one before it.
"""

import numpy as np

cimport cython
from scipy.linalg.cython_blas cimport dgemm

cdef enum:
    # So many vectors at most share one pass.
    BATCH = 6


def interpolate(const double[:, ::1] values, const double[::1] positions, double[:, ::1] out):
    """Write functions × rows, given the functions' ``values`` at the nodes of one axis."""
    cdef Py_ssize_t c, i, node
    with nogil:
        for c in range(values.shape[0]):
            for i in range(positions.shape[0]):
                node = <Py_ssize_t>positions[i]
                out[c, i] = values[c, node] + (positions[i] - node) * (
                    values[c, node + 1] - values[c, node])


cdef struct Work:
    # All tables, one pair's half-formed table, and the current row's node and fraction by axis.
    double* tables
    double* halves
    Py_ssize_t* nodes
    double* fractions


@cython.final
cdef class Products:
    """The arrays of ``Functions``, ready for products. Calls may come from several threads."""

    cdef const double[::1] values
    cdef const double[:, :, ::1] components
    cdef const Py_ssize_t[::1] value_nodes, value_starts, starts, axes, used
    cdef const Py_ssize_t[:, :, ::1] pairs
    cdef const Py_ssize_t[:, ::1] products
    # Of each pair: its first product, its table's first entry, and its first axis' components.
    cdef Py_ssize_t[::1] edges, corners, ranks

    def __init__(self, values, value_nodes, value_starts, starts, axes, components, pairs,
                 products):
        self.values, self.value_nodes, self.value_starts = values, value_nodes, value_starts
        self.starts, self.axes = starts, axes
        self.components, self.pairs, self.products = components, pairs, products
        self.used = np.union1d(axes, pairs[0])
        self.edges = products[0].searchsorted(np.arange(pairs.shape[1] + 1))
        self.corners = starts.max() + np.append(0, np.diff(starts)[pairs[0]].prod(axis=1).cumsum())
        self.ranks = np.maximum.reduceat(products[1], np.asarray(self.edges)[:pairs.shape[1]]) + 1

    def dot(self, const double[:, ::1] positions, const double[:, ::1] coefs):
        """Return X w for each row of ``coefs``."""
        return self._apply(positions, coefs, positions.shape[0], False)

    def transposed_dot(self, const double[:, ::1] positions, const double[:, ::1] slopes):
        """Return Xᵀ r for each row of ``slopes``."""
        cdef Py_ssize_t width = self.value_starts.shape[0] - 1 + self.products.shape[1]
        return self._apply(positions, slopes, width, True)

    cdef _apply(self, const double[:, ::1] positions, const double[:, ::1] given,
                Py_ssize_t length, bint is_transposed):
        result = np.zeros((given.shape[0], length))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t batch, first, real, count = min(BATCH, given.shape[0] + 1)
        cdef Py_ssize_t size = self.corners[self.corners.shape[0] - 1]
        cdef Py_ssize_t half = self.components.shape[1] * self.components.shape[2]
        cdef double[::1] numbers = np.empty((size + half) * count + positions.shape[1] + 1)
        cdef Py_ssize_t[::1] nodes = np.empty(positions.shape[1] + 1, np.intp)
        cdef Work work = Work(&numbers[0], &numbers[size * count], &nodes[0],
                              &numbers[(size + half) * count])
        with nogil:
            for batch in range((given.shape[0] + BATCH - 1) // BATCH):
                first = batch * BATCH
                real = min(BATCH, given.shape[0] - first)
                # With a literal count, the compiler unrolls and vectorises the inner loops.
                count = real + real % 2 if real > 1 else 1
                numbers[:(size if is_transposed else self.corners[0]) * count] = 0
                if is_transposed:
                    if count == 1:
                        self._spread(work, positions, given, first, real, 1)
                    elif count == 2:
                        self._spread(work, positions, given, first, real, 2)
                    elif count == 4:
                        self._spread(work, positions, given, first, real, 4)
                    else:
                        self._spread(work, positions, given, first, real, BATCH)
                    self._from_tables(work, out, first, real, count)
                    continue
                self._to_tables(work, given, first, real, count)
                if count == 1:
                    self._read(work, positions, out, first, real, 1)
                elif count == 2:
                    self._read(work, positions, out, first, real, 2)
                elif count == 4:
                    self._read(work, positions, out, first, real, 4)
                else:
                    self._read(work, positions, out, first, real, BATCH)
        return result

    cdef void _to_tables(self, Work work, const double[:, ::1] coefs, Py_ssize_t first,
                         Py_ssize_t real, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t c, e, v, pair, side, n_singles = self.value_starts.shape[0] - 1
        cdef double coef
        cdef double* half
        cdef const double* component
        for c in range(n_singles):
            for v in range(real):
                coef = coefs[first + v, c]
                for e in range(self.value_starts[c], self.value_starts[c + 1]):
                    work.tables[self.value_nodes[e] * count + v] += coef * self.values[e]
        for pair in range(self.pairs.shape[1]):
            side = self._side(pair, 1)
            for e in range(self.ranks[pair] * side * count):
                work.halves[e] = 0
            for c in range(self.edges[pair], self.edges[pair + 1]):
                half = work.halves + self.products[1, c] * side * count
                component = &self.components[self.pairs[1, pair, 1], self.products[2, c], 0]
                for v in range(real):
                    coef = coefs[first + v, n_singles + c]
                    for e in range(side):
                        half[e * count + v] += coef * component[e]
            self._first_axis(work, pair, count, False)

    cdef void _from_tables(self, Work work, double[:, ::1] out, Py_ssize_t first,
                           Py_ssize_t real, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t c, e, v, pair, side, n_singles = self.value_starts.shape[0] - 1
        cdef double total
        cdef double* half
        cdef const double* component
        for c in range(n_singles):
            for v in range(real):
                total = 0
                for e in range(self.value_starts[c], self.value_starts[c + 1]):
                    total += work.tables[self.value_nodes[e] * count + v] * self.values[e]
                out[first + v, c] = total
        for pair in range(self.pairs.shape[1]):
            side = self._side(pair, 1)
            self._first_axis(work, pair, count, True)
            for c in range(self.edges[pair], self.edges[pair + 1]):
                half = work.halves + self.products[1, c] * side * count
                component = &self.components[self.pairs[1, pair, 1], self.products[2, c], 0]
                for v in range(real):
                    total = 0
                    for e in range(side):
                        total += half[e * count + v] * component[e]
                    out[first + v, n_singles + c] = total

    cdef inline Py_ssize_t _side(self, Py_ssize_t pair, Py_ssize_t which) noexcept nogil:
        return self.starts[self.pairs[0, pair, which] + 1] - self.starts[self.pairs[0, pair, which]]

    cdef void _first_axis(self, Work work, Py_ssize_t pair, Py_ssize_t count,
                          bint is_transposed) noexcept nogil:
        """Go from the first axis' components to its nodes, or back."""
        cdef int across = self._side(pair, 1) * count, down = self._side(pair, 0)
        cdef int rank = self.ranks[pair], stride = self.components.shape[2]
        cdef double one = 1, zero = 0
        cdef double* table = work.tables + self.corners[pair] * count
        cdef double* components = <double*>&self.components[self.pairs[1, pair, 0], 0, 0]
        if is_transposed:
            dgemm("N", "N", &across, &rank, &down, &one, table, &across, components, &stride,
                  &zero, work.halves, &across)
        else:
            dgemm("N", "T", &across, &down, &rank, &one, work.halves, &across, components, &stride,
                  &zero, table, &across)

    cdef inline void _locate(self, Work work, const double* row) noexcept nogil:
        cdef Py_ssize_t a, axis
        for a in range(self.used.shape[0]):
            axis = self.used[a]
            work.nodes[axis] = <Py_ssize_t>row[axis]
            work.fractions[axis] = row[axis] - work.nodes[axis]

    cdef inline void _read(self, Work work, const double[:, ::1] positions, double[:, ::1] out,
                           Py_ssize_t first, Py_ssize_t real, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, v, t, a, b, side
        cdef double[BATCH] lefts, rights
        cdef double down, across
        cdef const double* low
        cdef const double* high
        for i in range(positions.shape[0]):
            self._locate(work, &positions[i, 0])
            for v in range(count):
                lefts[v] = rights[v] = 0
            for t in range(self.axes.shape[0]):
                a = self.axes[t]
                low = work.tables + (self.starts[a] + work.nodes[a]) * count
                across = work.fractions[a]
                for v in range(count):
                    lefts[v] += (1 - across) * low[v]
                    rights[v] += across * low[count + v]
            for t in range(self.pairs.shape[1]):
                a = self.pairs[0, t, 0]
                b = self.pairs[0, t, 1]
                side = self.starts[b + 1] - self.starts[b]
                low = work.tables + (self.corners[t] + work.nodes[a] * side + work.nodes[b]) * count
                high = low + side * count
                down = work.fractions[a]
                across = work.fractions[b]
                for v in range(count):
                    lefts[v] += (1 - across) * (low[v] + down * (high[v] - low[v]))
                    rights[v] += across * (
                        low[count + v] + down * (high[count + v] - low[count + v]))
            for v in range(real):
                out[first + v, i] = lefts[v] + rights[v]

    cdef inline void _spread(self, Work work, const double[:, ::1] positions,
                             const double[:, ::1] slopes, Py_ssize_t first, Py_ssize_t real,
                             Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, v, t, a, b, side
        cdef double[BATCH] wholes
        cdef double[2 * BATCH] parts
        cdef double down, across
        cdef double* low
        cdef bint is_zero
        for i in range(positions.shape[0]):
            is_zero = True
            for v in range(count):
                wholes[v] = slopes[first + v, i] if v < real else 0
                is_zero &= wholes[v] == 0
            if is_zero:
                continue
            self._locate(work, &positions[i, 0])
            for t in range(self.axes.shape[0]):
                a = self.axes[t]
                low = work.tables + (self.starts[a] + work.nodes[a]) * count
                across = work.fractions[a]
                for v in range(count):
                    low[v] += (1 - across) * wholes[v]
                    low[count + v] += across * wholes[v]
            for t in range(self.pairs.shape[1]):
                a = self.pairs[0, t, 0]
                b = self.pairs[0, t, 1]
                side = self.starts[b + 1] - self.starts[b]
                low = work.tables + (self.corners[t] + work.nodes[a] * side + work.nodes[b]) * count
                down = work.fractions[a]
                across = work.fractions[b]
                for v in range(count):
                    parts[v] = (1 - across) * wholes[v]
                    parts[count + v] = across * wholes[v]
                for v in range(2 * count):
                    low[v] += (1 - down) * parts[v]
                low += side * count
                for v in range(2 * count):
                    low[v] += down * parts[v]
