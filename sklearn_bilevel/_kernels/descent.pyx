# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Minimise a quadratic plus ``Σ holds |w| + ridge w² / 2``, with ``bounded`` entries at least 0.

Coordinate descent finds the support, and Newton's method takes over where that is quicker.
The error is the norm of the slopes that break optimality, each over the root of its curvature.
It is compared with the same norm of the penalty's pull, so a tolerance has no units: it is the
share by which the penalty would have to change to make the answer exact.
"""

cimport cython
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, log, sqrt
from libc.string cimport memcpy, memset

from .dual cimport Dual
from .factors cimport Factor, cholesky
from .quadratics cimport MATRIX_SPEED, PANEL, GramQuadratic, Quadratic, Squares
from .table cimport TableQuadratic

cdef enum:
    # The working set may grow by this many entries, or triple: most further ones would leave.
    MIN_ENTRANTS = 10
    # Where features hardly compete, this many may enter for each that is in.
    DENSE_ENTRANTS = 5
    # What a visit to one coefficient costs beside its arithmetic.
    VISIT_OVERHEAD = 100
    # Conjugate gradients need about this many sweeps before they pay.
    CG_SWEEPS = 12
    # A descent that has not ended by now is going round in rounding errors.
    MAX_SWEEPS = 2000
    # So is one whose tiny error this many Newton steps in a row have not halved.
    MAX_STALLS = 2
    # After this many, whatever the error, a model is replaced or left to the general route.
    MODEL_STALLS = 8
    # Working sets that triple reach any size long before this many rounds.
    MAX_ROUNDS = 30

# The share of its own curvature that makes a singular block definite.
cdef double SHIFT = 1e-11
# The dual divides by the ridge, which must be this share of the curvature to leave it digits.
cdef double LEAST_RIDGE = 1e-7
# A model that will be replaced is solved only until its error has fallen to this share.
cdef double FORCING = 0.1
# The dual suits supports of at least this many features per row.
cdef double DUAL_SUPPORT = 0.75
# A call returns after this many flops, about a quarter of a second, so that Ctrl-C works.
cdef double BUDGET = 2e9
# For the same reason, no factor may cost more than this.
cdef double MAX_STEP = 3 * BUDGET
# Between working sets no work is lost by returning, so there a call ends after about half a
# millisecond, and threads can share the splits evenly.
cdef double TURN = 4e6


cdef inline double violation(double slope, double w, double hold, bint bounded) noexcept nogil:
    if w != 0:
        return fabs(slope + copysign(hold, w))
    return max((-slope if bounded else fabs(slope)) - hold, 0.0)


cdef double kth_largest(double* values, int count, int k) noexcept nogil:
    """Return the value with k larger ones before it, by Hoare's selection."""
    cdef int a, b, low = 0, high = count - 1
    cdef double pivot
    while low < high:
        pivot, a, b = values[k], low, high
        while a <= b:
            while values[a] > pivot:
                a += 1
            while values[b] < pivot:
                b -= 1
            if a <= b:
                values[a], values[b] = values[b], values[a]
                a, b = a + 1, b - 1
        low, high = (a if b < k else low), (b if k < a else high)
    return values[k]


