# The background terms over whole windows: each sequence's compensator, and the tables' exposures.
#
# A window is cut at *breakpoints*: its ends, the edges of the age bins, and under a risk set its events. Between two,
# the background of all entities at risk is Σ_m weight[m] · c_m(t). With F_m the integral of c_m,
#
#     ∫ weight[m] · c_m dt = Σ_breakpoints (the weight before it − the weight after it) · F_m(breakpoint)
#
# So each breakpoint adds its jump to a few sums, from which training/sweeping/background.py gets every exposure.
# The modes do not mix on the way, so a narrow vector takes them in several passes, each from its first mode m.

from libc.math cimport floor

cdef double NEGLIGIBLE_TOPIC = 1e-9  # a posterior probability

# Its size is four cache lines, and the vectors come first: one that lay across two lines would be slow to read back.
cdef struct Breakpoint:
    double since_anchor[MODES]  # in warped time
    double integral[MODES]  # ∫ c_m over the stretch that follows
    # The background that the event's entity loses from here to the end of the window, before its topic's factor:
    double lost_by_mode[MODES]
    double lost_by_curve[CURVES]
    double weight  # of that entity's background: Σ_z P(z) · g_z · mix″[x,z]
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


cdef void integrate_stretches(const BackgroundArrays* shared, Breakpoint* points, int64_t count, int m) noexcept nogil:
    """Integrate c_m from each breakpoint to the next, as `CalendarTables` says."""
    cdef BackgroundArrays b = shared[0]
    cdef double_vec turn = load_doubles(b.cycle_before + b.steps * MODES + m)
    cdef double_vec since_anchor, within, before, next_within = ZEROS, next_before = ZEROS
    cdef Breakpoint* point = points + count
    while point > points:
        point -= 1
        since_anchor = (
            point.turns * turn - load_doubles(b.anchors + point.segment * MODES + m)
            + load_doubles(b.cycle_before + point.step * MODES + m)
            + point.into * load_doubles(b.step_integrals + point.step * MODES + m)
        )
        # The two parts are subtracted apart, so that a short stretch keeps its digits.
        within = load_doubles(b.levels + point.segment * MODES + m) * since_anchor
        before = load_doubles(b.before + point.segment * MODES + m)
        store_doubles(point.since_anchor + m, since_anchor)
        store_doubles(point.integral + m, (next_within - within) + (next_before - before))
        next_within, next_before = within, before
    store_doubles(points[count - 1].integral + m, ZEROS)


cdef inline double curve_share(const float* row, int a, int curves) noexcept nogil:
    return row[CURVE_MIX + a] if curves > 1 else 1


cdef inline void integrate_curves(
    const Walk* walk, int64_t first, Breakpoint* points, int64_t count, double* integrals, int curves, int m
) noexcept nogil:
    """Set `integrals[a,m]` to the window's ∫ c_m · curve_a, and find what each entity that leaves the risk set loses.

    `first` is the sequence's first event.
    """
    cdef const double* age_curves = walk.terms.background.age_curves
    cdef Breakpoint* point = points + count
    cdef const float* row
    cdef double_vec tails[CURVES]  # the integrals from this breakpoint on
    cdef double_vec part, lost
    cdef int a
    for a in range(curves):
        tails[a] = ZEROS
    while point > points:
        point -= 1
        for a in range(curves):
            tails[a] = tails[a] + age_curves[point.bin * curves + a] * load_doubles(point.integral + m)
        if point.event < 0:
            continue
        row, lost = row_of(walk, first + point.event), ZEROS
        for a in range(curves):
            part = curve_share(row, a, curves) * load_as_doubles(row + m) * tails[a]
            lost, point.lost_by_curve[a] = lost + part, sum_of_doubles(part) + (point.lost_by_curve[a] if m else 0)
        store_doubles(point.lost_by_mode + m, lost)
    for a in range(curves):
        store_doubles(integrals + a * MODES + m, tails[a])


