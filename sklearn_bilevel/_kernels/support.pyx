# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Take Newton steps on the support that coordinate descent has found, within its orthant."""

cimport cython
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs
from libc.string cimport memcpy, memset

from .coordinates cimport VISIT_OVERHEAD, allocate, penalty_slope
from .factors cimport cholesky
from .quadratic cimport MATRIX_SPEED, PANEL

# The share of its own curvature that makes a singular block definite.
cdef double SHIFT = 1e-11


@cython.final
cdef class SupportNewton:
    """The Newton solver. ``state_size`` must bound a model's rank and its state's length."""

    def __cinit__(self, WorkingSet work, size_t size, size_t state_size):
        self.work = work
        self.factor = Factor()
        self.residual = allocate(9 * size + 2 * state_size)
        self.diagonal = self.residual + size
        self.signs = self.diagonal + size
        self.position = self.signs + size
        self.target = self.position + size
        self.image = self.target + size
        self.direction = self.image + size
        self.rest = self.direction + size
        self.scratch = self.rest + size
        self.spare = self.scratch + state_size
        self.factor.spare = self.spare
        self.factor.on = work.support
        self.factor.diagonal = self.diagonal

    def __dealloc__(self):
        PyMem_RawFree(self.residual)

    cdef void linearise(self) noexcept nogil:
        cdef int a, j
        cdef double w, above, below, ridge
        self.on = self.work.support
        self.count = self.work.n_support
        for a in range(self.count):
            j = self.on[a]
            w = self.position[a] = self.target[a] = self.work.w[j]
            above = self.work.above[j]
            below = self.work.below[j]
            ridge = self.work.ridge[j]
            self.signs[a] = copysign(above + below > 0, w)
            self.diagonal[a] = ridge + SHIFT * self.model.curvature(j)
            self.residual[a] = (self.model.slope(self.model.state, j) + ridge * w
                                + penalty_slope(w, above, below))

    cdef double times(self, const double* vector, bint whole) noexcept nogil:
        """Return vᵀHv on the support. ``image`` gets Hv, if ``whole``; ``scratch``, its state."""
        cdef int a
        cdef double form = 0
        memset(self.scratch, 0, self.model.state_size * sizeof(double))
        for a in range(self.count):
            if vector[a] != 0:
                self.model.move(self.scratch, self.on[a], vector[a])
        for a in range(self.count):
            if whole or vector[a] != 0:
                self.image[a] = (self.model.slope(self.scratch, self.on[a])
                                 + self.diagonal[a] * vector[a])
                form += self.image[a] * vector[a]
        return form

    cdef bint try_target(self, double share, double least_gain) noexcept nogil:
        """Go a share of the way to ``target``, projected on the orthant, if that gains enough."""
        cdef int a
        cdef double new, gain = 0
        cdef double* w = self.work.w
        cdef double* state = self.model.state
        for a in range(self.count):
            new = w[self.on[a]] + share * (self.target[a] - w[self.on[a]])
            self.direction[a] = (0 if self.signs[a] * new < 0 else new) - w[self.on[a]]
            gain -= self.residual[a] * self.direction[a]
        if not gain - self.times(self.direction, False) / 2 > least_gain:
            return False
        for a in range(self.count):
            w[self.on[a]] += self.direction[a]
        for a in range(self.model.state_size):
            state[a] += self.scratch[a]
        return True

    cdef double crossing_cost(self, bint ignores_bounds) noexcept nogil:
        """Return what the penalty at ``target`` has beyond its model on the orthant."""
        cdef int a
        cdef double kink, cost = 0
        for a in range(self.count):
            if self.signs[a] * self.target[a] < 0:
                kink = self.work.above[self.on[a]] + self.work.below[self.on[a]]
                if kink < INFINITY or not ignores_bounds:
                    cost += kink * fabs(self.target[a])
        return cost

    cdef bint change_orthant(self) noexcept nogil:
        """Take the whole Newton step to ``target``, if its changes of sign cost little."""
        cdef int a
        cdef double gain = 0, cost = self.crossing_cost(False)
        for a in range(self.count):
            gain += self.residual[a] * (self.position[a] - self.target[a]) / 2
        if not 0 < cost < gain / 8:
            return False
        memset(self.signs, 0, self.count * sizeof(double))
        self.try_target(1, cost)
        return True

    cdef double direct_cost(self, double sweep_cost) noexcept nogil:
        """Choose between the support's own factor and Woodbury's, and return its cost."""
        cdef double k = self.work.n_support, m = self.model.rank
        self.factor.is_on_rows = self.model.has_rows and k > m
        if self.factor.is_on_rows:
            return 3 * sweep_cost + m * m * (k + m / 3) / MATRIX_SPEED
        return (2 * sweep_cost + self.model.square_cost(self.work.n_support, sweep_cost)
                + k * k * (k / 3 + VISIT_OVERHEAD / 2) / MATRIX_SPEED)

    cdef bint factorise(self) noexcept nogil:
        cdef size_t side = self.model.rank if self.factor.is_on_rows else self.count
        cdef double* square = <double*> PyMem_RawMalloc(side * (side + PANEL) * sizeof(double))
        self.factor.lower = square
        self.factor.count = self.count
        if square == NULL:
            return False
        if self.factor.is_on_rows:
            self.model.fill_rows(self.on, self.count, self.diagonal, square + side * side, square)
            return cholesky(square, side, NULL, 0)
        self.model.fill_square(self.on, self.count, square + side * side, square)
        return cholesky(square, side, self.diagonal, 0)

    cdef void direct_step(self) noexcept nogil:
        cdef int a
        cdef double gain = 0
        self.linearise()
        if self.factorise():
            memcpy(self.target, self.residual, self.count * sizeof(double))
            self.factor.solve(self.target)
            for a in range(self.count):
                gain += self.residual[a] * self.target[a] / 2
                self.target[a] = self.position[a] - self.target[a]
            # Projecting all changes of sign at once is cheap, but fails where columns are alike.
            if not (self.change_orthant() or self.try_target(1, gain / 2)):
                self.factor.walk_in_orthant(self.position, self.target, self.signs,
                                            min(self.count, <int> PANEL))
                self.try_target(1, 0)
        PyMem_RawFree(self.factor.lower)

    cdef int conjugate_gradients(self, double goal, int max_steps) noexcept nogil:
        """Add an inexact Newton step to ``target``, and return the number of products."""
        cdef int a, step
        cdef double form, size, gain = 0, previous = INFINITY
        cdef double* scaled = self.spare
        for a in range(self.count):
            self.rest[a] = -self.residual[a]
            self.direction[a] = 0
        for step in range(max_steps):
            size = 0
            for a in range(self.count):
                scaled[a] = self.rest[a] / (self.model.curvature(self.on[a]) + self.diagonal[a])
                size += scaled[a] * self.rest[a]
            if not size > goal * goal:
                return step
            for a in range(self.count):
                self.direction[a] = scaled[a] + size / previous * self.direction[a]
            previous = size
            form = self.times(self.direction, True)
            if not form > 0:
                return step
            for a in range(self.count):
                self.target[a] += size / form * self.direction[a]
                self.rest[a] -= size / form * self.image[a]
            # Along a singular direction, as a full set of dummies has, the model falls for ever.
            gain += size * size / form / 2
            if self.crossing_cost(True) > gain:
                return step + 1
        return max_steps

    cdef int iterative_step(self, double goal, int max_steps) noexcept nogil:
        """Step by conjugate gradients and a projected search. Return the number of products."""
        self.linearise()
        cdef int n_products = self.conjugate_gradients(goal, max_steps)
        cdef double share = 0 if self.change_orthant() else 1
        while share > DBL_EPSILON and not self.try_target(share, 0):
            share /= 4
            n_products += 1
        return n_products
