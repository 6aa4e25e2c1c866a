# The background terms over whole windows: each sequence's compensator, and the tables' exposures.
#
# A window is cut at *breakpoints*: its ends, the edges of the age bins, and under a risk set its events. Between two,
# the background of all entities at risk is Σ_m weight[m] · c_m(t). With F_m the integral of c_m,
#
#     ∫ weight[m] · c_m dt = Σ_breakpoints (the weight before it − the weight after it) · F_m(breakpoint)
#
# So each breakpoint adds its jump to a few sums, from which training/sweeping/background.py gets every exposure.

from libc.math cimport floor

cdef double NEGLIGIBLE_TOPIC = 1e-9  # a posterior probability

# Its size is four cache lines, and the vectors come first: one that lay across two lines would be slow to read back.
cdef struct Breakpoint:
    by_mode since_anchor  # in warped time
    by_mode integral  # ∫ c_m over the stretch that follows
    # The background that the event's entity loses from here to the end of the window, before its topic's factor:
    by_mode lost_by_mode
    double lost_by_curve[CURVES]
    double lost
    double turns, into  # of the cycle, as in `Moments` of terms/calendar.py
    int segment, step
    int bin  # of the stretch that follows
    int event  # at which an entity leaves the risk set here, counted from the sequence's first, or -1

BREAKPOINT_SIZE = sizeof(Breakpoint) // sizeof(double)


cdef inline void place_breakpoint(
    const BackgroundArrays* b, Breakpoint* point, double time, int* segment, double* turns
) noexcept nogil:
    """Find a time on the calendar. It lies in `segment` or a later one, and often in the turn `turns`. Both move on."""
    while segment[0] < b.segments - 1 and b.edges[segment[0]] < time:
        segment[0] += 1
    cdef double position = (time - b.origins[segment[0]]) * b.steps_a_time, whole = floor(position)
    cdef double step = whole - turns[0] * b.steps
    if not 0 <= step < b.steps:
        turns[0] = floor((whole + 0.5) * b.turns_a_step)
        step = min(max(whole - turns[0] * b.steps, 0.0), b.steps - 1.0)
    point.segment, point.turns, point.step, point.into = segment[0], turns[0], <int>step, position - whole


cdef int64_t lay_breakpoints(const TermArrays* t, Breakpoint* points, int64_t h) noexcept nogil:
    """Cut the window of sequence h. Returns the number of its breakpoints."""
    cdef BackgroundArrays fixed = t.background  # a copy, which the compiler knows that no store can change
    cdef const BackgroundArrays* b = &fixed
    cdef int64_t first_event = t.first_event[h]
    cdef int bin = 0, event = 0, leaving = t.first_event[h + 1] - first_event if t.has_risk_set else 0
    cdef int segment = b.start_segment[h]
    cdef double now = b.start[h], end = b.end[h], first = b.first_time[h], turns = 0, edge
    cdef Breakpoint* point = points
    while bin < b.bins - 1 and first + b.age_edges[bin] <= now:
        bin += 1
    place_breakpoint(b, point, now, &segment, &turns)
    point.event, point.bin = -1, bin
    if first_event < t.first_event[h + 1]:  # no other breakpoint comes before the first event
        segment = max(segment, b.segment[first_event])
    while True:
        edge = min(first + b.age_edges[bin], end) if bin < b.bins - 1 else end
        while event < leaving and b.time[first_event + event] <= edge:
            point += 1
            place_breakpoint(b, point, b.time[first_event + event], &segment, &turns)
            point.event, point.bin, event = event, bin, event + 1
        point, bin = point + 1, min(bin + 1, b.bins - 1)
        if edge == end:
            segment = b.end_segment[h]
        place_breakpoint(b, point, edge, &segment, &turns)
        point.event, point.bin = -1, bin
        if edge == end:
            return point - points + 1


cdef void integrate_stretches(const BackgroundArrays* shared, Breakpoint* points, int64_t count) noexcept nogil:
    """Integrate c_m from each breakpoint to the next, as `CalendarTables` says."""
    cdef BackgroundArrays b = shared[0]
    cdef by_mode turn = load_modes(b.cycle_before + b.steps * MODES)
    cdef by_mode within, before, next_within = NO_MODES, next_before = NO_MODES
    cdef Breakpoint* point = points + count
    while point > points:
        point -= 1
        point.since_anchor = (
            point.turns * turn - load_modes(b.anchors + point.segment * MODES)
            + load_modes(b.cycle_before + point.step * MODES)
            + point.into * load_modes(b.step_integrals + point.step * MODES)
        )
        # The two parts are subtracted apart, so that a short stretch keeps its digits.
        within = load_modes(b.levels + point.segment * MODES) * point.since_anchor
        before = load_modes(b.before + point.segment * MODES)
        point.integral = (next_within - within) + (next_before - before)
        next_within, next_before = within, before
    points[count - 1].integral = NO_MODES


