# The background terms at single events: their rate, and the probability that an event is background.

cdef extern from * nogil:  # simd.h
    # As with `vec`, Cython takes it for a double and passes the operators through.
    ctypedef double double_vec
    enum: DOUBLE_LANES
    double_vec ZEROS
    double_vec load_doubles(const double* source)
    double_vec load_as_doubles(const float* source)
    void store_doubles(double* target, double_vec value)
    void store_as_floats(float* target, double_vec value)
    void add_doubles(double* target, double_vec value)
    void add_as_floats(float* target, double_vec value)
    double_vec positive_part(double_vec value)
    double sum_of_doubles(double_vec value)

cdef float LEAST_BACKGROUND = 1e-30  # so that no rate underflows to zero


cdef inline const float* row_of(const Walk* walk, int64_t event) noexcept nogil:
    return walk.terms.rows + <int64_t>walk.row[event] * walk.terms.row_stride


cdef inline vec modes_of(const float* table, int row, int j) noexcept nogil:
    return load_row(table + row * MODES, j * LANES, MODES)


cdef inline vec calendar_rates(const BackgroundArrays* b, int64_t event, const float* row, int j) noexcept nogil:
    """μ · mix[m] · c_m(t), for vector j of the modes."""
    cdef vec levels = modes_of(b.single_levels, b.segment[event], j)
    return modes_of(row, 0, j) * levels * modes_of(b.single_cycle, b.step[event], j)


cdef inline float age_factor(const BackgroundArrays* b, int64_t event, const float* row) noexcept nogil:
    """Σ_a mix′[a] · curve_a(age)."""
    if b.curves == 1:
        return 1
    cdef const float* curves = b.single_curves + b.bin[event] * MODES
    return row[CURVE_MIX] * curves[0] + row[CURVE_MIX + 1] * curves[1] + row[CURVE_MIX + 2] * curves[2]


cdef inline float background_rate(
    const TermArrays* t, int64_t event, const float* row, vec* increment
) noexcept nogil:
    """Return the event's background rate, or 0 with topics, which wait for the whole sequence.

    Without a background term, also take from `increment` what a risk set removes.
    """
    if not t.has_background:
        increment[0] = increment[0] - first_lanes(splat(row[0] * t.span[event]), t.has_risk_set)
        return row[0]
    cdef const BackgroundArrays* b = &t.background
    cdef vec rates = splat(0)
    cdef int j
    for j in range(vectors_in(MODES)):
        rates = rates + calendar_rates(b, event, row, j)
    b.rate[event] = max(lane_sum(rates) * age_factor(b, event, row), LEAST_BACKGROUND)
    return b.rate[event] if b.topics == 1 else 0


cdef inline vec topic_rates(const BackgroundArrays* b, int64_t event, const float* row, int j) noexcept nogil:
    """λ_iz, for vector j of the topics."""
    cdef vec rates = splat(b.rate[event]) * load(row + TOPIC_MIX + j * LANES) + splat(b.excitation[event])
    return at_least(rates, splat(LEAST_BACKGROUND))


cdef inline float count_topic_events(
    const TermArrays* t, int64_t event, const float* row, float weight, float* counts
) noexcept nogil:
    """Add weight · P(z) · (the background's share of λ under z) for each topic z.

    Returns the sum of those, divided by the background rate before its topic's factor.
    """
    cdef const BackgroundArrays* b = &t.background
    cdef const float* posterior = b.posteriors + <int64_t>b.sequence[event] * TOPICS
    cdef vec share, total = splat(0)
    cdef int j
    for j in range(vectors_in(TOPICS)):
        share = load(row + TOPIC_MIX + j * LANES) / topic_rates(b, event, row, j)
        share = splat(weight) * load(posterior + j * LANES) * share
        add_to_row(counts + TOPIC_MIX, j * LANES, TOPICS, splat(b.rate[event]) * share)
        total = total + share
    return lane_sum(total)


cdef inline void add_background_events(
    const TermArrays* t, float* recent, int64_t event, const float* row, float inverse_rate, float* counts
) noexcept nogil:
    """Add the probability that the event is background to its entity's `counts`, and to its segment, step and bin."""
    if not t.has_background:
        counts[0] += row[0] * (inverse_rate + (t.frailty[event] * t.span[event] if t.has_risk_set else 0))
        return
    cdef const BackgroundArrays* b = &t.background
    cdef float age = age_factor(b, event, row)
    cdef vec share
    cdef int j
    if b.topics > 1:  # λ / λ leaves the weight that the holdout gives the event
        inverse_rate = count_topic_events(t, event, row, inverse_rate * (t.outside[event] + t.triggered[event]), counts)
    for j in range(vectors_in(MODES)):
        share = calendar_rates(b, event, row, j) * splat(age * inverse_rate)
        add_to_row(counts, j * LANES, MODES, share)
        add_to_row(recent + t.segment_sums + b.segment[event] * MODES, j * LANES, MODES, share)
        add_to_row(recent + t.step_sums + b.step[event] * MODES, j * LANES, MODES, share)
    for j in range(vectors_in(MODES) if b.curves > 1 else 0):
        share = modes_of(row + CURVE_MIX, 0, j) * modes_of(b.single_curves, b.bin[event], j)
        share = share * splat(b.rate[event] / max(age, LEAST_BACKGROUND) * inverse_rate)
        add_to_row(counts + CURVE_MIX, j * LANES, MODES, share)
        add_to_row(recent + t.bin_sums + b.bin[event] * MODES, j * LANES, MODES, share)
