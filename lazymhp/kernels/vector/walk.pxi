# The forward and backward walks of docs/model.md, over one stretch of the event stream.
#
# Sequences follow each other in the stream with a gap so long that every state fades to exactly 0, and ties
# have a gap of 0. So the walks never branch on either. States carry the factor β already.

cdef enum:
    CHUNK = 512  # events whose fades are computed together
    AHEAD = 8  # events between asking for a row and using it
    STATE_VECTORS = 4
    MOST_IN_REGISTERS = 8  # vectors in the longest row whose state is a local variable

cdef struct Walk:
    Shape shape
    Tables parameters
    Tables gains
    const float* decays  # K
    float first_decay
    const float* factor_decays  # width
    # K vectors hold the fades of LANES events. For each lane: its decay, and its event from the vector's first.
    const float* tiled_decays
    const int32_t* tiled_events
    # For each event:
    const int32_t* row  # its entity's row in the parameters
    const int32_t* slot  # its entity's row in the gains, which no other thread has
    const float* gap  # time since the event before
    const uint8_t* scored  # 0 for history
    const int32_t* link  # its place in the chains, or -1 if its entity acts only once in the sequence
    float* weight  # 1 / λ, or 0 for history
    # For each link of a chain, which lists one entity's events in one sequence:
    const float* chain_gap
    float* chain_weight
    float* echo  # links × K: β·r going forward, then q going backward
    float* echo_lag  # links × K: β·r′

# One thread's working memory, and its sums.
cdef struct Desk:
    float* state  # STATE_VECTORS × width
    float* fades  # CHUNK × K
    int64_t faded  # the first event of the chunk that they are for
    float* chain_fades
    # For each of LANES events, from `excite` to `add_gains`:
    vec* excitations  # β·z, less the entity's own events
    vec* lags  # u·β·z′ likewise
    vec* rates  # u·β·z, still to be added across the lanes
    float* own_rates  # μ and self-excitation
    double* chain_state  # 3 × K
    double* log_rate
    double* factor_lag  # width: L, by factor
    double* own_lag  # K: the part of L that is self-excitation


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


cdef void chains_forward(const Walk* walk, Desk* desk, int64_t first, int64_t last) noexcept nogil:
    """r and r′ for the links first:last. They depend on times alone, so no thread waits for another's."""
    cdef int timescales = walk.shape.timescales, count, k, i
    cdef double total, earlier, lag, fade, gap, decay
    cdef double* state = desk.chain_state
    memset(state, 0, 3 * timescales * sizeof(double))
    while first < last:
        count = min(last - first, <int64_t>CHUNK)
        fill_fades(walk, walk.chain_gap + first, count, desk.chain_fades)
        for k in range(timescales):
            total, earlier, lag, decay = state[3 * k], state[3 * k + 1], state[3 * k + 2], walk.decays[k]
            for i in range(count):
                fade, gap = desk.chain_fades[i * timescales + k], walk.chain_gap[first + i]
                total *= fade
                lag = lag * fade + gap * total
                earlier = total if gap > 0 else earlier
                total += decay
                walk.echo[(first + i) * timescales + k] = earlier
                walk.echo_lag[(first + i) * timescales + k] = lag
            state[3 * k], state[3 * k + 1], state[3 * k + 2] = total, earlier, lag
        first += count


cdef void chains_backward(const Walk* walk, Desk* desk, int64_t first, int64_t last) noexcept nogil:
    """q for the links first:last, once the forward walk has given their weights."""
    cdef int timescales = walk.shape.timescales, count, k, i
    cdef double total, later
    cdef double* state = desk.chain_state
    memset(state, 0, 3 * timescales * sizeof(double))
    while first < last:
        count = min(last - first, <int64_t>CHUNK)
        last -= count
        fill_fades(walk, walk.chain_gap + last, count, desk.chain_fades)
        for k in range(timescales):
            total, later = state[2 * k], state[2 * k + 1]
            for i in range(count - 1, -1, -1):
                walk.echo[(last + i) * timescales + k] = later
                total = (total + walk.chain_weight[last + i]) * desk.chain_fades[i * timescales + k]
                later = total if walk.chain_gap[last + i] > 0 else later
            state[2 * k], state[2 * k + 1] = total, later


