cdef enum:
    # Rows or columns per matrix product: enough for BLAS to reach full speed.
    PANEL = 256
    # A product of matrices does this many flops in the time of one of vectors.
    MATRIX_SPEED = 5


cdef class Quadratic:
    # The number of coefficients, a bound on the Hessian's rank, and the length of a state.
    cdef int size, rank, state_size
    # Whether the methods on rows exist, which the Woodbury identity and the dual need.
    cdef bint has_rows
    cdef double* state
    # At the start of a descent, or all along if it is the state itself.
    cdef const double* gradient

    cdef void start(self, const double* w) noexcept nogil
    cdef void finish(self, double* w) noexcept nogil
    cdef bint is_intercept(self, int j) noexcept nogil
    cdef double curvature(self, int j) noexcept nogil
    cdef double slope(self, const double* state, int j) noexcept nogil
    cdef double first_slope(self, int j) noexcept nogil
    cdef void slopes(self, const int* on, int count, double* out) noexcept nogil
    cdef void move(self, double* state, int j, double step) noexcept nogil
    cdef double visit_cost(self, int j) noexcept nogil
    cdef double square_cost(self, int count, double sweep_cost) noexcept nogil
    cdef void fill_square(self, const int* on, int count, double* panel,
                          double* out) noexcept nogil
    cdef double fill_rows(self, const int* on, int count, const double* diagonal, double* panel,
                          double* out) noexcept nogil
    cdef void to_rows(self, const int* on, int count, const double* vector,
                      double* out) noexcept nogil
    cdef void from_rows(self, const int* on, int count, const double* image,
                        double* out) noexcept nogil


cdef class ExplicitQuadratic(Quadratic):
    cdef const double[::1] centre, central_gradient
    cdef double[::1] storage
