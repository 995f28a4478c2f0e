# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Minimise a quadratic model by block coordinate descent, for groups or limits.

Errors and tolerances are those of coordinates.pyx. Where sweeps would cost more than Newton's
method, the descent stalls, and leaves the rest to that.
"""

import numpy as np

cimport cython
from cpython.mem cimport PyMem_RawFree
from cpython.ref cimport PyObject
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcpy

from .coordinates cimport VISIT_OVERHEAD, allocate, penalty_slope, shrink, shuffle
from .quadratic cimport MATRIX_SPEED, PANEL, Quadratic
from .small cimport dot, factor, solve
from .status cimport IMPROVED, OPTIMAL, SOLVED, STALLED, Status

cdef enum:
    # The sweeps over which the rate of convergence is measured.
    STRETCH = 3
    MAX_ROUNDS = 30
    MAX_SECULAR_STEPS = 30
    # Newton's method takes about this many steps, or by conjugate gradients this many sweeps.
    NEWTON_STEPS = 3
    NEWTON_SWEEPS = 200

# What a step in NumPy costs one split beside its arithmetic.
cdef double NEWTON_OVERHEAD = 1e6
cdef double FORCING = 0.1
cdef double BUDGET = 2e9
# The share of its diagonal that makes a singular block definite.
cdef double SHIFT = 1e-10
# A group's norm is found to this share; what is left of the error is its square.
cdef double SECULAR_TOLERANCE = 0.03


@cython.final
cdef class BlockDescent:
    """Block coordinate descent on ``n_copies`` models of ``width`` coefficients and one Hessian.

    A group is some ``members`` in every copy. Its entries are gathered copy by copy.
    """

    cdef PyObject** copies
    cdef Quadratic first
    cdef int n_copies, width, n_groups, n_chosen, n_entries
    cdef const int[::1] members, starts
    cdef int[::1] chosen
    cdef Py_ssize_t[::1] corners
    cdef double[::1] squares, lower, panel, slopes, old, new, rates
    cdef char[::1] is_filled
    cdef double* w
    cdef const double* above
    cdef const double* below
    cdef const double* ceilings
    cdef const double* floors
    cdef const double* ridge
    cdef unsigned long long seed
    cdef double error, force, magnitude, spent

    def __cinit__(self, members, starts, int n_copies):
        sides = np.diff(starts).astype(np.intp)
        side = sides.max()
        self.copies = <PyObject**> allocate(n_copies)
        self.members = members
        self.starts = starts
        self.n_copies = n_copies
        self.width = len(members)
        self.n_groups = len(sides)
        self.corners = np.append(0, np.cumsum(sides * sides))
        self.squares = np.empty(self.corners[self.n_groups])
        self.chosen = np.empty(self.n_groups, dtype=np.intc)
        self.is_filled = np.empty(self.n_groups, dtype=np.int8)
        self.lower = np.empty(side * side)
        self.panel = np.empty(side * PANEL)
        self.slopes, self.old, self.new, self.rates = np.empty((4, side * n_copies))

    def __dealloc__(self):
        PyMem_RawFree(self.copies)

    cdef inline double threshold(self, int g) noexcept nogil:
        """Return the slope of the penalty in the group's norm."""
        cdef int count = (self.starts[g + 1] - self.starts[g]) * self.n_copies
        return self.above[self.members[self.starts[g]]] * sqrt(count)

    cdef int gather(self, int g, bint is_first) noexcept nogil:
        """Read a group's coefficients, and its slopes with the ridge's. Return their number."""
        cdef int a, copy, j, count = 0
        cdef PyObject* model
        for copy in range(self.n_copies):
            model = self.copies[copy]
            for a in range(self.starts[g], self.starts[g + 1]):
                j = self.members[a]
                self.old[count] = self.w[copy * self.width + j]
                self.slopes[count] = self.ridge[j] * self.old[count]
                if is_first:
                    self.slopes[count] += (<Quadratic> model).first_slope(j)
                else:
                    self.slopes[count] += (<Quadratic> model).slope((<Quadratic> model).state, j)
                count += 1
        return count

    cdef double scatter(self, int g, const double* new) noexcept nogil:
        """Move a group to ``new``, and return the cost."""
        cdef int a, copy, j, count = 0
        cdef double step, cost = 0
        cdef PyObject* model
        for copy in range(self.n_copies):
            model = self.copies[copy]
            for a in range(self.starts[g], self.starts[g + 1]):
                j = self.members[a]
                step = new[count] - self.w[copy * self.width + j]
                if step != 0:
                    (<Quadratic> model).move((<Quadratic> model).state, j, step)
                    self.w[copy * self.width + j] = new[count]
                    cost += self.first.visit_cost(j)
                count += 1
        return cost + count * VISIT_OVERHEAD

    cdef void tally(self, int g, int count) noexcept nogil:
        """Add a gathered group to the norms of the optimality test."""
        cdef int a, j, entry, side = self.starts[g + 1] - self.starts[g]
        cdef double unit, residual, held, w, threshold = self.threshold(g)
        cdef double size = sqrt(dot(&self.old[0], &self.old[0], count)), unbalanced = 0
        if not size:
            unbalanced = sqrt(dot(&self.slopes[0], &self.slopes[0], count))
            unbalanced = 1 - threshold / unbalanced if unbalanced > threshold else 0
        for a in range(side):
            j = self.members[self.starts[g] + a]
            unit = self.first.curvature(j) or self.ridge[j]
            unit = unit or (threshold / size if size and threshold else INFINITY)
            entry = a
            while entry < count:
                w = self.old[entry]
                if count > 1:
                    held = threshold * w / size if size else 0
                    residual = self.slopes[entry] * (1 if size else unbalanced) + held
                else:
                    held = penalty_slope(w, self.above[j], self.below[j])
                    residual = self.slopes[0] + held
                    if w == 0:
                        residual = shrink(residual, self.above[j], self.below[j])
                    elif w >= self.ceilings[j] or w <= self.floors[j]:
                        residual = residual if residual * w > 0 else 0
                self.error += residual * residual / unit
                if w != 0:
                    self.force += (held + self.ridge[j] * w) ** 2 / unit
                    self.magnitude += unit * w * w if unit < INFINITY else 0
                entry += side

    cdef void choose(self) noexcept nogil:
        """Make the working set of the groups that are in, or want to be."""
        cdef int a, copy, g, j, count
        cdef double pull, slope
        cdef bint is_chosen
        self.n_chosen = self.n_entries = 0
        self.error = self.force = self.magnitude = 0
        for g in range(self.n_groups):
            pull = slope = count = is_chosen = j = 0
            for copy in range(self.n_copies):
                for a in range(self.starts[g], self.starts[g + 1]):
                    j = self.members[a]
                    slope = (<Quadratic> self.copies[copy]).gradient[j]
                    pull += slope * slope
                    is_chosen |= self.w[copy * self.width + j] != 0
                    count += 1
            if count == 1:
                is_chosen |= -slope >= self.above[j] or slope >= self.below[j]
            if is_chosen or (count > 1 and sqrt(pull) >= self.threshold(g)):
                for copy in range(self.n_copies):
                    for a in range(self.starts[g], self.starts[g + 1]):
                        (<Quadratic> self.copies[copy]).curvature(self.members[a])
                self.chosen[self.n_chosen] = g
                self.n_chosen += 1
                self.n_entries += count
                self.tally(g, self.gather(g, True))

    cdef double* square(self, int g) noexcept nogil:
        """Return the group's block of the Hessian, with the ridge."""
        cdef int a, b, side = self.starts[g + 1] - self.starts[g]
        cdef const int* on = &self.members[self.starts[g]]
        cdef double* square = &self.squares[self.corners[g]]
        if not self.is_filled[g]:
            self.is_filled[g] = True
            self.first.fill_square(on, side, &self.panel[0], square)
            for a in range(side):
                square[a * (side + 1)] = square[a * (side + 1)] * (1 + SHIFT) + self.ridge[on[a]]
                for b in range(a):
                    square[a * side + b] = square[b * side + a]
        return square

    cdef bint minimise_alone(self, int g, int count) noexcept nogil:
        """Write to ``new`` the minimiser of a group that has one member in each copy."""
        cdef int a, j = self.members[self.starts[g]]
        cdef double share, curvature = self.first.curvature(j) + self.ridge[j]
        for a in range(count):
            self.new[a] = curvature * self.old[a] - self.slopes[a]
        if count == 1:
            share = -shrink(-self.new[0], self.above[j], self.below[j])
            share = share / curvature if share else 0
            self.new[0] = min(max(share, self.floors[j]), self.ceilings[j])
            return fabs(self.new[0]) < INFINITY
        share = 1 - self.threshold(g) / sqrt(dot(&self.new[0], &self.new[0], count))
        for a in range(count):
            self.new[a] = self.new[a] * share / curvature if share > 0 else 0
        return curvature > 0 or not share > 0

    cdef bint minimise_group(self, int g, int count) noexcept nogil:
        """Write the group's minimiser to ``new``: its norm s solves ‖(sH + τ)⁻¹ pull‖ = 1.

        The reciprocal of that is concave and almost linear in s (Moré and Sorensen 1983).
        """
        cdef int a, copy, _step, side = self.starts[g + 1] - self.starts[g]
        cdef double length, change = 0, threshold = self.threshold(g)
        cdef double size = sqrt(dot(&self.old[0], &self.old[0], count))
        cdef double* square = self.square(g) if size else NULL
        cdef double* pull = &self.slopes[0]
        cdef double* new = &self.new[0]
        cdef double* rates = &self.rates[0]
        cdef double* lower = &self.lower[0]
        for a in range(count):
            pull[a] = -pull[a]
            new[a] = 0
            if size:
                pull[a] += dot(square + a % side * side, &self.old[a - a % side], side)
        if not sqrt(dot(pull, pull, count)) > threshold:
            return True
        square = self.square(g)
        for _step in range(MAX_SECULAR_STEPS):
            size = max(size + change, 0.0)
            for a in range(side * side):
                lower[a] = size * square[a]
            for a in range(side):
                lower[a * (side + 1)] += threshold
            if not factor(lower, side):
                return False
            memcpy(new, pull, count * sizeof(double))
            for copy in range(self.n_copies):
                solve(lower, side, new + copy * side)
                for a in range(side):
                    rates[copy * side + a] = dot(square + a * side, new + copy * side, side)
                solve(lower, side, rates + copy * side)
            length = sqrt(dot(new, new, count))
            change = (length - 1) * length * length / dot(new, rates, count)
            if fabs(change) <= SECULAR_TOLERANCE * size or fabs(length - 1) < 4 * DBL_EPSILON:
                change = max(change, -size)
                for a in range(count):
                    new[a] = (size + change) * (new[a] - change * rates[a])
                return fabs(change) < INFINITY
        return False

    cdef double sweep(self) noexcept nogil:
        """Minimise in each chosen group, and return the cost; infinite if one has no minimiser."""
        cdef int a, g, count
        cdef double cost = 0
        shuffle(&self.chosen[0], self.n_chosen, &self.seed)
        self.error = self.force = self.magnitude = 0
        for a in range(self.n_chosen):
            g = self.chosen[a]
            count = self.gather(g, False)
            self.tally(g, count)
            if not (self.minimise_alone(g, count) if count == self.n_copies
                    else self.minimise_group(g, count)):
                return INFINITY
            cost += self.scatter(g, &self.new[0])
        return cost

    cdef double measure(self) noexcept nogil:
        cdef int a
        self.error = self.force = self.magnitude = 0
        for a in range(self.n_chosen):
            self.tally(self.chosen[a], self.gather(self.chosen[a], False))
        return sqrt(self.error)

    cdef double newton_cost(self, double sweep_cost) noexcept nogil:
        cdef int a
        cdef double side = 0
        for a in range(self.width):
            side += self.w[a] != 0
        cdef double least = min(side, <double> self.first.rank)
        # Shared Hessians are inverted, which takes about twelve times as long as a factor.
        cdef double factors = least * least * side / 3 * (12 if self.n_copies > 1 else 1)
        cdef double step = NEWTON_OVERHEAD + 4 * sweep_cost + factors / MATRIX_SPEED
        if self.first.gradient != self.first.state:
            step += least * side * self.first.rank / MATRIX_SPEED
        return min(NEWTON_STEPS * step, NEWTON_STEPS * NEWTON_OVERHEAD + NEWTON_SWEEPS * sweep_cost)

    cdef Status improve(self, double tolerance, double spread, bint is_final) noexcept nogil:
        """Choose a working set and minimise over it."""
        self.choose()
        cdef int _sweep
        cdef double error = sqrt(self.error), enough = 0, cost = 0, goal = 0, before = 0, to_come
        cdef double noise = 4 * DBL_EPSILON * sqrt(self.n_entries * (self.magnitude + spread**2))
        if error <= tolerance * sqrt(self.force) + noise:
            return OPTIMAL
        if not is_final:
            enough = error * min(FORCING, error / sqrt(self.force + self.error))
        while self.spent < BUDGET or not cost:
            before = error
            for _sweep in range(STRETCH):
                cost = self.sweep()
                if cost == INFINITY:
                    return STALLED
                self.spent += cost
                error = sqrt(self.error)
                goal = max(tolerance * sqrt(self.force) / 2 + noise, enough)
                if error <= goal and self.measure() <= goal:
                    return IMPROVED
            to_come = 0
            if goal < error < before:
                to_come = STRETCH * cost * log(goal / error) / log(error / before)
            if not max(self.spent, to_come) <= self.newton_cost(cost):
                return STALLED
        return IMPROVED if error < before else STALLED

    cdef Status descend(self, double tolerance, double spread, bint is_exact) noexcept nogil:
        cdef int copy, count
        cdef Status status
        cdef bint knows_gradient = self.first.gradient == self.first.state
        self.spent = 0
        self.seed = 0
        self.is_filled[:] = False
        for copy in range(self.n_copies):
            (<Quadratic> self.copies[copy]).start(self.w + copy * self.width)
        for count in range(MAX_ROUNDS):
            status = self.improve(tolerance, spread, is_exact or knows_gradient)
            if status == OPTIMAL:
                return SOLVED if count else OPTIMAL
            for copy in range(self.n_copies):
                (<Quadratic> self.copies[copy]).finish(self.w + copy * self.width)
            if status != IMPROVED or not knows_gradient or self.spent > BUDGET:
                return status
        return STALLED