cdef inline void excite(
    const Walk* walk, Desk* desk, int64_t first, int count, const float* fades, vec* state, int stride, int form
) noexcept nogil:
    """Carry z and z′ through up to LANES events, and leave in the desk what each of them meets."""
    cdef int n = vectors_in(stride), timescales = 1 if form == ONE_BLOCK else walk.shape.timescales
    cdef vec* total = state  # β·z, with the events of this instant
    cdef vec* lag = state + n  # β·z′
    cdef vec* earlier = state + 2 * n  # β·z, without them: tied events must not excite each other
    cdef const int32_t* block = walk.shape.block
    cdef const float* u
    cdef const float* v
    cdef vec zero = splat(0), gap, fade, excitation, lagged, influence, rate, weighted_lag
    cdef int64_t event, x, link
    cdef int i, j

    for i in range(count):
        event = first + i
        x = walk.row[event + AHEAD]
        prefetch_row(walk.parameters.susceptibility + x * stride, stride)
        prefetch_row(walk.parameters.influence + x * stride, stride)
        prefetch(walk.parameters.base_rate + x)

        x, link, gap = walk.row[event], walk.link[event], splat(walk.gap[event])
        u, v = walk.parameters.susceptibility + x * stride, walk.parameters.influence + x * stride
        desk.own_rates[i], rate, weighted_lag = walk.parameters.base_rate[x], zero, zero
        for j in range(n):
            fade = spread(fades + i * timescales, block + j * LANES, form)
            total[j] = total[j] * fade
            lag[j] = lag[j] * fade + gap * total[j]
            earlier[j] = if_above(gap, zero, total[j], earlier[j])
            excitation, lagged, influence = earlier[j], lag[j], load_row(v, j * LANES, stride)
            total[j] = total[j] + decays_at(walk, j, form) * influence
            if link >= 0:
                fade = spread(walk.echo + link * timescales, block + j * LANES, form)
                excitation = at_least(excitation - fade * influence, zero)
                fade = spread(walk.echo_lag + link * timescales, block + j * LANES, form)
                lagged = at_least(lagged - fade * influence, zero)
            desk.excitations[i * n + j] = excitation
            rate = rate + load_row(u, j * LANES, stride) * excitation
            if form == ONE_BLOCK:
                weighted_lag = weighted_lag + load_row(u, j * LANES, stride) * lagged
            else:
                desk.lags[i * n + j] = load_row(u, j * LANES, stride) * lagged
        desk.rates[i] = rate
        if form == ONE_BLOCK:
            desk.lags[i] = weighted_lag
        if link >= 0:
            for j in range(timescales):
                desk.own_rates[i] += (
                    walk.parameters.self_excitation[x * timescales + j] * walk.echo[link * timescales + j]
                )


