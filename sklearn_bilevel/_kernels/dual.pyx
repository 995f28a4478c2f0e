# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Semismooth Newton on the dual, for more features than rows, each with a ridge.

With the Hessian BᵀB, the unknown is u = B (new - w). The slopes are then c = g + Bᵀu, and each
new coefficient is its soft-thresholded -c over its ridge. Newton's matrix has the side of the
rows, and no sign ever blocks a step. An intercept has no ridge, so it gets a weak one that is
centred on where it stands.
"""

from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memset

from .factors cimport cholesky, substitute
from .quadratics cimport MATRIX_SPEED, PANEL

cdef enum:
    # Of Newton steps, and of those in one line search. Both usually take two or three.
    MAX_STEPS = 30

# The share of its curvature that holds an intercept, and so of its step that is left to take.
cdef double ANCHOR = 1e-6


cdef inline double answer(double slope, double hold, double ridge, bint bounded) noexcept nogil:
    return copysign(max((-slope if bounded else fabs(slope)) - hold, 0.0), -slope) / ridge


cdef double solve_dual(Quadratic model, const int* chosen, int count, const double* w,
                       const double* holds, const double* ridge, const unsigned char* bounded,
                       double goal, double budget, double* target) noexcept nogil:
    """Write the minimiser over ``chosen`` to ``target``, to an error of ``goal``; return the cost.

    Without the memory for that, ``target`` gets w.
    """
    cdef int a, i, j, k, _step, _trial, m = model.rank
    cdef double new, error, length, slope, bend, first, along, square, low, high, spent = 0
    cdef double* lower = <double*> PyMem_RawMalloc(
        (<size_t> m * (m + PANEL + 3) + <size_t> 6 * count) * sizeof(double))
    for a in range(count):
        target[a] = w[chosen[a]]
    if lower == NULL:
        return budget
    cdef double* panel = lower + <size_t> m * m
    cdef double* u = panel + <size_t> m * PANEL
    cdef double* gap = u + m
    cdef double* step = gap + m
    cdef double* slopes = step + m
    cdef double* rates = slopes + count
    cdef double* changes = rates + count
    cdef double* diagonal = changes + count
    cdef double* ridges = diagonal + count
    cdef int* on = <int*> (ridges + count)
    memset(u, 0, m * sizeof(double))
    model.slopes(chosen, count, slopes)
    for a in range(count):
        j = chosen[a]
        ridges[a] = ridge[j]
        if model.is_intercept(j):
            ridges[a] = ANCHOR * model.curvature(j)
            slopes[a] -= ridges[a] * w[j]
    for _step in range(MAX_STEPS):
        k, error = 0, 0
        for a in range(count):
            j = chosen[a]
            target[a] = answer(slopes[a], holds[j], ridges[a], bounded[j])
            changes[a] = target[a] - w[j]
            if target[a] != 0:
                on[k], diagonal[k] = j, ridges[a]
                k += 1
        model.to_rows(chosen, count, changes, gap)
        for i in range(m):
            gap[i] -= u[i]
            step[i] = gap[i]
            error += gap[i] * gap[i]
        # A slope is off by its column times the gap, so this bounds the descent's error.
        if sqrt(error * count) <= goal or spent > budget:
            break
        spent += model.fill_rows(on, k, diagonal, panel, lower)
        spent += m * (4.0 * count + <double> m * m / 3 / MATRIX_SPEED)
        if not cholesky(lower, m, NULL, 0):
            break
        substitute(lower, m, step)
        model.from_rows(chosen, count, step, rates)
        # The dual's slope along the step rises piecewise linearly: find its root.
        first = square = 0
        for i in range(m):
            first -= gap[i] * step[i]
            square += step[i] * step[i]
        low, high, length = 0, 1, 1
        for _trial in range(MAX_STEPS):
            slope, bend, k = first + length * square, square, 0
            for a in range(count):
                j = chosen[a]
                new = answer(slopes[a] + length * rates[a], holds[j], ridges[a], bounded[j])
                slope -= (new - target[a]) * rates[a]
                bend += (new != 0) * rates[a] * rates[a] / ridges[a]
                k += (new > 0) != (target[a] > 0) or (new < 0) != (target[a] < 0)
            if fabs(slope) <= -first / 10 or (slope < 0 and length == 1):
                break
            low, high = (length if slope < 0 else low), (high if slope < 0 else length)
            along = length - slope / bend
            length = along if low < along < high else (low + high) / 2
        for i in range(m):
            u[i] += length * step[i]
        for a in range(count):
            j = chosen[a]
            slopes[a] += length * rates[a]
            target[a] = answer(slopes[a], holds[j], ridges[a], bounded[j])
        if length == 1 and not k:
            break
    PyMem_RawFree(lower)
    return spent
