# W and W′: how much of each event's kernel lies inside its window, summed by entity.

cdef float SATURATED = 25  # past this many mean delays the whole kernel is inside, to float32
cdef int64_t FLOAT_RUN = 1024  # events added in float32 before the sum moves to float64

cdef struct ExposureJob:
    const float* decays
    int timescales
    const int64_t* bounds
    const int64_t* offsets
    const float* span
    const float* lead
    const float* nearest
    float* mass
    float* slope
    float* history_slope


def expose(spans, decays, int timescales, exposure, int threads):
    """Fill `exposure.mass` (W), `.slope` (the positive part of W′) and `.history_slope`, each D × K.

    Entity x has the events `spans.offsets[x]:spans.offsets[x + 1]`. Each acts for `spans.span` inside its
    window, after waiting `spans.lead` for it to open (empty if there is no history). `spans.nearest[x]` is
    its least span, or 0 if it has history. Threads take the ranges of entities in `spans.bounds`.
    """
    cdef ExposureJob arrays = ExposureJob(
        floats(decays), timescales, longs(spans.bounds), longs(spans.offsets), floats(spans.span), floats(spans.lead),
        floats(spans.nearest), floats(exposure.mass), floats(exposure.slope), floats(exposure.history_slope),
    )
    parallel_for(<Work>expose_rows, &arrays, len(spans.bounds) - 1, threads)


cdef void expose_rows(const ExposureJob* arrays, Py_ssize_t part, int _thread) noexcept nogil:
    cdef uint64_t mode = flush_denormals()
    cdef const float* decays = arrays.decays
    cdef double sums[3]
    cdef int64_t x, event, end
    cdef int timescales = arrays.timescales, k
    for x in range(arrays.bounds[part], arrays.bounds[part + 1]):
        end = arrays.offsets[x + 1]
        for k in range(timescales):
            event, sums[0], sums[1], sums[2] = arrays.offsets[x], 0, 0, 0
            if decays[k] * arrays.nearest[x] > SATURATED:
                sums[0], event = end - event, end
            while event < end:
                expose_events(arrays, splat(decays[k]), event, min(event + FLOAT_RUN, end), sums)
                event += FLOAT_RUN
            arrays.mass[x * timescales + k], arrays.slope[x * timescales + k] = sums[0], sums[1]
            if arrays.lead != NULL:
                arrays.history_slope[x * timescales + k] = sums[2]
    set_float_mode(mode)


cdef inline void expose_events(
    const ExposureJob* arrays, vec decay, int64_t first, int64_t last, double* sums
) noexcept nogil:
    cdef vec mass = splat(0), slope = splat(0), history_slope = splat(0), span, lead, left
    while first < last:
        span = first_lanes(load(arrays.span + first), last - first)
        if arrays.lead == NULL:
            # W = 1 − exp(−β · span), and W′ = span · exp(−β · span)
            mass = mass + one_less_exp_minus(decay * span)
            slope = slope + span * exp_minus(decay * span)
        else:
            lead = first_lanes(load(arrays.lead + first), last - first)
            left = exp_minus(decay * lead)
            # For history, W = exp(−β · lead) − exp(−β · (lead + span))
            mass = mass + left * one_less_exp_minus(decay * span)
            slope = slope + (lead + span) * left * exp_minus(decay * span)
            history_slope = history_slope + lead * left
        first += LANES
    sums[0] += lane_sum(mass)
    sums[1] += lane_sum(slope)
    if arrays.lead != NULL:
        sums[2] += lane_sum(history_slope)
