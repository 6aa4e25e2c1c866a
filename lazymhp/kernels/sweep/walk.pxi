# The forward and backward walks of training/README.md, over one chunk of the stream.

cdef inline vec strength(const Walk* walk, int64_t event, int j, int form, bint terms) noexcept nogil:
    """β · e, for vector j of an event's row."""
    if terms:
        return decays_at(walk, j, form) * load(multipliers_of(walk, walk.terms.classes[event]) + j * LANES)
    return decays_at(walk, j, form)


cdef inline void compute_excitations(
    const Walk* walk, Workspace* workspace, int64_t first, int count, const float* fades, vec* state, int stride,
    int form, bint terms,
) noexcept nogil:
    """Carry z and z′ through up to LANES events, and leave each one's excitation in the workspace."""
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
        workspace.own_rates[i] = 0 if terms else walk.parameters.base_rate[x]
        factor_rate, weighted_lag = splat(0), splat(0)
        for j in range(n):
            age_forward(z + j, z_before + j, z_lag + j, by_factor(walk, fades + i * timescales, j, form), gap)
            excitation, lag = z_before[j], z_lag[j]
            v = load_row(walk.parameters.influence + x * stride, j * LANES, stride)
            add_event(z + j, strength(walk, event, j, form, terms), v)
            if repeat >= 0:
                excitation = less_own(excitation, by_factor(walk, walk.r + repeat * timescales, j, form), v)
                lag = less_own(lag, by_factor(walk, walk.r_lag + repeat * timescales, j, form), v)
            workspace.excitations[i * n + j] = excitation
            u = load_row(walk.parameters.susceptibility + x * stride, j * LANES, stride)
            # u_x · (z − v_x r)
            factor_rate = factor_rate + u * excitation
            # u_x · (z′ − v_x r′), which one timescale need not keep by factor
            if form == ONE_BLOCK:
                weighted_lag = weighted_lag + u * lag
            else:
                workspace.lags[i * n + j] = u * lag
        workspace.factor_rates[i] = factor_rate
        if form == ONE_BLOCK:
            workspace.lags[i] = weighted_lag
        if repeat >= 0:
            workspace.own_rates[i] = plus_self_excitation(
                workspace.own_rates[i], walk.parameters.self_excitation + x * timescales, walk.r + repeat * timescales,
                timescales,
            )


cdef inline void add_gains(
    const Walk* walk, Workspace* workspace, int64_t first, int count, vec* lag_sum, int stride, int form, bint terms
) noexcept nogil:
    """Divide what `compute_excitations` left by λ, and add it to the gains of μ, s and u, and to L."""
    cdef int n = vectors_in(stride), timescales = timescales_in(walk, form), i, j, k
    cdef int lags = 1 if form == ONE_BLOCK else n
    cdef int64_t event, x, slot, repeat
    cdef float inverse_rate, s
    cdef float* u_gain
    for i in range(count):
        event = first + i
        fetch_gains(walk, event, stride)
        slot, repeat, inverse_rate = walk.slot[event], walk.repeat[event], walk.inverse_rate[event]
        if not terms:
            # ∂ log λ / ∂μ_x = 1 / λ
            walk.gains.base_rate[slot] += inverse_rate
        u_gain = walk.gains.susceptibility + slot * stride
        for j in range(n):
            # ∂ log λ / ∂u_x = (z − v_x r) / λ
            add_to_row(u_gain, j * LANES, stride, splat(inverse_rate) * workspace.excitations[i * n + j])
        for j in range(lags):
            # L += u_x · (z′ − v_x r′) / λ
            lag_sum[j] = lag_sum[j] + splat(inverse_rate) * workspace.lags[i * lags + j]
        if repeat >= 0:
            x, walk.chain_inverse_rate[repeat] = walk.row[event], inverse_rate
            for k in range(timescales):
                s = walk.parameters.self_excitation[x * timescales + k]
                # ∂ log λ / ∂s[x,k] = r_k / λ
                walk.gains.self_excitation[slot * timescales + k] += inverse_rate * walk.r[repeat * timescales + k]
                # L_k += s[x,k] · r′_k / λ
                workspace.own_lag[k] += inverse_rate * s * walk.r_lag[repeat * timescales + k]


