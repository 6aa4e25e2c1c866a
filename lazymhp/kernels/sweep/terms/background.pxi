# The background of one event: its rate, what a risk set takes from its exposure, and its sufficient statistics.

cdef enum:
    # The sums of each period, by mode: the events, the rates that come to an end in it, and those times their time.
    HAPPENED, ENDING, ENDING_TIME
    PERIOD_SUMS


cdef inline float since_anchor(const TermArrays* t, int64_t event) noexcept nogil:
    """Return the time from the start of the event's period to the event, warped by the cycle."""
    cdef int step = t.step[event]
    return (
        t.turns[event] * t.turn_length + t.cycle_before[step] + t.cycle[step] * t.step_length * t.into[event]
        - t.anchors[t.period[event]]
    )


cdef inline vec modes_of(const float* table, int row, int j) noexcept nogil:
    return load_row(table + row * MODES, j * LANES, MODES)


cdef inline vec still_to_come(const TermArrays* t, int64_t event, float since, int j) noexcept nogil:
    """∫ c_m from the event to the end of its window."""
    cdef int first = t.period[event], last = t.end_period[t.window[event]]
    cdef vec within = modes_of(t.levels, last, j) * splat(t.end_since_anchor[t.window[event]])
    within = within - modes_of(t.levels, first, j) * splat(since)
    return at_least((modes_of(t.before, last, j) - modes_of(t.before, first, j)) + within, splat(0))


cdef inline float background_rate(
    const TermArrays* t, int64_t event, const float* rates, vec* increment
) noexcept nogil:
    """Return Σ_m μ[x,m] · c_m(t). Under a risk set, take the entity's remaining background from `increment`."""
    if not t.has_background:
        increment[0] = increment[0] - first_lanes(splat(rates[0] * t.span[event]), t.has_risk_set)
        return rates[0]
    cdef vec rate = splat(0)
    cdef int j
    for j in range(vectors_in(MODES)):
        rate = rate + modes_of(rates, 0, j) * modes_of(t.levels, t.period[event], j)
        if t.has_risk_set:
            increment[0] = increment[0] - modes_of(rates, 0, j) * still_to_come(t, event, since_anchor(t, event), j)
    return lane_sum(rate) * <float>t.cycle[t.step[event]]


cdef inline void add_background_events(
    const TermArrays* t, float* recent, int64_t event, const float* rates, float inverse_rate, float* counts
) noexcept nogil:
    """Add the probability that the event is background to its entity's `counts`, its period and its step."""
    cdef float g = t.frailty[event], since
    if not t.has_background:
        counts[0] += rates[0] * (inverse_rate + (g * t.span[event] if t.has_risk_set else 0))
        return
    cdef float* sums = recent + t.period_sums + t.period[event] * PERIOD_SUMS * MODES
    cdef float* at_end
    cdef vec share, lost, happened = splat(0), scale = splat(inverse_rate * <float>t.cycle[t.step[event]])
    cdef int j
    for j in range(vectors_in(MODES)):
        # μ[x,m] · c_m(t) / λ
        share = modes_of(rates, 0, j) * modes_of(t.levels, t.period[event], j) * scale
        add_to_row(sums + HAPPENED * MODES, j * LANES, MODES, share)
        happened = happened + share
        if t.has_risk_set:
            # g · μ[x,m] is lost from the event to the end of its window.
            lost, since = splat(g) * modes_of(rates, 0, j), since_anchor(t, event)
            share = share + lost * still_to_come(t, event, since, j)
            at_end = recent + t.period_sums + t.end_period[t.window[event]] * PERIOD_SUMS * MODES
            add_to_row(sums + ENDING * MODES, j * LANES, MODES, -lost)
            add_to_row(sums + ENDING_TIME * MODES, j * LANES, MODES, -lost * splat(since))
            add_to_row(at_end + ENDING * MODES, j * LANES, MODES, lost)
            lost = lost * splat(t.end_since_anchor[t.window[event]])
            add_to_row(at_end + ENDING_TIME * MODES, j * LANES, MODES, lost)
        add_to_row(counts, j * LANES, MODES, share)
    recent[t.step_sums + t.step[event]] += lane_sum(happened)