cdef inline double lost_background(const Breakpoint* point, int curves) noexcept nogil:
    cdef double lost = 0
    cdef int a
    for a in range(curves):
        lost += point.lost_by_curve[a]
    return lost


cdef inline void find_compensators(
    const Walk* walk, int64_t first, const Breakpoint* points, int64_t count, const double* integrals, double triggered,
    double* compensators, int curves,
) noexcept nogil:
    """Λ_z = triggered + Σ_a Σ_m totals[a,m,z] · integrals[a,m] − (the background that the risk set takes)."""
    cdef const BackgroundArrays* b = &walk.terms.background
    cdef int64_t leaving = count if walk.terms.has_risk_set else 0, p
    cdef double_vec total = ZEROS, part
    cdef const float* row
    cdef int a, m, z
    if b.topics == 1:
        for m from 0 <= m < curves * MODES by DOUBLE_LANES:
            total = total + load_doubles(b.totals + m) * load_doubles(integrals + m)
        for p in range(leaving):
            triggered -= lost_background(points + p, curves) if points[p].event >= 0 else 0
        compensators[0] = max(triggered + sum_of_doubles(total), 0.0)
        return
    for z from 0 <= z < TOPICS by DOUBLE_LANES:
        total = ZEROS + triggered
        for a in range(curves):
            part = ZEROS
            for m in range(MODES):
                part = part + integrals[a * MODES + m] * load_doubles(b.totals_by_mode + (a * MODES + m) * TOPICS + z)
            total = total + part
        for p in range(leaving):
            if points[p].event >= 0:
                row = row_of(walk, first + points[p].event)
                total = total - lost_background(points + p, curves) * load_as_doubles(row + TOPIC_MIX + z)
        store_doubles(compensators + z, positive_part(total))


cdef inline void count_lost_events(
    const Walk* walk, int64_t event, Breakpoint* point, const double* weights, int curves
) noexcept nogil:
    """The background that an entity loses counts as its events, which nobody saw. Sets `point.weight`."""
    cdef const float* row = row_of(walk, event)
    cdef float* counts = walk.terms.entity_sums + <int64_t>walk.slot[event] * walk.terms.entity_stride
    cdef double_vec by_topic, total = ZEROS
    cdef int a, m, z
    point.weight = weights[0]
    if walk.terms.background.topics > 1:
        for z from 0 <= z < TOPICS by DOUBLE_LANES:
            by_topic = load_doubles(weights + z) * load_as_doubles(row + TOPIC_MIX + z)
            add_as_floats(counts + TOPIC_MIX + z, lost_background(point, curves) * by_topic)
            total = total + by_topic
        point.weight = sum_of_doubles(total)
    for m from 0 <= m < MODES by DOUBLE_LANES:
        add_as_floats(counts + m, point.weight * load_doubles(point.lost_by_mode + m))
    for a in range(curves if curves > 1 else 0):
        counts[CURVE_MIX + a] += point.weight * point.lost_by_curve[a]