cdef inline double curve_share(const BackgroundArrays* b, const float* row, int a) noexcept nogil:
    return row[CURVE_MIX + a] if b.curves > 1 else 1


cdef inline void integrate_window(
    const Walk* walk, int64_t first, Breakpoint* points, int64_t count, by_mode* tails, double* compensators, int curves
) noexcept nogil:
    """Add the background's part of Λ to each topic's `compensators`. `tails[a]` gets the window's ∫ c_m · curve_a.

    `first` is the sequence's first event.
    """
    cdef const BackgroundArrays* b = &walk.terms.background
    cdef Breakpoint* point = points + count
    cdef const float* row
    cdef by_mode part, whole = NO_MODES
    cdef double tail[MODES]
    cdef int a, j
    for a in range(curves):
        tails[a] = NO_MODES
    while point > points:
        point -= 1
        for a in range(curves):
            tails[a] = tails[a] + b.age_curves[point.bin * curves + a] * point.integral
        if point.event < 0:
            continue
        row, point.lost_by_mode, point.lost = row_of(walk, first + point.event), NO_MODES, 0
        for a in range(curves):
            part = curve_share(b, row, a) * widen_modes(row) * tails[a]
            point.lost_by_mode, point.lost_by_curve[a] = point.lost_by_mode + part, sum_of_modes(part)
            point.lost += point.lost_by_curve[a]
        if b.topics == 1:
            compensators[0] -= point.lost
        for j in range(TOPICS // MODES if b.topics > 1 else 0):
            add_modes(compensators + j * MODES, -point.lost * widen_modes(row + TOPIC_MIX + j * MODES))
    # Λ_z += Σ_a Σ_m totals[z,a,m] · tails[a,m]
    if b.topics == 1:
        for a in range(curves):
            whole = whole + load_modes(b.totals + a * MODES) * tails[a]
        compensators[0] = max(compensators[0] + sum_of_modes(whole), 0.0)
        return
    for a in range(curves):
        store_modes(tail, tails[a])
        add_to_topics(compensators, b.totals_by_mode + a * MODES * TOPICS, tail)
    for j in range(TOPICS // MODES):
        store_modes(compensators + j * MODES, modes_at_least_zero(load_modes(compensators + j * MODES)))


cdef inline void add_to_topics(double* by_topic, const double* table, const double* weights) noexcept nogil:
    """by_topic[z] += Σ_m weights[m] · table[m,z]."""
    cdef by_mode total
    cdef int j, m
    for j in range(TOPICS // MODES):
        total = NO_MODES
        for m in range(MODES):
            total = total + weights[m] * load_modes(table + m * TOPICS + j * MODES)
        add_modes(by_topic + j * MODES, total)


cdef inline void add_window_exposures(
    const Walk* walk, int64_t first, double* sums, const Breakpoint* points, int64_t count, const by_mode* tails,
    const double* weights, int curves,
) noexcept nogil:
    """Add a window's exposures to `sums`. `weights[z]` is P(z) times the expected frailty under that topic."""
    cdef const BackgroundArrays* b = &walk.terms.background
    cdef const Breakpoint* point
    cdef double* by_bin = sums + b.bin_exposure
    cdef double* by_segment = sums + b.segment_jumps
    cdef double* by_step = sums + b.step_jumps
    cdef by_mode at_risk[CURVES]
    cdef by_mode before = NO_MODES, after, jump, window = NO_MODES, turns = NO_MODES
    cdef by_mode jumps = NO_MODES, anchored = NO_MODES  # the sums of one segment
    cdef int a, z
    cdef int64_t p
    for a in range(curves):
        at_risk[a] = NO_MODES
    for z in range(b.topics):
        for a in range(curves if weights[z] > NEGLIGIBLE_TOPIC * weights[TOPICS] else 0):
            at_risk[a] = at_risk[a] + weights[z] * load_modes(b.totals + (z * curves + a) * MODES)
            add_modes(sums + MODE_EXPOSURE + (z * curves + a) * MODES, weights[z] * tails[a])
    for p in range(count):
        point, after = points + p, NO_MODES
        if point.event >= 0:
            leave_background(walk, first + point.event, point, weights, at_risk, curves)
        for a in range(curves if p + 1 < count else 0):
            after = after + b.age_curves[point.bin * curves + a] * at_risk[a]
            add_modes(by_bin + (point.bin * curves + a) * MODES, at_risk[a] * point.integral)
        jump, before, window = before - after, after, window + point.integral
        jumps, anchored = jumps + jump, anchored + jump * point.since_anchor
        if p + 1 == count or point[1].segment != point.segment:
            add_modes(by_segment + 2 * point.segment * MODES, jumps)
            add_modes(by_segment + (2 * point.segment + 1) * MODES, anchored)
            jumps = anchored = NO_MODES
        jump = jump * load_modes(b.levels + point.segment * MODES)
        add_modes(by_step + 2 * point.step * MODES, jump)
        add_modes(by_step + (2 * point.step + 1) * MODES, point.into * jump)
        turns = turns + point.turns * jump
    add_modes(sums + TURNS, turns)
    add_modes(sums + WINDOW_INTEGRALS, window)


cdef inline void leave_background(
    const Walk* walk, int64_t event, const Breakpoint* point, const double* weights, by_mode* at_risk, int curves
) noexcept nogil:
    """Take an entity out of `at_risk`. The background that it loses counts as its events, which nobody saw."""
    cdef const BackgroundArrays* b = &walk.terms.background
    cdef const float* row = row_of(walk, event)
    cdef float* counts = walk.terms.entity_sums + <int64_t>walk.slot[event] * walk.terms.entity_stride
    cdef double weight = weights[0]
    cdef by_mode by_topic, both = NO_MODES
    cdef int a, j
    if b.topics > 1:
        for j in range(TOPICS // MODES):
            by_topic = load_modes(weights + j * MODES) * widen_modes(row + TOPIC_MIX + j * MODES)
            add_modes_as_floats(counts + TOPIC_MIX + j * MODES, point.lost * by_topic)
            both = both + by_topic
        weight = sum_of_modes(both)
    add_modes_as_floats(counts, weight * point.lost_by_mode)
    for a in range(curves):
        at_risk[a] = at_risk[a] - weight * curve_share(b, row, a) * widen_modes(row)
        if curves > 1:
            counts[CURVE_MIX + a] += weight * point.lost_by_curve[a]


cdef inline double sum_over_window(
    const Walk* walk, Workspace* workspace, int64_t h, double triggered, int curves
) noexcept nogil:
    cdef const TermArrays* t = &walk.terms
    cdef Breakpoint* points = <Breakpoint*>workspace.breakpoints
    cdef double* sums = workspace.background_sums
    cdef double shape = t.frailty_shape, compensator
    cdef double compensators[TOPICS]
    cdef double weights[TOPICS + 1]  # the last is their sum
    cdef by_mode tails[CURVES]
    cdef int64_t count = lay_breakpoints(t, points, h), first = t.first_event[h]
    cdef int j
    for j in range(TOPICS // MODES):
        store_modes(compensators + j * MODES, NO_MODES + triggered)
    integrate_stretches(&t.background, points, count)
    integrate_window(walk, first, points, count, tails, compensators, curves)
    if t.background.topics > 1:
        compensator = weigh_topics(walk, sums, h, compensators, weights)
    else:
        compensator = compensators[0]
        weights[0] = weights[TOPICS] = (shape + t.counts[h]) / (shape + compensator) if shape > 0 else 1
        sums[TOPIC_SEQUENCES] += 1
    add_window_exposures(walk, first, sums, points, count, tails, weights, curves)
    return compensator


cdef double finish_window(const Walk* walk, Workspace* workspace, int64_t h, double triggered) noexcept nogil:
    """Do all of a sequence's work for the background terms. `triggered` is the rest of its Λ.

    Returns Λ. With topics, that is the Λ which gives the frailty its mean over them.
    """
    # With a constant number of curves, the sums for each stay in registers.
    if walk.terms.background.curves == 1:
        return sum_over_window(walk, workspace, h, triggered, 1)
    return sum_over_window(walk, workspace, h, triggered, CURVES)
