cdef struct Column:
    const double* values
    # NULL for a dense column.
    const int* rows
    int count


cdef double dot(Column x, const double* vector) noexcept nogil
cdef double coupled_dot(Column x, const double* own, const double* coupling,
                        const double* shared) noexcept nogil
cdef double centred_squares(Column x, double mean, const double* weights,
                            double* total) noexcept nogil
cdef double sparse_squares(Column x, const double* weights) noexcept nogil
