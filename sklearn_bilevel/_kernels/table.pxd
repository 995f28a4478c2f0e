cimport cython

from .columns cimport Column
from .quadratics cimport Quadratic


@cython.final
cdef class TableQuadratic(Quadratic):
    cdef int height, width, n_classes
    cdef bint is_sparse, has_ones, is_centred
    cdef const double[::1] values, centre, scale
    cdef const int[::1] indices, used
    cdef const Py_ssize_t[::1] starts
    cdef const double[:, ::1] bends, coupling
    cdef double[::1] storage, gradients, curvatures, means, sums, roots, variances, spare
    cdef double total_bend
    cdef int[::1] listed
    cdef double[::1] sizes
    # For each class: Σ shares[j] x xᵀ over the raw columns, which is kept between calls, and the
    # trace that has been taken out of it.
    cdef double* outers
    cdef double[::1] shares, wanted, removed, corners

    cdef inline Column column(self, int j) noexcept nogil
    cdef void couple(self, int row) noexcept nogil
    cdef double prepare(self, int j) noexcept nogil
    cdef double spread_slopes(self) noexcept nogil
    cdef void read_slopes(self, const int* on, int count, double total,
                          double* out) noexcept nogil
    cdef void times(self, double* vector, double* out) noexcept nogil
    cdef void start(self, const double* slopes, const double* products) noexcept nogil
    cdef void start_squares(self, const double* targets, const double* responses, const int* pool,
                            int count, double* products) noexcept nogil
    cdef void shift_intercepts(self, const double* before, double* w) noexcept nogil
    cdef void combine(self, const int* on, int count, const double* vector, const double* means,
                      double* out) noexcept nogil
    cdef void respond(self, const int* pool, int count, const double* w, double* out) noexcept nogil
    cdef double update_outer(self, int c, double* panel) noexcept nogil
    cdef void add_outer(self, int c, double sign, double* panel) noexcept nogil
    cdef void weigh_one(self, double* panel, double* out) noexcept nogil
    cdef void weigh_classes(self, double* panel, double* out) noexcept nogil
    cdef inline double chance(self, int c, int row) noexcept nogil
    cdef void fill_by_moves(self, const int* on, int count, double* out) noexcept nogil
    cdef void put_square(self, const int* on, int count, bint coupled, double* panel, int stride,
                         double* out) noexcept nogil
