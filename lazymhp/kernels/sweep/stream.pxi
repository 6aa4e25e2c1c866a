# What the walks read and write: `Walk`, which mirrors `Stream` in training/sweeping/stream.py, and `Workspace`.
#
# Sequences follow each other in the stream with a gap so long that every state fades to exactly 0, and ties
# have a gap of 0. So the walks never branch on either.

cdef enum:
    CHUNK = 512  # events whose fades are computed together
    AHEAD = 8  # events between asking for a row and using it
    STATE_VECTORS = 4  # forward: z, z′, z before the present instant, and the sum for L

cdef float NEW_SEQUENCE = 1e29  # only the gap before one is longer

cdef struct Walk:
    bint has_terms
    bint rates_only  # the forward walk only leaves each event's triggered rate, which the topics need first
    bint gains_only  # it only adds the gains, from the records that it left with `rates_only`
    TermArrays terms
    Shape shape
    Tables parameters
    Tables gains
    const float* decays  # K
    float first_decay
    float held_out_buckets  # events with a holdout bucket up to this are scored, and not learned from
    float weight  # 255 / (255 − held_out_buckets): the weight of the other events
    const float* factor_decays  # width
    # K vectors hold the fades of LANES events. For each lane: its decay, and its event from the vector's first.
    const float* tiled_decays
    const int32_t* tiled_events
    # For each event:
    const int32_t* row  # its entity's row in the parameters
    const int32_t* slot  # its entity's row in the gains, which no other thread has
    const float* gap  # time since the event before
    const uint8_t* holdout_bucket  # 0 for history, and else from 1 to 255
    const int32_t* repeat  # its place in the chains, or -1 if its entity acts only once in the sequence
    float* inverse_rate  # 1 / λ, or 0 for history
    # For each place in a chain, which lists one entity's events in one sequence:
    const float* chain_gap
    float* chain_inverse_rate
    float* r  # × K
    float* r_lag  # × K
    float* q  # × K, in the memory of r, which the backward walk no longer needs

# One thread's working memory, and its sums.
cdef struct Workspace:
    float* state  # STATE_VECTORS × width
    float* fades  # CHUNK × K
    int64_t faded  # the first event of the chunk that they are for
    float* chain_fades
    # For each of LANES events, from `compute_excitations` to `add_gains`:
    vec* excitations  # z − v_x r
    vec* lags  # u_x · (z′ − v_x r′)
    vec* factor_rates  # u_x · (z − v_x r), still to be added across the lanes
    float* own_rates  # the rest of λ
    double* chain_state  # 3 × K
    double* log_rate  # of all events, then of those held out
    double* penalty  # the risk set's
    double* factor_lag  # width: L, by factor
    double* own_lag  # K: the part of L that is self-excitation
    # With terms:
    float* records  # one for each event of a tile: the risk set's, or with topics its `excitations` and `lags`
    int64_t first_record  # with topics, the event of the first record, or -1 if the tile is too long to keep them
    float* recent  # the sums since they were last moved to `sums`
    double* sums
    double* breakpoints  # room for those of one window
    double* background_sums
    int64_t* adds  # the events in `recent`


cdef void fill_fades(const Walk* walk, const float* gap, int count, float* fades) noexcept nogil:
    """fades[i, k] = exp(−β_k · gap[i])."""
    cdef int timescales = walk.shape.timescales, group, k
    cdef vec gaps
    if timescales == 1:
        for group in range(vectors_in(count)):
            store(fades + group * LANES, exp_minus(splat(walk.decays[0]) * load(gap + group * LANES)))
        return
    for k in range(timescales):
        for group in range(vectors_in(count)):
            gaps = spread(gap + group * LANES + k * LANES // timescales, walk.tiled_events + k * LANES, FEW_BLOCKS)
            store(fades + (group * timescales + k) * LANES, exp_minus(load(walk.tiled_decays + k * LANES) * gaps))


cdef inline vec decays_at(const Walk* walk, int j, int form) noexcept nogil:
    return splat(walk.first_decay) if form == ONE_BLOCK else load(walk.factor_decays + j * LANES)


cdef inline vec by_factor(const Walk* walk, const float* by_timescale, int j, int form) noexcept nogil:
    """For vector j of a row, the value of each factor's timescale."""
    return spread(by_timescale, walk.shape.block + j * LANES, form)


cdef inline int timescales_in(const Walk* walk, int form) noexcept nogil:
    return 1 if form == ONE_BLOCK else walk.shape.timescales


cdef inline void invert(const Walk* walk, int64_t first, int count, vec rates, vec* logs) noexcept nogil:
    """Store 1 / λ of up to LANES events, and add to Σ log λ of all and of the held-out ones. A NaN stays a NaN."""
    cdef vec zero = splat(0), held_out = splat(walk.held_out_buckets)
    cdef vec buckets = first_lanes(load_flags(walk.holdout_bucket + first), count)
    cdef vec own = if_above(buckets, zero, logarithm(rates) + zero * rates, zero)
    logs[0], logs[1] = logs[0] + own, logs[1] + if_above(buckets, held_out, zero, own)
    cdef vec weights = if_above(buckets, held_out, splat(walk.weight), zero)
    store_first(walk.inverse_rate + first, weights / rates, count)


cdef inline void fetch_stream(const Walk* walk, int64_t event) noexcept nogil:
    """Among so many scattered reads, the processor does not always notice that these arrays are read in order."""
    cdef int64_t ahead = event + 4 * LINE
    prefetch(<const float*>(walk.row + ahead))
    prefetch(<const float*>(walk.slot + ahead))
    prefetch(<const float*>(walk.repeat + ahead))
    prefetch(<const float*>(walk.holdout_bucket + ahead))


cdef inline void fetch_parameters(const Walk* walk, int64_t event, int stride) noexcept nogil:
    cdef int64_t x = walk.row[event + AHEAD]
    prefetch_row(walk.parameters.susceptibility + x * stride, stride)
    prefetch_row(walk.parameters.influence + x * stride, stride)
    prefetch(walk.parameters.base_rate + x)


cdef inline void fetch_gains(const Walk* walk, int64_t event, int stride) noexcept nogil:
    cdef int64_t slot = walk.slot[event + 2 * AHEAD]
    prefetch_row(walk.gains.susceptibility + slot * stride, stride)
    prefetch(walk.gains.base_rate + slot)


cdef inline void fetch_backward(const Walk* walk, int64_t event, int stride) noexcept nogil:
    cdef int64_t ahead = max(event - 2 * AHEAD, 0)
    prefetch_row(walk.gains.influence + <int64_t>walk.slot[ahead] * stride, stride)
    prefetch_row(walk.parameters.susceptibility + <int64_t>walk.row[ahead] * stride, stride)