@cython.final
cdef class Descent:
    """Scratch space and methods for one descent at a time."""

    cdef Quadratic model
    cdef Factor factor
    cdef Dual dual
    cdef double* w
    cdef const double* holds
    cdef const double* ridge
    cdef const unsigned char* bounded
    # All scratch space is one block, because a small descent is quicker than making arrays.
    cdef double* space
    # The entries that may be nonzero, the working set among them, and the support.
    cdef int* pool
    cdef int* chosen
    cdef int* on
    cdef double* residual
    cdef double* diagonal
    cdef double* walls
    cdef double* position
    cdef double* target
    cdef double* image
    cdef double* direction
    cdef double* rest
    cdef double* before
    cdef double* scratch
    cdef double* spare
    cdef int n_pooled, n_chosen, count
    cdef bint is_complete, is_stalled
    cdef double error, pull, magnitude, spent

    def __cinit__(self, Quadratic model):
        cdef size_t j, n = model.size
        self.model, self.factor, self.dual = model, Factor(), Dual(model)
        self.space = <double*> PyMem_RawMalloc(
            (12 * n + model.rank + model.state_size) * sizeof(double))
        if self.space == NULL:
            raise MemoryError()
        self.chosen, self.on = <int*> self.space, <int*> self.space + n
        self.residual, self.diagonal = self.space + n, self.space + 2 * n
        self.walls, self.position = self.space + 3 * n, self.space + 4 * n
        self.target, self.image = self.space + 5 * n, self.space + 6 * n
        self.direction, self.rest = self.space + 7 * n, self.space + 8 * n
        self.before, self.scratch = self.space + 9 * n, self.space + 11 * n
        self.pool, self.n_pooled = <int*> (self.space + 10 * n), n
        for j in range(n):
            self.pool[j] = j
        self.spare = self.scratch + model.state_size
        self.factor.rows, self.factor.spare = model, self.spare
        self.factor.on, self.factor.diagonal = self.on, self.diagonal

    def __dealloc__(self):
        PyMem_RawFree(self.space)

    cdef inline void tally(self, int j, double slope, double own) noexcept nogil:
        """Add an entry to the norms; ``own`` is its curvature without the ridge."""
        cdef double curvature = own or self.ridge[j], unit = 1 / curvature
        cdef double w = self.w[j], size = violation(slope, w, self.holds[j], self.bounded[j])
        self.error += size * size * unit
        if w != 0:
            size = self.holds[j] + self.ridge[j] * fabs(w)
            self.pull += size * size * unit
            self.magnitude += curvature * w * w

    cdef void choose(self) noexcept nogil:
        """Make the working set of the support and the entries that most want to join it."""
        cdef int a, j, n_inside = 0, n_waiting = 0, last = 0, limit
        cdef double curvature, least = 0
        cdef const double* gradient = self.model.gradient
        cdef const double* holds = self.holds
        cdef const double* w = self.w
        cdef const int* pool = self.pool
        cdef int* listed = self.on
        for a in range(self.n_pooled):
            j = listed[n_inside] = pool[a]
            n_inside += (fabs(gradient[j]) >= holds[j]) | (w[j] != 0)
        cdef int n_listed = n_inside
        n_inside = 0
        for a in range(n_listed):
            j = listed[a]
            self.target[a] = violation(gradient[j], 0, holds[j], self.bounded[j])
            if w[j] != 0 or holds[j] == 0:
                self.target[a], n_inside = INFINITY, n_inside + 1
            elif self.target[a] > 0:
                self.target[a] = self.image[n_waiting] = self.target[a] / holds[j]
                n_waiting, last = n_waiting + 1, j
        # Features hardly compete under a ridge that outweighs their curvature, or that has let
        # the support outgrow the rank.
        limit = max(<int> MIN_ENTRANTS, 2 * n_inside)
        if n_waiting and (n_inside >= self.model.rank
                          or self.ridge[last] > self.model.curvature(last)):
            limit = max(DENSE_ENTRANTS * n_inside, self.model.rank) if n_inside else n_waiting
            n_inside += min(limit, n_waiting)
        self.is_complete = n_waiting <= limit
        if not self.is_complete:
            least = kth_largest(self.image, n_waiting, limit - 1)
        self.n_chosen, self.count = 0, n_inside
        self.error = self.pull = self.magnitude = 0
        for a in range(n_listed):
            j = listed[a]
            if self.target[a] > 0 and self.target[a] >= least:
                curvature = self.model.curvature(j)
                if curvature + self.ridge[j] > 0:
                    self.chosen[self.n_chosen] = j
                    self.n_chosen += 1
                    # The gradient may be that of another centring than the curvature.
                    self.tally(j, self.model.first_slope(j) + self.ridge[j] * w[j], curvature)
                elif holds[j] > 0:
                    self.w[j] = 0

    cdef double sweep(self) noexcept nogil:
        """Minimise in each entry of the working set, list the support, and return its cost."""
        cdef int a, j
        cdef double slope, curvature, inverse, free, new, cost = 0
        self.error = self.pull = self.magnitude = 0
        self.count = 0
        for a in range(self.n_chosen):
            j = self.chosen[a]
            curvature = self.model.curvature(j)
            # Divide first: the slope has to wait for the last move.
            inverse = 1 / (curvature + self.ridge[j])
            slope = self.model.slope(self.model.state, j)
            self.tally(j, slope + self.ridge[j] * self.w[j], curvature)
            free = curvature * self.w[j] - slope
            new = copysign(violation(-free, 0, self.holds[j], self.bounded[j]), free) * inverse
            if new != self.w[j]:
                self.model.move(self.model.state, j, new - self.w[j])
                self.w[j] = new
            if new != 0:
                self.on[self.count] = j
                self.count += 1
                cost += self.model.visit_cost(j) + VISIT_OVERHEAD
        return cost + (self.n_chosen - self.count) * VISIT_OVERHEAD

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

    cdef int conjugate_gradients(self, double goal, int max_steps) noexcept nogil:
        """Add an inexact Newton step to ``target``, and return the number of products."""
        cdef int a, step
        cdef double form, size = 0, previous = INFINITY
        cdef double* scaled = self.spare
        for a in range(self.count):
            self.rest[a], self.direction[a] = -self.residual[a], 0
        for step in range(max_steps):
            size = 0
            for a in range(self.count):
                scaled[a] = self.rest[a] / (self.model.curvature(self.on[a]) + self.diagonal[a])
                size += scaled[a] * self.rest[a]
            if not size > goal * goal:
                return step
            for a in range(self.count):
                self.direction[a] = scaled[a] + size / previous * self.direction[a]
            form, previous = self.times(self.direction, True), size
            if not form > 0:
                return step
            for a in range(self.count):
                self.target[a] += size / form * self.direction[a]
                self.rest[a] -= size / form * self.image[a]
        return max_steps

    cdef bint factorise(self) noexcept nogil:
        cdef int side = self.model.rank if self.factor.is_on_rows else self.count
        cdef double* square = <double*> PyMem_RawMalloc(
            <size_t> side * (side + PANEL) * sizeof(double))
        self.factor.lower, self.factor.count = square, self.count
        if square == NULL:
            return False
        if self.factor.is_on_rows:
            self.model.fill_rows(self.on, self.count, self.diagonal,
                                 square + <size_t> side * side, square)
            return cholesky(square, side, NULL, 0)
        self.model.fill_square(self.on, self.count, square + <size_t> side * side, square)
        return cholesky(square, side, self.diagonal, 0)

    cdef double dual_cost(self) noexcept nogil:
        """Return what a few steps on the dual cost; infinite unless they suit the support."""
        cdef int a, j
        cdef double m = self.model.rank
        if not self.model.has_rows or self.count < DUAL_SUPPORT * m:
            return INFINITY
        if m * m * self.n_chosen / MATRIX_SPEED > MAX_STEP:
            return INFINITY
        for a in range(self.n_chosen):
            j = self.chosen[a]
            if self.ridge[j] <= LEAST_RIDGE * self.model.curvature(j):
                if not self.model.is_intercept(j):
                    return INFINITY
        return 3 * m * (4.0 * self.n_chosen + m * m / 3 / MATRIX_SPEED + 10 * m)

    cdef bint dual_step(self, double goal, bint is_first) noexcept nogil:
        """Go towards the minimiser over the working set, and say whether that was reached.

        If it was, the model's state is left behind.
        """
        cdef int a, j
        cdef double change, gain = 0, smooth_gain = 0
        self.count = self.n_chosen
        memcpy(self.on, self.chosen, self.count * sizeof(int))
        if is_first:
            for a in range(self.count):
                self.residual[a] = self.model.first_slope(self.on[a])
        else:
            self.model.slopes(self.on, self.count, self.residual)
        cdef bint is_reached = self.dual.solve(
            self.on, self.count, self.w, self.holds, self.ridge, self.bounded,
            self.residual, goal, BUDGET, self.target)
        self.spent += self.dual.spent
        for a in range(self.count):
            j = self.on[a]
            self.walls[a], self.diagonal[a], change = 0, self.ridge[j], self.target[a] - self.w[j]
            self.residual[a] += self.ridge[j] * self.w[j]
            gain += self.holds[j] * (fabs(self.w[j]) - fabs(self.target[a]))
            smooth_gain -= (self.residual[a] + self.ridge[j] * change / 2) * change
        if not (is_reached and gain + smooth_gain > self.dual.form / 2):
            return self.try_target(1, -gain) and self.measure() <= goal
        for a in range(self.count):
            self.w[self.on[a]] = self.target[a]
        return True

    cdef double measure(self) noexcept nogil:
        """Return the error where the coefficients are now; a sweep sees each on its way."""
        cdef int a, j
        self.error = self.pull = self.magnitude = 0
        self.model.slopes(self.chosen, self.n_chosen, self.image)
        for a in range(self.n_chosen):
            j = self.chosen[a]
            self.tally(j, self.image[a] + self.ridge[j] * self.w[j], self.model.curvature(j))
        return sqrt(self.error)

    cdef double direct_cost(self, double sweep_cost) noexcept nogil:
        cdef double k = self.count, m = self.model.rank
        self.factor.is_on_rows = self.model.has_rows and k > m
        if self.factor.is_on_rows:
            return 3 * sweep_cost + m * m * (k + m / 3) / MATRIX_SPEED
        return (2 * sweep_cost + self.model.square_cost(self.count, sweep_cost)
                + k * k * (k / 3 + VISIT_OVERHEAD / 2) / MATRIX_SPEED)

    cdef void linearise(self) noexcept nogil:
        cdef int a, j
        for a in range(self.count):
            j = self.on[a]
            self.position[a] = self.target[a] = self.w[j]
            self.walls[a] = copysign(self.holds[j] > 0 or self.bounded[j], self.w[j])
            self.diagonal[a] = self.ridge[j] + SHIFT * self.model.curvature(j)
            self.residual[a] = (self.model.slope(self.model.state, j) + self.ridge[j] * self.w[j]
                                + copysign(self.holds[j], self.w[j]))

    cdef bint try_target(self, double share, double least_gain) noexcept nogil:
        """Go a share of the way to ``target``, clipped at the walls, if that gains enough."""
        cdef int a
        cdef double new, gain = 0
        for a in range(self.count):
            new = self.w[self.on[a]] + share * (self.target[a] - self.w[self.on[a]])
            self.direction[a] = (0 if self.walls[a] * new < 0 else new) - self.w[self.on[a]]
            gain -= self.residual[a] * self.direction[a]
        if not gain - self.times(self.direction, False) / 2 > least_gain:
            return False
        for a in range(self.count):
            self.w[self.on[a]] += self.direction[a]
        cdef double* state = self.model.state
        for a in range(self.model.state_size):
            state[a] += self.scratch[a]
        return True

    cdef bint cross_walls(self) noexcept nogil:
        """Take the whole Newton step to ``target``, if its changes of sign cost little."""
        cdef int a
        cdef double gain = 0, cost = 0
        for a in range(self.count):
            gain += self.residual[a] * (self.position[a] - self.target[a]) / 2
            if self.walls[a] * self.target[a] < 0:
                if self.bounded[self.on[a]]:
                    return False
                cost += 2 * self.holds[self.on[a]] * fabs(self.target[a])
        if not 0 < cost < gain / 8:
            return False
        memset(self.walls, 0, self.count * sizeof(double))
        self.try_target(1, cost)
        return True

    cdef void direct_step(self) noexcept nogil:
        cdef int a
        cdef double gain = 0
        if self.factorise():
            memcpy(self.target, self.residual, self.count * sizeof(double))
            self.factor.solve(self.target)
            for a in range(self.count):
                gain += self.residual[a] * self.target[a] / 2
                self.target[a] = self.position[a] - self.target[a]
            # Clipping all crossings at once is cheap, but fails where columns are alike.
            if not (self.cross_walls() or self.try_target(1, gain / 2)):
                self.factor.stop_at_walls(self.position, self.target, self.walls,
                                          min(self.count, <int> PANEL))
                self.try_target(1, 0)
        PyMem_RawFree(self.factor.lower)

    cdef bint descend(self, double tolerance, double spread, bint is_final) noexcept nogil:
        """Improve the working set, and return True if there was nothing to improve.

        ``spread`` is the size of the residuals, below which rounding hides any error.
        """
        cdef int sweeps, steps, stalls = 0
        cdef double least = INFINITY
        cdef double goal, previous, cost, direct, dual, to_come, share, since = 0, iterated = 0
        cdef bint may_use_dual = True
        self.choose()
        cdef double noise = 4 * DBL_EPSILON * sqrt(self.n_chosen * (self.magnitude + spread ** 2))
        cdef double error = sqrt(self.error), rough = 0
        if error <= tolerance * sqrt(self.pull) + noise:
            return True
        if not (is_final and self.is_complete):
            rough = error * min(FORCING, error / sqrt(self.pull + self.error))
        # With few rows, the dual costs little more than the sweeps that would show it is needed.
        if self.dual_cost() < CG_SWEEPS * self.n_chosen * self.model.visit_cost(0):
            goal = max(tolerance * sqrt(self.pull) / 2 + noise, rough)
            if self.dual_step(goal, True):
                return False
        for sweeps in range(MAX_SWEEPS):
            cost = self.sweep()
            previous, error = error, sqrt(self.error)
            goal = max(tolerance * sqrt(self.pull) / 2 + noise, rough)
            since, self.spent = since + cost, self.spent + cost
            if (error <= goal and self.measure() <= goal) or (sweeps and self.spent > BUDGET):
                break
            if since == cost or not self.count:
                continue
            # Switch once the sweeps that were made, or those still to come, cost more.
            to_come = log(goal / error) / log(error / previous) if goal < error < previous else 0
            dual = self.dual_cost() if may_use_dual else INFINITY
            if dual < max(since + iterated, to_come * cost):
                if self.dual_step(goal, False):
                    break
                since, may_use_dual = 0, False
                continue
            direct = self.direct_cost(cost)
            if max(since, to_come * cost) < min(direct, CG_SWEEPS * cost):
                continue
            # Newton's steps no longer help an error that rounding could explain.
            self.is_stalled = error > least / 2 and error * error < DBL_EPSILON * (
                self.magnitude + spread * spread) and stalls >= MAX_STALLS
            # With more features than rows and no ridge for the dual, sweeps put back what the
            # walls take out.
            self.is_stalled |= stalls > MODEL_STALLS and is_final and self.factor.is_on_rows
            if self.is_stalled or (stalls > MODEL_STALLS and not is_final):
                break
            stalls, least = (stalls + 1 if error > least / 2 else 0), min(least, error)
            self.linearise()
            if direct <= min(max(iterated, 2 * CG_SWEEPS * cost), MAX_STEP):
                self.direct_step()
                self.spent += direct
            else:
                steps = self.conjugate_gradients(
                    max(goal / 2, FORCING * error), <int> (min(direct, BUDGET) / cost) + CG_SWEEPS)
                share = 0 if self.cross_walls() else 1
                while share > DBL_EPSILON and not self.try_target(share, 0):
                    share, steps = share / 4, steps + 1
                iterated, self.spent = iterated + since + steps * cost, self.spent + steps * cost
            since = 0
        else:
            self.is_stalled = True
        return False

    cdef bint solve_gram(self, const double* gram, const double* pulls, double tolerance,
                         double spread) noexcept nogil:
        """Descend on ``wᵀ gram w / 2 - pullsᵀ w``, and say whether that is solved."""
        cdef int _round
        self.spent, self.is_stalled = 0, False
        (<GramQuadratic> self.model).start(gram, pulls, self.w)
        for _round in range(MAX_ROUNDS):
            if self.descend(tolerance, spread, True):
                return True
            if self.is_stalled or self.spent > BUDGET:
                break
        return False


