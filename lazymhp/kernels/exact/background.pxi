# The product of the background terms: `BackgroundProduct` in terms/backgrounds.py. Its values and integrals come
# by combined mode j = m · curves + a, as c_m(t) · curve_a(age).

from libc.math cimport INFINITY, floor

cdef struct Background:
    bint varies  # otherwise there is no background term, and the one mode is 1
    Py_ssize_t modes, curves, topics
    Py_ssize_t combined  # modes · curves
    # `CalendarTables`:
    Py_ssize_t segments, steps
    const double* edges
    const double* origins
    double step
    const double* levels
    const double* cycle
    const double* cycle_before
    const double* anchors
    const double* before
    # `AgeTables`:
    Py_ssize_t bins
    const double* age_edges
    const double* age_curves
    const double* topic_priors

# Where a time falls on the calendar.
cdef struct Moment:
    Py_ssize_t segment, step
    double turns  # whole cycles since the origin
    double into  # the time since the step began


cdef Background background_of(source) except *:
    (modes, curves, topics), c, age = source.sizes, source.calendar, source.age
    return Background(
        bool(source), modes, curves, topics, modes * curves, len(c.levels), len(c.cycle), doubles(c.edges),
        doubles(c.origins), c.step, doubles(c.levels), doubles(c.cycle), doubles(c.cycle_before), doubles(c.anchors),
        doubles(c.before), len(age.curves), doubles(age.edges), doubles(age.curves), doubles(source.topics.priors),
    )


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


cdef inline Py_ssize_t count_below(const double* ascending, Py_ssize_t count, double value) noexcept nogil:
    """How many of `count` distinct values are below `value`."""
    count = count_at_most(ascending, count, 1, value)
    return count - (count > 0 and ascending[count - 1] == value)


cdef Moment moment_at(const Background* c, double time) noexcept nogil:
    cdef Py_ssize_t segment = count_below(c.edges, c.segments - 1, time)
    cdef double position = (time - c.origins[segment]) / c.step, whole = floor(position)
    cdef double turns = floor(whole / c.steps), step = whole - turns * c.steps
    return Moment(segment, <Py_ssize_t> step if 0 <= step < c.steps else 0, turns, c.step * (position - whole))


cdef inline double since_anchor(const Background* c, Py_ssize_t m, Moment at) noexcept nogil:
    """∫ c_m from the anchor of the moment's segment."""
    cdef double warped = at.turns * c.cycle_before[c.steps * c.modes + m] - c.anchors[at.segment * c.modes + m]
    warped += c.cycle_before[at.step * c.modes + m] + c.cycle[at.step * c.modes + m] * at.into
    return c.levels[at.segment * c.modes + m] * warped


cdef inline double mode_between(const Background* c, Py_ssize_t m, Moment first, Moment last) noexcept nogil:
    """∫ c_m from the first moment to the last."""
    cdef double whole = c.before[last.segment * c.modes + m] - c.before[first.segment * c.modes + m]
    return max(whole + (since_anchor(c, m, last) - since_anchor(c, m, first)), 0.0)


cdef void mode_values(const Background* c, Moment at, double age, double* values) noexcept nogil:
    """Fill `values` with each combined mode at this moment and age. Before the first event, the age is −∞."""
    cdef const double* curves = c.age_curves + count_below(c.age_edges, c.bins - 1, age) * c.curves
    cdef Py_ssize_t m, a
    for a in range(c.curves):
        for m in range(c.modes):
            values[m * c.curves + a] = c.levels[at.segment * c.modes + m] * c.cycle[at.step * c.modes + m] * curves[a]


cdef inline Py_ssize_t bin_after(const Background* c, double first_event, double time) noexcept nogil:
    """The age bin just after `time`, in a sequence that began at `first_event`."""
    return count_at_most(c.age_edges, c.bins - 1, 1, time - first_event)


cdef inline double end_of_bin(const Background* c, double first_event, Py_ssize_t bin) noexcept nogil:
    return first_event + c.age_edges[bin] if bin < c.bins - 1 else INFINITY


cdef Moment mode_integrals(
    const Background* c, double first_event, double start, Moment at, double end, double* integrals
) noexcept nogil:
    """Fill `integrals` with that of each combined mode from `start`, whose moment is `at`, to `end`.

    `first_event` is the time of the sequence's, or infinite if there is none. Returns the moment of `end`.
    """
    cdef Py_ssize_t m, a, bin = bin_after(c, first_event, start)
    cdef Moment later
    for m in range(c.combined):
        integrals[m] = 0
    while start < end:
        start = min(max(end_of_bin(c, first_event, bin), start), end)
        later = moment_at(c, start)
        for a in range(c.curves):
            for m in range(c.modes):
                integrals[m * c.curves + a] += mode_between(c, m, at, later) * c.age_curves[bin * c.curves + a]
        at, bin = later, bin + 1
    return at


cdef inline double entity_background(const Background* c, const double* mixes, const double* values) noexcept nogil:
    """Σ_{m,a} μ · mix[m] · mix′[a] · values[m,a], for an entity's row of `BackgroundProduct.entity_factors`."""
    cdef double found = 0
    cdef Py_ssize_t m, a
    if c.curves == 1:
        return dot(mixes, values, c.modes) * mixes[c.modes]
    for m in range(c.modes):
        for a in range(c.curves):
            found += mixes[m] * mixes[c.modes + a] * values[m * c.curves + a]
    return found


cdef double time_after(const Background* c, Py_ssize_t m, Moment at, double integral) noexcept nogil:
    """The time by which ∫ c_m, from the moment `at`, reaches `integral`."""
    integral += c.before[at.segment * c.modes + m] + since_anchor(c, m, at)
    cdef Py_ssize_t segment = count_at_most(c.before + c.modes + m, c.segments - 1, c.modes, integral)
    cdef Py_ssize_t cell = segment * c.modes + m
    cdef double turn = c.cycle_before[c.steps * c.modes + m]
    cdef double warped = c.anchors[cell] + (integral - c.before[cell]) / c.levels[cell], turns = floor(warped / turn)
    warped -= turns * turn
    cdef Py_ssize_t step = count_at_most(c.cycle_before + c.modes + m, c.steps - 1, c.modes, warped)
    cell = step * c.modes + m
    warped = (warped - c.cycle_before[cell]) / c.cycle[cell] if c.cycle[cell] > 0 else 0
    return c.origins[segment] + c.step * (turns * c.steps + step) + warped


def combined_modes(product, first_events, starts, ends):
    """Stretches × combined modes: their integrals from `starts` to `ends`, or without those their values."""
    cdef Background c = background_of(product)
    found = np.empty((len(starts), c.combined))
    cdef double* values = doubles(found)
    cdef const double* first = doubles(first_events)
    cdef const double* start = doubles(starts)
    cdef const double* end = doubles(ends)
    cdef Py_ssize_t i
    for i in range(len(starts)):
        if end == NULL:
            mode_values(&c, moment_at(&c, start[i]), start[i] - first[i], values + i * c.combined)
        elif c.varies:
            mode_integrals(&c, first[i], start[i], moment_at(&c, start[i]), end[i], values + i * c.combined)
        else:
            values[i] = end[i] - start[i]
    return found
