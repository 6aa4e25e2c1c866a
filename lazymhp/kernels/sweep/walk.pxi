# The forward and backward walks of docs/model.md, over one chunk of the stream.

cdef inline float outside_rate(const Walk* walk, int64_t event) noexcept nogil:
    """The part of λ that comes from no earlier event: μ_x."""
    return walk.parameters.base_rate[walk.row[event]]


cdef inline void meet_events(
    const Walk* walk, Desk* desk, int64_t first, int count, const float* fades, vec* state, int stride, int form
) noexcept nogil:
    """Carry z and z′ through up to LANES events, and leave on the desk what each of them meets."""
    cdef int n = vectors_in(stride), timescales = timescales_in(walk, form), i, j
    cdef vec* z = state
    cdef vec* z_lag = state + n
    cdef vec* z_before = state + 2 * n
    cdef vec gap, u, v, excitation, lag, factor_rate, weighted_lag
    cdef int64_t event, x, repeat
    for i in range(count):
        event = first + i
        fetch_parameters(walk, event, stride)
        x, repeat, gap = walk.row[event], walk.repeat[event], splat(walk.gap[event])
        desk.own_rates[i], factor_rate, weighted_lag = outside_rate(walk, event), splat(0), splat(0)
        for j in range(n):
            age_forward(z + j, z_before + j, z_lag + j, by_factor(walk, fades + i * timescales, j, form), gap)
            excitation, lag = z_before[j], z_lag[j]
            v = load_row(walk.parameters.influence + x * stride, j * LANES, stride)
            add_event(z + j, decays_at(walk, j, form), v)
            if repeat >= 0:
                excitation = less_own(excitation, by_factor(walk, walk.r + repeat * timescales, j, form), v)
                lag = less_own(lag, by_factor(walk, walk.r_lag + repeat * timescales, j, form), v)
            desk.excitations[i * n + j] = excitation
            u = load_row(walk.parameters.susceptibility + x * stride, j * LANES, stride)
            # u_x · (z − v_x r)
            factor_rate = factor_rate + u * excitation
            # u_x · (z′ − v_x r′), which one timescale need not keep by factor
            if form == ONE_BLOCK:
                weighted_lag = weighted_lag + u * lag
            else:
                desk.lags[i * n + j] = u * lag
        desk.factor_rates[i] = factor_rate
        if form == ONE_BLOCK:
            desk.lags[i] = weighted_lag
        if repeat >= 0:
            desk.own_rates[i] = plus_self_excitation(
                desk.own_rates[i], walk.parameters.self_excitation + x * timescales, walk.r + repeat * timescales,
                timescales,
            )


cdef inline void add_gains(
    const Walk* walk, Desk* desk, int64_t first, int count, vec* lag_sum, int stride, int form
) noexcept nogil:
    """Divide what `meet_events` left by λ, and add it to the gains of μ, s and u, and to L."""
    cdef int n = vectors_in(stride), timescales = timescales_in(walk, form), i, j, k
    cdef int lags = 1 if form == ONE_BLOCK else n
    cdef int64_t event, x, slot, repeat
    cdef float inverse_rate, s
    cdef float* u_gain
    for i in range(count):
        event = first + i
        fetch_gains(walk, event, stride)
        slot, repeat, inverse_rate = walk.slot[event], walk.repeat[event], walk.inverse_rate[event]
        # ∂ log λ / ∂μ_x = 1 / λ
        walk.gains.base_rate[slot] += inverse_rate
        u_gain = walk.gains.susceptibility + slot * stride
        for j in range(n):
            # ∂ log λ / ∂u_x = (z − v_x r) / λ
            add_to_row(u_gain, j * LANES, stride, splat(inverse_rate) * desk.excitations[i * n + j])
        for j in range(lags):
            # L += u_x · (z′ − v_x r′) / λ
            lag_sum[j] = lag_sum[j] + splat(inverse_rate) * desk.lags[i * lags + j]
        if repeat >= 0:
            x, walk.chain_inverse_rate[repeat] = walk.row[event], inverse_rate
            for k in range(timescales):
                s = walk.parameters.self_excitation[x * timescales + k]
                # ∂ log λ / ∂s[x,k] = r_k / λ
                walk.gains.self_excitation[slot * timescales + k] += inverse_rate * walk.r[repeat * timescales + k]
                # L_k += s[x,k] · r′_k / λ
                desk.own_lag[k] += inverse_rate * s * walk.r_lag[repeat * timescales + k]


cdef inline void forward_steps(
    const Walk* walk, Desk* desk, int64_t first, int count, vec* state, int stride, int form
) noexcept nogil:
    """A vector of events at a time: adding up a rate and dividing by it is slow for one event alone."""
    cdef int n = vectors_in(stride), group, size, j
    cdef vec* lag_sum = state + 3 * n
    cdef vec rates, scored, logs = splat(0)
    cdef int64_t at
    for j in range(n):
        lag_sum[j] = splat(0)
    for group in range(vectors_in(count)):
        at, size = first + group * LANES, min(count - group * LANES, <int>LANES)
        meet_events(walk, desk, at, size, desk.fades + group * LANES * timescales_in(walk, form), state, stride, form)
        # λ = μ_x + s_x · r + u_x · (z − v_x r)
        rates = load(desk.own_rates) + lane_sums(desk.factor_rates)
        scored = first_lanes(load_flags(walk.scored + at), size)
        # Σ log λ, in which a NaN stays one
        logs = logs + if_above(scored, splat(0), logarithm(rates) + splat(0) * rates, scored)
        store_first(walk.inverse_rate + at, scored / rates, size)
        add_gains(walk, desk, at, size, lag_sum, stride, form)
    desk.log_rate[0] += lane_sum(logs)
    for j in range(n):
        accumulate(desk.factor_lag + j * LANES, widen(lag_sum[j]))


cdef inline void backward_steps(
    const Walk* walk, Desk* desk, int64_t first, int count, vec* state, int stride, int form
) noexcept nogil:
    cdef int n = vectors_in(stride), timescales = timescales_in(walk, form), i, j
    cdef vec* b = state
    cdef vec* b_after = state + n
    cdef vec* response = state + 3 * n
    cdef const float* u
    cdef float* v_gain
    cdef vec gap, inverse_rate, fade, q
    cdef int64_t event, repeat
    for i in range(count - 1, -1, -1):
        event = first + i
        fetch_backward(walk, event, stride)
        u, repeat = walk.parameters.susceptibility + <int64_t>walk.row[event] * stride, walk.repeat[event]
        for j in range(n):
            response[j] = b_after[j]
        if repeat >= 0:
            for j in range(n):
                q = by_factor(walk, walk.q + repeat * timescales, j, form)
                response[j] = less_own(response[j], q, load_row(u, j * LANES, stride))
        gap, inverse_rate = splat(walk.gap[event]), splat(walk.inverse_rate[event])
        for j in range(n):
            fade = by_factor(walk, desk.fades + i * timescales, j, form)
            step_backward(b + j, b_after + j, inverse_rate, load_row(u, j * LANES, stride), fade, gap)
        v_gain = walk.gains.influence + <int64_t>walk.slot[event] * stride
        for j in range(n):
            # ∂ Σ log λ / ∂v_y = β · (b − u_y q). Times v_y, that is this event's expected children at others.
            add_to_row(v_gain, j * LANES, stride, decays_at(walk, j, form) * response[j])