cdef class StackDescent:
    """Sums of squares side by side, which have the Gram matrices ``grams``."""

    cdef const double[:, :, ::1] grams
    cdef const double[:, ::1] pulls
    cdef const unsigned char[::1] bounded
    cdef const double[::1] spreads
    cdef Squares train, validation
    cdef Descent descent

    def __init__(self, grams, pulls, bounded, spreads, Squares train, Squares validation):
        self.grams, self.pulls, self.bounded, self.spreads = grams, pulls, bounded, spreads
        self.train, self.validation = train, validation
        self.descent = Descent(GramQuadratic(grams.shape[1]))

    def solve(self, double[:, ::1] coefs, const double[:, ::1] holds, const double[::1] ridge,
              double tolerance):
        """Improve ``coefs`` in place. Return the sums of both losses, and whether all are solved.

        The training loss includes the ridge penalty.
        """
        cdef Descent descent = self.descent
        cdef Py_ssize_t j, k, size = coefs.shape[1]
        cdef double fit = 0, loss = 0
        cdef bint solved = True
        with nogil:
            for k in range(coefs.shape[0]):
                descent.w, descent.holds = &coefs[k, 0], &holds[k, 0]
                descent.ridge, descent.bounded = &ridge[k * size], &self.bounded[k * size]
                solved &= descent.solve_gram(
                    &self.grams[k, 0, 0], &self.pulls[k, 0], tolerance, self.spreads[k])
                fit += self.train.value(k, descent.w)
                loss += self.validation.value(k, descent.w)
                for j in range(size):
                    fit += descent.ridge[j] * descent.w[j] * descent.w[j] / 2
        return fit, loss, solved


