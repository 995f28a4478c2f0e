cimport cython

from .coordinates cimport WorkingSet
from .quadratic cimport Quadratic
from .support cimport SupportNewton


@cython.final
cdef class DualNewton:
    cdef WorkingSet work
    cdef SupportNewton primal
    cdef Quadratic model
    # For each entry of the working set: w, the penalty's slopes, one over the ridge, the model's
    # slope, its rate of change along a step, and the coefficient that answers that slope.
    cdef int count
    cdef double* start
    cdef double* above
    cdef double* below
    cdef double* inverses
    cdef double* slopes
    cdef double* rates
    cdef double* target
    # The flops of the last solve, and the squared length of B times its step.
    cdef double spent, form

    cdef bint has_ridges(self) noexcept nogil
    cdef bint step(self, double goal, double budget, bint is_first) noexcept nogil
    cdef bint solve(self, double goal, double budget) noexcept nogil
    cdef inline double answer(self, int a, double slope) noexcept nogil
    cdef double advance(self, double first, double square, bint* is_straight) noexcept nogil
    cdef bint iterate(self, double* space, double goal, double budget) noexcept nogil
