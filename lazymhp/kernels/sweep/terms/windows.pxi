# The background terms over whole windows: each sequence's compensator, its topic, and the tables' exposures.
#
# A window is cut at *breakpoints*: its ends, the edges of the age bins, and under a risk set its events. Between two,
# the background of all entities at risk is Σ_m weight[m] · c_m(t). With F_m the integral of c_m,
#
#     ∫ weight[m] · c_m dt = Σ_breakpoints (the weight before it − the weight after it) · F_m(breakpoint)
#
# So each breakpoint adds its jump to a few sums, from which training/sweeping/background.py gets every exposure.

from libc.math cimport exp, floor, log, log1p

cdef double NEGLIGIBLE_TOPIC = 1e-9  # a posterior probability

cdef struct Breakpoint:
    int64_t event  # at which an entity leaves the risk set here, or -1
    int segment, step
    int bin  # of the stretch that follows
    double turns, into  # of the cycle, as in `Moments` of terms/calendar.py
    by_mode since_anchor  # in warped time
    by_mode integral  # ∫ c_m over the stretch that follows
    # The background that the event's entity loses from here to the end of the window, before its topic's factor:
    by_mode lost_by_mode
    double lost_by_curve[CURVES]
    double lost

BREAKPOINT_SIZE = sizeof(Breakpoint) // sizeof(double)


cdef inline void place_breakpoint(
    const BackgroundArrays* b, Breakpoint* point, double time, int segment
) noexcept nogil:
    """Find a time on the calendar. It lies in this segment or a later one."""
    while segment < b.segments - 1 and b.edges[segment] < time:
        segment += 1
    cdef double position = (time - b.origins[segment]) * b.steps_a_time, whole = floor(position)
    point.segment, point.turns, point.into = segment, floor((whole + 0.5) * b.turns_a_step), position - whole
    point.step = <int>min(max(whole - point.turns * b.steps, 0.0), b.steps - 1.0)
    point.since_anchor = (
        point.turns * load_modes(b.cycle_before + b.steps * MODES) - load_modes(b.anchors + segment * MODES)
        + load_modes(b.cycle_before + point.step * MODES)
        + point.into * load_modes(b.step_integrals + point.step * MODES)
    )


cdef inline void close_stretch(const BackgroundArrays* b, Breakpoint* point, double time) noexcept nogil:
    """Place the breakpoint after this one at `time`, and integrate c_m between the two."""
    cdef Breakpoint* following = point + 1
    place_breakpoint(b, following, time, point.segment)
    point.integral = (
        load_modes(b.levels + following.segment * MODES) * following.since_anchor
        - load_modes(b.levels + point.segment * MODES) * point.since_anchor
    ) + (load_modes(b.before + following.segment * MODES) - load_modes(b.before + point.segment * MODES))


cdef int64_t lay_breakpoints(const TermArrays* t, Breakpoint* points, int64_t h) noexcept nogil:
    """Cut the window of sequence h. Returns the number of its breakpoints."""
    cdef const BackgroundArrays* b = &t.background
    cdef int64_t event = t.first_event[h], last = t.first_event[h + 1] if t.has_risk_set else event
    cdef double now = b.start[h], end = b.end[h], first = b.first_time[h], edge
    cdef Breakpoint* point = points
    cdef int bin = 0
    while bin < b.bins - 1 and first + b.age_edges[bin] <= now:
        bin += 1
    place_breakpoint(b, point, now, b.start_segment[h])
    point.event, point.bin = -1, bin
    while True:
        edge = min(first + b.age_edges[bin], end) if bin < b.bins - 1 else end
        while event < last and b.time[event] <= edge:
            close_stretch(b, point, b.time[event])
            point += 1
            point.event, point.bin, event = event, bin, event + 1
        close_stretch(b, point, edge)
        point, bin = point + 1, min(bin + 1, b.bins - 1)
        point.event, point.bin, point.integral = -1, bin, NO_MODES
        if edge == end:
            return point - points + 1


cdef inline const float* row_of(const Walk* walk, int64_t event) noexcept nogil:
    return walk.terms.rows + <int64_t>walk.row[event] * walk.terms.row_stride


cdef inline double curve_share(const BackgroundArrays* b, const float* row, int a) noexcept nogil:
    return row[CURVE_MIX + a] if b.curves > 1 else 1