cdef inline void add_gains(
    const Walk* walk, Desk* desk, int64_t first, int count, vec* lag_sum, int stride, int form
) noexcept nogil:
    """Weigh what `excite` left by 1 / λ, and add it to the gains of μ, s and u, and to L."""
    cdef int n = vectors_in(stride), timescales = 1 if form == ONE_BLOCK else walk.shape.timescales
    cdef int lags = 1 if form == ONE_BLOCK else n, i, j
    cdef int64_t event, x, slot, link
    cdef float weight, own
    cdef float* gain
    for i in range(count):
        event = first + i
        slot = walk.slot[event + 16]
        prefetch_row(walk.gains.susceptibility + slot * stride, stride)
        prefetch(walk.gains.base_rate + slot)

        slot, link, weight = walk.slot[event], walk.link[event], walk.weight[event]
        walk.gains.base_rate[slot] += weight
        gain = walk.gains.susceptibility + slot * stride
        for j in range(n):
            add_to_row(gain, j * LANES, stride, splat(weight) * desk.excitations[i * n + j])
        for j in range(lags):
            lag_sum[j] = lag_sum[j] + splat(weight) * desk.lags[i * lags + j]
        if link >= 0:
            x, walk.chain_weight[link] = walk.row[event], weight
            for j in range(timescales):
                own = walk.parameters.self_excitation[x * timescales + j]
                walk.gains.self_excitation[slot * timescales + j] += weight * walk.echo[link * timescales + j]
                desk.own_lag[j] += weight * own * walk.echo_lag[link * timescales + j]


cdef inline void forward_steps(
    const Walk* walk, Desk* desk, int64_t first, int count, vec* state, int stride, int form
) noexcept nogil:
    """A vector of events at a time: adding up a rate and dividing by it is slow for one event alone."""
    cdef int n = vectors_in(stride), timescales = 1 if form == ONE_BLOCK else walk.shape.timescales
    cdef vec* lag_sum = state + 3 * n
    cdef vec rates, weights, logs = splat(0)
    cdef int group, size, j
    cdef int64_t at
    for j in range(n):
        lag_sum[j] = splat(0)
    for group in range(vectors_in(count)):
        at, size = first + group * LANES, min(count - group * LANES, <int>LANES)
        excite(walk, desk, at, size, desk.fades + group * LANES * timescales, state, stride, form)
        rates, weights = load(desk.own_rates) + lane_sums(desk.rates), first_lanes(load_flags(walk.scored + at), size)
        logs = logs + if_above(weights, splat(0), logarithm(rates) + splat(0) * rates, weights)  # NaN stays NaN
        store_first(walk.weight + at, weights / rates, size)
        add_gains(walk, desk, at, size, lag_sum, stride, form)
    desk.log_rate[0] += lane_sum(logs)
    for j in range(n):
        accumulate(desk.factor_lag + j * LANES, widen(lag_sum[j]))


cdef inline void backward_steps(
    const Walk* walk, Desk* desk, int64_t first, int count, vec* state, int stride, int form
) noexcept nogil:
    cdef int n = vectors_in(stride), timescales = 1 if form == ONE_BLOCK else walk.shape.timescales
    cdef vec* total = state  # b, with the events of this instant
    cdef vec* later = state + n  # b, without them
    cdef vec* response = state + 3 * n  # `later`, less the entity's own events
    cdef const int32_t* block = walk.shape.block
    cdef const float* u
    cdef float* gain
    cdef vec zero = splat(0), gap, fade, weight, share
    cdef int64_t event, ahead, link
    cdef int i, j

    for i in range(count - 1, -1, -1):
        event = first + i
        ahead = max(event - 2 * AHEAD, 0)
        prefetch_row(walk.gains.influence + <int64_t>walk.slot[ahead] * stride, stride)
        prefetch_row(walk.parameters.susceptibility + <int64_t>walk.row[ahead] * stride, stride)

        u, link = walk.parameters.susceptibility + <int64_t>walk.row[event] * stride, walk.link[event]
        for j in range(n):
            response[j] = later[j]
        if link >= 0:
            for j in range(n):
                share = spread(walk.echo + link * timescales, block + j * LANES, form)
                response[j] = at_least(response[j] - share * load_row(u, j * LANES, stride), zero)

        gap, weight = splat(walk.gap[event]), splat(walk.weight[event])
        for j in range(n):
            fade = spread(desk.fades + i * timescales, block + j * LANES, form)
            total[j] = (total[j] + weight * load_row(u, j * LANES, stride)) * fade
            later[j] = if_above(gap, zero, total[j], later[j])
        gain = walk.gains.influence + <int64_t>walk.slot[event] * stride
        for j in range(n):
            add_to_row(gain, j * LANES, stride, decays_at(walk, j, form) * response[j])


