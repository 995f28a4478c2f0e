# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Kernels that apply one Householder reflection to each group of entries."""

import numpy as np


def reflect(const double[:, ::1] vectors, const Py_ssize_t[::1] labels, const double[::1] normals,
            const double[::1] before, const double[::1] after, Py_ssize_t n_groups):
    """Return ``after * (I - normals normalsᵀ) (before * vector)``, group by group, for each row."""
    result = np.empty((vectors.shape[0], vectors.shape[1]))
    cdef double[:, ::1] out = result
    cdef double[::1] sums = np.empty(n_groups)
    cdef Py_ssize_t a, row
    with nogil:
        for row in range(vectors.shape[0]):
            sums[:] = 0
            for a in range(vectors.shape[1]):
                out[row, a] = before[a] * vectors[row, a]
                sums[labels[a]] += normals[a] * out[row, a]
            for a in range(vectors.shape[1]):
                out[row, a] = after[a] * (out[row, a] - normals[a] * sums[labels[a]])
    return result


def turn(const double[:, :, ::1] matrices, const Py_ssize_t[::1] on, const Py_ssize_t[::1] edges,
         const Py_ssize_t[::1] labels, const double[::1] normals, const double[::1] before,
         const double[::1] after, double[:, :, ::1] out):
    """Do the same on both sides of each matrix's block ``on``, into a corner of ``out``.

    The indices are flat, and ``edges`` says where each matrix's begin. Its labels are consecutive.
    """
    cdef Py_ssize_t a, b, k, first, count, least, most, size = matrices.shape[1]
    cdef double[:, ::1] sums = np.empty((out.shape[1], out.shape[1]))
    cdef const double* source
    cdef double* row
    cdef double* total
    with nogil:
        for k in range(matrices.shape[0]):
            first = edges[k]
            count = edges[k + 1] - first
            least = labels.shape[0]
            most = -1
            for a in range(first, first + count):
                least = min(least, labels[a])
                most = max(most, labels[a])
            for a in range(most + 1 - least):
                sums[a, :count] = 0
            for a in range(first, first + count):
                source = &matrices[k, on[a] - k * size, 0]
                row = &out[k, a - first, 0]
                total = &sums[labels[a] - least, 0]
                for b in range(count):
                    row[b] = before[a] * before[first + b] * source[on[first + b] - k * size]
                    total[b] += normals[a] * row[b]
            for a in range(first, first + count):
                row = &out[k, a - first, 0]
                total = &sums[labels[a] - least, 0]
                for b in range(count):
                    row[b] = after[a] * (row[b] - normals[a] * total[b])
            total = &sums[0, 0]
            for a in range(count):
                row = &out[k, a, 0]
                sums[0, :most + 1 - least] = 0
                for b in range(count):
                    total[labels[first + b] - least] += normals[first + b] * row[b]
                for b in range(count):
                    row[b] = after[first + b] * (
                        row[b] - normals[first + b] * total[labels[first + b] - least])
