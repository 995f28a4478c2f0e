from .quadratic cimport Quadratic


cdef class Factor:
    cdef int count
    cdef double* lower
    # For a factor on the side of the rows: the quadratic, else None, and what solves need.
    cdef Quadratic rows
    cdef bint is_on_rows
    cdef const int* on
    cdef const double* diagonal
    cdef double* spare

    cdef void solve(self, double* vector) noexcept nogil
    cdef bint walk_in_orthant(self, double* position, double* target, double* signs,
                              int max_pins) noexcept nogil


cdef bint cholesky(double* square, int side, const double* diagonal,
                   double least_pivot) noexcept nogil
cdef void substitute(double* lower, int side, double* vector) noexcept nogil