def descend_grams(const double[:, :, ::1] grams, const double[:, ::1] pulls, double[:, ::1] coefs,
                  const double[:, ::1] holds, const double[::1] ridge,
                  const unsigned char[::1] bounded, const double[::1] spreads, double tolerance):
    """Descend on ``wᵀ grams[k] w / 2 - pulls[k]ᵀ w`` for each k, and say whether all are solved.

    ``coefs`` is updated in place.
    """
    cdef Descent descent = Descent(GramQuadratic(grams.shape[1]))
    cdef Py_ssize_t k
    cdef bint solved = True
    descent.ridge, descent.bounded = &ridge[0], &bounded[0]
    with nogil:
        for k in range(grams.shape[0]):
            descent.w, descent.holds = &coefs[k, 0], &holds[k, 0]
            solved &= descent.solve_gram(&grams[k, 0, 0], &pulls[k, 0], tolerance, spreads[k])
    return solved


def descend_table(TableQuadratic model, const double[:, ::1] slopes,
                  const double[:, ::1] products, double[::1] w, const double[::1] holds,
                  const double[::1] ridge, const unsigned char[::1] bounded, double spread,
                  double tolerance, bint is_final, double[:, ::1] responses):
    """Improve w in place on one working set, and say whether it was solved already, or is stuck.

    ``slopes`` are the rows' at w, and ``products`` those times the table. ``responses`` gets
    those of the new w. If the model ``is_final``, it is the loss itself.
    """
    cdef Descent descent = Descent(model)
    cdef bint solved
    with nogil:
        descent.w, descent.holds, descent.ridge = &w[0], &holds[0], &ridge[0]
        descent.bounded = &bounded[0]
        memcpy(descent.before, &w[0], model.size * sizeof(double))
        model.start(&slopes[0, 0], &products[0, 0])
        solved = descent.descend(tolerance, spread, is_final)
        if not solved:
            model.shift_intercepts(descent.before, &w[0])
            model.respond(NULL, model.size, &w[0], &responses[0, 0])
    return solved, descent.is_stalled