cdef inline void steps(
    bint forward, const Walk* walk, Desk* desk, int64_t first, int count, vec* state, int stride, int form
) noexcept nogil:
    if forward:
        forward_steps(walk, desk, first, count, state, stride, form)
    else:
        backward_steps(walk, desk, first, count, state, stride, form)


cdef inline void steps_in_registers(
    bint forward, const Walk* walk, Desk* desk, int64_t first, int count, int stride, int form
) noexcept nogil:
    """With a constant stride the loops over factors unroll, and a local copy of the state needs no memory."""
    cdef Walk fixed = walk[0]  # copies, which the compiler knows that no store can change
    cdef Desk own = desk[0]
    cdef vec state[STATE_VECTORS * MOST_IN_REGISTERS]
    cdef vec* kept = <vec*>desk.state
    cdef int n = min(vectors_in(stride), <int>MOST_IN_REGISTERS), j
    for j in range(n):
        state[j], state[n + j], state[2 * n + j] = kept[j], kept[n + j], kept[2 * n + j]
    steps(forward, &fixed, &own, first, count, state, stride, form)
    for j in range(n):
        kept[j], kept[n + j], kept[2 * n + j] = state[j], state[n + j], state[2 * n + j]


cdef inline void steps_for_stride(
    bint forward, const Walk* walk, Desk* desk, int64_t first, int count, int form
) noexcept nogil:
    cdef int stride = walk.shape.stride
    if LANES == 4:
        steps(forward, walk, desk, first, count, <vec*>desk.state, stride, form)
    elif stride == 8:
        steps_in_registers(forward, walk, desk, first, count, 8, form)
    elif stride == 16:
        steps_in_registers(forward, walk, desk, first, count, 16, form)
    elif stride == 32:
        steps_in_registers(forward, walk, desk, first, count, 32, form)
    elif stride == 48:
        steps_in_registers(forward, walk, desk, first, count, 48, form)
    elif stride == 56:
        steps_in_registers(forward, walk, desk, first, count, 56, form)
    elif stride == 64:
        steps_in_registers(forward, walk, desk, first, count, 64, form)
    else:
        steps(forward, walk, desk, first, count, <vec*>desk.state, stride // LINE * LINE, form)


cdef void walk_chunk(bint forward, const Walk* walk, Desk* desk, int64_t first, int count) noexcept nogil:
    cdef int form = block_form(walk.shape.timescales)
    if form == ONE_BLOCK:
        steps_for_stride(forward, walk, desk, first, count, ONE_BLOCK)
    elif form == FEW_BLOCKS:
        steps_for_stride(forward, walk, desk, first, count, FEW_BLOCKS)
    else:
        steps(forward, walk, desk, first, count, <vec*>desk.state, walk.shape.stride, MANY_BLOCKS)


cdef void walk_forward(const Walk* walk, Desk* desk, int64_t first, int64_t last) noexcept nogil:
    """Rates, and the gains of μ, s and u, for the events first:last. Continues from `desk.state`."""
    cdef int count
    while first < last:
        count = min(last - first, <int64_t>CHUNK)
        fill_fades(walk, walk.gap + first, count, desk.fades)
        desk.faded = first
        walk_chunk(True, walk, desk, first, count)
        first += count


cdef void walk_backward(const Walk* walk, Desk* desk, int64_t first, int64_t last) noexcept nogil:
    """The gains of v for the events first:last. Continues from `desk.state`."""
    cdef int count
    while first < last:
        count = (last - first - 1) % CHUNK + 1  # the chunks of the forward walk
        last -= count
        if desk.faded != last:
            fill_fades(walk, walk.gap + last, count, desk.fades)
        walk_chunk(False, walk, desk, last, count)
