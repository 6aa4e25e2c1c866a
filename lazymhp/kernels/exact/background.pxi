# The step functions of terms/roles/background.py: c_m(t), its integral, and the inverse of that.

from libc.math cimport floor

cdef struct Background:
    bint varies  # otherwise there is no background term, and c = 1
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


cdef Background background_of(source) except *:
    cycle_before, anchors, before = source.integrals
    return Background(
        bool(source.name), len(source.levels), source.levels.shape[1], len(source.cycle), source.origin, source.step,
        doubles(source.edges), doubles(source.levels), doubles(source.cycle), doubles(cycle_before),
        doubles(anchors), doubles(before),
    )


cdef Moment moment_at(const Background* c, double time) noexcept nogil:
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


cdef inline double background_at(const Background* c, const double* rates, Moment at) noexcept nogil:
    """Σ_m rates[m] · c_m(t)."""
    return dot(rates, c.levels + at.period * c.modes, c.modes) * at.cycle


cdef double background_between(const Background* c, const double* rates, Moment first, Moment last) noexcept nogil:
    """∫ Σ_m rates[m] · c_m(t) dt from the first moment to the last."""
    cdef Py_ssize_t m, begin = first.period * c.modes, end = last.period * c.modes
    cdef double found = 0, within
    for m in range(c.modes):
        within = c.levels[end + m] * last.since_anchor - c.levels[begin + m] * first.since_anchor
        found += rates[m] * ((c.before[end + m] - c.before[begin + m]) + within)
    return max(found, 0.0)


cdef inline Py_ssize_t count_at_most(
    const double* ascending, Py_ssize_t count, Py_ssize_t stride, double value
) noexcept nogil:
    """How many of `count` values, which lie `stride` apart, are at most `value`."""
    cdef Py_ssize_t first = 0, middle
    while first < count:
        middle = (first + count) // 2
        if ascending[middle * stride] <= value:
            first = middle + 1
        else:
            count = middle
    return first


cdef double time_at(const Background* c, Py_ssize_t period, double since_anchor) noexcept nogil:
    """The inverse of `moment_at`: the time at which so much warped time has passed since the period's anchor."""
    cdef double warped = (c.anchors[period] + since_anchor) / c.step, turns = floor(warped / c.cycle_before[c.steps])
    warped -= turns * c.cycle_before[c.steps]
    cdef Py_ssize_t step = count_at_most(c.cycle_before + 1, c.steps - 1, 1, warped)
    warped = (warped - c.cycle_before[step]) / c.cycle[step] if c.cycle[step] > 0 else 0
    return c.origin + c.step * (turns * c.steps + step + warped)


cdef inline double mode_integral(const Background* c, Py_ssize_t m, Moment at) noexcept nogil:
    """∫ c_m from the first anchor to this moment."""
    return c.before[at.period * c.modes + m] + c.levels[at.period * c.modes + m] * at.since_anchor


cdef double time_of_integral(const Background* c, Py_ssize_t m, double integral) noexcept nogil:
    """The inverse of `mode_integral`."""
    cdef Py_ssize_t period = count_at_most(c.before + c.modes + m, c.periods - 1, c.modes, integral)
    return time_at(c, period, (integral - c.before[period * c.modes + m]) / c.levels[period * c.modes + m])
