# One sequence's share of the gradient: the walks of training/README.md, into a slot for each of its entities.

cdef enum:
    GAP, OWN_GAP, LEAD, SPAN, DURATIONS  # the columns of `Visits.durations`
cdef enum:
    CHUNK = 64  # events whose exponentials are computed together
    AHEAD = 8  # visits between asking for a row and using it
# A visit is one entity's part in one sequence, and its slot holds its running sums. A gain is the derivative of
# Σ log λ in a parameter. The slot has the gains of u and of v, `width` floats each, and then these parts,
# `own_width` floats each.
cdef enum:
    OWN_GAIN  # of each s, and then of μ
    MASS, SLOPE  # this sequence's W and W′
    R, R_BEFORE, R_LAG  # β·r with and without this instant's events, and β·r′
    Q, Q_AFTER  # q with and without them
    OWN_PARTS

cdef struct OneSequence:
    int64_t events
    int64_t visits
    const int32_t* row  # for each visit, and on into the next sequences of the batch
    const int32_t* visit  # for each event
    const float* durations
    const uint8_t* scored

# The model, as every thread reads and writes it.
cdef struct SharedModel:
    Shape shape
    int own_width  # K + 1, rounded up to 8
    int slot_size
    int64_t record_size
    float* susceptibility
    float* influence
    float* records

# One thread's working memory, and its sums over a batch.
cdef struct Workspace:
    float* decays  # K, as they were when the batch began
    float* lane_decays  # width
    float* state  # 5 × width
    float* own_staged  # 2 × own_width
    float* others  # 2 × width: û as it was when the batch began, as high + low
    float* moved  # width: this batch's change of û
    float* decay_gradient  # width: β · ∂LL/∂β, by factor
    float* own_decay_gradient  # K: its part from self-excitation
    float* slots
    int32_t* rows
    float* inverse_rate  # for each event: 1 / λ, or 0 for history
    float* fade  # events × K, as are the next four
    float* own_fade
    float* r
    float* r_lag
    float* q  # in the memory of r
    double log_likelihood


cdef inline float* own_part(const SharedModel* shared, float* slot, int part) noexcept nogil:
    return slot + 2 * shared.shape.width + part * shared.own_width


cdef inline float* slot_of(const SharedModel* shared, const Workspace* work, int64_t visit) noexcept nogil:
    return work.slots + visit * shared.slot_size


cdef inline void prefetch_entity(const SharedModel* shared, int64_t x) noexcept nogil:
    prefetch_write(shared.susceptibility + x * shared.shape.stride, shared.shape.stride)
    prefetch_write(shared.influence + x * shared.shape.stride, shared.shape.stride)
    prefetch_write(shared.records + x * shared.record_size, LINE)


cdef inline void walk_own_forward(
    const SharedModel* shared, Workspace* work, const OneSequence* sequence, int k
) noexcept nogil:
    """Compute what depends on the times alone, for timescale k: exp(−β · gap), r, r′, W and W′."""
    cdef float left[CHUNK * DURATIONS]
    cdef float gone[CHUNK * DURATIONS]
    cdef const float* durations
    cdef float* slot
    cdef float decay = work.decays[k], fade, r, r_lag, r_before, reach
    cdef int64_t first = 0, at
    cdef int count, group, event, i
    cdef vec exponent
    while first < sequence.events:
        count, durations = min(sequence.events - first, <int64_t>CHUNK), sequence.durations + first * DURATIONS
        for group in range(vectors_in(count * DURATIONS)):
            exponent = splat(decay) * load(durations + group * LANES)
            store(left + group * LANES, exp_minus(exponent))
            store(gone + group * LANES, one_less_exp_minus(exponent))
        for event in range(count):
            slot, i = slot_of(shared, work, sequence.visit[first + event]) + k, event * DURATIONS
            at = (first + event) * shared.shape.timescales + k
            fade = left[i + OWN_GAP]
            # r ← r · exp(−β · gap) + β, and r′ = Σ age · (each event's part of r)
            r = own_part(shared, slot, R)[0] * fade
            r_lag = own_part(shared, slot, R_LAG)[0] * fade + durations[i + OWN_GAP] * r
            r_before = r if durations[i + OWN_GAP] > 0 else own_part(shared, slot, R_BEFORE)[0]
            own_part(shared, slot, R)[0] = r + decay
            own_part(shared, slot, R_BEFORE)[0] = r_before
            own_part(shared, slot, R_LAG)[0] = r_lag
            work.fade[at], work.own_fade[at], work.r[at], work.r_lag[at] = left[i + GAP], fade, r_before, r_lag
            # W = exp(−β · lead) · (1 − exp(−β · span)), and W′ is its derivative in β
            reach = durations[i + SPAN] * left[i + SPAN] - durations[i + LEAD] * gone[i + SPAN]
            own_part(shared, slot, MASS)[0] += left[i + LEAD] * gone[i + SPAN]
            own_part(shared, slot, SLOPE)[0] += left[i + LEAD] * reach
        first += count


