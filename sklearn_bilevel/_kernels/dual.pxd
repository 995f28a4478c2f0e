from .quadratics cimport Quadratic


cdef double solve_dual(Quadratic model, const int* chosen, int count, const double* w,
                       const double* holds, const double* ridge, const unsigned char* bounded,
                       double goal, double budget, double* target) noexcept nogil