def minimise(models, splits, double[:, ::1] coefs, const double[:, :, ::1] thresholds,
             const double[:, ::1] ridge, const double[::1] spreads, double tolerance,
             bint is_exact, blocks):
    """Do what ``descent.minimise`` does, with a list of copies in place of each model.

    ``blocks`` has one copy's coefficients in the order of their groups, where each group starts,
    and the upper and the lower limits, which only a group of one may have. A larger group's
    threshold is the slope in its root mean square.
    """
    cdef BlockDescent descent = BlockDescent(blocks[0], blocks[1], len(models[0]))
    cdef const double[:, :, ::1] limits = blocks[2]
    cdef Py_ssize_t copy, k
    cdef Status status
    statuses = []
    for k in splits:
        descent.first = models[k][0]
        for copy, model in enumerate(models[k]):
            descent.copies[copy] = <PyObject*> <Quadratic?> model
        descent.w = &coefs[k, 0]
        descent.above = &thresholds[0, k, 0]
        descent.below = &thresholds[1, k, 0]
        descent.ceilings = &limits[0, k, 0]
        descent.floors = &limits[1, k, 0]
        descent.ridge = &ridge[k, 0]
        with nogil:
            status = descent.descend(tolerance, spreads[k], is_exact)
        statuses.append(<int> status)
    return statuses
