# The integral of each combined mode of the background over the rest of a draw, and its inverse.

@cython.final
cdef class BackgroundPlan:
    """The time from `start` to `end` on the calendar, cut at *knots* where the age passes into another bin."""

    cdef const Background* background
    cdef Py_ssize_t knots, first_bin
    cdef double[::1] times
    cdef double[:, ::1] integrals  # combined modes × knots: from the first knot to each

    def __init__(self, DrawTables model):
        self.background = &model.p.background
        self.times = np.zeros(self.background.bins + 1)
        self.integrals = np.zeros((self.background.combined, self.background.bins + 1))

    cdef void lay_out(self, double first_event, double start, double end) noexcept nogil:
        cdef const Background* c = self.background
        cdef Moment at = moment_at(c, start), later
        cdef Py_ssize_t m, a, j, bin = bin_after(c, first_event, start)
        cdef double integral
        self.times[0], self.knots, self.first_bin = start, 1, bin
        while start < end:
            self.times[self.knots] = start = min(max(end_of_bin(c, first_event, bin), start), end)
            later = moment_at(c, start)
            for m in range(c.modes):
                integral = mode_between(c, m, at, later)
                for a in range(c.curves):
                    j = m * c.curves + a
                    self.integrals[j, self.knots] = (
                        self.integrals[j, self.knots - 1] + integral * c.age_curves[bin * c.curves + a]
                    )
            at, bin, self.knots = later, bin + 1, self.knots + 1

    cdef inline double total(self, Py_ssize_t j) noexcept nogil:
        return self.integrals[j, self.knots - 1]

    cdef double time_of(self, Py_ssize_t j, double integral) noexcept nogil:
        """The time by which mode j has this integral, which is below its total."""
        cdef const Background* c = self.background
        cdef Py_ssize_t knot = count_at_most(&self.integrals[j, 1], self.knots - 2, 1, integral)
        integral -= self.integrals[j, knot]
        integral /= c.age_curves[(self.first_bin + knot) * c.curves + j % c.curves]
        cdef double time = time_after(c, j // c.curves, moment_at(c, self.times[knot]), integral)
        return min(time, self.times[knot + 1]) if time > self.times[knot] else self.times[knot]
