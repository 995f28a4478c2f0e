cdef struct Column:
    const double* values
    # NULL for a dense column.
    const int* rows
    int count


cdef struct Table:
    # Column-major if ``rows`` is NULL, and otherwise compressed by columns.
    const double* values
    const int* rows
    const Py_ssize_t* starts
    int height
    int width


cdef void combine(Table table, const int* on, int count, const double* steps,
                  double* out) noexcept nogil
cdef void transposed_dot(Table table, const double* vector, double* out) noexcept nogil
cdef double dot(Column x, const double* vector) noexcept nogil
cdef double coupled_dot(Column x, const double* own, const double* coupling,
                        const double* shared) noexcept nogil
cdef double centred_squares(Column x, double mean, const double* weights,
                            double* total) noexcept nogil


# These are inlined, and so compiled with their caller's flags.
cdef inline Column column(const Table* table, int j) noexcept nogil:
    if table.rows == NULL:
        return Column(table.values + <size_t> j * table.height, NULL, table.height)
    cdef Py_ssize_t first = table.starts[j]
    return Column(table.values + first, table.rows + first, <int> (table.starts[j + 1] - first))


cdef inline void add(Column x, double step, double* vector) noexcept nogil:
    cdef Py_ssize_t i
    if x.rows == NULL:
        for i in range(x.count):
            vector[i] += step * x.values[i]
    else:
        for i in range(x.count):
            vector[x.rows[i]] += step * x.values[i]


cdef inline void weighted_add(Column x, double step, const double* weights,
                              double* vector) noexcept nogil:
    cdef Py_ssize_t i
    if x.rows == NULL:
        for i in range(x.count):
            vector[i] += step * x.values[i] * weights[i]
    else:
        for i in range(x.count):
            vector[x.rows[i]] += step * x.values[i] * weights[x.rows[i]]


cdef inline void coupled_add(Column x, double step, const double* weights,
                             const double* coupling, double* own, double* shared) noexcept nogil:
    cdef Py_ssize_t i
    cdef double change
    if x.rows != NULL:
        weighted_add(x, step, weights, own)
        weighted_add(x, step, coupling, shared)
        return
    for i in range(x.count):
        change = step * x.values[i]
        own[i] += change * weights[i]
        shared[i] += change * coupling[i]
