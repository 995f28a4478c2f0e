# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Descend by coordinates on a working set (Friedman, Hastie and Tibshirani 2010).

The error is the norm of the slopes that break optimality, each over the root of its curvature.
It is compared with the same norm of the penalty's slopes, so a tolerance has no units: it is the
share by which the penalty would have to change to make the answer exact.
"""

cimport cython
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from libc.math cimport INFINITY, fabs, sqrt

cdef enum:
    # The working set may grow by this many entries, or triple: most further ones would leave.
    MIN_ENTRANTS = 10
    # Where features hardly compete, this many may enter for each that is in.
    DENSE_ENTRANTS = 5


cdef double* allocate(size_t count) except NULL:
    """Return scratch space. A small descent is quicker than making an array."""
    cdef double* space = <double*> PyMem_RawMalloc(count * sizeof(double))
    if space == NULL:
        raise MemoryError()
    return space


cdef inline double violation(double slope, double w, double above, double below) noexcept nogil:
    """Return the size of the least subgradient in one coefficient."""
    return fabs(slope + penalty_slope(w, above, below) if w != 0 else shrink(slope, above, below))


cdef double kth_largest(double* values, int count, int k) noexcept nogil:
    """Return the value with k larger ones before it, by Hoare's selection."""
    cdef int a, b, low = 0, high = count - 1
    cdef double pivot
    while low < high:
        pivot = values[k]
        a = low
        b = high
        while a <= b:
            while values[a] > pivot:
                a += 1
            while values[b] < pivot:
                b -= 1
            if a <= b:
                values[a], values[b] = values[b], values[a]
                a += 1
                b -= 1
        low = a if b < k else low
        high = b if k < a else high
    return values[k]


@cython.final
cdef class WorkingSet:
    def __cinit__(self, size_t size):
        self.space = allocate(3 * size)
        self.chosen = <int*> (self.space + 2 * size)
        self.support = self.chosen + size

    def __dealloc__(self):
        PyMem_RawFree(self.space)

    cdef inline void tally(self, int j, double slope, double curvature) noexcept nogil:
        """Add an entry to the norms, given the model's slope and curvature in it."""
        cdef double w = self.w[j], unit = curvature or self.ridge[j]
        cdef double size = violation(slope + self.ridge[j] * w, w, self.above[j], self.below[j])
        self.error += size * size / unit
        if w != 0:
            size = penalty_slope(w, self.above[j], self.below[j]) + self.ridge[j] * w
            self.force += size * size / unit
            self.magnitude += unit * w * w

    cdef void choose(self) noexcept nogil:
        """Make the working set of the support and the entries that most want to join it."""
        cdef int a, j, n_listed = 0, n_inside = 0, n_waiting = 0, last = 0
        cdef double curvature, least = 0
        cdef const double* gradient = self.model.gradient
        cdef const double* above = self.above
        cdef const double* below = self.below
        cdef const double* w = self.w
        cdef int* listed = self.support
        cdef double* priorities = self.space
        cdef double* waiting = self.space + self.model.size
        for j in range(self.model.size):
            listed[n_listed] = j
            n_listed += (-gradient[j] >= above[j]) | (gradient[j] >= below[j]) | (w[j] != 0)
        for a in range(n_listed):
            j = listed[a]
            priorities[a] = violation(gradient[j], 0, above[j], below[j])
            if w[j] != 0 or above[j] == 0 or below[j] == 0:
                priorities[a] = INFINITY
                n_inside += 1
            elif priorities[a] > 0:
                priorities[a] /= above[j] if gradient[j] < 0 else below[j]
                waiting[n_waiting] = priorities[a]
                n_waiting += 1
                last = j
        cdef int limit = max(<int> MIN_ENTRANTS, 2 * n_inside)
        if n_waiting and not self.ridge[last]:
            # Without a ridge, no solution needs more features than the rank.
            limit = max(<int> MIN_ENTRANTS, min(limit, self.model.rank - n_inside))
        elif n_waiting and (n_inside >= self.model.rank
                            or self.ridge[last] > self.model.curvature(last)):
            # Features hardly compete under a ridge that outweighs their curvature, or that has
            # let the support outgrow the rank.
            limit = max(DENSE_ENTRANTS * n_inside, self.model.rank) if n_inside else n_waiting
            n_inside += min(limit, n_waiting)
        self.n_support = n_inside
        self.is_complete = n_waiting <= limit
        if not self.is_complete:
            least = kth_largest(waiting, n_waiting, limit - 1)
        self.n_chosen = self.is_unbounded = self.has_dropped = 0
        self.error = self.force = self.magnitude = 0
        for a in range(n_listed):
            if priorities[a] > 0 and priorities[a] >= least:
                j = listed[a]
                curvature = self.model.curvature(j)
                if curvature + self.ridge[j] > 0:
                    self.chosen[self.n_chosen] = j
                    self.n_chosen += 1
                    self.tally(j, self.model.first_slope(j), curvature)
                else:
                    self.follow_straight(j)

    cdef void follow_straight(self, int j) noexcept nogil:
        """Without curvature, a coefficient is optimal, or goes to zero, or goes on for ever."""
        cdef double slope = self.model.first_slope(j)
        if violation(slope, 0, self.above[j], self.below[j]) > 0:
            self.is_unbounded = True
        elif violation(slope, self.w[j], self.above[j], self.below[j]) > 0:
            self.w[j] = 0
            self.has_dropped = True

    cdef double sweep(self) noexcept nogil:
        """Minimise in each entry of the working set, list the support, and return its cost."""
        cdef int a, j
        cdef double slope, curvature, inverse, new, cost = 0
        self.error = self.force = self.magnitude = 0
        self.n_support = 0
        for a in range(self.n_chosen):
            j = self.chosen[a]
            curvature = self.model.curvature(j)
            # Divide first: the slope has to wait for the last move.
            inverse = -1 / (curvature + self.ridge[j])
            slope = self.model.slope(self.model.state, j)
            self.tally(j, slope, curvature)
            new = shrink(slope - curvature * self.w[j], self.above[j], self.below[j]) * inverse
            if new != self.w[j]:
                self.model.move(self.model.state, j, new - self.w[j])
                self.w[j] = new
            if new != 0:
                self.support[self.n_support] = j
                self.n_support += 1
                cost += self.model.visit_cost(j)
        return cost + self.n_chosen * VISIT_OVERHEAD

    cdef double measure(self) noexcept nogil:
        """Return the error where the coefficients are now; a sweep sees each on its way."""
        cdef int a
        self.error = self.force = self.magnitude = 0
        self.model.slopes(self.chosen, self.n_chosen, self.space)
        for a in range(self.n_chosen):
            self.tally(self.chosen[a], self.space[a], self.model.curvature(self.chosen[a]))
        return sqrt(self.error)
