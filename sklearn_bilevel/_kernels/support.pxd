cimport cython

from .coordinates cimport WorkingSet
from .factors cimport Factor
from .quadratic cimport Quadratic


@cython.final
cdef class SupportNewton:
    cdef WorkingSet work
    cdef Quadratic model
    cdef Factor factor
    # The entries that move. For each: the objective's slope, what is added to its curvature, the
    # sign that it must keep or 0, and where a step begins and ends.
    cdef const int* on
    cdef int count
    cdef double* residual
    cdef double* diagonal
    cdef double* signs
    cdef double* position
    cdef double* target
    # Scratch space. ``scratch`` is a state of the model.
    cdef double* image
    cdef double* direction
    cdef double* rest
    cdef double* scratch
    cdef double* spare

    cdef void linearise(self) noexcept nogil
    cdef double times(self, const double* vector, bint whole) noexcept nogil
    cdef bint try_target(self, double share, double least_gain) noexcept nogil
    cdef double crossing_cost(self, bint ignores_bounds) noexcept nogil
    cdef bint change_orthant(self) noexcept nogil
    cdef double direct_cost(self, double sweep_cost) noexcept nogil
    cdef bint factorise(self) noexcept nogil
    cdef void direct_step(self) noexcept nogil
    cdef int conjugate_gradients(self, double goal, int max_steps) noexcept nogil
    cdef int iterative_step(self, double goal, int max_steps) noexcept nogil