cdef void integrate_window(
    const Walk* walk, Breakpoint* points, int64_t count, by_mode* tails, double* compensators
) noexcept nogil:
    """Add the background's part of Λ to each topic's `compensators`. `tails[a]` gets the window's ∫ c_m · curve_a."""
    cdef const BackgroundArrays* b = &walk.terms.background
    cdef Breakpoint* point = points + count
    cdef const float* row
    cdef by_mode part, whole
    cdef int a, z, j
    for a in range(b.curves):
        tails[a] = NO_MODES
    while point > points:
        point -= 1
        for a in range(b.curves):
            tails[a] = tails[a] + b.age_curves[point.bin * b.curves + a] * point.integral
        if point.event < 0:
            continue
        row, point.lost_by_mode, point.lost = row_of(walk, point.event), NO_MODES, 0
        for a in range(b.curves):
            part = curve_share(b, row, a) * widen_modes(row) * tails[a]
            point.lost_by_mode, point.lost_by_curve[a] = point.lost_by_mode + part, sum_of_modes(part)
            point.lost += point.lost_by_curve[a]
        if b.topics == 1:
            compensators[0] -= point.lost
        for j in range(TOPICS // MODES if b.topics > 1 else 0):
            add_modes(compensators + j * MODES, -point.lost * widen_modes(row + TOPIC_MIX + j * MODES))
    for z in range(b.topics):
        whole = NO_MODES
        for a in range(b.curves):
            whole = whole + load_modes(b.totals + (z * b.curves + a) * MODES) * tails[a]
        compensators[z] = max(compensators[z] + sum_of_modes(whole), 0.0)


cdef inline double frailty_compensator(double shape, double events, double compensator) noexcept nogil:
    """What a sequence's log-likelihood loses to Λ, up to a constant: (a + n) · log(1 + Λ / a), or Λ itself."""
    return (shape + events) * log1p(compensator / shape) if shape > 0 else compensator


cdef double weigh_topics(const Walk* walk, int64_t h, const double* compensators, double* posterior) noexcept nogil:
    """The E-step of the topic. With λ_iz = mix″[x,z] · background + excitation,

        P(z) ∝ π_z · Π_i λ_iz · exp(−`frailty_compensator` of Λ_z)

    The walks need Σ_z P(z) / λ_iz in place of 1 / λ_i, so each event's outside rate is set to give just that. Returns
    the sequence's log-likelihood less the Σ log λ that the walks will then find.
    """
    cdef const TermArrays* t = &walk.terms
    cdef const BackgroundArrays* b = &t.background
    cdef float* stored = b.posteriors + h * TOPICS
    cdef double best, total = 0, product = 1, logs = 0
    cdef vec rates, inverse
    cdef float mean
    cdef int64_t event
    cdef int z, j
    for z in range(TOPICS):
        posterior[z] = b.log_priors[z] - frailty_compensator(t.frailty_shape, t.counts[h], compensators[z])
    for event in range(t.first_event[h], t.first_event[h + 1]):
        b.excitation[event] = t.outside[event] + t.triggered[event]
        # Each rate is divided by that at a mix of 1, so that float32 keeps the digits in which the topics differ.
        mean = 1 / (b.rate[event] + b.excitation[event])
        for j in range(vectors_in(TOPICS) if walk.holdout_bucket[event] else 0):
            rates = splat(b.rate[event] * mean) * load(row_of(walk, event) + TOPIC_MIX + j * LANES)
            rates = at_least(rates + splat(b.excitation[event] * mean), splat(LEAST_BACKGROUND))
            accumulate(posterior + j * LANES, widen(logarithm(rates)))
    best = posterior[0]
    for z in range(1, TOPICS):
        best = max(best, posterior[z])
    for z in range(TOPICS):
        posterior[z] = exp(posterior[z] - best) if posterior[z] - best > -40 else 0
        total += posterior[z]
    for z in range(TOPICS):
        posterior[z] /= total
        stored[z] = posterior[z]
    for event in range(t.first_event[h], t.first_event[h + 1]):
        inverse = splat(0)
        for j in range(vectors_in(TOPICS)):
            rates = splat(b.rate[event]) * load(row_of(walk, event) + TOPIC_MIX + j * LANES)
            rates = at_least(rates + splat(b.excitation[event]), splat(LEAST_BACKGROUND))
            inverse = inverse + load(stored + j * LANES) / rates
        mean = lane_sum(inverse)
        t.outside[event] = max(1 / mean - t.triggered[event], LEAST_BACKGROUND)
        product *= <double>mean * (b.rate[event] + b.excitation[event]) if walk.holdout_bucket[event] else 1
        if not 1e-200 < product < 1e200:
            product, logs = 1, logs + log(product)
    return best + log(total * product) + logs


cdef void add_window_exposures(
    const Walk* walk, double* sums, const Breakpoint* points, int64_t count, const by_mode* tails, const double* weights
) noexcept nogil:
    """Add a window's exposures to `sums`. `weights[z]` is P(z) times the expected frailty under that topic."""
    cdef const BackgroundArrays* b = &walk.terms.background
    cdef const Breakpoint* point
    cdef by_mode at_risk[CURVES]
    cdef by_mode before = NO_MODES, after, jump, window = NO_MODES
    cdef int a, z
    cdef int64_t p
    for a in range(b.curves):
        at_risk[a] = NO_MODES
    for z in range(b.topics):
        for a in range(b.curves if weights[z] > NEGLIGIBLE_TOPIC * weights[TOPICS] else 0):
            at_risk[a] = at_risk[a] + weights[z] * load_modes(b.totals + (z * b.curves + a) * MODES)
            add_modes(sums + MODE_EXPOSURE + (z * b.curves + a) * MODES, weights[z] * tails[a])
    for p in range(count):
        point, after = points + p, NO_MODES
        if point.event >= 0:
            leave_background(walk, point, weights, at_risk)
        for a in range(b.curves if p + 1 < count else 0):
            after = after + b.age_curves[point.bin * b.curves + a] * at_risk[a]
            add_modes(sums + b.bin_exposure + (point.bin * b.curves + a) * MODES, at_risk[a] * point.integral)
        jump, before, window = before - after, after, window + point.integral
        add_modes(sums + b.segment_jumps + 2 * point.segment * MODES, jump)
        add_modes(sums + b.segment_jumps + (2 * point.segment + 1) * MODES, jump * point.since_anchor)
        jump = jump * load_modes(b.levels + point.segment * MODES)
        add_modes(sums + b.step_jumps + 2 * point.step * MODES, jump)
        add_modes(sums + b.step_jumps + (2 * point.step + 1) * MODES, point.into * jump)
        add_modes(sums + TURNS, point.turns * jump)
    add_modes(sums + WINDOW_INTEGRALS, window)


cdef inline void leave_background(
    const Walk* walk, const Breakpoint* point, const double* weights, by_mode* at_risk
) noexcept nogil:
    """Take an entity out of `at_risk`. The background that it loses counts as its events, which nobody saw."""
    cdef const BackgroundArrays* b = &walk.terms.background
    cdef const float* row = row_of(walk, point.event)
    cdef float* counts = walk.terms.entity_sums + <int64_t>walk.slot[point.event] * walk.terms.entity_stride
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
    for a in range(b.curves):
        at_risk[a] = at_risk[a] - weight * curve_share(b, row, a) * widen_modes(row)
        if b.curves > 1:
            counts[CURVE_MIX + a] += weight * point.lost_by_curve[a]


cdef double finish_window(const Walk* walk, Workspace* workspace, int64_t h, double triggered) noexcept nogil:
    """Do all of a sequence's work for the background terms. `triggered` is the rest of its Λ.

    Returns Λ. With topics, that is the Λ which gives the frailty its mean over them.
    """
    cdef const TermArrays* t = &walk.terms
    cdef Breakpoint* points = <Breakpoint*>workspace.breakpoints
    cdef double* sums = workspace.background_sums
    cdef double shape = t.frailty_shape, events = t.counts[h], compensator = 0, gain = 0
    cdef double compensators[TOPICS]
    cdef double weights[TOPICS + 1]  # the last is their sum
    cdef by_mode tails[CURVES]
    cdef int64_t count = lay_breakpoints(t, points, h)
    cdef int z, topics = t.background.topics
    for z in range(topics):
        compensators[z] = triggered
    integrate_window(walk, points, count, tails, compensators)
    weights[0], weights[TOPICS] = 1, 0
    if topics > 1:
        gain = weigh_topics(walk, h, compensators, weights)
    for z in range(topics):
        sums[TOPIC_SEQUENCES + z] += weights[z]
        compensator += weights[z] * compensators[z]
        if topics > 1 and shape > 0 and weights[z] > NEGLIGIBLE_TOPIC:
            sums[TOPIC_SLOPE] -= weights[z] * shape * log1p(compensators[z] / shape)
        weights[z] *= (shape + events) / (shape + compensators[z]) if shape > 0 else 1
        weights[TOPICS] += weights[z]
    if topics > 1:
        compensator = max((shape + events) / weights[TOPICS] - shape, 0.0) if shape > 0 else compensator
        sums[TOPIC_GAIN] += gain + frailty_compensator(shape, events, compensator)
        sums[TOPIC_SLOPE] += shape * log1p(compensator / shape) if shape > 0 else 0
    add_window_exposures(walk, sums, points, count, tails, weights)
    return compensator
