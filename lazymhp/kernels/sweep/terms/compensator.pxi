# The passes around the walks. Before them: each event's outside rate, each sequence's Λ, and so its frailty g.
# After them: the exposures, which g weights, and the background's events.

cdef inline void kernel_in_window(
    vec decay, const float* spans, const float* leads, int64_t event, vec* parts
) noexcept nogil:
    """Put an event's W, the positive part of W′, and its part for history in `parts`. `leads` may be NULL."""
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


cdef inline float* class_sums_of(const Walk* walk, Workspace* workspace, int32_t kind) noexcept nogil:
    """Return a class's sums: its children by factor, then its repeats and its exposure by timescale."""
    return workspace.recent + kind * (walk.shape.width + 2 * walk.terms.padded)


cdef void count_adds(const Walk* walk, Workspace* workspace, int64_t events) noexcept nogil:
    """Count events added to the float32 sums, and move those to float64 before they lose small terms."""
    cdef int j
    workspace.adds[0] += events
    if workspace.adds[0] >= MOST_RECENT_EVENTS:
        for j in range(vectors_in(walk.terms.all_sums)):
            accumulate(workspace.sums + j * LANES, widen(load(workspace.recent + j * LANES)))
            store(workspace.recent + j * LANES, splat(0))
        workspace.adds[0] = 0


cdef void compute_increments(const Walk* shared, int64_t first, int64_t last) noexcept nogil:
    """Compute the background rate of the events first:last, and what each adds to its sequence's compensator.

        increment = Σ_k e[k] · W[k] · out[k] − (what the event removes from the risk set)
    """
    cdef Walk walk = shared[0]
    cdef const TermArrays* t = &walk.terms
    cdef int stride = t.row_stride, j
    cdef const float* row
    cdef const float* e
    cdef vec parts[3]
    cdef vec increment
    cdef float outside
    cdef int64_t event
    for event in range(first, last):
        prefetch_row(t.rows + <int64_t>walk.row[event + 2 * AHEAD] * stride, stride)
        row, increment = t.rows + <int64_t>walk.row[event] * stride, splat(0)
        e = multipliers_of(&walk, t.classes[event]) + walk.shape.width
        for j in range(vectors_in(t.padded)):
            kernel_in_window(load_row(t.decays, j * LANES, t.padded), t.span, t.lead, event, parts)
            # e · W · out
            increment += load_row(e, j * LANES, t.padded) * parts[0] * load_row(row + t.components, j * LANES, t.padded)
        outside = background_rate(t, event, row, &increment)
        if t.has_risk_set:
            increment = increment - first_lanes(splat(t.lost[event]), 1)
        if t.has_links:
            t.outside[event], t.increment[event] = t.outside[event] + outside, t.increment[event] + lane_sum(increment)
        else:
            t.outside[event], t.increment[event] = outside, lane_sum(increment)


cdef void invert_rates(const Walk* walk, Workspace* workspace, int64_t first, int64_t last) noexcept nogil:
    """Compute 1 / λ and Σ log λ from the stored parts of the rates, where the plain forward walk is left out."""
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
        workspace.log_rate[0] += lane_sum(logs[0])
        workspace.log_rate[1] += lane_sum(logs[1])


cdef void compute_frailties(const Walk* walk, Workspace* workspace, int64_t first, int64_t last) noexcept nogil:
    """Finish the compensator Λ of the sequences first:last, and give each event its sequence's frailty g."""
    cdef const TermArrays* t = &walk.terms
    cdef int64_t h, event
    cdef double compensator
    cdef float g
    for h in range(first, last):
        compensator = t.compensator[h]
        for event in range(t.first_event[h], t.first_event[h + 1]):
            compensator += t.increment[event]
        if t.has_background:
            compensator = finish_window(walk, workspace, h, compensator)
        t.compensator[h] = compensator = max(compensator, 0.0)
        # g = (a + n) / (a + Λ)
        g = (t.frailty_shape + t.counts[h]) / (t.frailty_shape + compensator) if t.frailty_shape > 0 else 1
        for event in range(t.first_event[h], t.first_event[h + 1]):
            t.frailty[event] = g
    if t.background.topics > 1:
        average_topics(walk, workspace.background_sums, t.first_event[first], t.first_event[last])


cdef void add_exposures(const Walk* shared, Workspace* workspace, int64_t first, int64_t last) noexcept nogil:
    """Add g · e · W and g · e · W′ of the events first:last to their entities, and g · e · W · out to their classes."""
    cdef Walk walk = shared[0]
    cdef const TermArrays* t = &walk.terms
    cdef int stride = t.row_stride, padded = t.padded, j
    cdef const float* row
    cdef const float* e
    cdef float* sums
    cdef float* exposure
    cdef vec parts[3]
    cdef vec weight
    cdef int64_t event
    for event in range(first, last):
        prefetch_row(t.rows + <int64_t>walk.row[event + 2 * AHEAD] * stride, stride)
        prefetch_row(t.entity_sums + <int64_t>walk.slot[event + 2 * AHEAD] * t.entity_stride, t.entity_stride)
        row = t.rows + <int64_t>walk.row[event] * stride
        sums = t.entity_sums + <int64_t>walk.slot[event] * t.entity_stride
        e = multipliers_of(&walk, t.classes[event]) + walk.shape.width
        exposure = class_sums_of(&walk, workspace, t.classes[event]) + walk.shape.width + padded
        for j in range(vectors_in(padded)):
            kernel_in_window(load_row(t.decays, j * LANES, t.padded), t.span, t.lead, event, parts)
            weight = splat(t.frailty[event]) * load_row(e, j * LANES, padded)
            add_to_row(sums + t.components, j * LANES, padded, weight * parts[0])
            add_to_row(sums + t.components + padded, j * LANES, padded, weight * parts[1])
            if t.lead != NULL:
                add_to_row(sums + t.components + 2 * padded, j * LANES, padded, weight * parts[2])
            add_to_row(exposure, j * LANES, padded, weight * parts[0] * load_row(row + t.components, j * LANES, padded))
        add_background_events(t, workspace.recent, event, row, walk.inverse_rate[event], sums)
        if (event - first) % CHUNK == 0:
            count_adds(shared, workspace, min(last - event, <int64_t>CHUNK))
