# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Keep ``Σ shares[j] x xᵀ`` over a dense table's columns x up to date as the shares change."""

from libc.math cimport fabs, sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsyrk

from .columns cimport column
from .quadratic cimport MATRIX_SPEED, PANEL

# A Newton step is as good with a column's share off by this much, relatively.
cdef double SAME_SHARE = 1e-6
# Subtracting loses digits, so a sum is rebuilt once this many times its size has been taken out.
cdef double MAX_REMOVED = 1e3


cdef double update(OuterProduct* outer, Table table, const int* rows, int side, double* wanted,
                   double* panel) noexcept nogil:
    """Bring the sum over ``rows`` to the ``wanted`` shares, and return the cost."""
    cdef int j, n_wanted = 0, n_changed = 0
    cdef size_t i
    cdef double ratio = 0
    cdef double* shares = outer.shares
    # A new ridge weight scales all shares alike.
    for j in range(table.width):
        if shares[j] and wanted[j]:
            ratio = wanted[j] / shares[j]
            break
    for j in range(table.width):
        shares[j] *= ratio
        if fabs(wanted[j] - shares[j]) <= SAME_SHARE * wanted[j]:
            wanted[j] = shares[j]
        n_wanted += wanted[j] != 0
        n_changed += wanted[j] != shares[j]
    if n_changed >= n_wanted:
        memset(shares, 0, table.width * sizeof(double))
        ratio = 0
        n_changed = n_wanted
    if ratio != 1:
        for i in range(<size_t> side * side):
            outer.total[i] *= ratio
    cdef double before = add_columns(outer, table, rows, side, wanted, 1, panel)
    cdef double after = add_columns(outer, table, rows, side, wanted, -1, panel)
    outer.removed = ratio * outer.removed + (before - after)
    if ratio and outer.removed > MAX_REMOVED * after:
        memset(shares, 0, table.width * sizeof(double))
        return update(outer, table, rows, side, wanted, panel)
    return <double> n_changed * side * (<double> side / MATRIX_SPEED + 3)


cdef double add_columns(OuterProduct* outer, Table table, const int* rows, int side,
                        const double* wanted, double sign, double* panel) noexcept nogil:
    """Add, or take out, each column whose share changes in that direction. Return the trace."""
    cdef Py_ssize_t i
    cdef int j, length = 0
    cdef double size, one = 1, trace = 0
    cdef const double* x
    for j in range(table.width):
        size = sign * (wanted[j] - outer.shares[j])
        if size > 0:
            outer.shares[j] = wanted[j]
            x = column(&table, j).values
            size = sqrt(size)
            for i in range(side):
                panel[<size_t> length * side + i] = size * x[rows[i]]
            length += 1
        if length == PANEL or (length and j == table.width - 1):
            dsyrk("L", "N", &side, &length, &sign, panel, &side, &one, outer.total, &side)
            length = 0
    for i in range(side):
        trace += outer.total[i * (side + 1)]
    return trace
