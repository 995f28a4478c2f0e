from .columns cimport Table


cdef struct OuterProduct:
    # The lower triangle of the sum, its columns' shares, and the trace that has been taken out.
    double* total
    double* shares
    double removed


cdef double update(OuterProduct* outer, Table table, const int* rows, int side, double* wanted,
                   double* panel) noexcept nogil
