from .quadratics cimport Quadratic


cdef struct Column:
    const double* values
    # NULL for a dense column.
    const int* rows
    int count


cdef class TableQuadratic(Quadratic):
    cdef int height, width, n_classes
    cdef bint is_sparse, has_ones, is_centred
    cdef const double[::1] values, centre, scale
    cdef const int[::1] indices, used
    cdef const Py_ssize_t[::1] starts
    cdef const double[:, ::1] bends, coupling
    cdef double[::1] storage, gradients, curvatures, means, sums, roots, spare
    cdef double total_bend
    # Σ shares[j] x xᵀ over the raw columns, kept between calls, and the trace taken out of it.
    cdef double* outer
    cdef double[::1] shares, wanted
    cdef double removed

    cdef Column column(self, int j) noexcept nogil
    cdef void start(self, const double* slopes, const double* products) noexcept nogil
    cdef void shift_intercepts(self, const double* before, double* w) noexcept nogil
    cdef void respond(self, const double* w, double* out) noexcept nogil
    cdef double update_outer(self, double* panel) noexcept nogil
    cdef void add_outer(self, double sign, double* panel) noexcept nogil
    cdef void fill_by_moves(self, const int* on, int count, double* out) noexcept nogil
    cdef void add_square(self, const int* on, int count, bint coupled, double* panel, int stride,
                         double* out) noexcept nogil