cdef inline void add_window_exposures(
    const Walk* walk, int64_t first, double* sums, const Breakpoint* points, int64_t count, const double* integrals,
    const double* weights, int curves, int m,
) noexcept nogil:
    """Add a window's exposures to `sums`. `weights[z]` is P(z) times the expected frailty under that topic."""
    cdef const BackgroundArrays* b = &walk.terms.background
    cdef const Breakpoint* point
    cdef const float* row
    cdef double* by_topic = sums + MODE_EXPOSURE + m
    cdef double* by_bin = sums + b.bin_exposure + m
    cdef double* by_segment = sums + b.segment_jumps + m
    cdef double* by_step = sums + b.step_jumps + m
    cdef double_vec at_risk[CURVES]
    cdef double_vec before = ZEROS, after, jump, integral, window = ZEROS, turns = ZEROS
    cdef double_vec jumps = ZEROS, anchored = ZEROS  # the sums of one segment
    cdef int a, z
    cdef int64_t p
    for a in range(curves):
        at_risk[a] = ZEROS
    for z in range(b.topics):
        for a in range(curves if weights[z] > NEGLIGIBLE_TOPIC * weights[TOPICS] else 0):
            at_risk[a] = at_risk[a] + weights[z] * load_doubles(b.totals + (z * curves + a) * MODES + m)
            add_doubles(by_topic + (z * curves + a) * MODES, weights[z] * load_doubles(integrals + a * MODES + m))
    for p in range(count):
        point = points + p
        after, integral = ZEROS, load_doubles(point.integral + m)
        if point.event >= 0:
            row = row_of(walk, first + point.event)
            for a in range(curves):
                at_risk[a] = at_risk[a] - point.weight * curve_share(row, a, curves) * load_as_doubles(row + m)
        for a in range(curves if p + 1 < count else 0):
            after = after + b.age_curves[point.bin * curves + a] * at_risk[a]
            add_doubles(by_bin + (point.bin * curves + a) * MODES, at_risk[a] * integral)
        jump, before, window = before - after, after, window + integral
        jumps, anchored = jumps + jump, anchored + jump * load_doubles(point.since_anchor + m)
        if p + 1 == count or point[1].segment != point.segment:
            add_doubles(by_segment + 2 * point.segment * MODES, jumps)
            add_doubles(by_segment + (2 * point.segment + 1) * MODES, anchored)
            jumps = anchored = ZEROS
        jump = jump * load_doubles(b.levels + point.segment * MODES + m)
        add_doubles(by_step + 2 * point.step * MODES, jump)
        add_doubles(by_step + (2 * point.step + 1) * MODES, point.into * jump)
        turns = turns + point.turns * jump
    add_doubles(sums + TURNS + m, turns)
    add_doubles(sums + WINDOW_INTEGRALS + m, window)


cdef inline double sum_over_window(
    const Walk* walk, Workspace* workspace, int64_t h, double triggered, int curves
) noexcept nogil:
    """`finish_window`, for this number of curves."""
    cdef const TermArrays* t = &walk.terms
    cdef Breakpoint* points = <Breakpoint*>workspace.breakpoints
    cdef double* sums = workspace.background_sums
    cdef double shape = t.frailty_shape, compensator
    cdef double compensators[TOPICS]
    cdef double weights[TOPICS + 1]  # the last is their sum
    cdef double integrals[CURVES * MODES]
    cdef int64_t count = lay_breakpoints(t, points, h), first = t.first_event[h], p
    cdef int m
    for m from 0 <= m < MODES by DOUBLE_LANES:
        integrate_stretches(&t.background, points, count, m)
        integrate_curves(walk, first, points, count, integrals, curves, m)
    find_compensators(walk, first, points, count, integrals, triggered, compensators, curves)
    if t.background.topics > 1:
        compensator = weigh_topics(walk, sums, h, compensators, weights)
    else:
        compensator = compensators[0]
        weights[0] = weights[TOPICS] = (shape + t.counts[h]) / (shape + compensator) if shape > 0 else 1
        sums[TOPIC_SEQUENCES] += 1
    for p in range(count if t.has_risk_set else 0):
        if points[p].event >= 0:
            count_lost_events(walk, first + points[p].event, points + p, weights, curves)
    for m from 0 <= m < MODES by DOUBLE_LANES:
        add_window_exposures(walk, first, sums, points, count, integrals, weights, curves, m)
    return compensator


cdef double finish_window(const Walk* walk, Workspace* workspace, int64_t h, double triggered) noexcept nogil:
    """Do all of a sequence's work for the background terms. `triggered` is the rest of its Λ.

    Returns Λ. With topics, that is the Λ which gives the frailty its mean over them.
    """
    # With a constant number of curves, the sums for each stay in registers.
    if walk.terms.background.curves == 1:
        return sum_over_window(walk, workspace, h, triggered, 1)
    return sum_over_window(walk, workspace, h, triggered, CURVES)
