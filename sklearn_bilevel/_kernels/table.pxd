from .columns cimport Table
from .outer cimport OuterProduct
from .quadratic cimport Quadratic


cdef class TableQuadratic(Quadratic):
    cdef Table table
    cdef tuple arrays
    cdef int height, width, n_outputs, n_used
    cdef bint has_ones, is_centred
    cdef double n_stored, total_weight
    cdef const int[::1] used
    cdef const double[::1] centre, scale, weights, row_slopes, first_gradient
    # Per coefficient. A curvature is -1 until ``prepare`` has found it, the mean and the sum.
    cdef double[::1] curvatures, means, sums, origin, wanted
    cdef int[::1] listed
    cdef double[::1] storage, spare, roots
    # Per output: the outer product of the raw columns, and the share of the column of ones.
    cdef OuterProduct* outers
    cdef double[::1] corners

    cdef double prepare(self, int j) noexcept nogil
    cdef void put_square(self, const int* on, int count, const double* roots, double sign,
                         double* panel, int stride, double* out) noexcept nogil
    cdef void fill_dense_square(self, const int* on, int count, double* panel,
                                double* out) noexcept nogil
    cdef bint allocate_outers(self) noexcept nogil
    cdef void weigh_outers(self, double* panel, double* out) noexcept nogil
    cdef void predict(self, const int* on, int count, const double* vector) noexcept nogil
    cdef void spread_slopes(self) noexcept nogil
    cdef void read_slopes(self, const int* on, int count, double* out) noexcept nogil
