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


# These are inlined, and so compiled with their caller's flags.
cdef inline void add(Column x, double step, double* vector) noexcept nogil:
    cdef Py_ssize_t i
    if x.rows == NULL:
        for i in range(x.count):
            vector[i] += step * x.values[i]
    else:
        for i in range(x.count):
            vector[x.rows[i]] += step * x.values[i]


cdef inline void add_four(const double** x, const double* steps, int count,
                          double* vector) noexcept nogil:
    cdef Py_ssize_t i
    cdef double a = steps[0], b = steps[1], c = steps[2], d = steps[3]
    for i in range(count):
        vector[i] += (a * x[0][i] + b * x[1][i]) + (c * x[2][i] + d * x[3][i])


cdef inline void weighted_add(Column x, double step, const double* weights,
                              double* vector) noexcept nogil:
    cdef Py_ssize_t i
    if x.rows == NULL:
        for i in range(x.count):
            vector[i] += step * x.values[i] * weights[i]
    else:
        for i in range(x.count):
            vector[x.rows[i]] += step * x.values[i] * weights[x.rows[i]]


cdef inline void coupled_add(Column x, double step, const double* bends, const double* coupling,
                             double* own, double* shared) noexcept nogil:
    cdef Py_ssize_t i
    cdef double change
    if x.rows != NULL:
        weighted_add(x, step, bends, own)
        weighted_add(x, step, coupling, shared)
        return
    for i in range(x.count):
        change = step * x.values[i]
        own[i] += change * bends[i]
        shared[i] += change * coupling[i]
