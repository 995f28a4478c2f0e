# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Semismooth Newton on the dual, for more features than rows, each with a ridge.

With the Hessian BᵀB, the unknown is u = B (new - w). The slopes are then c = g + Bᵀu, and each
new coefficient is its soft-thresholded -c over its ridge. Newton's matrix has the side of the
rows, and no sign ever blocks a step. An intercept has no ridge, so it gets a weak one that is
centred on where it stands.
"""

cimport cython
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from .factors cimport cholesky, substitute
from .quadratics cimport MATRIX_SPEED, PANEL

cdef enum:
    # Of Newton steps, and of those in one line search. Both usually take two or three.
    MAX_STEPS = 30

# The share of its curvature that holds an intercept, and so of its step that is left to take.
cdef double ANCHOR = 1e-6


@cython.final
cdef class Dual:
    def __init__(self, Quadratic model):
        self.model = model

    cdef inline double answer(self, int a, double slope) noexcept nogil:
        return (min(max(slope, -self.holds[a]), self.uppers[a]) - slope) * self.inverses[a]

    cdef bint solve(self, const int* chosen, int count, const double* w, const double* holds,
                    const double* ridge, const unsigned char* bounded, const double* slopes,
                    double goal, double budget, double* target) noexcept nogil:
        """Write the minimiser over ``chosen`` to ``target``, and say whether it meets the goal.

        ``slopes`` are those of the chosen entries. Without the memory, ``target`` gets w.
        """
        cdef int a, j
        cdef size_t m = self.model.rank
        cdef double* space = <double*> PyMem_RawMalloc(
            (m * (m + PANEL + 3) + <size_t> 9 * count) * sizeof(double))
        self.chosen, self.count, self.target, self.spent = chosen, count, target, 0
        for a in range(count):
            target[a] = w[chosen[a]]
        if space == NULL:
            return False
        self.start, self.holds, self.uppers = space, space + count, space + 2 * count
        self.inverses, self.slopes = space + 3 * count, space + 4 * count
        self.rates = space + 5 * count
        for a in range(count):
            j = chosen[a]
            self.start[a], self.holds[a], self.slopes[a] = w[j], holds[j], slopes[a]
            self.uppers[a] = INFINITY if bounded[j] else holds[j]
            self.inverses[a] = 1 / (ridge[j] or ANCHOR * self.model.curvature(j))
            if not ridge[j]:
                self.slopes[a] -= w[j] / self.inverses[a]
        cdef bint is_solved = self.iterate(space + 6 * count, goal, budget)
        PyMem_RawFree(space)
        return is_solved

    cdef void shrink(self, double* u) noexcept nogil:
        """Begin with the best multiple of the residual.

        After λ1 has fallen, the old residual would admit most features. A smaller one admits
        about the right ones, and its slopes need no product.
        """
        cdef int a, i
        cdef double square = 0, length
        cdef bint is_straight
        self.model.row_residuals(u)
        for i in range(self.model.rank):
            square += u[i] * u[i]
        if not 0 < square < INFINITY:
            memset(u, 0, self.model.rank * sizeof(double))
            return
        cdef double first = 0
        for a in range(self.count):
            self.rates[a] = 0 if self.model.is_intercept(self.chosen[a]) else -self.slopes[a]
            first -= (self.target[a] - self.start[a]) * self.rates[a]
        length = self.advance(first, square, &is_straight) if first < 0 else 0
        for i in range(self.model.rank):
            u[i] *= -length
        for a in range(self.count):
            if self.model.is_intercept(self.chosen[a]):
                self.slopes[a] -= length * (self.slopes[a] + self.start[a] / self.inverses[a])
                self.target[a] = self.answer(a, self.slopes[a])

    cdef double advance(self, double first, double square, bint* is_straight) noexcept nogil:
        """Move the slopes at their rates to about the dual's least point, and return the length.

        The dual's slope begins at ``first``, and rises piecewise linearly.
        """
        cdef int a, _trial
        cdef double new, slope, bend, low = 0, high = 1, length = 1
        for _trial in range(MAX_STEPS):
            slope, bend = first + length * square, square
            for a in range(self.count):
                new = self.answer(a, self.slopes[a] + length * self.rates[a])
                slope -= (new - self.target[a]) * self.rates[a]
                bend += (new != 0) * self.rates[a] * self.rates[a] * self.inverses[a]
            if fabs(slope) <= min(-first, length * square) / 10 or (slope < 0 and length == 1):
                break
            low, high = (length if slope < 0 else low), (high if slope < 0 else length)
            new = length - slope / bend
            length = new if low < new < high else (low + high) / 2
        is_straight[0] = length == 1
        for a in range(self.count):
            self.slopes[a] += length * self.rates[a]
            new = self.answer(a, self.slopes[a])
            is_straight[0] &= ((new > 0) == (self.target[a] > 0)) & (
                (new < 0) == (self.target[a] < 0))
            self.target[a] = new
        return length

    cdef bint iterate(self, double* space, double goal, double budget) noexcept nogil:
        cdef int a, i, k, _step, m = self.model.rank, count = self.count
        cdef double error, length, first, square
        cdef bint is_straight = False
        cdef double* changes = space
        cdef double* diagonal = changes + count
        cdef int* on = <int*> (diagonal + count)
        cdef double* lower = diagonal + 2 * count
        cdef double* panel = lower + <size_t> m * m
        cdef double* u = panel + <size_t> m * PANEL
        cdef double* gap = u + m
        cdef double* step = gap + m
        for a in range(count):
            self.target[a] = self.answer(a, self.slopes[a])
        self.shrink(u)
        for _step in range(MAX_STEPS):
            k, error, self.form = 0, 0, 0
            for a in range(count):
                changes[a] = self.target[a] - self.start[a]
                if self.target[a] != 0:
                    on[k], diagonal[k] = self.chosen[a], 1 / self.inverses[a]
                    k += 1
            self.model.to_rows(self.chosen, count, changes, gap)
            for i in range(m):
                self.form += gap[i] * gap[i]
                gap[i] -= u[i]
                step[i] = gap[i]
                error += gap[i] * gap[i]
            # A slope is off by its column times the gap, which bounds the error on the support.
            if sqrt(error * (k + 1)) <= goal:
                return True
            if is_straight or self.spent > budget:
                break
            self.spent += self.model.fill_rows(on, k, diagonal, panel, lower)
            self.spent += m * (4.0 * count + <double> m * m / 3 / MATRIX_SPEED)
            if not cholesky(lower, m, NULL, 0):
                break
            substitute(lower, m, step)
            self.model.from_rows(self.chosen, count, step, self.rates)
            first = square = 0
            for i in range(m):
                first -= gap[i] * step[i]
                square += step[i] * step[i]
            length = self.advance(first, square, &is_straight)
            for i in range(m):
                u[i] += length * step[i]
        return False