cdef inline void walk_forward(
    const SharedModel* shared, Workspace* work, const OneSequence* sequence, int form
) noexcept nogil:
    """Compute 1 / λ at each event, and add up the gains of μ, s, u and the logarithms of the decays."""
    cdef int stride = shared.shape.stride, n = vectors_in(stride), j, k, at
    cdef int timescales = 1 if form == ONE_BLOCK else shared.shape.timescales
    cdef vec* z = <vec*>work.state
    cdef vec* z_before = z + n
    cdef vec* z_lag = z + 2 * n
    cdef vec* excitation = z + 3 * n
    cdef vec* lag = z + 4 * n
    cdef const int32_t* block = shared.shape.block
    cdef const float* own
    cdef const float* r
    cdef const float* r_lag
    cdef float* slot
    cdef vec gap, fade, factor_rate, u, v, decay
    cdef float inverse_rate, rate
    cdef int64_t event, x
    memset(z, 0, 3 * n * sizeof(vec))
    for event in range(sequence.events):
        prefetch_entity(shared, sequence.row[sequence.visit[event] + AHEAD])
        x, slot = sequence.row[sequence.visit[event]], slot_of(shared, work, sequence.visit[event])
        r, r_lag = work.r + event * timescales, work.r_lag + event * timescales
        gap, factor_rate = splat(sequence.durations[event * DURATIONS + GAP]), splat(0)
        for j in range(n):
            at = j * LANES
            u = load_row(shared.susceptibility + x * stride, at, stride)
            v = load_row(shared.influence + x * stride, at, stride)
            fade, decay = spread(work.fade + event * timescales, block + at, form), load(work.lane_decays + at)
            age_forward(z + j, z_before + j, z_lag + j, fade, gap)
            add_event(z + j, decay, v)
            excitation[j] = less_own(z_before[j], spread(r, block + at, form), v)
            # β · u_x · (z′ − v_x r′)
            lag[j] = decay * less_own(z_lag[j], spread(r_lag, block + at, form), v) * u
            factor_rate = factor_rate + u * excitation[j]
        own = shared.records + x * shared.record_size + HEAD_SIZE  # each s, and then μ
        # λ = μ_x + s_x · r + u_x · (z − v_x r)
        rate = plus_self_excitation(own[timescales], own, r, timescales) + lane_sum(factor_rate)
        inverse_rate = work.inverse_rate[event] = <float>sequence.scored[event] / rate

        for j in range(n):
            at = j * LANES
            # ∂ log λ / ∂u_x = (z − v_x r) / λ
            store(slot + at, load(slot + at) + splat(inverse_rate) * excitation[j])
            store(work.decay_gradient + at, load(work.decay_gradient + at) - splat(inverse_rate) * lag[j])
        # ∂ log λ / ∂μ_x = 1 / λ, and ∂ log λ / ∂s[x,k] = r_k / λ
        own_part(shared, slot, OWN_GAIN)[timescales] += inverse_rate
        for k in range(timescales):
            own_part(shared, slot, OWN_GAIN)[k] += inverse_rate * r[k]
            work.own_decay_gradient[k] += inverse_rate * own[k] * (r[k] - work.decays[k] * r_lag[k])


cdef inline void walk_own_backward(
    const SharedModel* shared, Workspace* work, const OneSequence* sequence, int k
) noexcept nogil:
    """Compute q_i = Σ exp(−β_k (t_j − t_i)) / λ_j over the later events j of the same entity."""
    cdef float* slot
    cdef float q
    cdef int64_t event, at
    for event in range(sequence.events - 1, -1, -1):
        slot, at = slot_of(shared, work, sequence.visit[event]) + k, event * shared.shape.timescales + k
        work.q[at] = own_part(shared, slot, Q_AFTER)[0]
        # q ← (q + 1 / λ_i) · exp(−β · gap)
        q = (own_part(shared, slot, Q)[0] + work.inverse_rate[event]) * work.own_fade[at]
        own_part(shared, slot, Q)[0] = q
        if sequence.durations[event * DURATIONS + OWN_GAP] > 0:
            own_part(shared, slot, Q_AFTER)[0] = q


cdef inline void walk_backward(
    const SharedModel* shared, Workspace* work, const OneSequence* sequence, int form
) noexcept nogil:
    """Add up the gains of v, from b_i = Σ u_{x_j} · exp(−β (t_j − t_i)) / λ_j over all later events j."""
    cdef int stride = shared.shape.stride, n = vectors_in(stride), j, at
    cdef int timescales = 1 if form == ONE_BLOCK else shared.shape.timescales
    cdef vec* b = <vec*>work.state
    cdef vec* b_after = b + n
    cdef const int32_t* block = shared.shape.block
    cdef float* v_gain
    cdef vec gap, inverse_rate, u, response, fade
    cdef int64_t event, x
    memset(b, 0, 2 * n * sizeof(vec))
    for event in range(sequence.events - 1, -1, -1):
        x = sequence.row[sequence.visit[event]]
        v_gain = slot_of(shared, work, sequence.visit[event]) + shared.shape.width
        gap, inverse_rate = splat(sequence.durations[event * DURATIONS + GAP]), splat(work.inverse_rate[event])
        for j in range(n):
            at = j * LANES
            u = load_row(shared.susceptibility + x * stride, at, stride)
            response = less_own(b_after[j], spread(work.q + event * timescales, block + at, form), u)
            # ∂ Σ log λ / ∂v_y = β · (b − u_y q)
            store(v_gain + at, load(v_gain + at) + load(work.lane_decays + at) * response)
            fade = spread(work.fade + event * timescales, block + at, form)
            step_backward(b + j, b_after + j, inverse_rate, u, fade, gap)


cdef inline double log_rates(const float* inverse_rates, int64_t events) noexcept nogil:
    """Return Σ log λ over the scored events, from 1 / λ, which is 0 for history."""
    cdef vec logs = splat(0), inverse_rate
    cdef double total = 0
    cdef int64_t first = 0
    while first < events:
        inverse_rate = first_lanes(load(inverse_rates + first), events - first)
        logs = logs - if_above(inverse_rate, splat(0), logarithm(inverse_rate), inverse_rate)  # a NaN stays one
        first += LANES
        if first % CHUNK == 0 or first >= events:
            total, logs = total + lane_sum(logs), splat(0)
    return total