def descend_squares(TableQuadratic model, const double[::1] targets, double[::1] responses,
                    double[::1] products, double[::1] w, const double[::1] holds,
                    const double[::1] ridge, const unsigned char[::1] bounded, double spread,
                    double tolerance, double forbidden):
    """Improve w on a sum of squares, and say whether that is solved, or is stuck.

    ``responses`` and ``products`` are those of w, before and after; an unknown product is NaN.
    A zero whose hold is ``forbidden`` needs none.
    """
    cdef Descent descent = Descent(model)
    cdef int j, _round, count = 0
    cdef int* pool = descent.pool
    cdef bint solved = False
    with nogil:
        descent.w, descent.holds, descent.ridge = &w[0], &holds[0], &ridge[0]
        descent.bounded = &bounded[0]
        for j in range(model.size):
            pool[count] = j
            count += (holds[j] < forbidden) | (w[j] != 0)
        descent.n_pooled = count
        for _round in range(MAX_ROUNDS):
            model.start_squares(&targets[0], &responses[0], pool, count, &products[0])
            solved = descent.descend(tolerance, spread, True)
            if solved:
                break
            model.respond(pool, count, &w[0], &responses[0])
            products[:] = NAN
            if descent.is_stalled or descent.spent > TURN:
                break
    return solved, descent.is_stalled


def respond(TableQuadratic model, const double[::1] w, double[:, ::1] responses):
    """Write the linear response of each class and row."""
    with nogil:
        model.respond(NULL, model.size, &w[0], &responses[0, 0])
