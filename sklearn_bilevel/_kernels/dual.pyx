# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Solve the dual by semismooth Newton (Li, Sun and Toh 2018), for more features than rows.

With the Hessian BᵀB, the unknown is u = B (new - w). The slopes are then c = g + Bᵀu, and each
new coefficient is its soft-thresholded -c over its ridge. Newton's matrix has the side of the
rows, and no sign ever blocks a step. Every feature needs a ridge. An intercept has none, so it
gets a weak one that is centred on where it stands.
"""

cimport cython
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from libc.math cimport fabs, sqrt
from libc.string cimport memset

from .coordinates cimport penalty_slope, shrink
from .factors cimport cholesky, substitute
from .quadratic cimport MATRIX_SPEED, PANEL

cdef enum:
    # Of Newton steps, and of those in one line search. Both usually take two or three.
    MAX_STEPS = 30

# The share of its curvature that holds an intercept, and so of its step that is left to take.
cdef double PROXIMAL_SHARE = 1e-6
# The dual divides by the ridge, which must be this share of the curvature to leave it digits.
cdef double LEAST_RIDGE = 1e-7


cdef inline double penalty(double w, double above, double below) noexcept nogil:
    return w * penalty_slope(w, above, below)


@cython.final
cdef class DualNewton:
    def __cinit__(self, SupportNewton primal):
        self.primal = primal
        self.work = primal.work
        self.target = primal.target

    cdef bint has_ridges(self) noexcept nogil:
        cdef int a, j
        for a in range(self.work.n_chosen):
            j = self.work.chosen[a]
            if self.work.ridge[j] <= LEAST_RIDGE * self.model.curvature(j):
                if not self.model.is_intercept(j):
                    return False
        return True

    cdef bint step(self, double goal, double budget, bint is_first) noexcept nogil:
        """Go towards the minimiser over the working set, and say whether that was reached.

        If it was, the model's state is left behind.
        """
        cdef int a, j
        cdef double change, gain = 0, smooth_gain = 0
        cdef double* residual = self.primal.residual
        cdef double* w = self.work.w
        cdef const int* on = self.work.chosen
        self.primal.on = on
        self.count = self.primal.count = self.work.n_chosen
        if is_first:
            for a in range(self.count):
                residual[a] = self.model.first_slope(on[a])
        else:
            self.model.slopes(on, self.count, residual)
        cdef bint is_reached = self.solve(goal, budget)
        for a in range(self.count):
            j = on[a]
            self.primal.signs[a] = 0
            self.primal.diagonal[a] = self.work.ridge[j]
            residual[a] += self.work.ridge[j] * w[j]
            change = self.target[a] - w[j]
            smooth_gain -= (residual[a] + self.work.ridge[j] * change / 2) * change
            gain += (penalty(w[j], self.work.above[j], self.work.below[j])
                     - penalty(self.target[a], self.work.above[j], self.work.below[j]))
        if not (is_reached and gain + smooth_gain > self.form / 2):
            return self.primal.try_target(1, -gain) and self.work.measure() <= goal
        for a in range(self.count):
            w[on[a]] = self.target[a]
        return True

    cdef bint solve(self, double goal, double budget) noexcept nogil:
        """Write the minimiser to ``target``, and say whether it meets the goal."""
        cdef int a, j
        cdef size_t m = self.model.rank, count = self.count
        cdef double* space = <double*> PyMem_RawMalloc(
            (m * (m + PANEL + 3) + 9 * count) * sizeof(double))
        self.spent = 0
        for a in range(self.count):
            self.target[a] = self.work.w[self.work.chosen[a]]
        if space == NULL:
            return False
        self.start = space
        self.above = space + count
        self.below = space + 2 * count
        self.inverses = space + 3 * count
        self.slopes = space + 4 * count
        self.rates = space + 5 * count
        for a in range(self.count):
            j = self.work.chosen[a]
            self.start[a] = self.work.w[j]
            self.above[a] = self.work.above[j]
            self.below[a] = self.work.below[j]
            self.inverses[a] = 1 / (self.work.ridge[j] or PROXIMAL_SHARE * self.model.curvature(j))
            self.slopes[a] = self.primal.residual[a]
            if not self.work.ridge[j]:
                self.slopes[a] -= self.start[a] / self.inverses[a]
        cdef bint is_solved = self.iterate(space + 6 * count, goal, budget)
        PyMem_RawFree(space)
        return is_solved

    cdef inline double answer(self, int a, double slope) noexcept nogil:
        return -shrink(slope, self.above[a], self.below[a]) * self.inverses[a]

    cdef double advance(self, double first, double square, bint* is_straight) noexcept nogil:
        """Move the slopes at their rates to about the dual's least point, and return the length.

        The dual's slope begins at ``first``, and rises piecewise linearly.
        """
        cdef int a, _trial
        cdef double new, slope, curvature, low = 0, high = 1, length = 1
        for _trial in range(MAX_STEPS):
            slope = first + length * square
            curvature = square
            for a in range(self.count):
                new = self.answer(a, self.slopes[a] + length * self.rates[a])
                slope -= (new - self.target[a]) * self.rates[a]
                curvature += (new != 0) * self.rates[a] * self.rates[a] * self.inverses[a]
            if fabs(slope) <= min(-first, length * square) / 10 or (slope < 0 and length == 1):
                break
            low = length if slope < 0 else low
            high = high if slope < 0 else length
            new = length - slope / curvature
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
        memset(u, 0, m * sizeof(double))
        for _step in range(MAX_STEPS):
            k = 0
            error = self.form = 0
            for a in range(count):
                changes[a] = self.target[a] - self.start[a]
                if self.target[a] != 0:
                    on[k] = self.work.chosen[a]
                    diagonal[k] = 1 / self.inverses[a]
                    k += 1
            self.model.to_rows(self.work.chosen, count, changes, gap)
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
            self.model.from_rows(self.work.chosen, count, step, self.rates)
            first = square = 0
            for i in range(m):
                first -= gap[i] * step[i]
                square += step[i] * step[i]
            length = self.advance(first, square, &is_straight)
            for i in range(m):
                u[i] += length * step[i]
        return False