cdef inline void forward_steps(
    const Walk* walk, Workspace* workspace, int64_t first, int count, vec* state, int stride, int form, bint terms
) noexcept nogil:
    """Walk a chunk forward, LANES events at a time: summing a rate and dividing by it is slow for one event.

    The topics need a sequence's rates before its gains, so they take the two in turn: `rates_only`, `gains_only`.
    """
    cdef int n = vectors_in(stride), group, size, j
    cdef vec* lag_sum = state + 3 * n
    cdef vec rates
    cdef vec logs[2]
    cdef const float* fades
    cdef int64_t at
    logs[0], logs[1] = splat(0), splat(0)
    for j in range(n):
        lag_sum[j] = splat(0)
    for group in range(vectors_in(count)):
        at, size = first + group * LANES, min(count - group * LANES, <int>LANES)
        fades = workspace.fades + group * LANES * timescales_in(walk, form)
        fetch_stream(walk, at)
        if terms and workspace.first_record >= 0:
            workspace.excitations = <vec*>workspace.records + 2 * n * (at - workspace.first_record)
            workspace.lags = workspace.excitations + n * size
        if terms and walk.gains_only:
            rates = load(walk.terms.triggered + at)
        else:
            compute_excitations(walk, workspace, at, size, fades, state, stride, form, terms)
            # λ = μ_x + s_x · r + u_x · (z − v_x r), where the terms put their outside rate for μ_x
            rates = load(workspace.own_rates) + lane_sums(workspace.factor_rates)
        if terms:
            store_first(walk.terms.triggered + at, rates, size)
            if walk.rates_only:
                for j in range(size):  # adding the gains from the records is too quick to hide the wait for their rows
                    fetch_gains(walk, at + j, stride)
                continue
            rates = rates + load(walk.terms.outside + at)
        invert(walk, at, size, rates, logs)
        add_gains(walk, workspace, at, size, lag_sum, stride, form, terms)
    workspace.log_rate[0] += lane_sum(logs[0])
    workspace.log_rate[1] += lane_sum(logs[1])
    for j in range(n):
        accumulate(workspace.factor_lag + j * LANES, widen(lag_sum[j]))


cdef inline void count_children(
    const Walk* walk, Workspace* workspace, int64_t event, const vec* response, int stride, int form
) noexcept nogil:
    """Add the event's expected children to its class: v_y times its gain, and s · β · e · q at its own entity."""
    cdef int64_t x = walk.row[event], repeat = walk.repeat[event]
    cdef int timescales = walk.shape.timescales, padded = walk.terms.padded, j, at
    cdef float* sums = class_sums_of(walk, workspace, walk.terms.classes[event])
    cdef vec children
    for j in range(vectors_in(stride)):
        children = strength(walk, event, j, form, True) * response[j]
        children = children * load_row(walk.parameters.influence + x * stride, j * LANES, stride)
        store(sums + j * LANES, load(sums + j * LANES) + children)
    for j in range(vectors_in(timescales) if repeat >= 0 else 0):
        at = j * LANES
        children = load(walk.parameters.self_excitation + x * timescales + at) * load(walk.q + repeat * timescales + at)
        children = children * load_row(walk.terms.decays, at, padded)
        children = children * load_row(multipliers_of(walk, walk.terms.classes[event]) + walk.shape.width, at, padded)
        add_to_row(sums + walk.shape.width, at, padded, first_lanes(children, timescales - at))


cdef inline void backward_steps(
    const Walk* walk, Workspace* workspace, int64_t first, int count, vec* state, int stride, int form, bint terms
) noexcept nogil:
    """Walk a chunk backward, carrying b, and add to the gains of v."""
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
        if terms:
            prefetch_row(walk.parameters.influence + <int64_t>walk.row[max(event - 2 * AHEAD, 0)] * stride, stride)
        u, repeat = walk.parameters.susceptibility + <int64_t>walk.row[event] * stride, walk.repeat[event]
        for j in range(n):
            response[j] = b_after[j]
        if repeat >= 0:
            for j in range(n):
                q = by_factor(walk, walk.q + repeat * timescales, j, form)
                response[j] = less_own(response[j], q, load_row(u, j * LANES, stride))
        gap, inverse_rate = splat(walk.gap[event]), splat(walk.inverse_rate[event])
        for j in range(n):
            fade = by_factor(walk, workspace.fades + i * timescales, j, form)
            step_backward(b + j, b_after + j, inverse_rate, load_row(u, j * LANES, stride), fade, gap)
        v_gain = walk.gains.influence + <int64_t>walk.slot[event] * stride
        for j in range(n):
            # ∂ Σ log λ / ∂v_y = β · e · (b − u_y q)
            add_to_row(v_gain, j * LANES, stride, strength(walk, event, j, form, terms) * response[j])
        if terms:
            count_children(walk, workspace, event, response, stride, form)
