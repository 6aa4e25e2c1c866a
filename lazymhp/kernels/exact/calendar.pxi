# The clock of terms/clock.py: c_m(t), and its integral.

from libc.math cimport floor

cdef struct Clock:
    Py_ssize_t periods, modes, steps
    double origin, step
    const double* edges
    const double* levels
    const double* cycle
    const double* cycle_before
    const double* anchors
    const double* before

cdef struct Moment:
    Py_ssize_t period
    double cycle  # its value
    double since_anchor  # in warped time


cdef Clock clock_of(source) except *:
    cycle_before, anchors, before = source.integrals
    return Clock(
        len(source.levels), source.levels.shape[1], len(source.cycle), source.origin, source.step,
        doubles(source.edges), doubles(source.levels), doubles(source.cycle), doubles(cycle_before),
        doubles(anchors), doubles(before),
    )


cdef Moment moment_at(const Clock* c, double time) noexcept nogil:
    cdef Py_ssize_t period = 0, last = c.periods - 1, middle
    while period < last:
        middle = (period + last) // 2
        if c.edges[middle] < time:
            period = middle + 1
        else:
            last = middle
    cdef double position = (time - c.origin) / c.step, whole = floor(position), turns = floor(whole / c.steps)
    cdef double within = whole - turns * c.steps
    cdef Py_ssize_t step = <Py_ssize_t> within if 0 <= within < c.steps else 0
    cdef double warped = turns * c.cycle_before[c.steps] + c.cycle_before[step] + c.cycle[step] * (position - whole)
    return Moment(period, c.cycle[step], c.step * warped - c.anchors[period])


cdef inline double background_at(const Clock* c, const double* rates, Moment at) noexcept nogil:
    """Σ_m rates[m] · c_m(t)."""
    return dot(rates, c.levels + at.period * c.modes, c.modes) * at.cycle


cdef double background_between(const Clock* c, const double* rates, Moment first, Moment last) noexcept nogil:
    cdef Py_ssize_t m, begin = first.period * c.modes, end = last.period * c.modes
    cdef double found = 0, within
    for m in range(c.modes):
        within = c.levels[end + m] * last.since_anchor - c.levels[begin + m] * first.since_anchor
        found += rates[m] * ((c.before[end + m] - c.before[begin + m]) + within)
    return max(found, 0.0)
