# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Add up an additive model's tables of effects, row by row."""

import numpy as np

cdef enum:
    # The fields of an axis. It has knots or levels, whose entries start at FIRST.
    COLUMN, FIRST, N_KNOTS, N_LEVELS, N_NODES


cdef inline double among_knots(double cell, const double* knots, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t half, low = 0, left = count - 1
    if cell != cell:
        return count
    if cell <= knots[0]:
        return 0
    if cell >= knots[left]:
        return left
    while left > 1:
        half = left // 2
        low += half * (knots[low + half] <= cell)
        left -= half
    return low + (cell - knots[low]) / (knots[low + 1] - knots[low])


cdef inline double between(const double* values, Py_ssize_t step, double fraction) noexcept nogil:
    return values[0] + fraction * (values[step] - values[0])


def total(const double[:, :] cells, const Py_ssize_t[:, ::1] axes, const double[::1] entries,
          const Py_ssize_t[:, ::1] terms, const double[:, ::1] coefs):
    """Return the sum of the terms, as rows × outputs.

    ``entries`` has each axis' knots, or the position of each of its levels. A term is its first
    coefficient and its two axes, of which the second may be -1.
    """
    result = np.zeros((cells.shape[0], coefs.shape[0]))
    cdef double[:, ::1] out = result
    # Of each axis: the node below or -1, the step to the next, and the fraction of the way there.
    # The last axis stands for none.
    cdef Py_ssize_t[::1] below = np.zeros(axes.shape[0] + 1, np.intp), steps = below.copy()
    cdef double[::1] fractions = np.zeros(axes.shape[0] + 1)
    cdef Py_ssize_t a, b, i, k, t, width
    cdef double cell, position, low, high
    cdef const double* corner
    with nogil:
        for i in range(cells.shape[0]):
            for a in range(axes.shape[0]):
                cell = cells[i, axes[a, COLUMN]]
                position = axes[a, N_NODES]
                if axes[a, N_KNOTS]:
                    position = among_knots(cell, &entries[axes[a, FIRST]], axes[a, N_KNOTS])
                elif 0 <= cell < axes[a, N_LEVELS]:
                    position = entries[axes[a, FIRST] + <Py_ssize_t> cell]
                below[a] = <Py_ssize_t> position if position < axes[a, N_NODES] else -1
                fractions[a] = position - below[a]
                steps[a] = below[a] + 1 < axes[a, N_NODES]
            for t in range(terms.shape[0]):
                a = terms[t, 1]
                b = axes.shape[0] if terms[t, 2] < 0 else terms[t, 2]
                if below[a] < 0 or below[b] < 0:
                    continue
                width = 1 if terms[t, 2] < 0 else axes[b, N_NODES]
                for k in range(coefs.shape[0]):
                    corner = &coefs[k, terms[t, 0] + below[a] * width + below[b]]
                    low = between(corner, steps[b], fractions[b])
                    high = between(corner + steps[a] * width, steps[b], fractions[b])
                    out[i, k] += low + fractions[a] * (high - low)
    return result
