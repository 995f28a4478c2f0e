cimport cython

from .quadratics cimport Quadratic


@cython.final
cdef class Dual:
    cdef Quadratic model
    # The entries to minimise over, and for each: w, the holds below and above, one over the
    # ridge, the slope, its rate of change along a step, and the answer to that slope.
    cdef const int* chosen
    cdef int count
    cdef double* start
    cdef double* holds
    cdef double* uppers
    cdef double* inverses
    cdef double* slopes
    cdef double* rates
    cdef double* target
    # The flops of the last solve, and the squared length of B times its step.
    cdef double spent, form

    cdef inline double answer(self, int a, double slope) noexcept nogil
    cdef bint solve(self, const int* chosen, int count, const double* w, const double* holds,
                    const double* ridge, const unsigned char* bounded, const double* slopes,
                    double goal, double budget, double* target) noexcept nogil
    cdef void shrink(self, double* u) noexcept nogil
    cdef double advance(self, double first, double square, bint* is_straight) noexcept nogil
    cdef bint iterate(self, double* space, double goal, double budget) noexcept nogil
