# The passes around the walks. Before them: each event's outside rate, each sequence's Λ, and so its size g.
# After them: the exposures, which g weights, and the background's events.

cdef inline void kernel_in_window(
    vec decay, const float* spans, const float* leads, int64_t event, vec* parts
) noexcept nogil:
    """W, the positive part of W′, and its part for history. `leads` is NULL without history."""
    cdef vec span = splat(spans[event]), lead, left
    parts[0], parts[1], parts[2] = one_less_exp_minus(decay * span), span * exp_minus(decay * span), splat(0)
    if leads != NULL and leads[event] > 0:
        lead = splat(leads[event])
        left = exp_minus(decay * lead)
        parts[0], parts[1], parts[2] = left * parts[0], left * (lead + span) * exp_minus(decay * span), left * lead


cdef inline vec per_decay(vec value, vec decay) noexcept nogil:
    return value / at_least(decay, splat(1e-30))


cdef inline vec mean_delay(vec decay, const vec* parts) noexcept nogil:
    """M = ∫ delay · kernel over the window."""
    return at_least(per_decay(parts[0], decay) + (parts[2] - parts[1]), splat(0))


cdef inline const float* multipliers_of(const Walk* walk, int32_t kind) noexcept nogil:
    return walk.terms.multipliers + kind * (walk.shape.width + walk.terms.padded)


cdef inline float* class_sums_of(const Walk* walk, Desk* desk, int32_t kind) noexcept nogil:
    """The children by factor, then by timescale the repeats and the exposure."""
    return desk.recent + kind * (walk.shape.width + 2 * walk.terms.padded)


cdef void count_adds(const Walk* walk, Desk* desk, int64_t events) noexcept nogil:
    """A float32 sum loses small terms as it grows."""
    cdef int j
    desk.adds[0] += events
    if desk.adds[0] >= MOST_ADDS:
        for j in range(vectors_in(walk.terms.all_sums)):
            accumulate(desk.sums + j * LANES, widen(load(desk.recent + j * LANES)))
            store(desk.recent + j * LANES, splat(0))
        desk.adds[0] = 0


cdef void send(const Walk* shared, int64_t first, int64_t last) noexcept nogil:
    cdef Walk walk = shared[0]
    cdef const Further* t = &walk.terms
    cdef int stride = MODES + t.padded, j
    cdef const float* row
    cdef const float* e
    cdef vec parts[3]
    cdef vec sent
    cdef float outside
    cdef int64_t event
    for event in range(first, last):
        prefetch(t.rows + <int64_t>walk.row[event + 2 * AHEAD] * stride)
        row, sent = t.rows + <int64_t>walk.row[event] * stride, splat(0)
        e = multipliers_of(&walk, t.classes[event]) + walk.shape.width
        for j in range(vectors_in(t.padded)):
            kernel_in_window(load_row(t.decays, j * LANES, t.padded), t.span, t.lead, event, parts)
            # e · W · out
            sent = sent + load_row(e, j * LANES, t.padded) * parts[0] * load_row(row + MODES, j * LANES, t.padded)
        outside = background_rate(t, event, row, &sent)
        if t.once:
            sent = sent - first_lanes(splat(t.lost[event]), 1)
        if t.has_pairs:
            t.outside[event], t.sent[event] = t.outside[event] + outside, t.sent[event] + lane_sum(sent)
        else:
            t.outside[event], t.sent[event] = outside, lane_sum(sent)


cdef void invert_rates(const Walk* walk, Desk* desk, int64_t first, int64_t last) noexcept nogil:
    """Where the plain forward walk is not taken."""
    cdef vec logs[2]
    cdef int64_t end
    while first < last:
        end, logs[0], logs[1] = min(first + CHUNK, last), splat(0), splat(0)
        while first < end:
            invert(
                walk, first, min(end - first, <int64_t>LANES),
                load(walk.terms.outside + first) + load(walk.terms.triggered + first), logs,
            )
            first += LANES
        desk.log_rate[0] += lane_sum(logs[0])
        desk.log_rate[1] += lane_sum(logs[1])


cdef void weigh(const Further* t, int64_t first, int64_t last) noexcept nogil:
    """For the sequences first:last."""
    cdef int64_t h, event
    cdef double spent
    cdef float size
    for h in range(first, last):
        spent = t.spent[h]
        for event in range(t.first_event[h], t.first_event[h + 1]):
            spent += t.sent[event]
        t.spent[h] = spent = max(spent, 0.0)
        # g = (a + n) / (a + Λ)
        size = (t.shape + t.counts[h]) / (t.shape + spent) if t.shape > 0 else 1
        for event in range(t.first_event[h], t.first_event[h + 1]):
            t.sent[event] = size


cdef void tally(const Walk* shared, Desk* desk, int64_t first, int64_t last) noexcept nogil:
    cdef Walk walk = shared[0]
    cdef const Further* t = &walk.terms
    cdef int stride = MODES + t.padded, padded = t.padded, j
    cdef const float* row
    cdef const float* e
    cdef float* sums
    cdef float* exposure
    cdef vec parts[3]
    cdef vec weight
    cdef int64_t event
    for event in range(first, last):
        prefetch(t.rows + <int64_t>walk.row[event + 2 * AHEAD] * stride)
        prefetch_row(t.tallies + <int64_t>walk.slot[event + 2 * AHEAD] * t.tally_stride, 2 * LINE)
        row, sums = t.rows + <int64_t>walk.row[event] * stride, t.tallies + <int64_t>walk.slot[event] * t.tally_stride
        e = multipliers_of(&walk, t.classes[event]) + walk.shape.width
        exposure = class_sums_of(&walk, desk, t.classes[event]) + walk.shape.width + padded
        for j in range(vectors_in(padded)):
            kernel_in_window(load_row(t.decays, j * LANES, t.padded), t.span, t.lead, event, parts)
            weight = splat(t.sent[event]) * load_row(e, j * LANES, padded)
            add_to_row(sums + MODES, j * LANES, padded, weight * parts[0])
            add_to_row(sums + MODES + padded, j * LANES, padded, weight * parts[1])
            if t.lead != NULL:
                add_to_row(sums + MODES + 2 * padded, j * LANES, padded, weight * parts[2])
            add_to_row(exposure, j * LANES, padded, weight * parts[0] * load_row(row + MODES, j * LANES, padded))
        tally_background(t, desk.recent, event, row, walk.inverse_rate[event], sums)
        if (event - first) % CHUNK == 0:
            count_adds(shared, desk, min(last - event, <int64_t>CHUNK))
