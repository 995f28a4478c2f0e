# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Minimise a quadratic model plus ``Σ thresholds |w| + ridge w² / 2``.

Coordinate descent finds the support. A Newton step, on the support or on the dual, takes over
once the sweeps that were made, or those still to come, cost more than it does.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, log, sqrt

from .coordinates cimport WorkingSet
from .dual cimport DualNewton
from .quadratic cimport Quadratic
from .status cimport IMPROVED, OPTIMAL, SOLVED, STALLED, UNBOUNDED, Status
from .support cimport SupportNewton

cdef enum:
    # Conjugate gradients need about this many sweeps before they pay.
    CG_SWEEPS = 12
    # A descent that has not ended by now is going round in rounding errors.
    MAX_SWEEPS = 2000
    # So is one whose tiny error this many Newton steps in a row have not halved.
    MAX_STALLS = 2
    # After this many, whatever the error, an inexact model is handed back to be replaced.
    MODEL_STALLS = 8
    # Working sets that triple reach any size long before this many rounds.
    MAX_ROUNDS = 30

# A model that will be replaced is solved only until its error has fallen to this share.
cdef double FORCING = 0.1
# A call returns after this many flops, about a quarter of a second, so that Ctrl-C works.
cdef double BUDGET = 2e9
# For the same reason, no factor may cost more than this.
cdef double MAX_STEP = 3 * BUDGET


@cython.final
cdef class Descent:
    cdef Quadratic model
    cdef WorkingSet work
    cdef SupportNewton newton
    cdef DualNewton dual
    cdef double least_support, largest_set, fixed_price, column_price
    cdef double spent

    def __cinit__(self, Quadratic first, dual_price):
        self.work = WorkingSet(first.size)
        self.newton = SupportNewton(self.work, first.size, first.state_size)
        self.dual = DualNewton(self.newton)
        self.least_support, self.largest_set, self.fixed_price, self.column_price = dual_price

    cdef double dual_cost(self) noexcept nogil:
        if self.work.n_support < self.least_support or self.work.n_chosen > self.largest_set:
            return INFINITY
        if not (self.model.has_rows and self.dual.has_ridges()):
            return INFINITY
        return self.fixed_price + self.column_price * self.work.n_chosen

    cdef bint dual_step(self, double goal, bint is_first) noexcept nogil:
        cdef bint is_reached = self.dual.step(goal, BUDGET, is_first)
        self.spent += self.dual.spent
        return is_reached

    cdef Status solve(self, double tolerance, double spread, bint is_exact) noexcept nogil:
        """Go from one working set to the next for as long as the model knows its gradient."""
        cdef int count
        cdef Status status
        cdef bint knows_gradient = self.model.gradient == self.model.state
        self.spent = 0
        self.model.start(self.work.w)
        for count in range(MAX_ROUNDS):
            status = self.improve(tolerance, spread, is_exact or knows_gradient)
            if status == OPTIMAL:
                return SOLVED if count else OPTIMAL
            self.model.finish(self.work.w)
            if status != IMPROVED or not knows_gradient or self.spent > BUDGET:
                return status
        return STALLED

    cdef Status improve(self, double tolerance, double spread, bint is_final) noexcept nogil:
        """Choose a working set and minimise over it."""
        self.work.choose()
        if self.work.is_unbounded:
            return UNBOUNDED
        cdef double error = sqrt(self.work.error), enough = 0
        cdef double size = self.work.magnitude + spread * spread
        cdef double noise = 4 * DBL_EPSILON * sqrt(self.work.n_chosen * size)
        if error <= tolerance * sqrt(self.work.force) + noise:
            return IMPROVED if self.work.has_dropped else OPTIMAL
        if not (is_final and self.work.is_complete):
            enough = error * min(FORCING, error / sqrt(self.work.force + self.work.error))
        # With few rows, the dual costs little more than the sweeps that would show it is needed.
        if self.dual_cost() < CG_SWEEPS * self.work.n_chosen * self.model.visit_cost(0):
            if self.dual_step(max(tolerance * sqrt(self.work.force) / 2 + noise, enough), True):
                return IMPROVED

        cdef int sweeps, n_products, stalls = 0
        cdef double goal, previous, cost, direct, to_come, least = INFINITY
        # The cost of the sweeps since the last Newton step, and of all conjugate gradients.
        cdef double swept = 0, iterated = 0
        cdef bint may_use_dual = True
        for sweeps in range(MAX_SWEEPS):
            cost = self.work.sweep()
            swept += cost
            self.spent += cost
            previous = error
            error = sqrt(self.work.error)
            goal = max(tolerance * sqrt(self.work.force) / 2 + noise, enough)
            if (error <= goal and self.work.measure() <= goal) or (sweeps and self.spent > BUDGET):
                return IMPROVED
            if swept == cost or not self.work.n_support:
                continue
            to_come = 0
            if goal < error < previous:
                to_come = cost * log(goal / error) / log(error / previous)
            if may_use_dual and self.dual_cost() < max(swept + iterated, to_come):
                if self.dual_step(goal, False):
                    return IMPROVED
                swept = 0
                may_use_dual = False
                continue
            direct = self.newton.direct_cost(cost)
            if max(swept, to_come) < min(direct, CG_SWEEPS * cost):
                continue
            # Newton's steps no longer help an error that rounding could explain.
            if stalls >= MAX_STALLS and least / 2 < error < sqrt(DBL_EPSILON * size):
                return STALLED
            if stalls > MODEL_STALLS and not is_final:
                return IMPROVED
            # With more features than rows and no ridge, sweeps put back what Newton takes out.
            if stalls > MODEL_STALLS and self.newton.factor.is_on_rows:
                return STALLED
            stalls = stalls + 1 if error > least / 2 else 0
            least = min(least, error)
            if direct <= min(max(iterated, 2 * CG_SWEEPS * cost), MAX_STEP):
                self.newton.direct_step()
                self.spent += direct
            else:
                n_products = self.newton.iterative_step(
                    max(goal / 2, FORCING * error), <int> (min(direct, BUDGET) / cost) + CG_SWEEPS)
                iterated += swept + n_products * cost
                self.spent += n_products * cost
            swept = 0
        return STALLED


def minimise(models, splits, double[:, ::1] coefs, const double[:, :, ::1] thresholds,
             const double[:, ::1] ridge, const double[::1] spreads, double tolerance,
             bint is_exact, dual_price):
    """Improve the rows ``splits`` of ``coefs`` in place, and return a status for each.

    ``thresholds`` has the penalty's slopes above and below zero. An infinite one forbids that
    side, and the start must respect it. Rounding hides any error below a share of a split's
    ``spreads``, the size of its residuals. A model that ``is_exact`` is the loss itself.
    ``dual_price`` is a ``DualPrice``.
    """
    cdef Descent descent = Descent(models[0], dual_price)
    cdef Py_ssize_t k
    cdef Status status
    statuses = []
    for k in splits:
        descent.model = descent.work.model = descent.newton.model = models[k]
        descent.dual.model = descent.newton.factor.rows = descent.model
        descent.work.w = &coefs[k, 0]
        descent.work.above = &thresholds[0, k, 0]
        descent.work.below = &thresholds[1, k, 0]
        descent.work.ridge = &ridge[k, 0]
        with nogil:
            status = descent.solve(tolerance, spreads[k], is_exact)
        statuses.append(<int> status)
    return statuses
